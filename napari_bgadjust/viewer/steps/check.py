"""Step 4: whether to believe the result."""

from html import escape
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QWidget

from ...imaging.resample import resample
from ...imaging.volume import bounding_box
from ...reporting.description import parameters, verdict, worst_first
from ...reporting.pictures import scan_window
from ...study.head import HEAD_MARGIN_MM
from ..dock import BottomDock
from ..results import checkerboard_layer, contour_layer
from ..session import Session
from ..widgets import Banner, Choice, button, checkbox, label, row, stack, tipped
from .charts import FitChart, ProfileChart, Slices, TraceChart
from .scans import OUTLINE_TIP
from .side_by_side import SideBySide
from .three_planes import HEAD_FIELD_MM, ThreePlanes

_FLICKER_MS = 500
_ALIGNMENT = {
    None: "Alignment: no check",
    "flicker": "Flicker",
    "checkerboard": "Checkerboard",
    "contours": "Template contours",
}


class CheckStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.slices = session, Slices(session)
        self.verdict = Banner()
        self.profile, self.fit = ProfileChart(session, self.slices), FitChart(session, self.slices)
        self.trace, self.flags = TraceChart(session), label()
        self.previous = button(
            "Previous", "Go to the previous flagged slice (key: comma).", self._go_back
        )
        self.next = button("Next", "Go to the next flagged slice (key: full stop).", self._go_on)
        self._flag_row = row(self.flags, self.previous, self.next, stretch=0)
        self.alignment = Choice(
            "See whether the scans, and the templates, lie on one another.", _ALIGNMENT
        )
        self.beside = checkbox(
            "Side by side", "Show the scans and z together below the picture.", self._show_beside
        )
        self.scope = Choice(
            "Which voxels the four plots show.", {True: "Whole brain", False: "This slice"}
        )
        self.parameters = tipped(label(), "What was fitted and measured.")
        self.parameters.setTextFormat(Qt.TextFormat.RichText)
        self.parameters.setStyleSheet("font-size: 8pt")
        self.side_by_side: SideBySide | None = None
        self._dock = BottomDock(session, "Side by side")
        self._dock.closed.connect(self._dock_closed)
        self.outline = tipped(ThreePlanes(session), "What was analysed, on the first scan.")
        self.outline.setFixedHeight(115)
        self.correct = button("Correct the outline…", OUTLINE_TIP, session.outline_wanted)
        looking = row(self.alignment, self.beside, stretch=0)
        stack(
            self,
            self.verdict,
            self.outline,
            self.correct,
            looking,
            self.profile,
            self._flag_row,
            self.scope,
            self.fit,
            self.trace,
            self.parameters,
        )

        self._flicker = QTimer(self, interval=_FLICKER_MS, timeout=self._flick)
        self.alignment.currentIndexChanged.connect(self._check_alignment)
        self.scope.currentIndexChanged.connect(self._scope_chosen)
        session.loaded.connect(self._loaded)
        session.listen(session.viewer.dims.events.order, self._count_flags)
        for key, action in ((",", self._go_back), (".", self._go_on)):
            session.viewer.bind_key(key, action, overwrite=True)
        session.on_close(self._closing)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._count_flags()

    def _loaded(self) -> None:
        analysis = self._session.analysis
        lines = [verdict(analysis), *(f"• {finding.text}" for finding in worst_first(analysis))]
        self.verdict.say("\n".join(lines), "warning" if analysis.doubts else "good")
        cells = (
            f"<tr><th align='left'>{escape(n)}</th><td>{escape(v)}</td></tr>"
            for n, v in parameters(analysis)
        )
        self.parameters.setText(f"<table cellspacing='3'>{''.join(cells)}</table>")
        for part in (self.profile, self._flag_row):
            part.setVisible(analysis.noise is not None)
        for part in (self.outline, self.correct):
            part.setVisible(analysis.geometry.outline is not None)
        if analysis.geometry.outline:
            self._show_outline()
        self._flicker.stop()
        self.alignment.offer(_ALIGNMENT)
        self.alignment.setEnabled(len(analysis.scans) > 1)
        self._count_flags()

    def _flagged(self) -> np.ndarray:
        tested = self._session.shown and self._session.analysis.noise
        return np.flatnonzero(self.slices.profile.flagged) if tested else np.empty(0, int)

    def _count_flags(self, _event: Any = None) -> None:
        if self.isVisible():
            count = len(self._flagged())
            self.flags.setText(f"{count or 'No'} slice{'s' * (count != 1)} flagged")
            for part in (self.previous, self.next):
                part.setEnabled(bool(count))

    def _go_on(self, _source: Any = None) -> None:
        if len(flagged := self._flagged()):
            self.slices.go(
                flagged[np.searchsorted(flagged, self.slices.current, "right") % len(flagged)]
            )

    def _go_back(self, _source: Any = None) -> None:
        if len(flagged := self._flagged()):
            self.slices.go(flagged[np.searchsorted(flagged, self.slices.current) - 1])

    def _scope_chosen(self) -> None:
        self.fit.whole_brain = self.scope.value
        self.fit.outdate()

    def _check_alignment(self) -> None:
        session, chosen = self._session, self.alignment.value
        assert session.shown is not None
        first, *_, last = session.analysis.scans
        self._flicker.stop()
        session.layers.show(first, chosen == "flicker")
        session.layers.show(last, True)
        for role, make in (("checkerboard", checkerboard_layer), ("contours", contour_layer)):
            if role == chosen:
                session.layers.put(make(session.shown))
            else:
                session.layers.remove(role)
        if chosen == "flicker":
            self._flicker.start()

    def _flick(self) -> None:
        if (layer := self._session.layers.get(list(self._session.analysis.scans)[-1])) is not None:
            layer.visible = not layer.visible

    def _show_beside(self, wanted: bool) -> None:
        if wanted:
            self.side_by_side = self.side_by_side or SideBySide(self._session)
            self._dock.show(self.side_by_side)
        else:
            self._dock.hide()

    def _show_outline(self) -> None:
        analysis = self._session.analysis
        role, mask = next(iter(analysis.scans)), analysis.volume("mask")
        box = bounding_box(mask.data, HEAD_MARGIN_MM / mask.grid.spacing)
        scan, mask = analysis.scans[role].cropped(box), mask.cropped(box)
        middle, white = mask.grid.corners_mm().mean(axis=0), 1.3 * scan_window(analysis, role)[1]
        self.outline.show_scan(scan, middle, HEAD_FIELD_MM, white)
        self.outline.show_outline(lambda grid: resample(mask, grid).data > 0.5, middle)

    def _dock_closed(self) -> None:
        self.beside.setChecked(False)

    def _closing(self) -> None:
        if self.alignment.value:
            self.alignment.choose(None)
        for key in ",.":
            self._session.viewer.bind_key(key, None, overwrite=True)
