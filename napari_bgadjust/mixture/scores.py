"""Standardized scores, contrasts and p-values (Li and Schwartzman, section 2.1)."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..errors import require, require_choice
from .fit import MixtureFit
from .packing import as_observations

Standardization = Literal["T1", "T2", "T3", "hard"]
Tail = Literal["both", "increase", "decrease"]

_CHUNK = 2**16


def standardize(
    fit: MixtureFit, y: ArrayLike, posteriors: ArrayLike, transform: Standardization = "T1"
) -> np.ndarray:
    """Scores (n, p) that are close to N(0, I) wherever the mixture describes the data.

    With the posteriors (n, K) as weights, "T1" averages the classes' inverse root covariances,
    "T2" their covariances, and "T3" adds the spread of their means. "hard" uses the likeliest
    class alone. A symmetric root depends on the channels' units, so each channel is first
    divided by `fit.scales`.

    Args:
        fit: The mixture.
        y: Observations (n, p).
        posteriors: From `fit.posteriors`.
        transform: "T1", "T2", "T3" or "hard".

    Returns:
        The scores (n, p).

    Examples:
        >>> scores = standardize(fit, y, fit.posteriors(y, templates))
        >>> scores.std(axis=0).round(1).tolist()
        [1.0, 1.0]
    """
    y, posteriors = as_observations(y), np.asarray(posteriors)
    require(
        (*posteriors.shape, y.shape[1]) == (len(y), *fit.means.shape),
        f"y {y.shape} and posteriors {posteriors.shape} do not match the fit. Pass the fitted "
        "channels, and what fit.posteriors returns for them.",
    )
    means = fit.means / fit.scales
    covariances = fit.covariances / np.outer(fit.scales, fit.scales)
    scores = np.empty(y.shape)
    for start in range(0, len(y), _CHUNK):
        rows = slice(start, start + _CHUNK)
        scores[rows] = whiten(y[rows] / fit.scales, posteriors[rows], means, covariances, transform)
    return scores


def whiten(
    y: np.ndarray,
    w: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    transform: Standardization,
) -> np.ndarray:
    """The paper's equations 5 to 7, in the units given."""
    require_choice("standardization", transform, get_args(Standardization))
    w = np.eye(len(means))[w.argmax(axis=1)] if transform == "hard" else w.astype(float)
    w /= w.sum(axis=1, keepdims=True)
    centre = w @ means
    if transform in ("T1", "hard"):
        roots = np.tensordot(w, inverse_root(covariances), 1)
    else:
        pooled = np.tensordot(w, covariances, 1)
        if transform == "T3":
            apart = means - centre[:, None]
            pooled += np.einsum("nk,nka,nkc->nac", w, apart, apart)
        roots = inverse_root(pooled)
    return np.einsum("nac,nc->na", roots, y - centre)


def inverse_root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric Σ^(−1/2) of each positive-definite matrix in a stack."""
    if matrices.shape[-1] != 2:
        values, axes = np.linalg.eigh(matrices)
        return (axes / np.sqrt(values)[..., None, :]) @ axes.mT
    # By Cayley-Hamilton, and far faster than an eigendecomposition for every voxel.
    a, b, d = matrices[..., 0, 0], matrices[..., 0, 1], matrices[..., 1, 1]
    s = np.sqrt(a * d - b * b)
    entries = np.stack([d + s, -b, -b, a + s], axis=-1) / (s * np.sqrt(a + d + 2 * s))[..., None]
    return entries.reshape(matrices.shape)


def contrast(scores: ArrayLike, weights: ArrayLike = (-1, 1)) -> np.ndarray:
    """z for a contrast of the scores, scaled to unit length. By default, second less first.

    Args:
        scores: From `standardize`.
        weights: One for each channel.

    Returns:
        z (n,). With the default weights, positive is an increase.

    Examples:
        >>> contrast([[0, 2]]).round(2).tolist()
        [1.41]
    """
    scores, weights = np.asarray(scores), np.asarray(weights, float)
    require(
        weights.shape == scores.shape[-1:] and np.isfinite(weights).all() and weights.any(),
        f"The contrast needs {scores.shape[-1]} finite weights, one per channel, not all zero.",
    )
    return scores @ (weights / np.linalg.norm(weights))


def p_values(z: ArrayLike, tail: Tail = "both") -> np.ndarray:
    """Uncorrected p-values of z under N(0, 1).

    Args:
        z: Of any shape.
        tail: "both", "increase" or "decrease".

    Returns:
        One for each z.

    Examples:
        >>> p_values([-1.96, 3.29]).round(3).tolist()
        [0.05, 0.001]
    """
    require_choice("tail", tail, get_args(Tail))
    z = np.asarray(z, float)
    if tail == "both":
        return 2 * ndtr(-np.abs(z))
    return ndtr(-z if tail == "increase" else z)
