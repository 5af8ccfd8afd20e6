"""Temporary layers that show an MRF converging."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .layers import ResultLayers
from .shown import Shown
from .tag import KEY

if TYPE_CHECKING:
    import napari

_PREFIX = "preview "


class LivePreview:
    """However the fit ends, `end` leaves the viewer as it was."""

    def __init__(self, viewer: "napari.Viewer", layers: ResultLayers) -> None:
        self._viewer, self._layers = viewer, layers
        self._shown: Shown | None = None
        self._hidden: list[Any] = []

    def show(self, preview: Any) -> None:
        from .results import preview_layers

        if self._shown is None:
            self._hidden = [layer for layer in self._viewer.layers if layer.visible]
            for layer in self._hidden:
                layer.visible = False
        self._shown, layers = preview_layers(preview, self._shown)
        for data, settings, kind in layers:
            tag = settings["metadata"][KEY]
            changes = {
                "metadata": {KEY: replace(tag, role=_PREFIX + tag.role)},
                "name": f"{settings['name']} (fitting)",
            }
            self._layers.put((data, settings | changes, kind))

    def end(self) -> None:
        self._shown = None
        for role in self._layers.by_role():
            if role.startswith(_PREFIX):
                self._layers.remove(role)
        while self._hidden:
            self._hidden.pop().visible = True
