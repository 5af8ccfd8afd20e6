"""Keeping the user's work from being lost, to a closed window or to a crash."""

import shutil
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.utils.notifications import show_info
from qtpy.QtCore import QEvent, QLockFile, QObject, QTimer, Signal

from ..progress import Progress
from ..storage.folder import RECORD
from . import preferences
from .shown import Shown
from .tasks import Job
from .widgets import confirm
from .window import main_window, naparis_view

if TYPE_CHECKING:
    import napari

_KEEP_AFTER_MS = 1500


def recoverable() -> list[Path]:
    """The recovery copies that no running napari is keeping, newest first."""
    found = []
    for record in (preferences.home() / "recovery").glob(f"*/{RECORD}"):
        if (lock := _lock_for(record.parent)).tryLock(0):
            lock.unlock()
            found.append(record)
    return [record.parent for record in sorted(found, key=lambda r: -r.stat().st_mtime)]


def discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


class Guard(QObject):
    """It belongs to the window, so it goes on guarding after the panel is closed."""

    closing = Signal()  # last call for work that is not yet in the review
    failed = Signal(str)

    def __init__(self, window: Any) -> None:
        super().__init__(window)
        self.shown: Shown | None = None
        self._copy: tuple[Path, QLockFile] | None = None
        self._job: Job | None = None
        self._kept: Any = None
        self._replaced: list[Path] = []  # copies that go once this one is written
        self._scripted = self._leaving = False
        self._soon = QTimer(self, singleShot=True, interval=_KEEP_AFTER_MS, timeout=self._keep)
        for widget in (window, naparis_view(window)):
            widget.installEventFilter(self)

    @classmethod
    def of(cls, viewer: "napari.Viewer") -> "Guard":
        window = main_window(viewer)
        return window.findChild(cls) or cls(window)

    def watch(self, shown: Shown | None) -> None:
        """The last result's work has been saved, given up, or carried over to this one."""
        if shown is not self.shown:
            self._let_go(later=bool(shown and shown.unsaved_work))
            self.shown = shown

    def take_over(self, folder: Path) -> None:
        self._replaced.append(folder)
        self._keep()

    def keep_soon(self) -> None:
        if self.shown and self.shown.unsaved_work:
            self._soon.start()
        else:
            self._let_go()

    def panel_closed(self) -> None:
        if self.shown and self.shown.unsaved_work:
            show_info("Your review is not saved. It is kept: open the panel again to save it.")

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == QEvent.Type.Close and watched is not self.parent():
            self._scripted = True  # as by viewer.close(), when nobody may be there to ask
        elif kind == QEvent.Type.Close:
            return not self._may_close(event)
        elif kind == QEvent.Type.Hide and self._leaving and not event.spontaneous():
            self.watch(None)
        return False

    def _may_close(self, event: QEvent) -> bool:
        self.closing.emit()
        unsaved = self.shown is not None and self.shown.unsaved_work
        if unsaved and self._scripted:
            self._finish()
            self._keep()
            self._finish()
            return True
        question = "Your decisions, notes or painting are not saved. Close, and lose them?"
        self._leaving = not unsaved or confirm(self.parent(), question)
        event.setAccepted(self._leaving)
        return self._leaving

    def _keep(self) -> None:
        if self._job and self._job.is_alive():
            self._soon.start()
            return
        if self._job and self._job.error:
            self.failed.emit(f"No recovery copy could be kept, so save soon. {self._job.error}")
            self._job = None
        if not (self.shown and self.shown.unsaved_work) or self.shown.result is self._kept:
            return
        folder = self._copy[0] if self._copy else preferences.home() / "recovery" / uuid.uuid4().hex
        self._kept, replaced = self.shown.result, list(self._replaced)
        apart = replace(self._kept)  # from the tools that the sliders go on using

        def work(_progress: Progress) -> None:
            from ..storage.saving import save_draft

            save_draft(apart, folder)
            for older in replaced:
                discard(older)

        if self._copy is None:
            with suppress(OSError):  # saving will say what is wrong
                folder.mkdir(0o700, parents=True)
            self._copy = folder, _lock_for(folder)
            self._copy[1].tryLock(0)
        self._job = Job(work)
        self._soon.start()  # to see how it went

    def _finish(self) -> None:
        if self._job:
            self._job.join()

    def _let_go(self, later: bool = False) -> None:
        self._soon.stop()
        if self._copy:
            self._finish()
            (folder, lock), self._copy, self._kept = self._copy, None, None
            lock.unlock()
            self._replaced.append(folder)
        while self._replaced and not later:
            discard(self._replaced.pop())


def _lock_for(folder: Path) -> QLockFile:
    lock = QLockFile(str(folder / ".lock"))
    lock.setStaleLockTime(0)  # it is stale only once its process has gone
    return lock
