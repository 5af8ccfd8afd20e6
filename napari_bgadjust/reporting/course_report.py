"""The report of one patient's course."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from .._version import __version__
from ..measurement.background import VOLUME_ML
from ..measurement.tumours import Tumour
from ..results.catalogue import visit_name
from ..results.course import Course
from . import sections, tables
from .course_plots import course_figure
from .course_tables import response_rows, tumour_rows
from .document import Block, Document, Figure, Table, Text
from .pictures import Look, Pictures
from .sheet import Sheet

_ON_PAGE_ONE, _MOST_STRIPS, _MOST_TUMOURS = 2, 6, 20
_COLUMNS = (
    *("visit", "days", "volume_ml", "tbr_max", "tbr_mean", "uptake_max", "uptake_mean"),
    *("uptake_peak", "adjusted_vs_baseline_percent", "change_vs_baseline"),
    *("adjusted_vs_previous_percent", "change_vs_previous", "event"),
)


def course_report(course: Course) -> Document:
    pictures, outlined = Pictures(course), course.survey.outlines_tumours
    main = sorted(course.counted, key=lambda x: -np.nanmax([m.volume_ml for m in x.visits]))
    strips = [_strip(course, pictures, x) for x in main[:_MOST_STRIPS]] or [
        _strip(course, pictures, None)
    ]
    first = _ON_PAGE_ONE if len(course.visits) <= 6 else 1
    key = "Green outlines a tumour" if outlined else "Green outlines a region that changed"
    answer: list[Block] = [
        Text(course.summary, "lead"),
        Text(course.responses[-1].reason),
        sections.first_verdict(course),
        Figure(course_figure(course), "Each line is numbered as in the tables."),
        *strips[:first],
        Text(
            f"{key}, yellow the background{', and violet normal uptake' * outlined}. "
            f"{sections.sides(course)} {course.criteria}",
            "small",
        ),
    ]
    rest = [*_responses(course), *_tumours(course), *strips[first:], *sections.all_findings(course)]
    rest += [Text("The scans' values", "heading"), Table((), scan_facts(course))]
    pet = any(visit.acquisition.modality == "PT" for visit in course.visits)
    rest += sections.closing(course, methods(course), asdict(course.criteria), pet)
    return Document(course.about.title, course.label, answer, rest)


def scan_facts(course: Course) -> list[tuple[str, str]]:
    scans = {visit_name(k): (x.units, x.acquisition) for k, x in enumerate(course.visits, 1)}
    return [
        (name, f"{text}; background {level.mean:.3g}")
        for (name, text), level in zip(
            sections.provenance(scans), course.survey.levels, strict=True
        )
    ]


def methods(course: Course) -> str:
    review = course.review
    place = "placed by the user" if review.background_mm else "mirrored from the largest tumour"
    judged = (
        any(x.status for x in course.tumours) or review.redrawn or review.corrections is not None
    )
    sentences = [
        f"Images were analysed with napari-bgadjust {__version__}.",
        *course.methods,
        f"Background was the mean of up to {VOLUME_ML:g} mL of healthy tissue, {place}.",
        str(course.criteria) if course.survey.outlines_tumours else "",
        "The outlines were then reviewed by the user." if judged else "",
    ]
    return " ".join(filter(None, sentences))


def _strip(course: Course, pictures: Pictures, tumour: Tumour | None) -> Figure:
    """The same slice at every visit."""
    count, point = len(course.visits), tumour.centre_mm if tumour else course.survey.background_mm
    view = pictures.whole("axial", point, course.radiological)
    cells = [(pictures.of_visit(course, number, Look()), view) for number in range(1, count + 1)]
    columns = count if count <= 6 else min(-(-count // 2), 10)
    rows = [cells[start : start + columns] for start in range(0, count, columns)]
    height = len(rows) * (min(round(1.15 * sections.SHEET_WIDTH / columns), 290) + 30) + 52
    sheet = Sheet(rows, (sections.SHEET_WIDTH, height), sections.MAGNIFICATION, every_title=True)
    caption = _name(tumour) if tumour else "The background"
    return Figure(sheet.draw(), f"{caption}, in the same axial slice at every visit.")


def _name(tumour: Tumour) -> str:
    return f"{tumour.kind.capitalize()} {tumour.id} ({tumour.location})"


def _responses(course: Course) -> Iterator[Block]:
    names = ("visit", "days", "category", "reason")
    rows = [[tables.readable(name, row[name]) for name in names] for row in response_rows(course)]
    yield Text("Response", "heading")
    yield Table(names, rows, wordy=[3])


def _tumours(course: Course) -> Iterator[Block]:
    rows = list(tumour_rows(course))
    for tumour in course.tumours[:_MOST_TUMOURS]:
        yield Text(_name(tumour) + f": {tumour.status}" * bool(tumour.status), "heading")
        if tumour.note:
            yield Text(tumour.note)
        own = [row for row in rows if row["tumour"] == tumour.id]
        cells = [[tables.readable(name, row[name]) for name in _COLUMNS] for row in own]
        yield Table([tables.title(name) for name in _COLUMNS], cells, wordy=[len(_COLUMNS) - 1])
    if course.tumours:
        more = f" These are the first {_MOST_TUMOURS}; tumours.csv has them all."
        yield Text(
            "TBR is uptake over background, and peak the highest mean of a 1 mL sphere. A "
            "percentage is of mean uptake, over what healthy tissue's own change predicts. Beside "
            "it is whether that is beyond what healthy tissue and noise did."
            + more
            * (len(course.tumours) > _MOST_TUMOURS),
            "small",
        )
