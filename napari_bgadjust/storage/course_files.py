"""A course as files, and back."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..detection.review import CourseReview
from ..imaging.volume import Grid, Volume, fill
from ..measurement.shapes import with_shapes
from ..measurement.tumours import Difference, FollowedVisit
from ..reporting import course_tables as tables
from ..results.course import Course, SavedJudgement
from .contents import Contents, SavedImages, saved_facts
from .record import SCAN_PREFIX, anatomy_name, damaged, moved_inputs, validated
from .schema import CourseRecord

_OF_DIFFERENCES = {"z": np.float32, "expected": np.float32, "lesions": np.int32}


def course_contents(course: Course) -> Contents:
    record = {
        "settings": asdict(course.settings),
        "criteria": asdict(course.criteria),
        "responses": [asdict(response) for response in course.responses],
        "as_saved": bool(course.as_saved),
        "reader_changes": course.reader_changes,
        "volumes_ml": tables.total_volumes(course),
        "background_mm": course.review.background_mm,
        "logged": [asdict(finding) for finding in course.logged if finding.code != "moved"],
        "visits": [
            {
                "shape": visit.own_grid.shape,
                "affine": visit.own_grid.affine,
                "units": visit.units,
                "acquisition": saved_facts(visit.acquisition),
                "checksum": visit.checksum,
                "days": visit.days,
                "unsuitable": visit.unsuitable,
                "mismatch": visit.mismatch,
                "compared_with": list(visit.differences),
                "blur_mm": visit.blur_mm,
            }
            for visit in course.visits
        ],
    }
    listed: dict[str, Any] = {
        "tumours": (tables.TUMOUR_COLUMNS, tables.tumour_rows(course)),
        "response": (tables.RESPONSE_COLUMNS, tables.response_rows(course)),
    }
    if not course.as_saved:
        listed["left_out"] = tables.LEFT_OUT_COLUMNS, tables.left_out_rows(course)
    return Contents(listed, _images(course), record)


def _images(course: Course) -> Iterator[tuple[str, Volume]]:
    def filled(rows: np.ndarray) -> Volume:
        return Volume(fill(course.mask, rows), course.grid)

    yield from ((name, course.volume(name)) for name in ("mask", "background"))
    yield "priors", filled(course.priors)
    for number, visit in enumerate(course.visits, 1):
        yield f"{SCAN_PREFIX}{number}", course.volume("scan", number)
        yield f"tumours_{number}", course.volume("tumours", number)
        yield f"highest_{number}", filled(visit.highest)
        yield f"spill_{number}", filled(visit.spill)
        if visit.prominence is not None:
            yield f"prominence_{number}", filled(visit.prominence)
        if visit.anatomy:
            yield anatomy_name(number), visit.anatomy
        for earlier, difference in visit.differences.items():
            for name in _OF_DIFFERENCES:
                yield f"{name}_{number}_vs_{earlier}", filled(getattr(difference, name))
    if course.anatomy:
        yield anatomy_name(1), course.anatomy


def course_from(folder: Path, values: dict[str, Any]) -> Course:
    record = validated(CourseRecord, values, folder)
    images = SavedImages(folder, record.affine, record.files)

    def difference(suffix: str) -> Difference:
        return Difference(*(images.rows(name + suffix, t) for name, t in _OF_DIFFERENCES.items()))

    def anatomy(number: int) -> Volume | None:
        return images.read(anatomy_name(number)) if images.has(anatomy_name(number)) else None

    visits = tuple(
        FollowedVisit(
            images.rows(f"{SCAN_PREFIX}{number}"),
            images.rows(f"highest_{number}"),
            images.rows(f"spill_{number}", bool),
            Grid(visit.shape, visit.affine),
            **{n: value for n, value in visit if n not in ("shape", "affine", "compared_with")},
            differences={k: difference(f"_{number}_vs_{k}") for k in visit.compared_with},
            prominence=images.rows(name) if images.has(name := f"prominence_{number}") else None,
            anatomy=anatomy(number) if number > 1 else None,
        )
        for number, visit in enumerate(record.visits, 1)
    )
    priors = images.rows("priors")
    if priors.shape[1:] != (len(record.class_names),):
        raise damaged(folder, "class_names does not match priors.nii.gz")
    redrawn = {k: images.drawing(f"corrections_{k}") for k in range(1, len(visits) + 1)}
    review = CourseReview(
        record.marks,
        images.drawing("corrections"),
        images.drawing("regions"),
        redrawn={number: drawn for number, drawn in redrawn.items() if drawn is not None},
        background_mm=record.background_mm,
    )
    course = Course(
        record.settings,
        record.criteria,
        images.grid,
        images.mask,
        priors,
        record.class_names,
        record.geometry,
        visits,
        values["inputs"],
        (*record.logged, *moved_inputs(record)),
        record.methods,
        anatomy(1),
        review,
        record.label,
        record.radiological,
        values["details"],
    )
    if record.as_saved:
        return replace(course, as_saved=_judgement(course, record, images))
    return course.extended(visits=with_shapes(course.terrain, visits))


def _judgement(course: Course, record: CourseRecord, images: SavedImages) -> SavedJudgement:
    labels = tuple(
        None
        if volume is None and course.survey.outlines_tumours
        else images.rows(f"tumours_{number}", np.uint16)
        for number, volume in enumerate(record.volumes_ml, 1)
    )
    findings = tuple(x for x in record.findings if x not in record.logged and x.code != "moved")
    background = np.flatnonzero(images.rows("background", bool))
    return SavedJudgement(background, labels, record.responses, record.summary, findings)
