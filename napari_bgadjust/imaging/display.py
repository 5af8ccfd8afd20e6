"""An upright view of any grid: axes (z, y, x) that run towards S, A and R.

Viewers cannot slice an oblique volume, so one is shown through a finer upright lattice whose
voxels each copy the nearest original. Nothing is computed or saved on that lattice.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel import orientations
from nibabel.affines import from_matvec
from numpy.typing import ArrayLike

from .volume import Grid, Volume

_MOST_VOXELS = 12e6  # for the lattice of an oblique grid, unless the grid itself needs more
_SNAP = 0.25  # a tilt that moves no corner by this much of a voxel is ignored


@dataclass(frozen=True, eq=False)
class Display:
    """`upright` is the lattice, in (x, y, z) order; arrays for display are its transpose."""

    source: Grid
    upright: Grid
    oblique: bool

    @classmethod
    def of(cls, source: Grid) -> "Display":
        ras = Volume(np.broadcast_to(0, source.shape), source).to_ras().grid
        corners, spacing = ras.corners_mm(), ras.spacing
        centred = corners.mean(axis=0) - spacing * (np.array(ras.shape) - 1) / 2
        snapped = Grid(ras.shape, from_matvec(np.diag(spacing), centred))
        if (np.abs(snapped.corners_mm() - corners) < _SNAP * spacing).all():
            return cls(source, snapped, oblique=False)
        # At 1/√3 of the shortest edge, every original voxel holds at least one of the lattice's.
        extent, finest = np.ptp(corners, axis=0) + spacing, spacing.min() / np.sqrt(3)
        steps = np.minimum(max(finest, (extent.prod() / _MOST_VOXELS) ** (1 / 3)), spacing)
        shape = tuple(int(n) for n in np.ceil(extent / steps))
        origin = corners.mean(axis=0) - steps * (np.array(shape) - 1) / 2
        return cls(source, Grid(shape, from_matvec(np.diag(steps), origin)), oblique=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.upright.shape[::-1]

    @property
    def scale(self) -> np.ndarray:
        return self.upright.spacing[::-1]

    @property
    def translate(self) -> np.ndarray:
        return self.upright.affine[2::-1, 3]

    def positions(self, axis: int) -> np.ndarray:
        """Of the displayed slices along an axis, in mm."""
        return self.translate[axis] + self.scale[axis] * np.arange(self.shape[axis])

    def show(self, data: np.ndarray, outside: float = 0) -> np.ndarray:
        """A 3-D array on the source grid, upright."""
        if self.oblique:
            return np.append(data.ravel(), data.dtype.type(outside))[self._origins]
        return np.ascontiguousarray(orientations.apply_orientation(data, self._turn).T)

    def restore(self, shown: np.ndarray) -> np.ndarray:
        """The reverse of `show`."""
        if self.oblique:
            places = _nearest(self.source, self.upright)
            return np.append(shown.T.ravel(), shown.dtype.type(0))[places]
        back = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), self._turn)
        return np.ascontiguousarray(orientations.apply_orientation(shown.T, back))

    def index_of(self, mm: ArrayLike) -> tuple[int, ...]:
        """The displayed voxel (z, y, x) nearest to a point (x, y, z)."""
        index = np.clip(np.rint(self.upright.to_indices(mm)), 0, np.array(self.upright.shape) - 1)
        return tuple(index.astype(int)[::-1].tolist())

    def voxel_at(self, mm: ArrayLike) -> tuple[int, ...]:
        """The source voxel that is shown at a point; it may lie outside the grid."""
        centre = np.rint(self.upright.to_indices(mm))
        return tuple(
            np.rint(self.source.to_indices(self.upright.to_mm(centre))).astype(int).tolist()
        )

    @property
    def _turn(self) -> np.ndarray:
        return orientations.io_orientation(self.source.affine)

    @cached_property
    def _origins(self) -> np.ndarray:
        return np.ascontiguousarray(_nearest(self.upright, self.source).T)


class MaskDisplay:
    """Shows arrays that have a row for each voxel of a mask."""

    def __init__(self, display: Display, mask: np.ndarray) -> None:
        self.display, count = display, int(mask.sum())
        numbered = np.zeros(mask.shape, np.int32)
        numbered[mask] = np.arange(1, count + 1)
        shown = display.show(numbered).ravel()
        places = np.flatnonzero(shown)
        order = np.argsort(shown[places], kind="stable")
        self._places, self._rows = places[order].astype(np.int32), shown[places][order] - 1
        self._first = np.searchsorted(self._rows, np.arange(count + 1)) if display.oblique else None

    def show(self, values: np.ndarray) -> np.ndarray:
        shown = np.zeros(self.display.shape, values.dtype)
        shown.ravel()[self._places] = values if self._first is None else values[self._rows]
        return shown

    def rows_in(self, axis: int, index: int) -> np.ndarray:
        """The rows that one displayed slice shows."""
        along = (
            self._places // int(np.prod(self.display.shape[axis + 1 :])) % self.display.shape[axis]
        )
        return np.unique(self._rows[along == index])

    def locate(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat displayed indices of some rows, and their `values` repeated to match."""
        if self._first is None:
            return self._places[rows], values
        first, counts = self._first[rows], self._first[rows + 1] - self._first[rows]
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return self._places[np.repeat(first, counts) + within], np.repeat(values, counts)


def _nearest(points: Grid, grid: Grid) -> np.ndarray:
    """For each voxel of `points`, the flat index of `grid`'s nearest; its size if there is none."""
    matrix = np.linalg.inv(grid.affine) @ points.affine
    j, k = np.ogrid[: points.shape[1], : points.shape[2]]
    flat = np.empty(points.shape, np.int32)
    for i, plane in enumerate(flat):
        index = [np.rint(a * i + b * j + c * k + d).astype(int) for a, b, c, d in matrix[:3]]
        inside = np.all(
            [(x >= 0) & (x < n) for x, n in zip(index, grid.shape, strict=True)], axis=0
        )
        plane[:] = np.where(
            inside, np.ravel_multi_index(index, grid.shape, "clip"), np.prod(grid.shape)
        )
    return flat
