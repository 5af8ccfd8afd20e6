"""The pictures, and what the pointer does on them."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ...reporting.pictures import Look, Pictures
from ...reporting.scene import BRAIN_OUTLINE, PLANE_AXES, Pane, View
from ...reporting.sheet import Sheet
from ...reporting.slicing import Frame
from ..session import Session
from ..viewpoint import MIP, THREE_PLANES

BRUSH_MM = 6.0

_ZOOM_STEP = 1.15
_SIZES_MM = (20, 600)
_NOTCH = 120  # of a wheel


class Canvas(QWidget):
    """A click moves the crosshair or, while `drawing`, a drag is a stroke of the brush."""

    clicked = Signal(object)  # the point, in mm
    stroked = Signal(str, object)  # the plane, and the points

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._viewpoint = session, session.viewpoint
        self.look, self.drawing, self.against_previous = Look(), False, False
        self._live, self._turned = False, 0
        self._panes: tuple[object, list[Pane]] = None, []
        self._held: tuple[Frame, np.ndarray, np.ndarray] | None = None
        self._trail: list[QPointF] = []
        self.setMinimumSize(300, 200)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        session.ticked.connect(self._ticked)
        session.settled.connect(self._settled)
        session.viewpoint.moved.connect(self.update)
        session.viewpoint.laid_out.connect(self.update)

    def change_look(self, **changes: Any) -> None:
        self.look = replace(self.look, **changes)
        self.update()

    def sheet(self, magnification: float | None = None, pictures: Pictures | None = None) -> Sheet:
        """What is on screen; or the same larger, or from other `pictures`."""
        viewpoint, scale = self._viewpoint, magnification or self.devicePixelRatioF()
        panes, rows = self._made(pictures) if pictures else self._kept(), []
        for plane in PLANE_AXES if viewpoint.layout == THREE_PLANES else [viewpoint.plane]:
            centre, through = viewpoint.centre.copy(), PLANE_AXES[plane][2]
            centre[through] = viewpoint.cursor[through]
            view = View(plane, centre, viewpoint.size, viewpoint.radiological)
            rows.append([(pane, view) for pane in panes])
        return Sheet(rows, (round(scale * self.width()), round(scale * self.height())), scale)

    def paintEvent(self, _event: Any) -> None:
        if self._session.shown is None:
            return
        sheet = self.sheet()
        pixels, (width, height) = sheet.draw(self._viewpoint.cursor).tobytes(), sheet.size
        image = QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888)
        with QPainter(self) as painter:
            painter.drawImage(self.rect(), image)
            if self._held and self._trail:
                colour, frame = QColor(BRAIN_OUTLINE), self._held[0]
                colour.setAlpha(120)
                thickness = BRUSH_MM / frame.mm_per_pixel / sheet.magnification
                painter.setPen(QPen(colour, thickness, cap=Qt.PenCapStyle.RoundCap))
                painter.drawPolyline(*self._trail, self._trail[-1] + QPointF(0.01, 0))

    def mousePressEvent(self, event: Any) -> None:
        frame = self.sheet().frame_at(*self._pixel(event))
        self._held = frame, frame.to_mm(*self._pixel(event)), self._viewpoint.centre
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._held is None:
            return
        frame, start, centre = self._held
        point = frame.to_mm(*self._pixel(event))
        if not event.buttons() & Qt.MouseButton.LeftButton:
            self._viewpoint.frame(centre + start - point, self._viewpoint.size)
        elif self.drawing and self._viewpoint.layout != MIP:
            self._trail.append(QPointF(event.pos()))
            self.update()
        else:
            self._viewpoint.point_at(point)

    def mouseReleaseEvent(self, event: Any) -> None:
        held, trail, self._held, self._trail = self._held, self._trail, None, []
        if held and trail:
            pixels = np.array([(p.x(), p.y()) for p in trail]) * self.devicePixelRatioF()
            self.stroked.emit(held[0].view.plane, np.array([held[0].to_mm(*p) for p in pixels]))
        elif held and event.button() == Qt.MouseButton.LeftButton:
            self.clicked.emit(self._viewpoint.cursor)

    def wheelEvent(self, event: Any) -> None:
        self._turned += event.angleDelta().y()  # a touchpad gives many small turns
        steps, viewpoint = int(self._turned / _NOTCH), self._viewpoint
        self._turned -= steps * _NOTCH
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.zoom(steps)
        elif steps:
            where = self.devicePixelRatioF() * event.position()
            viewpoint.scroll(self.sheet().frame_at(where.x(), where.y()).view.plane, steps)

    def zoom(self, steps: int) -> None:
        """About the crosshair."""
        viewpoint, largest = self._viewpoint, self._viewpoint.size.max()
        factor = np.clip(largest / _ZOOM_STEP**steps, *_SIZES_MM) / largest
        centre = viewpoint.cursor + factor * (viewpoint.centre - viewpoint.cursor)
        viewpoint.frame(centre, factor * viewpoint.size)

    def _pixel(self, event: Any) -> np.ndarray:
        return self.devicePixelRatioF() * (np.array([event.pos().x(), event.pos().y()]) + 0.5)

    def _ticked(self) -> None:
        self._live = True
        self.update()

    def _settled(self) -> None:
        self._live, self._panes = False, (None, [])
        self.update()

    def _kept(self) -> list[Pane]:
        shown = self._session.shown
        assert shown is not None
        key = shown.result, shown.visit, self._full_look(), self._live, self.against_previous
        if self._panes[0] != key:
            self._panes = key, self._made(shown.pictures)
        return self._panes[1]

    def _full_look(self) -> Look:
        viewpoint = self._viewpoint
        return replace(self.look, projection=viewpoint.plane if viewpoint.layout == MIP else None)

    def _made(self, pictures: Pictures) -> list[Pane]:
        shown, look = self._session.shown, self._full_look()
        assert shown is not None
        if not shown.is_course:
            return pictures.of_analysis(shown.result, look, self._live)
        course, visit = shown.result, shown.visit
        earlier = max(visit - 1, 1) if self.against_previous else 1
        return [
            pictures.of_visit(course, earlier, look),
            pictures.of_visit(course, visit, look),
            pictures.of_difference(course, visit, earlier, look),
        ]
