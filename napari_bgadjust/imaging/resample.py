"""Moving values from one grid to another."""

from dataclasses import replace
from typing import Literal

import numpy as np
import SimpleITK as sitk

from .spline import interpolate_cubic
from .volume import Grid, Volume, block_means, blur, open_to_outside

Order = Literal["nearest", "linear", "cubic"]

_INTERPOLATORS = {"nearest": sitk.sitkNearestNeighbor, "linear": sitk.sitkLinear}


def resample(
    volume: Volume,
    grid: Grid,
    transform: np.ndarray | None = None,
    order: Order = "linear",
    outside: float = 0.0,
) -> Volume:
    """`volume` on `grid`, where `transform` takes the grid's mm to the volume's.

    Voxels that only need reordering are copied exactly. Missing values stay missing, and do
    not spread through cubic interpolation.
    """
    world = np.eye(4) if transform is None else transform
    indices = np.linalg.inv(volume.grid.affine) @ world @ grid.affine
    if np.abs((indices - indices.round()) @ np.append(grid.shape, 1)).max() < 1e-3 and np.allclose(
        indices, indices.round(), atol=1e-3
    ):
        indices, order = indices.round(), "nearest"
        if volume.grid.shape == grid.shape and np.array_equal(indices, np.eye(4)):
            return replace(volume, grid=grid)
    frames = [_resample_frame(f, grid.shape, indices, order, outside) for f in volume.frames()]
    data = frames[0] if volume.data.ndim == 3 else np.stack(frames, axis=-1)
    return replace(volume, data=data, grid=grid)


def _resample_frame(
    frame: Volume, shape: tuple[int, ...], indices: np.ndarray, order: Order, outside: float
) -> np.ndarray:
    data = frame.data
    if order != "cubic":
        return _interpolate(data, shape, indices, _INTERPOLATORS[order], outside)
    missing = np.isnan(data)
    if not missing.any():
        return interpolate_cubic(data, shape, indices, outside)
    padding = open_to_outside(missing)
    if (missing & ~padding).any():  # a zero in a hole would ring through the tissue round it
        data = frame.filled().data
    values = interpolate_cubic(np.where(padding, np.float32(0), data), shape, indices, outside)
    values[_interpolate(missing, shape, indices, sitk.sitkLinear, 0) > 0.1] = np.nan
    return values


def _interpolate(
    data: np.ndarray, shape: tuple[int, ...], indices: np.ndarray, interpolator: int, outside: float
) -> np.ndarray:
    """Works in voxel indices, which SimpleITK counts in the reverse of NumPy's order."""
    image = sitk.GetImageFromArray(np.ascontiguousarray(data, np.float32))
    resampler = sitk.ResampleImageFilter()
    resampler.SetSize([int(n) for n in shape[::-1]])
    resampler.SetTransform(sitk.AffineTransform(indices[2::-1, 2::-1].ravel(), indices[2::-1, 3]))
    resampler.SetInterpolator(interpolator)
    resampler.SetDefaultPixelValue(outside)
    return sitk.GetArrayFromImage(resampler.Execute(image))


def displaced(volume: Volume, shifts: np.ndarray) -> Volume:
    """A finite volume read at each of its own voxels plus that voxel's `shifts` (…, 3).

    A place beyond the grid is read at the grid's edge.
    """
    shape, inside = volume.grid.shape, np.empty_like(shifts)
    for axis, places in enumerate(np.indices(shape, np.float32, sparse=True)):
        inside[..., axis] = np.clip(shifts[..., axis], -places, shape[axis] - 1 - places)
    return volume.with_data(interpolate_cubic(volume.data, shape, np.eye(4), 0, inside))


def coarsened(volume: Volume, spacing_mm: float, fwhm_mm: float = 0) -> Volume:
    """A 3-D volume blurred, then averaged over whole blocks of voxels, to about `spacing_mm`."""
    shape = np.array(volume.grid.shape)
    factors = np.clip((spacing_mm / volume.grid.spacing + 0.25).astype(int), 1, (shape + 7) // 8)
    if fwhm_mm:
        data = blur(volume.data, volume.grid.sigmas(fwhm_mm), factors=factors)
    else:
        data = block_means(volume.data, factors)
    blocks = np.diag([*factors, 1.0])
    blocks[:3, 3] = (factors - 1) / 2
    return Volume(data, Grid(data.shape, volume.grid.affine @ blocks, volume.grid.space))
