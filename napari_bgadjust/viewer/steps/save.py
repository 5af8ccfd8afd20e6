"""Step 5: keeping the result, and opening results again."""

from dataclasses import replace
from pathlib import Path

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from ...errors import InputError
from ...progress import Progress
from ...storage.folder import unused_folder
from ..session import Session
from ..widgets import button, checkbox, label, stack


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
        from ...storage.record import holds_results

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

        def work(progress: Progress) -> bool:
            from ...cohort.index import update_index

            progress.stage("Saving", 0.3, 1)
            apart = replace(analysis)  # from the tools that the sliders go on using
            apart.save(folder, overwrite=True)
            try:
                update_index(folder)
            except (InputError, OSError):
                return False
            return True

        def done(indexed: bool) -> None:
            shown.folder, shown.unsaved_work = folder, shown.analysis.review is not analysis.review
            stale = "" if indexed else "\nRun bgadjust batch again to update the cohort's table."
            session.told.emit(f"Saved to {folder}{stale}", "good" if indexed else "warning")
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
        from ...pipelines.request import Request

        assert self._session.shown is not None
        analysis = self._session.analysis
        request = self._session.shown.request or Request.behind(analysis)
        command = replace(request, settings=analysis.settings).command()
        QApplication.clipboard().setText(command)
        unnamed = " Fill in the files in capitals." if "_FILE" in command else ""
        self._session.told.emit(f"Copied.{unnamed}\n{command}", "info")
