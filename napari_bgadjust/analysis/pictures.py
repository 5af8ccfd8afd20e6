"""The scans and the z map as pictures, for the report and the side-by-side view."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..detection.measure import Lesion
from ..imaging.display import Display
from ..imaging.volume import bounding_box
from .result import SCAN_TITLES, Analysis

_SIDES = (("L", "R"), ("L", "R"), ("P", "A"))  # of the axial, coronal and sagittal pictures
_Z_REACH = 8
_OUTLINE = "#00c853"


def scan_window(analysis: Analysis, role: str) -> tuple[float, float]:
    """Grey levels for a scan, scaled to its own brain so that two visits look alike."""
    values = analysis.measurer.scans[role][~analysis.maps["suspect"]]
    low, high = np.quantile(values[:: max(1, len(values) // 50_000)], [0.005, 0.995]).tolist()
    low = 0 if low > -0.1 * high else low
    return low, max(1.25 * high, low + 1e-6)


class Pictures:
    """Only the brain is drawn: a face would identify the patient."""

    def __init__(self, analysis: Analysis, display: Display) -> None:
        self.display = display
        mask = display.show(analysis.mask)
        self._box = bounding_box(mask, margin=2)
        self._mask = mask[self._box]
        self._labels = display.show(analysis.volume("lesions").data)[self._box]
        self._rows = [
            (
                SCAN_TITLES[role],
                display.show(scan.data)[self._box],
                "gray",
                scan_window(analysis, role),
            )
            for role, scan in analysis.scans.items()
        ]
        self._rows.append(
            ("z", display.show(analysis.z)[self._box], "RdBu_r", (-_Z_REACH, _Z_REACH))
        )

        self.names = [name for name, *_ in self._rows]
        first = np.array([part.start for part in self._box])
        self.corner = display.translate + display.scale * (first - 0.5)  # (z, y, x), in mm
        self.size = display.scale * self._mask.shape

    def coloured(self, axis: int, mm: float) -> list[np.ndarray]:
        """One slice of each picture, as RGBA bytes."""
        index = int(np.floor((mm - self.corner[axis]) / self.display.scale[axis]))
        cut = (slice(None),) * axis + (np.clip(index, 0, self._mask.shape[axis] - 1),)
        inside = self._mask[cut] & (0 <= index < self._mask.shape[axis])
        return [
            colormaps[colours](
                np.where(inside, (image[cut] - low) / (high - low), np.nan), bytes=True
            )
            for _, image, colours, (low, high) in self._rows
        ]

    def of(self, lesion: Lesion | None) -> Figure:
        """Through a lesion's peak or, with none, the middle of the brain. Left is on the left."""
        index = np.array(self._mask.shape) // 2
        if lesion:
            peak = self.display.index_of([lesion.x_mm, lesion.y_mm, lesion.z_mm])
            index = np.subtract(peak, [part.start for part in self._box])
        count = len(self._rows)
        figure = Figure((1.75 * count + 0.6, 5.1), facecolor="black")
        layout = figure.add_gridspec(
            3, count, left=0.01, right=0.89, top=0.95, bottom=0.01, hspace=0.03, wspace=0.03
        )
        for axis, position in enumerate(index):
            cut = (slice(None),) * axis + (position,)
            height, width = np.delete(self.display.scale, axis)
            for column, (_, image, colours, (low, high)) in enumerate(self._rows):
                axes = figure.add_subplot(layout[axis, column])
                axes.set_axis_off()
                plane = np.where(self._mask[cut], image[cut], np.nan)
                drawn = axes.imshow(
                    plane, colours, vmin=low, vmax=high, origin="lower", aspect=height / width
                )
                if (
                    lesion
                    and min(plane.shape) > 1
                    and (outline := self._labels[cut] == lesion.id).any()
                ):
                    axes.contour(outline, [0.5], colors=_OUTLINE, linewidths=0.8)
                for x, side, align in zip((0, 1), _SIDES[axis], ("left", "right"), strict=True):
                    axes.text(
                        x,
                        0,
                        side,
                        color="white",
                        size=8,
                        ha=align,
                        va="bottom",
                        transform=axes.transAxes,
                    )
        for column, (name, *_) in enumerate(self._rows):
            figure.text(
                0.01 + 0.88 * (column + 0.5) / count,
                0.965,
                name,
                color="white",
                size=9,
                ha="center",
            )
        bar = figure.colorbar(drawn, figure.add_axes((0.905, 0.3, 0.02, 0.4)))
        bar.ax.tick_params(colors="white", labelsize=8)
        return figure
