"""Keeping our layers in a viewer up to date. The user may delete any of them at any time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer

from .tag import INPUT, KEY, LayerData, Shown, tag_of

if TYPE_CHECKING:
    import napari

_OUTLINED = ("lesions", "possible", "contours", "brain")
_WITH_COLOUR_BAR = ("z", "probability", "difference", "scale", "test_size", "scene", "scene_sd")


class ResultLayers:
    """Finds layers by their role, so renaming one does no harm."""

    def __init__(self, viewer: "napari.Viewer") -> None:
        self._viewer = viewer

    def by_role(self) -> dict[str, Any]:
        """A copy that the user made of one is theirs, and is left alone."""
        tagged = ((tag_of(x), x) for x in self._viewer.layers if x.source.parent is None)
        return {tag.role: layer for tag, layer in tagged if tag and tag.role != INPUT}

    def get(self, role: str) -> Any:
        return self.by_role().get(role)

    def replace_all(self, layers: Sequence[LayerData]) -> None:
        """Show just these: update the layers that we have, add the rest, and drop stale ones."""
        placed = [self.put(layer) for layer in layers]
        for layer in self.by_role().values():
            if layer not in placed:
                self._viewer.layers.remove(layer)
        stack = self._viewer.layers
        for position, layer in enumerate([*(x for x in stack if x not in placed), *placed]):
            if stack[position] is not layer:  # napari rebuilds its scene after every move
                stack.move(stack.index(layer), position)
        self.hide_others()

    def adopt(self, shown: Shown) -> None:
        """Take over layers that our reader added, in place of any from an earlier analysis."""
        for layer in list(self._viewer.layers):
            tag = tag_of(layer)
            if tag and tag.shown is shown:
                _finish(layer)
            elif tag and tag.shown and layer.source.parent is None:
                self._viewer.layers.remove(layer)
        self.hide_others()

    def hide_others(self) -> None:
        ours = list(self.by_role().values())
        for layer in self._viewer.layers:
            if layer not in ours:
                _set_visible(layer, False)

    def put(self, description: LayerData) -> Any:
        data, settings, _ = description
        layer = self.get(settings["metadata"][KEY].role)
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
