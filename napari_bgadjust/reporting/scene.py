"""What a picture shows, apart from where it is cut and who draws it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from PIL import ImageColor

from ..imaging.display import Display
from ..imaging.volume import Grid, Volume

# Of x, y and z: across each plane, up it and through it.
PLANE_AXES = {"axial": (0, 1, 2), "coronal": (0, 2, 1), "sagittal": (1, 2, 0)}

# Only a change is ever blue or orange, a pair that colour-blind eyes tell apart.
WARM, COOL = ("#d55e00", "#fff3a0"), ("#0072b2", "#c8f4ff")
OUTLINE, POSSIBLE, REJECTED = "#00e676", "#e08cff", "#8a8f98"
BRAIN_OUTLINE, TISSUE_OUTLINE, OWN = "#f0e442", "#ff9ec7", "#ffffff"
RAMPS = {
    "grey": ("#000000", "#ffffff"),
    "inverse": ("#ffffff", "#000000"),
    "spectrum": ("#000000", "#3b0f70", "#b5367a", "#fb8861", "#fcfdbf"),
}


@dataclass(frozen=True)
class Scale:
    """Values as colours, from `low` to `high`.

    With a `cut`, it is of change: clear within ± that, and in any `direction` that is not wanted.
    """

    title: str
    low: float
    high: float
    ramp: str = "grey"
    cut: float | None = None
    direction: str = "both"

    def rgba(self, values: np.ndarray) -> np.ndarray:
        if self.cut is None:
            return _colours(RAMPS[self.ramp], (values - self.low) / (self.high - self.low))
        strength = (np.abs(values) - self.cut) / max(self.high - self.cut, 1e-6)
        pixels = np.zeros((*values.shape, 4), np.uint8)
        for sign, ramp, unwanted in ((1, WARM, "decrease"), (-1, COOL, "increase")):
            if self.direction != unwanted:
                shown = sign * values >= self.cut
                pixels[shown] = _colours(ramp, strength[shown])
        return pixels


@dataclass(frozen=True, eq=False)
class Wash:
    """An image in a scale's colours, over whatever is under it."""

    volume: Volume
    scale: Scale
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Outline:
    """A line round each id above 0.

    Attributes:
        volume: The ids or, if there is a `table`, places in that. A slider then changes only the
            table.
        table: The id for each of the volume's values.
        colour: Of any id that is not in `colours`.
        colours: By id.
        prefix: If it is given, each id is written beside its outline, after this.
    """

    volume: Volume
    table: np.ndarray | None = None
    colour: str = OUTLINE
    colours: Mapping[int, str] = field(default_factory=dict)
    prefix: str | None = None


@dataclass(frozen=True, eq=False)
class Pane:
    """One picture: washes from the bottom up, and outlines over them."""

    title: str
    washes: tuple[Wash, ...]
    outlines: tuple[Outline, ...] = ()


@dataclass(frozen=True, eq=False)
class View:
    """A cut through `centre_mm` (x, y, z), with room for `size_mm` along each axis."""

    plane: str
    centre_mm: np.ndarray
    size_mm: np.ndarray
    radiological: bool = False

    @property
    def rightwards(self) -> int:
        """Whether the axis across the picture grows to the right (1) or to the left (−1)."""
        return -1 if self.radiological and self.plane != "sagittal" else 1

    @property
    def letters(self) -> str:
        """The patient's sides, on the picture's left and right."""
        return ("PA" if self.plane == "sagittal" else "LR")[:: self.rightwards]


def projected(volume: Volume, plane: str) -> Volume:
    """The value of greatest size along each line of sight, at every depth."""
    display, axis = Display.of(volume.grid), PLANE_AXES[plane][2]
    upright = np.nan_to_num(display.show(volume.data)).T
    high, low = upright.max(axis, keepdims=True), upright.min(axis, keepdims=True)
    data = np.where(np.abs(low) > high, low, high).repeat(2, axis)
    affine = display.upright.affine.copy()
    affine[axis, axis], affine[axis, 3] = 2e4, -1e4
    return replace(volume, data=data, grid=Grid(data.shape, affine))


def _colours(stops: tuple[str, ...], shares: np.ndarray) -> np.ndarray:
    steps = (255 * shares + 0.5).clip(0, 255).astype(np.uint8)
    return _table(stops)[steps].view(np.uint8).reshape(*shares.shape, 4)


@cache
def _table(stops: tuple[str, ...]) -> np.ndarray:
    """256 colours, each packed in one number so that looking them up is quick."""
    channels = np.array([ImageColor.getcolor(stop, "RGBA") for stop in stops]).T
    places = np.linspace(0, 255, len(stops))
    table = np.column_stack([np.interp(np.arange(256), places, channel) for channel in channels])
    return table.round().astype(np.uint8).view(np.uint32).ravel()
