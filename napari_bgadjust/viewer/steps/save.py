"""Step 5: keeping the result, and opening results again."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication, QWidget

from ...errors import InputError
from ...progress import Progress
from ...storage.folder import replacing_file, results_folder, unused_folder
from ..preferences import ask_for_path
from ..session import Session
from ..widgets import button, checkbox, confirm, label, row, stack

_PRINT_PIXELS = 3000  # across: a journal's full page at over 400 dots to the inch


class SaveStep(QWidget):
    """`sheet_for` gives the reading view's sheet, at a width in pixels and from some pictures."""

    def __init__(self, session: Session, sheet_for: Callable[..., Any]) -> None:
        super().__init__()
        self._session, self._sheet_for = session, sheet_for
        tip = "Write the maps, the table, your decisions and a report to a folder."
        self.save = button("Save results…", tip, self._ask_where)
        self.named = checkbox(
            "Record the inputs' file names",
            "Put their paths in the results. Leave it off if a path holds a patient's name.",
        )
        self.report = button(
            "Show the report", "Open the saved report in your browser.", self._show_report
        )
        self.pdf = button(
            "PDF…", "Write the report, as things now stand, as a PDF.", self._save_pdf
        )
        self.png = button(
            "Picture…", "Write the current view as a PNG that is fit to print.", self._save_png
        )
        tip = "Write what was not rejected as a DICOM SEG. It carries the patient's identity."
        self.seg = button("DICOM SEG…", tip, self._save_seg)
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
        stack(
            self,
            self.save,
            self.named,
            self.report,
            row(self.pdf, self.png, self.seg),
            self.copy,
            hint,
            self.open,
        )
        for signal in (session.settled, session.labelled):
            signal.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        shown = self._session.shown
        for part in (self.save, self.copy, self.pdf, self.png, self.seg):
            part.setEnabled(shown is not None)
        self.named.setEnabled(bool(shown and shown.request))
        self.report.setEnabled(bool(shown and shown.up_to_date))

    def _as_now(self) -> Any:
        """The result as it is to be written, apart from the tools that the sliders go on using."""
        self._session.syncing.emit()
        return replace(self._session.result, radiological=self._session.viewpoint.radiological)

    def _ask_where(self) -> None:
        from ...storage.record import holds_results

        session, shown = self._session, self._session.shown
        assert shown is not None
        title, back = "Choose where to save the results", str(shown.folder or "")
        if not (folder := ask_for_path(self, "getExistingDirectory", title, "results", name=back)):
            return
        if not holds_results(folder) and any(folder.glob("[!.]*")):
            folder = unused_folder(folder / "bgadjust-results")
        if holds_results(folder) and not confirm(self, f"Replace the results in {folder}?"):
            return
        result = self._as_now()
        if shown.request and self.named.isChecked():
            result = shown.request.named_in(result)

        def work(progress: Progress) -> str:
            from ...cohort.index import update_index

            progress.stage("Saving", 0.3, 1)
            result.save(folder, overwrite=True)
            try:
                update_index(folder)
            except (InputError, OSError) as error:
                return f"\nThe cohort's own table is not updated. {error}"
            return ""

        def done(fault: str) -> None:
            shown.folder, shown.saved = folder, result
            session.labelled.emit()
            session.told.emit(f"Saved to {folder}{fault}", "warning" if fault else "good")

        session.runner.start(work, done, cancellable=False)

    def _save_pdf(self) -> None:
        result = self._as_now()

        def write(path: Path) -> None:
            from ...reporting.pdf import write_pdf
            from ...storage.saving import report_of

            with replacing_file(path) as temporary:
                write_pdf(report_of(result), temporary)

        self._export("report.pdf", write)

    def _save_png(self) -> None:
        from PIL import Image

        from ...reporting.pictures import Pictures

        session = self._session
        if session.viewpoint.reading:
            draw = self._sheet_for(_PRINT_PIXELS, Pictures(session.result)).draw
        else:
            scale = _PRINT_PIXELS / max(session.viewer.canvas.size)
            draw = Image.fromarray(session.viewer.screenshot(scale=scale, flash=False)).copy

        def write(path: Path) -> None:
            with replacing_file(path) as temporary:
                draw().save(temporary, "png", dpi=(300, 300))

        self._export("view.png", write)

    def _save_seg(self) -> None:
        from ...imaging.files import StoredScan, as_scan
        from ...imaging.formats.sniff import is_for_dicom
        from ...storage.dicom_seg import IDENTITY_NOTICE, export_seg

        shown, result = self._session.shown, self._as_now()
        if not confirm(self, f"{IDENTITY_NOTICE} Go on?"):
            return
        source = as_scan(shown.request.sources[0]) if shown and shown.request else None
        if not (source and is_for_dicom(Path(source.path))):
            title = "Choose the DICOM folder of the first scan"
            if not (folder := ask_for_path(self, "getExistingDirectory", title, "scans")):
                return
            source = StoredScan(folder)
        self._export("lesions.dcm", lambda path: export_seg(result, source, path), "identified")

    def _export(self, name: str, write: Callable[[Path], object], purpose: str = "exports") -> None:
        suffix = Path(name).suffix
        if not (
            path := ask_for_path(
                self, "getSaveFileName", "Save as", purpose, f"*{suffix}", name=name
            )
        ):
            return
        if path.suffix.lower() != suffix:
            path = path.with_name(path.name + suffix)
            if path.exists() and not confirm(self, f"Replace {path}?"):
                return
        exposed = purpose == "identified" and results_folder(path.parent)
        text = f"Wrote {path}" + "\nThat results folder now identifies the patient." * bool(exposed)

        def work(progress: Progress) -> None:
            progress.stage("Saving", 0.3, 1)
            write(path)

        def done(_: None) -> None:
            self._session.told.emit(text, "warning" if exposed else "good")

        self._session.runner.start(work, done, cancellable=False)

    def _ask_which(self) -> None:
        if folder := ask_for_path(
            self, "getExistingDirectory", "Open results or a cohort", "results"
        ):
            self._session.open_results(folder)

    def _show_report(self) -> None:
        if (shown := self._session.shown) and shown.folder:
            QDesktopServices.openUrl(
                QUrl.fromLocalFile(str(shown.folder.absolute() / "report.html"))
            )

    def _copy_command(self) -> None:
        from ...pipelines.request import Request

        assert self._session.shown is not None
        result, request = self._session.result, self._session.shown.request
        if request is None or any(hasattr(x, "visits") for x in request.inputs.get("scans", ())):
            request = Request.behind(result)
        command = request.as_now(result).command()
        QApplication.clipboard().setText(command)
        unnamed = " Fill in the files in capitals." if "_FILE" in command else ""
        self._session.told.emit(f"Copied.{unnamed}\n{command}", "info")
