"""From a fitted mixture to each voxel's z."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...detection.calibration import Calibration, calibrate, find_suspects, shared_level
from ...detection.expectation import claimed_by_nearness, tissue_trend, tumour_leeway
from ...detection.inference import NoiseField, measure_noise
from ...imaging.templates import floored
from ...imaging.volume import Volume, fill
from ...mixture import MixtureFit, contrast, standardize
from ...mixture.theory import relative_size_map
from ...parallel import meanwhile
from ...results.catalogue import millilitres
from ...results.log import Log
from ...results.settings import Settings
from ...study.study import Study
from ...study.warping import misfit

STUDENT_DOF = 3.0  # heavy enough that a lesion is not handed to the widest class
_TRIAL_PERCENT = 30  # about the least that is found; it may move a voxel to another class
_CLEAR_Z, _CLIPPED_ML = 3.0, 0.1
_LEVEL_FWHM_MM = 4.0  # so that a voxel's own noise does not set its scale


@dataclass(frozen=True)
class Scores:
    """What `score` gives.

    Attributes:
        maps: By name.
        level: The scans' smoothed mean, in the second's units.
        noise: z's smoothness.
        dof: At each voxel, the degrees of freedom of what z was divided by.
        gain: At each voxel, the z that a rise of 1% in the second scan adds.
    """

    maps: dict[str, np.ndarray]
    level: Volume
    noise: NoiseField
    dof: np.ndarray | float
    gain: np.ndarray

    @property
    def allowance(self) -> np.ndarray | None:
        """At each voxel, the z that an error in the warp could give, if there was a warp."""
        return self.maps.get("allowance")


def score(pair: Study, y: np.ndarray, fit: MixtureFit, settings: Settings, log: Log) -> Scores:
    """Li and Schwartzman's score, with whatever corrections the settings ask for."""
    scaled = ", and divided by a robust local estimate of its noise" * settings.calibrate
    log.describe(f"Each voxel's change was standardized ({settings.transform}){scaled}.")
    priors = floored(pair.priors)
    with meanwhile(partial(_explanations, y, priors, fit, settings)) as explained:
        maps, level, calibration = _standardized(pair, y, priors, fit, settings)
    z, healthy = (fill(pair.mask, values) for values in (maps["z"], ~maps["suspect"]))
    noise = measure_noise(z, pair.mask, healthy, pair.grid)
    dof = calibration.dof(noise.fwhm_voxels) if calibration else np.inf
    gain = maps.pop("gain")
    return Scores(maps | explained.result(), level, noise, dof, gain)


def censored(scores: Scores, clipped: np.ndarray, voxel_ml: float, log: Log) -> Scores:
    """Without the changes that clipping alone could give. `clipped` (2, n) marks each scan's.

    A clipped voxel is at least as bright as it reads, so it cannot be said to be the darker one.
    """
    z = scores.maps["z"]
    spurious = (clipped[0] & (z > _CLEAR_Z)) | (clipped[1] & (z < -_CLEAR_Z))
    # Noise of both signs goes too, or what was left of it would pass for a faint change.
    unknown = spurious | (clipped.any(axis=0) & (np.abs(z) <= _CLEAR_Z))
    if (volume_ml := spurious.sum() * voxel_ml) >= _CLIPPED_ML:
        text = (
            f"A scan is cut off at its highest value, so in {millilitres(volume_ml)} a change "
            "cannot be told from that, and none is listed. Uptake there is too low. Export the "
            "scan again with its whole range of values."
        )
        log.doubt("clipped", text)
    return replace(scores, maps=scores.maps | {"z": np.where(unknown, np.float32(0), z)})


def _explanations(
    y: np.ndarray, priors: np.ndarray, fit: MixtureFit, settings: Settings
) -> dict[str, np.ndarray]:
    dof = STUDENT_DOF if settings.calibrate else None
    return {
        "confidence": fit.confidence_levels(y, priors, settings.assignment).astype(np.float32),
        "test_size": relative_size_map(fit, priors, settings.transform, dof),
    }


def _standardized(
    pair: Study, y: np.ndarray, priors: np.ndarray, fit: MixtureFit, settings: Settings
) -> tuple[dict[str, np.ndarray], Volume, Calibration | None]:
    mask, grid, means = pair.mask, pair.grid, fit.means / fit.scales
    corrected = settings.calibrate and settings.learns_null

    def scored(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = fit.posteriors(values, priors, STUDENT_DOF if settings.calibrate else None)
        if corrected:
            shares = claimed_by_nearness(shares, values / fit.scales, means, priors)
        return shares, standardize(fit, values, shares, settings.transform).astype(np.float32)

    posteriors, scores = scored(y)
    z = contrast(scores).astype(np.float32)
    gain = (contrast(scored(y * [1, 1 + _TRIAL_PERCENT / 100])[1]) - z) / _TRIAL_PERCENT

    # z is linear in the second scan, so one more score says where it would be 0.
    raised = standardize(fit, y + np.array([0, fit.scales[1]]), posteriors, settings.transform)
    slope = (contrast(raised) - z).astype(np.float32)
    first, second = (y / fit.scales).astype(np.float32).T
    expected = second - z / slope

    before, after = (scan.smoothed(_LEVEL_FWHM_MM) for scan in pair.scans.values())
    levels = before.data[mask] / fit.scales[0], after.data[mask] / fit.scales[1]
    leeway: np.ndarray | float = 0.0
    if corrected:
        # A voxel that is not above zero has no gain of its own, and so gets no leeway.
        ratio = expected / np.maximum(first, 1e-6)
        leeway = slope * first.clip(0) * tumour_leeway(*levels, ratio, means, priors)
        healthy = ~find_suspects(z, mask, grid)
        z -= tissue_trend(z, np.minimum(*levels), priors, healthy, np.flatnonzero(mask))
    found = None
    if settings.calibrate:
        # Without the leeway, which takes some noise with it and would make a tumour seem quiet.
        found = calibrate(z, mask, grid, shared_level(*levels))
        maps = {"z": (z - leeway) / found.scale, "suspect": found.suspect, "scale": found.scale}
        if pair.deformation:
            maps["allowance"] = np.abs(slope) * misfit(pair, fit.scales) / found.scale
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
        "gain": gain / maps.get("scale", 1),
        "expected": (fit.scales[1] * expected).astype(np.float32),
    }
    level = (before.data * (fit.scales[1] / fit.scales[0]) + after.data) / 2
    return maps, Volume(level, grid), found
