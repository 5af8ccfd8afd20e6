"""The voxels of a 2-D or 3-D mask, and who neighbours whom."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..errors import require


@dataclass(frozen=True, eq=False)
class Lattice:
    """Sites are the mask's voxels in C order. Axes of length 1 are dropped."""

    mask: np.ndarray

    @classmethod
    def of(cls, mask: ArrayLike) -> "Lattice":
        mask = np.asarray(mask, bool)
        _require_two(mask)
        (box,) = ndimage.find_objects(mask.view(np.uint8))
        return cls(np.squeeze(mask[box]))

    @cached_property
    def n_sites(self) -> int:
        return int(self.mask.sum())

    @cached_property
    def places(self) -> np.ndarray:
        """Each site's flat index in the mask padded by one voxel all round."""
        return np.flatnonzero(np.pad(self.mask, 1))

    @property
    def n_places(self) -> int:
        return int(np.prod(np.add(self.mask.shape, 2)))

    @property
    def strides(self) -> np.ndarray:
        """Flat steps along each axis of the padded mask."""
        return np.cumprod([1, *np.add(self.mask.shape[:0:-1], 2)])[::-1].copy()

    @property
    def offsets(self) -> np.ndarray:
        """Flat steps to all that touch a site, even by a corner: 8 in 2-D, 26 in 3-D."""
        steps = np.array(list(product((-1, 0, 1), repeat=self.mask.ndim))) @ self.strides
        return steps[steps != 0]

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Sites (n, 2d) that share a face, the later ones first; -1 where there is none."""
        site = np.full(self.n_places, -1, np.int32)
        site[self.places] = np.arange(self.n_sites)
        return np.stack([site[self.places + s] for s in (*self.strides, *-self.strides)], axis=1)

    @cached_property
    def n_edges(self) -> int:
        return int((self.neighbours >= 0).sum()) // 2

    def local_mean(self, values: np.ndarray) -> np.ndarray:
        """The mean of `values` (n,) over each site and all that touch it."""
        image = np.zeros(self.mask.shape, np.float32)
        image[self.mask] = values
        total, count = (
            ndimage.uniform_filter(x, 3, mode="constant")[self.mask]
            for x in (image, self.mask.astype(np.float32))
        )
        return total / count

    def local_median(self, values: np.ndarray) -> np.ndarray:
        """The median over each site and its face neighbours, twice: it smooths but keeps edges."""
        for _ in range(2):
            around = np.where(self.neighbours >= 0, values[self.neighbours], values[:, None])
            values = np.sort(np.column_stack([values, around]), axis=1)[:, self.mask.ndim]
        return values

    def tempering(self, voxels_per_resel: float) -> float:
        """The power on the likelihood that allows for smooth noise.

        With r voxels to an independent one, a patch's evidence is overcounted by r, and its
        boundary, which the prior charges for, by r^((d−1)/d). This restores their balance.
        """
        require(voxels_per_resel >= 1, "voxels_per_resel must be 1 or more.")
        return float(voxels_per_resel ** (-1 / self.mask.ndim))


def sites(image: ArrayLike, mask: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """A checked mask (by default all of the image), and the image's values (n, p) in it."""
    image = np.asarray(image)
    mask = np.ones(image.shape, bool) if mask is None else np.asarray(mask, bool)
    require(
        mask.ndim in (2, 3)
        and image.shape[: mask.ndim] == mask.shape
        and image.ndim <= mask.ndim + 1,
        f"The image has shape {image.shape} and the mask {mask.shape}. They must be the same 2-D "
        "or 3-D shape; channels go on a further axis of the image, and then need a mask.",
    )
    _require_two(mask)
    values = image[mask].reshape(int(mask.sum()), -1).astype(float)
    require(np.isfinite(values).all(), "The image holds NaN or infinite values. Mask them out.")
    require(np.ptp(values, axis=0).all(), "The image has one value throughout the mask.")
    return mask, values


def _require_two(mask: np.ndarray) -> None:
    require(mask.sum() > 1, "The mask has fewer than two voxels. Use a larger one.")
