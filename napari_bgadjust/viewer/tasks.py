"""Work in a thread, with progress and Cancel.

The thread never touches Qt. It leaves its latest state in a job, which the window polls, so a
closed panel is simply no longer listening and a cancelled job's late result is never seen.
"""

import atexit
import logging
import threading
import weakref
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from ..errors import NO_MEMORY, BgAdjustError, NoBrainError, is_out_of_memory
from ..progress import COMPILING, Progress
from .loading import load_analysis_code
from .memory import release_free_memory

_POLL_MS = 40
_POLLS_PER_PREVIEW = 6

_jobs: "weakref.WeakSet[Job]" = weakref.WeakSet()
# Qt may call a `destroyed` slot after the garbage collector has emptied it, which crashes Python.
_farewells: set[Callable[[], None]] = set()


class Job(threading.Thread):
    def __init__(self, work: Callable[[Progress], Any], watched: bool = False) -> None:
        super().__init__(name="bgadjust job", daemon=True)
        self._work: Callable[[Progress], Any] | None = work
        self.progress = Progress(self._note, self._watch if watched else None)
        self._state: tuple[str, float] = ("", 0.0)
        self.result: Any = None
        self.preview: Any = None
        self.error: str | None = None
        self.found_no_brain = False
        self._compiler: Any = None
        _jobs.add(self)
        self.start()

    def run(self) -> None:
        work, self._work = self._work, None
        try:
            load_analysis_code()
            from ..compiled import compiler

            self._compiler = compiler
            self.result = work and work(self.progress)
        except Exception as error:
            self.error, self.found_no_brain = explained(error), isinstance(error, NoBrainError)
        if self.progress.cancelled:
            self.result = self.preview = None

    @property
    def state(self) -> tuple[str, float]:
        """What it is doing, and the share that is done."""
        stage, done = self._state
        return COMPILING.capitalize() if self._compiler and self._compiler.busy else stage, done

    def _note(self, stage: str, done: float) -> None:
        self._state = stage, done

    def _watch(self, preview: Any) -> None:
        self.preview = preview


def explained(error: Exception) -> str:
    """An error as the panel shows it. Only an unforeseen one leaves a traceback in the log."""
    if isinstance(error, BgAdjustError):
        return str(error)
    if is_out_of_memory(error):
        return NO_MEMORY
    logging.getLogger(__name__).error("Unexpected error", exc_info=error)
    return f"Unexpected {type(error).__name__}: {error}. The details are in napari's log."


class Runner(QObject):
    """Runs one job at a time."""

    started = Signal(bool)  # whether it can be cancelled
    advanced = Signal(str, float)
    previewed = Signal(object)
    stopped = Signal()
    failed = Signal(str)
    found_no_brain = Signal()  # after `failed`

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._current: list[tuple[Job, Callable[[Any], None]]] = []
        self._polls, self._cancellable = 0, True
        self._timer = QTimer(self, interval=_POLL_MS, timeout=self._poll)
        current = self._current

        def abandon() -> None:  # not a method: by now there is no self to speak of
            _farewells.discard(abandon)
            for job, _ in current:
                job.progress.cancel()

        _farewells.add(abandon)
        self.destroyed.connect(abandon)

    @property
    def busy(self) -> bool:
        return bool(self._current)

    def start(
        self, work: Callable[[Progress], Any], done: Callable[[Any], None], cancellable: bool = True
    ) -> None:
        if self.busy and not self._cancellable:
            self.failed.emit("The results are still being saved. Try again in a moment.")
            return
        self.cancel()
        self._cancellable = cancellable
        self._current.append((Job(work, watched=True), done))
        self._timer.start()
        self.started.emit(cancellable)

    def cancel(self) -> None:
        """Takes effect at once; the thread winds down on its own."""
        if self._current:
            self._release()[0].progress.cancel()

    def _release(self) -> tuple[Job, Callable[[Any], None]]:
        self._timer.stop()
        job, done = self._current.pop()
        self.stopped.emit()
        return job, done

    def _poll(self) -> None:
        job, _ = self._current[0]
        if job.is_alive():
            self.advanced.emit(*job.state)
            self._polls += 1
            if job.preview is not None and self._polls % _POLLS_PER_PREVIEW == 0:
                preview, job.preview = job.preview, None
                self.previewed.emit(preview)
            return
        job, done = self._release()
        result, job.result, job.preview = job.result, None, None
        if job.error is None:
            done(result)
        else:
            self.failed.emit(job.error)
        if job.found_no_brain:
            self.found_no_brain.emit()
        release_free_memory()


@atexit.register
def stop_all() -> None:
    """A thread still inside compiled code when Python exits would crash it."""
    for job in list(_jobs):
        job.progress.cancel()
    for job in list(_jobs):
        job.join()
