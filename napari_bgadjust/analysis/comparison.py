"""Two scans of one patient to a map of what really changed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..detection.calibration import calibrate, find_suspects
from ..detection.inference import measure_noise
from ..imaging.files import Source
from ..imaging.templates import floored
from ..imaging.volume import Volume, bounding_box, fill
from ..mixture import MixtureFit, contrast, standardize
from ..mixture.theory import relative_size_map
from ..parallel import meanwhile
from ..progress import Progress
from . import quality
from .alignment import Aligned, align
from .constants import DEFAULT_TRIMS
from .result import Analysis
from .settings import Settings
from .spatial import with_mrf
from .tissues import fit_tissues, observations

_STUDENT_DOF = 3.0  # heavy enough that a lesion is not handed to the widest class
_LEVEL_FWHM_MM = 4.0


def compare(
    pre: Source,
    post: Source,
    *,
    templates: Source | Sequence[Source] | None = None,
    mask: Source | None = None,
    anatomy: Source | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Analysis:
    """Find what changed from `pre` to `post`, beyond what healthy tissue did.

    Args:
        pre: A path, a `Scan` or a nibabel image. Results are on its grid.
        post: The later scan.
        templates: Tissue probabilities in `pre`'s space: a file per class, or one 4-D file. By
            default the ICBM152 atlas is placed on `pre`.
        mask: The voxels to analyse, in `pre`'s space; by default the brain.
        anatomy: The patient's T1, through which to place the atlas.
        settings: All other choices.
        progress: For reports and cancelling.
        **changes: Single settings, such as `aligned=True`.

    Raises:
        InputError: An input or setting cannot be used. The message says why.
    """
    settings, progress = Settings.of(settings, changes), progress or Progress()
    end = 0.5 if settings.mrf else 1
    sources = {"pre": pre, "post": post}
    aligned = align(sources, templates, mask, anatomy, settings, progress.stage(None, 0, 0.6 * end))
    analysis = score_change(aligned, settings, progress.stage(None, 0.6 * end, end))
    if settings.mrf:
        analysis = with_mrf(analysis, progress.stage("Fitting the MRF", end, 1))
    progress.report(1)
    return analysis


def score_change(aligned: Aligned, settings: Settings, progress: Progress) -> Analysis:
    """The mixture, the z map and its checks, for a pair that is ready to fit."""
    y, priors = observations(aligned, settings.smooth_mm), floored(aligned.priors)
    trim = DEFAULT_TRIMS["compare"] if settings.trim is None else settings.trim
    fit, findings = fit_tissues(y, aligned, settings, trim, progress.stage("Fitting", 0, 0.3))

    progress.stage("Standardizing", 0.3, 0.5)
    dof = _STUDENT_DOF if settings.calibrate else None
    posteriors = fit.posteriors(y, priors, dof)
    scores = standardize(fit, y, posteriors, settings.transform).astype(np.float32)
    z = contrast(scores).astype(np.float32)

    def explain() -> dict[str, np.ndarray]:
        return {
            "standardized": scores,
            "posteriors": posteriors,
            "priors": priors,
            "expected": _expected(aligned, fit, posteriors, settings),
            "confidence": fit.confidence_levels(y, priors, settings.assignment).astype(np.float32),
            "test_size": relative_size_map(fit, priors, settings.transform, dof),
        }

    progress.stage("Measuring the noise", 0.5, 0.8)
    with meanwhile(explain) as explained:
        box = bounding_box(aligned.mask)
        before, after = (s.cropped(box).smoothed(_LEVEL_FWHM_MM) for s in aligned.scans.values())
        inside, grid = aligned.mask[box], before.grid
        if settings.calibrate:
            levels = before.data[inside] / fit.scales[0], after.data[inside] / fit.scales[1]
            found = calibrate(z, inside, grid, np.minimum(*levels))
            maps = {"z": z / found.scale, "suspect": found.suspect, "scale": found.scale}
        else:
            maps = {"z": z, "suspect": find_suspects(z, inside, grid)}
        noise = measure_noise(fill(inside, maps["z"]), inside, fill(inside, ~maps["suspect"]), grid)
    maps |= explained.result()

    progress.stage("Checking the fit", 0.8, 1)
    mean = Volume((before.data * (fit.scales[1] / fit.scales[0]) + after.data) / 2, grid)
    figures, faults = quality.check_change(y, maps, inside, mean, aligned.class_names, settings)
    return Analysis(
        kind="compare",
        settings=settings,
        grid=aligned.grid,
        mask=aligned.mask,
        maps=maps,
        scans=aligned.scans,
        class_names=aligned.class_names,
        inputs=aligned.inputs,
        findings=(
            *aligned.findings,
            *quality.check_protocols(*aligned.scans.values()),
            *findings,
            *faults,
        ),
        details=aligned.details | {"quality": figures},
        fit=fit,
        noise=noise,
    )


def _expected(
    aligned: Aligned, fit: MixtureFit, posteriors: np.ndarray, settings: Settings
) -> np.ndarray:
    """The second scan's value at which z would be 0, given the first's and the voxel's class."""
    first = aligned.scans["pre"].data[aligned.mask]
    at_zero, at_one = (
        contrast(
            standardize(
                fit,
                np.column_stack([first, np.full_like(first, x)]),
                posteriors,
                settings.transform,
            )
        )
        for x in (0, fit.scales[1])
    )
    return (fit.scales[1] * at_zero / (at_zero - at_one)).astype(np.float32)
