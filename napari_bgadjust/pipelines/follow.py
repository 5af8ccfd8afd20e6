"""One patient's visits to each tumour's course, and a response category for each visit."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import require
from ..imaging.files import Source, as_scan, read_scan, require_existing
from ..imaging.transform import Transform
from ..imaging.volume import Volume
from ..measurement.response import Criteria
from ..progress import Progress
from ..results.catalogue import visit_name
from ..results.course import Course
from ..results.log import Log
from ..results.settings import Settings
from ..study.head import Head
from .differences import difference
from .steps.following import (
    head_in,
    registered,
    require_belonging,
    scan_of,
    visit_of,
    with_anatomy,
    with_visit,
)
from .steps.preparing import prepare_study
from .steps.reading import NEEDS_FIRST_ANATOMY, read_inputs, take_stock
from .steps.widening import widened

_BASELINE = visit_name(1)


def follow(
    scans: Sequence[Source | Course],
    *,
    days: Sequence[int] | None = None,
    one_patient: bool = False,
    templates: Source | Sequence[Source] | None = None,
    mask: Source | None = None,
    anatomy: Source | None = None,
    later_anatomy: Sequence[Source] | None = None,
    criteria: Criteria | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Course:
    """Measure each tumour at each of one patient's visits, and say whether it is responding.

    Args:
        scans: Two or more, oldest first: each a path, a `Scan` or a nibabel image. To add visits
            to a `Course`, put that first. It keeps its settings and the user's decisions.
        days: Of each scan since the baseline. By default they come from the DICOM dates.
        one_patient: Trust that they are one patient's, whatever their IDs and their anatomy say.
        templates: As for `compare`, in the baseline's space.
        mask: Likewise.
        anatomy: Likewise.
        later_anatomy: A T1 for each scan after the baseline, or after the `Course`. The tests of
            change then allow for the brain's movement. Tumours are always measured unwarped.
        criteria: What counts as a tumour, and as a response.
        settings: Of the background model.
        progress: For reports and cancelling.
        **changes: Single criteria or settings, such as `tbr=1.8`.

    Returns:
        The course, on the baseline's grid or on an extension of it.

    Raises:
        InputError: There is only one scan, one is given twice, they are out of order or of two
            patients, or one cannot be read. The message says which.

    Examples:
        >>> found = follow([course, "visit4"], days=[270])
        >>> found.summary
        'Progressive disease (PD) at visit 3. 2 tumours over 3 visits.'
    """
    first, later = _listed(scans, days)
    progress, log, earlier = (
        progress or Progress(),
        Log(),
        first if isinstance(first, Course) else None,
    )
    named = {f.name: changes.pop(f.name) for f in fields(Criteria) if f.name in changes}
    criteria = replace(criteria or (earlier.criteria if earlier else Criteria()), **named)
    settings = Settings.of(settings or (earlier.settings if earlier else None), changes)
    require(not settings.mrf, "Following a patient uses no MRF. Leave it out.")

    own_t1s = _one_each(later_anatomy, len(later), earlier.anatomy if earlier else anatomy)

    def part(index: int, name: str) -> Progress:
        return progress.stage(name, index / len(scans), (index + 1) / len(scans)).named_for_good()

    if isinstance(first, Course):
        require(
            templates is None and mask is None and anatomy is None,
            "Saved results keep their brain. For other templates, another mask or a T1, follow "
            "all the scans again.",
        )
        course = first.judged_again() if later else first.with_criteria(criteria)
        course, head = replace(course, settings=settings, criteria=criteria), None
        baseline = scan_of(course, course.visits[0])
    else:
        extras = {"templates": templates, "mask": mask, "anatomy": anatomy}
        course, head, baseline = _begun(first, extras, settings, criteria, log, part(0, "Visit 1"))
    if settings.aligned:
        head = None
    elif head is None and later:
        head = _head_of(course if earlier else first, course, progress.stage(None, 0, 0))

    since = [None] * len(later) if days is None else [d - (0 if earlier else days[0]) for d in days]
    for index, (source, day, t1) in enumerate(
        zip(later, since[len(since) - len(later) :], own_t1s, strict=True), 1
    ):
        step = part(index, f"Visit {len(course.visits) + 1}")
        course = _with_scan(course, (source, t1), head, baseline, day, one_patient, log, step)
    progress.report(1)
    methods = tuple(dict.fromkeys([*course.methods, *log.methods]))
    return course.extended(logged=(*course.logged, *log.findings), methods=methods)


def _listed(scans: Sequence[Any], days: Sequence[int] | None) -> tuple[Any, list[Source]]:
    listed = isinstance(scans, Sequence) and not isinstance(scans, str) and len(scans) > 0
    several = listed and (len(scans) > 1 or isinstance(scans[0], Course))
    require(
        several, "Following a patient takes two or more visits. Give a scan of each, oldest first."
    )
    first, *later = scans
    require(not any(isinstance(x, Course) for x in later), "Saved results must come first.")
    count = len(scans) - isinstance(first, Course)
    require(
        days is None or len(days) == count,
        f"There are {count} scans, but {len(days or ())} days were given. Give one for each.",
    )
    for stored in filter(None, map(as_scan, scans)):  # before any time is spent on the others
        require_existing(Path(stored.path))
    return first, later


def _one_each(anatomies: Sequence[Source] | None, count: int, first: object) -> list[Source | None]:
    if not anatomies:
        return [None] * count
    several = isinstance(anatomies, Sequence) and not isinstance(anatomies, str)
    listed: list[Any] = list(anatomies) if several else [anatomies]
    require(first is not None, NEEDS_FIRST_ANATOMY)
    require(
        len(listed) == count,
        f"Give one T1 for each later scan, in order: that is {count}, not {len(listed)}.",
    )
    return listed


def _begun(
    source: Source,
    extras: dict[str, Any],
    settings: Settings,
    criteria: Criteria,
    log: Log,
    progress: Progress,
) -> tuple[Course, Head | None, Volume]:
    """A course of the baseline alone, and its head: to register to, and on the course's grid."""
    inputs = read_inputs(
        [{_BASELINE: source}], settings, log, progress.stage(None, 0, 0.1), **extras
    )
    study = prepare_study(inputs, settings, log, progress.stage(None, 0.1, 0.9))
    course = Course(
        settings,
        criteria,
        study.grid,
        study.mask,
        study.priors,
        study.class_names,
        study.geometry,
        visits=(),
        inputs={name: {"sha256": digest} for name, digest in study.checksums.items()},
        logged=(),
        methods=(),
        anatomy=study.visits[0].anatomy,
    )
    unmoved = Transform(_BASELINE, _BASELINE, np.eye(4))
    scan = inputs.visits[0].scan
    visit = replace(visit_of(course, scan, unmoved, study.checksums[_BASELINE], None), days=0)
    return course.extended(visits=(visit,)), study.head, head_in(course, scan, unmoved)


def _head_of(baseline: Source | Course, course: Course, progress: Progress) -> Head:
    """What later visits are registered to. Of saved results, that is the brain alone."""
    if isinstance(baseline, Course):
        scan = course.volume("scan")
    else:
        scan = read_scan(baseline, course.settings.units)
    outline = course.geometry.outline
    return Head.of(scan, progress, outline.pose[:3] if outline else None)


def _with_scan(
    course: Course,
    sources: tuple[Source, Source | None],
    head: Head | None,
    baseline: Volume,
    days: int | None,
    one_patient: bool,
    log: Log,
    progress: Progress,
) -> Course:
    """The `sources` are the visit's scan and any T1. Only the brain's values are kept."""
    number, (source, t1) = len(course.visits) + 1, sources
    name = visit_name(number)
    scan = read_scan(source, course.settings.units, progress.stage(None, 0, 0.1))
    checksum = take_stock({name: scan}, log)[name]
    days = require_belonging(course, scan, checksum, days, one_patient)
    if days is None and (scan.acquisition.day or any(visit.days for visit in course.visits)):
        text = (
            f"Visit {number} cannot be dated against the baseline, so it was taken to be the "
            "latest. If it is not, growth and response are confused. Give its day (--days)."
        )
        log.note("undated", text)
    strict = bool(course.geometry.outline) and "mask" not in course.inputs
    match = registered(head, scan, name, strict, progress.stage(None, 0.1, 0.5))
    transform = Transform(_BASELINE, name, match.transform)
    course = course if match.poor else widened(course, scan, transform, log)
    visit = visit_of(course, scan, transform, checksum, baseline)
    course = with_visit(course, replace(visit, days=days), match, one_patient, log)
    if course.visits[-1].mismatch:
        return course
    if t1 is not None:
        course = with_anatomy(course, read_scan(t1), log, progress.stage(None, 0.5, 0.5))
    differences = {
        earlier: difference(course, earlier, log, progress.stage(None, *span))
        for earlier, span in {number - 1: (0.5, 0.75), 1: (0.75, 1)}.items()
        if not course.visits[earlier - 1].mismatch
    }
    latest = replace(course.visits[-1], differences=dict(sorted(differences.items())))
    return course.extended(visits=(*course.visits[:-1], latest))


def continues(course: Course, scans: Sequence[Source]) -> bool:
    """Whether these scans are a course's own, and then more."""
    return len(scans) > len(course.visits) and all(
        read_scan(scan, course.settings.units).checksum() == visit.checksum
        for scan, visit in zip(scans, course.visits, strict=False)
    )
