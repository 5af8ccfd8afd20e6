"""Normalised subtraction, with all of our clean-up, so that only the score differs."""

from dataclasses import replace

import numpy as np

from napari_bgadjust import Analysis, Settings
from napari_bgadjust.detection.calibration import find_suspects, robust_sd
from napari_bgadjust.detection.candidates import find_candidates
from napari_bgadjust.detection.inference import measure_noise
from napari_bgadjust.imaging.volume import Volume, fill
from napari_bgadjust.pipelines.compare import score_change
from napari_bgadjust.pipelines.steps.matching import matched_pair
from napari_bgadjust.pipelines.steps.preparing import Aligned, align
from napari_bgadjust.progress import Progress


def difference(pair: Aligned) -> np.ndarray:
    """Of the scans (n,), each over its mean, in robust SDs from the median."""
    pre, post = (scan.data[pair.mask] / scan.data[pair.mask].mean() for scan in pair.scans.values())
    change = post - pre - np.median(post - pre)
    return change / np.float32(robust_sd(change))


def both_ways(pre: Volume, post: Volume) -> tuple[Analysis, Analysis]:
    """The default, then subtraction with the same mask, matching, search, null and threshold."""
    aligned = align({"pre": pre, "post": post}, None, None, None, Settings(), Progress())
    ours, pair = score_change(aligned, Settings(), Progress()), matched_pair(aligned, Settings())
    z, mask, grid = difference(pair.matched), pair.matched.mask, pair.matched.grid
    healthy = fill(mask, ~find_suspects(z, mask, grid))
    noise = measure_noise(fill(mask, z), mask, healthy, grid)
    search = find_candidates(z, mask, grid, noise, pair.at_end, pair.fade)
    maps = {**ours.maps, "z": z, **search.candidates.maps()}
    details = {**ours.details, "search": search.details()}
    return ours, replace(ours, maps=maps, details=details, noise=noise, _shared={})
