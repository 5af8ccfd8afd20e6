"""A coarse lattice over a mask, on which wide smoothing is cheap."""

import numpy as np

from ..imaging.volume import Grid, blur

_CELL_MM = 4.0


class Cells:
    """A lattice of about 4 mm over the mask."""

    def __init__(self, mask: np.ndarray, grid: Grid) -> None:
        self.axial = grid.axial_axis
        self.slice_mm = grid.spacing[self.axial]
        self.step = np.maximum(_CELL_MM // grid.spacing, 1).astype(int)
        self.spacing = grid.spacing * self.step
        voxels = [index - index.min() for index in np.nonzero(mask)]
        self.extent = [index.max() + 1 for index in voxels]
        self.slices = voxels[self.axial]
        self.offsets = np.ravel_multi_index(voxels, self.extent)
        self.shape = tuple(-(-n // step) for n, step in zip(self.extent, self.step, strict=True))
        coarse = [index // step for index, step in zip(voxels, self.step, strict=True)]
        self.index = np.ravel_multi_index(coarse, self.shape)

    def blurred_sum(
        self, values: np.ndarray, rows: np.ndarray, sigma_mm: np.ndarray | float
    ) -> np.ndarray:
        sums = np.bincount(self.index[rows], values, np.prod(self.shape)).reshape(self.shape)
        return blur(sums, sigma_mm / self.spacing, mode="constant")

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """Values on cells, at every voxel."""
        values = values.astype(np.float32)
        for axis, (n, step) in enumerate(zip(self.extent, self.step, strict=True)):
            position = np.clip((np.arange(n) - (step - 1) / 2) / step, 0, self.shape[axis] - 1)
            low, high = (values.take(f(position).astype(int), axis) for f in (np.floor, np.ceil))
            share = np.expand_dims(
                (position % 1).astype(np.float32), [a for a in range(3) if a != axis]
            )
            values = low + (high - low) * share
        return values.ravel()[self.offsets]
