"""A Gaussian null with a Gamma tail on each side (Woolrich et al., section 3.1).

Classes are always in the order increase, no change, decrease.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtri

INCREASE, NULL, DECREASE = range(3)
SIGNS = (1.0, 0.0, -1.0)

_PRIOR_VOXELS = 2.0  # hold an empty tail near its start
# A tail's SD, in units of the null's. Without a floor, a tail collapses on clipped values.
_NARROWEST, _WIDEST = 0.5, 50.0


@dataclass(frozen=True)
class Tails:
    """Each class's mean and variance; `gap` is how many null SDs a tail's mode must keep away."""

    means: np.ndarray
    variances: np.ndarray
    gap: float

    def log_density(self, k: int, y: np.ndarray) -> np.ndarray:
        mean, variance = self.means[k], self.variances[k]
        if k == NULL:
            return -0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance)
        shape, rate, x = mean**2 / variance, abs(mean) / variance, SIGNS[k] * y
        kernel = (shape - 1) * np.log(np.maximum(x, 1e-30)) - rate * x
        return np.where(x > 0, shape * np.log(rate) - gammaln(shape) + kernel, -np.inf)

    def log_densities(self, y: np.ndarray) -> np.ndarray:
        return np.stack([self.log_density(k, y) for k in range(3)])

    def likelihoods(self, y: np.ndarray, temper: float) -> np.ndarray:
        """Tempered densities (3, n), relative to each voxel's highest."""
        logs = self.log_densities(y)
        return np.exp(temper * (logs - logs.max(axis=0)))

    def is_allowed(self) -> bool:
        """Whether the tails' modes and widths are within their limits."""
        if (self.variances <= 0).any():
            return False
        widths = np.sqrt(self.variances / self.variances[NULL])
        return all(
            SIGNS[k] * self.means[k] >= self._least_mean(k) * (1 - 1e-9)
            and self.variances[k] >= self._least_variances()[k] * (1 - 1e-9)
            and _NARROWEST * (1 - 1e-9) <= widths[k] <= _WIDEST * (1 + 1e-9)
            for k in (INCREASE, DECREASE)
        )

    def refitted(self, y: np.ndarray, weights: np.ndarray) -> "Tails":
        """Moments under `weights` (3, n), moved within the limits."""
        mass = weights.sum(axis=1) + _PRIOR_VOXELS
        means = (weights @ y + _PRIOR_VOXELS * self.means) / mass
        squares = weights @ (y * y) + _PRIOR_VOXELS * (self.variances + self.means**2)
        return Tails(means, squares / mass - means**2, self.gap)._limited()

    def _limited(self) -> "Tails":
        null = max(self.variances[NULL], 1e-12)
        variances = np.clip(self.variances, _NARROWEST**2 * null, _WIDEST**2 * null)
        variances = np.maximum(variances, self._least_variances())
        variances[NULL] = null
        tails = Tails(self.means.copy(), variances, self.gap)
        for k in (INCREASE, DECREASE):
            tails.means[k] = SIGNS[k] * max(SIGNS[k] * self.means[k], tails._least_mean(k))
        return tails

    def _least_variances(self) -> np.ndarray:
        """One Gamma serves a whole side, so a strong lesion must not pull it off weaker ones."""
        beyond = np.abs(self.means - self.means[NULL]) - 3 * np.sqrt(self.variances[NULL])
        return np.minimum(np.maximum(beyond / 1.5, 0) ** 2, _WIDEST**2 * self.variances[NULL])

    def _least_mean(self, k: int) -> float:
        """A Gamma's mode is its mean less variance / mean."""
        mode = max(SIGNS[k] * self.means[NULL] + self.gap * np.sqrt(self.variances[NULL]), 0)
        return float(mode + np.sqrt(mode**2 + 4 * self.variances[k])) / 2


def fit_histogram(y: np.ndarray, gap: float) -> tuple[Tails, np.ndarray]:
    """The non-spatial EM that starts every model: the classes and their shares."""
    centre = float(np.median(y))
    sd = float(np.median(np.abs(y - centre)) / ndtri(0.75)) or float(y.std())
    means = centre + np.multiply(SIGNS, max(gap + 1, 3.5) * sd)
    tails = Tails(means, np.array([2, 1, 2]) * sd**2, gap)._limited()
    shares = np.array([0.02, 0.96, 0.02])
    # Narrow bins near the null stand in for its many voxels.
    _, bins, counts = np.unique(
        np.rint((y - centre) / sd * 50), return_inverse=True, return_counts=True
    )
    values = np.bincount(bins, y) / counts
    for _ in range(100):
        weights = shares[:, None] * tails.likelihoods(values, 1)
        weights *= counts / weights.sum(axis=0)
        tails, shares = tails.refitted(values, weights), (weights.sum(axis=1) + 1) / (len(y) + 3)
    return tails, shares
