"""The Check step's plots. They are drawn only when they can be seen, and once scrolling rests."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QWidget

from ...reporting import plots
from ..session import Session
from ..widgets import tipped

_REST_MS = 250


class Chart(FigureCanvasQTAgg):
    """A figure in the theme's colours that redraws itself some time after `outdate`."""

    def __init__(self, session: Session, height: int, tip: str) -> None:
        super().__init__(Figure())
        self._session, self._stale = session, True
        self._rest = QTimer(self, singleShot=True, interval=_REST_MS, timeout=self._refresh)
        tipped(self, tip).setFixedHeight(height)
        self.setMinimumWidth(100)
        session.loaded.connect(self._loaded)
        session.listen(session.viewer.events.theme, self.outdate)

    def outdate(self, _event: Any = None) -> None:
        self._stale = True
        self._rest.start()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._refresh()

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # the panel scrolls

    @property
    def suits(self) -> bool:
        """Whether it can plot what is on screen."""
        return self._session.analysis is not None

    def plot(self, ink: str) -> None:
        raise NotImplementedError

    def _loaded(self) -> None:
        self.figure.clear()  # while hidden, it would keep the last analysis's arrays alive
        self.outdate()

    def _refresh(self) -> None:
        if self._stale and self.isVisible() and self.suits:
            self._stale = False
            theme = get_theme(self._session.viewer.theme)
            self.figure.clear()
            self.figure.set_facecolor(theme.background.as_hex())
            self.plot(theme.text.as_hex())
            self.draw()


class ProfileChart(Chart):
    """The current slice is a widget laid over the plot, so scrolling redraws nothing."""

    def __init__(self, session: Session) -> None:
        tip = (
            "z in each slice, away from lesions. Triangles flag suspect slices. Click to go to one."
        )
        super().__init__(session, 150, tip)
        self._viewpoint = session.viewpoint
        self.marker = QWidget(self)
        self.marker.setStyleSheet(f"background: {plots.ORANGE}")
        self.marker.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.mpl_connect("button_press_event", self._clicked)
        self.mpl_connect("draw_event", self._follow)
        session.viewpoint.turned.connect(self.outdate)
        session.viewpoint.moved.connect(self._follow)

    @property
    def suits(self) -> bool:
        return bool(self._session.analysis and self._session.analysis.slice_checks)

    def plot(self, ink: str) -> None:
        margins = {"left": 0.14, "right": 0.98, "top": 0.98, "bottom": 0.19, "hspace": 0.2}
        panels = self.figure.subplots(3, 1, sharex=True, gridspec_kw=margins)
        plane = self._viewpoint.plane
        check = self._session.result.slice_checks[plane]
        plots.plot_profile(list(panels), check.profile, check.mm, f"{plane} slice", ink)

    def _follow(self, _event: Any = None) -> None:
        if self.figure.axes and self.isVisible():
            mm = self._viewpoint.positions[self._viewpoint.slice]
            x = self.figure.axes[0].transData.transform((mm, 0))[0] / self.device_pixel_ratio
            self.marker.setGeometry(round(x), 2, 1, round(0.8 * self.height()))

    def _clicked(self, event: Any) -> None:
        if self.figure.axes:
            mm = self.figure.axes[0].transData.inverted().transform((event.x, event.y))[0]
            self._viewpoint.to_slice(int(np.abs(self._viewpoint.positions - mm).argmin()))


class FitChart(Chart):
    """Histogram, QQ plot and scatter plots, of this slice or the whole brain."""

    def __init__(self, session: Session) -> None:
        tip = (
            "z should follow the curve and the line, and the standardized tissues should share "
            "one circle."
        )
        super().__init__(session, 290, tip)
        self.whole_brain = True
        session.viewpoint.moved.connect(self._scrolled)

    def plot(self, ink: str) -> None:
        analysis, shown = self._session.result, self._session.shown
        assert shown is not None
        rows = np.arange(len(analysis.maps["z"]))
        if not self.whole_brain:
            rows = shown.rows.rows_in(self._session.viewpoint.axis, self._session.viewpoint.slice)
        if len(rows) < 2:
            self.figure.text(
                0.5, 0.5, "This slice is outside the brain.", color=ink, ha="center", size=9
            )
            return
        margins = {
            "left": 0.12,
            "right": 0.98,
            "top": 0.98,
            "bottom": 0.1,
            "hspace": 0.3,
            "wspace": 0.32,
        }
        cells = self.figure.add_gridspec(2, 2, **margins)
        for index, draw in enumerate(plots.voxel_plots(analysis)):
            draw(self.figure.add_subplot(cells[index]), analysis, rows, ink)

    def _scrolled(self) -> None:
        if not self.whole_brain:
            self.outdate()


class TraceChart(Chart):
    def __init__(self, session: Session) -> None:
        super().__init__(
            session, 100, "The fit's likelihood at each iteration. It should level off."
        )

    def plot(self, ink: str) -> None:
        traces = plots.traces(self._session.result)
        margins = {"left": 0.17, "right": 0.98, "top": 0.96, "bottom": 0.28, "wspace": 0.6}
        cells = self.figure.add_gridspec(1, max(len(traces), 1), **margins)
        for index, (name, trace) in enumerate(traces.items()):
            plots.plot_trace(self.figure.add_subplot(cells[index]), trace, name, ink)
