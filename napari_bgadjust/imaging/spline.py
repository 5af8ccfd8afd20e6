"""Cubic B-spline interpolation under an affine map, with or without a displacement.

SciPy's and ITK's serve any order and dimension, and take several times as long for this one.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from ..compiled import inlined, kernel
from ..parallel import run_split

_TAPS = 4
_BORDER = 2  # voxels that the taps reach beyond the image


def interpolate_cubic(
    data: np.ndarray,
    shape: tuple[int, ...],
    indices: np.ndarray,
    outside: float,
    shifts: np.ndarray | None = None,
) -> np.ndarray:
    """Finite `data` at each voxel of `shape`, which the 4×4 `indices` takes to `data`'s voxels.

    Each voxel's `shifts` (…, 3) are added to that.
    """
    padded = np.pad(ndimage.spline_filter(data, 3, np.float32, "mirror"), _BORDER, "reflect")
    out = np.full(shape, outside, np.float32)
    moves = np.ascontiguousarray(np.empty((0, 0, 0, 3)) if shifts is None else shifts, np.float32)
    matrix = np.ascontiguousarray(indices, float)
    run_split(partial(_fill_planes, padded, matrix, moves, out), shape[0])
    return out


@inlined()
def _weights(position: float) -> Any:
    """The first of four taps, counted in the padded array, and their weights."""
    below = np.floor(position)
    t = position - below
    s = 1 - t
    tt, ss = t * t, s * s
    weights = ss * s / 6, 2 / 3 - tt * (1 - t / 2), 2 / 3 - ss * (1 - s / 2), tt * t / 6
    return np.uint32(below + _BORDER - 1), weights


@kernel(fastmath={"contract", "reassoc"})
def _fill_planes(padded: Any, m: Any, shifts: Any, out: Any, first: int, last: int) -> None:
    nx, ny, nz = padded.shape
    nx, ny, nz = nx - 2 * _BORDER, ny - 2 * _BORDER, nz - 2 * _BORDER
    for i in range(first, last):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x = m[0, 0] * i + m[0, 1] * j + m[0, 2] * k + m[0, 3]
                y = m[1, 0] * i + m[1, 1] * j + m[1, 2] * k + m[1, 3]
                z = m[2, 0] * i + m[2, 1] * j + m[2, 2] * k + m[2, 3]
                if len(shifts):
                    x, y, z = x + shifts[i, j, k, 0], y + shifts[i, j, k, 1], z + shifts[i, j, k, 2]
                if not (-0.5 <= x < nx - 0.5 and -0.5 <= y < ny - 0.5 and -0.5 <= z < nz - 0.5):
                    continue
                (x0, wx), (y0, wy), (z0, wz) = _weights(x), _weights(y), _weights(z)
                total = 0.0
                for a in range(_TAPS):
                    for b in range(_TAPS):
                        line = 0.0
                        for c in range(_TAPS):
                            line += wz[c] * padded[x0 + a, y0 + b, z0 + c]
                        total += wx[a] * wy[b] * line
                out[i, j, k] = total
