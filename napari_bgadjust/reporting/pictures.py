"""The scans and the z map as pictures, for the report and the side-by-side view."""

from functools import cache

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from ..imaging.display import Display
from ..imaging.volume import bounding_box
from ..measurement.lesions import Lesion
from ..results.analysis import Analysis
from ..results.catalogue import CHANNEL_TITLES

OUTLINE = "#00e676"

_SIDES = (("L", "R"), ("L", "R"), ("P", "A"))  # of the axial, coronal and sagittal pictures
_Z_COLOURS, _Z_REACH = "RdBu_r", 8
_CELL, _GAP, _HEAD_ROOM, _BAR_ROOM = 220, 8, 28, 56  # in pixels


def scan_window(analysis: Analysis, channel: str) -> tuple[float, float]:
    """Grey levels for a scan, scaled to its own brain so that two visits look alike."""
    values = analysis.measurer.scans[channel][~analysis.maps["suspect"]]
    low, high = np.quantile(values[:: max(1, len(values) // 50_000)], [0.005, 0.995]).tolist()
    low = 0 if low > -0.1 * high else low
    return low, max(1.25 * high, low + 1e-6)


class Pictures:
    """Only the brain is drawn: a face would identify the patient."""

    def __init__(self, analysis: Analysis, display: Display) -> None:
        self.display = display
        self._box = bounding_box(display.show(analysis.mask), margin=2)

        def cropped(name: str) -> np.ndarray:
            return display.show(analysis.volume(name).data)[self._box].copy()

        self._mask, self._labels = cropped("mask"), cropped("lesions")
        self._rows = [
            (CHANNEL_TITLES[channel], cropped(channel), "gray", scan_window(analysis, channel))
            for channel in analysis.scans
        ]
        self._rows.append(("z", cropped("z"), _Z_COLOURS, (-_Z_REACH, _Z_REACH)))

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

    def of(self, lesion: Lesion | None) -> Image.Image:
        """Through a lesion's peak or, with none, the middle of the brain. Left is on the left."""
        index = np.array(self._mask.shape) // 2
        if lesion:
            peak = self.display.index_of([lesion.x_mm, lesion.y_mm, lesion.z_mm])
            index = np.subtract(peak, [part.start for part in self._box])
        centre = self.corner + (index + 0.5) * self.display.scale
        sheet = Image.new("RGB", (len(self.names) * _CELL + _BAR_ROOM, 3 * _CELL + _HEAD_ROOM))
        for column, name in enumerate(self.names):
            _write(sheet, (column + 0.5) * _CELL, _HEAD_ROOM / 2, name, "mm")
        for axis, (left, right) in enumerate(_SIDES):
            pixels = np.delete(self.size, axis)[::-1] * (_CELL - _GAP) / self.size.max()
            width, height = np.maximum(pixels.round(), 1).astype(int).tolist()
            inside = self._labels.take(index[axis], axis) == (lesion.id if lesion else -1)
            edge = _edge(_enlarged(inside, width, height))
            top = _HEAD_ROOM + axis * _CELL + (_CELL - height) // 2
            for column, plane in enumerate(self.coloured(axis, centre[axis])):
                picture = _enlarged(plane, width, height)
                start = column * _CELL + (_CELL - width) // 2
                picture.paste(OUTLINE, mask=edge)
                sheet.paste(picture, (start, top), picture)
                _write(sheet, start + 2, top + height, left, "ls")
                _write(sheet, start + width - 2, top + height, right, "rs")
        _add_z_scale(sheet)
        return sheet


def _enlarged(plane: np.ndarray, width: int, height: int) -> Image.Image:
    """With its first row at the bottom, and every voxel left square-edged."""
    return Image.fromarray(plane[::-1]).resize((width, height), Image.Resampling.NEAREST)


def _edge(region: Image.Image) -> Image.Image:
    """The pixels just outside a region, so that none of a small lesion is hidden."""
    inside = np.asarray(region)
    return Image.fromarray(ndimage.binary_dilation(inside, iterations=2) & ~inside)


def _add_z_scale(sheet: Image.Image) -> None:
    left, middle, reach = sheet.width - _BAR_ROOM + _GAP, sheet.height // 2, _CELL // 2
    colours = colormaps[_Z_COLOURS](np.linspace(0, 1, 2 * reach)[:, None], bytes=True)
    sheet.paste(_enlarged(colours, 14, 2 * reach), (left, middle - reach))
    _write(sheet, left + 7, middle - reach - _GAP, "z", "ms")
    for side, text in ((1, f"+{_Z_REACH}"), (0, "0"), (-1, f"-{_Z_REACH}")):
        _write(sheet, left + 20, middle - side * reach, text, "lm")


def _write(sheet: Image.Image, x: float, y: float, text: str, anchor: str) -> None:
    ImageDraw.Draw(sheet).text((x, y), text, "white", _font(), anchor)


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(16)
