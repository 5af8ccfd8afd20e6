"""The `detectable` map, against real insertions into z."""

import numpy as np
import pytest

from napari_bgadjust import Threshold
from napari_bgadjust.detection.candidates import find_candidates
from napari_bgadjust.detection.inference import measure_noise
from napari_bgadjust.detection.sensitivity import DIAMETER_MM, NEVER, detectable_percent
from napari_bgadjust.imaging.volume import fill
from tests.detection.test_candidates import BALL, GRID, NOWHERE, finder_for, labels, noise

X = np.indices(GRID.shape)[0]
GAIN = (0.05 + 0.1 * X / 40).astype(np.float32)  # three times as sensitive on one side


def detectable(z, gain=GAIN, dof=np.inf):
    field = measure_noise(z, BALL, BALL, GRID)
    search = find_candidates(z[BALL], BALL, GRID, field, NOWHERE > 0, NOWHERE, dof)
    return fill(BALL, detectable_percent(search, BALL, GRID, gain[BALL], dof, np.zeros(3)))


def test_a_sphere_raised_by_it_is_listed_four_times_in_five():
    rng, listed = np.random.default_rng(0), []
    for seed in range(6):
        z = noise(seed)
        percent = detectable(z)
        for voxel in rng.choice(np.argwhere(BALL), 10):
            sphere = GRID.distance_from(GRID.to_mm(voxel)) < DIAMETER_MM / 2
            raised = z + percent[*voxel] * GAIN * sphere
            listed.append(labels(finder_for(raised, sphere).select(Threshold()))[sphere].any())
    assert 0.7 <= np.mean(listed) <= 0.92


def test_it_follows_the_gain_the_smoothness_and_the_certainty_of_the_scale():
    usual = detectable(noise(0))[BALL]
    assert detectable(noise(0), 2 * GAIN)[BALL] == pytest.approx(usual / 2, rel=1e-3)
    assert (detectable(noise(0, 12))[BALL] > 1.2 * usual).all()
    assert (detectable(noise(0), dof=15.0)[BALL] > 1.2 * usual).all()


def test_nothing_is_detectable_where_a_rise_leaves_z_as_it_is():
    percent = detectable(noise(0), GAIN * (X > 20))
    assert percent[BALL & (X < 12)] == pytest.approx(NEVER)
    assert percent[BALL & (X > 25)].max() < 100
