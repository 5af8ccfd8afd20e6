"""Scans that are dropped on the window, taken without napari's question about which reader."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QWidget

from .opening import is_ours

_DRAGS = (QEvent.Type.DragEnter, QEvent.Type.DragMove, QEvent.Type.Drop)


class Drops(QObject):
    """Anything else is left to napari."""

    def __init__(self, open_paths: Callable[[Sequence[Path]], None], parent: QObject) -> None:
        super().__init__(parent)
        self._open = open_paths

    def watch(self, widget: QWidget) -> None:
        for part in (widget, *widget.findChildren(QWidget)):
            if part.acceptDrops():
                part.installEventFilter(self)

    def eventFilter(self, _watched: QObject, event: Any) -> bool:
        if event.type() not in _DRAGS:
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if paths and event.type() != QEvent.Type.Drop:
            event.acceptProposedAction()
            return True
        if not (paths and is_ours(paths[0]) and is_ours(paths[-1])):
            return False
        self._open([path for path in paths if is_ours(path)])
        return True
