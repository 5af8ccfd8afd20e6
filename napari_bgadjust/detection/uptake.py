"""Contrast uptake, and its change in parts of a tumour (Zhang, Johnson and Little, section 3.3)."""

import numpy as np

from ..errors import require


def uptake_index(plain: np.ndarray, enhanced: np.ndarray) -> np.ndarray:
    """log(enhanced / plain), less its median so that neither scan's units matter.

    It is NaN where either scan is missing, or too dark for a ratio to mean anything.
    """
    usable = (plain > 0) & (enhanced > 0)
    require(
        usable.any(), "The two scans have no positive voxels in common. Check that they overlap."
    )
    for scan in (plain, enhanced):
        usable &= scan > 0.1 * np.percentile(scan[usable], 90)
    index = np.full(plain.shape, np.nan, np.float32)
    index[usable] = np.log(enhanced[usable] / plain[usable])
    return index - np.median(index[usable])


def region_shares(
    observed: np.ndarray,
    scene: np.ndarray,
    threshold: float,
    tumour: np.ndarray,
    baseline: np.ndarray | None = None,
    percentile: float = 95,
) -> dict[str, dict[str, float]]:
    """For each region: its voxels, and the percent above `threshold` as observed and as estimated.

    With a `baseline` uptake, the tumour is also split at that `percentile` of healthy tissue's.
    All arrays are (n,).
    """
    require(
        tumour.any() and not tumour.all(),
        "The tumour mask must cover some of the analysed voxels, but not all. Check its space.",
    )
    require(0 < percentile < 100, f"The percentile is {percentile}. It must be between 0 and 100.")
    regions = {"healthy": ~tumour, "tumour": tumour}
    if baseline is not None:
        enhanced = baseline > np.percentile(baseline[~tumour], percentile)
        regions["tumour, initially enhanced"] = tumour & enhanced
        regions["tumour, not initially enhanced"] = tumour & ~enhanced
    return {
        name: {
            "voxels": int(region.sum()),
            "observed_percent": 100 * float(np.mean(observed[region] > threshold)),
            "estimated_percent": 100 * float(np.mean(scene[region] > threshold)),
        }
        for name, region in regions.items()
        if region.any()
    }
