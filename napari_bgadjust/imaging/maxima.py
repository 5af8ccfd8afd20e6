"""A scan's own maxima, carried to another grid. Interpolation would lower them."""

from typing import Any

import numpy as np

from ..compiled import kernel
from .resample import resample
from .volume import Grid, Volume


def own_maxima(volume: Volume, grid: Grid, transform: np.ndarray) -> np.ndarray:
    """For each voxel of `grid`, the highest of the volume's voxels whose centre lies in it.

    One that holds no centre gets the nearest. `transform` takes the grid's mm to the volume's.
    """
    highest = np.array(
        resample(volume, grid, transform, "nearest", np.nan).data, np.float32, order="C"
    )
    indices = np.linalg.inv(transform @ grid.affine) @ volume.grid.affine
    _raise_to(highest, np.ascontiguousarray(volume.data, np.float32), indices)
    return highest


@kernel()
def _raise_to(highest: Any, values: Any, m: Any) -> None:
    nx, ny, nz = highest.shape
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            for k in range(values.shape[2]):
                x = round(m[0, 0] * i + m[0, 1] * j + m[0, 2] * k + m[0, 3])
                y = round(m[1, 0] * i + m[1, 1] * j + m[1, 2] * k + m[1, 3])
                z = round(m[2, 0] * i + m[2, 1] * j + m[2, 2] * k + m[2, 3])
                inside = 0 <= x < nx and 0 <= y < ny and 0 <= z < nz
                if (
                    inside
                    and not np.isnan(values[i, j, k])
                    and not values[i, j, k] <= highest[x, y, z]
                ):
                    highest[x, y, z] = values[i, j, k]
