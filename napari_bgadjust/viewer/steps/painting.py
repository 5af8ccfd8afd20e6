"""Layers in which the user paints corrections and regions. Sliders and fits never write to them."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer

from ...detection.review import ADD, ERASE
from ..results import label_colours
from ..session import Session
from ..tag import KEY, Tag

_NAMES = {"corrections": "my corrections", "regions": "my regions"}
_BRUSH_MM = 6


class Painting(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._known: dict[str, np.ndarray] = {}  # each layer as the review last saw it
        self._soon = QTimer(self, singleShot=True, interval=300, timeout=self.sync)
        session.loaded.connect(self._restore)
        session.syncing.connect(self.sync)
        session.listen(session.viewer.layers.events, self._layers_changed)

    def add(self) -> None:
        self._paint("corrections", ADD)

    def erase(self) -> None:
        self._paint("corrections", ERASE)

    def new_region(self) -> None:
        self.sync()
        self._paint("regions", min(int(self._layer("regions").data.max()) + 1, 255))

    def finish(self) -> None:
        for role in _NAMES:
            if (layer := self._session.layers.get(role)) is not None:
                layer.mode = "pan_zoom"
        self.sync()

    def sync(self) -> None:
        """Copy whatever was painted, or undone, into the review."""
        for role, known in self._known.items():
            layer = self._session.layers.get(role)
            if layer is not None and not np.array_equal(layer.data, known):
                self._known[role] = layer.data.copy()
                drawn = layer.metadata[KEY].display.restore(layer.data)
                review = self._session.analysis.review
                change: dict[str, Any] = {role: drawn if drawn.any() else None}
                self._session.set_review(replace(review, **change))

    def _layers_changed(self, event: Any) -> None:
        kind = event.type
        if kind == "removing":
            self.sync()
        elif kind in ("paint", "set_data", "labels_update") and self._known:
            self._soon.start()

    def _restore(self) -> None:
        self._known, shown = {}, self._session.shown
        assert shown is not None
        for role in _NAMES:
            layer = self._session.layers.get(role)
            if layer is not None and layer.metadata[KEY].shown is shown:
                self._known[role] = self._reviewed(role)  # it may have been painted with no panel
                self._soon.start()
            elif getattr(shown.analysis.review, role) is not None:
                self._layer(role)

    def _reviewed(self, role: str) -> np.ndarray:
        """What the review holds, as it is displayed."""
        assert self._session.shown is not None
        display = self._session.shown.rows.display
        drawn = getattr(self._session.analysis.review, role)
        return np.zeros(display.shape, np.uint8) if drawn is None else display.show(drawn).copy()

    def _layer(self, role: str) -> Any:
        """Deleting the layer does not delete the work: it comes back from the review."""
        session = self._session
        assert session.shown is not None
        if (layer := session.layers.get(role)) is None or role not in self._known:
            display, data = session.shown.rows.display, self._reviewed(role)
            style: dict[str, Any] = {"opacity": 0.45}
            if role == "corrections":
                style["colormap"] = label_colours({ADD: "#f0e442", ERASE: "#cc79a7"}, "transparent")
            tag = Tag(role, display, None, session.shown)
            layer = session.layers.put(tag.layer(data, _NAMES[role], "labels", **style))
            layer.brush_size = max(1, round(_BRUSH_MM / display.scale.min()))
            self._known[role] = data.copy()
        return layer

    def _paint(self, role: str, value: int) -> None:
        layer = self._layer(role)
        self._session.viewer.layers.selection.active = layer
        layer.visible, layer.selected_label, layer.mode = True, value, "paint"
