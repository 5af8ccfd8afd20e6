"""Painting corrections and regions, in the reading view or with napari's own tools."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QWidget

from ...detection.review import ADD, ERASE
from ...imaging.volume import Grid
from ...reporting.scene import BRAIN_OUTLINE, PLANE_AXES, TISSUE_OUTLINE
from ..reading.canvas import BRUSH_MM, Canvas
from ..results import label_colours
from ..session import Session
from ..tag import KEY, Tag, is_result
from ..viewpoint import LAYERS
from ..widgets import button, row, stack

_NAMES = {
    "corrections": "my corrections",
    "redrawn": "my corrections here",
    "regions": "my regions",
}
_TOOLS = {
    "add": "Paint voxels into a lesion, or paint a new one. Click again to stop.",
    "erase": "Paint voxels out of a lesion. Click again to stop.",
    "region": "Paint a new region of your own, to measure it. Click again to stop.",
}


def stroke_voxels(grid: Grid, plane: str, points: np.ndarray) -> np.ndarray:
    """The voxels (m, 3) under a round brush that is dragged through `points` in one slice."""
    step = grid.spacing.min() / 2
    path = [
        np.linspace(a, b, int(np.linalg.norm(b - a) / step) + 2)
        for a, b in pairwise([points[0], *points])
    ]
    reach = np.arange(-(BRUSH_MM / 2 // step), BRUSH_MM / 2 // step + 1) * step
    disc = np.array([(u, v) for u in reach for v in reach if np.hypot(u, v) <= BRUSH_MM / 2])
    mm = np.concatenate(path)[:, None] + disc @ np.eye(3)[list(PLANE_AXES[plane][:2])]
    voxels = np.unique(np.rint(grid.to_indices(mm.reshape(-1, 3))).astype(int), axis=0)
    return voxels[((voxels >= 0) & (voxels < grid.shape)).all(axis=1)]


class Painting(QObject):
    """The review holds the painting. napari's layers of it are kept in step, both ways.

    Attributes:
        tool: One of "add", "erase" and "region", or empty.
        every_visit: Whether a course's corrections hold at all visits, or at the one shown.
    """

    changed_tool = Signal()

    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__(session)
        self._session, self._canvas = session, canvas
        self.tool, self.every_visit, self._region = "", False, 1
        self._known: dict[str, tuple[Any, np.ndarray]] = {}  # each drawing, and its layer's values
        self._soon = QTimer(self, singleShot=True, interval=300, timeout=self.sync)
        canvas.stroked.connect(self._stroked)
        session.loaded.connect(self._loaded)
        session.settled.connect(self._settled)
        session.syncing.connect(self.sync)
        session.viewpoint.laid_out.connect(self._hand_over)
        session.listen(session.viewer.layers.events, self._layers_changed)

    def choose(self, tool: str) -> None:
        self.sync()
        self.tool = tool
        if tool == "region" and self._session.shown:
            drawn = self._session.shown.drawing("regions")
            self._region = 1 if drawn is None else min(int(drawn.max()) + 1, 255)
        self._canvas.drawing = bool(tool)
        self._canvas.setCursor(Qt.CursorShape.CrossCursor if tool else Qt.CursorShape.ArrowCursor)
        self._hand_over()
        self.changed_tool.emit()

    def sync(self) -> None:
        """Copy whatever was painted in napari's layers, or undone there, into the review."""
        shown = self._session.shown
        for role, (_, known) in list(self._known.items()):
            layer = self._session.layers.get(role)
            if shown and layer is not None and not np.array_equal(layer.data, known):
                review = shown.with_drawing(role, layer.metadata[KEY].display.restore(layer.data))
                self._session.set_review(review)

    @property
    def _brush(self) -> tuple[str, int]:
        if self.tool == "region":
            return "regions", self._region
        role = "redrawn" if self._session.course and not self.every_visit else "corrections"
        return role, ADD if self.tool == "add" else ERASE

    def _stroked(self, plane: str, points: np.ndarray) -> None:
        shown, (role, value) = self._session.shown, self._brush
        assert shown is not None
        grid, before = shown.result.grid, shown.drawing(role)
        drawn = np.zeros(grid.shape, np.uint8) if before is None else before.copy()
        drawn[tuple(stroke_voxels(grid, plane, points).T)] = value
        self._session.set_review(shown.with_drawing(role, drawn))

    def _hand_over(self) -> None:
        """On napari's canvas, its own brush does the painting."""
        session, (role, value) = self._session, self._brush
        wanted = self.tool and session.shown and session.viewpoint.layout == LAYERS
        for layer in map(session.layers.get, self._known):
            if layer is not None:
                layer.mode = "pan_zoom"
        if wanted:
            layer = session.viewer.layers.selection.active = self._layer(role)
            layer.visible, layer.selected_label, layer.mode = True, value, "paint"

    def _layers_changed(self, event: Any) -> None:
        if (
            event.type == "removing"
            and _role_of(self._session.viewer.layers[event.index]) in self._known
        ):
            self.sync()
        elif event.type in ("paint", "set_data", "labels_update") and self._known:
            self._soon.start()

    def _loaded(self) -> None:
        self._known, shown = {}, self._session.shown
        self.choose("")
        for layer in self._session.viewer.layers:  # it may have been painted with no panel
            if shown and (role := _role_of(layer)) in _NAMES and layer.metadata[KEY].shown is shown:
                self._known[role] = shown.drawing(role), self._displayed(role)
        self.sync()

    def _settled(self) -> None:
        self._session.layers.later(self._follow_review)

    def _follow_review(self) -> None:
        shown = self._session.shown
        assert shown is not None
        for role in _NAMES:
            if shown.drawing(role) is not self._known.get(role, (None,))[0]:
                layer, data = self._layer(role), self._displayed(role)
                self._known[role] = shown.drawing(role), data.copy()
                if not np.array_equal(layer.data, data):
                    layer.data = data

    def _displayed(self, role: str) -> np.ndarray:
        assert self._session.shown is not None
        display, drawn = self._session.shown.rows.display, self._session.shown.drawing(role)
        return np.zeros(display.shape, np.uint8) if drawn is None else display.show(drawn).copy()

    def _layer(self, role: str) -> Any:
        """Deleting the layer does not delete the work: it comes back from the review."""
        session = self._session
        assert session.shown is not None
        if (layer := session.layers.get(role)) is None or role not in self._known:
            display, data = session.shown.rows.display, self._displayed(role)
            style: dict[str, Any] = {"opacity": 0.45}
            if role != "regions":
                style["colormap"] = label_colours(
                    {ADD: BRAIN_OUTLINE, ERASE: TISSUE_OUTLINE}, "transparent"
                )
            tag = Tag(role, display, None, session.shown)
            layer = session.layers.put(tag.layer(data, _NAMES[role], "labels", **style))
            layer.brush_size = max(1, round(BRUSH_MM / display.scale.min()))
            self._known[role] = session.shown.drawing(role), data.copy()
        return layer


class PaintTools(QWidget):
    """A button for each tool, which stays down while that is in hand."""

    def __init__(self, painting: Painting, *more: QWidget) -> None:
        super().__init__()
        self._painting = painting
        self.buttons = {
            tool: button(tool.capitalize(), tip, partial(self._toggle, tool))
            for tool, tip in _TOOLS.items()
        }
        for made in self.buttons.values():
            made.setCheckable(True)
        line = row("Paint:", *self.buttons.values(), *more)
        stack(self, line, stretch=line).setContentsMargins(0, 0, 0, 0)
        painting.changed_tool.connect(self._show)

    def _toggle(self, tool: str, *_: object) -> None:
        self._painting.choose("" if self._painting.tool == tool else tool)

    def _show(self) -> None:
        for tool, made in self.buttons.items():
            made.setChecked(tool == self._painting.tool)


def _role_of(layer: Any) -> str:
    return layer.metadata[KEY].role if is_result(layer) else ""
