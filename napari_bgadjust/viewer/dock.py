"""A view that opens below the picture."""

from contextlib import suppress
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QMainWindow, QWidget

from .session import Session


class BottomDock(QObject):
    """Holds one widget, from when it is first shown until the user or the panel closes it."""

    closed = Signal()

    def __init__(self, session: Session, name: str) -> None:
        super().__init__(session)
        self._session, self._name = session, name
        self._dock: Any = None
        session.on_close(self._remove)

    def show(self, widget: QWidget) -> None:
        if self._dock is None:
            self._keep_side_docks_tall()
            window = self._session.viewer.window
            self._dock = window.add_dock_widget(widget, area="bottom", name=self._name)
            self._dock.destroyed.connect(self._destroyed)
        self._dock.show()

    def hide(self) -> None:
        if self._dock is not None:
            self._dock.hide()

    def _keep_side_docks_tall(self) -> None:
        """A dock that ran under them as well would push the window off a small screen."""
        window = self._session.parent().window()
        if isinstance(window, QMainWindow):
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)

    def _destroyed(self) -> None:
        self._dock = None
        with suppress(RuntimeError):  # the whole window may be going
            self.closed.emit()

    def _remove(self) -> None:
        if self._dock is not None:
            self._session.viewer.window.remove_dock_widget(self._dock)
