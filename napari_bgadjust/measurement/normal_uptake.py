"""Telling a tumour from healthy uptake of amino acids: the scalp, sinuses, glands and striatum.

Place only says where to be wary. There, uptake is a tumour if it is compact, if it is one-sided,
or if it has changed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..imaging.volume import fill
from .background import brain_median
from .terrain import Terrain

_SAGITTAL_MM = (10.0, 16.0)  # that sinus's reach from the midline, and below the outline
# Paths in MNI mm on the right side, each with a radius that allows for blur and an affine fit.
_SINUSES = (
    ([(0, -30, 2), (0, -50, 8), (0, -92, -14)], 9),  # straight
    (
        [(0, -98, -20), (30, -92, -24), (54, -66, -28), (56, -44, -32), (44, -36, -52)],
        12,
    ),  # lateral
)
_KNOTS = (
    ([(0, -30, 2), (0, -38, 4)], 9),  # the pineal gland
    ([(0, 2, -28), (16, 0, -28)], 12),  # the pituitary and the cavernous sinus
    ([(0, -90, -14), (0, -98, -20)], 13),  # the confluence of the sinuses
)
_STRIATUM = ((21, 4, 2), (17, 28, 20))  # its centre and radii
# Times the brain's median, in this much of each side: as with FDOPA, but not FET.
_WARM_STRIATUM, _WARM_ML = 1.5, 0.5
# Prominences, in multiples of the background: what may be a focus, and what surely is one. The
# beads of simulated sinuses reached 0.54, and tumours beside them 0.86 or more.
FAINT, _COMPACT = 0.35, 0.7
_ONE_SIDED = 1.35  # times the most that lies at the mirror image
_MIRROR_MM = 4.0  # the error in that place, as no brain is symmetric


@dataclass(frozen=True, eq=False)
class Sites:
    """The rows in which healthy tissue may pass the threshold.

    Attributes:
        surface: The brain's edge, and beside the sagittal sinus.
        sinuses: The others, which are often larger on one side.
        knots: Glands and a confluence, which are as compact as a tumour.
        striatum: Only if it is warm on both sides at some visit.
    """

    surface: np.ndarray
    sinuses: np.ndarray
    knots: np.ndarray
    striatum: np.ndarray

    @classmethod
    def of(cls, terrain: Terrain, visits: Sequence[np.ndarray]) -> "Sites":
        across, below = _SAGITTAL_MM
        sagittal = (np.abs(terrain.rightwards) < across) & (terrain.depth < below)
        if terrain.atlas_mm is None:
            return cls(terrain.edge | sagittal, *np.zeros((3, len(sagittal)), bool))
        mm = np.column_stack([np.abs(terrain.atlas_mm[:, 0]), terrain.atlas_mm[:, 1:]])
        sagittal &= (mm[:, 2] > 10) | (mm[:, 1] < -60)  # it is not under the brain
        sinuses, knots = (
            np.any([_along(mm, *path) for path in paths], axis=0) for paths in (_SINUSES, _KNOTS)
        )
        striatum = np.linalg.norm((mm - _STRIATUM[0]) / _STRIATUM[1], axis=1) < 1
        sides = [striatum & (sign * terrain.rightwards > 0) for sign in (-1, 1)]
        hot = (values > _WARM_STRIATUM * brain_median(terrain, values) for values in visits)
        warm = any(
            min(x[side].sum() for side in sides) * terrain.grid.voxel_ml > _WARM_ML for x in hot
        )
        return cls(terrain.edge | sagittal, sinuses, knots, striatum & warm)

    @cached_property
    def any(self) -> np.ndarray:
        return self.surface | self.sinuses | self.knots | self.striatum


@dataclass(frozen=True, eq=False)
class Signs:
    """What one visit says of each row.

    Attributes:
        normal: Its uptake comes from outside the brain, or is the striatum's on both sides.
        deep: It is outside all `Sites`.
        sure: It is in one, and its uptake is like nothing normal.
        likely: The same by a lower standard, which will do where a tumour is known to be.
        changed: It is `sure` for being a focus that is hotter than at another visit.
    """

    normal: np.ndarray
    deep: np.ndarray
    sure: np.ndarray
    likely: np.ndarray
    changed: np.ndarray

    @classmethod
    def of(
        cls,
        terrain: Terrain,
        sites: Sites,
        smooth: np.ndarray,
        spill: np.ndarray,
        prominence: np.ndarray,
        changed: np.ndarray,
    ) -> "Signs":
        """`smooth` is the ratio with little noise. `changed` is hotter than at another visit."""
        image = fill(terrain.mask, np.nan_to_num(smooth))
        size = 2 * np.rint(_MIRROR_MM / terrain.grid.spacing).astype(int) + 1
        opposite = ndimage.maximum_filter(image, size)[*terrain.mirror_voxels.T]
        one_sided = (opposite > 0) & (smooth > _ONE_SIDED * opposite)
        normal = spill | (sites.striatum & ~one_sided)
        faint, wary = prominence > FAINT, sites.any & ~normal
        sure = ((prominence > _COMPACT) | (one_sided & ~sites.sinuses)) & ~sites.knots
        changed = wary & changed & faint
        sure = (wary & sure) | changed
        return cls(normal, ~sites.any & ~normal, sure, sure | (wary & faint), changed)


def _along(mm: np.ndarray, path: list[tuple[int, int, int]], radius: float) -> np.ndarray:
    near = np.zeros(len(mm), bool)
    for start, end in pairwise(np.array(path, float)):
        share = np.clip((mm - start) @ (end - start) / np.square(end - start).sum(), 0, 1)
        near |= np.linalg.norm(mm - start - share[:, None] * (end - start), axis=1) < radius
    return near
