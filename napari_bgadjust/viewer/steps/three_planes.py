"""A scan in three planes, with an outline over it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter
from qtpy.QtWidgets import QWidget
from scipy import ndimage

from ...imaging.resample import resample
from ...imaging.volume import Grid, Volume
from ...reporting import scene
from ..orientation import is_radiological
from ..session import Session

HEAD_FIELD_MM = 230.0
PLANE_AXES = tuple(scene.PLANE_AXES.values())

_PIXELS = 220
_ENDS = ("LR", "PA", "IS")
_OFF_MIDLINE_MM = 8.0  # the midline itself is mostly fissure
_MM_PER_NOTCH, _NOTCH = 5.0, 120  # Qt counts a wheel in eighths of a degree

Inside = Callable[[Grid], np.ndarray]


class ThreePlanes(QWidget):
    """Axial, coronal and sagittal, in the viewer's convention. The pointer is reported in mm."""

    pressed = Signal(int, object)  # the plane, and the point
    dragged = Signal(object)
    released = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._held = session, 0
        self._scan: Volume | None = None
        self._inside: Inside = lambda grid: np.zeros(grid.shape, bool)
        self._middle, self._through = np.zeros(3), np.zeros(3)
        self._field_mm, self._white = HEAD_FIELD_MM, 1.0
        self._pictures: list[QImage] = []
        session.listen(session.viewer.scene.camera.events.orientation, self._outdate)

    def show_scan(self, scan: Volume, middle: np.ndarray, field_mm: float, white: float) -> None:
        self._scan, self._middle, self._field_mm, self._white = scan, middle, field_mm, white
        self._outdate()

    def show_outline(self, inside: Inside, through: np.ndarray | None = None) -> None:
        """`inside` gives the mask on any grid. The planes go to the point `through`, if any."""
        self._inside = inside
        if through is not None:
            self._through = through + np.array([_OFF_MIDLINE_MM, 0, 0])
        self._outdate()

    def paintEvent(self, _event: Any) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            if self._scan is None:
                return
            self._pictures = self._pictures or [self._picture(plane) for plane in range(3)]
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            for plane, picture in enumerate(self._pictures):
                frame = self._frame(plane)
                painter.drawImage(frame, picture)
                painter.setPen(QColor("grey"))
                painter.drawRect(frame)
                painter.setPen(QColor("white"))
                letters = _ENDS[PLANE_AXES[plane][0]][:: self._rightwards(plane)]
                for letter, side in zip(letters, ("AlignLeft", "AlignRight"), strict=True):
                    place = getattr(Qt.AlignmentFlag, side) | Qt.AlignmentFlag.AlignBottom
                    painter.drawText(frame.adjusted(8, 0, -8, 0), place, letter)

    def mousePressEvent(self, event: Any) -> None:
        self._held = self._plane_at(event.pos().x())
        self.pressed.emit(self._held, self._point(event))

    def mouseMoveEvent(self, event: Any) -> None:
        self.dragged.emit(self._point(event))

    def mouseReleaseEvent(self, _event: Any) -> None:
        self.released.emit()

    def wheelEvent(self, event: Any) -> None:
        if self._scan is not None:
            axis = PLANE_AXES[self._plane_at(event.position().x())][2]
            ends = self._scan.grid.corners_mm()[:, axis]
            moved = self._through[axis] + _MM_PER_NOTCH * event.angleDelta().y() / _NOTCH
            self._through[axis] = np.clip(moved, ends.min(), ends.max())
            self._outdate()

    def _plane_at(self, x: float) -> int:
        return min(range(3), key=lambda plane: abs(self._frame(plane).center().x() - x))

    def _outdate(self, _event: Any = None) -> None:
        self._pictures = []
        self.update()

    def _rightwards(self, plane: int) -> int:
        return -1 if PLANE_AXES[plane][0] == 0 and is_radiological(self._session.viewer) else 1

    def _frame(self, plane: int) -> QRectF:
        side = min(self.width() / 3, self.height())
        left = (self.width() - 3 * side) / 2 + plane * side
        return QRectF(left, (self.height() - side) / 2, side, side)

    def _grid(self, plane: int) -> Grid:
        """A plane's pixels, by row from the top and column from the left."""
        (across, up, through), step = PLANE_AXES[plane], self._field_mm / _PIXELS
        affine = np.diag([0.0, 0, 0, 1])
        affine[[up, across, through], [0, 1, 2]] = -step, step * self._rightwards(plane), 1
        affine[:3, 3] = self._middle - affine[:3, :2].sum(axis=1) * (_PIXELS - 1) / 2
        affine[through, 3] = self._through[through]
        return Grid((_PIXELS, _PIXELS, 1), affine)

    def _point(self, event: Any) -> np.ndarray:
        frame = self._frame(self._held)
        place = np.array([event.pos().y() - frame.top(), event.pos().x() - frame.left()])
        return self._grid(self._held).to_mm([*(place * _PIXELS / frame.width() - 0.5), 0])

    def _picture(self, plane: int) -> QImage:
        assert self._scan is not None
        grid = self._grid(plane)
        grey = np.nan_to_num(resample(self._scan, grid).data / self._white).clip(0, 1)
        pixels = np.repeat((255 * grey).astype(np.uint8), 3, axis=2)
        inside = self._inside(grid)[..., 0]
        pixels[ndimage.binary_dilation(inside) & ~inside] = QColor(scene.BRAIN_OUTLINE).getRgb()[:3]
        data = pixels.tobytes()
        return QImage(data, _PIXELS, _PIXELS, 3 * _PIXELS, QImage.Format.Format_RGB888).copy()
