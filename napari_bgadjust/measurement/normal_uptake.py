"""Where healthy tissue takes up amino acids: the scalp, the venous sinuses and a few glands."""

from itertools import pairwise

import numpy as np

from ..imaging.volume import Volume
from .background import brain_median
from .terrain import Terrain

_SPILL_MM = 10.0  # below the outline: as far as the scalp's blur reaches where the outline is wide
_SAGITTAL_MM = (10.0, 16.0)  # that sinus's reach from the midline, and below the outline
# Paths in MNI mm on the right side, each with a radius that allows for blur and an affine fit.
_PATHS = (
    ([(0, -30, 2), (0, -50, 8), (0, -92, -14)], 9),  # the pineal gland and the straight sinus
    (
        [(0, -98, -20), (30, -92, -24), (54, -66, -28), (56, -44, -32), (44, -36, -52)],
        12,
    ),  # lateral
    ([(0, 2, -28), (16, 0, -28)], 12),  # the pituitary and the cavernous sinus
)
_STRIATUM = ((21, 4, 2), (17, 28, 20))  # its centre and radii
_WARM_STRIATUM = 1.3  # times the brain's median, on both sides: as with FDOPA, but not FET


def usual_sites(terrain: Terrain, baseline: np.ndarray) -> np.ndarray:
    """The rows in which uptake is normal unless it reaches in from elsewhere."""
    across, below = _SAGITTAL_MM
    sites = terrain.edge | ((np.abs(terrain.rightwards) < across) & (terrain.depth < below))
    if terrain.atlas_mm is None:
        return sites
    mm = np.column_stack([np.abs(terrain.atlas_mm[:, 0]), terrain.atlas_mm[:, 1:]])
    sites &= terrain.edge | (mm[:, 2] > 10) | (mm[:, 1] < -60)  # the sinus is not under the brain
    for path, radius in _PATHS:
        for start, end in pairwise(np.array(path, float)):
            along = np.clip((mm - start) @ (end - start) / np.square(end - start).sum(), 0, 1)
            sites |= np.linalg.norm(mm - start - along[:, None] * (end - start), axis=1) < radius
    striatum = np.linalg.norm((mm - _STRIATUM[0]) / _STRIATUM[1], axis=1) < 1
    sides = [baseline[striatum & (sign * terrain.rightwards > 0)] for sign in (-1, 1)]
    least = _WARM_STRIATUM * brain_median(terrain, baseline)
    return sites | (striatum & all(len(s) and np.nanquantile(s, 0.8) > least for s in sides))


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
