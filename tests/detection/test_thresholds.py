import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

from napari_bgadjust import InputError, Threshold
from napari_bgadjust.detection.finder import Finder
from napari_bgadjust.detection.inference import measure_noise, resel_counts
from napari_bgadjust.detection.tree import ClusterTree
from napari_bgadjust.imaging.volume import Grid, Volume, fill
from napari_bgadjust.simulate.phantom import smooth_noise

GRID = Grid((32, 32, 32), np.diag([2.0, 2, 2, 1]))
BALL = GRID.distance_from((31, 31, 31)) < 30


def finder_for(z, mask=BALL, grid=GRID):
    return Finder(z[mask], mask, grid, measure_noise(z, mask, mask, grid))


@given(st.integers(0, 99), st.floats(0.2, 2.5), st.sampled_from([(9, 8, 7), (20, 15, 1)]))
def test_the_tree_gives_the_clusters_that_labelling_does(seed, cut, shape):
    rng = np.random.default_rng(seed)
    z, mask = rng.standard_normal(shape).round(1), rng.random(shape) < 0.9
    tree = ClusterTree(z[mask], mask, 0.2)
    clusters, ours = tree.at(cut), np.zeros(mask.sum(), int)
    ours[tree.rows[: len(clusters.member)]] = clusters.member + 1
    (up, n_up), (down, n_down) = (ndimage.label(mask & (s * z >= cut)) for s in (1, -1))
    theirs = np.where(down, down + n_up, up)[mask]
    assert_array_equal(ours > 0, theirs > 0)
    assert len(clusters.size) == n_up + n_down == len({*zip(ours, theirs, strict=True)} - {(0, 0)})
    assert_array_equal(clusters.size, np.bincount(ours)[1:])
    peaks = np.abs(tree.scores[clusters.peak])
    assert_array_equal(peaks, [np.abs(z[mask][ours == k + 1]).max() for k in range(len(peaks))])
    assert (np.diff(peaks) <= 0).all()


@given(st.integers(0, 99), st.floats(0.001, 0.3), st.sampled_from(["both", "increase", "decrease"]))
def test_fdr_and_bonferroni_pick_the_voxels_that_scipy_does(seed, level, direction):
    z = np.random.default_rng(seed).standard_normal(GRID.shape)
    z[10:15, 10:15, 10:15] += 3.5 * (seed % 2)
    z[18:21, 18:21, 18:21] -= 4 * (seed % 3)
    tails = {
        "both": 2 * stats.norm.sf(abs(z)),
        "increase": stats.norm.sf(z),
        "decrease": stats.norm.cdf(z),
    }
    p, finder = tails[direction][BALL], finder_for(z)
    for rule, adjusted in (("fdr", stats.false_discovery_control(p)), ("bonferroni", p * len(p))):
        rows = finder.select(Threshold(rule, level, direction)).rows
        assert_array_equal(np.sort(rows), np.flatnonzero(adjusted <= level))


def test_a_lesion_of_exactly_the_minimum_volume_stays():
    z = np.zeros(GRID.shape)
    z[10:15, 10:15, 10:15] = 5
    assert [
        len(finder_for(z).select(Threshold("z", 4, min_volume_ml=ml))) for ml in (1, 1.001)
    ] == [1, 0]


def test_resels_of_a_box_are_its_edges_faces_and_volume():
    assert_allclose(resel_counts(np.ones((5, 7, 9), bool), np.array([2, 2, 4.0])), [1, 7, 16, 12])


def test_smoothness_is_recovered_along_each_axis():
    sigmas = np.array([4, 6, 9]) / 2 / np.sqrt(8 * np.log(2))
    z = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64,) * 3), sigmas)
    everywhere = np.ones(z.shape, bool)
    noise = measure_noise(z / z.std(), everywhere, everywhere, Grid(z.shape, GRID.affine))
    assert_allclose(noise.fwhm_mm, [4, 6, 9], rtol=0.04)


@pytest.mark.parametrize("fwhm", [0, 8])
def test_a_lone_peaks_p_is_the_textbook_one(fwhm):
    """Worsley's Euler characteristic, or Bonferroni's bound, for two tails and two tests."""
    mask, peak = np.ones(GRID.shape, bool), 5.2
    z = smooth_noise(GRID, fwhm, np.random.default_rng(0))
    noise = measure_noise(z, mask, mask, GRID)
    edge, c = 62 / np.mean(noise.fwhm_mm), 4 * np.log(2) / (2 * np.pi)
    euler = stats.norm.sf(peak) + stats.norm.pdf(peak) * (
        3 * edge * c**0.5 + 3 * edge**2 * c * peak + edge**3 * c**1.5 * (peak**2 - 1)
    )
    expected = 4 * min(euler, mask.sum() * stats.norm.sf(peak))
    lone = np.where(np.arange(mask.size) == 5000, peak, 0)
    (p,) = Finder(lone, mask, GRID, noise).select(Threshold("fwe", 0.5)).p_values
    assert p == pytest.approx(1 - np.exp(-expected), rel=0.02)


@pytest.mark.parametrize(
    ("radius", "height"), [(1, 8), (12, 2.5)], ids=["tiny and tall", "wide and faint"]
)
def test_either_height_or_extent_makes_a_lesion(radius, height):
    lesion = GRID.distance_from((30, 30, 30)) <= radius
    z = smooth_noise(GRID, 4, np.random.default_rng(1)) + height * lesion
    selection = finder_for(z).select(Threshold())
    assert lesion[BALL][selection.rows].mean() > 0.9


def test_the_blur_around_a_strong_lesion_is_left_out():
    lesion = GRID.distance_from((30, 30, 30)) <= 9
    noise = smooth_noise(GRID, 6, np.random.default_rng(0))
    finder = Finder(
        (noise + 30 * Volume(lesion, GRID).blurred(6).data)[BALL],
        BALL,
        GRID,
        measure_noise(noise, BALL, BALL, GRID),
    )
    trimmed, whole = (
        len(finder.select(Threshold(trim_spill=trim)).rows) / lesion.sum() for trim in (True, False)
    )
    assert 1 <= trimmed < 1.4
    assert whole > 2
    assert fill(BALL, np.isin(np.arange(BALL.sum()), finder.select(Threshold()).rows))[lesion].all()


@pytest.mark.parametrize(
    "options",
    [
        {"value": 1.5},
        {"rule": "z", "value": -3},
        {"rule": "z", "value": np.nan},
        {"min_volume_ml": -1},
    ],
)
def test_impossible_thresholds_are_refused(options):
    with pytest.raises(InputError, match="It must be"):
        Threshold(**options)
