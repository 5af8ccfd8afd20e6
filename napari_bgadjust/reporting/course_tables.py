"""A course as rows, for the viewer, the report and CSV alike."""

import math
from collections.abc import Iterator
from typing import Any

from ..results.course import Course
from .tables import Cell

TUMOUR_COLUMNS = (
    *("tumour", "visit", "volume_ml", "tbr_max", "tbr_mean", "days", "kind", "location"),
    *("measurable", "event", "uptake_max", "uptake_mean", "uptake_peak", "background", "units"),
    *("adjusted_vs_baseline_percent", "change_vs_baseline"),
    *("adjusted_vs_previous_percent", "change_vs_previous"),
    *("x_mm", "y_mm", "z_mm", "status", "note"),
)
RESPONSE_COLUMNS = ("visit", "category", "reason", "days", "volume_ml", "criteria")


def tumour_rows(course: Course) -> Iterator[dict[str, Cell]]:
    least = course.criteria.measurable_ml
    for tumour in course.tumours:
        for index, (m, visit) in enumerate(zip(tumour.visits, course.visits, strict=True)):
            judged = tumour.kind == "tumour" and m.volume_ml > 0
            cells: list[Any] = [
                *(tumour.id, index + 1, m.volume_ml, m.tbr_max, m.tbr_mean, _days(course, index)),
                *(tumour.kind, tumour.location, ("no", "yes")[m.volume_ml >= least] * judged),
                *(m.event, m.max, m.mean, m.peak, course.survey.levels[index].mean, visit.units),
                *(m.since_baseline.percent, m.since_baseline.verdict),
                *(m.since_previous.percent, m.since_previous.verdict),
                *(*tumour.centre_mm, tumour.status, tumour.note),
            ]
            yield dict(zip(TUMOUR_COLUMNS, cells, strict=True))


def response_rows(course: Course) -> Iterator[dict[str, Cell]]:
    criteria = " ".join(f"{name}={value}" for name, value in vars(course.criteria).items())
    volumes = total_volumes(course)
    for response in course.responses:
        index = response.visit - 1
        cells: list[Cell] = [response.visit, response.category, response.reason]
        cells += [_days(course, index), volumes[index], criteria]
        yield dict(zip(RESPONSE_COLUMNS, cells, strict=True))


def total_volumes(course: Course) -> list[float]:
    """Of the tumours that count, at each visit; NaN where none could be outlined."""
    survey = course.survey
    return [
        sum((size.volume_ml for size in course.burden(number).values()), 0.0)
        if survey.outlines_tumours and found is not None
        else math.nan
        for number, found in enumerate(survey.footprints, 1)
    ]


def _days(course: Course, index: int) -> Cell:
    days = course.visits[index].days
    return "" if days is None else days
