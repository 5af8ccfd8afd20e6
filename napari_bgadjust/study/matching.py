"""Making two aligned scans equally sharp, and telling MRI from PET.

A stable tumour that is only more blurred has a lower peak, and would read as a response.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..imaging.volume import Grid, Volume
from .resolution import as_if_resampled, diffused, extra_blur, typical

# Brain PET is reconstructed to 3 mm or worse, so its noise is smooth on any finer grid.
_FINEST_PET_MM, _MRI_VOXEL_MM = 2.5, 1.6
# Curvature over this length, beside that over twice it: T1 on 2 mm voxels gave 0.27 or more, real
# PET 0.12 or less, and simulated PET of 3.5 mm resolution 0.15.
_EDGE_MM, _SHARP = 2.0, 0.2


def match_resolution(
    first: Volume, second: Volume, mask: np.ndarray, source: Grid, transform: np.ndarray
) -> tuple[Volume, Volume, np.ndarray]:
    """Both scans, and the FWHM along each axis added to the first or, if negative, the second.

    `second` was resampled from the grid `source`, to whose mm `transform` takes the first's.
    """
    first = _filtered(first, partial(as_if_resampled, first.grid, source, transform))
    blur_mm = extra_blur(first, second, mask)
    first, second = (
        _filtered(scan, partial(diffused, variances=scan.grid.sigmas(widths.clip(0)) ** 2))
        for scan, widths in ((first, blur_mm), (second, -blur_mm))
    )
    return first, second, blur_mm


def averaged_for(scan: Volume, grid: Grid) -> Volume:
    """A scan with finer voxels than `grid`, blurred as those would average it.

    Read only at their centres, it would keep all of its own small voxels' noise.
    """
    sizes = np.abs((np.linalg.inv(scan.grid.affine) @ grid.affine)[:3, :3]).max(axis=1)
    variances = np.where(sizes > 1.2, (sizes**2 - 1) / 12, 0)
    return _filtered(scan, partial(diffused, variances=variances)) if variances.any() else scan


def looks_like_mri(first: Volume, second: Volume, mask: np.ndarray) -> bool:
    """By what the file says or else by its grain: MRI has fine voxels, and noise to match."""
    if modality := first.acquisition.modality:
        return modality == "MR"
    if first.grid.spacing.min() > _MRI_VOXEL_MM:
        return False
    mask = mask & np.isfinite(first.data) & np.isfinite(second.data)
    a, b = (s.data / typical(s.data[mask]) for s in (first, second))
    difference = b - a

    def is_grainy(axis: int) -> bool:
        inside, change = (np.moveaxis(x, axis, 0) for x in (mask, difference))
        lag = int(np.ceil(_FINEST_PET_MM / 2 / first.grid.spacing[axis]))
        near, far = (
            np.median(np.abs(change[k:] - change[:-k])[inside[k:] & inside[:-k]])
            for k in (lag, 4 * lag)
        )
        return bool(near > 0.55 * far)  # PET's is at most half, and white noise's is equal

    return _along_most(is_grainy, first.grid)


def shows_anatomy(first: Volume, second: Volume, mask: np.ndarray) -> bool:
    """Whether the scans are MRI or, if their files do not say, share edges that PET would blur.

    Noise is not shared, so this serves on voxels that are too coarse to show MRI's grain.
    """
    if looks_like_mri(first, second, mask):
        return True
    made, spacing = first.acquisition, first.grid.spacing.min()
    if made.modality or made.tracer or spacing > _FINEST_PET_MM:
        return False

    def shared_curvature(axis: int, k: int) -> float:
        inside, *scans = (np.moveaxis(x, axis, 0) for x in (mask, first.data, second.data))
        rows = inside[2 * k :] & inside[k:-k] & inside[: -2 * k]
        a, b = ((x[2 * k :] - 2 * x[k:-k] + x[: -2 * k])[rows].astype(float) for x in scans)
        return float(a @ b / max(len(a), 1))

    def is_sharp(axis: int) -> bool:
        lag = round(_EDGE_MM / spacing)
        return shared_curvature(axis, lag) > _SHARP * abs(shared_curvature(axis, 2 * lag))

    return _along_most(is_sharp, first.grid)


def _along_most(holds: Callable[[int], bool], grid: Grid) -> bool:
    """Of the finest axes. One of them may have been thick slices before the scan was resampled."""
    finest = (grid.spacing < 1.05 * grid.spacing.min()) & (np.array(grid.shape) >= 3)
    axes = np.flatnonzero(finest).tolist()
    if len(axes) < 2:
        return any(map(holds, axes))
    first, second = holds(axes[0]), holds(axes[1])
    return first if first == second else len(axes) == 3 and holds(axes[2])


def _filtered(scan: Volume, operation: Callable[[np.ndarray], np.ndarray]) -> Volume:
    """From measured voxels alone, so that missing ones neither spread nor dim."""
    measured = np.isfinite(scan.data)
    if measured.all():
        return scan.with_data(operation(scan.data))
    total, weight = (operation(x.astype(np.float32)) for x in (np.nan_to_num(scan.data), measured))
    return scan.with_data(np.where(measured, total / np.maximum(weight, 0.01), np.float32("nan")))
