"""Retake the manual's screenshots from the sample: python -m scripts.screenshots"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import napari
from napari.settings import get_settings
from qtpy.QtWidgets import QApplication

from napari_bgadjust.simulate.examples import write_examples
from napari_bgadjust.viewer.panel import CHECK, LESIONS, SCANS, Panel
from napari_bgadjust.viewer.plugin import open_panel
from napari_bgadjust.viewer.viewpoint import THREE_PLANES
from napari_bgadjust.viewer.window import hush_binding_notice

from .bootstrap import ROOT


def rest(panel: Panel) -> None:
    """Until any work is done and every plot is drawn."""
    end = time.monotonic() + 1
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)
        if panel.session.runner.busy:
            end = time.monotonic() + 1


def main(folder: Path, size: list[int], theme: str, samples: Path) -> None:
    hush_binding_notice()
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.resize(*size)
    panel = open_panel(viewer)
    session = panel.session

    def take(name: str, tab: int) -> None:
        panel.tabs.setCurrentIndex(tab)
        rest(panel)
        viewer.window.screenshot(str(folder / f"{name}.png"), flash=False)

    def run(label: str) -> None:
        panel.run.click()
        rest(panel)
        session.layers.flush()
        panel.case.label.setText(label)
        session.set_label(label)

    panel.open([samples / "before", samples / "after"])
    rest(panel)
    viewer.dims.set_point(0, 27)
    take("scans", SCANS)
    run("Case 1")
    session.viewpoint.point_at((-28, 20, 27))
    take("lesions", LESIONS)
    take("check", CHECK)
    session.viewpoint.lay_out(THREE_PLANES)
    take("planes", LESIONS)
    session.result.save(samples / "results", pdf=True)
    top = "-png", "-singlefile", "-r", "110", "-H", "760"
    subprocess.run(
        ["pdftoppm", *top, samples / "results/report.pdf", folder / "report"], check=True
    )

    panel.scans.task.choose("follow")
    panel.open([samples / f"visit{number}" for number in range(1, 5)])
    rest(panel)
    run("Case 2")
    take("course", LESIONS)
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
        os.environ["BGADJUST_HOME"] = scratch
        write_examples(samples := Path(scratch, "practice"))
        main(arguments.folder, arguments.size, arguments.theme, samples)
