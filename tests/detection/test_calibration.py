import numpy as np
import pytest

from napari_bgadjust.detection.calibration import calibrate, shared_level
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
HALF = np.s_[::2, ::2, ::2]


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


def test_the_degrees_of_freedom_give_the_scatter_of_the_scale():
    """A variance with n degrees of freedom has a logarithm of variance 2/n.

    The prior draws the least sure factors in, so there the scatter is less than is allowed for.
    """
    grid, mask, level = Grid((28, 30, 24), np.diag([6.0, 6, 6, 1])), MASK[HALF], LEVEL[HALF]
    draws = [smooth_noise(grid, 14, np.random.default_rng(seed))[mask] for seed in range(40)]
    found = [calibrate(z, mask, grid, level[mask]) for z in draws]
    seen = np.var([2 * np.log(x.scale) for x in found], axis=0)
    due = 2 / found[0].dof([14 / 6] * 3)
    unsure, sure = due > np.quantile(due, 0.9), due < np.median(due)
    assert seen[unsure].mean() > 1.3 * seen[sure].mean()
    for part in (unsure, sure):
        assert 0.5 < seen[part].mean() / due[part].mean() < 1.2


def test_the_level_that_sets_the_scale_follows_neither_noise_nor_a_change():
    before, after = 10 + np.random.default_rng(0).standard_normal((2, 20_000))
    after[:100] += 50
    level = shared_level(before, after)
    assert abs(np.corrcoef(level[100:], np.abs(after - before)[100:])[0, 1]) < 0.03
    assert level[:100].mean() < 14


def test_only_faulty_slices_are_flagged():
    z = NOISE.copy()
    z[..., 15] += 1
    z[..., 30] *= 1.6
    profile = slice_profile(z, MASK, np.zeros_like(MASK), 2, 12)
    assert np.flatnonzero(profile.flagged).tolist() == [15, 30]
    assert "whole slice is up" in profile.reasons[15]
    assert "varies more" in profile.reasons[30]
    assert profile.sd[30] == pytest.approx(z[..., 30][MASK[..., 30]].std())


def test_tails_that_the_whole_brain_has_flag_no_slice():
    z = np.random.default_rng(0).standard_t(5, GRID.shape) * np.sqrt(3 / 5)
    assert tail_ratio(z[MASK]) > 5
    z[..., 20] *= 0.6
    z[::3, ::4, 20] = 3.5 * (-1) ** np.arange(15)
    profile = slice_profile(z, MASK, np.zeros_like(MASK), 2, 1)
    assert np.flatnonzero(profile.flagged).tolist() == [20]
    assert "extreme z" in profile.reasons[20]
