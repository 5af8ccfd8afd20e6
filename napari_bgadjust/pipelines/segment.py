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
from ..results.analysis import Analysis, Finding
from ..results.catalogue import DEFAULT_TRIMS
from ..results.settings import Settings
from .steps.fitting import fit_tissues, observations
from .steps.mrf import describe_potts
from .steps.preparing import align

_T2, _FLAIR = 1, 2
_ABOVE_GREY_Z = 2.33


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

    The arguments are as for `compare`; results are on the T1's grid, and z is FLAIR's against
    white matter. Templates must be of grey matter, white matter and CSF, in that order. With
    `mrf="potts"` the tissue classes also borrow from their neighbours.
    """
    settings, progress = Settings.of(settings, changes), progress or Progress()
    require(settings.mrf in (None, "potts"), "Of the two MRFs, only potts can segment tissues.")
    require(
        settings.threshold is None or settings.threshold.rule == "significance",
        "A segmentation is thresholded by its significance on T2 and FLAIR.",
    )
    sources = {"t1": t1, "t2": t2, "flair": flair}
    aligned = align(sources, templates, mask, None, settings, progress.stage(None, 0, 0.5))
    require(
        len(aligned.class_names) == 3,
        "Segmenting needs three templates: grey matter, white matter and CSF, in that order.",
    )
    y, priors = observations(aligned, settings.smooth_mm), floored(aligned.priors)
    trim = DEFAULT_TRIMS["segment"] if settings.trim is None else settings.trim
    require(
        trim > 0, "Lesions are found among the trimmed voxels. Set a trimming fraction above 0."
    )
    fit, findings = fit_tissues(y, aligned, settings, trim, progress.stage("Fitting", 0.5, 0.7))

    confidence = fit.confidence_levels(y, priors, settings.assignment)
    outliers = confidence > np.quantile(confidence, 1 - trim)
    z = _z_against(y, fit, WHITE)
    posteriors, details = fit.posteriors(y, priors), aligned.details
    if settings.mrf:
        potts = fit_potts(
            fill(aligned.mask, y),
            3,
            aligned.mask,
            templates=priors,
            algorithm="icm" if settings.mrf_algorithm == "icm" else "mcem",
            start=States(fit.means, fit.covariances),
            outliers=confidence > 0.999,
            max_iter=20,
            n_draws=10,
            seed=settings.seed,
            progress=replace(progress.stage("Fitting the MRF", 0.7, 1), watcher=None),
        )
        posteriors, details = potts.posteriors, details | {"mrf": describe_potts(potts)}
    if fit.means[:, 0].argmax() != WHITE or fit.means[WHITE, _T2] > fit.means[GREY, _T2]:
        text = (
            "White matter is not the brightest tissue on T1, or is brighter than grey matter on "
            "T2. Check that each scan was given in its right place."
        )
        findings.append(Finding("contrast", text))
    progress.report(1)
    return Analysis(
        kind="segment",
        settings=settings,
        grid=aligned.grid,
        mask=aligned.mask,
        maps={
            "z": np.ascontiguousarray(z[:, _FLAIR]),
            "t2_z": np.ascontiguousarray(z[:, _T2]),
            "posteriors": posteriors,
            "tissues": (posteriors.argmax(axis=1) + 1).astype(np.uint8),
            "priors": priors,
            "confidence": confidence.astype(np.float32),
            "outliers": outliers,
            "candidates": _candidates(y, fit, priors, outliers, trim),
            "suspect": outliers,
        },
        scans=aligned.scans,
        class_names=aligned.class_names,
        inputs=aligned.inputs,
        findings=(*aligned.findings, *findings),
        details=details,
        fit=fit,
    )


def _candidates(
    y: np.ndarray, fit: MixtureFit, priors: np.ndarray, outliers: np.ndarray, trim: float
) -> np.ndarray:
    """The outliers, revised by where they lie.

    Inside white matter a lesion often passes for the wide CSF class, so being unlike grey matter
    is enough. Outside it, healthy grey matter is itself brighter than white, and must be exceeded.
    """
    all_grey = np.broadcast_to(np.eye(3)[GREY], priors.shape)
    unlike_grey = fit.confidence_levels(y, all_grey) > 1 - trim
    above_grey = _z_against(y, fit, GREY)[:, _FLAIR] > _ABOVE_GREY_Z
    return np.where(priors[:, WHITE] > 0.5, outliers | unlike_grey, outliers & above_grey)


def _z_against(y: np.ndarray, fit: MixtureFit, tissue: int) -> np.ndarray:
    return ((y - fit.means[tissue]) / np.sqrt(np.diag(fit.covariances[tissue]))).astype(np.float32)
