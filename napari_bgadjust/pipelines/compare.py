"""Two scans of one patient to a map of what really changed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ..imaging.files import Source
from ..parallel import meanwhile
from ..progress import Progress
from ..results.analysis import Analysis
from ..results.catalogue import COMPARE
from ..results.kinds import Comparison
from ..results.log import Log
from ..results.settings import Settings
from ..study.study import Study
from .steps.checking import check_change
from .steps.deforming import maps_of_movement
from .steps.fitting import fit_tissues, observations
from .steps.keeping import Keeper
from .steps.mrf import with_mrf
from .steps.reading import read_inputs
from .steps.scoring import censored, score
from .steps.searching import search


def compare(
    pre: Source,
    post: Source,
    *,
    templates: Source | Sequence[Source] | None = None,
    mask: Source | None = None,
    anatomy: Source | None = None,
    later_anatomy: Source | None = None,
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
        later_anatomy: The T1 of the later visit. With both, the brain's movement is undone in PET.
        settings: All other choices.
        progress: For reports and cancelling.
        **changes: Single settings, such as `aligned=True`.

    Returns:
        The z map, the lesions and the checks, on `pre`'s grid.

    Raises:
        InputError: An input or setting cannot be used. The message says why.

    Examples:
        >>> found = compare("pre.nii.gz", "post.nii.gz")
        >>> [(lesion.direction, lesion.side) for lesion in found.lesions]
        [('decrease', 'left'), ('increase', 'right')]
    """
    settings, progress, log = Settings.of(settings, changes), progress or Progress(), Log()
    end = 0.5 if settings.mrf else 1
    visits, reading = [{"pre": pre}, {"post": post}], progress.stage("Reading", 0, 0.1 * end)
    anatomies = {"anatomy": anatomy, "later_anatomy": later_anatomy}
    inputs = read_inputs(
        visits, settings, log, reading, templates=templates, mask=mask, **anatomies
    )
    keeper = Keeper.current()
    study = keeper.study(inputs, settings, log, progress.stage(None, 0.1 * end, 0.5 * end))
    analysis = compare_study(study, settings, log, progress.stage(None, 0.5 * end, end), keeper)
    if settings.mrf:
        analysis = with_mrf(analysis, progress.stage("Fitting the MRF", end, 1))
    progress.report(1)
    return analysis


def compare_study(
    study: Study, settings: Settings, log: Log, progress: Progress, keeper: Keeper | None = None
) -> Analysis:
    """The mixture, the z map, its candidates and its checks, for two visits on one grid."""
    keeper, rigid = keeper or Keeper(), study
    # A warp would only hide that the scans are of two heads, or that one is mirrored.
    if not {"registration", "mirrored"} & {finding.code for finding in log.findings}:
        study = keeper.deformed(rigid, settings, log, progress.stage(None, 0, 0.1))
    progress.stage("Matching", 0.1, 0.2)
    pair = keeper.pair(study, settings, log)

    y, trim = observations(pair.matched, settings.smooth_mm, log), settings.trim_for(COMPARE)
    fit = fit_tissues(y, pair.matched, settings, trim, log, progress.stage("Fitting", 0.2, 0.35))

    progress.stage("Standardizing", 0.35, 0.7)
    scores = score(pair.matched, y, fit, settings, log)
    scores = censored(scores, pair.clipped, study.grid.voxel_ml, log)

    progress.stage("Finding lesions", 0.7, 1)
    with meanwhile(partial(check_change, pair.matched, y, scores, settings)) as checked:
        found = search(pair, scores, settings.smooth_mm, log) if settings.learns_null else {}
    log.include(checked.result())
    maps = pair.in_study(scores.maps | found)
    maps["expected"] = pair.unmatched(scores.maps["expected"], study)
    maps |= maps_of_movement(rigid, study)
    noise = pair.noise_in_study(scores.noise)
    return Comparison.of(study, settings, log, maps, fit=fit, noise=noise)
