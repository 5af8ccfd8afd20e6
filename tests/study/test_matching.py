"""Sharpness, shading and noise, made alike before a fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_bgadjust import compare
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.simulate.phantom import Sphere, make_phantom, smooth_noise
from napari_bgadjust.study.bias import relative_bias
from napari_bgadjust.study.matching import looks_like_mri
from napari_bgadjust.study.resolution import as_if_resampled, diffused, extra_blur
from tests.reference import dice
from tests.scans import CENTRE, GRID, GROWN, rigid, small_pair

HOT = make_phantom(3, [Sphere((28, 24, 26), (12, 12), (3, 3))], noise=0.03)
BRAIN = HOT.tissues.data.sum(axis=3) > 0.5
OWN = {"templates": HOT.tissues, "aligned": True}


@given(st.tuples(*[st.floats(0.002, 4)] * 3))
def test_a_blur_adds_the_variance_asked_for_even_below_a_voxel(variances):
    point = np.zeros((21, 21, 21), np.float32)
    point[10, 10, 10] = 1
    spread = diffused(point, np.array(variances))
    squares = (np.indices(point.shape) - 10) ** 2
    assert_allclose((spread * squares).sum(axis=(1, 2, 3)), variances, rtol=0.04)


@pytest.mark.parametrize("fwhm_mm", [(5, 5, 5), (0, 0, 7)])
def test_the_extra_blur_is_recovered_along_each_axis(fwhm_mm):
    sigmas = HOT.post.grid.sigmas(np.array(fwhm_mm))
    blurred = HOT.post.with_data(ndimage.gaussian_filter(HOT.post.data, sigmas))
    for sign, pair in ((1, (HOT.pre, blurred)), (-1, (blurred, HOT.pre))):
        found = sign * extra_blur(*pair, BRAIN)
        assert_allclose(found * abs(found), np.square(fwhm_mm), atol=6)


def test_a_noisier_scan_is_not_taken_for_a_sharper_one():
    noise = (
        0.5
        * np.sqrt(HOT.post.data.clip(0))
        * smooth_noise(HOT.post.grid, 5, np.random.default_rng(0))
    )
    assert abs(extra_blur(HOT.pre, HOT.post.with_data(HOT.post.data + noise), BRAIN)).max() < 2.5


def test_a_stable_tumour_on_a_blurrier_scanner_is_no_response():
    post = HOT.post.blurred(6)
    matched, raw = (compare(HOT.pre, post, **OWN, match_resolution=m) for m in (None, False))
    assert (matched.summary, raw.lesions[0].direction) == ("No change found.", "decrease")
    assert "before scan was the sharper" in matched.warnings[0]
    assert_allclose(matched.scans["pre"].data[BRAIN], HOT.pre.data[BRAIN])


def test_a_scan_left_in_place_loses_as_much_noise_as_a_resampled_one():
    white = Volume(np.random.default_rng(0).standard_normal(GRID.shape, np.float32), GRID)
    move, inner = rigid([4, 3, 5], [1.5, 1.5, 1]), np.s_[6:-6, 6:-6, 6:-6]
    moved = resample(white, GRID, move, "cubic").data[inner].std()
    assert moved < 0.9
    assert as_if_resampled(GRID, GRID, move, white.data).std() == pytest.approx(moved, rel=0.02)


def test_shading_is_recovered_and_a_large_tumour_is_no_part_of_it():
    grid = HOT.pre.grid
    x, y, _ = np.moveaxis(grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)), -1, 0)
    shading, tumour = np.exp(x / 500 + (y / 250) ** 2), grid.distance_from((-25, -30, 25)) < 28
    post = HOT.post.with_data(HOT.post.data * shading * (1 + 0.6 * tumour))
    error = np.log(relative_bias(HOT.pre, post, BRAIN, np.zeros_like(BRAIN)) / shading)
    assert error[BRAIN].std() < 0.25 * np.log(shading[BRAIN]).std()
    assert abs(error[tumour & BRAIN].mean() - error[BRAIN].mean()) < 0.03


def test_a_wide_faint_change_on_pet_is_kept():
    region = HOT.pre.grid.distance_from((-25, -30, 25)) < 25
    post = HOT.post.with_data(HOT.post.data * (1 - 0.15 * region))
    analysis = compare(HOT.pre, post, **OWN)
    assert "bias_percent" not in analysis.details["matching"]
    assert dice(analysis.volume("lesions").data > 0, region) > 0.8


@pytest.mark.parametrize(("fwhm", "mri"), [(0, True), (4, False)])
def test_mri_is_told_from_pet_on_a_fine_grid_by_its_grain(fwhm, mri):
    grid, rng = Grid((30, 30, 30), np.eye(4)), np.random.default_rng(0)
    scans = [Volume(10 + smooth_noise(grid, fwhm, rng), grid) for _ in range(2)]
    assert looks_like_mri(*scans, np.ones(grid.shape, bool)) == mri


def test_a_scan_that_fades_at_its_end_gives_no_lesion_and_hides_no_tumour():
    pair, box = small_pair(changes=[(GROWN, 9, 0.8)]), np.s_[0:, 0:, 8:]
    pre, post, shares = (v.cropped(box) for v in (pair["pre"], pair["post"], *pair["templates"]))
    pre.data[..., :3] *= [0.3, 0.5, 0.7]
    analysis = compare(pre, post, templates=shares, aligned=True)
    (lesion,), faded = analysis.lesions, analysis.possible[0]
    assert lesion.z_mm > CENTRE[2] > faded.z_mm
    assert faded.artefacts[-1] == "end of field of view"
    assert "faded" in {finding.code for finding in analysis.findings}


def test_mri_is_known_by_its_grain_even_where_one_scan_stops_short():
    grid, rng = Grid((30, 30, 12), np.eye(4)), np.random.default_rng(0)
    first, second = (Volume(rng.normal(10, 1, grid.shape), grid) for _ in range(2))
    second.data[..., :2] = np.nan
    assert looks_like_mri(first, second, np.ones(grid.shape, bool))
