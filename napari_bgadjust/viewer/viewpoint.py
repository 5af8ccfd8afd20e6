"""Where the user is looking, whether in the reading view or in napari's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QObject, Signal

from . import orientation, preferences

if TYPE_CHECKING:
    import napari

    from .shown import Shown

SIDE_BY_SIDE, THREE_PLANES, MIP, SURFACE, LAYERS = "beside", "planes", "mip", "surface", "layers"
LAYOUTS = {
    SIDE_BY_SIDE: "Side by side",
    THREE_PLANES: "Three planes",
    MIP: "MIP",
    SURFACE: "3-D surface",
    LAYERS: "Layers",
}


class Viewpoint(QObject):
    """napari's canvas is told of it only while that shows, as each slice there costs time.

    Attributes:
        layout: One of `LAYOUTS`.
        plane: That of a single slice.
        cursor: The crosshair (x, y, z), in mm.
        centre: The middle of each picture.
        size: The mm along each axis that each has room for.
    """

    moved = Signal()
    turned = Signal()
    laid_out = Signal()

    def __init__(self, viewer: "napari.Viewer", parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._telling = viewer, False
        self._shown: Shown | None = None
        self.layout, self.plane = LAYERS, "axial"
        self.cursor, self.centre, self.size = np.zeros(3), np.zeros(3), np.full(3, 200.0)

    @property
    def reading(self) -> bool:
        return self.layout not in (SURFACE, LAYERS)

    @property
    def radiological(self) -> bool:
        return orientation.is_radiological(self._viewer)

    @property
    def axis(self) -> int:
        """Which of napari's (z, y, x) runs through the slice."""
        return orientation.PLANES[self.plane][0]

    @property
    def positions(self) -> np.ndarray:
        """Of the slices, in mm."""
        assert self._shown is not None
        return self._shown.rows.display.positions(self.axis)

    @property
    def slice(self) -> int:
        return int(np.abs(self.positions - self.cursor[2 - self.axis]).argmin())

    def begin(self, shown: "Shown", point_mm: ArrayLike) -> None:
        """All of a new result's brain, through a point, in the user's usual layout."""
        self._shown = shown
        self.cursor = self._snapped(point_mm)
        self.fit()
        usual = preferences.recall("layout")
        self.lay_out(usual if usual in LAYOUTS else SIDE_BY_SIDE)

    def lay_out(self, layout: str, remember: bool = False) -> None:
        if remember and layout not in (MIP, SURFACE):  # nobody starts a reading in those
            preferences.remember("layout", layout)
        self.layout = layout if self._shown else LAYERS
        with self._leading():
            self.laid_out.emit()
        if self._shown:
            self._tell_napari(framing=True)

    def turn(self, plane: str) -> None:
        self.plane = plane
        if self.layout in (THREE_PLANES, SURFACE):
            self.lay_out(SIDE_BY_SIDE)
        elif not self.reading:
            orientation.set_plane(self._viewer, plane)
        self.turned.emit()
        self.moved.emit()

    def point_at(self, mm: ArrayLike) -> None:
        self.cursor = self._snapped(mm)
        self._tell_napari()
        self.moved.emit()

    def to_slice(self, index: int) -> None:
        point = self.cursor.copy()
        point[2 - self.axis] = self.positions[index]
        self.point_at(point)

    def scroll(self, plane: str, steps: int) -> None:
        """By the scan's own slices, which an oblique one has fewer of than its upright copy."""
        assert self._shown is not None
        grid, axis = self._shown.result.grid, 2 - orientation.PLANES[plane][0]
        own = grid.spacing[np.abs(grid.affine[axis, :3] / grid.spacing).argmax()]
        self.point_at(self.cursor + np.eye(3)[axis] * own * steps)

    def frame(self, centre: np.ndarray, size: np.ndarray) -> None:
        self.centre, self.size = centre, size
        self._tell_napari(framing=True)
        self.moved.emit()

    def fit(self) -> None:
        if self._shown:
            self.frame(self._shown.pictures.centre_mm, self._shown.pictures.size_mm)

    def follow_napari(self, _event: Any = None) -> None:
        """Take up what the user did with napari's own sliders and buttons."""
        if (
            self.layout == LAYERS
            and not self._telling
            and (axes := orientation.shown_axes(self._viewer))
        ):
            self.cursor = np.array(self._viewer.dims.point[:-4:-1])
            if (plane := list(orientation.PLANES)[axes[0]]) != self.plane:
                self.plane = plane
                self.turned.emit()
            self.moved.emit()

    def _snapped(self, mm: ArrayLike) -> np.ndarray:
        assert self._shown is not None
        display = self._shown.rows.display
        return (display.translate + display.scale * display.index_of(mm))[::-1]

    def _tell_napari(self, framing: bool = False) -> None:
        viewer = self._viewer
        if self.layout != LAYERS or viewer.dims.ndim < 3:
            return
        with self._leading():
            if framing:
                orientation.set_plane(viewer, self.plane)
            viewer.dims.set_point(range(viewer.dims.ndim - 3, viewer.dims.ndim), self.cursor[::-1])
            if framing:
                shown = list(orientation.PLANES[self.plane][1:])
                viewer.scene.camera.center = self.centre[::-1][shown]
                viewer.scene.camera.zoom = min(viewer.canvas.size / self.size[::-1][shown])

    @contextmanager
    def _leading(self) -> Iterator[None]:
        """What napari then does is not the user's doing, and is not to be followed."""
        self._telling = True
        try:
            yield
        finally:
            self._telling = False
