"""The tissue mixture, as comparison and segmentation both fit it."""

import numpy as np

from ...mixture import MixtureFit, fit_mixture
from ...progress import Progress
from ...results.log import Log
from ...results.settings import Settings
from ...study.study import Study

_ESTIMATORS = {
    "trimmed": "confidence-level trimming (Galimzianova et al.)",
    "fast-tle": "likelihood trimming (FAST-TLE, as in Galimzianova et al.)",
    "huber": "Huber-weighted EM",
    "ml": "maximum likelihood",
}


def observations(study: Study, smooth_mm: float, log: Log) -> np.ndarray:
    """The scans' values (n, p) in the mask."""
    if smooth_mm:
        log.describe(f"The scans were smoothed by {smooth_mm:g} mm FWHM.")
    scans = [scan.smoothed(smooth_mm) if smooth_mm else scan for scan in study.scans.values()]
    return np.column_stack([scan.data[study.mask] for scan in scans])


def fit_tissues(
    y: np.ndarray, study: Study, settings: Settings, trim: float, log: Log, progress: Progress
) -> MixtureFit:
    # Trimming takes the same share from every class, so nothing stops a free γ from squeezing one
    # class into a corner of the data, where it distorts z.
    trims = settings.method in ("trimmed", "fast-tle")
    fit = fit_mixture(
        y,
        study.priors,
        settings.method,
        quantile=settings.quantile,
        trim=trim,
        assignment=settings.assignment,
        fit_weights=not trims if settings.fit_weights is None else settings.fit_weights,
        start=settings.start,
        tol=settings.tol,
        max_iter=settings.max_iter,
        seed=settings.seed,
        places=np.flatnonzero(study.mask),
        class_names=study.class_names,
        warn=False,
        progress=progress,
    )
    for text in fit.warnings:
        log.doubt("fit", text)
    priors = "the ICBM152 2009 atlas" if study.geometry.outline else "tissue templates"
    log.describe(
        f"Healthy tissue was modelled as a spatial mixture of {len(study.class_names)} Gaussians "
        f"(Li and Schwartzman) with priors from {priors}, fitted by {_ESTIMATORS[settings.method]}."
    )
    return fit
