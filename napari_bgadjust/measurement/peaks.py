"""Peak uptake: the mean of a 1 mL sphere."""

from typing import Any

import numpy as np

from ..compiled import kernel
from ..imaging.volume import Grid

_RADIUS_MM = (3 * 1000 / (4 * np.pi)) ** (1 / 3)


class PeakSphere:
    """The sphere on one grid. A voxel on its surface counts by the share of it that is inside."""

    def __init__(self, grid: Grid) -> None:
        reach = np.ceil(_RADIUS_MM / grid.spacing).astype(int)
        offsets = np.array(list(np.ndindex(*(2 * reach + 1)))) - reach
        within = (np.array(list(np.ndindex(5, 5, 5))) - 2) / 5
        mm = (offsets[:, None] + within) @ grid.affine[:3, :3].T
        shares = (np.linalg.norm(mm, axis=2) <= _RADIUS_MM).mean(axis=1)
        self._offsets, self._shares = offsets[shares > 0], shares[shares > 0]

    def means(self, image: np.ndarray, mask: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Round each voxel of `centres` (m, 3), over the `mask`, outside which `image` is 0."""
        arrays = map(np.ascontiguousarray, (image, mask, centres))
        return _weighted_means(*arrays, self._offsets, self._shares)


@kernel()
def _weighted_means(image: Any, mask: Any, centres: Any, offsets: Any, shares: Any) -> Any:
    nx, ny, nz = image.shape
    means = np.empty(len(centres))
    for i in range(len(centres)):
        total = weight = 0.0
        for j in range(len(offsets)):
            x, y = centres[i, 0] + offsets[j, 0], centres[i, 1] + offsets[j, 1]
            z = centres[i, 2] + offsets[j, 2]
            if 0 <= x < nx and 0 <= y < ny and 0 <= z < nz:
                total += shares[j] * image[x, y, z]
                weight += shares[j] * mask[x, y, z]
        means[i] = total / weight
    return means
