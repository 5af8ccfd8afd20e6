"""A course as rows, for the viewer, the report and CSV alike."""

import math
from collections.abc import Iterator
from typing import Any

from ..measurement.left_out import LeftOut
from ..measurement.response import Response, Size
from ..results.course import Course
from .tables import Cell

_BESIDE = ("low", "high", "as_scanned")
TUMOUR_COLUMNS = (
    *("tumour", "visit", "volume_ml", "tbr_max", "tbr_mean", "days", "kind", "location"),
    *("measurable", "event", "uptake_max", "uptake_mean", "uptake_peak", "background", "units"),
    *("adjusted_vs_baseline_percent", "change_vs_baseline"),
    *("adjusted_vs_previous_percent", "change_vs_previous"),
    *("x_mm", "y_mm", "z_mm", "status", "note"),
    *(f"{name}_{which}" for name in Size._fields for which in _BESIDE),
    "coverage",
)
RESPONSE_COLUMNS = (
    *("visit", "category", "reason", "days", "volume_ml", "criteria"),
    *("category_by_cutoffs", "support", "reference"),
)
LEFT_OUT_COLUMNS = (
    *("piece", "visit", "volume_ml", "highest_tbr", "reason", "doubt", "location"),
    *("x_mm", "y_mm", "z_mm"),
)


def tumour_rows(course: Course) -> Iterator[dict[str, Cell]]:
    least = course.criteria.measurable_ml
    for tumour in course.tumours:
        for index, (m, visit) in enumerate(zip(tumour.visits, course.visits, strict=True)):
            judged = tumour.kind == "tumour" and m.volume_ml > 0
            cells: list[Any] = [
                *(tumour.id, index + 1, m.volume_ml, m.tbr_max, m.tbr_mean, _days(course, index)),
                *(tumour.kind, tumour.location, ("no", "yes")[m.volume_ml > least] * judged),
                *(m.event, m.max, m.mean, m.peak, course.survey.levels[index].mean, visit.units),
                *(m.since_baseline.percent, m.since_baseline.verdict),
                *(m.since_previous.percent, m.since_previous.verdict),
                *(*tumour.centre_mm, tumour.status, tumour.note),
                *(getattr(m, which)[k] for k in range(3) for which in _BESIDE),
                m.coverage,
            ]
            yield dict(zip(TUMOUR_COLUMNS, cells, strict=True))


def response_rows(course: Course) -> Iterator[dict[str, Cell]]:
    rules = (item for item in vars(course.criteria).items() if item[0] != "reference")
    criteria = " ".join(f"{name}={value}" for name, value in rules)
    volumes = total_volumes(course)
    for response in course.responses:
        index = response.visit - 1
        cells: list[Cell] = [response.visit, response.category, response.reason]
        cells += [_days(course, index), volumes[index], criteria, response.category_by_cutoffs]
        cells += ["" if response.support is None else response.support, course.survey.reference]
        yield dict(zip(RESPONSE_COLUMNS, cells, strict=True))


def left_out_rows(course: Course) -> Iterator[dict[str, Cell]]:
    for x in course.left_out:
        for number, volume in enumerate(x.volumes_ml, 1):
            cells: list[Cell] = [x.id, number, volume, x.tbr_max, x.reason, x.doubt, x.location]
            cells += x.centre_mm
            yield dict(zip(LEFT_OUT_COLUMNS, cells, strict=True))


def why_left_out(piece: LeftOut) -> str:
    return f"{piece.reason}, but {piece.doubt}" if piece.doubt else piece.reason


def response_text(response: Response) -> str:
    """The category, its reason and its support."""
    support = "" if response.support is None else f" Support {response.support:.2f}."
    return f"{response.category or 'No category'}. {response.reason}{support}"


def total_volumes(course: Course) -> list[float]:
    """Of the tumours that count, at each visit; NaN where they could not all be outlined."""
    survey = course.survey
    return [
        sum((tumour.visits[index].volume_ml for tumour in course.counted), 0.0)
        if survey.outlines_tumours and found is not None
        else math.nan
        for index, found in enumerate(survey.footprints)
    ]


def _days(course: Course, index: int) -> Cell:
    days = course.visits[index].days
    return "" if days is None else days
