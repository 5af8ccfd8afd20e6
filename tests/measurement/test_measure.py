import numpy as np
import pytest

from napari_bgadjust.detection.review import ADD, ERASE, corrected
from napari_bgadjust.imaging.volume import Grid
from napari_bgadjust.measurement.enhancement import enhancement_index, tumour_shares
from napari_bgadjust.measurement.lesions import Measurer
from tests.scans import rigid

GRID = Grid((60, 50, 40), rigid([0, 0, 0], [30, -25, -30]) @ np.diag([-1.0, 1, 1.5, 1]))
MASK = np.ones(GRID.shape, bool)


def measured(region, pre, post=None, z=None):
    post, z = pre if post is None else post, 5.0 * region if z is None else z
    scans = {"pre": pre.ravel(), "post": post.ravel()}
    measurer = Measurer(
        MASK, GRID, z.ravel(), scans, ~region.ravel(), np.array([1, 0, 0, 0]), 1.5 * pre.ravel()
    )
    return measurer.measure(region.ravel().astype(int))[0]


def test_a_uniform_block():
    block, z = np.zeros(GRID.shape, bool), np.zeros(GRID.shape)
    block[5:25, 10:30, 10:30], z[5:25, 10:30, 10:30], z[6, 12, 14] = True, -4, -9
    lesion = measured(block, np.where(block, 8.0, 2), np.where(block, 6.0, 3), z)
    assert (lesion.direction, lesion.side, lesion.peak_z) == ("decrease", "right", -9)
    assert (lesion.x_mm, lesion.y_mm, lesion.z_mm) == (24, -13, -9)
    assert (lesion.volume_ml, lesion.mean_z) == pytest.approx((12, -4 - 5 / 8000))
    pre, post = lesion.uptake.values()
    assert (pre.max, pre.mean, pre.peak, pre.total, pre.ratio, post.ratio) == pytest.approx(
        (8, 8, 8, 96, 4, 2)
    )
    assert (lesion.change_percent, lesion.adjusted_change_percent) == pytest.approx((-25, -50))


def test_the_peak_of_a_cone_is_its_mean_over_one_millilitre():
    distance, radius = GRID.distance_from((0, 0, 0)), (750 / np.pi) ** (1 / 3)
    lesion = measured(distance < 10, 20 - distance)
    assert lesion.uptake["pre"].peak == pytest.approx(20 - 0.75 * radius, abs=0.05)
    assert lesion.volume_ml == pytest.approx(4 / 3 * np.pi, rel=0.03)
    assert lesion.side == "midline"


def test_painting_joins_erases_and_creates():
    mask, ids, paint = (
        np.ones((10, 1, 1), bool),
        np.array([0, 1, 1, 0, 0, 0, 2, 0, 0, 0], np.uint16),
        np.zeros((10, 1, 1), int),
    )
    paint[[3, 4, 9]], paint[1] = ADD, ERASE
    assert corrected(ids, paint, mask).tolist() == [0, 0, 1, 1, 1, 0, 2, 0, 0, 3]


def test_the_uptake_index_ignores_units_and_dark_voxels():
    plain = np.array([100.0, 200, 150, 120, 1])
    index = enhancement_index(plain, 7 * plain * [1, 1, 1, np.e, 1])
    np.testing.assert_allclose(index, [0, 0, 0, 1, np.nan], atol=1e-6)


def test_region_shares_count_what_is_above_the_threshold():
    tumour, baseline = np.arange(24) >= 20, np.r_[np.arange(20), 5, 5, 30, 30]
    scene = np.r_[1, np.zeros(19), 1, 1, 1, 0]
    shares = tumour_shares(np.ones(24), scene, 0.5, tumour, baseline)
    assert [s["estimated_percent"] for s in shares.values()] == [5, 75, 50, 100]
