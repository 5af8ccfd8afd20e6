"""How well two registered images agree, from 0 to 1.

Any two heads correlate well, being bright in the middle. These scores use only detail the size
of gyri and ventricles, and any contrast will do.
"""

import numpy as np

from .atlas import load_atlas
from .registration import dilated, foreground, prepared
from .resample import coarsened, resample
from .volume import Volume

# Below these a registration is called poor. Right ones scored 0.70 to 1 between scans and 0.38 to
# 0.87 with the atlas; with one image turned over, at most 0.57 and typically 0.2.
POOR_SCANS, POOR_ATLAS = 0.65, 0.33

_SPACING_MM = 4
_DETAIL_FWHM_MM = (10, 20)


def scan_agreement(fixed: Volume, moving: Volume, transform: np.ndarray) -> float:
    """How well a cubic in the first scan's intensity explains the second one's detail."""
    fixed = coarsened(prepared(fixed), _SPACING_MM)
    region = resample(dilated(foreground(fixed), 2 * _SPACING_MM), fixed.grid).data > 0.5
    powers = [fixed.with_data((fixed.data / fixed.data.max()) ** power) for power in (1, 2, 3)]
    return _multiple_correlation(prepared(moving), transform, powers, region)


def atlas_agreement(scan: Volume, to_atlas: np.ndarray) -> float:
    """How well the atlas's tissues, with any intensities, explain the scan's detail."""
    tissues = [coarsened(frame, _SPACING_MM) for frame in load_atlas().tissues.frames()]
    brain = coarsened(load_atlas().brain, _SPACING_MM).data > 0.5
    return _multiple_correlation(prepared(scan), np.linalg.inv(to_atlas), tissues, brain)


def _multiple_correlation(
    scan: Volume, transform: np.ndarray, predictors: list[Volume], region: np.ndarray
) -> float:
    detail = resample(_detail(scan), predictors[0].grid, transform, outside=np.nan).data
    inside = region & np.isfinite(detail)
    if inside.sum() < 100 or not np.ptp(detail[inside]):
        return 0.0
    design = np.column_stack(
        [*(_detail(p).data[inside] for p in predictors), np.ones(inside.sum())]
    )
    target = detail[inside].astype(float)
    residual = target - design @ np.linalg.lstsq(design, target)[0]
    return float(np.sqrt(max(1 - residual.var() / target.var(), 0)))


def _detail(volume: Volume) -> Volume:
    fine, coarse = (volume.blurred(fwhm).data for fwhm in _DETAIL_FWHM_MM)
    return volume.with_data(fine - coarse)
