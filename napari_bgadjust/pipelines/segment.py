"""Tissue classes and bright lesions from one visit's T1, T2 and FLAIR (Galimzianova et al.)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import require
from ..imaging.atlas import GREY, WHITE
from ..imaging.files import Source
from ..imaging.templates import floored
from ..imaging.volume import fill
from ..mixture import MixtureFit
from ..mrf import fit_potts
from ..mrf.states import States
from ..progress import Progress
from ..results.analysis import Analysis
from ..results.catalogue import SEGMENT
from ..results.kinds import Segmentation
from ..results.log import Log
from ..results.settings import Settings
from .steps.fitting import fit_tissues, observations
from .steps.keeping import Keeper
from .steps.mrf import describe_mrf, potts_details
from .steps.reading import read_inputs

_ON_T1, _ON_T2, _ON_FLAIR = range(3)  # the columns of the observations
_ABOVE_GREY_Z = 2.33  # the top 1% of grey matter


def segment(
    t1: Source,
    t2: Source,
    flair: Source,
    *,
    templates: Source | Sequence[Source] | None = None,
    mask: Source | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Analysis:
    """Find what is brighter than white matter on both T2 and FLAIR, and like no healthy tissue.

    Args:
        t1: A path, a `Scan` or a nibabel image. Results are on its grid.
        t2: The same visit's T2.
        flair: And its FLAIR.
        templates: Of grey matter, white matter and CSF, in that order. By default the atlas.
        mask: The voxels to analyse; by default the brain.
        settings: As for `compare`.
        progress: For reports and cancelling.
        **changes: Single settings. With `mrf="potts"`, tissues borrow from their neighbours.

    Returns:
        The lesions and the tissue classes. z is FLAIR's, against white matter.

    Examples:
        >>> found = segment("t1.nii.gz", "t2.nii.gz", "flair.nii.gz")
        >>> found.lesions[0].side
        'right'
    """
    settings, progress, log = Settings.of(settings, changes), progress or Progress(), Log()
    trim = settings.trim_for(SEGMENT)
    _require_suitable(settings, trim)
    visits, reading = [{"t1": t1, "t2": t2, "flair": flair}], progress.stage("Reading", 0, 0.1)
    inputs = read_inputs(visits, settings, log, reading, templates=templates, mask=mask)
    study = Keeper.current().study(inputs, settings, log, progress.stage(None, 0.1, 0.5))
    require(
        len(study.class_names) == 3,
        "Segmenting needs three templates: grey matter, white matter and CSF, in that order.",
    )
    y = observations(study, settings.smooth_mm, log)
    fit = fit_tissues(y, study, settings, trim, log, progress.stage("Fitting", 0.5, 0.7))
    _check_contrasts(fit, log)
    maps = _scored(y, fit, floored(study.priors), settings, trim)
    if settings.mrf:
        smoothing = replace(progress.stage("Fitting the MRF", 0.7, 1), watcher=None)
        maps["posteriors"] = _smoothed(y, study.mask, fit, maps, settings, log, smoothing)
    maps["tissues"] = (maps["posteriors"].argmax(axis=1) + 1).astype(np.uint8)
    progress.report(1)
    return Segmentation.of(study, settings, log, maps, fit=fit)


def _require_suitable(settings: Settings, trim: float) -> None:
    require(settings.mrf in (None, "potts"), "Of the two MRFs, only potts can segment tissues.")
    require(
        settings.threshold is None or settings.threshold.rule == "significance",
        "A segmentation is thresholded by its significance on T2 and FLAIR.",
    )
    require(
        trim > 0, "Lesions are found among the trimmed voxels. Set a trimming fraction above 0."
    )


def _check_contrasts(fit: MixtureFit, log: Log) -> None:
    if fit.means[:, _ON_T1].argmax() != WHITE or fit.means[WHITE, _ON_T2] > fit.means[GREY, _ON_T2]:
        text = (
            "White matter is not the brightest tissue on T1, or is brighter than grey matter on "
            "T2. Check that each scan was given in its right place."
        )
        log.doubt("contrast", text)


def _scored(
    y: np.ndarray, fit: MixtureFit, priors: np.ndarray, settings: Settings, trim: float
) -> dict[str, np.ndarray]:
    confidence = fit.confidence_levels(y, priors, settings.assignment)
    outliers, z = confidence > np.quantile(confidence, 1 - trim), _z_against(y, fit, WHITE)
    return {
        "z": np.ascontiguousarray(z[:, _ON_FLAIR]),
        "t2_z": np.ascontiguousarray(z[:, _ON_T2]),
        "posteriors": fit.posteriors(y, priors),
        "priors": priors,
        "confidence": confidence.astype(np.float32),
        "outliers": outliers,
        "candidates": _candidates(y, fit, priors, outliers, trim),
        "suspect": outliers,
    }


def _smoothed(
    y: np.ndarray,
    mask: np.ndarray,
    fit: MixtureFit,
    maps: dict[str, np.ndarray],
    settings: Settings,
    log: Log,
    progress: Progress,
) -> np.ndarray:
    """The tissues' posteriors, once they have borrowed from their neighbours."""
    potts = fit_potts(
        fill(mask, y),
        3,
        mask,
        templates=maps["priors"],
        algorithm="icm" if settings.mrf_algorithm == "icm" else "mcem",
        start=States(fit.means, fit.covariances),
        outliers=maps["confidence"] > 0.999,
        max_iter=20,
        n_draws=10,
        seed=settings.seed,
        progress=progress,
    )
    describe_mrf(settings, log)
    if not potts.converged:
        text = (
            "The MRF did not converge, so the tissue classes may not be settled. Try another seed."
        )
        log.doubt("mrf", f"{text} The lesions do not depend on it.")
    log.details["mrf"] = potts_details(potts)
    return potts.posteriors


def _candidates(
    y: np.ndarray, fit: MixtureFit, priors: np.ndarray, outliers: np.ndarray, trim: float
) -> np.ndarray:
    """The outliers, revised by where they lie.

    Inside white matter a lesion often passes for the wide CSF class, so being unlike grey matter
    is enough. Outside it, healthy grey matter is itself brighter than white, and must be exceeded.
    """
    all_grey = np.broadcast_to(np.eye(3)[GREY], priors.shape)
    unlike_grey = fit.confidence_levels(y, all_grey) > 1 - trim
    above_grey = _z_against(y, fit, GREY)[:, _ON_FLAIR] > _ABOVE_GREY_Z
    return np.where(priors[:, WHITE] > 0.5, outliers | unlike_grey, outliers & above_grey)


def _z_against(y: np.ndarray, fit: MixtureFit, tissue: int) -> np.ndarray:
    return ((y - fit.means[tissue]) / np.sqrt(np.diag(fit.covariances[tissue]))).astype(np.float32)
