"""The state that the panel's steps share, and the actions that change it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.layers import Layer
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QWidget

from ..progress import Progress
from ..storage.folder import holds_cohort
from . import orientation
from .correction import Correction
from .guard import Guard
from .layers import ResultLayers
from .preview import LivePreview
from .shown import Shown
from .tag import INPUT, LayerData, is_result, open_files, tag_of
from .tasks import Runner
from .viewpoint import LAYERS, Viewpoint
from .widgets import confirm

if TYPE_CHECKING:
    import napari

    from ..detection.review import Review
    from ..detection.thresholds import Threshold
    from ..pipelines.request import Request
    from ..results.analysis import Analysis
    from ..results.course import Course

Prepared = tuple[Shown, list[LayerData]]

_SETTLE_MS = 200


class Session(QObject):
    """The analysis code is imported on first use, so that the panel opens quickly."""

    about_to_load = Signal(object)
    loaded = Signal()  # another result is on screen
    ticked = Signal()  # its threshold moved
    settled = Signal()  # the sliders have rested, or the review or the visit changed
    labelled = Signal()  # it was named, or saved
    syncing = Signal()  # last call for work that is not yet in the review
    corrected = Signal()  # the brain's placement was changed, or reset
    scan_opened = Signal()
    outline_wanted = Signal()
    cohort_opened = Signal(object)
    hinted = Signal(str)  # advice, which hides no warning
    told = Signal(str, str)  # a message and its tone: info, warning or error

    def __init__(self, viewer: "napari.Viewer", panel: QWidget) -> None:
        super().__init__(panel)
        self.viewer, self.layers, self.runner = viewer, ResultLayers(viewer, self), Runner(self)
        self.viewpoint, self.guard = Viewpoint(viewer, self), Guard.of(viewer)
        self.shown: Shown | None = None
        self.correction: Correction | None = None
        self._keeper: Any = None
        self._preview = LivePreview(viewer, self.layers)
        self._undo: list[Callable[[], Any]] = []
        self._settle = QTimer(self, singleShot=True, interval=_SETTLE_MS, timeout=self.settled)
        self._adopt = QTimer(self, singleShot=True, interval=0, timeout=self._take_up)
        self._arrived: Shown | None = None
        self.viewpoint.laid_out.connect(self._finish_layers)
        for signal in (self.viewpoint.moved, self.ticked, self.settled):
            signal.connect(self.layers.give_way)
        self.runner.previewed.connect(self._show_preview)
        self.runner.stopped.connect(self._preview.end)
        self.runner.failed.connect(self._fail)
        self.runner.found_no_brain.connect(self.outline_wanted)
        self.guard.closing.connect(self.syncing)
        self.guard.failed.connect(self._fail)
        for signal in (self.settled, self.labelled):
            signal.connect(self.guard.keep_soon)
        self.listen(viewer.layers.events.inserted, self._inserted)
        for emitter in (viewer.dims.events.point, viewer.dims.events.order):
            self.listen(emitter, self.viewpoint.follow_napari)

    @property
    def result(self) -> Any:
        assert self.shown is not None
        return self.shown.result

    @property
    def analysis(self) -> "Analysis | None":
        """The result, unless there is none or it is a course."""
        return self.shown.result if self.shown and not self.shown.is_course else None

    @property
    def course(self) -> "Course | None":
        return self.shown.result if self.shown and self.shown.is_course else None

    def listen(self, emitter: Any, callback: Callable[..., Any]) -> None:
        """Connect to one of napari's events until the panel closes."""
        emitter.connect(callback)
        self.on_close(lambda: emitter.disconnect(callback))

    def on_close(self, undo: Callable[[], Any]) -> None:
        self._undo.append(undo)

    def close(self) -> None:
        self.syncing.emit()
        self.runner.cancel()
        self.viewpoint.lay_out(LAYERS)
        for timer in self.parent().findChildren(QTimer):
            timer.stop()
        while self._undo:
            self._undo.pop()()
        self.guard.panel_closed()

    def may_discard(self) -> bool:
        self.syncing.emit()
        question = "Your decisions, notes or painting are not saved, and will be lost. Go on?"
        return not (self.shown and self.shown.unsaved_work) or confirm(self.parent(), question)

    def open_scans(
        self, paths: Sequence[Path], done: Callable[[list[Any]], None] | None = None
    ) -> None:
        known = open_files(self.viewer.layers) if len(paths) > 1 else set()

        def work(progress: Progress) -> tuple[list[LayerData], list[str]]:
            from .inputs import read_all

            return read_all(paths, progress.stage("Reading", 0, 1), known)

        def add(result: tuple[list[LayerData], list[str]]) -> None:
            added = [self.viewer.add_layer(Layer.create(*layer)) for layer in result[0]]
            self.told.emit("\n".join(result[1]), "warning")
            if done and added:
                done(added)

        self.runner.start(work, add)

    def open_results(self, folder: Path, recovered: bool = False) -> None:
        """One result, or a cohort of them. A `recovered` one is not yet saved anywhere."""
        if holds_cohort(folder):
            self.cohort_opened.emit(folder)
        elif self.may_discard():

            def work(progress: Progress) -> Prepared:
                from .results import saved_layers

                progress.stage("Opening", 0.3, 1)
                return saved_layers(folder)

            def done(prepared: Prepared) -> None:
                if recovered:
                    prepared[0].folder = prepared[0].saved = None
                self._show(prepared)
                if recovered:
                    self.guard.take_over(folder)

            self.runner.start(work, done)

    def run(self, request: "Request") -> None:
        """Fit. With the same first scan, the threshold and the user's work carry over."""
        old, correction = self.shown, self.correction

        def work(progress: Progress) -> Prepared:
            from ..pipelines.steps.keeping import Keeper
            from .results import prepare

            self._keeper = self._keeper or Keeper()
            placed = correction.applied(request) if correction else request
            result = placed.run(progress.stage(None, 0, 0.9), self._keeper)
            progress.stage("Drawing", 0.9, 1)
            return prepare(result, placed, old)

        def done(prepared: Prepared) -> None:
            self.syncing.emit()  # the user may have gone on working meanwhile
            shown, now = prepared[0], self.shown
            if now and now.shares_baseline(shown):
                if shown.result.review is not now.result.review:
                    shown.result = shown.result.with_review(now.result.review_on(shown.result))
                shown.result = shown.result.labelled(now.result.label)
                shown.folder = now.folder
                if now.result.grid.matches(shown.result.grid):
                    shown.past, shown.future = now.past, now.future
            elif not self.may_discard():
                return
            self._show(prepared)

        self.runner.start(work, done)

    def correct(self, correction: Correction | None) -> None:
        self.correction = correction
        self.corrected.emit()

    def set_threshold(self, threshold: "Threshold") -> None:
        if self.shown:
            self.shown.result = self.result.with_threshold(threshold)
            self.ticked.emit()
            self._settle.start()

    def set_review(self, review: "Review") -> None:
        if self.shown:
            self.shown.review_as(review)
            self.settled.emit()

    def undo(self) -> None:
        self._step(Shown.undo)

    def redo(self) -> None:
        self._step(Shown.redo)

    def set_visit(self, visit: int) -> None:
        if self.shown and self.course:
            self.syncing.emit()
            self.shown.visit = min(max(visit, 1), len(self.course.visits))
            self.settled.emit()

    def set_label(self, label: str) -> None:
        if self.shown and label != self.result.label:
            self.shown.result = self.result.labelled(label)
            self.labelled.emit()

    def resume(self) -> None:
        """Take up the result that was on screen when a panel was last closed, or just opened."""
        tags = [tag_of(x) for x in self.viewer.layers if is_result(x)]
        found = next((tag.shown for tag in reversed(tags) if tag and tag.shown), None)
        kept = self.guard.shown if self.guard.shown and self.guard.shown.unsaved_work else None
        if shown := kept or found:
            self.layers.adopt(shown)
            self._announce(shown)

    def _step(self, move: Callable[[Shown], None]) -> None:
        if self.shown:
            self.syncing.emit()
            move(self.shown)
            self.settled.emit()

    def _take_up(self) -> None:
        """A result whose layers our reader added."""
        arrived, self._arrived = self._arrived, None
        if arrived is None or arrived is self.shown:
            return
        if self.may_discard():
            self.layers.adopt(arrived)
            self._announce(arrived)
        elif self.shown:
            self.layers.adopt(self.shown)

    def _show(self, prepared: Prepared) -> None:
        self.layers.replace_all(prepared[1])
        self._announce(prepared[0])
        self.layers.go_on()

    def _announce(self, shown: Shown) -> None:
        self.about_to_load.emit(shown)
        self.shown = shown
        self.guard.watch(shown)
        self.correct(Correction.behind(shown.result))
        self.viewpoint.begin(shown, shown.main_point)
        self.loaded.emit()
        self.settled.emit()

    def _inserted(self, event: Any) -> None:
        orientation.install(self.viewer)
        tag = tag_of(event.value)
        if is_result(event.value) and tag and tag.role == "lesions" and tag.shown is not self.shown:
            self._arrived = tag.shown
            self._adopt.start()
        elif tag is None or tag.role == INPUT:  # it may be another patient's, so it shows alone
            self.viewpoint.lay_out(LAYERS)
            if tag:
                self.layers.show_only([event.value])
                self.scan_opened.emit()

    def _finish_layers(self) -> None:
        if not self.viewpoint.reading:  # or the last case's would show for a moment
            self.layers.flush()

    def _show_preview(self, preview: Any) -> None:
        if self.viewpoint.layout != LAYERS:
            self.viewpoint.lay_out(LAYERS)
        self._preview.show(preview)

    def _fail(self, text: str) -> None:
        self.told.emit(text, "error")
