"""Reading an oblique plane out of a volume, quickly enough to scroll."""

from typing import Any

import numpy as np
from numba import types
from scipy import ndimage

from ..compiled import kernel


def plane_of(
    data: np.ndarray, start: np.ndarray, steps: np.ndarray, shape: tuple[int, int], smooth: bool
) -> np.ndarray:
    """`data` at the indices `start + (row, column) @ steps`, with 0 for what is missing or outside.

    It is interpolated linearly if `smooth`, and otherwise the nearest voxel is taken.
    """
    if not smooth:
        matrix = np.column_stack([np.zeros(3), *steps])
        return ndimage.affine_transform(
            data, matrix, start, (1, *shape), order=0, mode="grid-constant"
        )[0]
    plane = np.empty(shape, np.float32)
    _interpolate(data.astype(np.float32, copy=False), start, steps, plane)
    return plane


# One signature for every layout, so that no slice ever waits for the compiler.
_VOLUME = types.Array(types.float32, 3, "A", readonly=True)


@kernel(signature=types.void(_VOLUME, types.float64[:], types.float64[:, :], types.float32[:, :]))
def _interpolate(data: Any, start: Any, steps: Any, plane: Any) -> None:
    nx, ny, nz = data.shape
    for row in range(plane.shape[0]):
        for column in range(plane.shape[1]):
            x = start[0] + row * steps[0, 0] + column * steps[1, 0]
            y = start[1] + row * steps[0, 1] + column * steps[1, 1]
            z = start[2] + row * steps[0, 2] + column * steps[1, 2]
            total = 0.0
            if -1 < x < nx and -1 < y < ny and -1 < z < nz:
                first = int(x + 1) - 1, int(y + 1) - 1, int(z + 1) - 1
                for cell in range(8):
                    i = first[0] + (cell >> 2)
                    j = first[1] + (cell >> 1 & 1)
                    k = first[2] + (cell & 1)
                    if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
                        value = data[i, j, k]
                        if value == value:
                            total += value * (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
            plane[row, column] = total
