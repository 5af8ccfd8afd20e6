"""Two scans as they are fitted: cropped to the brain, and matched as the settings say."""

from dataclasses import dataclass, replace

import numpy as np

from ...imaging.volume import bounding_box, fill
from ...results.catalogue import input_title
from ...results.log import Log
from ...results.settings import Settings
from ...study.bias import relative_bias
from ...study.ends import END_MM, LONGEST_FADE_MM, depth_mm, fading
from ...study.matching import looks_like_mri, match_resolution
from ...study.study import Study

_ROOM_MM = 12.0  # round the brain, for a blur to draw on
_WORTH_SAYING_MM = 3.0  # a smaller difference in sharpness is within the estimate's own error


@dataclass(frozen=True)
class Pair:
    """The matched scans, and for each voxel of the mask what is needed beside them.

    Attributes:
        matched: On a part of the first scan's grid; its rows are in the same order.
        bias: What the second scan was divided by.
        at_end: Whether either scan's field of view ends close by.
        fade: The sign of the change that a scan's fading there passes for, or 0.
    """

    matched: Study
    bias: np.ndarray | float
    at_end: np.ndarray
    fade: np.ndarray

    def unmatched(self, expected: np.ndarray, study: Study) -> np.ndarray:
        """What is `expected` of the second scan, in its terms as it came: uptake is measured so."""
        surprise = self.bias * (self.matched.scans["post"].data[self.matched.mask] - expected)
        return (study.scans["post"].data[study.mask] - surprise).astype(np.float32)


def matched_pair(study: Study, settings: Settings, log: Log) -> Pair:
    box = bounding_box(study.mask, _ROOM_MM / study.grid.spacing)
    (pre, post), mask = (scan.cropped(box) for scan in study.scans.values()), study.mask[box]
    depth, details = depth_mm(mask, pre.grid, map(study.origin, study.scans)), {}
    bias: np.ndarray | float = 1.0
    unasked = settings.remove_bias is None
    if settings.calibrate and looks_like_mri(pre, post, mask) if unasked else settings.remove_bias:
        field = relative_bias(pre, post, mask, fill(mask, depth < LONGEST_FADE_MM))
        post, bias = post.with_data(post.data / field), field[mask]
        details["bias_percent"] = (100 * (np.quantile(field[mask][::9], [0.02, 0.98]) - 1)).tolist()
        log.describe("A smooth difference in shading between the scans was divided out.")
        low, high = details["bias_percent"]
        text = (
            f"{'The scans were taken for MRI, so a' if unasked else 'A'} smooth difference in "
            f"shading ({low:+.0f}% to {high:+.0f}%) was removed. A faint change wider than 30 mm "
            "would go with it. To keep it, turn Remove shading off (--set remove_bias=false)."
        )
        log.note("shading", text)
    if settings.matches_resolution:
        pre, post, blur_mm = match_resolution(pre, post, mask, *study.origin("post"))
        details["blur_mm"] = blur_mm.tolist()
        log.describe("The sharper scan was blurred to match the other's resolution.")
        for channel, widths in (("pre", blur_mm), ("post", -blur_mm)):
            if widths.max() > _WORTH_SAYING_MM:
                text = (
                    f"{input_title(channel)} was the sharper, so it was blurred by up to "
                    f"{widths.max():.1f} mm FWHM for the comparison. Uptake is measured without "
                    "that blur, so a small lesion's raw change includes the scanners' difference."
                )
                log.note("resolution", text)
    matched = replace(study.with_scans(pre, post), mask=mask)
    log.details["matching"] = details
    at_end = depth < END_MM
    return Pair(matched, bias, at_end, fading(pre, post, mask, at_end))
