"""Step 4: whether to believe the result."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QWidget

from ...imaging.resample import resample
from ...imaging.volume import Volume, bounding_box
from ...reporting import course_report, report
from ...reporting.description import parameters, verdict, verdict_tone, worst_first
from ...study.head import HEAD_MARGIN_MM
from ..results import checkerboard_layer, contour_layer, further_layers, unwarped_layer
from ..session import Session
from ..viewpoint import LAYERS
from ..widgets import (
    Banner,
    Choice,
    button,
    column,
    facts_table,
    label,
    menu_button,
    row,
    stack,
    tipped,
)
from .charts import FitChart, ProfileChart, TraceChart
from .scans import OUTLINE_TIP
from .three_planes import HEAD_FIELD_MM, ThreePlanes

_FLICKER_MS = 500
_ALIGNMENT = {
    None: "Alignment: no check",
    "flicker": "Flicker",
    "checkerboard": "Checkerboard",
    "contours": "Template contours",
}
_IF_WARPED = _ALIGNMENT | {
    "flicker": "Flicker, with the warp",
    "unwarped": "Flicker, without the warp",
}
_ADDED = {"checkerboard": checkerboard_layer, "contours": contour_layer, "unwarped": unwarped_layer}


class CheckStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.verdict = Banner()
        self.profile, self.fit = ProfileChart(session), FitChart(session)
        self.trace, self.flags, self.reason = TraceChart(session), label(), label()
        self.previous = button(
            "Previous", "Go to the previous flagged slice (key: comma).", self.go_back
        )
        self.next = button("Next", "Go to the next flagged slice (key: full stop).", self.go_on)
        self._flag_row = row(self.flags, self.previous, self.next, stretch=0)
        self.alignment = Choice(
            "See whether the scans, and the templates, lie on one another.", _ALIGNMENT
        )
        self.more = menu_button(
            "More maps…", "Add another of the fit's maps to napari's layers.", {}
        )
        self.more.menu().aboutToShow.connect(self._list_maps)
        self.scope = Choice(
            "Which voxels the four plots show.", {True: "Whole brain", False: "This slice"}
        )
        self.scans = tipped(label(), "What each scan's values are, and where an SUV came from.")
        self.parameters = tipped(label(), "What was fitted and measured.")
        for text in (self.scans, self.parameters):
            text.setTextFormat(Qt.TextFormat.RichText)
            text.setStyleSheet("font-size: 8pt")
        self.outline = tipped(ThreePlanes(session), "What was analysed, on the first scan.")
        self.outline.setFixedHeight(115)
        self.correct = button("Correct the outline…", OUTLINE_TIP, session.outline_wanted)
        looking = row(self.alignment, self.more, stretch=0)
        self._of_fit = column(
            looking,
            self.profile,
            self._flag_row,
            self.reason,
            self.scope,
            self.fit,
            self.trace,
            self.parameters,
        )
        stack(self, self.verdict, self.scans, self.outline, self.correct, self._of_fit)

        self._flicker = QTimer(self, interval=_FLICKER_MS, timeout=self._flick)
        self.alignment.currentIndexChanged.connect(self._check_alignment)
        self.scope.currentIndexChanged.connect(self._scope_chosen)
        session.loaded.connect(self._loaded)
        session.settled.connect(self._describe)
        for signal in (session.viewpoint.turned, session.viewpoint.moved):
            signal.connect(self._count_flags)
        session.viewpoint.laid_out.connect(self._laid_out)
        session.about_to_load.connect(self._stop_checking)
        for key, action in ((",", self.go_back), (".", self.go_on)):
            session.viewer.bind_key(key, action, overwrite=True)
        session.on_close(self._closing)
        if session.shown:
            self._loaded()
            self._describe()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._count_flags()

    def go_on(self, _source: Any = None) -> None:
        if flagged := list(self._flagged()):
            viewpoint = self._session.viewpoint
            viewpoint.to_slice(
                flagged[np.searchsorted(flagged, viewpoint.slice, "right") % len(flagged)]
            )

    def go_back(self, _source: Any = None) -> None:
        if flagged := list(self._flagged()):
            viewpoint = self._session.viewpoint
            viewpoint.to_slice(flagged[np.searchsorted(flagged, viewpoint.slice) - 1])

    def _stop_checking(self) -> None:
        self._flicker.stop()
        self.alignment.offer(_ALIGNMENT)

    def _loaded(self) -> None:
        result, analysis = self._session.result, self._session.analysis
        for part in (self.outline, self.correct):
            part.setVisible(result.geometry.outline is not None)
        if result.geometry.outline:
            self._show_outline(
                next(iter(analysis.scans.values())) if analysis else result.volume("scan")
            )
        self._of_fit.setVisible(analysis is not None)
        if analysis:
            self.alignment.offer(_IF_WARPED if analysis.warped else _ALIGNMENT)
            self.parameters.setText(facts_table(parameters(analysis)))
            for part in (self.profile, self._flag_row):
                part.setVisible(analysis.noise is not None)
            self.alignment.setEnabled(len(analysis.scans) > 1)
            self._count_flags()

    def _describe(self) -> None:
        """Findings follow the threshold and the review, and a course's its criteria."""
        result = self._session.result
        lines = [verdict(result), *(f"• {finding.text}" for finding in worst_first(result))]
        self.verdict.say("\n".join(lines), verdict_tone(result))
        facts = course_report.scan_facts if self._session.course else report.scan_facts
        self.scans.setText(facts_table(facts(result)))

    def _flagged(self) -> dict[int, str]:
        """Why each flagged slice of this plane is, by the displayed slice that is nearest to it."""
        analysis, viewpoint = self._session.analysis, self._session.viewpoint
        if not (analysis and (check := analysis.slice_checks.get(viewpoint.plane))):
            return {}
        return {
            int(np.abs(viewpoint.positions - mm).argmin()): reason
            for mm, reason in zip(check.mm, check.profile.reasons, strict=True)
            if reason
        }

    def _count_flags(self) -> None:
        if self.isVisible():
            flagged = self._flagged()
            count, reason = len(flagged), flagged.get(self._session.viewpoint.slice)
            self.flags.setText(f"{count or 'No'} slice{'s' * (count != 1)} flagged")
            self.reason.setText(f"Here {reason}." if reason else "")
            self.reason.setVisible(bool(count))
            for part in (self.previous, self.next):
                part.setEnabled(bool(count))

    def _scope_chosen(self) -> None:
        self.fit.whole_brain = self.scope.value
        self.fit.outdate()

    def _list_maps(self) -> None:
        assert self._session.shown is not None
        self.more.menu().clear()
        for name, make in further_layers(self._session.shown).items():
            self.more.menu().addAction(name, partial(self._add_map, make))

    def _add_map(self, make: Any) -> None:
        self._session.layers.put(make())
        self._session.viewpoint.lay_out(LAYERS)

    def _check_alignment(self) -> None:
        session, chosen = self._session, self.alignment.value
        assert session.shown is not None
        first, *_, last = session.result.scans
        self._flicker.stop()
        flickering = chosen in ("flicker", "unwarped")
        session.layers.show(first, flickering)
        session.layers.show(last, chosen != "unwarped")
        for role, make in _ADDED.items():
            if role == chosen:
                session.layers.put(make(session.shown))
            else:
                session.layers.remove(role)
        if chosen:
            session.viewpoint.lay_out(LAYERS)
        if flickering:
            self._flicker.start()

    def _laid_out(self) -> None:
        if self.alignment.value and self._session.viewpoint.layout != LAYERS:
            self.alignment.choose(None)

    def _flick(self) -> None:
        later = (
            "unwarped" if self.alignment.value == "unwarped" else [*self._session.result.scans][-1]
        )
        if (layer := self._session.layers.get(later)) is not None:
            layer.visible = not layer.visible

    def _show_outline(self, scan: Volume) -> None:
        mask = self._session.result.volume("mask")
        box = bounding_box(mask.data, HEAD_MARGIN_MM / mask.grid.spacing)
        scan, mask = scan.cropped(box), mask.cropped(box)
        middle = mask.grid.corners_mm().mean(axis=0)
        white = 1.8 * float(np.nanquantile(scan.data[mask.data][::17], 0.9))
        self.outline.show_scan(scan, middle, HEAD_FIELD_MM, white)
        self.outline.show_outline(lambda grid: resample(mask, grid).data > 0.5, middle)

    def _closing(self) -> None:
        if self.alignment.value:
            self.alignment.choose(None)
        for key in ",.":
            self._session.viewer.bind_key(key, None, overwrite=True)
