"""The EM loop of Li and Schwartzman (section 3.2), for any weighting of the voxels."""

from dataclasses import dataclass, replace

import numpy as np

from ..progress import Progress
from .packing import Classes, Packed, Sums
from .weighting import Weighting

LEAST_VARIANCE = 1e-10  # along any direction, in packed units
_LEAST_WEIGHT = 1e-12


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
    """Iterate from `classes` until the mean log-likelihood settles to within `tol`.

    It must do so twice running: a robust fit's likelihood can rise and then fall, and a single
    small change may be no more than the turn.
    """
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
        converged = len(trace) > 2 and bool(np.abs(np.diff(trace[-3:])).max() < tol)
    return Run(classes, mass, tuple(trace), converged)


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
