"""The EM loop of Li and Schwartzman (section 3.2), for any weighting of the voxels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..progress import Progress
from .packing import Classes, Packed, Sums
from .weighting import Weighting

LEAST_VARIANCE = 1e-10  # along any direction, in packed units
_LEAST_WEIGHT = 1e-12
_LONG_RUN, _WINDOW = 100, 25  # iterations; most runs settle in half as many


@dataclass(frozen=True)
class Run:
    """Where an EM run ended. `trace` is the mean log-likelihood before each iteration."""

    classes: Classes
    mass: np.ndarray
    trace: tuple[float, ...]
    converged: bool


def run_em(
    sample: Packed,
    classes: Classes,
    weighting: Weighting,
    tol: float,
    max_iter: int,
    progress: Progress,
    fit_weights: bool = True,
) -> Run:
    """Iterate from `classes` until the mean log-likelihood has `settled`."""
    trace: list[float] = []
    mass = np.zeros(len(classes.weights))
    converged = False
    while len(trace) < max_iter and not converged:
        progress.report(len(trace) / (len(trace) + 20))
        sums = weighting.sums(sample, classes)
        if sums is None:
            return Run(classes, mass, tuple(trace), converged=True)
        updated, mass = maximize(classes, sums), sums.mass
        classes = updated if fit_weights else replace(updated, weights=classes.weights)
        trace.append(sums.log_likelihood)
        converged = settled(trace, tol)
    return Run(classes, mass, tuple(trace), converged)


def settled(trace: Sequence[float], tol: float) -> bool:
    """Whether it changed by under `tol` twice running or, late in a run, on average.

    A robust fit's likelihood can rise and then fall, so one small change may be only the turn. A
    trimmed fit's can jitter for ever, as voxels cross the cut and back.
    """
    if len(trace) > 2 and np.abs(np.diff(trace[-3:])).max() < tol:
        return True
    if len(trace) < _LONG_RUN:
        return False
    means = np.reshape(trace[-3 * _WINDOW :], (3, _WINDOW)).mean(axis=1)
    return bool(np.abs(np.diff(means)).max() < _WINDOW * tol)


def maximize(classes: Classes, sums: Sums) -> Classes:
    """The M-step. A class with too few voxels to have a covariance stays where it is."""
    filled = ~is_empty(sums.mass, classes)
    weights = sums.mass / np.maximum(sums.prior_mass, np.finfo(float).tiny)
    return Classes(
        means=classes.means + sums.shift * filled[:, None],
        covariances=invertible(np.where(filled[:, None, None], sums.scatter, classes.covariances)),
        weights=np.maximum(weights / weights.sum(), _LEAST_WEIGHT),
    )


def is_empty(mass: np.ndarray, classes: Classes) -> np.ndarray:
    return mass < classes.means.shape[1] + 1


def invertible(covariances: np.ndarray) -> np.ndarray:
    """The covariances, with any direction that has no variance given the least allowed."""
    variances, axes = np.linalg.eigh(covariances)
    least = np.maximum(LEAST_VARIANCE, 1e-13 * variances[:, -1:])
    return (axes * np.maximum(variances, least)[:, None, :]) @ axes.mT
