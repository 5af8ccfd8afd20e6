"""The Gaussian states of a hidden Potts model: their densities, updates and first guesses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiled import kernel
from .lattice import Lattice

_BINS = 256


@dataclass(frozen=True)
class Limits:
    """For one channel: each state's lowest and highest mean, and its least SD."""

    lowest: np.ndarray
    highest: np.ndarray
    least_sd: np.ndarray


@dataclass(frozen=True)
class Moments:
    """Each state's count (M,), and sums of residuals (M, p) and of their products (M, p, p)."""

    count: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True)
class States:
    """Means (M, p) and covariances (M, p, p)."""

    means: np.ndarray
    covariances: np.ndarray

    def log_densities(self, y: np.ndarray) -> np.ndarray:
        """(n, M), in float32."""
        whiteners = np.linalg.inv(np.linalg.cholesky(self.covariances))
        peaks = -0.5 * np.linalg.slogdet(2 * np.pi * self.covariances).logabsdet
        return _log_densities(y, self.means, whiteners, peaks)

    def moments(self, y: np.ndarray, weights: np.ndarray) -> Moments:
        """About the current means, with `weights` (n, M)."""
        return Moments(*_moments(y, self.means, weights))

    def moments_of(self, y: np.ndarray, labels: np.ndarray, counted: np.ndarray) -> Moments:
        """About the current means, for one labelling of the voxels `counted`."""
        return Moments(*_label_moments(y, self.means, labels, counted))

    def updated(self, moments: Moments, limits: Limits | None, floor: np.ndarray) -> "States":
        """The M-step. A state with almost no voxels stays as it is; `floor` (p,) is a variance."""
        filled = moments.count > 2 * (self.means.shape[1] + 1)
        count = np.maximum(moments.count, 1e-9)
        shift = moments.first / count[:, None] * filled[:, None]
        moved = shift
        if limits:
            moved = np.clip(self.means + shift, limits.lowest[:, None], limits.highest[:, None])
            moved = moved - self.means
        scatter = moments.second / count[:, None, None] - _outer(shift) + _outer(moved - shift)
        covariances = np.where(filled[:, None, None], scatter + np.diag(floor), self.covariances)
        if limits:
            covariances = np.maximum(covariances, limits.least_sd[:, None, None] ** 2)
        return States(self.means + moved, covariances)


def first_guess(y: np.ndarray, lattice: Lattice, n_states: int) -> States:
    """The best k-means of the first channel, median-filtered so that states stand apart."""
    smooth = lattice.local_median(y[:, 0])
    counts, edges = np.histogram(smooth, _BINS)
    labels = np.digitize(smooth, edges[_best_cuts(counts + 1e-9, n_states)])
    return from_weights(y, np.eye(n_states, dtype=np.float32)[labels])


def from_weights(y: np.ndarray, weights: np.ndarray) -> States:
    n_states = weights.shape[1]
    spread = y.var(axis=0)
    whole = States(
        np.tile(y.mean(axis=0), (n_states, 1)), np.tile(np.diag(spread), (n_states, 1, 1))
    )
    return whole.updated(whole.moments(y, weights), None, 1e-6 * spread)


def merged_and_split(states: States, count: np.ndarray) -> States:
    """Join the two states that cost least to join, and halve the widest of the rest."""
    means, variances = states.means[:, 0], states.covariances[:, 0, 0]
    pair_size = np.outer(count, count) / (count + count[:, None] + 1e-9)
    costs = pair_size * (means - means[:, None]) ** 2 + np.diag(np.full(len(means), np.inf))
    kept, freed = np.unravel_index(costs.argmin(), costs.shape)
    widest = max(
        set(range(len(means))) - {kept, freed}, key=lambda k: variances[k] * (count[k] > 20)
    )
    new_means, new_covariances = states.means.copy(), states.covariances.copy()
    new_means[kept] = np.average(new_means[[kept, freed]], 0, count[[kept, freed]] + 1e-9)
    step = 0.6 * states.covariances[widest, 0] / np.sqrt(variances[widest])
    new_means[[widest, freed]] = states.means[widest] - step, states.means[widest] + step
    new_covariances[[widest, freed]] = states.covariances[widest] - np.outer(step, step)
    return States(new_means, new_covariances)


def _best_cuts(counts: np.ndarray, n_groups: int) -> np.ndarray:
    """The bin edges that split a histogram with the least squared error, by dynamic programming."""
    mass, total = (np.append(0, np.cumsum(x)) for x in (counts, counts * np.arange(len(counts))))
    width = mass - mass[:, None]  # from the row's edge to the column's
    gain = np.where(
        width > 0, (total - total[:, None]) ** 2 / np.where(width > 0, width, 1), -np.inf
    )
    best, choices = gain[0], []
    for _ in range(n_groups - 1):
        options = best[:, None] + gain
        best = options.max(axis=0)
        choices.append(options.argmax(axis=0))
    cuts = [len(counts)]
    for choice in reversed(choices):
        cuts.append(choice[cuts[-1]])
    return np.array(cuts[:0:-1], int)


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None, :]


@kernel()
def _log_densities(y: Any, means: Any, whiteners: Any, peaks: Any) -> Any:
    out = np.empty((len(y), len(means)), np.float32)
    for i in range(len(y)):
        for k in range(len(means)):
            d2 = 0.0
            for a in range(y.shape[1]):
                z = 0.0
                for c in range(a + 1):
                    z += whiteners[k, a, c] * (y[i, c] - means[k, c])
                d2 += z * z
            out[i, k] = peaks[k] - 0.5 * d2
    return out


@kernel(inline="always")
def _add(sums: Any, y: Any, means: Any, i: int, k: int, weight: float) -> None:
    count, first, second = sums
    count[k] += weight
    for a in range(y.shape[1]):
        residual = weight * (y[i, a] - means[k, a])
        first[k, a] += residual
        for c in range(y.shape[1]):
            second[k, a, c] += residual * (y[i, c] - means[k, c])


@kernel()
def _moments(y: Any, means: Any, weights: Any) -> Any:
    sums = np.zeros(len(means)), np.zeros(means.shape), np.zeros((*means.shape, y.shape[1]))
    for i in range(len(y)):
        for k in range(len(means)):
            if weights[i, k] > 0:
                _add(sums, y, means, i, k, weights[i, k])
    return sums


@kernel()
def _label_moments(y: Any, means: Any, labels: Any, counted: Any) -> Any:
    sums = np.zeros(len(means)), np.zeros(means.shape), np.zeros((*means.shape, y.shape[1]))
    for i in range(len(y)):
        if counted[i]:
            _add(sums, y, means, i, labels[i], 1.0)
    return sums
