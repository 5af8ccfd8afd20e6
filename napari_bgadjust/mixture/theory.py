"""How far standardized scores are from N(0, 1) (Li and Schwartzman, section 2).

Two classes enter through Δ₁ = Σ₁^(−1/2)(μ₁ − μ₂), τ = Σ₂^(−1/2)Σ₁^(1/2) and the first class's
probability π₁. The paper's Δ₂ is τΔ₁.
"""

from math import comb

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, softmax

from ..errors import require
from .fit import MixtureFit
from .packing import log_peak_density
from .scores import Standardization, Tail, contrast, inverse_root, whiten

_WIDENING = 1.8  # draws are this much wider than the class, so that its tails are well sampled
_MOST_PRIORS = 70


def hard_cdf(t: ArrayLike, delta: float, tau: float, pi1: float) -> np.ndarray:
    """The exact distribution function of the hard-assignment score of one channel (Theorem 2.8).

    Args:
        t: Where to evaluate it.
        delta: Δ₁, the first class's mean less the second's, in the first's SDs.
        tau: The first's SD over the second's.
        pi1: The first's probability.

    Returns:
        The probability of a score up to each `t`.

    Examples:
        >>> hard_cdf([0.0], delta=2, tau=1, pi1=0.5).round(2).tolist()
        [0.5]
    """
    require(tau > 0 and 0 <= pi1 <= 1, "tau must be above 0, and pi1 from 0 to 1.")
    t = np.asarray(t, float)
    if pi1 in (0, 1) or (tau == 1 and delta == 0):
        return ndtr(t)
    if tau < 1:  # the theorem wants the wider class first
        return hard_cdf(t, -tau * delta, 1 / tau, 1 - pi1)
    delta2 = tau * delta
    a = _lost_interval(delta2, tau, 2 * np.log((1 - pi1) / pi1))
    b = tau * a + delta2
    first = ndtr(np.clip(t, *b) / tau - delta) - ndtr(np.clip(t, *a))
    second = (
        ndtr(tau * np.minimum(t, a[0]) + delta2)
        + ndtr(tau * np.maximum(t, a[1]) + delta2)
        - ndtr(np.minimum(t, b[0]))
        - ndtr(np.maximum(t, b[1]))
    )
    return ndtr(t) + pi1 * first + (1 - pi1) * second


def _lost_interval(delta2: float, tau: float, pi0: float) -> np.ndarray:
    """The scores of class 1 that are assigned to class 2 (Lemma 2.6)."""
    if tau == 1:
        edge = pi0 / (2 * delta2) - delta2 / 2
        return np.array([-np.inf, edge] if delta2 > 0 else [edge, np.inf])
    root = np.sqrt(max((tau**2 - 1) * (pi0 + 2 * np.log(tau)) + delta2**2, 0))
    return (-tau * delta2 + np.array([-root, root])) / (tau**2 - 1)


def hard_contrast_cdf(
    t: ArrayLike, weights: ArrayLike, delta: ArrayLike, tau: ArrayLike, pi1: float
) -> np.ndarray:
    """As `hard_cdf`, for a contrast of several channels (Theorem 2.5), by quasi-Monte Carlo.

    Args:
        t: Where to evaluate it.
        weights: The contrast (p,).
        delta: Δ₁ (p,).
        tau: τ (p, p).
        pi1: The first class's probability.

    Returns:
        The probability of a contrast up to each `t`.

    Examples:
        >>> hard_contrast_cdf([0.0], (-1, 1), (2, 2), np.eye(2), 0.5).round(2).tolist()
        [0.5]
    """
    require(0 < pi1 < 1, "pi1 must be between 0 and 1.")
    delta, tau = np.atleast_1d(np.asarray(delta, float)), np.atleast_2d(tau)
    t = np.asarray(t, float)
    x, mass = _normal_points(len(delta), 2**17, seed=0)
    bias = 2 * np.linalg.slogdet(tau).logabsdet + 2 * np.log((1 - pi1) / pi1)

    def lost(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.square(second).sum(axis=1) - np.square(first).sum(axis=1) < bias

    def below(points: np.ndarray, where: np.ndarray) -> np.ndarray:
        scores = contrast(points[where], weights)
        order = np.argsort(scores)
        return np.append(0, np.cumsum(mass[where][order]))[np.searchsorted(scores[order], t)]

    forward, back = (x + delta) @ tau.T, x @ np.linalg.inv(tau).T - delta
    to_second, to_first = lost(x, forward), ~lost(back, x)
    return (
        ndtr(t)
        + pi1 * (below(forward, to_second) - below(x, to_second))
        + (1 - pi1) * (below(back, to_first) - below(x, to_first))
    )


def relative_size(
    means: ArrayLike,
    covariances: ArrayLike,
    priors: ArrayLike,
    alpha: float = 0.001,
    *,
    weights: ArrayLike = (-1, 1),
    transform: Standardization = "T1",
    tail: Tail = "both",
    dof: float | None = None,
    n_draws: int = 2**13,
    seed: int = 0,
) -> np.ndarray:
    """R(α): the true size of the test over its nominal size, simulated by importance sampling.

    Args:
        means: Of the classes (K, p).
        covariances: (K, p, p).
        priors: Each row (m, K) is one voxel's class probabilities.
        alpha: The nominal size.
        weights: The contrast.
        transform: As in `standardize`.
        tail: As in `p_values`.
        dof: As in `MixtureFit.posteriors`.
        n_draws: From each class.
        seed: The same seed gives the same result.

    Returns:
        R (m,). Above 1, the test finds changes that are not there.

    Examples:
        >>> relative_size(fit.means, fit.covariances, [[1, 0]]).round(1).tolist()
        [1.0]
    """
    require(0 < alpha < 1, f"alpha is {alpha}. It must be between 0 and 1.")
    means, covariances = np.asarray(means, float), np.asarray(covariances, float)
    n_classes, p = means.shape
    x, mass = _normal_points(p, n_draws, seed)
    y = (means[:, None] + x @ np.linalg.cholesky(covariances).mT).reshape(-1, p)
    d2 = np.square((y - means[:, None]) @ inverse_root(covariances)).sum(axis=2).T
    misfit = d2 if dof is None else (dof + p) * np.log1p(d2 / dof)
    log_density = log_peak_density(covariances) - misfit / 2
    cut = -ndtri(alpha / 2 if tail == "both" else alpha)
    sizes = []
    for prior in np.atleast_2d(priors):
        w = softmax(log_density + np.log(np.maximum(prior, 1e-300)), axis=1)
        z = contrast(whiten(y, w, means, covariances, transform), weights)
        extreme = {"both": np.abs(z), "increase": z, "decrease": -z}[tail] >= cut
        sizes.append(prior @ extreme.reshape(n_classes, -1) @ mass / prior.sum())
    return np.array(sizes) / alpha


def relative_size_map(
    fit: MixtureFit, templates: np.ndarray, transform: Standardization, dof: float | None
) -> np.ndarray:
    """R(0.001) at each voxel (n,), were the fit true. Voxels with like priors share one value."""
    priors = templates * fit.weights.astype(np.float32)
    priors /= priors.sum(axis=1, keepdims=True)
    n_classes = priors.shape[1]
    steps = max(s for s in range(1, 40) if s == 1 or comb(s + n_classes - 1, s) <= _MOST_PRIORS)
    group = np.zeros(len(priors), np.intp)
    for column in priors.T[:-1]:
        group = group * (steps + 1) + np.rint(column * steps).astype(np.intp)
        group = (np.cumsum(np.bincount(group) > 0) - 1)[group]
    typical = np.stack([np.bincount(group, column) for column in priors.T], axis=1)
    sizes = relative_size(
        fit.means / fit.scales,
        fit.covariances / np.outer(fit.scales, fit.scales),
        typical / typical.sum(axis=1, keepdims=True),
        transform=transform,
        dof=dof,
        n_draws=2**11,
    )
    return sizes.astype(np.float32)[group]


def _normal_points(p: int, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, p) and the N(0, I) probability (n,) that each stands for.

    They are a randomly shifted Kronecker sequence; importing scipy.stats for its Sobol points
    would cost more than the simulation.
    """
    golden = 2.0
    for _ in range(40):
        golden = (1 + golden) ** (1 / (p + 1))
    strides = golden ** -np.arange(1.0, p + 1)
    uniform = (np.random.default_rng(seed).random(p) + np.arange(n)[:, None] * strides) % 1
    x = _WIDENING * ndtri(uniform)
    return x, _WIDENING**p * np.exp(-np.square(x).sum(axis=1) * (1 - _WIDENING**-2) / 2) / n
