"""The canvas with its controls and read-out, and its place in napari's window."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QDockWidget, QShortcut, QSizePolicy, QSlider, QWidget

from ...reporting.description import visit_text, voxel_text
from .. import preferences
from ..session import Session
from ..viewpoint import MIP, SIDE_BY_SIDE, THREE_PLANES
from ..widgets import Choice, button, checkbox, label, row, stack, tipped
from ..window import main_window, naparis_view
from .canvas import Canvas

_RAMPS = {"grey": "Grey", "inverse": "Inverse grey", "spectrum": "Spectrum"}
_TIP = "Click: crosshair. Wheel: slice. Ctrl+wheel: zoom. Right-drag: pan."


class ReadingView(QWidget):
    """While it shows, napari's canvas and the docks for its layers are hidden."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._window = session, main_window(session.viewer)
        self._hidden: list[QWidget] = []
        self._wake = QTimer(self, singleShot=True, interval=0, timeout=self._redraw_napari)
        self.title, self.readout, self.canvas = label(), label(), Canvas(session)
        self.title.setStyleSheet("font-weight: bold; font-size: 11pt")
        self.readout.setFixedHeight(2 * self.readout.fontMetrics().lineSpacing() + 4)
        for text in (self.title, self.readout):  # a long one must not widen the window
            text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.ramp = Choice("The scans' colours.", _RAMPS)
        self.ramp.setMinimumContentsLength(9)
        self.brightness = _slider("Brighter or darker, for all the scans alike.", -100, 100, 0)
        self.fusion = _slider("From the patient's MRI alone to the scan alone.", 0, 100, 60)
        self.overlay = checkbox("Overlay", "Colour and outline what changed (key: O).")
        self.overlay.setChecked(True)
        self.contours = checkbox(
            "Contours", "Outline the brain in yellow, and white matter in pink."
        )
        self.fit = button("Whole brain", f"Zoom out (key: W). {_TIP}", session.viewpoint.fit)
        self.slice = _slider(f"The slice (keys: Page Up and Page Down). {_TIP}", 0, 1, 0)
        self._fusing = row("MRI", self.fusion, "scan")
        tools = row(
            self.ramp,
            "Brightness",
            self.brightness,
            self._fusing,
            self.overlay,
            self.contours,
            QWidget(),
            self.fit,
            stretch=6,
        )
        stack(self, self.title, tools, self.canvas, self.slice, self.readout, stretch=self.canvas)
        self.setAcceptDrops(True)
        self.hide()
        self._window.centralWidget().layout().addWidget(self)

        if self.ramp.has(ramp := preferences.recall("ramp")):
            self.ramp.choose(ramp)
        self.ramp.currentIndexChanged.connect(self._ramp_chosen)
        for signal in (
            self.brightness.valueChanged,
            self.fusion.valueChanged,
            self.overlay.toggled,
            self.contours.toggled,
        ):
            signal.connect(self._restyle)
        self._restyle()
        self.slice.valueChanged.connect(session.viewpoint.to_slice)
        session.viewpoint.laid_out.connect(self._lay_out)
        session.viewpoint.moved.connect(self._read_out)
        session.settled.connect(self._describe)
        session.labelled.connect(self._describe)
        session.listen(session.viewer.scene.camera.events.orientation, self._flipped)
        session.on_close(self.deleteLater)
        self._bind_keys()

    def bind(self, keys: str, action: Callable[[], Any]) -> None:
        """A key that works anywhere in the window while this shows, except in a box for text."""
        QShortcut(QKeySequence(keys), self).activated.connect(action)

    def _bind_keys(self) -> None:
        viewpoint = self._session.viewpoint

        def toggle(layout: str) -> None:
            viewpoint.lay_out(SIDE_BY_SIDE if viewpoint.layout == layout else layout, remember=True)

        for keys, action in {
            "T": lambda: toggle(THREE_PLANES),
            "M": lambda: toggle(MIP),
            "O": self.overlay.toggle,
            "W": viewpoint.fit,
            "+": lambda: self.canvas.zoom(2),
            "-": lambda: self.canvas.zoom(-2),
            "PgUp": lambda: viewpoint.scroll(viewpoint.plane, 1),
            "PgDown": lambda: viewpoint.scroll(viewpoint.plane, -1),
            "Ctrl+Z": self._session.undo,
            "Ctrl+Shift+Z": self._session.redo,
            "Ctrl+Y": self._session.redo,
        }.items():
            self.bind(keys, action)

    def _lay_out(self) -> None:
        reading = self._session.viewpoint.reading
        if reading and not self._hidden:
            left = Qt.DockWidgetArea.LeftDockWidgetArea
            docks = self._window.findChildren(QDockWidget)
            ours = (
                d for d in docks if not d.isAncestorOf(self._session.parent()) and not d.isHidden()
            )
            self._hidden = [
                d for d in ours if self._window.dockWidgetArea(d) == left and not d.isFloating()
            ]
            self._hidden.append(naparis_view(self._window))
        if not reading:  # first, or the window would widen to hold both
            self.hide()
        for widget in self._hidden:
            widget.setVisible(not reading)
        self._hidden = self._hidden if reading else []
        self.setVisible(reading)
        self._read_out()
        if not reading:
            self._wake.start()

    def _redraw_napari(self) -> None:
        """Qt drops a request to draw that comes as a canvas reappears, and vispy makes no other."""
        for part in naparis_view(self._window).findChildren(QWidget):
            part.update()

    def _ramp_chosen(self) -> None:
        preferences.remember("ramp", self.ramp.value)
        self._restyle()

    def _restyle(self) -> None:
        self.canvas.change_look(
            ramp=self.ramp.value,
            gain=2 ** (-self.brightness.value() / 60),
            fusion=self.fusion.value() / 100,
            overlay=self.overlay.isChecked(),
            contours=self.contours.isChecked(),
        )

    def _flipped(self, _event: Any) -> None:
        self.canvas.update()

    def _describe(self) -> None:
        if shown := self._session.shown:
            self.title.setText(f"{shown.name}  ·  {shown.result.summary}")
            self._fusing.setVisible(shown.pictures.anatomy is not None)
            self._read_out()

    def _read_out(self) -> None:
        shown, viewpoint = self._session.shown, self._session.viewpoint
        if shown is None or not viewpoint.reading:
            return
        result, voxel = shown.result, shown.rows.display.voxel_at(viewpoint.cursor)
        text = (
            visit_text(result, shown.visit, voxel) if shown.is_course else voxel_text(result, voxel)
        )
        self.readout.setText(text)
        self.slice.blockSignals(True)
        self.slice.setMaximum(len(viewpoint.positions) - 1)
        self.slice.setValue(viewpoint.slice)
        self.slice.blockSignals(False)


def _slider(tip: str, low: int, high: int, value: int) -> QSlider:
    made = tipped(QSlider(Qt.Orientation.Horizontal), tip)
    made.setRange(low, high)
    made.setValue(value)
    made.setMinimumWidth(80)
    return made
