"""Bringing a patient's visits to one resolution.

A sharper scanner shows an unchanged tumour with a higher peak, which would read as progression.
"""

from collections.abc import Sequence

import numpy as np

from ..detection.calibration import robust_sd
from ..detection.inference import measure_noise
from ..imaging.resample import resample
from ..imaging.volume import Volume, fill
from ..study.resolution import diffused, extra_blur
from .background import brain_median
from .terrain import Terrain

_NEGLIGIBLE_MM = 2.5  # the estimate's own error; it adds 8% to a blur of 6 mm
_ANATOMY_MM = 16.0  # what is wider is no part of a scan's grain
_LIKE_GRAIN = 1.12  # the ratio of two grains' widths that resampling alone can give


def blur_against(baseline: Volume, scan: Volume, mask: np.ndarray) -> tuple[float, ...] | None:
    """The FWHM along each axis by which `scan` is the blurrier. They share one lattice.

    It is None without a skull and scalp in both. The brain alone has too few edges to go by.
    """
    first = resample(baseline, scan.grid, outside=np.nan)
    both = np.isfinite(first.data) & np.isfinite(scan.data)
    if (both & ~mask).sum() < (both & mask).sum() / 4:
        return None
    widths = extra_blur(first, scan, mask & both)
    clear = np.abs(np.mean(widths * np.abs(widths))) > _NEGLIGIBLE_MM**2
    return tuple((widths * clear).tolist())


def like_grain(terrain: Terrain, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two visits' noise is equally smooth, as it is from one scanner and reconstruction."""
    solid = fill(terrain.mask, terrain.parenchyma & np.isfinite(first + second))

    def width(values: np.ndarray) -> float:
        grain = fill(terrain.mask, np.nan_to_num(values - blurred(terrain, values, _ANATOMY_MM)))
        grain /= robust_sd(grain[solid])
        return float(np.mean(measure_noise(grain, solid, solid, terrain.grid).fwhm_mm))

    low, high = sorted(map(width, (first, second))) if solid.any() else (0, 0)
    return high <= _LIKE_GRAIN * low


def blurs_to_match(blurs_mm: Sequence[Sequence[float]]) -> np.ndarray:
    """The FWHM (visits, 3) that makes each as blurred as the blurriest, given `blur_against`'s."""
    variances = np.multiply(blurs_mm, np.abs(blurs_mm))
    lacking = variances.max(axis=0) - variances
    return np.sqrt(lacking * (lacking.mean(axis=1, keepdims=True) > _NEGLIGIBLE_MM**2))


def blurred(terrain: Terrain, values: np.ndarray, fwhm_mm: np.ndarray | float) -> np.ndarray:
    """Rows under a blur. What was not scanned, or is not brain, is taken for ordinary brain."""
    if not np.any(fwhm_mm):
        return values
    median = np.float32(brain_median(terrain, values))
    image = fill(terrain.mask, np.nan_to_num(values - median))
    smooth = diffused(image, np.square(terrain.grid.sigmas(1) * fwhm_mm))[terrain.mask] + median
    return np.where(np.isnan(values), values, smooth)
