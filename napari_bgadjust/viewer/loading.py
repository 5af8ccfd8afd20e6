"""The analysis code is imported late, so that the panel opens quickly, and by one thread at a time.

Two threads that import one package from different ends can each be handed a half-made module.
"""

import threading
from importlib import import_module

_MODULES = (
    "..pipelines.request",
    "..pipelines.warm_up",
    "..storage.opening",
    "..storage.saving",
    ".inputs",
    ".results",
)
_lock = threading.Lock()


def load_analysis_code() -> None:
    """Call this before any late import that may come first."""
    with _lock:
        for name in _MODULES:
            import_module(name, __package__)


def load_result_steps() -> None:
    """These import matplotlib's Qt canvas, but make no widget, so any thread may do it."""
    load_analysis_code()
    with _lock:
        import_module(".result_steps", __package__)
