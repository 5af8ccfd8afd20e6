"""A brain's place and outline in a scan."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from ..imaging.resample import resample
from ..imaging.volume import Grid, Volume
from .brain_edge import PATCHES, patch_shares
from .head_model import CENTRE_MM, USUAL_SIZE, height_map

_FAR_MM = 50.0
_BAND_MM = 16.0  # no offset is this large


@dataclass(frozen=True, eq=False)
class Brain:
    """The atlas's brain, placed on a scan.

    Attributes:
        to_atlas: Takes the scan's mm to the atlas's.
        offsets: How far outside the atlas's surface the scan's own lies, in each patch.
    """

    to_atlas: np.ndarray
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(PATCHES))

    @classmethod
    def posed(
        cls,
        centre_mm: Sequence[float] | np.ndarray,
        degrees: Sequence[float] = (0, 0, 0),
        sizes: Sequence[float] = (USUAL_SIZE,) * 3,
    ) -> "Brain":
        """Stretched along x, y and z by `sizes`, then turned about each in that order."""
        linear = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * sizes
        return cls(np.linalg.inv(from_matvec(linear, centre_mm - linear @ CENTRE_MM)))

    @classmethod
    def from_pose(cls, pose: Sequence[float]) -> "Brain":
        return cls.posed(pose[:3], pose[3:6], pose[6:])

    @property
    def pose(self) -> tuple[float, ...]:
        """The nine numbers for `posed` that come nearest; they leave out shear and offsets."""
        turn, stretch = polar(np.linalg.inv(self.to_atlas)[:3, :3])
        degrees = Rotation.from_matrix(turn).as_euler("xyz", degrees=True)
        return tuple(np.concatenate([self.centre_mm, degrees, np.diag(stretch)]).tolist())

    @property
    def centre_mm(self) -> np.ndarray:
        return apply_affine(np.linalg.inv(self.to_atlas), CENTRE_MM)

    @property
    def volume_ml(self) -> float:
        """Of the whole brain, counting any part beyond the field of view."""
        inside = np.count_nonzero(self._heights.data < 0) * self._heights.grid.voxel_ml
        return float(inside / abs(np.linalg.det(self.to_atlas)))

    def mask(self, grid: Grid, margin_mm: float = 0) -> np.ndarray:
        return resample(self._heights, grid, self.to_atlas, outside=_FAR_MM).data < margin_mm

    def box(self, grid: Grid, margin_mm: float) -> tuple[slice, ...]:
        """The part of a grid that holds the brain and a margin. It is empty if they do not meet."""
        heights = self._heights
        shell = heights.grid.to_mm(np.argwhere(np.abs(heights.data) < 2))
        voxels = apply_affine(np.linalg.inv(self.to_atlas @ grid.affine), shell)
        reach = margin_mm / grid.spacing
        low = np.clip(np.floor(voxels.min(axis=0) - reach), 0, grid.shape).astype(int)
        high = np.clip(np.ceil(voxels.max(axis=0) + reach) + 1, 0, grid.shape).astype(int)
        return tuple(map(slice, low.tolist(), high.tolist()))

    def seen_from(self, transform: np.ndarray) -> "Brain":
        """In another scan, whose mm `transform` takes to this one's."""
        return Brain(self.to_atlas @ transform, self.offsets)

    def turned(self, rotation_vector: np.ndarray) -> "Brain":
        """About its own centre."""
        back, centre = Rotation.from_rotvec(-rotation_vector).as_matrix(), self.centre_mm
        return self.seen_from(from_matvec(back, centre - back @ centre))

    def movement_to(self, other: "Brain") -> np.ndarray:
        """The rigid transform that best lays this brain on the same one in another scan."""
        turn, _ = polar((np.linalg.inv(other.to_atlas) @ self.to_atlas)[:3, :3])
        return from_matvec(turn, other.centre_mm - turn @ self.centre_mm)

    @cached_property
    def _heights(self) -> Volume:
        heights = height_map()
        if not self.offsets.any():
            return heights
        data, band = heights.data.copy(), np.abs(heights.data) < _BAND_MM
        data[band] -= patch_shares(heights.grid.to_mm(np.argwhere(band))) @ self.offsets
        return heights.with_data(data)
