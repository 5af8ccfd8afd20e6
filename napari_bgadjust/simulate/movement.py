"""A brain that moves inside its skull between two visits."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..imaging.atlas import read_atlas_file
from ..imaging.resample import coarsened
from ..imaging.volume import Volume, open_to_outside
from .phantom import smooth_noise

_TETHER_MM = 12.0  # beneath the skull, over which movement dies away
_WALL_REACH_MM = 14.0  # over which tissue takes up a ventricle's widening


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A T1 with its white matter at 1, and its brain.

    A movement is an array (3, …) that says, in voxels, how far each voxel of the later scan came.
    """

    SCALE: ClassVar[float] = 500.0  # white matter in a scan

    t1: Volume
    brain: np.ndarray

    @classmethod
    def of(cls, t1: Volume, brain: np.ndarray) -> "Anatomy":
        return cls(t1.with_data(t1.data / np.float32(np.quantile(t1.data[brain], 0.85))), brain)

    @classmethod
    def of_atlas(cls, spacing_mm: int = 2) -> "Anatomy":
        """The ICBM152 T1, which has no skull."""
        t1 = coarsened(read_atlas_file("t1"), spacing_mm)
        return cls.of(t1, ~open_to_outside(t1.data < t1.data.max() / 5))

    @cached_property
    def depth_mm(self) -> np.ndarray:
        return ndimage.distance_transform_edt(self.brain, self.t1.grid.spacing)

    @cached_property
    def ventricles(self) -> np.ndarray:
        return (self.t1.blurred(4).data < 0.55) & (self.depth_mm > 26)

    @cached_property
    def centre_mm(self) -> np.ndarray:
        return self.t1.grid.to_mm(np.argwhere(self.brain).mean(axis=0))

    def ball(self, offset_mm: ArrayLike, diameter_mm: float) -> np.ndarray:
        """The share of each voxel in a sphere, placed from the brain's centre."""
        grid = self.t1.grid
        inward = diameter_mm / 2 - grid.distance_from(self.centre_mm + offset_mm)
        return np.clip(inward / grid.spacing.min() + 0.5, 0, 1).astype(np.float32)

    def widening(self, mm: float) -> np.ndarray:
        """The ventricles' walls move outwards by `mm`."""
        spacing = self.t1.grid.spacing
        out, inside = (
            ndimage.distance_transform_edt(x, spacing) for x in (~self.ventricles, self.ventricles)
        )
        signed = self.t1.with_data(out - inside).blurred(8).data
        away = np.array(np.gradient(signed, *spacing))
        return self._tethered(
            away * mm * np.exp(-np.square(np.maximum(out - mm, 0) / _WALL_REACH_MM))
        )

    def push(self, offset_mm: ArrayLike, mm: float, radius_mm: float = 24) -> np.ndarray:
        """Tissue moves away from a point, and most, by `mm`, at `radius_mm` from it."""
        distance = self.t1.grid.distance_from(self.centre_mm + offset_mm) / radius_mm
        slopes = np.array(np.gradient(np.exp((1 - distance**2) / 2), *self.t1.grid.spacing))
        return self._tethered(-slopes * radius_mm * mm)

    def scan(
        self,
        rng: np.random.Generator,
        movement: np.ndarray | None = None,
        *,
        carried: np.ndarray | float = 1,
        noise: float = 0.025,
    ) -> Volume:
        """The T1 with Rician noise. It is multiplied by `carried` before it moves."""
        data = moved(self.t1.data * carried, movement)
        real, imaginary = noise * rng.standard_normal((2, *data.shape), np.float32)
        return self.t1.with_data(self.SCALE * np.hypot(data + real, imaginary).astype(np.float32))

    def pet(
        self,
        rng: np.random.Generator,
        movement: np.ndarray | None = None,
        *,
        carried: np.ndarray | float = 1,
    ) -> Volume:
        """The same brain as FDG would show it, with grey matter at 1."""
        level = self.t1.data
        tissue = np.interp(level, [0.3, 0.62, 0.78, 0.95], [0.05, 1, 1, 0.35])
        uptake = np.where(self.brain, tissue, 0.15 * (level > 0.2)) * carried
        image = self.t1.with_data(moved(uptake, movement)).blurred(5).data
        grain = 0.05 * np.sqrt(image.clip(0) + 0.01) * smooth_noise(self.t1.grid, 4, rng)
        return self.t1.with_data((image + grain).astype(np.float32))

    def _tethered(self, mm: np.ndarray) -> np.ndarray:
        free = np.sin(np.pi / 2 * np.minimum(self.depth_mm / _TETHER_MM, 1)) ** 2
        return mm * free / self.t1.grid.spacing[:, None, None, None]


def moved(data: np.ndarray, movement: np.ndarray | None) -> np.ndarray:
    """An image after a movement, if there is one."""
    if movement is None:
        return data
    return ndimage.map_coordinates(data, np.indices(data.shape) - movement, mode="nearest")
