"""The local scale of a z map: how much noisier each voxel is than the mixture assumes.

Noise rises towards the ends of the scanner, drifts across the brain and follows the counts. The
scale is a product of one factor for each of these, fitted in turn to the voxels that show no sign
of change. A lesion is left out of that fit, so however large it is it cannot raise its own scale.

Smooth noise has few independent values, above all in a small slice or at a tip of the brain. So the
scale is an estimate, z is Student's and not Gauss's, and each voxel has its degrees of freedom.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import chdtr, ndtri

from ..imaging.volume import FWHM_PER_SIGMA, Grid
from ..mixture.packing import thinned_rows
from .cells import Cells

_ROUNDS = 6
_MOST_VOXELS = 2**18  # enough to fix every factor to about 1%
_TAIL = 3.5  # scores beyond this are left out of each variance
_TAIL_SHRINKAGE = chdtr(3, _TAIL**2) / chdtr(1, _TAIL**2)
_DRIFT_SIGMA_MM = (20.0, 8.0)  # within slices, and across them
_SLICE_SIGMA_MM = 1.5
_SUSPECT_SIGMA_MM = 4.0  # about a small lesion's radius
_SUSPECT_Z = 4.0  # noise seldom reaches it
_SUSPECT_SHARE = 0.25  # noise puts 0.1% of voxels in each tail
# Knots of the intensity curve. None is near the top, where a tumour could be most of the voxels.
_QUANTILES = (0.005, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85)
_PRIOR_VOXELS = 30.0  # each factor is drawn towards 1 as if by this many voxels
_PRIOR_DOF = 8.0  # a factor with no voxels behind it is still right to about a quarter


@dataclass(frozen=True)
class Calibration:
    """Each array has a row for each voxel of the mask.

    Attributes:
        scale: What to divide z by.
        suspect: Whether the voxel was left out as a lesion.
        dof: The scale's degrees of freedom, given the noise's FWHM in voxels along each axis.
    """

    scale: np.ndarray
    suspect: np.ndarray
    dof: Callable[[Sequence[float]], np.ndarray]


def calibrate(z: np.ndarray, mask: np.ndarray, grid: Grid, level: np.ndarray) -> Calibration:
    """Estimate the scale of `z` (n,). `level` (n,) is the intensity, as from `shared_level`."""
    cells = Cells(mask, grid)
    rows = thinned_rows(np.flatnonzero(mask), _MOST_VOXELS)
    sample = z[rows].astype(float)
    overall = robust_sd(sample)
    scale = np.full(len(rows), overall)
    suspect = _suspects(cells, sample / scale, rows)
    drift = _Drift(cells, rows)
    factors: list[_Curve | _Slices | _Drift] = [
        _Curve(level, rows, ~suspect[rows]),
        _Slices(cells, rows),
        drift,
    ]
    for _ in range(_ROUNDS):
        for factor in factors:
            squares = np.square(sample / scale)
            usable = (squares < _TAIL**2) & ~suspect[rows]
            scale *= factor.update(squares * usable / _TAIL_SHRINKAGE, usable)
        # Judged without the regional factor, which a lesion that slipped through has raised.
        suspect = _suspects(cells, sample / scale * drift.at_rows(), rows)

    # No healthy tissue shows how a spot hotter than all of it should behave. Its noise and the
    # error in its expected change both grow with its uptake, so its scale does too.
    hottest = _hottest_healthy(level[rows][~suspect[rows]])
    total = overall * (np.maximum(level / hottest, 1) if hottest > 0 else np.ones(len(z)))
    for factor in factors:
        total *= factor.everywhere()

    def dof(fwhm_voxels: Sequence[float]) -> np.ndarray:
        # Along each axis, this many voxels tell as much of a variance as one independent value.
        lengths = np.maximum(np.array(fwhm_voxels) / FWHM_PER_SIGMA * np.sqrt(2 * np.pi), 1)
        healthy = ~suspect[rows] * (len(z) / len(rows))
        errors = [1 / (factor.support(healthy, lengths) + _PRIOR_DOF) for factor in factors]
        return (1 / np.sum(errors, axis=0)).astype(np.float32)

    return Calibration(total.astype(np.float32), suspect, dof)


def shared_level(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The intensity that sets each voxel's noise: the scans' mean, unless they plainly differ.

    The mean is independent of the difference, as neither scan alone nor the lower one is. It is
    kept within the reach of noise from the lower, so that a change cannot raise its own scale.
    """
    gap = np.abs(after - before)
    return np.minimum(before, after) + np.minimum(gap, _SUSPECT_Z * robust_sd(gap)) / 2


def _hottest_healthy(levels: np.ndarray) -> float:
    """A stable tumour is no suspect, and may be many voxels, so the top is cut off first."""
    upper = np.quantile(levels, 0.75)
    return float(np.quantile(levels[levels <= max(1.5 * upper, upper)], 0.99))


def find_suspects(z: np.ndarray, mask: np.ndarray, grid: Grid) -> np.ndarray:
    """Marks the voxels (n,) in and around regions where z stands out."""
    rows = thinned_rows(np.flatnonzero(mask), _MOST_VOXELS)
    return _suspects(Cells(mask, grid), z[rows] / robust_sd(z[rows]), rows)


def robust_sd(z: np.ndarray) -> float:
    """The SD about zero that the median magnitude implies."""
    return max(float(np.median(np.abs(z)) / ndtri(0.75)), 1e-6)


def _suspects(cells: Cells, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
    sigma = _SUSPECT_SIGMA_MM
    count = cells.blurred_sum(np.ones(len(z)), rows, sigma) + 1e-9
    evidence = cells.blurred_sum(z, rows, sigma) / np.sqrt(count)
    marked = np.abs(evidence) > _SUSPECT_Z * robust_sd(evidence.ravel()[cells.index[rows]])
    # A thin wall, such as a tumour's rim, hardly moves the mean but crowds one tail.
    crowding = cells.blurred_sum(np.sign(z) * (np.abs(z) > 3), rows, sigma) / count
    marked |= np.abs(crowding) > _SUSPECT_SHARE
    suspect = ndimage.binary_dilation(marked).ravel()[cells.index]
    return suspect if suspect.mean() < 0.5 else np.zeros_like(suspect)


def _ratio(squares: np.ndarray, count: np.ndarray, prior: float = _PRIOR_VOXELS) -> np.ndarray:
    return np.sqrt((squares + prior) / (count + prior))


class _Curve:
    """A piecewise-linear factor in one property of the voxels, with knots at its quantiles."""

    def __init__(self, values: np.ndarray, rows: np.ndarray, healthy: np.ndarray) -> None:
        self.values, sample = values, values[rows]
        self.knots = np.unique(np.quantile(sample[healthy], _QUANTILES))
        position = np.interp(sample, self.knots, np.arange(len(self.knots)))
        self.below, self.share = position.astype(int), position % 1
        self.factor = np.ones(len(self.knots) + 1)

    def update(self, squares: np.ndarray, usable: np.ndarray) -> np.ndarray:
        before = self.at_rows()
        self.factor *= _ratio(self._per_knot(squares), self._per_knot(usable))
        return self.at_rows() / before

    def everywhere(self) -> np.ndarray:
        return np.interp(self.values, self.knots, self.factor[:-1])

    def at_rows(self) -> np.ndarray:
        return self.factor[self.below] * (1 - self.share) + self.factor[self.below + 1] * self.share

    def support(self, voxels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """How many independent values the factor rests on, if each row stands for `voxels`."""
        counts = 1.5 * self._per_knot(voxels)[:-1]  # (Σw)² / Σw² of a triangle
        return np.interp(self.values, self.knots, counts / lengths.prod())

    def _per_knot(self, values: np.ndarray) -> np.ndarray:
        upper, n = values * self.share, len(self.factor)
        return np.bincount(self.below, values - upper, n) + np.bincount(self.below + 1, upper, n)


class _Slices:
    """A factor for each axial slice: the noise of the scanner's last few climbs steeply."""

    def __init__(self, cells: Cells, rows: np.ndarray) -> None:
        self.cells, self.sampled = cells, cells.slices[rows]
        self.factor = np.ones(cells.extent[cells.axial])

    def update(self, squares: np.ndarray, usable: np.ndarray) -> np.ndarray:
        current = self.factor[self.sampled] ** 2
        fresh = _ratio(self._per_slice(squares * current), self._per_slice(usable))
        step, self.factor = fresh / self.factor, fresh
        return step[self.sampled]

    def everywhere(self) -> np.ndarray:
        return self.factor[self.cells.slices]

    def support(self, voxels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        axial, sigmas = self.cells.axial, np.array([_SLICE_SIGMA_MM, _DRIFT_SIGMA_MM[1]])
        own, wide = _independent(sigmas / self.cells.slice_mm, lengths[axial])
        depth = 1 / (1 / own - 1 / wide)  # the error that it shares with the drift counts there
        counts = self._per_slice(voxels) / np.delete(lengths, axial).prod() * depth
        return counts[self.cells.slices]

    def _per_slice(self, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(self.sampled, values, len(self.factor))
        sigma = _SLICE_SIGMA_MM / self.cells.slice_mm
        return ndimage.gaussian_filter1d(sums, sigma, mode="constant")


class _Drift:
    """A smooth factor over the brain. Across a gap left by a lesion it falls back to 1."""

    def __init__(self, cells: Cells, rows: np.ndarray) -> None:
        self.cells, self.rows = cells, rows
        self.sigma = np.where(np.arange(3) == cells.axial, *_DRIFT_SIGMA_MM[::-1])
        self.factor = np.ones(cells.shape)
        self.prior = 0.02 * cells.blurred_sum(np.ones(len(rows)), rows, self.sigma).max()

    def update(self, squares: np.ndarray, usable: np.ndarray) -> np.ndarray:
        before = self.at_rows()
        total, count = (
            self.cells.blurred_sum(v, self.rows, self.sigma) for v in (squares * before**2, usable)
        )
        self.factor = _ratio(total, count, self.prior)
        return self.at_rows() / before

    def everywhere(self) -> np.ndarray:
        return self.cells.interpolate(self.factor)

    def at_rows(self) -> np.ndarray:
        return self.factor.ravel()[self.cells.index[self.rows]]

    def support(self, voxels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        cells = self.cells
        filled = cells.blurred_sum(voxels, self.rows, self.sigma) / cells.step.prod()
        whole = _independent(self.sigma / cells.spacing * cells.step, lengths).prod()
        return whole * filled.ravel()[cells.index]


def _independent(sigma: np.ndarray | float, length: np.ndarray) -> np.ndarray:
    """How many independent values a Gaussian window holds along an axis. Both are in voxels."""
    return np.sqrt(1 + 4 * np.pi * np.square(sigma / length))
