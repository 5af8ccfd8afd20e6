"""napari's layers of z and of the outlines, following the sliders."""

from contextlib import AbstractContextManager

import numpy as np

from ..reporting.scene import OUTLINE, POSSIBLE, REJECTED
from .results import SATURATION, label_colours, overlay_colours, visit_layers
from .session import Session


class Overlay:
    """A tick rewrites only the voxels that were or are in a lesion; the user's edits follow."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._drawn: dict[str, np.ndarray] = {}  # each tier's places in its layer
        self._rejected: dict[str, list[int]] = {}
        self._by_mrf = False
        session.loaded.connect(self._reset)
        session.ticked.connect(self._ticked)
        session.settled.connect(self._settled)

    def _reset(self) -> None:
        analysis, self._drawn, self._rejected = self._session.analysis, {}, {}
        self._by_mrf = analysis is not None and analysis.threshold.rule == "probability"

    def _ticked(self) -> None:
        if not self._session.viewpoint.reading:  # hidden layers can wait for the slider to rest
            self._tick()

    def _settled(self) -> None:
        self._session.layers.later(self._settle)

    def _tick(self) -> None:
        analysis, layers = self._session.result, self._session.layers
        selection, by_mrf = analysis.selection, analysis.threshold.rule == "probability"
        if by_mrf != self._by_mrf:
            self._by_mrf = by_mrf
            layers.show("probability", by_mrf)
            layers.show("z", not by_mrf)
            layers.show("possible", not by_mrf)
        if (layer := layers.get("z")) is not None and not by_mrf:
            colours = overlay_colours(analysis.threshold.direction)
            if layer.colormap.name != colours.name:
                layer.colormap = colours
            limits = [-SATURATION * selection.cut, SATURATION * selection.cut]
            if list(layer.contrast_limits) != limits:
                with self._unlisted(), layer.events.thumbnail.blocker():
                    layer.contrast_limits = limits
        self._draw("lesions", selection.rows, selection.ids)

    def _settle(self) -> None:
        shown, layers = self._session.shown, self._session.layers
        assert shown is not None
        if (analysis := self._session.analysis) is None:
            for description in visit_layers(shown):
                layers.update(description)
            return
        self._tick()
        for role, ids, listed, colour in (
            ("lesions", analysis.lesion_ids, analysis.lesions, OUTLINE),
            ("possible", analysis.possible_ids, analysis.possible, POSSIBLE),
        ):
            self._draw(role, rows := np.flatnonzero(ids), ids[rows])
            rejected = [lesion.id for lesion in listed if lesion.status == "rejected"]
            layer = self._session.layers.get(role)
            if layer is not None and rejected != self._rejected.get(role):
                self._rejected[role] = rejected
                layer.colormap = label_colours(dict.fromkeys(rejected, REJECTED), colour)

    def _draw(self, role: str, rows: np.ndarray, ids: np.ndarray) -> None:
        layer, shown = self._session.layers.get(role), self._session.shown
        if layer is None or shown is None or layer.data.shape != shown.rows.display.shape:
            return
        voxels, (places, values) = layer.data.reshape(-1), shown.rows.locate(rows, ids)
        drawn = self._drawn.get(role)
        same_count = drawn is not None and len(drawn) == len(places)
        if same_count and np.array_equal(voxels[places], values):
            return
        voxels[slice(None) if drawn is None else drawn] = 0
        self._drawn[role], voxels[places] = places, values
        with self._unlisted():
            layer.refresh(thumbnail=False, highlight=False, extent=False)

    def _unlisted(self) -> AbstractContextManager:
        """Keeps a layer's events from the layer list, which would repaint itself for each."""
        return self._session.viewer.layers.events.blocker()
