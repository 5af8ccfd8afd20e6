"""Measurements in a real napari window."""

import gc
import time
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from statistics import median
from typing import Any

from .measure import memory_mb, serve, timed


def start() -> tuple[Any, Callable[[], None]]:
    import napari
    from qtpy.QtWidgets import QApplication

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    QApplication.processEvents()
    return viewer, QApplication.processEvents


def wait(panel: Any, events: Callable[[], None], extra_s: float = 0) -> None:
    while panel.session.runner.busy:
        events()
        time.sleep(0.01)
    end = time.monotonic() + extra_s
    while time.monotonic() < end:
        events()
        time.sleep(0.01)


def opening(_folder: Path) -> dict[str, Any]:
    napari_s, (viewer, events) = timed(start)
    panel_s, _ = timed(lambda: (viewer.window.add_plugin_dock_widget("napari-bgadjust"), events()))
    return {"napari": napari_s, "panel": panel_s}


def interaction(folder: Path) -> dict[str, Any]:
    """On 1 mm results. Each step is timed with one repaint and all that it queued."""
    from napari_bgadjust.viewer.panel import CHECK
    from napari_bgadjust.viewer.plugin import open_panel

    viewer, events = start()
    panel = open_panel(viewer)
    panel.open([folder / "results-1"])
    wait(panel, events, 3)
    canvas = viewer.window._qt_viewer.canvas.native
    slider = panel.lesions.controls.sliders[0].slider

    def cost(step: Callable[[], object], repeats: int = 60) -> float:
        def once() -> None:
            step()
            canvas.update()
            events()

        return timed(once, repeats)[0]

    positions, slices = cycle(range(0, 300, 5)), cycle(range(60, 120))
    ticks, repaints = [], []
    for _ in range(10):  # in turn, so that a drift in the machine's speed falls on both
        ticks.append(cost(lambda: slider.setValue(next(positions)), 6))
        wait(panel, events, 0.3)
        repaints.append(cost(lambda: None, 6))
    figures = {"tick": median(ticks), "repaint": median(repaints)}
    figures["scroll"] = cost(lambda: viewer.dims.set_current_step(0, next(slices)))
    panel.tabs.setCurrentIndex(CHECK)
    panel.check.scope.choose(False)
    wait(panel, events, 2)
    return figures | {
        "scroll_checking": cost(lambda: viewer.dims.set_current_step(0, next(slices)))
    }


def many_fits(folder: Path) -> dict[str, Any]:
    from napari_bgadjust.viewer.plugin import open_panel

    viewer, events = start()
    panel, resident = open_panel(viewer), []
    panel.open([folder / f"{role}-2.nii.gz" for role in ("pre", "post")])
    wait(panel, events, 1)
    for _ in range(40):
        panel.run.click()
        wait(panel, events, 0.3)
        gc.collect()
        resident.append(memory_mb("VmRSS"))
    return {"resident": resident}


if __name__ == "__main__":
    serve({f.__name__: f for f in (opening, interaction, many_fits)})
