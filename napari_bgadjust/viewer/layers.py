"""Keeping our layers in a viewer up to date. The user may delete any of them at any time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QObject, QTimer

from .shown import Shown
from .tag import KEY, LayerData, is_result

if TYPE_CHECKING:
    import napari

_OUTLINED = ("lesions", "possible", "contours", "brain", "background")
_WITH_COLOUR_BAR = (
    "z",
    "probability",
    "difference",
    "scale",
    "detectable",
    "displacement",
    "volume_change",
    "test_size",
    "scene",
    "scene_sd",
    "tbr",
)
_BETWEEN_MS, _IDLE_MS = 40, 1500


class ResultLayers(QObject):
    """Finds layers by their role, so renaming one does no harm."""

    def __init__(self, viewer: "napari.Viewer", parent: QObject) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._order: list[str] = []
        self._waiting: list[Callable[[], object]] = []
        self._timer = QTimer(self, timeout=self._advance)

    def by_role(self) -> dict[str, Any]:
        self.flush()
        return self._present()

    def get(self, role: str) -> Any:
        return self.by_role().get(role)

    def replace_all(self, layers: Sequence[LayerData]) -> None:
        """Show just these: update the layers that we have, add the rest, and drop stale ones.

        napari takes its time over each, so they are dealt with one by one while the user reads on.
        Asking for any of them finishes the job.
        """
        self._order = [settings["metadata"][KEY].role for _, settings, _ in layers]
        stale = [x for role, x in self._present().items() if role not in self._order]
        others = [x for x in self._viewer.layers if not is_result(x)]
        self._waiting = [
            *(partial(self._drop, layer) for layer in stale),
            *(partial(_set_visible, layer, False) for layer in others),
            *(partial(self._put, layer) for layer in layers),
            self._sort,
        ]

    def go_on(self) -> None:
        self._timer.start(_BETWEEN_MS)

    def give_way(self) -> None:
        """The user is at work, and is not to be held up by a layer that does not show."""
        if self._waiting:
            self._timer.start(_IDLE_MS)

    def later(self, task: Callable[[], object]) -> None:
        """Once the layers are all there."""
        if not self._waiting:
            task()
        elif task not in self._waiting:
            self._waiting.append(task)

    def flush(self) -> None:
        while self._waiting:
            self._advance()

    def _advance(self) -> None:
        if self._waiting:
            self._waiting.pop(0)()
            self.go_on()
        else:
            self._timer.stop()

    def _present(self) -> dict[str, Any]:
        return {
            layer.metadata[KEY].role: layer for layer in self._viewer.layers if is_result(layer)
        }

    def _drop(self, layer: Any) -> None:
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _sort(self) -> None:
        stack, present = self._viewer.layers, self._present()
        placed = [present[role] for role in self._order if role in present]
        for position, layer in enumerate([*(x for x in stack if x not in placed), *placed]):
            if stack[position] is not layer:  # napari rebuilds its scene after every move
                stack.move(stack.index(layer), position)
        stack.selection.active = present.get("lesions")

    def adopt(self, shown: Shown) -> None:
        """Take over layers that our reader added, in place of any from an earlier analysis."""
        self.flush()
        for layer in [x for x in self._viewer.layers if is_result(x)]:
            if layer.metadata[KEY].shown is shown:
                _finish(layer)
            else:
                self._viewer.layers.remove(layer)
        self.show_only([x for x in self._present().values() if x.visible])

    def show_only(self, layers: Sequence[Any]) -> None:
        self.flush()
        for layer in self._viewer.layers:
            _set_visible(layer, layer in layers)

    def put(self, description: LayerData) -> Any:
        self.flush()
        return self._put(description)

    def _put(self, description: LayerData) -> Any:
        data, settings, _ = description
        layer = self._present().get(settings["metadata"][KEY].role)
        if layer is None:
            layer = self._viewer.add_layer(Layer.create(*description))
        else:
            _set_visible(layer, False)  # or each change would be sliced and drawn
            layer.data = data
            for name, value in settings.items():
                if name in ("metadata", "colormap", "contrast_limits") or (
                    name in ("scale", "translate")
                    and not np.array_equal(getattr(layer, name), value)
                ):
                    setattr(layer, name, value)
            _set_visible(layer, settings.get("visible", True))
        _finish(layer)
        return layer

    def update(self, description: LayerData) -> None:
        """A layer's values, if it is still there, and not how the user has it shown."""
        data, settings, kind = description
        if (layer := self.get(settings["metadata"][KEY].role)) is not None:
            layer.metadata = settings["metadata"]
            if not np.array_equal(layer.data, data):
                layer.data = data
            if kind == "labels":
                layer.colormap = settings["colormap"]

    def remove(self, role: str) -> None:
        if (layer := self.get(role)) is not None:
            self._viewer.layers.remove(layer)

    def show(self, role: str, visible: bool) -> None:
        if (layer := self.get(role)) is not None:
            _set_visible(layer, visible)


def _set_visible(layer: Any, visible: bool) -> None:
    if layer.visible != visible:  # napari rebuilds its scene even when nothing changes
        layer.visible = visible


def _finish(layer: Any) -> None:
    """What a layer's constructor does not take."""
    role = layer.metadata[KEY].role
    if role in _OUTLINED:
        layer.contour, layer.editable = 1, False
    if role in _WITH_COLOUR_BAR:
        layer.colorbar.size, layer.colorbar.visible = (14, 220), True
    if role in ("z", "confidence"):  # wide enough that a slider never has to widen it
        layer.contrast_limits_range = (-100, 100) if role == "z" else (0, 1)
