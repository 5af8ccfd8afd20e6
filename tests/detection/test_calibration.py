import numpy as np
import pytest

from napari_bgadjust.detection.calibration import calibrate
from napari_bgadjust.detection.diagnostics import tail_ratio
from napari_bgadjust.detection.slices import slice_profile
from napari_bgadjust.imaging.volume import Grid, fill
from napari_bgadjust.simulate.phantom import smooth_noise

GRID = Grid((56, 60, 48), np.diag([3.0, 3, 3, 1]))
RADIUS = GRID.distance_from((82, 88, 70))
MASK = RADIUS < 70
NOISE = smooth_noise(GRID, 5, np.random.default_rng(0))
LEVEL = 1 + 0.3 * np.tanh(smooth_noise(GRID, 12, np.random.default_rng(1)))
X, _, Z = np.indices(GRID.shape)


def scale_of(z):
    return fill(MASK, calibrate(z[MASK], MASK, GRID, LEVEL[MASK]).scale)


@pytest.mark.parametrize(
    "true",
    [1 + (Z / 24 - 1) ** 2, 0.7 + X / 56, LEVEL, np.full(GRID.shape, 3.0)],
    ids=["slices", "sideways", "counts", "even"],
)
def test_the_scale_of_uneven_noise_is_recovered(true):
    scale = scale_of(true * NOISE)[MASK]
    assert np.sqrt(np.mean(np.log(scale / true[MASK]) ** 2)) < 0.07
    assert 0.5 < tail_ratio((true * NOISE)[MASK] / scale) < 1.5


@pytest.mark.parametrize(("hollow", "height"), [(0, 2), (0, 4), (0, -10), (29, 4), (29, -10)])
def test_a_large_lesion_does_not_raise_its_own_scale(hollow, height):
    lesion = np.logical_and(hollow <= RADIUS, RADIUS < 35)
    assert scale_of(NOISE + height * lesion)[lesion].mean() == pytest.approx(1, abs=0.1)


def test_only_faulty_slices_are_flagged():
    z = NOISE.copy()
    z[..., 15] += 1
    z[..., 30] *= 1.6
    profile = slice_profile(z, MASK, np.zeros_like(MASK), 2, 12)
    assert np.flatnonzero(profile.flagged).tolist() == [15, 30]
    assert profile.sd[30] == pytest.approx(z[..., 30][MASK[..., 30]].std())
