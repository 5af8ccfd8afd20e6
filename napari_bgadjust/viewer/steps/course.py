"""Step 3 of a course: move through the visits, and judge each tumour."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QInputDialog, QSlider, QWidget

from ...detection.review import Voxel
from ...errors import InputError
from ...pipelines.request import Request
from ...reporting import course_plots, tables
from ...reporting.course_report import provisos
from ...reporting.course_tables import response_text, tumour_rows
from ...results.course import Course
from ..inputs import source_of
from ..reading.canvas import Canvas
from ..session import Session
from ..widgets import Banner, Choice, button, checkbox, label, row, stack, tipped
from .charts import Chart
from .left_out import LeftOutList
from .painting import Painting, PaintTools
from .pickers import opening_button
from .reviewing import Reviewer
from .table import Entry

_COLUMNS = (
    *("tumour", "status", "volume_ml", "tbr_max", "tbr_mean", "change_vs_baseline", "location"),
    *(
        "adjusted_vs_baseline_percent",
        "adjusted_vs_previous_percent",
        "change_vs_previous",
        "event",
    ),
    *("uptake_max", "uptake_mean", "uptake_peak", "kind", "note"),
    *("volume_ml_low", "volume_ml_high", "volume_ml_as_scanned", "tbr_max_as_scanned"),
)
_TONES = {"CR": "good", "PR": "good", "SD": "info", "PD": "warning", "": "info"}


class CourseChart(Chart):
    def __init__(self, session: Session) -> None:
        super().__init__(session, 120, "Each tumour, with 95% intervals. Click to go to a visit.")
        self.measure = "volume_ml"
        self.mpl_connect("button_press_event", self._clicked)
        session.settled.connect(self.outdate)

    @property
    def suits(self) -> bool:
        return self._session.course is not None

    def plot(self, ink: str) -> None:
        course, shown = self._session.result, self._session.shown
        assert shown is not None
        margins = {"left": 0.12, "right": 0.98, "top": 0.88, "bottom": 0.21}
        axes = self.figure.subplots(gridspec_kw=margins)
        course_plots.plot_course(axes, course, self.measure, ink)
        axes.axvline(course_plots.times(course)[0][shown.visit - 1], color=ink, lw=6, alpha=0.15)

    def _clicked(self, event: Any) -> None:
        if self.figure.axes and (course := self._session.course):
            x = self.figure.axes[0].transData.inverted().transform((event.x, event.y))[0]
            self._session.set_visit(int(np.abs(course_plots.times(course)[0] - x).argmin()) + 1)


class CourseStep(QWidget):
    def __init__(self, session: Session, painting: Painting, canvas: Canvas) -> None:
        super().__init__()
        self._session, self._painting, self._canvas = session, painting, canvas
        self.visit = tipped(QSlider(Qt.Orientation.Horizontal), "The visit (keys: [ and ]).")
        self.visit.setPageStep(1)
        self.name, self.response, self.chart = label(), Banner(), CourseChart(session)
        self.name.setWordWrap(False)
        self.measure = Choice("What the plot shows.")
        self.against = Choice(
            "What the visit is shown beside.", {False: "Beside baseline", True: "Beside previous"}
        )
        self.reviewer = Reviewer(session, self._key_at)
        tip = (
            "Off, Add and Erase redraw this visit alone. On, they say what is tumour at all visits."
        )
        self.everywhere = checkbox("All visits", tip, self._set_reach)
        self.tools = PaintTools(painting, self.everywhere)
        tip = "Put the background, outlined in yellow, round the crosshair."
        self.move_background = button("Move to crosshair", tip, self._move_background)
        self.reset_background = button(
            "Reset", "Put it opposite the tumour again.", partial(self._place, None)
        )
        self.add = opening_button(
            "Add a visit…", "Add a later scan. Your decisions are kept.", self._open
        )
        self.left_out = LeftOutList(session)
        tip = "Outline and judge it by today's rules, which allow for noise. Your work is kept."
        self.again = button("Judge again", tip, self._judge_again)
        stack(
            self,
            row(self.name, self.visit, self.add, stretch=1),
            self.response,
            self.again,
            self.chart,
            row(self.measure, self.against),
            self.reviewer,
            self.left_out,
            self.tools,
            row("Background:", self.move_background, self.reset_background),
            stretch=self.reviewer,
        )
        self.visit.valueChanged.connect(session.set_visit)
        self.measure.currentIndexChanged.connect(self._replot)
        self.against.currentIndexChanged.connect(self._pair_anew)
        session.settled.connect(self._fill)

    def _fill(self) -> None:
        course, shown = self._session.course, self._session.shown
        if course is None or shown is None:
            return
        number, days = shown.visit, course.visits[shown.visit - 1].days
        self.visit.blockSignals(True)
        self.visit.setRange(1, len(course.visits))
        self.visit.setValue(number)
        self.visit.blockSignals(False)
        self.name.setText(f"Visit {number}" + f", day {days}" * (days is not None))
        text, tone = "The baseline.", "info"
        if number > 1:
            found = course.responses[number - 2]
            text, tone = response_text(found), _TONES[found.category]
            tone = "warning" if found.doubtful or (course.doubts and tone == "good") else tone
        self.response.say(" ".join([text, *provisos(course)]), tone)
        self.again.setVisible(bool(course.as_saved))
        self.measure.offer(
            {n: tables.title(n) for n in course_plots.measures_of(course)}, self.measure.value
        )
        self.chart.measure = self.measure.value
        self.everywhere.setEnabled(course.survey.outlines_tumours)
        self._set_reach()
        self.reset_background.setEnabled(course.review.background_mm is not None)
        self.reviewer.show_entries(_COLUMNS, list(_entries(course, number)))

    def _key_at(self, voxel: Voxel) -> str:
        course, shown = self._session.result, self._session.shown
        assert shown is not None
        own = (x.id for x in course.tumours if x.voxel == voxel)
        place = course.terrain.row_of(voxel)
        here = 0 if place is None else course.survey.labels(shown.visit - 1)[place]
        return str(next(own, 0) or here or "")

    def _judge_again(self) -> None:
        assert self._session.shown is not None
        self._session.shown.result = self._session.result.judged_again()
        self._session.settled.emit()

    def _replot(self) -> None:
        self.chart.measure = self.measure.value
        self.chart.outdate()

    def _pair_anew(self) -> None:
        self._canvas.against_previous = self.against.value
        self._canvas.update()

    def _set_reach(self) -> None:
        """A changed region is the same at all visits."""
        self._painting.every_visit = self.everywhere.isChecked() or not self.everywhere.isEnabled()

    def _move_background(self) -> None:
        self._place(tuple(self._session.viewpoint.cursor.tolist()))

    def _place(self, centre_mm: tuple[float, ...] | None, *_: object) -> None:
        try:
            self._session.set_review(self._session.result.with_background(centre_mm).review)
        except InputError as error:
            self._session.told.emit(str(error), "error")

    def _open(self, paths: list[Path]) -> None:
        self._session.open_scans(paths, self._extend)

    def _extend(self, layers: list[Any]) -> None:
        course, days = self._session.result, None
        if len(layers) > 1:
            text = (
                "That holds several scans or frames. List all the visits in step 1, and press Run."
            )
            self._session.told.emit(text, "warning")
            return
        if course.visits[-1].days is not None and not course.visits[0].acquisition.day:
            question = (
                f"Days since the baseline, if known. The last visit's was {course.visits[-1].days}."
            )
            text, given = QInputDialog.getText(self, "bgadjust", question)
            if not given:
                return
            if text.strip() and not text.strip().isdecimal():
                self._session.told.emit(f"'{text}' is not a day. Give a whole number.", "error")
                return
            days = [int(text)] if text.strip() else None
        try:
            inputs = {"scans": [course, source_of(layers[0])], "days": days}
        except InputError as error:
            self._session.told.emit(str(error), "error")
            return
        self._session.run(Request("follow", inputs, course.settings))


def _entries(course: Course, visit: int) -> Iterator[Entry]:
    survey, cells = course.survey, (x for x in tumour_rows(course) if x["visit"] == visit)

    def rows_ever(number: int) -> np.ndarray:
        found = [x[number] for x in survey.footprints if x and number in x]
        return np.concatenate(found) if found else survey.drawn[number]

    for x, own in zip(course.tumours, cells, strict=True):
        marks = None if x.kind == "drawn region" else x.marks
        yield Entry(str(x.id), own, x.voxel, partial(rows_ever, x.id), marks)
