"""Two scans as they are fitted: in RAS order, cropped to the brain, and matched.

Samples and coarse lattices follow the order of the voxels. With one order for all, the answer does
not depend on how a file stores them.
"""

from dataclasses import dataclass, replace

import numpy as np
from nibabel.orientations import io_orientation
from scipy import ndimage

from ...detection.inference import NoiseField
from ...imaging.faults import clipped
from ...imaging.volume import Volume, bounding_box, fill
from ...results.catalogue import input_title
from ...results.log import Log
from ...results.settings import Settings
from ...study.bias import relative_bias
from ...study.ends import END_MM, LONGEST_FADE_MM, beside, depth_mm, fading
from ...study.matching import looks_like_mri, match_resolution
from ...study.study import Study
from ...study.warping import with_like_noise

_ROOM_MM = 12.0  # round the brain, for a blur to draw on
_WORTH_SAYING_MM = 3.0  # a smaller difference in sharpness is within the estimate's own error


@dataclass(frozen=True)
class Pair:
    """The matched scans, and for each voxel of the mask what is needed beside them.

    Attributes:
        matched: On a part of the first scan's grid, turned to RAS.
        bias: What the second scan was divided by.
        blur_mm: The FWHM that it was blurred by, along each axis.
        at_end: Whether either scan's field of view ends close by.
        fade: The sign of the change that a scan's fading there passes for, or 0.
        clipped: For each scan (2, n), whether it was cut off at a ceiling there or close by.
        rows: For each of the study's rows, the one here.
        axes: For each of the study's axes, the one here.
    """

    matched: Study
    bias: np.ndarray | float
    blur_mm: np.ndarray
    at_end: np.ndarray
    fade: np.ndarray
    clipped: np.ndarray
    rows: np.ndarray | slice
    axes: np.ndarray

    def unmatched(self, expected: np.ndarray, study: Study) -> np.ndarray:
        """What is `expected` of the second scan, in its terms as it came: uptake is measured so.

        It is returned in the study's rows.
        """
        surprise = self.bias * (self.matched.scans["post"].data[self.matched.mask] - expected)
        return (study.scans["post"].data[study.mask] - surprise[self.rows]).astype(np.float32)

    def in_study(self, maps: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The maps with their rows in the study's order."""
        return {name: values[self.rows] for name, values in maps.items()}

    def noise_in_study(self, noise: NoiseField) -> NoiseField:
        """The smoothness with its axes in the study's order."""
        mm, voxels = (tuple(x[k] for k in self.axes) for x in (noise.fwhm_mm, noise.fwhm_voxels))
        return replace(noise, fwhm_mm=mm, fwhm_voxels=voxels)


def matched_pair(study: Study, settings: Settings, log: Log) -> Pair:
    turned, rows = _in_ras(study)
    (pre, post), mask = turned.scans.values(), turned.mask
    axes = io_orientation(study.grid.affine)[:, 0].astype(int)
    depth, details = depth_mm(mask, pre.grid, map(study.origin, study.scans)), {}
    bias: np.ndarray | float = 1.0
    blur_mm, unasked = np.zeros(3), settings.remove_bias is None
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
        if study.deformation:
            pre, post = with_like_noise(pre, post, mask, study.deformation)
        pre, post, blur_mm = match_resolution(pre, post, mask, *study.origin("post"))
        details["blur_mm"] = blur_mm[axes].tolist()
        log.describe("The sharper scan was blurred to match the other's resolution.")
        for channel, widths in (("pre", blur_mm), ("post", -blur_mm)):
            if widths.max() > _WORTH_SAYING_MM:
                text = (
                    f"{input_title(channel)} was the sharper, so it was blurred by up to "
                    f"{widths.max():.1f} mm FWHM for the comparison. Uptake is measured without "
                    "that blur, so a small lesion's raw change includes the scanners' difference."
                )
                log.note("resolution", text)
    matched = turned.with_scans(pre, post)
    log.details["matching"] = details
    at_end = depth < END_MM
    fade = fading(pre, post, mask, at_end)
    at_end |= beside(fade != 0, mask, pre.grid)
    return Pair(
        matched,
        bias,
        np.maximum(-blur_mm, 0),
        at_end,
        fade,
        _clipped(study, mask, rows),
        rows,
        axes,
    )


def _clipped(study: Study, mask: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    found = np.zeros((2, len(study.priors)), bool)
    for marks, (channel, scan) in zip(found, study.scans.items(), strict=True):
        own = study.highest[channel] if channel in study.highest else scan.data[study.mask]
        marks[rows] = clipped(own, study.own_grids[channel].voxel_ml / study.grid.voxel_ml)
        if marks.any():
            marks[:] = ndimage.binary_dilation(fill(mask, marks))[mask]
    return found


def _in_ras(study: Study) -> tuple[Study, np.ndarray | slice]:
    """The study cropped to the brain and turned to RAS, and where each of its rows went."""
    box = bounding_box(study.mask, _ROOM_MM / study.grid.spacing)
    scans = [scan.cropped(box) for scan in study.scans.values()]
    if np.array_equal(io_orientation(study.grid.affine), io_orientation(np.eye(4))):
        return replace(study.with_scans(*scans), mask=study.mask[box]), slice(None)
    count = len(study.priors)
    numbers = Volume(fill(study.mask[box], np.arange(1, count + 1, dtype=np.int32)), scans[0].grid)
    numbers, *scans = (v.with_data(v.data.copy()) for v in map(Volume.to_ras, (numbers, *scans)))
    mask, rows = numbers.data > 0, np.empty(count, int)
    came_from = numbers.data[mask] - 1
    rows[came_from] = np.arange(count)
    turned = replace(
        study.with_scans(*scans), mask=mask, priors=study.priors[came_from], highest={}
    )
    return turned, rows
