"""What is remembered from one run of napari to the next."""

import os
from pathlib import Path
from typing import Any

from platformdirs import user_data_path
from qtpy.QtCore import QSettings
from qtpy.QtWidgets import QFileDialog, QWidget


def home() -> Path:
    """`BGADJUST_HOME` if it is set, otherwise our place in the user's own data folder."""
    return Path(
        os.environ.get("BGADJUST_HOME") or user_data_path("napari-bgadjust", appauthor=False)
    )


def recall(name: str, default: str = "") -> str:
    return str(_store().value(name, default))


def remember(name: str, value: str) -> None:
    _store().setValue(name, value)


def ask_for_path(
    parent: QWidget, dialog: str, title: str, purpose: str, *more: Any, name: str = ""
) -> Any:
    """One of `QFileDialog`'s, which opens where the last one for this `purpose` ended.

    It gives a path, a list of them for "getOpenFileNames", or nothing if it was cancelled.
    """
    start = str(Path(recall(f"folders/{purpose}"), name))
    answer = getattr(QFileDialog, dialog)(parent, title, start, *more)
    chosen = answer if isinstance(answer, str) else answer[0]
    paths = [Path(text) for text in ([chosen] if isinstance(chosen, str) else chosen) if text]
    if paths:
        remember(f"folders/{purpose}", str(paths[0].parent))
    return paths if dialog.endswith("Names") else next(iter(paths), None)


def _store() -> QSettings:
    return QSettings(str(home() / "preferences.ini"), QSettings.Format.IniFormat)
