"""Normalised subtraction, with all of our clean-up, so that only the score differs."""

import numpy as np

from napari_bgadjust import Analysis, Settings
from napari_bgadjust.detection.calibration import find_suspects, robust_sd
from napari_bgadjust.detection.inference import measure_noise
from napari_bgadjust.imaging.volume import Volume, fill
from napari_bgadjust.pipelines.compare import compare_study
from napari_bgadjust.pipelines.steps.keeping import Keeper
from napari_bgadjust.pipelines.steps.scoring import Scores
from napari_bgadjust.pipelines.steps.searching import search
from napari_bgadjust.progress import Progress
from napari_bgadjust.results.log import Log
from napari_bgadjust.study.study import Study
from napari_bgadjust.study.warping import misfit

from .common import study_of


def difference(pair: Study) -> np.ndarray:
    """Of the scans (n,), each over its mean, in robust SDs from the median."""
    pre, post = (scan.data[pair.mask] for scan in pair.scans.values())
    first, second = _units(pair)
    change = post / second - pre / first
    return change - np.median(change)


def _units(pair: Study) -> np.ndarray:
    """What to divide each scan by: its mean, times the robust SD of the difference over those."""
    scans = [scan.data[pair.mask] for scan in pair.scans.values()]
    means = np.array([values.mean() for values in scans])
    change = scans[1] / means[1] - scans[0] / means[0]
    return means * np.float32(robust_sd(change - np.median(change)))


def both_ways(pre: Volume, post: Volume) -> tuple[Analysis, Analysis]:
    """The default, then subtraction with all else the same."""
    study, log = study_of(pre, post), Log()
    keeper, settings = Keeper(), Settings()
    ours = compare_study(study, settings, Log(), Progress(), keeper)
    pair = keeper.pair(keeper.deformed(study, settings, log, Progress()), settings, log)
    z, mask, grid = difference(pair.matched), pair.matched.mask, pair.matched.grid
    own = {"z": z}
    if ours.warped:
        own["allowance"] = misfit(pair.matched, _units(pair.matched))
    healthy = fill(mask, ~find_suspects(z, mask, grid))
    noise = measure_noise(fill(mask, z), mask, healthy, grid)
    # One SD for the whole brain is as good as known. What subtraction could detect is not asked.
    scores = Scores(own, pair.matched.scans["post"], noise, dof=np.inf, gain=np.zeros_like(z))
    maps = {**ours.maps, **pair.in_study({"z": z, **search(pair, scores, 0, log)})}
    return ours, ours.with_log(log, maps=maps, noise=pair.noise_in_study(noise))
