"""Random field theory against many fields."""

import numpy as np
import pytest
from scipy import stats

from napari_bgadjust import Threshold
from napari_bgadjust.imaging.volume import Grid
from napari_bgadjust.simulate.phantom import smooth_noise
from tests.detection.test_thresholds import GRID, finder_for


@pytest.mark.parametrize("fwhm", [0, 4, 8])
@pytest.mark.parametrize("shape", [(32, 32, 32), (128, 128, 1)])
def test_the_family_wise_rate_holds_for_smooth_noise(fwhm, shape):
    rng, grid, mask = np.random.default_rng(0), Grid(shape, GRID.affine), np.ones(shape, bool)
    finders = (finder_for(smooth_noise(grid, fwhm, rng), mask, grid) for _ in range(200))
    alarms = sum(len(finder.select(Threshold("fwe", 0.2))) > 0 for finder in finders)
    assert 4 <= alarms <= stats.binom.ppf(0.99, 200, 0.2)
