"""The comparison of a course's latest visit with an earlier one."""

from dataclasses import replace

import numpy as np

from ..imaging.volume import fill
from ..measurement.tumours import Difference
from ..progress import Progress
from ..results.analysis import Analysis
from ..results.catalogue import visit_name
from ..results.cautions import SWELLING
from ..results.course import Course
from ..results.log import Log
from ..study.geometry import ANATOMY, Geometry, Registration
from ..study.study import Study
from ..study.visit import Visit
from ..study.warping import origins
from .compare import compare_study
from .steps.following import scan_of


def difference(course: Course, earlier: int, log: Log, progress: Progress) -> Difference:
    """Just as `compare` would have it, but lying on the latest visit as that was scanned."""
    later, found = len(course.visits), Log()
    study = _pair(course, earlier, later)
    analysis = compare_study(study, course.settings, found, progress)
    found.findings = [x for x in found.findings if x.serious or x.code == "resolution"]
    found.findings += [x for x in analysis.all_findings if x.code == SWELLING]
    if analysis.movement:
        found.note("movement", analysis.movement)
    log.include(found.about(f"Visit {later} against {earlier}"))
    log.methods += found.methods

    both = study.mask[course.terrain.mask]
    z, expected, lesions = _unwarped(analysis)
    expected = np.where(both, fill(both, expected), np.float32("nan"))
    return Difference(fill(both, z), expected, fill(both, lesions))


def _pair(course: Course, earlier: int, later: int) -> Study:
    baseline, numbers = visit_name(1), {"pre": earlier, "post": later}
    visits = {channel: course.visits[number - 1] for channel, number in numbers.items()}
    both = np.isfinite(visits["pre"].values) & np.isfinite(visits["post"].values)
    spaces = {channel: visit_name(number) for channel, number in numbers.items()}
    spaces |= {ANATOMY: ANATOMY} if course.anatomy else {}
    placed = tuple(
        Registration(replace(course.geometry.between(baseline, space), target=name), None)
        for name, space in spaces.items()
    )
    return Study(
        tuple(
            Visit(
                {channel: scan_of(course, x)}, x.anatomy if numbers[channel] > 1 else course.anatomy
            )
            for channel, x in visits.items()
        ),
        fill(course.terrain.mask, both),
        course.priors[both],
        course.class_names,
        Geometry(placed, course.geometry.midline, course.geometry.outline),
        {baseline: course.grid} | {channel: visit.own_grid for channel, visit in visits.items()},
        {},
        {channel: visit.highest[both] for channel, visit in visits.items()},
    )


def _unwarped(analysis: Analysis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """z, the expected scan and the signed lesions, each where its tissue lies in the later scan."""
    signs = np.array([0, *(np.sign(lesion.mean_z) for lesion in analysis.lesions)], np.int32)
    maps, lesions = analysis.maps, signs[analysis.lesion_ids] * analysis.lesion_ids
    if not analysis.warped:
        return maps["z"], maps["expected"], lesions
    to_voxels = np.linalg.inv(analysis.grid.affine[:3, :3])
    rows = origins(analysis.mask, maps["displacement"] @ to_voxels.T)
    surprise = analysis.measurer.scans["post"] - maps["expected"]
    return maps["z"][rows], maps["unwarped"] - surprise[rows], lesions[rows]
