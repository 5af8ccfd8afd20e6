"""An array and its place in the patient."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial, reduce

import numpy as np
from nibabel import affines, orientations
from numpy.typing import ArrayLike
from scipy import ndimage

from .filters import along_axis

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
_FILL_FWHM_MM = 8.0


@dataclass(frozen=True, eq=False)
class Grid:
    """A 3-D lattice. `affine` takes voxel indices to mm: +x right, +y anterior, +z superior.

    `space` is NIfTI's code for what those mm refer to (1 scanner, 2 aligned, 4 MNI, …). `forms`
    are a NIfTI input's own geometry fields. Programs choose differently between a qform and an
    sform, so only a copy of both makes a result overlay its input in all of them.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    space: int = 2
    forms: Mapping[str, np.ndarray] | None = None

    @property
    def spacing(self) -> np.ndarray:
        return affines.voxel_sizes(self.affine)

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3]))) / 1000

    @property
    def axial_axis(self) -> int:
        """The one that runs closest to head to foot."""
        return int(np.abs(self.affine[2, :3] / self.spacing).argmax())

    def sigmas(self, fwhm_mm: float | np.ndarray) -> np.ndarray:
        """A Gaussian's SD in voxels, along each axis."""
        return fwhm_mm / FWHM_PER_SIGMA / self.spacing

    def to_mm(self, indices: ArrayLike) -> np.ndarray:
        return affines.apply_affine(self.affine, indices)

    def to_indices(self, mm: ArrayLike) -> np.ndarray:
        return affines.apply_affine(np.linalg.inv(self.affine), mm)

    def window(self, first: np.ndarray, after: np.ndarray) -> "Grid":
        """The same lattice from one index to another. Either may lie beyond this grid."""
        corner = affines.from_matvec(np.eye(3), first)
        return Grid(tuple((after - first).tolist()), self.affine @ corner, self.space)

    def corners_mm(self) -> np.ndarray:
        """The centres (8, 3) of the corner voxels."""
        return self.to_mm(np.array(list(np.ndindex(2, 2, 2))) * (np.array(self.shape) - 1))

    def distance_from(self, point_mm: ArrayLike) -> np.ndarray:
        """Every voxel's distance in mm from a point."""
        indices = np.moveaxis(np.indices(self.shape, np.float32), 0, -1)
        return np.linalg.norm(self.to_mm(indices) - point_mm, axis=-1)

    def matches(self, other: "Grid") -> bool:
        """Whether both have the same voxels, to within what a file header rounds away."""
        return self.shape == other.shape and np.allclose(
            self.corners_mm(), other.corners_mm(), rtol=0, atol=1e-3
        )


@dataclass(frozen=True)
class Acquisition:
    """What should match between two PET scans, where the file says.

    `patient_hash` and `day` could identify someone, and are never saved. `suv_basis` says in words
    what an SUV was worked out from.
    """

    tracer: str | None = None
    uptake_minutes: float | None = None
    reconstruction: str | None = None
    patient_hash: int | None = None
    day: date | None = field(default=None, repr=False)
    modality: str | None = None
    suv_basis: str | None = None


class Doubt(str):
    """A note on a volume that puts every result from it in doubt."""


@dataclass(frozen=True, eq=False)
class Volume:
    """Values on a grid, with frames or classes on an optional fourth axis. NaN is missing data.

    `notes` are what the user should be told about how it was read. Any may be a `Doubt`.
    """

    data: np.ndarray
    grid: Grid
    notes: tuple[str, ...] = ()
    units: str = ""
    acquisition: Acquisition = field(default_factory=Acquisition)

    def with_data(self, data: np.ndarray) -> "Volume":
        return replace(self, data=data)

    def frames(self) -> list["Volume"]:
        """The 3-D volumes along the fourth axis."""
        if self.data.ndim == 3:
            return [self]
        return [self.with_data(frame) for frame in np.moveaxis(self.data, 3, 0)]

    def to_ras(self) -> "Volume":
        """The same voxels, with the axes swapped and flipped to run closest to R, A and S."""
        turn = orientations.io_orientation(self.grid.affine)
        data = orientations.apply_orientation(self.data, turn)
        affine = self.grid.affine @ orientations.inv_ornt_aff(turn, self.grid.shape)
        return replace(self, data=data, grid=Grid(data.shape[:3], affine, self.grid.space))

    def blurred(self, fwhm_mm: float) -> "Volume":
        """Finite values, under a Gaussian blur."""
        return self.with_data(blur(self.data, self.grid.sigmas(fwhm_mm)))

    def smoothed(self, fwhm_mm: float) -> "Volume":
        """As `blurred`, from measured voxels alone, so that missing ones neither spread nor dim."""
        measured = np.isfinite(self.data)
        total, weight = self._total_and_weight(measured, fwhm_mm)
        return self.with_data(np.divide(total, weight, np.full_like(total, np.nan), where=measured))

    def filled(self) -> "Volume":
        """With each missing value taken from the measured ones near it, or else 0."""
        measured = np.isfinite(self.data)
        if measured.all():
            return self
        total, weight = self._total_and_weight(measured, _FILL_FWHM_MM)
        return self.with_data(np.where(measured, self.data, total / np.maximum(weight, 1e-4)))

    def _total_and_weight(self, used: np.ndarray, fwhm_mm: float) -> tuple[np.ndarray, np.ndarray]:
        sigmas = self.grid.sigmas(fwhm_mm)
        return blur(np.where(used, self.data, 0), sigmas), blur(used, sigmas)

    def slope(self) -> np.ndarray:
        """The length of the gradient at each voxel, per mm."""
        steps = np.gradient(self.data, *self.grid.spacing.astype(np.float32))
        return np.sqrt(sum(np.square(step) for step in steps))

    def cropped(self, box: tuple[slice, ...]) -> "Volume":
        data = self.data[box]
        corner = affines.from_matvec(np.eye(3), [part.start for part in box])
        grid = Grid(data.shape[:3], self.grid.affine @ corner, self.grid.space)
        return replace(self, data=data, grid=grid)

    def checksum(self) -> str:
        """SHA-256 of the values and their positions; it says nothing of names or other tags."""
        digest = hashlib.sha256(np.ascontiguousarray(self.data.T, "<f4").data)
        digest.update(np.array([*self.data.shape, *self.grid.affine.flat], "<f4").tobytes())
        return digest.hexdigest()


def blur(
    values: np.ndarray, sigmas: np.ndarray, mode: str = "nearest", factors: ArrayLike = 1
) -> np.ndarray:
    """SciPy's Gaussian filter along the first axes, in float32, for values that are all finite.

    As a matrix product for each axis it is several times as fast, and faster still if the result
    is wanted only as `block_means` by `factors`.
    """
    result = values.astype(np.float32, copy=False)
    for axis, (sigma, factor) in enumerate(np.broadcast(sigmas, factors)):
        weights = np.eye(result.shape[axis], dtype=np.float32)
        weights = ndimage.gaussian_filter(weights, (0, sigma), mode=mode, truncate=3)
        result = along_axis(result, axis, block_means(weights, (1, factor)))
    return result


def block_means(values: np.ndarray, factors: ArrayLike) -> np.ndarray:
    """In float32, over whole blocks of `factors` voxels; what is left over is dropped."""
    factors, add = np.asarray(factors), partial(np.add, dtype=np.float32)
    if (factors == 1).all():
        return values.astype(np.float32, copy=False)
    for axis in np.flatnonzero(factors > 1)[::-1]:  # a NIfTI file's last axis is its slowest
        along, factor = np.moveaxis(values, axis, 0), factors[axis]
        end = len(along) // factor * factor
        values = np.moveaxis(reduce(add, (along[i:end:factor] for i in range(factor))), 0, axis)
    return np.divide(values, factors.prod(), dtype=np.float32)


def open_to_outside(space: np.ndarray) -> np.ndarray:
    """The true voxels that others join, face to face, to the array's edge."""
    labels, count = ndimage.label(space)
    outer = np.zeros(count + 1, bool)
    for axis in np.flatnonzero(np.array(labels.shape) > 1):
        outer[np.moveaxis(labels, axis, 0)[[0, -1]]] = True
    outer[0] = False
    return outer[labels]


def bounding_box(mask: np.ndarray, margin: ArrayLike = 0) -> tuple[slice, ...]:
    """Slices around the true voxels of a mask that has some, widened by `margin` voxels."""
    box = []
    for axis, extra in enumerate(np.broadcast_to(margin, mask.ndim).astype(int)):
        others = tuple(a for a in range(mask.ndim) if a != axis)
        hits = np.flatnonzero(mask.any(axis=others))
        box.append(slice(max(hits[0] - extra, 0), min(hits[-1] + 1 + extra, mask.shape[axis])))
    return tuple(box)


def embedded(
    part: np.ndarray, box: tuple[slice, ...], shape: tuple[int, ...], outside: float
) -> np.ndarray:
    """The reverse of cropping to `box`."""
    if part.shape == shape:
        return part
    whole = np.full(shape, outside, part.dtype)
    whole[box] = part
    return whole


def fill_for_file(mask: np.ndarray, box: tuple[slice, ...], values: np.ndarray) -> np.ndarray:
    """As `fill`, in NIfTI's order of voxels. Only the mask's `box` takes time or memory."""
    image = np.zeros(mask.shape + values.shape[1:], values.dtype, order="F")
    image[box] = fill(mask[box], values)
    return image


def fill(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Put `values`, a row for each true voxel of `mask`, back on the grid, with 0 elsewhere."""
    image = np.zeros(mask.shape + values.shape[1:], values.dtype)
    image[mask] = values
    return image
