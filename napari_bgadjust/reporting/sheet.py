"""Panes laid out with their titles, sides and colour bars. The viewer and report share it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .scene import Pane, Scale, View
from .slicing import Box, Cutter, Frame

Cell = tuple[Pane, View]

_TITLE, _BAR, _GAP, _TEXT = 22, 40, 2, 13  # in pixels, at a magnification of 1
_INK, _FAINT, _CROSSHAIR = "#ffffff", "#b9bec6", "#7ee0c0"
_RULERS_MM = (100, 50, 20, 10, 5, 2, 1)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows of cells. The first row has the titles, and the last the colour bars.

    Attributes:
        rows: Each cell is a pane and its view.
        size: In pixels.
        magnification: Of the text and lines, for print or a dense screen.
        every_title: Give every row titles, as when they show different panes.
    """

    rows: Sequence[Sequence[Cell]]
    size: tuple[int, int]
    magnification: float = 1.0
    every_title: bool = False

    @cached_property
    def frames(self) -> list[list[Frame]]:
        title, bar, gap = (round(self.magnification * n) for n in (_TITLE, _BAR, _GAP))
        width, count = self.size[0] // len(self.rows[0]), len(self.rows)
        height = (self.size[1] - bar - title * (count if self.every_title else 1)) // count
        tops = [title + k * (height + title * self.every_title) for k in range(count)]
        return [
            [
                Frame(view, (k * width + gap, top, (k + 1) * width - gap, top + height - gap))
                for k, (_, view) in enumerate(row)
            ]
            for row, top in zip(self.rows, tops, strict=True)
        ]

    def frame_at(self, x: float, y: float) -> Frame:
        """The nearest to a pixel."""
        return min(
            (frame for row in self.frames for frame in row),
            key=lambda f: np.hypot((f.box[0] + f.box[2]) / 2 - x, (f.box[1] + f.box[3]) / 2 - y),
        )

    def draw(self, crosshair_mm: np.ndarray | None = None) -> Image.Image:
        image = Image.new("RGB", self.size)
        cutters: dict[View, tuple[Frame, Cutter]] = {}
        for number, (cells, frames) in enumerate(zip(self.rows, self.frames, strict=True)):
            for (pane, view), frame in zip(cells, frames, strict=True):
                if frame.box[2] <= frame.box[0] or frame.box[3] <= frame.box[1]:
                    continue
                first, cutter = cutters.setdefault(
                    view, (frame, Cutter(frame, 1.3 * self.magnification))
                )
                shift = frame.box[0] - first.box[0], frame.box[1] - first.box[1]
                for x, y, text, colour in cutter.draw(pane, image, shift):
                    if x < frame.box[2] - 10 and y > frame.box[1] + 10:
                        self._write(image, x, y, text, "ls", colour, bold=True)
                self._mark(image, frame, crosshair_mm)
                middle = (frame.box[0] + frame.box[2]) / 2
                if self.every_title or not number:
                    top = frame.box[1] - _TITLE * self.magnification / 2
                    self._write(
                        image, middle, top, pane.title, "mm", room=frame.box[2] - frame.box[0]
                    )
        self._add_bars(image)
        return image

    def _mark(self, image: Image.Image, frame: Frame, crosshair: np.ndarray | None) -> None:
        """The patient's sides, a ruler, and the crosshair, with a gap so that it hides nothing."""
        (left, top, right, bottom), unit = frame.box, self.magnification
        pen, line = ImageDraw.Draw(image), max(round(unit), 1)
        self._write(image, left + 3 * unit, (top + bottom) / 2, frame.view.letters[0], "lm")
        self._write(image, right - 3 * unit, (top + bottom) / 2, frame.view.letters[1], "rm")
        if left >= 4 * _GAP * unit:  # or a letter could be read as the next picture's
            pen.line([left - _GAP * unit, top, left - _GAP * unit, bottom], "#3a3f47", line)
        else:
            field = (right - left) * frame.mm_per_pixel
            mm = next((mm for mm in _RULERS_MM if mm < field / 4), 1)
            x, y = left + 6 * unit, bottom - 6 * unit
            pen.line([x, y, x + mm / frame.mm_per_pixel, y], _FAINT, 2 * line)
            self._write(image, x, y - 4 * unit, f"{mm} mm", "ls", _FAINT, 0.75)
        if crosshair is not None:
            point = frame.to_pixels(crosshair)
            for way in np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]):
                ends = point + np.outer([7, 20], way) * unit
                if ((ends >= (left, top)) & (ends < (right, bottom))).all():
                    pen.line(ends.ravel().tolist(), _CROSSHAIR, line)

    def _add_bars(self, image: Image.Image) -> None:
        """One for the top wash of each column, but once for neighbours that share it."""
        spans: list[tuple[Scale, int, int]] = []
        for (pane, _), frame in zip(self.rows[0], self.frames[0], strict=True):
            scale, (left, _, right, _) = pane.washes[-1].scale, frame.box
            if spans and spans[-1][0] == scale:
                left = spans.pop()[1]
            spans.append((scale, left, right))
        unit = self.magnification
        top = self.size[1] - round((_BAR - 15) * unit)
        for scale, left, right in spans:
            half = round(min(0.38 * (right - left), 130 * unit))
            middle = (left + right) // 2
            if half > 4:
                self._add_bar(
                    image, scale, (middle - half, top, middle + half, top + round(8 * unit))
                )
                self._write(
                    image, middle, top - 3 * unit, scale.title, "ms", _FAINT, 0.85, right - left
                )

    def _add_bar(self, image: Image.Image, scale: Scale, box: Box) -> None:
        left, top, right, bottom = box
        colours = Image.fromarray(
            scale.rgba(np.linspace(scale.low, scale.high, right - left)[None])
        )
        colours = colours.resize((right - left, bottom - top))
        image.paste(colours, box[:2], colours)
        ImageDraw.Draw(image).rectangle(box, outline="#555555")
        inner = [(scale.low + scale.high) / 2] if scale.cut is None else [-scale.cut, scale.cut]
        for value in (scale.low, *inner, scale.high):
            x = left + (right - left) * (value - scale.low) / (scale.high - scale.low)
            text = f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
            self._write(image, x, bottom + 2 * self.magnification, text, "ma", _FAINT, 0.8)

    def _write(
        self,
        image: Image.Image,
        x: float,
        y: float,
        text: str,
        anchor: str,
        colour: str = _INK,
        size: float = 1,
        room: float = np.inf,
        bold: bool = False,
    ) -> None:
        """With a dark edge, so that it reads on any picture, and smaller if it lacks `room`."""
        points = round(_TEXT * size * self.magnification)
        while points > 6 and _lettering(text, points, anchor, colour, bold)[0].width > room:
            points -= 1
        letters, (dx, dy) = _lettering(text, points, anchor, colour, bold)
        image.paste(letters, (round(x + dx), round(y + dy)), letters)


def font_file(name: str) -> Path:
    """One that comes with matplotlib, which is slow to import."""
    found = find_spec("matplotlib")
    assert found is not None
    return Path(str(found.origin)).parent / "mpl-data" / "fonts" / "ttf" / f"{name}.ttf"


@lru_cache(512)
def _lettering(
    text: str, points: int, anchor: str, colour: str, bold: bool
) -> tuple[Image.Image, tuple]:
    left, top, right, bottom = _font(points, bold).getbbox(text, anchor=anchor, stroke_width=1)
    letters = Image.new("RGBA", (max(int(right - left), 1), max(int(bottom - top), 1)))
    ImageDraw.Draw(letters).text(
        (-left, -top),
        text,
        colour,
        _font(points, bold),
        anchor,
        stroke_width=1,
        stroke_fill="black",
    )
    return letters, (left, top)


@cache
def _font(points: int, bold: bool) -> ImageFont.FreeTypeFont:
    with font_file("DejaVuSans" + "-Bold" * bold).open("rb") as file:
        return ImageFont.truetype(file, points)
