"""Contrast uptake, and its change in parts of a tumour (Zhang, Johnson and Little, section 3.3)."""

import numpy as np

from ..errors import require


def enhancement_index(unenhanced: np.ndarray, enhanced: np.ndarray) -> np.ndarray:
    """log(enhanced / unenhanced), less its median so that neither scan's units matter.

    It is NaN where either scan is missing, or too dark for a ratio to mean anything.
    """
    usable = (unenhanced > 0) & (enhanced > 0)
    require(
        usable.any(), "The two scans have no positive voxels in common. Check that they overlap."
    )
    for scan in (unenhanced, enhanced):
        usable &= scan > 0.1 * np.percentile(scan[usable], 90)
    index = np.full(unenhanced.shape, np.nan, np.float32)
    index[usable] = np.log(enhanced[usable] / unenhanced[usable])
    return index - np.median(index[usable])


def tumour_shares(
    observed: np.ndarray,
    scene: np.ndarray,
    threshold: float,
    tumour: np.ndarray,
    baseline: np.ndarray | None = None,
    percentile: float = 95,
) -> dict[str, dict[str, float]]:
    """For each part: its voxels, and the percent above `threshold` as observed and as estimated.

    With a `baseline` uptake, the tumour is also split at that `percentile` of healthy tissue's.
    All arrays are (n,).
    """
    require(
        tumour.any() and not tumour.all(),
        "The tumour mask must cover some of the analysed voxels, but not all. Check its space.",
    )
    require(0 < percentile < 100, f"The percentile is {percentile}. It must be between 0 and 100.")
    parts = {"healthy": ~tumour, "tumour": tumour}
    if baseline is not None:
        enhanced = baseline > np.percentile(baseline[~tumour], percentile)
        parts["tumour, initially enhanced"] = tumour & enhanced
        parts["tumour, not initially enhanced"] = tumour & ~enhanced
    return {
        name: {
            "voxels": int(part.sum()),
            "observed_percent": 100 * float(np.mean(observed[part] > threshold)),
            "estimated_percent": 100 * float(np.mean(scene[part] > threshold)),
        }
        for name, part in parts.items()
        if part.any()
    }
