import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_bgadjust.imaging.deformation import Deformation, demons, extended_to
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.study.warping import origins, with_like_noise
from tests.scans import rigid

GRID = Grid((24, 26, 20), rigid((10, -20, 30), (5, -9, 2)) @ np.diag([-2.0, 2, 2.5, 1]))
MM = GRID.to_mm(np.moveaxis(np.indices(GRID.shape), 0, -1))
INNER = (slice(4, -4),) * 3


def deformation(field):
    return Deformation(Volume(np.broadcast_to(field, MM.shape).astype(np.float32), GRID))


def texture(mm):
    return Volume(np.sin(mm / [5, 6, 7]).sum(axis=-1).astype(np.float32), GRID)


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
    first, second = (Volume(rng.standard_normal(grid.shape, np.float32), grid) for _ in range(2))
    scans = with_like_noise(first, warp.undo(second), np.ones(grid.shape, bool), warp)
    # A cubic spline read midway keeps 0.756 of white noise's variance along each axis.
    assert_allclose([scan.data[part, 4:-4, 4:-4].var() for scan in scans], 0.756**3, rtol=0.06)
