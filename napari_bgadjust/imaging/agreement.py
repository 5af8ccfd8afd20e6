"""How well two registered images agree, from 0 to 1.

Any two heads correlate well, being bright in the middle. These scores use only detail the size
of gyri and ventricles, and any contrast will do.
"""

from collections.abc import Sequence

import numpy as np

from .registration import prepared
from .resample import coarsened, resample
from .volume import Volume

# Below these a registration is called poor. Scans of one head scored 0.77 to 0.99, whatever their
# contrasts, and a flat PET 0.58 with its T1. Two people scored 0.54, and a head turned over 0.21.
POOR_SCANS, POOR_ANATOMY = 0.6, 0.35

_SPACING_MM = 4
_DETAIL_FWHM_MM = (8, 24)  # from above any scanner's noise to below a lobe
_FEWEST_VOXELS = 100


def scan_agreement(fixed: Volume, moving: Volume, transform: np.ndarray, region: Volume) -> float:
    """How well a cubic in either scan's intensity explains the other's detail within `region`."""
    fixed = prepared(fixed)
    moving = resample(prepared(moving), fixed.grid, transform, outside=np.nan)
    inside = resample(region, coarsened(fixed, _SPACING_MM).grid).data > 0.5
    first, second = (
        [coarsened(scan.with_data(scan.data**power), _SPACING_MM) for power in (1, 2, 3)]
        for scan in (fixed, moving)
    )
    inside &= np.isfinite(second[0].data)
    return max(explained_detail(a[0], b, inside) for a, b in ((first, second), (second, first)))


def explained_detail(image: Volume, predictors: Sequence[Volume], region: np.ndarray) -> float:
    """The multiple correlation of their detail. All are on one grid; nothing outside counts."""
    inside = region & np.isfinite(image.data)
    if inside.sum() < _FEWEST_VOXELS:
        return 0.0
    weights = [image.with_data(inside).blurred(fwhm).data[inside] for fwhm in _DETAIL_FWHM_MM]

    def detail(data: np.ndarray) -> np.ndarray:
        volume = image.with_data(np.where(inside, data, 0) / (np.abs(data[inside]).max() or 1))
        fine, coarse = (volume.blurred(fwhm).data[inside] for fwhm in _DETAIL_FWHM_MM)
        return (fine / weights[0] - coarse / weights[1]).astype(float)

    # A tumour may be the brightest tenth, and would be most of the variance.
    target = detail(np.clip(image.data, *np.percentile(image.data[inside], [1, 90])))
    design = np.column_stack([*(detail(p.data) for p in predictors), np.ones(len(target))])
    residual = target - design @ np.linalg.lstsq(design, target)[0]
    return float(np.sqrt(max(1 - residual.var() / target.var(), 0))) if target.std() > 1e-5 else 0.0
