"""From a fitted mixture to each voxel's z."""

from dataclasses import dataclass

import numpy as np

from ...detection.calibration import calibrate, find_suspects
from ...detection.expectation import claimed_by_nearness, tissue_trend, tumour_leeway
from ...imaging.volume import Volume
from ...mixture import MixtureFit, contrast, standardize
from ...results.settings import Settings
from .preparing import Aligned

STUDENT_DOF = 3.0  # heavy enough that a lesion is not handed to the widest class
_LEVEL_FWHM_MM = 4.0


@dataclass(frozen=True)
class Scores:
    """The `maps` by name, and the two scans' smoothed mean in the second one's units."""

    maps: dict[str, np.ndarray]
    level: Volume


def score(
    pair: Aligned, y: np.ndarray, priors: np.ndarray, fit: MixtureFit, settings: Settings
) -> Scores:
    """Li and Schwartzman's score, with whatever corrections the settings ask for."""
    mask, grid, means = pair.mask, pair.grid, fit.means / fit.scales
    corrected = settings.calibrate and settings.learns_null
    posteriors = fit.posteriors(y, priors, STUDENT_DOF if settings.calibrate else None)
    if corrected:
        posteriors = claimed_by_nearness(posteriors, y / fit.scales, means, priors)
    scores = standardize(fit, y, posteriors, settings.transform).astype(np.float32)
    z = contrast(scores).astype(np.float32)

    # z is linear in the second scan, so one more score says where it would be 0.
    raised = standardize(fit, y + np.array([0, fit.scales[1]]), posteriors, settings.transform)
    slope = (contrast(raised) - z).astype(np.float32)
    first, second = (y / fit.scales).astype(np.float32).T
    expected = second - z / slope

    before, after = (scan.smoothed(_LEVEL_FWHM_MM) for scan in pair.scans.values())
    levels = before.data[mask] / fit.scales[0], after.data[mask] / fit.scales[1]
    leeway: np.ndarray | float = 0.0
    if corrected:
        gain = expected / np.maximum(first, 1e-6)
        leeway = slope * first * tumour_leeway(*levels, gain, means, priors)
        z -= tissue_trend(z, np.minimum(*levels), priors, ~find_suspects(z, mask, grid))
    if settings.calibrate:
        # Without the leeway, which takes some noise with it and would make a tumour seem quiet.
        found = calibrate(z, mask, grid, np.minimum(*levels))
        maps = {"z": (z - leeway) / found.scale, "suspect": found.suspect, "scale": found.scale}
    else:
        maps = {"z": z - leeway, "suspect": find_suspects(z, mask, grid)}
    if settings.smooth_mm:  # uptake is measured on the scans as they are
        unsmoothed = np.column_stack([scan.data[mask] for scan in pair.scans.values()])
        left = contrast(standardize(fit, unsmoothed, posteriors, settings.transform))
        expected = unsmoothed[:, 1] / fit.scales[1] - left / slope
    maps |= {
        "standardized": scores,
        "posteriors": posteriors,
        "priors": priors,
        "expected": (fit.scales[1] * expected).astype(np.float32),
    }
    level = (before.data * (fit.scales[1] / fit.scales[0]) + after.data) / 2
    return Scores(maps, Volume(level, grid))
