"""Where a field of view ends, and whether a scan's signal fades before it does."""

from collections.abc import Iterable

import numpy as np

from ..imaging.volume import Grid, Volume
from .resolution import typical

END_MM = 8.0  # of a field of view, where a scanner is least sensitive
LONGEST_FADE_MM = 20.0  # beyond this, a dim region is more likely the patient's
_DIM = 0.85  # of both the other scan and the usual level, so that a bright tumour is no fade
_SHARE_AT_END, _SHARE_WITHIN = 0.5, 0.2  # of a slice; away from ends a tenth at most was dim


def depth_mm(
    mask: np.ndarray, grid: Grid, origins: Iterable[tuple[Grid, np.ndarray]]
) -> np.ndarray:
    """How far each voxel of the mask is from the nearest first or last axial slice of any scan.

    `origins` are each scan's own grid, and the transform from `grid`'s mm to that one's. A slab so
    thin that it would be all ends has none.
    """
    voxels, depth = np.nonzero(mask), np.full(mask.sum(), np.inf, np.float32)
    for source, transform in origins:
        axis = source.axial_axis
        count, spacing = source.shape[axis], source.spacing[axis]
        if count * spacing > 4 * END_MM:
            row = (np.linalg.inv(source.affine) @ transform @ grid.affine)[axis]
            slices = sum(row[k] * voxels[k] for k in range(3)) + row[3]
            depth = np.minimum(depth, np.minimum(slices, count - 1 - slices) * spacing)
    return depth


def fading(first: Volume, second: Volume, mask: np.ndarray, at_end: np.ndarray) -> np.ndarray:
    """For each voxel of the mask: 1 in slices where the first scan fades, −1 for the second, or 0.

    That is the sign of the change which the fade would pass for.
    """
    axis, signs = first.grid.axial_axis, np.zeros(len(at_end), np.int8)
    if not at_end.any():
        return signs
    a, b = (scan.smoothed(6).data[mask] / typical(scan.data[mask]) for scan in (first, second))
    slices = np.unique(np.nonzero(mask)[axis], return_inverse=True)[1]
    sizes = np.bincount(slices)
    ending, order = np.bincount(slices, at_end) > sizes / 2, np.arange(len(sizes))
    most = max(round(LONGEST_FADE_MM / first.grid.spacing[axis]), 1)
    for sign, dim in ((1, a < _DIM * np.minimum(b, 1)), (-1, b < _DIM * np.minimum(a, 1))):
        shares = np.bincount(slices, dim) / sizes
        for inward in (order[:most], order[::-1][:most]):
            if ending[inward[0]] and shares[inward[0]] > _SHARE_AT_END:
                faded = inward[np.logical_and.accumulate(shares[inward] > _SHARE_WITHIN)]
                signs[np.isin(slices, faded)] = sign
    return signs


def beside(faded: np.ndarray, mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The voxels (n,) in or near the `faded` slices, where a field of view ends in effect."""
    if not faded.any():
        return faded
    slices = np.nonzero(mask)[grid.axial_axis]
    gaps = np.abs(np.arange(slices.max() + 1)[:, None] - np.unique(slices[faded])).min(axis=1)
    return (gaps <= np.ceil(END_MM / grid.spacing[grid.axial_axis]))[slices]
