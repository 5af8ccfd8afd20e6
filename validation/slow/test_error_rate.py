"""The corrected p-value against many pairs with no change."""

import numpy as np

from napari_bgadjust import Threshold, compare
from napari_bgadjust.simulate.noise import with_noise
from napari_bgadjust.simulate.phantom import make_phantom


def test_the_stated_error_rate_is_the_measured_one():
    """False lesions are counted at a lenient level, where a factor of two is plain to see."""
    clean, pairs, level = make_phantom(1, (), noise=0, spacing_mm=4), 60, 0.4
    options = {"templates": clean.tissues, "aligned": True, "threshold": Threshold("fwe", level)}
    count = sum(
        len(compare(*with_noise(clean, "even", k), **options).selection) for k in range(pairs)
    )
    assert 0.55 < count / (-pairs * np.log(1 - level)) < 1.1
