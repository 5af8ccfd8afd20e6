"""How a tumour's measures would scatter if a visit were scanned and placed again.

Each draw adds noise like the visit's own, and an error in its background, its registration and its
matched resolution. The tumour is then outlined and measured afresh.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..detection.calibration import robust_sd
from ..detection.inference import measure_noise
from ..imaging.volume import FWHM_PER_SIGMA, fill
from .terrain import Terrain

DRAWS = 200  # which gives a support of 0.9 to ±0.02

_SHIFT_MM = 0.5  # along each axis; registering a flat brain is good to about this
_BLUR_ERROR_MM, _BLUR_ERROR_SHARE = 1.5, 0.25  # an FWHM, and a share of the variance that was added
_BLOCK_MM, _FULL_BLOCK = 35.0, 0.3  # a block holds about as much tissue as the background
_LEAST_LEVEL_ERROR = 0.005
_FIELD = 48  # voxels along each side of the noise, which repeats
_MOST_ROWS, _HOTTEST_ROWS = 3000, 300


@dataclass(frozen=True)
class Noise:
    """One visit's, in multiples of its background.

    Attributes:
        sd: Of a voxel as bright as the background. It grows with the root of the uptake.
        fwhm_voxels: Its smoothness.
        level_sd: Of the mean of a region as large as the background.
    """

    sd: float
    fwhm_voxels: tuple[float, ...]
    level_sd: float

    @classmethod
    def between(cls, terrain: Terrain, a: np.ndarray, b: np.ndarray, tumour: np.ndarray) -> "Noise":
        """From the healthy rows of two visits' ratios, each of which is given half of it."""
        both = np.isfinite(a + b) & ~tumour
        healthy = both & terrain.parenchyma if (both & terrain.parenchyma).any() else both
        if not healthy.any():
            return cls(0.0, (0.0,) * 3, _LEAST_LEVEL_ERROR)
        level, gap = (a + b)[healthy] / 2, (b - a)[healthy] / np.sqrt(2)
        scores = (gap - np.median(gap)) / np.sqrt(level.clip(0.1))
        sd, region = robust_sd(scores), fill(terrain.mask, healthy)
        field = measure_noise(fill(region, scores / sd), region, region, terrain.grid)
        cells = (terrain.mm[healthy] - terrain.mm.min(axis=0)) // _BLOCK_MM
        block = np.ravel_multi_index(cells.T.astype(int), cells.max(axis=0).astype(int) + 1)
        full = (counts := np.bincount(block)) >= _FULL_BLOCK * counts.max()
        shares = np.bincount(block, gap)[full] / np.bincount(block, level)[full]
        return cls(sd, field.fwhm_voxels, max(float(shares.std()), _LEAST_LEVEL_ERROR))


class Redraws:
    """One visit as it might have been, in each of the `DRAWS`.

    Args:
        terrain: The brain.
        tbr: Each row's ratio to the background.
        noise: The visit's own.
        added_mm: The FWHM of the largest blur that brought any visit to the common resolution.
        seed: Visits must not share one.
    """

    def __init__(
        self, terrain: Terrain, tbr: np.ndarray, noise: Noise, added_mm: float, seed: int
    ) -> None:
        self.noise, self._terrain, self._tbr, self._seed = noise, terrain, tbr, seed
        rng = np.random.default_rng([seed, 0])
        self._offsets = rng.integers(_FIELD, size=(3, DRAWS, 1))
        self._gains = 1 + noise.level_sd * rng.standard_normal((DRAWS, 1), np.float32)
        variance = np.hypot(_BLUR_ERROR_MM**2, _BLUR_ERROR_SHARE * added_mm**2) / FWHM_PER_SIGMA**2
        self._errors = rng.standard_normal((DRAWS, 4)) * [*[_SHIFT_MM] * 3, variance / 2]

    def at(self, rows: np.ndarray) -> np.ndarray:
        """The ratios (draws, rows)."""
        voxels, tbr = self._terrain.voxels[rows].T, self._tbr[rows]
        grain = self._field[*(voxels[:, None] + self._offsets) % _FIELD]
        grain *= self.noise.sd * np.sqrt(tbr.clip(1))
        image, spacing = self._image, self._terrain.grid.spacing[:, None]
        after, before = (
            np.array([image[*(voxels + 1 + sign * step[:, None])] for step in np.eye(3, dtype=int)])
            for sign in (1, -1)
        )
        curvature = ((after + before - 2 * tbr) / spacing**2).sum(axis=0)
        moved = self._errors @ np.vstack([(after - before) / (2 * spacing), curvature])
        return (tbr + grain + moved.astype(np.float32)) * self._gains

    def sizes(self, rows: np.ndarray, threshold: float, factors: np.ndarray) -> np.ndarray:
        """Volume, TBRmax and TBRmean (sets, draws, 3) of what passes the threshold in `rows`.

        Each set has its ratios multiplied by its `factors` (sets, draws).
        """
        sample = rows[:: -(-len(rows) // _MOST_ROWS)]
        ratios, ml = self.at(sample), self._terrain.grid.voxel_ml * len(rows) / len(sample)
        hottest = rows[np.argsort(self._tbr[rows])[-_HOTTEST_ROWS:]]
        peaks = (ratios if len(sample) == len(rows) else self.at(hottest)).max(axis=1)
        hot = ratios > threshold / factors[..., None]
        counts = hot.sum(axis=2)
        means = np.where(counts, (hot * ratios).sum(axis=2) / counts.clip(1), peaks)
        return np.stack([counts * ml, peaks * factors, means * factors], axis=-1)

    def error_of_mean(self, rows: np.ndarray) -> float:
        """The SD of the mean ratio in fixed `rows`."""
        rows = rows[np.isfinite(self._tbr[rows])]
        return float(self.at(rows[:: -(-len(rows) // _MOST_ROWS)]).mean(axis=1).std())

    @cached_property
    def _image(self) -> np.ndarray:
        """With a border. Where there is no value, it has the background's."""
        return np.pad(fill(self._terrain.mask, np.nan_to_num(self._tbr - 1)), 1) + 1

    @cached_property
    def _field(self) -> np.ndarray:
        white = np.random.default_rng([self._seed, 1]).standard_normal((_FIELD,) * 3, np.float32)
        sigmas = np.array(self.noise.fwhm_voxels) / FWHM_PER_SIGMA
        smooth = ndimage.gaussian_filter(white, sigmas, mode="wrap")
        return smooth / smooth.std()
