import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_bgadjust.imaging.deformation import Deformation, demons, extended_to
from napari_bgadjust.imaging.transform import Transform
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.pipelines.steps.matching import matched_pair
from napari_bgadjust.results.log import Log
from napari_bgadjust.results.settings import Settings
from napari_bgadjust.study.geometry import Geometry, Registration
from napari_bgadjust.study.study import Study
from napari_bgadjust.study.visit import Visit
from napari_bgadjust.study.warping import misfit, origins, warped
from tests.scans import rigid

GRID = Grid((24, 26, 20), rigid((10, -20, 30), (5, -9, 2)) @ np.diag([-2.0, 2, 2.5, 1]))
MM = GRID.to_mm(np.moveaxis(np.indices(GRID.shape), 0, -1))
INNER = (slice(4, -4),) * 3


def deformation(field):
    return Deformation(Volume(np.broadcast_to(field, MM.shape).astype(np.float32), GRID))


def texture(mm):
    return Volume(np.sin(mm / [5, 6, 7]).sum(axis=-1).astype(np.float32), GRID)


def study_of(pre, post):
    mask, visits = np.ones(pre.grid.shape, bool), (Visit({"pre": pre}), Visit({"post": post}))
    grids = {"pre": pre.grid, "post": post.grid}
    geometry = Geometry((Registration(Transform("pre", "post", np.eye(4)), None),))
    return Study(visits, mask, np.ones((mask.size, 1)), ("brain",), geometry, grids, {})


@given(st.integers(0, 99))
def test_the_jacobian_of_a_linear_field_is_its_determinant(seed):
    matrix = np.random.default_rng(seed).uniform(-0.3, 0.3, (3, 3))
    found = deformation(MM @ matrix.T).jacobian.data
    assert_allclose(found, np.linalg.det(np.eye(3) + matrix), atol=1e-4)


@given(st.permutations(range(3)), st.lists(st.sampled_from([-2, -0.4, 0.5, 3]), min_size=3))
def test_a_map_is_carried_to_a_turned_grid_as_scipy_would(axes, steps):
    to_old = np.eye(4)[:, [*axes, 3]] * [*steps[:3], 1]
    to_old[:3, 3] = 11.3, 8, 14.5
    grid, volume = Grid((9, 40, 5), GRID.affine @ to_old), texture(MM)
    expected = ndimage.affine_transform(volume.data, to_old, 0, grid.shape, order=1, mode="nearest")
    assert_allclose(extended_to(volume, grid).data, expected, atol=1e-5)


def test_undoing_reads_the_scan_where_the_tissue_went_as_scipy_does():
    field, scan = 3 * np.sin(MM[..., ::-1] / 15), texture(MM)
    places = np.moveaxis(GRID.to_indices(MM + field), -1, 0)
    expected = ndimage.map_coordinates(scan.data, places, mode="mirror")
    assert_allclose(deformation(field).undo(scan).data[INNER], expected[INNER], atol=1e-4)


def test_demons_find_a_shift_in_the_patients_mm_and_only_driving_voxels_pull():
    shift, everywhere = np.array([1.5, -1, 0.5]), np.ones(GRID.shape, bool)
    scans, start = (texture(MM), texture(MM - shift)), Deformation.none(GRID)
    found = demons(*scans, everywhere, start, 3, 3, 40).field.data[INNER]
    assert_allclose(found.mean(axis=(0, 1, 2)), shift, atol=0.1)
    assert demons(*scans, ~everywhere, start, 3, 3, 40).lengths.data.max() < 1e-3


def test_origins_invert_a_movement():
    mask = np.ones((40, 3, 3), bool)
    x = np.argwhere(mask)[:, 0]
    came_from = x[origins(mask, np.outer(0.25 * x, [1, 0, 0]))]
    assert np.abs(came_from - x / 1.25).max() <= 0.61
    assert_array_equal(origins(mask, np.zeros((len(x), 3))), np.arange(len(x)))


@pytest.mark.parametrize("part", [np.s_[4:18], np.s_[22:36]], ids=["at voxels", "between them"])
def test_both_scans_come_out_with_the_same_noise_wherever_the_warp_reads(part):
    grid, rng = Grid((40, 40, 40), np.eye(4)), np.random.default_rng(0)
    field = np.zeros((*grid.shape, 3), np.float32)
    field[20:] = 0.5
    warp = Deformation(Volume(field, grid))
    mm = np.moveaxis(np.indices(grid.shape, np.float32), 0, -1)
    # Sharpness is matched too, and only detail of many sizes tells a blur from a loss of contrast.
    waves, phases = rng.normal(0, 0.3, (3, 60)), rng.uniform(0, 7, 60)
    anatomy, later = (100 + 2 * np.sin(x @ waves + phases).sum(axis=-1) for x in (mm, mm - field))
    scans = (Volume(x + rng.standard_normal(x.shape, np.float32), grid) for x in (anatomy, later))
    pair = matched_pair(warped(study_of(*scans), warp), Settings(remove_bias=False), Log())
    noise = [(scan.data - anatomy)[part, 4:-4, 4:-4].var() for scan in pair.matched.scans.values()]
    # A cubic spline read midway keeps 0.756 of white noise's variance along each axis.
    assert_allclose(noise, 0.756**3, rtol=0.06)


@pytest.mark.parametrize(("first_slope", "shared_slope"), [(5, 3), (0, 0)])
def test_the_allowance_is_a_tenth_of_the_shift_on_a_slope_of_both_scans(first_slope, shared_slope):
    grid = Grid((20, 20, 20), np.diag([2.0, 2, 2, 1]))
    mm = 2 * np.indices(grid.shape, np.float32)[0]
    study = study_of(Volume(first_slope * mm, grid), Volume(6 * mm, grid))
    shift = Deformation(Volume(np.full((*grid.shape, 3), [0, 4, 0], np.float32), grid))
    found = misfit(warped(study, shift), np.array([1, 2])).reshape(grid.shape)
    assert_allclose(found[INNER], 0.1 * 4 * shared_slope, atol=1e-3)
