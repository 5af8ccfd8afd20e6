"""Family-wise p-values for clusters in smooth noise, by random field theory.

A cluster can be surprising by its height or by its extent. Each is tested over the whole brain,
and the smaller p-value is doubled for having had two chances.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import gamma, ndtr, owens_t

from ..imaging.volume import FWHM_PER_SIGMA, Grid, bounding_box

_ROUGHNESS = 4 * np.log(2)
_LEAST_CORRELATION = 0.01


@dataclass(frozen=True)
class NoiseField:
    """How smooth a z map's noise is, and the size of the region searched.

    Attributes:
        fwhm_mm: Of the Gaussian blur that would make white noise this smooth, along each axis.
        fwhm_voxels: The same in voxels; 0 along an axis that the mask does not extend in.
        resels: The mask's intrinsic volumes of order 0 to 3, in units of that FWHM.
        n_voxels: In the mask.
    """

    fwhm_mm: tuple[float, ...]
    fwhm_voxels: tuple[float, ...]
    resels: tuple[float, ...]
    n_voxels: int

    @property
    def voxels_per_resel(self) -> float:
        """How many voxels carry the information of one independent one."""
        widths = np.array(self.fwhm_voxels) / FWHM_PER_SIGMA
        lags = np.arange(-50, 51)[:, None]
        return float(np.exp(-(lags**2) / (4 * widths[widths > 0] ** 2)).sum(axis=0).prod())

    def expected_clusters(self, z: np.ndarray | float) -> np.ndarray:
        """Above `z` in pure noise: the expected Euler characteristic, or the voxels' if fewer."""
        z = np.asarray(z, float)
        tail, bump = ndtr(-z), np.exp(-(z**2) / 2)
        euler = max(self.resels[0], 1) * tail
        for d, hermite in enumerate((1, z, np.maximum(z**2 - 1, 0)), 1):
            density = _ROUGHNESS ** (d / 2) / (2 * np.pi) ** ((d + 1) / 2) * hermite * bump
            euler = euler + max(self.resels[d], 0) * density
        return np.minimum(euler, self.n_voxels * tail)

    def expected_peaks(self, z: np.ndarray) -> np.ndarray:
        """As `expected_clusters`, but exact too where the noise is only a few voxels smooth.

        It counts the voxels above `z` that are higher than both neighbours along each axis.
        """
        levels = np.linspace(1, 40, 1561)
        density = self.n_voxels * np.exp(-(levels**2) / 2) / np.sqrt(2 * np.pi)
        for width in filter(None, self.fwhm_voxels):
            r = np.exp(-_ROUGHNESS / 2 / width**2)
            below = levels * np.sqrt((1 - r) / (1 + r))
            density *= ndtr(below) - 2 * owens_t(below, np.sqrt((1 + r * r) / (1 - r * r)))
        above = (np.cumsum(density[::-1])[::-1] - density / 2) * (levels[1] - levels[0])
        on_lattice = np.exp(np.interp(z, levels, np.log(above + 1e-300)))
        return np.minimum(on_lattice * self._edge_factor(z), self.expected_clusters(z))

    def _edge_factor(self, z: np.ndarray) -> np.ndarray:
        """A voxel on the mask's surface has fewer neighbours to beat."""
        if self.resels[3] <= 0 or min(self.fwhm_voxels) < 2:
            return np.ones_like(z)
        return 1 + self.resels[2] / self.resels[3] * np.sqrt(2 * np.pi / _ROUGHNESS) / z.clip(1)

    def p_values(
        self, threshold: float, size: np.ndarray, peak: np.ndarray, tails: int
    ) -> np.ndarray:
        """For clusters cut at `threshold`, of `size` voxels and `peak` magnitude."""
        by_height = self.expected_clusters(peak)
        by_extent = self.expected_clusters(threshold) * self._size_tail(threshold, size)
        return -np.expm1(-2 * tails * np.minimum(by_height, by_extent))

    def _size_tail(self, threshold: float, size: np.ndarray) -> np.ndarray:
        """The chance that a cluster of noise has at least `size` voxels."""
        d = max(sum(width > 0 for width in self.fwhm_voxels), 1)
        count = self.expected_clusters(threshold)
        if threshold < 2.3 or count == 0:  # lower down, clusters merge and the theory fails
            return np.full(len(size), np.inf)
        mean_size = self.n_voxels * ndtr(-threshold) / count
        rate = (gamma(d / 2 + 1) / mean_size) ** (2 / d)
        return np.exp(-rate * np.maximum(size - 1, 0) ** (2 / d))


def measure_noise(z: np.ndarray, mask: np.ndarray, healthy: np.ndarray, grid: Grid) -> NoiseField:
    """The smoothness of the `healthy` voxels of a z map, from their neighbours' correlation."""
    box = bounding_box(mask)
    z, mask, healthy = np.clip(z[box], -4, 4), mask[box], healthy[box]
    fwhm = np.array([_fwhm_along(z, healthy, axis) for axis in range(3)])
    return NoiseField(
        fwhm_mm=tuple((fwhm * grid.spacing).tolist()),
        fwhm_voxels=tuple(fwhm.tolist()),
        resels=resel_counts(mask, fwhm),
        n_voxels=int(mask.sum()),
    )


def _fwhm_along(z: np.ndarray, healthy: np.ndarray, axis: int) -> float:
    z, healthy = np.moveaxis(z, axis, 0), np.moveaxis(healthy, axis, 0)
    pairs = healthy[1:] & healthy[:-1]
    if not pairs.any():
        return 0.0
    a, b = z[1:][pairs], z[:-1][pairs]
    correlation = 2 * np.mean(a * b) / max(np.mean(a * a + b * b), 1e-12)
    return float(np.sqrt(-2 * np.log(2) / np.log(np.clip(correlation, _LEAST_CORRELATION, 0.999))))


def resel_counts(mask: np.ndarray, fwhm_voxels: np.ndarray) -> tuple[float, ...]:
    """Intrinsic volumes of the mask, from its counts of points, edges, faces and cubes."""
    cells: dict[tuple[int, ...], np.ndarray] = {(): mask}
    for order in (1, 2, 3):
        for axes in combinations(range(3), order):
            lower = np.moveaxis(cells[axes[:-1]], axes[-1], 0)
            cells[axes] = np.moveaxis(lower[1:] & lower[:-1], 0, axes[-1])
    counts = {axes: np.count_nonzero(cell) for axes, cell in cells.items()}
    resels = [0.0] * 4
    for axes in counts:
        net = sum(
            (-1) ** (len(o) - len(axes)) * n for o, n in counts.items() if set(axes) <= set(o)
        )
        if net and all(fwhm_voxels[list(axes)] > 0):
            resels[len(axes)] += float(net / np.prod(fwhm_voxels[list(axes)]))
    return tuple(resels)
