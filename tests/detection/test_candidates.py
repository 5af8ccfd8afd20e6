"""The search at several scales, its null, and the two tiers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from napari_bgadjust import Threshold
from napari_bgadjust.detection.candidates import find_candidates
from napari_bgadjust.detection.finder import Finder
from napari_bgadjust.detection.inference import measure_noise
from napari_bgadjust.detection.null import Clusters, fitted_count
from napari_bgadjust.imaging.volume import Grid, Volume, fill
from napari_bgadjust.simulate.phantom import smooth_noise
from tests.reference import dice

GRID = Grid((40, 40, 40), np.diag([3.0, 3, 3, 1]))
BALL = GRID.distance_from((58, 58, 58)) < 58
NOWHERE = np.zeros(BALL.sum(), np.int8)


def noise(seed, fwhm=5):
    return smooth_noise(GRID, fwhm, np.random.default_rng(seed))


def ball(centre, radius):
    return GRID.distance_from(centre) <= radius


def finder_for(z, changed=None, **options):
    field = measure_noise(z, BALL, BALL if changed is None else BALL & ~changed, GRID)
    z = z[BALL].astype(np.float32)
    found = find_candidates(z, BALL, GRID, field, NOWHERE > 0, NOWHERE)
    return Finder(z, BALL, GRID, field, candidates=found.candidates, **options)


def labels(selection):
    return fill(BALL, selection.for_each_row(BALL.sum()))


@pytest.mark.parametrize("fwhm", [4, 5, 8])
def test_the_lattice_has_as_many_peaks_as_the_law_says(fwhm):
    everywhere, cross = np.ones(GRID.shape, bool), ndimage.generate_binary_structure(3, 1)
    fields = [noise(seed, fwhm) for seed in range(30)]
    peaks = [
        (z > 3) & (z == ndimage.maximum_filter(z, footprint=cross, mode="wrap")) for z in fields
    ]
    law = measure_noise(fields[0], everywhere, everywhere, GRID).expected_peaks(np.array([3.0]))
    assert law[0] == pytest.approx(np.sum(peaks) / len(fields), rel=0.15)


@pytest.mark.parametrize("lesions", [0, 60])
def test_the_fitted_law_is_the_backgrounds_however_many_lesions_there_are(lesions):
    sizes = np.append(stats.expon.isf((np.arange(500) + 0.5) / 500), np.linspace(9, 20, lesions))
    count = fitted_count(Clusters(NOWHERE, sizes, sizes**4, np.ones(len(sizes), bool)))
    assert count[:20] == pytest.approx(500 * np.exp(-sizes[:20]), rel=0.35)


def test_small_sharp_and_wide_faint_changes_are_found_together():
    sharp, faint = ball((30, 60, 60), 3), ball((80, 60, 60), 20)
    z = noise(1) + 7 * sharp - 1.4 * faint
    found = labels(finder_for(z, sharp | faint).select(Threshold()))
    assert found.max() == 2
    assert dice(found == 1, faint) > 0.65
    assert dice(found == 2, sharp) > 0.6


def test_a_faint_lesions_outline_does_not_follow_its_noisy_peak():
    lesion = ball((60, 60, 60), 9)
    signal = 4 * Volume(lesion, GRID).blurred(6).data
    draws = (finder_for(noise(seed) + signal, lesion).select(Threshold()) for seed in range(20))
    outlines = [labels(selection) == 1 for selection in draws]
    scores = [dice(outline, lesion) for outline in outlines]
    assert min(scores) > 0.7
    assert np.median(scores) > 0.8
    assert min(map(np.sum, outlines)) > 2 / 3 * lesion.sum()


def test_a_peak_counts_for_less_where_the_scale_is_unsure():
    spots = ball((30, 60, 60), 3) | ball((87, 60, 60), 3)
    z, dof = np.where(spots, 6.5, noise(4)), np.where(np.indices(GRID.shape)[0] < 20, 1e4, 10)
    field = measure_noise(z, BALL, BALL & ~spots, GRID)
    search = find_candidates(z[BALL], BALL, GRID, field, NOWHERE > 0, NOWHERE, dof[BALL])
    found = labels(
        Finder(z[BALL], BALL, GRID, field, candidates=search.candidates).select(Threshold())
    )
    assert (found[10, 20, 20], found[29, 20, 20]) == (1, 0)


def test_lesion_1_has_the_greatest_mass_unless_the_peak_is_asked_for():
    tall, wide = ball((30, 60, 60), 4), ball((80, 60, 60), 12)
    z = noise(2) + 20 * tall + 6 * wide
    by_mass, by_peak = (
        labels(finder_for(z, tall | wide, by_mass=b).select(Threshold())) for b in (True, False)
    )
    assert (by_mass[wide].max(), by_mass[tall].max(), by_peak[tall].max()) == (1, 2, 1)


def test_a_tumour_in_fragments_is_one_lesion():
    tumour = ball((60, 60, 60), 24) & (np.arange(40) % 4 > 0)
    z = noise(3) + 8 * tumour
    assert ndimage.label(z > 5)[1] > 3
    found = labels(finder_for(z, tumour).select(Threshold()))
    assert found.max() == 1
    assert found[tumour].mean() > 0.95


LUMPS = ball((60, 60, 60), 40) * np.maximum(noise(6, 10) - 1, 0)
LUMPY = finder_for(noise(5) + 6 * LUMPS, LUMPS > 0)


@given(st.floats(2, 8), st.floats(0, 3), st.floats(1e-6, 0.9), st.floats(0.001, 1))
def test_a_stricter_threshold_never_gives_more_and_hides_nothing(cut, rise, level, factor):
    loose, strict = Threshold(value=level, cluster_z=cut), Threshold(value=level * factor)
    higher = LUMPY.select(Threshold(value=level * factor, cluster_z=cut + rise))
    assert len(higher) <= len(LUMPY.select(loose))
    assert set(higher.rows) <= set(LUMPY.select(loose).rows)
    tiers = [[*LUMPY.select(t).rows, *LUMPY.possible(t).rows] for t in (strict, Threshold())]
    assert sorted(tiers[0]) == sorted(set(tiers[1])) != []
