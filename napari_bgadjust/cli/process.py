"""Setting up the command's own process. None of this is for napari's, or a library's."""

import atexit
import gc
import os
import signal
import sys
import threading
from io import TextIOWrapper
from typing import Any, Self


class _Pressed(KeyboardInterrupt):
    """If a plain one leaves an `exec`, as in a dataclass's making, Python drops our exit status."""


class Interruption:
    """Remembers Ctrl+C, which a library may turn into any other error, and ignores a second."""

    def __enter__(self) -> Self:
        self._pressed = False
        self._before: Any = None
        if threading.current_thread() is threading.main_thread():
            self._before = signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        if self._before is not None and not self._pressed:
            signal.signal(signal.SIGINT, self._before)

    def explains(self, error: BaseException) -> bool:
        return (
            self._pressed
            or isinstance(error, KeyboardInterrupt)
            or getattr(error, "code", 0) == 130
        )

    def _handle(self, *_: Any) -> None:
        if not self._pressed:
            self._pressed = True
            raise _Pressed


def print_any_text() -> None:
    """A Windows console, or a log file there, may lack the letters of a subject's name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def tune_for_one_analysis() -> None:
    """Call before NumPy is imported."""
    # Importing makes many objects and little garbage, so most collections would find nothing.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # OpenBLAS's threads spin after each call, on the cores that ours are waiting for.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A thread that returns from compiled code waits this long for one that is importing.
    sys.setswitchinterval(2e-4)
    _import_nibabel_alone()


def _import_nibabel_alone() -> None:
    """It would import pydicom too, which is slow, for a NIfTI extension that we never read."""
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        import nibabel  # noqa: F401
    finally:
        del sys.modules["pydicom"]
