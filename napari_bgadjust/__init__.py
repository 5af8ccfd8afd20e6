"""Find what really changed between two brain scans of one patient. For research only."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError

if TYPE_CHECKING:
    from .analysis.classification import classify
    from .analysis.comparison import compare
    from .analysis.result import Analysis
    from .analysis.segmentation import segment
    from .analysis.settings import Settings
    from .analysis.storage import open_analysis
    from .detection.thresholds import Threshold
    from .imaging.files import Scan

__all__ = [
    "Analysis",
    "InputError",
    "Scan",
    "Settings",
    "Threshold",
    "__version__",
    "classify",
    "compare",
    "open_analysis",
    "segment",
]

# Imported on first use, so that napari's start and `bgadjust --help` stay quick.
_HOMES = {
    "Analysis": "analysis.result",
    "Scan": "imaging.files",
    "Settings": "analysis.settings",
    "Threshold": "detection.thresholds",
    "classify": "analysis.classification",
    "compare": "analysis.comparison",
    "open_analysis": "analysis.storage",
    "segment": "analysis.segmentation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
