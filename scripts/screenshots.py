"""Retake the manual's screenshots from the sample: python -m scripts.screenshots"""

import argparse
import tempfile
import time
from pathlib import Path

import napari
from napari.settings import get_settings
from qtpy.QtWidgets import QApplication

from napari_bgadjust.sample import sample_scans
from napari_bgadjust.viewer.panel import CHECK, LESIONS, SCANS, Panel
from napari_bgadjust.viewer.plugin import open_panel

from .bootstrap import ROOT


def rest(panel: Panel) -> None:
    """Until any work is done and every plot is drawn."""
    end = time.monotonic() + 1
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)
        if panel.session.runner.busy:
            end = time.monotonic() + 1


def main(folder: Path, size: list[int], theme: str) -> None:
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.resize(*size)
    panel = open_panel(viewer)

    def take(name: str, tab: int) -> None:
        panel.tabs.setCurrentIndex(tab)
        rest(panel)
        viewer.window.screenshot(str(folder / f"{name}.png"), flash=False)

    panel.open(list(sample_scans().values()))
    rest(panel)
    viewer.dims.set_point(0, 27)
    take("scans", SCANS)
    panel.run.click()
    rest(panel)
    panel.lesions.table.selectRow(0)
    viewer.fit_to_view()
    take("lesions", LESIONS)
    panel.check.beside.click()
    rest(panel)
    panel.planes["coronal"].click()
    take("check", CHECK)
    viewer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "docs" / "images")
    parser.add_argument("--size", type=int, nargs=2, default=[1366, 768])
    parser.add_argument("--theme", default="dark")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        settings = get_settings(path=Path(scratch, "settings.yaml"))  # leave the user's own alone
        settings.application.gui_notification_level = "error"
        main(arguments.folder, arguments.size, arguments.theme)
