"""Standard errors by Louis's method: the complete information less the missing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .states import Moments, States


@dataclass(frozen=True)
class StandardErrors:
    """Of the means (M, p), the SDs (M,) and β. NaN where the data do not determine one.

    With several channels the covariances are taken as known, and `sds` is NaN.
    """

    means: np.ndarray
    sds: np.ndarray
    beta: float


def standard_errors(
    states: States,
    draws: Sequence[Moments],
    agreements: Sequence[int],
    prior_variance: float | None,
    temper: float,
) -> StandardErrors:
    """From each posterior draw's moments and agreement U, and the prior's variance of U.

    That is None if β was held, and is then no parameter.
    """
    n_states, p = states.means.shape
    count, first, second = (
        np.array([getattr(draw, name) for draw in draws]) for name in ("count", "first", "second")
    )
    used = np.flatnonzero(count.mean(axis=0) > 2 * (p + 1))
    scores, blocks = [], []
    for k in used:
        precision, n = np.linalg.inv(states.covariances[k]), count[:, k].mean()
        scores.append(temper * first[:, k] @ precision)
        block = n * precision
        if p == 1:
            sd, squares = np.sqrt(states.covariances[k, 0, 0]), second[:, k, 0, 0]
            scores.append(temper * (squares / sd**3 - count[:, k] / sd))
            cross = 2 * first[:, k, 0].mean() / sd**3
            block = np.array([[n / sd**2, cross], [cross, 3 * squares.mean() / sd**4 - n / sd**2]])
        blocks.append(temper * block)
    of_beta = [] if prior_variance is None else [prior_variance]
    scores += [np.array(agreements)] * len(of_beta)
    information = block_diag(*blocks, *of_beta) - np.cov(np.column_stack(scores).T)
    variances = np.diag(np.linalg.pinv(information, rtol=1e-13, hermitian=True))
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    by_state = np.full((n_states, p + 1), np.nan)
    by_state[used, : p + (p == 1)] = errors[: len(errors) - len(of_beta)].reshape(len(used), -1)
    return StandardErrors(by_state[:, :p], by_state[:, p], float(errors[-1]) if of_beta else np.nan)
