"""The state that the panel's steps share, and the actions that change it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QMessageBox, QWidget

from ..progress import Progress
from ..results.catalogue import KINDS, PLACEMENT_FORMS
from ..storage.folder import holds_cohort
from . import orientation
from .layers import ResultLayers
from .preview import LivePreview
from .tag import LayerData, Shown, tag_of
from .tasks import Runner

if TYPE_CHECKING:
    import napari

    from ..detection.review import Review
    from ..detection.thresholds import Threshold
    from ..pipelines.request import Request
    from ..results.analysis import Analysis

_SETTLE_MS = 200


@dataclass(frozen=True)
class Correction:
    """The user's placement of the brain, as `changes` to the settings, and the scan it is for."""

    checksum: str
    changes: dict[str, Any]

    @classmethod
    def behind(cls, analysis: "Analysis") -> "Correction | None":
        values = {name: getattr(analysis.settings, name) for name in PLACEMENT_FORMS}
        changes = {name: value for name, value in values.items() if value}
        return cls(next(iter(analysis.inputs.values()))["sha256"], changes) if changes else None

    def applied(self, request: "Request") -> "Request":
        """Another first scan does without it, as do the user's own templates."""
        from ..imaging.files import read_scan

        if not KINDS[request.kind].finds_brain or request.inputs.get("templates"):
            return request
        first = read_scan(next(iter(request.inputs.values())), request.settings.units)
        changes = self.changes if first.checksum() == self.checksum else {}
        return replace(request, settings=replace(request.settings, **changes))


class Session(QObject):
    """The analysis code is imported on first use, so that the panel opens quickly."""

    about_to_load = Signal()
    loaded = Signal()  # another analysis is on screen
    ticked = Signal()  # its threshold moved
    settled = Signal()  # the sliders have rested, or the review changed
    syncing = Signal()  # last call for painting that is not yet in the review
    corrected = Signal()  # the brain's placement was changed, or reset
    outline_wanted = Signal()
    cohort_opened = Signal(object)
    hinted = Signal(str)  # advice, which hides no warning
    told = Signal(str, str)  # a message and its tone: info, warning or error

    def __init__(self, viewer: "napari.Viewer", panel: QWidget) -> None:
        super().__init__(panel)
        self.viewer, self.layers, self.runner = viewer, ResultLayers(viewer), Runner(self)
        self.shown: Shown | None = None
        self.correction: Correction | None = None
        self._preview = LivePreview(viewer, self.layers)
        self._undo: list[Callable[[], Any]] = []
        self._settle = QTimer(self, singleShot=True, interval=_SETTLE_MS, timeout=self.settled)
        self._adopt = QTimer(self, singleShot=True, interval=0, timeout=self.adopt)
        self.runner.previewed.connect(self._preview.show)
        self.runner.stopped.connect(self._preview.end)
        self.runner.failed.connect(self._fail)
        self.listen(viewer.layers.events.inserted, self._inserted)

    @property
    def analysis(self) -> "Analysis":
        assert self.shown is not None
        return self.shown.analysis

    def listen(self, emitter: Any, callback: Callable[..., Any]) -> None:
        """Connect to one of napari's events until the panel closes."""
        emitter.connect(callback)
        self.on_close(lambda: emitter.disconnect(callback))

    def on_close(self, undo: Callable[[], Any]) -> None:
        self._undo.append(undo)

    def close(self) -> None:
        self.syncing.emit()
        self.runner.cancel()
        for timer in self.parent().findChildren(QTimer):
            timer.stop()
        while self._undo:
            self._undo.pop()()

    def confirm(self, question: str) -> bool:
        buttons = QMessageBox.StandardButton.Yes | QMessageBox.StandardButton.Cancel
        answer = QMessageBox.question(
            self.parent(), "bgadjust", question, buttons, QMessageBox.StandardButton.Cancel
        )
        return answer == QMessageBox.StandardButton.Yes

    def may_discard(self) -> bool:
        self.syncing.emit()
        question = "Your decisions, notes or painting are not saved, and will be lost. Go on?"
        return not (self.shown and self.shown.unsaved_work) or self.confirm(question)

    def open_scans(
        self, paths: Sequence[Path], done: Callable[[list[Any]], None] | None = None
    ) -> None:
        def work(progress: Progress) -> tuple[list[LayerData], list[str]]:
            from .inputs import read_layers

            parts = [read_layers(path, progress.stage("Reading", 0, 1)) for path in paths]
            layers, notes = (list(chain(*lists)) for lists in zip(*parts, strict=True))
            return layers, notes

        def add(result: tuple[list[LayerData], list[str]]) -> None:
            added = [self.viewer.add_layer(Layer.create(*layer)) for layer in result[0]]
            self.told.emit("\n".join(result[1]), "warning")
            if done:
                done(added)

        self.runner.start(work, add)

    def open_results(self, folder: Path) -> None:
        """One analysis, or a cohort of them."""
        if holds_cohort(folder):
            self.cohort_opened.emit(folder)
        elif self.may_discard():

            def work(progress: Progress) -> tuple[Shown, list[LayerData]]:
                from .results import saved_layers

                progress.stage("Opening", 0.3, 1)
                return saved_layers(folder)

            self.runner.start(work, self._show)

    def run(self, request: "Request") -> None:
        """Fit. With the same first scan, the threshold and the user's work carry over."""
        old, correction = self.shown and self.analysis, self.correction

        def work(progress: Progress) -> tuple[Shown, list[LayerData]]:
            from .results import prepare

            placed = correction.applied(request) if correction else request
            analysis = placed.run(progress.stage(None, 0, 0.9))
            same_rules = old and old.finder.rules == analysis.finder.rules
            if old and same_rules and _same_first_scan(old, analysis, request):
                analysis = analysis.with_threshold(old.threshold)
            progress.stage("Drawing", 0.9, 1)
            return prepare(analysis, placed)

        def done(result: tuple[Shown, list[LayerData]]) -> None:
            self.syncing.emit()  # the user may have gone on working meanwhile
            shown = result[0]
            if self.shown and _same_first_scan(self.analysis, shown.analysis, request):
                shown.analysis = shown.analysis.with_review(self.analysis.review)
                shown.unsaved_work = self.shown.unsaved_work
            elif not self.may_discard():
                return
            self._show(result)

        self.runner.start(work, done)

    def correct(self, correction: Correction | None) -> None:
        self.correction = correction
        self.corrected.emit()

    def set_threshold(self, threshold: "Threshold") -> None:
        if self.shown:
            self.shown.analysis = self.analysis.with_threshold(threshold)
            self.ticked.emit()
            self._settle.start()

    def set_review(self, review: "Review") -> None:
        if self.shown:
            self.shown.analysis = self.analysis.with_review(review)
            self.shown.unsaved_work = True
            self.settled.emit()

    def go_to(self, mm: ArrayLike) -> None:
        """Bring a point (x, y, z) to the middle of the picture."""
        assert self.shown is not None
        display, dims = self.shown.rows.display, self.viewer.dims
        world = display.translate + display.scale * display.index_of(mm)
        if dims.ndim >= 3:
            dims.set_point(range(dims.ndim - 3, dims.ndim), world)
            self.viewer.scene.camera.center = np.take(dims.point, dims.displayed)

    def voxel_at(self, world: Sequence[float]) -> tuple[int, ...]:
        """The analysis's voxel at a position in napari's world."""
        assert self.shown is not None
        return self.shown.rows.display.voxel_at(world[:-4:-1])

    def adopt(self) -> None:
        """Take up the newest analysis among the viewer's layers, whoever put it there."""
        tags = [tag_of(x) for x in self.viewer.layers if x.source.parent is None]
        newest = next((tag.shown for tag in reversed(tags) if tag and tag.role == "lesions"), None)
        if newest is None or newest is self.shown:
            return
        if self.may_discard():
            self.layers.adopt(newest)
            self._announce(newest)
        elif self.shown:
            self.layers.adopt(self.shown)

    def _show(self, result: tuple[Shown, list[LayerData]]) -> None:
        self.layers.replace_all(result[1])
        self._announce(result[0])

    def _announce(self, shown: Shown) -> None:
        self.about_to_load.emit()
        self.shown = shown
        self.correct(Correction.behind(shown.analysis))
        self.loaded.emit()
        self.settled.emit()
        analysis = shown.analysis
        self.viewer.fit_to_view()
        lesion = next((x for x in analysis.lesions if x.status != "rejected"), None)
        places = analysis.measurer.places
        middle = np.mean(np.unravel_index(places[::50], analysis.grid.shape), axis=1)
        self.go_to(
            (lesion.x_mm, lesion.y_mm, lesion.z_mm) if lesion else analysis.grid.to_mm(middle)
        )
        if (layer := self.layers.get("lesions")) is not None:
            self.viewer.layers.selection.active = layer

    def _inserted(self, _event: Any) -> None:
        orientation.install(self.viewer)
        self._adopt.start()

    def _fail(self, text: str) -> None:
        self.told.emit(text, "error")


def _same_first_scan(old: "Analysis", new: "Analysis", request: "Request") -> bool:
    """The same values, or the very layer that the old analysis made of its first scan."""
    before, now = (next(iter(analysis.inputs.values()))["sha256"] for analysis in (old, new))
    reused = next(iter(request.inputs.values())) is next(iter(old.scans.values()))
    return (before == now or reused) and old.grid.matches(new.grid)
