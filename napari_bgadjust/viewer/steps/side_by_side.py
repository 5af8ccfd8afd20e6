"""The scans and z side by side, with one cursor and a read-out under them."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ...reporting.description import voxel_text
from ...reporting.pictures import OUTLINE, Pictures
from ..orientation import shown_axes, side_letters
from ..session import Session
from ..widgets import label, stack, tipped

_CAPTION, _READOUT = 18, 40  # pixels; the read-out may take two lines


class SideBySide(QWidget):
    """Follows the viewer's plane, slice, convention and pointer."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.readout = label()
        self.readout.setMinimumHeight(_READOUT)
        self.panes = tipped(_Panes(session, self._point_at), "Click or drag to move the cursor.")
        stack(self, self.panes, self.readout, stretch=self.panes)
        viewer = session.viewer
        for emitter in (
            viewer.dims.events.point,
            viewer.dims.events.order,
            viewer.scene.camera.events.orientation,
        ):
            session.listen(emitter, self._viewer_moved)
        session.loaded.connect(self._loaded)
        session.settled.connect(self._viewer_moved)
        viewer.mouse_move_callbacks.append(self._hovered)
        session.on_close(lambda: viewer.mouse_move_callbacks.remove(self._hovered))

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._viewer_moved()

    def _loaded(self) -> None:
        self.panes.pictures = None

    def _viewer_moved(self, _event: Any = None) -> None:
        self._point_at(self._session.viewer.dims.point)

    def _hovered(self, _viewer: Any, event: Any) -> None:
        self._point_at(event.position)

    def _point_at(self, world: Any) -> None:
        if self.isVisible() and self._session.shown and len(world) >= 3:
            self.panes.show_point(np.array(world[-3:]))
            self.readout.setText(voxel_text(self._session.analysis, self._session.voxel_at(world)))


class _Panes(QWidget):
    def __init__(self, session: Session, point_at: Any) -> None:
        super().__init__()
        self._session, self._point_at = session, point_at
        self.pictures: Pictures | None = None
        self._world = np.zeros(3)
        self.setMinimumHeight(170)

    def show_point(self, world: np.ndarray) -> None:
        assert self._session.shown is not None
        self.pictures = self.pictures or Pictures(
            self._session.analysis, self._session.shown.rows.display
        )
        self._world = world
        self.update()

    def paintEvent(self, _event: Any) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            axes = shown_axes(self._session.viewer)
            if self.pictures and axes:
                self._paint(painter, self.pictures, axes)

    def mousePressEvent(self, event: Any) -> None:
        axes = shown_axes(self._session.viewer)
        if not self.pictures or not axes:
            return
        x, y = event.pos().x(), event.pos().y()
        frame = min(self._frames(self.pictures, axes), key=lambda f: abs(f.center().x() - x))
        shares = np.clip(
            [(y - frame.top()) / frame.height(), (x - frame.left()) / frame.width()], 0, 1
        )
        shares = np.where(self._flips(), 1 - shares, shares)
        world, plane = self._world.copy(), list(axes[1:])
        world[plane] = self.pictures.corner[plane] + shares * self.pictures.size[plane]
        dims = self._session.viewer.dims
        dims.set_point(range(dims.ndim - 3, dims.ndim), world)

    mouseMoveEvent = mousePressEvent

    def _flips(self) -> tuple[bool, bool]:
        vertical, horizontal = self._session.viewer.scene.camera.orientation2d
        return vertical == "up", horizontal == "left"

    def _frames(self, pictures: Pictures, axes: tuple[int, ...]) -> list[QRectF]:
        height, width = pictures.size[list(axes[1:])]
        room = self.width() / len(pictures.names)
        zoom = min((room - 30) / width, (self.height() - _CAPTION) / height)
        return [
            QRectF((index + 0.5) * room - zoom * width / 2, _CAPTION, zoom * width, zoom * height)
            for index in range(len(pictures.names))
        ]

    def _paint(self, painter: QPainter, pictures: Pictures, axes: tuple[int, ...]) -> None:
        flips, shares = self._flips(), (self._world - pictures.corner) / pictures.size
        down, across = np.where(flips, 1 - shares[list(axes[1:])], shares[list(axes[1:])])
        letters, centred = side_letters(self._session.viewer), Qt.AlignmentFlag.AlignCenter
        planes = pictures.coloured(axes[0], self._world[axes[0]])
        for name, plane, frame in zip(
            pictures.names, planes, self._frames(pictures, axes), strict=True
        ):
            plane = plane if axes[1] < axes[2] else plane.swapaxes(0, 1)
            pixels = np.flip(plane, tuple(np.flatnonzero(flips))).tobytes()
            height, width = plane.shape[:2]
            painter.drawImage(
                frame, QImage(pixels, width, height, 4 * width, QImage.Format.Format_RGBA8888)
            )
            painter.setPen(QColor("white"))
            painter.drawText(QRectF(frame.left(), 0, frame.width(), _CAPTION), centred, name)
            for letter, x in zip(letters, (frame.left() - 15, frame.right()), strict=False):
                painter.drawText(QRectF(x, frame.top(), 15, frame.height()), centred, letter)
            if 0 <= down <= 1 and 0 <= across <= 1:
                x, y = frame.left() + across * frame.width(), frame.top() + down * frame.height()
                painter.setPen(QPen(QColor(OUTLINE), 1.5))
                for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                    painter.drawLine(
                        QPointF(x + 4 * dx, y + 4 * dy), QPointF(x + 13 * dx, y + 13 * dy)
                    )
