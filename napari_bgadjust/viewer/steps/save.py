"""Step 5: keeping the result, and opening results or a cohort again."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from ...analysis.folder import unused_folder
from ...errors import InputError
from ...progress import Progress
from ..loading import load_analysis_code
from ..session import Session
from ..widgets import Choice, button, checkbox, label, row, stack


class SaveStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.save = button(
            "Save results…",
            "Write the maps, the table, your decisions and a report to a folder.",
            self._ask_where,
        )
        self.named = checkbox(
            "Record the inputs' file names",
            "Put their paths in the results. Leave it off if a path holds a patient's name.",
        )
        self.report = button(
            "Show the report", "Open the saved report in your browser.", self._show_report
        )
        self.copy = button(
            "Copy as command",
            "Copy the command line that repeats this analysis.",
            self._copy_command,
        )
        self.open = button(
            "Open results or a cohort…",
            "Open a saved folder, without fitting again.",
            self._ask_which,
        )
        hint = label("To save one layer as NIfTI, select it and use File, Save Selected Layers.")
        stack(self, self.save, self.named, self.report, self.copy, hint, self.open)
        session.loaded.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        shown = self._session.shown
        for part in (self.save, self.copy):
            part.setEnabled(shown is not None)
        self.named.setEnabled(bool(shown and shown.request))
        self.report.setEnabled(bool(shown and shown.folder))

    def _ask_where(self) -> None:
        from ...analysis.storage import holds_results

        session, shown = self._session, self._session.shown
        assert shown is not None
        chosen = QFileDialog.getExistingDirectory(
            self, "Choose where to save the results", str(shown.folder or "")
        )
        if not chosen:
            return
        folder = Path(chosen)
        if not holds_results(folder) and any(folder.glob("[!.]*")):
            folder = unused_folder(folder / "bgadjust-results")
        if holds_results(folder) and not session.confirm(f"Replace the results in {folder}?"):
            return
        session.syncing.emit()
        analysis = shown.analysis
        if shown.request and self.named.isChecked():
            analysis = shown.request.named_in(analysis)

        def work(progress: Progress) -> None:
            progress.stage("Saving", 0.3, 1)
            apart = replace(analysis, _shared={})  # from the caches that the sliders go on using
            apart.save(folder, overwrite=True)

        def done(_: None) -> None:
            shown.folder, shown.unsaved_work = folder, shown.analysis.review is not analysis.review
            session.told.emit(f"Saved to {folder}", "good")
            self._enable()

        session.runner.start(work, done, cancellable=False)

    def _ask_which(self) -> None:
        if chosen := QFileDialog.getExistingDirectory(self, "Open results or a cohort"):
            self._session.open_results(Path(chosen))

    def _show_report(self) -> None:
        assert self._session.shown is not None
        QDesktopServices.openUrl(
            QUrl.fromLocalFile(str(self._session.shown.folder / "report.html"))
        )

    def _copy_command(self) -> None:
        from ...analysis.request import Request

        assert self._session.shown is not None
        analysis = self._session.analysis
        request = self._session.shown.request or Request.behind(analysis)
        command = replace(request, settings=analysis.settings).command()
        QApplication.clipboard().setText(command)
        unnamed = " Fill in the files in capitals." if "_FILE" in command else ""
        self._session.told.emit(f"Copied.{unnamed}\n{command}", "info")


class CohortBar(QWidget):
    """Steps through a cohort's subjects, worst verdict first. Hidden until one is opened."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._folder = session, Path()
        self.subject = Choice("The cohort's subjects, worst verdict first.")
        self.previous = button("Previous", "The previous subject.", self._go_back)
        self.next = button("Next", "The next subject.", self._go_on)
        stack(self, row(self.subject, self.previous, self.next, stretch=0)).setContentsMargins(
            0, 0, 0, 0
        )
        self.subject.activated.connect(self._open)
        session.cohort_opened.connect(self._list)
        session.loaded.connect(self._follow)
        session.runner.failed.connect(self._follow)
        self.hide()

    def _list(self, folder: Path) -> None:
        load_analysis_code()
        from ...analysis.cohort import read_index

        try:
            outcomes = read_index(folder)
        except InputError as error:
            self._session.told.emit(str(error), "error")
            return
        self._folder = folder
        labels = {
            x.subject: f"{x.subject} (caution)" if x.doubts else x.subject
            for x in outcomes
            if not x.error
        }
        self.subject.offer(labels)
        self.setVisible(bool(labels))
        if labels:
            self._open(0)
        else:
            self._session.told.emit(
                "Every subject of this cohort failed. Its index.html says why.", "error"
            )

    def _go_back(self) -> None:
        self._open(max(self.subject.currentIndex() - 1, 0))

    def _go_on(self) -> None:
        self._open(min(self.subject.currentIndex() + 1, self.subject.count() - 1))

    def _open(self, index: int) -> None:
        self.subject.setCurrentIndex(index)
        self._session.open_results(self._folder / self.subject.value)
        if not self._session.runner.busy:
            self._follow()

    def _follow(self, *_: Any) -> None:
        """Never name one subject over another's pictures."""
        folder = self._session.shown and self._session.shown.folder
        if folder and folder.parent == self._folder and self.subject.has(folder.name):
            self.subject.choose(folder.name)
        else:
            self.subject.setCurrentIndex(-1)
