"""The report of one patient's course."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np

from .._version import __version__
from ..measurement.background import VOLUME_ML
from ..measurement.scatter import DRAWS
from ..measurement.tumours import Tumour
from ..results.catalogue import visit_name
from ..results.course import Course
from . import sections, tables
from .course_plots import course_figure
from .course_tables import response_rows, response_text, tumour_rows, why_left_out
from .document import Block, Document, Figure, Table, Text
from .pictures import Look, Pictures
from .sheet import Sheet

_ON_PAGE_ONE, _MOST_STRIPS, _MOST_TUMOURS = 2, 6, 20
_PLOTTED = (
    "Each line is numbered as in the tables. Bars are 95% intervals, and a question mark puts a "
    "category in doubt."
)
_AS_SAVED = (
    "These are the outlines and categories that an earlier release saved, with no allowance for "
    "noise. To judge the course again, click Judge again in step 3, or give follow --judge-again."
)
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
        *map(Text, filter(None, [response_text(course.responses[-1]), *provisos(course)])),
        sections.first_verdict(course),
        Figure(course_figure(course), _PLOTTED),
        *strips[:first],
        Text(
            f"{key}, yellow the background{', and violet normal uptake' * outlined}. "
            f"{sections.sides(course)} {course.criteria}",
            "small",
        ),
    ]
    rest = [*_responses(course), *_tumours(course), *strips[first:], *_left_out(course)]
    rest += sections.all_findings(course)
    rest += [Text("The scans' values", "heading"), Table((), scan_facts(course))]
    pet = any(visit.acquisition.modality == "PT" for visit in course.visits)
    rest += sections.closing(course, methods(course), asdict(course.criteria), pet)
    return Document(course.about.title, course.label, answer, rest)


def provisos(course: Course) -> list[str]:
    """What anyone who reads the conclusion must know of how it was reached."""
    return [text for text in (course.reader_changes, _AS_SAVED * bool(course.as_saved)) if text]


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
    shapes = {"sphere": "mirrored from", "crescent": "in a crescent of the hemisphere opposite"}
    place = f"{shapes[course.survey.reference]} the largest tumour"
    place = "placed by the user" if review.background_mm else place
    allowed = course.survey.outlines_tumours and not course.as_saved
    judged = (
        any(x.status for x in course.tumours) or review.redrawn or review.corrections is not None
    )
    sentences = [
        f"Images were analysed with napari-bgadjust {__version__}.",
        *course.methods,
        f"Background was the mean of up to {VOLUME_ML:g} mL of healthy tissue, {place}.",
        str(course.criteria) if course.survey.outlines_tumours else "",
        "Visits were measured at a common resolution. A change counted only if it was also beyond "
        f"the measure's own noise, and a category's support is the share of {DRAWS} simulated "
        "repeats that gave the same." * allowed,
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
    names = ("visit", "days", "category", "category_by_cutoffs", "support", "reason")
    rows = [[tables.readable(name, row[name]) for name in names] for row in response_rows(course)]
    yield Text("Response", "heading")
    yield Table([tables.title(name) for name in names], rows, wordy=[5])


def _left_out(course: Course) -> Iterator[Block]:
    if pieces := course.left_out:
        rows = [
            [str(x.id), f"{max(x.volumes_ml):.2g}", f"{x.tbr_max:.2f}", x.location, why_left_out(x)]
            for x in pieces[:_MOST_TUMOURS]
        ]
        yield Text("Uptake that was left out", "heading")
        yield Table(("#", "most mL", "TBRmax", "location", "reason"), rows, wordy=[3, 4])
        if len(pieces) > _MOST_TUMOURS:
            yield Text(f"These are the first {_MOST_TUMOURS}; left_out.csv has them all.", "small")


def _with_interval(name: str, row: Mapping[str, tables.Cell]) -> str:
    text, low, high = (tables.readable(name, row.get(name + x, "")) for x in ("", "_low", "_high"))
    return f"{text} ({low} to {high})" if low else text


def _tumours(course: Course) -> Iterator[Block]:
    rows = list(tumour_rows(course))
    for tumour in course.tumours[:_MOST_TUMOURS]:
        yield Text(_name(tumour) + f": {tumour.status}" * bool(tumour.status), "heading")
        if tumour.note:
            yield Text(tumour.note)
        own = [row for row in rows if row["tumour"] == tumour.id]
        cells = [[_with_interval(name, row) for name in _COLUMNS] for row in own]
        yield Table(
            [tables.title(name) for name in _COLUMNS], cells, wordy=[2, 3, 4, len(_COLUMNS) - 1]
        )
    if course.tumours:
        more = f" These are the first {_MOST_TUMOURS}; tumours.csv has them all."
        yield Text(
            "Brackets hold 95% intervals. "
            "TBR is uptake over background, and peak the highest mean of a 1 mL sphere. A "
            "percentage is of mean uptake, over what healthy tissue's own change predicts. Beside "
            "it is whether that is beyond what healthy tissue and noise did."
            + more
            * (len(course.tumours) > _MOST_TUMOURS),
            "small",
        )
