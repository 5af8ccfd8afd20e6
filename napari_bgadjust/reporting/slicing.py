"""Cutting a pane into pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image
from scipy import ndimage

from ..imaging.planes import plane_of
from ..imaging.volume import Volume, bounding_box
from .scene import PLANE_AXES, Outline, Pane, View

Box = tuple[int, int, int, int]  # left, top, right and bottom, in pixels

_ROUNDING = 0.4  # the SD in voxels of the blur that takes the corners off an outline
_LEVEL = 0.42  # of that blurred mask: under a half, so that a single voxel keeps its ring
_MOST_NUMBERS = 12


@dataclass(frozen=True, eq=False)
class Frame:
    """A view in a box of pixels."""

    view: View
    box: Box

    @cached_property
    def mm_per_pixel(self) -> float:
        across, up, _ = PLANE_AXES[self.view.plane]
        width, height = np.maximum(np.subtract(self.box[2:], self.box[:2]), 1)
        return float(max(self.view.size_mm[across] / width, self.view.size_mm[up] / height))

    @cached_property
    def _affine(self) -> np.ndarray:
        """From (x, y) in pixels and mm through the plane, to the patient's mm."""
        affine, step = np.diag([0.0, 0, 0, 1]), self.mm_per_pixel
        affine[PLANE_AXES[self.view.plane], [0, 1, 2]] = self.view.rightwards * step, -step, 1
        middle = np.add(self.box[:2], self.box[2:]) / 2
        affine[:3, 3] = self.view.centre_mm - affine[:3, :2] @ middle
        return affine

    def to_mm(self, x: float, y: float) -> np.ndarray:
        return self._affine[:3] @ [x, y, 0, 1]

    def to_pixels(self, mm: np.ndarray) -> np.ndarray:
        inverse = np.linalg.inv(self._affine)
        return mm @ inverse[:2, :3].T + inverse[:2, 3]

    def covering(self, volume: Volume) -> Box:
        """The part of the box that a volume can show in."""
        corners = self.to_pixels(volume.grid.corners_mm())
        room = volume.grid.spacing.min() / self.mm_per_pixel + 2
        low = np.clip(corners.min(axis=0) - room, self.box[:2], self.box[2:]).astype(int)
        high = np.clip(corners.max(axis=0) + room, low, self.box[2:]).astype(int)
        return (*low.tolist(), *high.tolist())


class Cutter:
    """Draws the panes that share a view and a size of box, reading each volume once."""

    def __init__(self, frame: Frame, line_width: float) -> None:
        self._frame, self._line_width = frame, line_width
        self._samples: dict[tuple, np.ndarray] = {}
        self._lines: dict[Outline, list] = {}

    def draw(self, pane: Pane, sheet: Image.Image, shift: tuple[int, int]) -> list[tuple]:
        """`shift` leads from the frame's box to the pane's. Gives labels (x, y, text, colour)."""
        box = self._frame.covering(pane.washes[0].volume)
        size, labels = (box[2] - box[0], box[3] - box[1]), []
        if not min(size):
            return []
        shape, picture = self._lattice(box, [wash.volume for wash in pane.washes]), None
        for wash in pane.washes:
            pixels = wash.scale.rgba(self._sampled(wash.volume, box, shape, True))
            layer = Image.fromarray(pixels)
            if picture is None:
                picture = layer.convert("RGB")
            else:
                alpha = (pixels[..., 3] * np.float32(wash.opacity)).astype(np.uint8)
                picture.paste(layer, mask=Image.fromarray(alpha))
        assert picture is not None
        corner = np.add(box[:2], shift)
        sheet.paste(picture.resize(size, Image.Resampling.BILINEAR), tuple(corner.tolist()))
        for outline in pane.outlines:
            if outline not in self._lines:
                self._lines[outline] = list(self._traced(outline))
            for colour, place, line, numbers in self._lines[outline]:
                sheet.paste(colour, tuple(np.add(place, shift).tolist()), line)
                labels += [(x + shift[0], y + shift[1], text, colour) for x, y, text in numbers]
        return labels

    def _lattice(self, box: Box, volumes: list[Volume]) -> tuple[int, int]:
        """Two samples to a voxel, but no more than there are pixels."""
        finest = min(volume.grid.spacing.min() for volume in volumes)
        pitch = max(max(finest / 2, min(finest, 0.7)) / self._frame.mm_per_pixel, 1)
        return max(round((box[3] - box[1]) / pitch), 1), max(round((box[2] - box[0]) / pitch), 1)

    def _sampled(
        self, volume: Volume, box: Box, shape: tuple[int, int], smooth: bool
    ) -> np.ndarray:
        if (key := (volume, box, shape)) not in self._samples:
            down, across = (box[3] - box[1]) / shape[0], (box[2] - box[0]) / shape[1]
            x, y = box[0] + across / 2, box[1] + down / 2
            points = [(x, y), (x, y + down), (x + across, y)]
            start, *ends = volume.grid.to_indices([self._frame.to_mm(*point) for point in points])
            steps = np.array(ends) - start
            self._samples[key] = plane_of(volume.data, start, steps, shape, smooth)
        return self._samples[key]

    def _traced(self, outline: Outline) -> Iterator[tuple[str, tuple, Image.Image, list]]:
        """For each colour: where its line goes, the line as a mask, and its ids' labels."""
        box = self._frame.covering(outline.volume)
        if box[0] == box[2] or box[1] == box[3]:
            return
        shape = self._lattice(box, [outline.volume])
        ids = self._sampled(outline.volume, box, shape, False)
        ids = ids if outline.table is None else outline.table[ids]
        pitch = np.array([box[3] - box[1], box[2] - box[0]]) / shape
        voxel = outline.volume.grid.spacing.min() / self._frame.mm_per_pixel / pitch
        present = np.unique(ids[ids > 0]).astype(int).tolist()
        colours = {number: outline.colours.get(number, outline.colour) for number in present}
        for colour in dict.fromkeys(colours.values()):
            numbers = [number for number in present if colours[number] == colour]
            inside = ids > 0 if len(numbers) == len(present) else np.isin(ids, numbers)
            tight = bounding_box(inside, voxel + 3)
            top, left = (np.array([part.start for part in tight]) * pitch).round().astype(int)
            height, width = np.maximum(inside[tight].shape * pitch, 2).astype(int).tolist()
            soft = ndimage.gaussian_filter(
                inside[tight], np.maximum(_ROUNDING * voxel, 0.6), output="f4"
            )
            field = Image.fromarray(soft).resize((width, height), Image.Resampling.BILINEAR)
            labels = []
            if outline.prefix is not None and len(present) <= _MOST_NUMBERS:
                for number in numbers:
                    rows, columns = np.nonzero(ids == number)
                    corner = (columns - rows).argmax()  # its top right
                    x, y = (columns[corner] + 1) * pitch[1], rows[corner] * pitch[0]
                    labels.append((box[0] + x + 2, box[1] + y - 2, f"{outline.prefix}{number}"))
            line = _level_line(np.asarray(field), self._line_width)
            yield colour, (box[0] + left, box[1] + top), line, labels


def _level_line(field: np.ndarray, width: float) -> Image.Image:
    """A smooth line: a pixel's distance from the level is its height over the slope there."""
    line = np.zeros(field.shape, np.uint8)
    rows, columns = np.nonzero(np.abs(field[1:-1, 1:-1] - _LEVEL) < 0.4)
    rows, columns = rows + 1, columns + 1
    down = field[rows + 1, columns] - field[rows - 1, columns]
    across = field[rows, columns + 1] - field[rows, columns - 1]
    distance = np.abs(field[rows, columns] - _LEVEL) / (np.hypot(down, across) / 2 + 1e-6)
    line[rows, columns] = 255 * np.clip(width / 2 + 0.5 - distance, 0, 1)
    return Image.fromarray(line)
