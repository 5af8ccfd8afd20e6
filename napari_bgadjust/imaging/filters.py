"""Filters that act along one axis at a time. Each is several times as fast as SciPy's."""

import math

import numpy as np
from numpy.typing import ArrayLike

_BAND = 32  # outputs for each matrix product


def along_axis(values: np.ndarray, axis: int, weights: np.ndarray) -> np.ndarray:
    """Finite float32 `values`, with each line along an axis multiplied by the matrix `weights`.

    The matrix is taken in bands, so the zeros far from its diagonal cost nothing.
    """
    shape, count = values.shape, weights.shape[1]
    lines = values.reshape(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))
    result = np.empty((len(lines), count, lines.shape[2]), np.float32)
    for start in range(0, count, _BAND):
        outputs = slice(start, start + _BAND)
        used = np.flatnonzero(weights[:, outputs].any(axis=1))
        inputs = slice(used[0], used[-1] + 1)
        band = weights[inputs, outputs]
        if lines.shape[2] == 1:
            np.matmul(lines[:, inputs, 0], band, out=result[:, outputs, 0])
        else:
            np.matmul(band.T, lines[:, inputs], out=result[:, outputs])
    return result.reshape(*shape[:axis], count, *shape[axis + 1 :])


def highest_within(values: np.ndarray, reach: ArrayLike) -> np.ndarray:
    """The greatest of the `values` within `reach` voxels along each axis. None may be NaN."""
    result, before = values.copy(), np.empty(values.shape, values.dtype)
    for axis, radius in enumerate(np.broadcast_to(reach, values.ndim).astype(int)):
        new, old, covered = np.moveaxis(result, axis, 0), np.moveaxis(before, axis, 0), 0
        while covered < radius:  # each pass about doubles the window
            step = min(covered + 1, radius - covered)
            before[:] = result
            np.maximum(new[step:], old[:-step], out=new[step:])
            np.maximum(new[:-step], old[step:], out=new[:-step])
            covered += step
    return result


def lowest_within(values: np.ndarray, reach: ArrayLike) -> np.ndarray:
    """The least of the floating-point `values` within `reach` voxels along each axis."""
    return -highest_within(-values, reach)
