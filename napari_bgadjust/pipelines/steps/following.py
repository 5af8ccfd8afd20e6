"""Bringing one more visit into a course, and comparing it with the earlier ones."""

from dataclasses import replace

import numpy as np

from ...errors import require
from ...imaging.agreement import POOR_SCANS, scan_agreement
from ...imaging.transform import Transform
from ...imaging.volume import Grid, Volume, bounding_box
from ...measurement.shapes import prominence_in, spill_from_outside
from ...measurement.sharpness import blur_against
from ...measurement.tracers import family, why_unsuitable
from ...measurement.tumours import FollowedVisit
from ...progress import Progress
from ...results.catalogue import input_title, visit_name
from ...results.course import Course
from ...results.log import Log
from ...study.geometry import ANATOMY, LATER_ANATOMY, Registration
from ...study.head import Head, HeadMatch, register_heads
from ...study.matching import looks_like_mri
from .masking import check_coverage, check_holes
from .placing import later_anatomy, require_brain, tell_of_match
from .preparing import faceless, highest_on, needed_part, resampled
from .reading import check_protocols, check_suv, proportional, take_stock

_SCALP_MM = 16.0  # round the brain
_OVERRULE = "say so (--one-patient, or the tick box in step 1)"
_SURE = 0.7  # a better agreement within the brain needs no second opinion
_SAME_HEAD = 0.65  # with the scalp, one simulated person scored 0.88 or more, and two 0.46 or less
_SAMPLED = 5000  # voxels are plenty to tell two scans apart


def head_in(course: Course, scan: Volume, transform: Transform) -> Volume:
    """A scan on the course's grid, out to the scalp. `transform` takes the baseline's mm to its."""
    grid = _brain_and_scalp(course).grid
    return resampled(needed_part(scan, grid, transform), grid, transform, course.settings)


def visit_of(
    course: Course, scan: Volume, transform: Transform, checksum: str, baseline: Volume | None
) -> FollowedVisit:
    """A scan in the course's brain. Its sharpness is judged against the `baseline`'s head."""
    brain = _brain_and_scalp(course)
    part = needed_part(scan, brain.grid, transform)
    mask, head = brain.data, resampled(part, brain.grid, transform, course.settings)
    values, terrain = head.data[mask].astype(np.float32), course.terrain
    require(
        np.isfinite(values).mean() > 0.05,
        f"{input_title(transform.target)} hardly overlaps the baseline's brain. Let the scans be "
        "registered (leave out --aligned).",
    )
    matched = course.settings.matches_resolution
    return FollowedVisit(
        values,
        highest_on(part, head, transform)[mask].astype(np.float32),
        spill_from_outside(terrain, head, mask),
        Grid(scan.grid.shape, scan.grid.affine),
        scan.units,
        scan.acquisition,
        checksum,
        unsuitable=why_unsuitable(terrain, values, scan.acquisition),
        prominence=prominence_in(terrain, head, mask),
        blur_mm=blur_against(baseline, head, mask) if baseline and matched else (0.0,) * 3,
    )


def _brain_and_scalp(course: Course) -> Volume:
    box = bounding_box(course.mask, _SCALP_MM / course.grid.spacing)
    return Volume(course.mask, course.grid).cropped(box)


def require_belonging(
    course: Course, scan: Volume, checksum: str, days: int | None, one_patient: bool
) -> int | None:
    """Refuse a scan that cannot be the next visit. Gives its days since the baseline."""
    number, first, now = len(course.visits) + 1, course.visits[0].acquisition, scan.acquisition
    for earlier, visit in enumerate(course.visits, 1):
        require(visit.checksum != checksum, _twice(earlier, number))
    hashes = {first.patient_hash, now.patient_hash} - {None}
    require(
        one_patient or len(hashes) < 2,
        f"Visits 1 and {number} have different patient IDs. Check the scans; if they are of one "
        f"patient, {_OVERRULE}.",
    )
    dated = days is None
    if dated and first.day and now.day:
        days = (now.day - first.day).days
    for earlier, visit in enumerate(course.visits, 1):
        remedy = " If their dates were changed, give each one's day (--days)." * dated
        require(
            days is None or days >= (visit.days or 0),
            f"Visit {number} is dated {(visit.days or 0) - (days or 0)} days before visit "
            f"{earlier}, so growth would read as response. Give the scans oldest first.{remedy}",
        )
    return days


def registered(
    baseline: Head | None, scan: Volume, name: str, strict: bool, progress: Progress
) -> HeadMatch:
    """With no `baseline`, the scans are already aligned."""
    if baseline is None:
        return HeadMatch(np.eye(4))
    head = Head.of(scan, progress.stage(None, 0, 0.5))
    match = register_heads(baseline, head, POOR_SCANS, progress.stage(None, 0.5, 1))
    if strict and match.poor:
        require_brain(head, name)
    if (match.agreement or 0) > _SURE or not (_has_scalp(baseline) and _has_scalp(head)):
        return match
    # An amino acid shows little anatomy in the brain, so the skull and scalp decide.
    pictures, region = (baseline.picture, head.picture), baseline.region(_SCALP_MM)
    whole = scan_agreement(*pictures, match.transform, region)
    return replace(match, agreement=whole, least=_SAME_HEAD)


def _has_scalp(head: Head) -> bool:
    shell = head.region(_SCALP_MM).data & ~head.region(_SCALP_MM / 2).data
    return bool(shell.any() and np.mean(head.picture.data[shell] > 0) > 0.5)


def with_visit(
    course: Course, visit: FollowedVisit, match: HeadMatch, one_patient: bool, log: Log
) -> Course:
    """The course with a visit that was checked against the others, but is not yet compared."""
    number, (first, *later) = len(course.visits) + 1, course.visits
    step, name = max(len(visit.values) // _SAMPLED, 1), visit_name(number)
    for earlier, other in enumerate(course.visits, 1):
        require(
            not proportional(visit.values[::step], other.values[::step]), _twice(earlier, number)
        )
    scans = scan_of(course, first), scan_of(course, visit)
    if number == 2 and not first.unsuitable and looks_like_mri(*scans, course.terrain.mask):
        first = replace(first, unsuitable="it looks like MRI")

    found = Log()
    check_suv(input_title(name), visit.values, scans[1], log)
    check_protocols(*scans, found)
    check_coverage(float(np.isfinite(visit.values).mean()), found)
    check_holes(scans, course.terrain.mask, found)
    tell_of_match("It", match, found)
    mismatch, tracers = "", [family(x.acquisition.tracer) for x in (first, visit)]
    if all(tracers) and tracers[0] != tracers[1]:
        mismatch = f"The tracer differs: {tracers[0]} at baseline, {tracers[1]} at visit {number}."
        log.doubt("tracer", f"{mismatch} It gets no category: follow each tracer by itself.")
    elif match.mirrored:
        mismatch = f"Visit {number} and the baseline seem to have left and right swapped."
    elif match.poor and not one_patient:
        mismatch = (
            f"Visit {number} does not match the baseline's head, and may be another patient's."
        )
        log.doubt(
            "patient", f"{mismatch} It gets no category. If it is this patient's, {_OVERRULE}."
        )
    log.include(found.about(input_title(name), without=("patient", "order", "tracer")))

    placed = Registration(Transform(visit_name(1), name, match.transform), match.agreement)
    return course.extended(
        visits=(first, *later, replace(visit, mismatch=mismatch)),
        geometry=replace(course.geometry, registrations=(*course.geometry.registrations, placed)),
        inputs={**course.inputs, name: {"sha256": visit.checksum}},
    )


def with_anatomy(course: Course, t1: Volume, log: Log, progress: Progress) -> Course:
    """The course with its latest visit's own anatomical scan."""
    assert course.anatomy is not None
    number, found = len(course.visits), Log()
    name = f"{LATER_ANATOMY} {number}"
    inputs = {
        **course.inputs,
        name: {"sha256": take_stock({LATER_ANATOMY: t1}, found)[LATER_ANATOMY]},
    }
    placed = later_anatomy(course.anatomy, t1, found, progress)
    log.include(found.about(f"Visit {number}"))
    brain, to_first = _brain_and_scalp(course), course.geometry.between(ANATOMY, visit_name(1))
    latest = replace(course.visits[-1], anatomy=placed and faceless(placed, brain, to_first))
    return course.extended(visits=(*course.visits[:-1], latest), inputs=inputs)


def scan_of(course: Course, visit: FollowedVisit) -> Volume:
    """The brain alone, on the terrain's grid. Saved results hold no more than that."""
    return replace(
        course.terrain.image(visit.values), units=visit.units, acquisition=visit.acquisition
    )


def _twice(earlier: int, number: int) -> str:
    return f"The same scan was given twice, as visits {earlier} and {number}. Leave one out."
