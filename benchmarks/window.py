"""Measurements in a real napari window."""

import gc
import time
from collections.abc import Callable
from itertools import cycle, pairwise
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


def repaint_s(widget: Any, events: Callable[[], None], step: Callable[[], object] = bool) -> float:
    """The median time of a step, with one repaint and all that it queued."""

    def once() -> None:
        step()
        widget.update()
        events()

    return timed(once, 6)[0]


def interaction(folder: Path) -> dict[str, Any]:
    """On 1 mm results, in each layout: a slider's tick and a scroll step over a bare repaint."""
    from napari_bgadjust.viewer.plugin import open_panel

    viewer, events = start()
    panel, figures = open_panel(viewer), {}
    panel.open([folder / "results-1"])
    wait(panel, events, 3)
    slider, viewpoint = panel.results.lesions.controls.sliders[0].slider, panel.session.viewpoint
    positions, ways = cycle(range(0, 300, 5)), cycle([1] * 10 + [-1] * 10)
    steps = {
        "repaint": bool,
        "tick": lambda: slider.setValue(next(positions)),
        "scroll": lambda: viewpoint.scroll("axial", next(ways)),
    }
    for layout in ("beside", "planes", "layers"):
        viewpoint.lay_out(layout)
        canvas = panel.results.view.canvas if viewpoint.reading else naparis_canvas(viewer)
        times: dict[str, list[float]] = {name: [] for name in steps}
        for _ in range(7):  # in turn, so that a drift in the machine's speed falls on all
            for name, step in steps.items():
                wait(panel, events, 0.4)
                times[name].append(repaint_s(canvas, events, step))
        figures[layout] = {name: median(seconds) for name, seconds in times.items()}
    return figures


def naparis_canvas(viewer: Any) -> Any:
    return viewer.window._qt_viewer.canvas.native


def running(folder: Path) -> dict[str, Any]:
    """Run is clicked a few seconds after the scans open, and again with another estimator."""
    from qtpy.QtCore import QTimer

    from napari_bgadjust.viewer.plugin import open_panel

    viewer, events = start()
    panel, beats = open_panel(viewer), []
    panel.open([folder / f"{role}-2.nii.gz" for role in ("pre", "post")])
    wait(panel, events, 5)
    heart = QTimer(interval=1, timeout=lambda: beats.append(time.perf_counter()))

    def run() -> None:
        panel.run.click()
        wait(panel, events)
        events()

    heart.start()
    beats.append(time.perf_counter())
    first, _ = timed(run)
    events()
    figures = {"first": first, "freeze": max(b - a for a, b in pairwise(beats))}
    del beats[:-1]
    wait(panel, events, 4)
    figures["freeze_after"] = max(b - a for a, b in pairwise(beats))
    heart.stop()
    panel.fit.fields["method"].value = "huber"
    figures["again"], _ = timed(run)
    wait(panel, events, 3)
    figures["repaint"] = repaint_s(panel.results.view.canvas, events)
    panel.session.viewpoint.lay_out("layers")
    wait(panel, events, 1)
    return figures | {"naparis_repaint": repaint_s(naparis_canvas(viewer), events)}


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
    serve({f.__name__: f for f in (opening, interaction, running, many_fits)})
