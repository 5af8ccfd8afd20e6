"""The few parts of napari's window that it gives plugins no way to reach."""

from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QMainWindow, QWidget

if TYPE_CHECKING:
    import napari


def main_window(viewer: "napari.Viewer") -> QMainWindow:
    window: Any = viewer.window
    return window._qt_window


def naparis_view(window: QMainWindow) -> QWidget:
    """Its canvas, with the sliders under it."""
    return window.centralWidget().layout().itemAt(0).widget()


def hush_binding_notice() -> None:
    """napari's pop-up about PyQt5 would cover the first thing that a new user sees."""
    from napari._qt import qt_main_window

    qt_main_window.SHOW_QT_WARNING = False
