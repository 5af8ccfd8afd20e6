"""The checks on a comparison's z."""

from collections.abc import Mapping

import numpy as np

from ...detection import diagnostics
from ...imaging.volume import fill
from ...results.log import Log
from ...results.settings import Settings
from ...study.study import Study
from .scoring import Scores

_HEAVY_TAILS = 2.0  # Gaussian noise gave 0.5 to 1.5
_VERY_HEAVY_TAILS = 12.0  # the real pairs of MRI that the null was tried on reach 10
_LEAST_KEPT = 0.75  # a lesion at z = 4.4 would then fall below the outline
_LOOK = "Look at Flicker in step 4, and reject lesions that lie along the rim"
_RIM_MM, _RIM_SHARE = 0.5, 0.1  # registration is usually good to 0.1 mm
_MOST_SUSPECT = 0.25  # more than a fit trims
_MOST_SPREAD = 1.15  # real pairs gave up to 1.05


def check_change(pair: Study, y: np.ndarray, scores: Scores, settings: Settings) -> Log:
    """A log of its own, so that it can run beside another step."""
    log, healthy_z = Log(), scores.maps["z"][~scores.maps["suspect"]]
    tails = _check_tails(healthy_z, settings, log)
    _check_bending(pair, y, scores.maps["z"], settings, log)
    motion = _check_rim(pair, y, scores, settings, log)
    _check_swallowing(pair, y, scores.maps, settings, log)
    spread = _check_background(pair, ~scores.maps["suspect"], log)
    log.details["quality"] = {
        "tail_ratio": tails,
        "z_sd": float(healthy_z.std()),
        "apparent_motion_mm": motion,
        "regional_spread": spread,
    }
    return log


def _check_tails(healthy_z: np.ndarray, settings: Settings, log: Log) -> float:
    ratio = diagnostics.tail_ratio(healthy_z)
    seen = f"away from lesions, extreme z is {ratio:.1f} times as common as in Gaussian noise"
    if ratio > _HEAVY_TAILS and settings.learns_null:
        text = (
            f"The tails are heavy: {seen}. The threshold corrected per lesion allows for this, so "
            "a small change may only be listed as possible: look through that list. The z, FDR "
            "and Bonferroni thresholds do not, and will show false lesions."
        )
        (log.doubt if ratio > _VERY_HEAVY_TAILS else log.note)("heavy tails", text)
    elif ratio > _HEAVY_TAILS:
        remedy = "Let p-values rest on the background (--set null=background)"
        remedy = remedy if settings.calibrate else "Turn on the noise correction (no --plain)"
        text = (
            f"The tails are too heavy: {seen}, so p-values are too small and small lesions may be "
            f"false. {remedy}."
        )
        log.doubt("heavy tails", text)
    return ratio


def _check_bending(pair: Study, y: np.ndarray, z: np.ndarray, settings: Settings, log: Log) -> None:
    if settings.method in ("ml", "huber"):
        kept = diagnostics.share_of_z_kept(y, z, pair.priors, pair.mask, pair.grid)
        if kept < _LEAST_KEPT:
            text = (
                f"A lesion has bent this fit: z there is only {kept:.0%} of what a robust fit "
                "gives, so it may be missed or drawn too small. Use the trimmed method."
            )
            log.doubt("bent", text)


def _check_rim(pair: Study, y: np.ndarray, scores: Scores, settings: Settings, log: Log) -> float:
    residual, healthy = y[:, 1] - scores.maps["expected"], ~scores.maps["suspect"]
    motion, explained = diagnostics.apparent_motion(residual, scores.level, pair.mask, healthy)
    if motion > _RIM_MM and explained > _RIM_SHARE:
        remedy = "Let the scans be registered" if settings.aligned else _LOOK
        text = (
            "A bright and dark rim suggests that the scans are misaligned by about "
            f"{motion:.1f} mm. "
            f"It can hide changes or invent them. {remedy}."
        )
        log.doubt("rim", text)
    return motion


def _check_swallowing(
    pair: Study, y: np.ndarray, maps: Mapping[str, np.ndarray], settings: Settings, log: Log
) -> None:
    if found := diagnostics.swallowed_region(
        y, maps["z"], maps["posteriors"], maps["priors"], pair.mask, pair.grid
    ):
        remedy = (
            "Raise the trimming fraction"
            if settings.method == "trimmed"
            else "Use the trimmed method"
        )
        text = (
            f"The {pair.class_names[found[0]]} class may have swallowed a lesion: {found[1]:.0f} "
            f"mL changed unlike the rest of the brain, yet has an ordinary z. {remedy}, and look "
            "at the raw difference."
        )
        log.doubt("swallowed", text)


def _check_background(pair: Study, healthy: np.ndarray, log: Log) -> float:
    if (share := 1 - healthy.mean()) > _MOST_SUSPECT:
        text = (
            f"{share:.0%} of the brain is in or near a change, which leaves little to learn the "
            "background from. Raise the trimming fraction, and see whether the result holds."
        )
        log.doubt("widespread", text)
    spread = diagnostics.regional_spread(
        pair.scans["pre"], pair.scans["post"], fill(pair.mask, healthy)
    )
    if spread > _MOST_SPREAD:
        text = (
            "What was taken for background did not change evenly: some wide regions changed "
            f"{spread - 1:.0%} more than others. A change of a lobe or more may have been missed. "
            "Raise the trimming fraction to 0.5, which copes with a third of the brain, and look "
            "at the raw difference. For MRI, turn Remove shading on (--set remove_bias=true)."
        )
        log.doubt("uneven", text)
    return spread
