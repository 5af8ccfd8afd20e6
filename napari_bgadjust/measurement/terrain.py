"""One brain's lie of the land, which all of a patient's visits share."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

from ..imaging.volume import Grid, Volume, bounding_box, fill, open_to_outside
from ..study.geometry import Geometry
from .peaks import PeakSphere

_EDGE_MM = 6.0  # a scanner's blur: nearer the outline, brain is mixed with skull and scalp
_SOLID = 0.8  # the prior of grey and white matter together, above which there is little CSF


@dataclass(frozen=True, eq=False)
class Terrain:
    """Arrays have a row for each voxel of the mask.

    Attributes:
        mask: The brain, cropped.
        grid: Its grid.
        priors: Of the tissues.
        midline: A plane (4,) that is positive on the patient's right.
        to_atlas: From the grid's mm, if the atlas was placed.
        box: Where it was cropped from.
    """

    mask: np.ndarray
    grid: Grid
    priors: np.ndarray
    midline: np.ndarray
    to_atlas: np.ndarray | None
    box: tuple[slice, ...]

    @classmethod
    def of(cls, mask: Volume, priors: np.ndarray, geometry: Geometry) -> "Terrain":
        part = mask.cropped(box := bounding_box(mask.data, 1))
        plane = np.array(geometry.midline) / np.linalg.norm(geometry.midline[:3])
        return cls(part.data, part.grid, priors, plane, geometry.to_atlas, box)

    @cached_property
    def voxels(self) -> np.ndarray:
        return np.argwhere(self.mask)

    @cached_property
    def mm(self) -> np.ndarray:
        return self.grid.to_mm(self.voxels).astype(np.float32)

    @cached_property
    def atlas_mm(self) -> np.ndarray | None:
        return None if self.to_atlas is None else apply_affine(self.to_atlas, self.mm)

    @cached_property
    def rightwards(self) -> np.ndarray:
        """In mm from the midline."""
        return self.mm @ self.midline[:3] + self.midline[3]

    @cached_property
    def depth(self) -> np.ndarray:
        """In mm below the brain's outline."""
        inside = ~open_to_outside(~self.mask)
        below = ndimage.distance_transform_edt(inside, self.grid.spacing)[self.mask]
        return (below - self.grid.spacing.min() / 2).astype(np.float32)

    @cached_property
    def edge(self) -> np.ndarray:
        return self.depth < _EDGE_MM

    @cached_property
    def parenchyma(self) -> np.ndarray:
        """Grey and white matter, clear of the ventricles and the brain's edge."""
        named = self.priors.shape[1] == 3
        solid = ~self.edge & (self.priors[:, :2].sum(axis=1) > _SOLID if named else True)
        return solid if solid.any() else np.ones_like(solid)

    def voxel_of(self, row: int) -> tuple[int, ...]:
        """On the grid that this was cropped from, as for `row_of`."""
        return tuple((self.voxels[row] + [part.start for part in self.box]).tolist())

    def row_of(self, voxel: tuple[int, ...]) -> int | None:
        index = tuple(i - part.start for i, part in zip(voxel, self.box, strict=True))
        if not all(0 <= i < n for i, n in zip(index, self.mask.shape, strict=True)):
            return None
        before = self.mask.ravel()[: np.ravel_multi_index(index, self.mask.shape)]
        return int(np.count_nonzero(before)) if self.mask[index] else None

    def mirrored(self, points_mm: np.ndarray) -> np.ndarray:
        normal, offset = self.midline[:3], self.midline[3]
        return points_mm - 2 * np.multiply.outer(points_mm @ normal + offset, normal)

    @cached_property
    def mirror_voxels(self) -> np.ndarray:
        """The voxel nearest to each row's mirror image."""
        voxels = np.rint(self.grid.to_indices(self.mirrored(self.mm)))
        return voxels.clip(0, np.array(self.mask.shape) - 1).astype(np.int16)

    def image(self, values: np.ndarray) -> Volume:
        """With NaN outside the brain."""
        return Volume(np.where(self.mask, fill(self.mask, values), np.float32("nan")), self.grid)

    def chosen(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Whether each row is in any of these sets of rows."""
        chosen = np.zeros(len(self.voxels), bool)
        for rows in parts:
            chosen[rows] = True
        return chosen

    def rows_of(self, drawing: np.ndarray | None) -> np.ndarray:
        """The values of an image on the grid that this was cropped from; all 0 for None."""
        if drawing is None:
            return np.zeros(len(self.voxels), np.uint8)
        return drawing[self.box][self.mask]

    def near(self, sources: np.ndarray, among: np.ndarray, mm: float) -> np.ndarray:
        """Those rows of `among` that are within `mm` of one of `sources`. All are boolean."""
        found, rest = among & sources, among & ~sources
        if sources.any() and rest.any():
            distances, _ = KDTree(self.mm[sources]).query(self.mm[rest], distance_upper_bound=mm)
            found[rest] = np.isfinite(distances)
        return found

    def parts(self, chosen: np.ndarray) -> list[np.ndarray]:
        """The rows of each connected part of `chosen`, largest first. Corners connect."""
        rows = np.flatnonzero(chosen)
        labels = ndimage.label(fill(self.mask, chosen), np.ones((3, 3, 3)))[0][self.mask][rows]
        order = np.argsort(labels, kind="stable")
        found = np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1)
        return sorted(found, key=len, reverse=True) if len(rows) else []

    def sphere_means(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The mean of `values` in 1 mL round each of `rows`."""
        image, measured = (fill(self.mask, x) for x in (np.nan_to_num(values), np.isfinite(values)))
        return self._sphere.means(image, measured, self.voxels[rows])

    @cached_property
    def _sphere(self) -> PeakSphere:
        return PeakSphere(self.grid)
