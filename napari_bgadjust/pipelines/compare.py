"""Two scans of one patient to a map of what really changed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..detection.candidates import find_candidates
from ..detection.inference import measure_noise
from ..imaging.files import Source
from ..imaging.templates import floored
from ..imaging.volume import fill
from ..mixture.theory import relative_size_map
from ..parallel import meanwhile
from ..progress import Progress
from ..results.analysis import Analysis
from ..results.catalogue import DEFAULT_TRIMS
from ..results.settings import Settings
from .steps.checking import check_change, check_protocols, check_search
from .steps.fitting import fit_tissues, observations
from .steps.matching import matched_pair
from .steps.mrf import with_mrf
from .steps.preparing import Aligned, align
from .steps.scoring import STUDENT_DOF, score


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
    aligned = align(sources, templates, mask, anatomy, settings, progress.stage(None, 0, 0.5 * end))
    analysis = score_change(aligned, settings, progress.stage(None, 0.5 * end, end))
    if settings.mrf:
        analysis = with_mrf(analysis, progress.stage("Fitting the MRF", end, 1))
    progress.report(1)
    return analysis


def score_change(aligned: Aligned, settings: Settings, progress: Progress) -> Analysis:
    """The mixture, the z map, its candidates and its checks, for a pair on one grid."""
    progress.stage("Matching", 0, 0.15)
    pair = matched_pair(aligned, settings)
    matched, mask, grid = pair.matched, pair.matched.mask, pair.matched.grid

    y, priors = observations(matched, settings.smooth_mm), floored(aligned.priors)
    trim = DEFAULT_TRIMS["compare"] if settings.trim is None else settings.trim
    fit, findings = fit_tissues(y, matched, settings, trim, progress.stage("Fitting", 0.15, 0.35))

    def explain() -> dict[str, np.ndarray]:
        dof = STUDENT_DOF if settings.calibrate else None
        return {
            "confidence": fit.confidence_levels(y, priors, settings.assignment).astype(np.float32),
            "test_size": relative_size_map(fit, priors, settings.transform, dof),
        }

    progress.stage("Standardizing", 0.35, 0.7)
    with meanwhile(explain) as explained:
        scores = score(matched, y, priors, fit, settings)
    maps, details = scores.maps | explained.result(), {"matching": pair.details}
    noise = measure_noise(fill(mask, maps["z"]), mask, fill(mask, ~maps["suspect"]), grid)

    progress.stage("Finding lesions", 0.7, 1)
    checking = partial(check_change, matched, y, scores, settings)
    with meanwhile(checking) as checked:
        if settings.learns_null:
            search = find_candidates(maps["z"], mask, grid, noise, pair.at_end, pair.fade)
            maps |= search.candidates.maps() | {"at_end": pair.at_end}
            details["search"] = search.details()
            findings += check_search(search)
    details["quality"], faults = checked.result()

    # Uptake is measured on the scans as they came, so what is expected is put in their terms.
    surprise = pair.bias * (matched.scans["post"].data[mask] - maps["expected"])
    maps["expected"] = (aligned.scans["post"].data[aligned.mask] - surprise).astype(np.float32)
    protocols = check_protocols(*aligned.scans.values())
    return Analysis(
        kind="compare",
        settings=settings,
        grid=aligned.grid,
        mask=aligned.mask,
        maps=maps,
        scans=aligned.scans,
        class_names=aligned.class_names,
        inputs=aligned.inputs,
        findings=(*aligned.findings, *protocols, *findings, *faults, *pair.findings),
        details=aligned.details | details,
        fit=fit,
        noise=noise,
    )
