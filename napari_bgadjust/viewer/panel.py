"""The dock widget: five steps, and under them the view buttons, Run and any message."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QTabWidget, QWidget

from ..errors import BgAdjustError
from ..progress import Progress
from ..results.catalogue import DISCLAIMER
from ..storage.folder import results_folder
from . import orientation
from .cohort_bar import CohortBar
from .dock import BottomDock
from .loading import load_analysis_code
from .session import Session
from .steps.fit import FitStep
from .steps.save import SaveStep
from .steps.scans import ScansStep
from .tasks import Job
from .widgets import Banner, button, checkbox, label, row, scrolling, stack

if TYPE_CHECKING:
    import napari

    from .steps.brain_editor import BrainEditor
    from .steps.check import CheckStep
    from .steps.lesions import LesionsStep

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
        self.scans, self.fit, self.save = ScansStep(session), FitStep(session), SaveStep(session)
        # These two need the analysis code and matplotlib, so they wait for the first result.
        self.lesions: LesionsStep | None = None
        self.check: CheckStep | None = None
        self.editor: BrainEditor | None = None
        self._editor_dock = BottomDock(session, "Brain outline")
        self.tabs = QTabWidget()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 7px; min-width: 0px }")
        for (name, tip), step in zip(
            _TABS.items(), (self.scans, self.fit, None, None, self.save), strict=True
        ):
            index = self.tabs.addTab(scrolling(step), name)
            self.tabs.setTabToolTip(index, tip)
            self.tabs.setTabEnabled(index, step is not None)

        self.planes = {
            name: button(name.capitalize(), f"Show {name} slices.", self._turn)
            for name in orientation.PLANES
        }
        tip = "Put the patient's left on the right of the screen. Off is the neurological view."
        self.radiological = checkbox("Radiological", tip)
        self.run = button("Run", "Fit with these scans and settings.", self._run)
        self.run.setStyleSheet("font-weight: bold; padding: 5px")
        self.bar = QProgressBar()
        self.cancel = button("Cancel", "Stop, and keep what was here before.", self._cancel)
        self._working = row(self.bar, self.cancel, stretch=0)
        self.message, self.cohort = Banner(), CohortBar(session)
        notice = label(DISCLAIMER)
        notice.setStyleSheet("font-size: 8pt")
        view = row(*self.planes.values(), self.radiological)
        stack(
            self,
            self.cohort,
            self.tabs,
            self.message,
            view,
            self.run,
            self._working,
            notice,
            stretch=self.tabs,
        )
        self._working.hide()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(370)

        self.scans.task.currentIndexChanged.connect(self._task_chosen)
        self.radiological.clicked.connect(self._flip)
        session.listen(viewer.scene.camera.events.orientation, self._camera_turned)
        session.told.connect(self.message.say)
        session.hinted.connect(self._hint)
        session.outline_wanted.connect(self._edit_outline)
        session.about_to_load.connect(self._build_result_steps)
        session.loaded.connect(self._loaded)
        session.runner.started.connect(self._started)
        session.runner.advanced.connect(self._advanced)
        session.runner.stopped.connect(self._stopped)
        self._camera_turned()
        self._warm = QTimer(self, singleShot=True, interval=_WARM_UP_AFTER_MS, timeout=warm_up)
        self._warm.start()
        session.adopt()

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
            self.session.run(Request(self.scans.task.value, self.scans.inputs(), settings))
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

    def _build_result_steps(self) -> None:
        if self.lesions is None:
            from .steps.check import CheckStep
            from .steps.lesions import LesionsStep

            self.lesions, self.check = LesionsStep(self.session), CheckStep(self.session)
            for index, step in ((LESIONS, self.lesions), (CHECK, self.check)):
                self.tabs.widget(index).setWidget(step)
                self.tabs.setTabEnabled(index, True)

    def _loaded(self) -> None:
        from ..reporting.description import worst_first

        analysis = self.session.analysis
        self._editor_dock.hide()  # it may be of another scan
        if self.session.shown and self.session.shown.folder:
            self.scans.task.choose(analysis.kind)
            self.scans.aligned.setChecked(analysis.settings.aligned)
            self.fit.show_settings(analysis.settings)
        ranked = worst_first(analysis)
        more = f" Step 4 has {len(ranked) - 1} more." if len(ranked) > 1 else ""
        if ranked:
            self.message.say(ranked[0].text + more, "warning" if ranked[0].serious else "info")
        self.tabs.widget(CHECK).verticalScrollBar().setValue(0)  # to the new verdict
        if self.tabs.currentIndex() != CHECK:
            self.tabs.setCurrentIndex(LESIONS)

    def _turn(self) -> None:
        name = next(name for name, made in self.planes.items() if made is self.sender())
        orientation.set_plane(self.session.viewer, name)

    def _flip(self, radiological: bool) -> None:
        orientation.set_radiological(self.session.viewer, radiological)

    def _camera_turned(self, _event: Any = None) -> None:
        self.radiological.setChecked(orientation.is_radiological(self.session.viewer))


def warm_up() -> None:
    """Import and compile in the background, while the user is still choosing scans."""

    def work(progress: Progress) -> None:
        from ..pipelines.warm_up import warm_up

        warm_up(progress)

    Job(work)
