"""The tissue mixture, as comparison and segmentation both fit it."""

import numpy as np

from ...mixture import MixtureFit, fit_mixture
from ...progress import Progress
from ...results.analysis import Finding
from ...results.settings import Settings
from .preparing import Aligned


def observations(aligned: Aligned, smooth_mm: float) -> np.ndarray:
    """The scans' values (n, p) in the mask."""
    scans = [scan.smoothed(smooth_mm) if smooth_mm else scan for scan in aligned.scans.values()]
    return np.column_stack([scan.data[aligned.mask] for scan in scans])


def fit_tissues(
    y: np.ndarray, aligned: Aligned, settings: Settings, trim: float, progress: Progress
) -> tuple[MixtureFit, list[Finding]]:
    # Trimming takes the same share from every class, so nothing stops a free γ from squeezing one
    # class into a corner of the data, where it distorts z.
    trims = settings.method in ("trimmed", "fast-tle")
    fit = fit_mixture(
        y,
        aligned.priors,
        settings.method,
        quantile=settings.quantile,
        trim=trim,
        assignment=settings.assignment,
        fit_weights=not trims if settings.fit_weights is None else settings.fit_weights,
        start=settings.start,
        tol=settings.tol,
        max_iter=settings.max_iter,
        seed=settings.seed,
        class_names=aligned.class_names,
        warn=False,
        progress=progress,
    )
    return fit, [Finding("fit", text) for text in fit.warnings]
