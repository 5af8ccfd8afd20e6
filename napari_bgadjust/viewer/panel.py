"""The dock widget: five steps, and under them the view buttons, Run and any message."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QTabWidget, QWidget

from ..errors import BgAdjustError
from ..progress import Progress
from ..results.catalogue import DISCLAIMER, FOLLOW
from ..storage.folder import results_folder
from . import orientation
from .case_bar import CaseBar
from .cohort_bar import CohortBar
from .dock import BottomDock
from .drops import Drops
from .loading import load_analysis_code, load_result_steps
from .session import Session
from .shown import Shown
from .steps.fit import FitStep
from .steps.save import SaveStep
from .steps.scans import ScansStep
from .tasks import Job
from .view_bar import ViewBar
from .widgets import Banner, button, column, label, row, scrolling, stack
from .window import main_window, naparis_view

if TYPE_CHECKING:
    import napari

    from .result_steps import ResultSteps
    from .steps.brain_editor import BrainEditor

SCANS, FIT, LESIONS, CHECK, SAVE = range(5)

_TABS = {
    "1 Scans": "Choose the scans, and the templates.",
    "2 Fit": "How the background is fitted. The defaults suit most scans.",
    "3 Lesions": "Set the threshold, and judge each lesion.",
    "4 Check": "See whether to believe the result.",
    "5 Save": "Keep the result, or open a saved one.",
}
_WARM_UP_AFTER_MS = 500


class Panel(QWidget):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)  # napari passes a proxy
        orientation.install(viewer)
        self.session = session = Session(viewer, self)
        self.scans, self.fit = ScansStep(session), FitStep(session)
        self.save = SaveStep(session, self._sheet_for)
        self.results: ResultSteps | None = None
        self.editor: BrainEditor | None = None
        self._editor_dock = BottomDock(session, "Brain outline")
        self.tabs = QTabWidget()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 7px; min-width: 0px }")
        for (name, tip), step in zip(
            _TABS.items(), (self.scans, self.fit, column(), column(), self.save), strict=True
        ):
            index = self.tabs.addTab(scrolling(step), name)
            self.tabs.setTabToolTip(index, tip)
            self.tabs.setTabEnabled(index, index not in (LESIONS, CHECK))

        self.view, self.case = ViewBar(session), CaseBar(session)
        self.run = button("Run", "Fit with these scans and settings.", self._run)
        self.run.setStyleSheet("font-weight: bold; padding: 5px")
        self.bar = QProgressBar()
        self.cancel = button("Cancel", "Stop, and keep what was here before.", self._cancel)
        self._working = row(self.bar, self.cancel, stretch=0)
        self.message, self.cohort = Banner(), CohortBar(session)
        notice = label(DISCLAIMER)
        notice.setStyleSheet("font-size: 8pt")
        stack(
            self,
            self.cohort,
            self.case,
            self.tabs,
            self.message,
            self.view,
            self.run,
            self._working,
            notice,
            stretch=self.tabs,
        )
        self._working.hide()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(370)

        self.scans.task.currentIndexChanged.connect(self._task_chosen)
        self.tabs.currentChanged.connect(self._tab_chosen)
        for signal in (session.ticked, session.settled, session.labelled):
            signal.connect(self._withdraw_saved)
        session.scan_opened.connect(self._show_scans)
        session.told.connect(self.message.say)
        session.hinted.connect(self._hint)
        session.outline_wanted.connect(self._edit_outline)
        session.about_to_load.connect(self._build_result_steps)
        session.loaded.connect(self._loaded)
        session.runner.started.connect(self._started)
        session.runner.advanced.connect(self._advanced)
        session.runner.stopped.connect(self._stopped)
        self.setAcceptDrops(True)
        self._drops = Drops(self.open, self)
        for widget in (self, naparis_view(main_window(viewer))):
            self._drops.watch(widget)
        session.on_close(self._drops.deleteLater)
        self._warm = QTimer(self, singleShot=True, interval=_WARM_UP_AFTER_MS, timeout=warm_up)
        self._warm.start()
        session.resume()

    def open(self, paths: Sequence[Path], run: bool = False) -> None:
        """Open scans, or else one folder of results or a cohort; then `run`, if asked."""
        if folder := next(filter(None, map(results_folder, paths)), None):
            self.session.open_results(folder)
        elif paths:
            self.session.open_scans(paths, self._run if run else None)

    def sizeHint(self) -> QSize:
        return QSize(400, 640)

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.session.close()  # napari takes a widget out of its dock, and does not close it
        return super().event(event)

    def _run(self, *_: Any) -> None:
        load_analysis_code()
        from ..pipelines.request import Request

        try:
            settings = self.fit.settings(self.scans.aligned.isChecked())
            kind, inputs = self.scans.task.value, self.scans.inputs()
            if kind == FOLLOW.name:
                inputs["criteria"] = self.fit.criteria.criteria()
            self.session.run(Request(kind, inputs, settings))
        except BgAdjustError as error:
            self.message.say(str(error), "error")

    def _edit_outline(self) -> None:
        load_analysis_code()
        from ..pipelines.request import Request
        from .steps.brain_editor import BrainEditor

        try:
            inputs, settings = self.scans.brain_inputs(), self.fit.settings(aligned=True)
        except BgAdjustError as error:
            self.message.say(str(error), "error")
            return
        self.editor = self.editor or BrainEditor(self.session)
        self._editor_dock.show(self.editor)
        self.editor.open(Request(self.scans.task.value, inputs, settings))

    def _hint(self, text: str) -> None:
        if self.message.tone == "warning" and (warning := self.message.text()):
            self.message.say(warning if text in warning else f"{warning}\n{text}", "warning")
        else:
            self.message.say(text, "info")

    def _cancel(self) -> None:
        self.session.runner.cancel()
        self.message.say("Cancelled.", "info")

    def _started(self, cancellable: bool) -> None:
        self.message.say("", "info")
        self._advanced("Starting", 0)
        self.cancel.setEnabled(cancellable)
        self.save.setEnabled(False)
        self.run.hide()
        self._working.show()

    def _advanced(self, stage: str, done: float) -> None:
        self.bar.setFormat(f"{stage or 'Starting'}… %p%")
        self.bar.setValue(max(round(100 * done), self.bar.value() if done else 0))

    def _stopped(self) -> None:
        self._working.hide()
        self.run.show()
        self.save.setEnabled(True)

    def _task_chosen(self) -> None:
        self.fit.set_kind(self.scans.task.value)

    def _build_result_steps(self, shown: Shown) -> None:
        if self.results is None:
            load_result_steps()
            from .result_steps import ResultSteps

            self.results = ResultSteps(self.session)
            self._drops.watch(self.results.view)
            for index in (LESIONS, CHECK):
                self.tabs.setTabEnabled(index, True)
        self._place(LESIONS, self.results.course if shown.is_course else self.results.lesions)
        self.tabs.setTabText(LESIONS, "3 Course" if shown.is_course else "3 Lesions")

    def _show_scans(self) -> None:
        self.tabs.setCurrentIndex(SCANS)

    def _tab_chosen(self, index: int) -> None:
        if index == CHECK and self.results:
            self._place(CHECK, self.results.check)

    def _place(self, index: int, step: QWidget) -> None:
        """As the one step that shows in a tab."""
        page = self.tabs.widget(index).widget()
        if step.parent() is not page:
            page.layout().addWidget(step)
        for position in range(page.layout().count()):
            part = page.layout().itemAt(position).widget()
            part.setVisible(part is step)

    def _sheet_for(self, width: int, pictures: Any) -> Any:
        assert self.results is not None
        canvas = self.results.view.canvas
        return canvas.sheet(width / canvas.width(), pictures)

    def _loaded(self) -> None:
        from ..reporting.description import worst_first

        result, shown = self.session.result, self.session.shown
        self._editor_dock.hide()  # it may be of another scan
        if shown and shown.request is None:
            self.scans.task.choose(result.kind)
            self.scans.aligned.setChecked(result.settings.aligned)
            self.fit.show_settings(result.settings)
        ranked = worst_first(result)
        if result.doubts:
            more = f" Step 4 has {len(ranked) - 1} more." if len(ranked) > 1 else ""
            self.message.say(ranked[0].text + more, "warning")
        else:
            notes = f"Step 4 has {len(ranked)} note{'s' * (len(ranked) > 1)} on this result."
            self.message.say(notes if ranked else "", "info")
        self.tabs.widget(CHECK).verticalScrollBar().setValue(0)  # to the new verdict
        if self.tabs.currentIndex() != CHECK:
            self.tabs.setCurrentIndex(LESIONS)

    def _withdraw_saved(self) -> None:
        shown = self.session.shown
        if shown and not shown.up_to_date and self.message.text().startswith("Saved"):
            self.message.say("", "info")


def warm_up() -> None:
    """Import and compile in the background, while the user is still choosing scans."""

    def work(progress: Progress) -> None:
        from ..pipelines.warm_up import warm_up

        load_result_steps()
        warm_up(progress)

    Job(work)
