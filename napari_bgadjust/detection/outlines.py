"""Where a lesion ends: at about half of its own level.

A strong lesion's edge shows in z itself, and all that matters is to leave out its blur. A faint
one's edge shows only in a smoothed map. Its highest voxel is then largely noise, so its level is
taken from all of it, and the level and the outline are found in turn.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..imaging.filters import highest_within
from .scales import Scale
from .thresholds import SPILL_SHARE

CORE_Z = 3.0  # just under the default outline

_WIDE_MM = 5.0  # a blur beyond this leaves little noise
_EDGE_SHARE = 0.48  # of the level: a half, and a little for the rounding of a convex edge
_NEARBY_SHARES = (0.3, 0.8)  # of the height nearby: the cut's bounds, for an uneven lesion
_MARGIN_SDS = 2.5  # a noisy peak overstates its lesion's height by about this
_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Relief:
    """The changes of one sign. Each array has a row for each scale and a column for each voxel.

    Attributes:
        z: At that scale. Under a blur it is 0 outside the candidates' clusters.
        mean: The unblurred z's mean under that scale's blur.
        nearby: The greatest height within that scale's smoothness.
        wide: One column only: whether the blur leaves little noise.
    """

    z: np.ndarray
    mean: np.ndarray
    nearby: np.ndarray
    wide: np.ndarray

    @classmethod
    def of(
        cls, scales: list[Scale], held: list[np.ndarray], sign: int, mask: np.ndarray
    ) -> "Relief":
        """`held` gives, at each scale, the candidate cluster that holds each voxel of the mask."""
        surely = reduce(np.maximum, ((sign * s.z - _MARGIN_SDS) * s.sd for s in scales))
        z, mean, nearby = np.zeros((3, len(scales), mask.sum()), np.float32)
        for k, scale in enumerate(scales):
            if k == 0 or held[k].any():
                toward = sign * scale.z
                reach = np.maximum(np.rint(scale.noise.fwhm_voxels), 1)
                z[k] = np.maximum(toward[mask], 0) * ((held[k] > 0) | (k == 0))
                mean[k] = (toward * scale.sd)[mask]
                nearby[k] = highest_within(surely if k else toward, reach)[mask]
        return cls(z, mean, nearby, np.array([[scale.fwhm_mm > _WIDE_MM] for scale in scales]))

    def rough_heights(self) -> np.ndarray:
        """Each voxel's z at the scale that shows it best, or 0 if it is a stronger change's blur.

        They are enough to tell one lesion from the next.
        """
        shares = np.where(self.wide, _EDGE_SHARE, SPILL_SHARE).astype(np.float32)
        return (self.z * (self.mean >= shares * self.nearby)).max(axis=0)

    def heights(self, rough: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """The same for the voxels in `groups`, now that each is cut by its own lesion's level."""
        rows, heights = np.flatnonzero(groups), np.zeros_like(rough)
        group, found = groups[rows], rough[rows]
        z, mean, nearby = self.z[:, rows], self.mean[:, rows], self.nearby[:, rows]
        least, most = (share * nearby for share in _NEARBY_SHARES)
        for _ in range(_ROUNDS):
            inside = found >= CORE_Z
            level = np.bincount(group, mean[0] * inside) / np.bincount(group, inside).clip(1)
            edge = (_EDGE_SHARE * level[group]).clip(least, most)
            found = (z * (mean >= np.where(self.wide, edge, SPILL_SHARE * nearby))).max(axis=0)
        heights[rows] = found
        return heights
