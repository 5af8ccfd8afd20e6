"""What a warp must know of a brain: its ventricles, and its abnormal tissue."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..imaging.atlas import CSF, GREY, WHITE
from ..imaging.filters import highest_within
from ..imaging.volume import Grid, Volume, open_to_outside

_DEEP_MM = 22.0  # beneath the brain's surface, where the only wide CSF is in the ventricles
_VENTRICLES_REACH_MM = 16.0  # beyond the atlas's, which are a young adult's
_MASS_MM = 8.0  # a cube this wide fits in no cortex
_NUCLEUS = 0.6  # the least prior of grey matter where that is so thick
_ABNORMAL_SDS, _LEAST_CONTRAST = 2.5, 0.12
_FEWEST_VOXELS = 20


@dataclass(frozen=True, eq=False)
class Tissues:
    """What the templates expect on a grid. Any contrast of scan will do for its methods.

    Attributes:
        grid: Of the arrays, and of the scans that are asked about.
        brain: The voxels that count.
        priors: Each class's probability, on a fourth axis.
        named: Whether the classes are known to be grey matter, white matter and CSF.
    """

    grid: Grid
    brain: np.ndarray
    priors: np.ndarray
    named: bool

    def ventricles(self, scan: Volume) -> np.ndarray:
        """The voxels that look like CSF, and are joined to where it is expected deep down."""
        if (fluid := self._fluid_level(scan)) is None:
            return np.zeros_like(self.brain)
        tissue = np.median(scan.data[self.brain])
        alike = self._near_deep_csf & (np.abs(scan.data - fluid) < np.abs(scan.data - tissue))
        return joined_to(self._deep_csf, alike)

    def abnormal(self, scan: Volume) -> np.ndarray:
        """The voxels that are brighter or darker than any healthy tissue."""
        samples = self._samples(scan)
        levels = np.array([np.median(values) for values in samples])
        spreads = np.array([1.48 * np.median(np.abs(x - np.median(x))) for x in samples])
        margins = np.maximum(_ABNORMAL_SDS * spreads, _LEAST_CONTRAST * levels.max())
        beyond = (scan.data > (levels + margins).max()) | (scan.data < (levels - margins).min())
        return self.brain & beyond

    def masses(self, scan: Volume) -> np.ndarray:
        """What is neither white matter nor CSF, is thicker than cortex, and is no grey nucleus."""
        if (fluid := self._fluid_level(scan)) is None:
            return np.zeros_like(self.brain)
        grey, white = (np.median(self._samples(scan)[k]) for k in (GREY, WHITE))
        solid = np.abs(scan.data - white) > max(_LEAST_CONTRAST * white, abs(grey - white) / 2)
        solid &= self.brain & (np.abs(scan.data - grey) < np.abs(scan.data - fluid))
        cores = ~grown(~solid, _MASS_MM / 2, self.grid) & (self.priors[..., GREY] < _NUCLEUS)
        return solid & grown(cores, _MASS_MM / 2 + 2, self.grid)

    def _samples(self, scan: Volume) -> list[np.ndarray]:
        """Each class's values, where the templates are surest of it."""
        values, priors = scan.data[self.brain], self.priors[self.brain].T
        return [values[prior >= 0.8 * prior.max()] for prior in priors]

    def _fluid_level(self, scan: Volume) -> float | None:
        """Small ventricles fill little of where they are expected, so an extreme is taken."""
        if self._deep_csf.sum() < _FEWEST_VOXELS:
            return None
        extremes = np.quantile(scan.data[self._deep_csf], [0.1, 0.9])
        return float(extremes[np.abs(extremes - np.median(scan.data[self.brain])).argmax()])

    @cached_property
    def _deep_csf(self) -> np.ndarray:
        if not self.named:
            return np.zeros_like(self.brain)
        depth = ndimage.distance_transform_edt(~open_to_outside(~self.brain), self.grid.spacing)
        return (self.priors[..., CSF] > 0.4) & (depth > _DEEP_MM)

    @cached_property
    def _near_deep_csf(self) -> np.ndarray:
        distance = ndimage.distance_transform_edt(~self._deep_csf, self.grid.spacing)
        return self.brain & (distance < _VENTRICLES_REACH_MM)


def joined_to(seeds: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The pieces of a region that hold a seed."""
    labels, count = ndimage.label(region)
    return region & (np.bincount(labels[seeds], minlength=count + 1) > 0)[labels]


def grown(region: np.ndarray, mm: float, grid: Grid) -> np.ndarray:
    """A region widened by about `mm` along each axis."""
    return highest_within(region, (mm / grid.spacing + 0.4).astype(int))
