"""Opening napari with the panel."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError


def launch(paths: Sequence[Path], run: bool = False) -> None:
    """Returns when the window is closed."""
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError('The viewer needs Qt. Install it with: pip install ".[pyqt5]"') from None
    import napari
    from qtpy.QtWidgets import QApplication

    from .plugin import open_panel
    from .window import hush_binding_notice

    hush_binding_notice()
    viewer = napari.Viewer(title="napari-bgadjust (research only)")
    panel = open_panel(viewer)
    panel.window().showMaximized()  # between two docks, a smaller window leaves little picture
    QApplication.processEvents()  # so that the first picture is fitted to the final size
    panel.open(paths, run)
    napari.run()
