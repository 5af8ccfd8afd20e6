"""Normalised subtraction, with all of our clean-up, so that only the score differs."""

import numpy as np

from napari_bgadjust import Analysis, Settings
from napari_bgadjust.detection.calibration import find_suspects, robust_sd
from napari_bgadjust.detection.inference import measure_noise
from napari_bgadjust.imaging.volume import Volume, fill
from napari_bgadjust.pipelines.steps.matching import matched_pair
from napari_bgadjust.pipelines.steps.scoring import Scores
from napari_bgadjust.pipelines.steps.searching import search
from napari_bgadjust.results.log import Log
from napari_bgadjust.study.study import Study

from .common import compared, study_of


def difference(pair: Study) -> np.ndarray:
    """Of the scans (n,), each over its mean, in robust SDs from the median."""
    pre, post = (scan.data[pair.mask] / scan.data[pair.mask].mean() for scan in pair.scans.values())
    change = post - pre - np.median(post - pre)
    return change / np.float32(robust_sd(change))


def both_ways(pre: Volume, post: Volume) -> tuple[Analysis, Analysis]:
    """The default, then subtraction with the same mask, matching, search, null and threshold."""
    study, log = study_of(pre, post), Log()
    ours, pair = compared(study), matched_pair(study, Settings(), log)
    z, mask, grid = difference(pair.matched), pair.matched.mask, pair.matched.grid
    healthy = fill(mask, ~find_suspects(z, mask, grid))
    noise = measure_noise(fill(mask, z), mask, healthy, grid)
    # One SD for the whole brain is as good as known. What subtraction could detect is not asked.
    scores = Scores({"z": z}, pair.matched.scans["post"], noise, dof=np.inf, gain=np.zeros_like(z))
    maps = {**ours.maps, **pair.in_study({"z": z, **search(pair, scores, 0, log)})}
    return ours, ours.with_log(log, maps=maps, noise=pair.noise_in_study(noise))
