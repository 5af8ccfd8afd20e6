"""Voxels whose values are no measurement: padding, dropouts, overflows and clipping."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .registration import bright
from .templates import without_padding
from .volume import Volume

_TISSUE = 0.4  # of the typical level, at least
_SURE_SDS = 6.0  # of the step from one voxel to the next
_OVERFLOW = 8.0  # times both the typical level and the voxels all round
_MOST_OVERFLOW_ML = 0.25  # anything larger is left to be listed, in case it is a tumour
_SHEER = 0.8  # the share of a fault's rim that is a cliff; real things fade by partial volume
_LEAST_PLATEAU = 5  # voxels
_SHOULDER, _LEAST_SHOULDER = 0.8, 0.2  # of the ceiling, and of the plateau's size


def measured(scan: Volume) -> Volume:
    """The scan with NaN for its padding, and for what drops out or overflows with a sheer edge."""
    data = without_padding(scan).data
    if np.isinf(data).any():
        data = np.where(np.isinf(data), np.float32("nan"), data)
    some = data[::2, ::2, ::2]
    if not (values := some[np.isfinite(some)]).size:
        return scan.with_data(data)
    # An overflow would be all that is bright.
    values = np.minimum(values, np.quantile(values, 0.99))
    typical, pairs = np.median(values[bright(values)]), len(data) // 2
    steps = np.abs(data[1::2, ::2, ::2] - some[:pairs])[some[:pairs] > _TISSUE * typical]
    noise = 1.48 * np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0

    def drops(own: np.ndarray, beside: np.ndarray) -> np.ndarray:
        return (beside > _TISSUE * typical) & (beside - own > _SURE_SDS * noise)

    def soars(own: np.ndarray, beside: np.ndarray) -> np.ndarray:
        return own > _OVERFLOW * beside

    faulty = _sheer(data, data <= 0, drops, np.inf)
    faulty |= _sheer(
        data, data > _OVERFLOW * typical, soars, _MOST_OVERFLOW_ML / scan.grid.voxel_ml
    )
    return scan.with_data(np.where(faulty, np.float32("nan"), data) if faulty.any() else data)


def _sheer(
    data: np.ndarray,
    region: np.ndarray,
    is_cliff: Callable[[np.ndarray, np.ndarray], np.ndarray],
    most_voxels: float,
) -> np.ndarray:
    """The pieces of a region, up to a size, whose outer faces are nearly all cliffs."""
    if not region.any():
        return region
    (labels, count), voxels = ndimage.label(region), np.argwhere(region)
    pieces, values = labels[region], data[region]
    faces, cliffs = np.zeros((2, count + 1))
    for step in (*np.eye(3, dtype=int), *-np.eye(3, dtype=int)):
        beside = tuple((voxels + step).clip(0, np.array(data.shape) - 1).T)
        outer = ~region[beside] & np.isfinite(data[beside])
        faces += np.bincount(pieces, outer, count + 1)
        cliffs += np.bincount(pieces, outer & is_cliff(values, data[beside]), count + 1)
    return ((cliffs > _SHEER * faces) & (np.bincount(pieces) <= most_voxels))[labels]


def clipped(values: np.ndarray, repeats: float = 1) -> np.ndarray:
    """Which of a scan's own `values` (n,) were cut off at a ceiling. Each appears `repeats` times.

    Many are then at the very top, and others lead up to it.
    """
    ceiling = values.max()
    plateau = values == ceiling
    shoulder = np.count_nonzero(values > _SHOULDER * ceiling) - plateau.sum()
    many = plateau.sum() >= _LEAST_PLATEAU * max(repeats, 1)
    return plateau & bool(many and shoulder >= _LEAST_SHOULDER * plateau.sum())
