import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_bgadjust.imaging.filters import highest_within, lowest_within
from napari_bgadjust.imaging.maxima import own_maxima
from napari_bgadjust.imaging.planes import plane_of
from napari_bgadjust.imaging.resample import coarsened
from napari_bgadjust.imaging.spline import interpolate_cubic
from napari_bgadjust.imaging.volume import Grid, Volume, blur, open_to_outside
from tests.scans import rigid

shapes = st.tuples(*[st.integers(1, 14)] * 3)
long = st.permutations([70, 33, 2]).map(tuple)  # of several bands
seeds = st.integers(0, 2**16)


@given(shapes | long, st.sampled_from([(), (2,)]), st.sampled_from(["nearest", "constant"]), seeds)
def test_the_blur_is_scipys(shape, frames, mode, seed):
    rng = np.random.default_rng(seed)
    values, sigmas = rng.standard_normal(shape + frames), rng.choice([0, 0.6, 2, 9], 3)
    expected = ndimage.gaussian_filter(values, sigmas, mode=mode, truncate=3, axes=(0, 1, 2))
    assert_allclose(blur(values, sigmas, mode), expected, atol=1e-5)


@given(shapes | long, st.tuples(*[st.integers(0, 12)] * 3), seeds)
def test_the_extremes_within_reach_are_scipys(shape, reach, seed):
    values, size = np.random.default_rng(seed).standard_normal(shape), 2 * np.array(reach) + 1
    assert_array_equal(highest_within(values, reach), ndimage.maximum_filter(values, size))
    assert_array_equal(lowest_within(values, reach), ndimage.minimum_filter(values, size))
    assert_array_equal(highest_within(values > 2, reach), ndimage.maximum_filter(values > 2, size))


@given(shapes, st.sampled_from("CF"), seeds)
def test_cubic_interpolation_is_scipys_up_to_the_edge_of_the_last_voxel(shape, order, seed):
    rng = np.random.default_rng(seed)
    data = np.array(rng.standard_normal(shape), np.float32, order=order)
    matrix = rigid(rng.uniform(-20, 20, 3), rng.uniform(-1, 0.4, 3)) @ np.diag([0.7, 1.1, 0.9, 1])
    where = Grid((9, 8, 7), matrix).to_mm(np.moveaxis(np.indices((9, 8, 7)), 0, -1))
    expected = ndimage.map_coordinates(data, np.moveaxis(where, -1, 0), mode="mirror")
    expected[((where < -0.5) | (where >= np.subtract(shape, 0.5))).any(axis=-1)] = np.nan
    assert_allclose(interpolate_cubic(data, (9, 8, 7), matrix, np.nan), expected, atol=1e-4)


def test_coarsening_bytes_gives_block_means_without_overflow():
    data = np.random.default_rng(0).integers(200, 256, (33, 24, 16), np.uint8)
    scan = Volume(data, Grid(data.shape, np.diag([1.0, 2, 4, 1])))
    coarse = coarsened(scan, 4)
    assert_allclose(coarse.data, data[:32].reshape(8, 4, 12, 2, 16).mean(axis=(1, 3)), rtol=1e-6)
    assert_allclose(coarsened(scan, 4, 9).data, coarsened(scan.blurred(9), 4).data, rtol=1e-5)
    assert_allclose(coarse.grid.to_mm([0, 0, 0]), [1.5, 1, 0])


@given(st.tuples(*[st.integers(2, 9)] * 3), seeds)
def test_what_is_not_open_to_the_outside_is_scipys_filled_holes(shape, seed):
    solid = np.random.default_rng(seed).random(shape) < 0.7
    assert np.array_equal(~open_to_outside(~solid), ndimage.binary_fill_holes(solid))


@pytest.mark.parametrize("seed", range(3))
def test_an_oblique_plane_is_scipys(seed):
    rng = np.random.default_rng(seed)
    data = rng.random((9, 14, 8), np.float32)[:, ::2, ::-1]
    data[3, 3, 3] = np.nan
    start, steps = rng.uniform(-2, 3, 3), rng.uniform(0, 0.3, (2, 3))
    points = np.moveaxis(start + np.moveaxis(np.indices((30, 25)), 0, -1) @ steps, -1, 0)
    theirs = ndimage.map_coordinates(np.nan_to_num(data), points, order=1, mode="grid-constant")
    assert 0.1 < np.mean(theirs > 0) < 1
    assert_allclose(plane_of(data, start, steps, (30, 25), smooth=True), theirs, atol=1e-6)


def test_a_coarser_grid_gets_the_highest_of_the_voxels_in_each_of_its_own():
    data = np.random.default_rng(0).random((6, 9, 12), np.float32)
    coarse = Grid((2, 3, 4), from_matvec(3 * np.eye(3), [1, 1, 1]))
    highest = own_maxima(Volume(data, Grid(data.shape, np.eye(4))), coarse, np.eye(4))
    assert_allclose(highest, data.reshape(2, 3, 3, 3, 4, 3).max(axis=(1, 3, 5)))
