"""The search for candidate lesions in a comparison's z."""

import numpy as np

from ...detection.candidates import find_candidates
from ...detection.sensitivity import detectable_percent
from ...results.log import Log
from .matching import Pair
from .scoring import Scores

_USUAL_Z = 3.0  # in a lesion that is only just found


def search(pair: Pair, scores: Scores, smooth_mm: float, log: Log) -> dict[str, np.ndarray]:
    """The maps that a threshold needs in order to choose, and what it could have found."""
    z, mask, grid = scores.maps["z"], pair.matched.mask, pair.matched.grid
    found = find_candidates(
        z, mask, grid, scores.noise, pair.at_end, pair.fade, scores.dof, scores.allowance
    )
    log.details["search"] = found.details()
    blurs = ", ".join(f"{null.scale.fwhm_mm:g}" for null in found.nulls)
    log.describe(
        f"For corrected p-values, clusters were sought under blurs of {blurs} mm FWHM and judged "
        "against those of the pair's own background, with a Bonferroni correction over the blurs."
    )
    if found.faded_ml:
        text = (
            f"A change of {found.faded_ml:.1f} mL runs right across the last slices of a scan, as "
            "when its signal fades there. It is listed as possible: accept it if it is real."
        )
        log.note("faded", text)
    gain, blur_mm = scores.gain * (pair.fade == 0), np.hypot(pair.blur_mm, smooth_mm)
    if scores.allowance is not None:
        gain *= _USUAL_Z / (_USUAL_Z + scores.allowance)
    least = detectable_percent(found, mask, grid, gain, scores.dof, blur_mm)
    return found.candidates.maps() | {"at_end": pair.at_end, "detectable": least}
