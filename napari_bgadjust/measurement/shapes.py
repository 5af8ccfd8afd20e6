"""What a scan's skull and scalp say of uptake near the brain's edge. Results do not keep them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..imaging.volume import Volume
from .background import brain_median
from .terrain import Terrain
from .tumours import FollowedVisit

_SPILL_MM = 10.0  # below the outline: as far as the scalp's blur reaches where the outline is wide
_SHAPE_FWHM_MM = 4.0  # so that noise does not break a sinus into beads
LONG_MM = 50.0  # across its box; a ball that long is 29 mm wide, and reaches out of any site
_LOWEST_RIDGE, _HIGHEST_RIDGE, _RIDGE_STEP = 1.2, 5.0, 1.07


def with_shapes(terrain: Terrain, visits: Sequence[FollowedVisit]) -> tuple[FollowedVisit, ...]:
    """With any prominence that was not saved worked out from the brain alone."""
    return tuple(
        replace(x, prominence=prominence_in(terrain, terrain.image(x.values), terrain.mask))
        if x.prominence is None
        else x
        for x in visits
    )


def prominence_in(terrain: Terrain, head: Volume, mask: np.ndarray) -> np.ndarray:
    """How far each row is above the highest level at which it is part of something long.

    A sinus or the scalp runs on at its own level, and so has little. A small tumour has most of its
    height. The arguments are as for `spill_from_outside`, and the unit is the brain's median.
    """
    median = brain_median(terrain, head.data[mask])
    if not median > 0:
        return np.zeros(mask.sum(), np.float32)
    smooth = head.with_data(np.nan_to_num(head.data) / median).blurred(_SHAPE_FWHM_MM).data
    ridge, level = np.full(mask.sum(), _LOWEST_RIDGE, np.float32), _LOWEST_RIDGE
    while (level := level * _RIDGE_STEP) < _HIGHEST_RIDGE:
        labels = ndimage.label(smooth > level, np.ones((3, 3, 3)))[0]
        sides = [[part.stop - part.start for part in box] for box in ndimage.find_objects(labels)]
        lengths = np.linalg.norm(np.reshape(sides, (-1, 3)) * head.grid.spacing, axis=1)
        if not (long := np.append(False, lengths > LONG_MM)[labels[mask]]).any():
            break
        ridge[long] = level
    return np.maximum(smooth[mask] - ridge, 0).astype(np.float32)


def spill_from_outside(terrain: Terrain, head: Volume, mask: np.ndarray) -> np.ndarray:
    """The rows near the edge from which uptake climbs to a peak outside the brain.

    `head` is a scan with its scalp, and `mask` the brain on that grid. A tumour just under the
    skull has a peak of its own, and is not among them.
    """
    smooth = np.pad(np.nan_to_num(head.data), 1, constant_values=-np.inf)
    heights, inside = smooth.ravel(), np.pad(mask, 1).ravel()
    strides = np.array([smooth.shape[1] * smooth.shape[2], smooth.shape[2], 1])
    steps = (np.array(list(np.ndindex(3, 3, 3))) - 1) @ strides
    values = head.data[mask]
    spill = (terrain.depth < _SPILL_MM) & (values > 1.1 * brain_median(terrain, values))
    places = np.flatnonzero(inside)[spill]
    climbing = np.arange(len(places))
    while len(climbing):
        around = places[climbing, None] + steps
        best = around[np.arange(len(around)), heights[around].argmax(axis=1)]
        rose = heights[best] > heights[places[climbing]]
        climbing = climbing[rose]
        places[climbing] = best[rose]
    spill[spill] = ~inside[places]
    return spill
