"""Applying a deformation to the later scan of a pair, and allowing for what that does to it."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..imaging.deformation import Deformation, extended_to
from ..imaging.filters import highest_within, lowest_within
from ..imaging.volume import Volume, bounding_box, fill
from ..parallel import run_all
from .resolution import read_midway
from .study import Study

_ROOM_MM = 12.0  # round the brain, for the warp to draw on
_INVERSION_STEPS = 5
_ERROR_SHARE = 0.1  # of a displacement, by which it may be out
_SPREAD_MM, _SPREAD_FWHM_MM = 4.0, 6.0  # the error reaches beyond where the warp ends
_STEP_MM = 2.0


def warped(study: Study, deformation: Deformation) -> Study:
    """The study with its later scan's tissue put back where it lay in the first.

    A voxel whose tissue has left the later scan's field of view keeps the value that it had.
    """
    first, second = study.scans.values()
    box = bounding_box(study.mask, _ROOM_MM / study.grid.spacing)
    part, mask = second.cropped(box), study.mask[box]
    fine, data = deformation.on(part.grid), second.data.copy()
    moved = fine.undo(part.filled()).data
    shifts = fine.voxels[mask]
    sources = _nearest(np.argwhere(mask).astype(np.float32) + shifts, mask.shape)
    moved[mask] = np.where(np.isnan(part.data[sources]), part.data[mask], moved[mask])
    data[box] = np.where(np.isnan(part.data), part.data, moved)

    highest = {}
    for channel, values in study.highest.items():
        image = part.data.copy()
        image[mask] = values
        highest[channel] = np.where(np.isnan(image[sources]), values, image[sources])
        # Tissue that swelled has more voxels in the later scan, and the highest must not be missed.
        np.maximum.at(highest[channel], origins(mask, shifts), values)
    return replace(
        study.with_scans(first, second.with_data(data)), highest=highest, deformation=deformation
    )


def origins(mask: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """For each row of the mask, the row whose tissue came there by its `shifts` (n, 3), in voxels.

    Where none did, it is the row itself.
    """
    own = np.arange(len(shifts), dtype=np.int32)
    numbers, rows = fill(mask, own + 1) - 1, own.copy()
    moving = np.flatnonzero(np.abs(shifts).max(axis=1) > 0.5)
    voxels = np.argwhere(mask)[moving].astype(np.float32)
    for _ in range(_INVERSION_STEPS):
        found = numbers[_nearest(voxels - shifts[rows[moving]], mask.shape)]
        rows[moving] = np.where(found < 0, rows[moving], found)
    return rows


def _nearest(places: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return tuple(np.rint(places).astype(np.int32).clip(0, np.array(shape, np.int32) - 1).T)


def with_like_noise(
    first: Volume, second: Volume, mask: np.ndarray, deformation: Deformation
) -> tuple[Volume, Volume]:
    """Both scans with their finest detail dimmed alike and evenly. The `second` was warped.

    A spline loses no noise where it reads at a voxel, and most where it reads midway between two.
    A warp does each over whole regions, so the rest of both scans has to lose as much.
    """
    lost = np.square(np.sin(np.float32(np.pi) * deformation.on(first.grid).voxels))
    a, b = (scan.data for scan in run_all([first.filled, second.filled]))
    for axis in range(3):
        most = np.quantile(lost[..., axis][mask][::7], 0.98)
        a = a + most * (read_midway(a, axis) - a)
        b = b + np.maximum(most - lost[..., axis], 0) * (read_midway(b, axis) - b)
    return (
        first.with_data(np.where(np.isfinite(first.data), a, first.data)),
        second.with_data(np.where(np.isfinite(second.data), b, second.data)),
    )


def misfit(pair: Study, scales: np.ndarray) -> np.ndarray:
    """The difference (n,) that a warp's error could leave, with each scan divided by its scale."""
    return _shared_steps(pair, scales) * _error(pair)


def _shared_steps(pair: Study, scales: np.ndarray) -> np.ndarray:
    """The largest step (n,) to a neighbour that both scans have.

    A shift shows in proportion to it. A new lesion's own edge is in just one scan.
    """
    reach = np.maximum(np.rint(_STEP_MM / pair.grid.spacing), 1)

    def steps(scan: Volume, scale: np.float32) -> np.ndarray:
        data = scan.filled().blurred(_STEP_MM).data
        up, down = highest_within(data, reach) - data, data - lowest_within(data, reach)
        return np.maximum(up, down)[pair.mask] / scale

    each = zip(pair.scans.values(), scales.astype(np.float32), strict=True)
    return np.minimum(*run_all([partial(steps, *arguments) for arguments in each]))


def _error(pair: Study) -> np.ndarray:
    """The share (n,) of such a step that the warp may have left. It grows with the movement."""
    assert pair.deformation is not None
    lengths = pair.deformation.lengths.blurred(_SPREAD_FWHM_MM)
    reach = np.rint(_SPREAD_MM / lengths.grid.spacing)
    near = lengths.with_data(highest_within(lengths.data, reach))
    return _ERROR_SHARE / _STEP_MM * extended_to(near, pair.grid).data[pair.mask]
