"""An approximation to the adaptive model's MCMC, quick enough to use interactively.

It runs a short chain of a sampler that mixes faster, refits the classes by their moments in place
of sampling them, and averages each voxel's conditional probabilities in place of its draws.
"""

from collections import deque

import numpy as np

from ..progress import Progress
from .fields import Fields
from .problem import GOOD_R_HAT, AdaptiveFit, Problem, r_hat

_MOST_ROUNDS, _KEPT, _SWEEPS = 40, 8, 4


def approximate(problem: Problem, rng: np.random.Generator, progress: Progress) -> AdaptiveFit:
    tails, chances = problem.tails, problem.responsibilities()
    if problem.phi == 0:
        return AdaptiveFit(chances.T, tails.means, tails.variances, np.empty(0), (), 1.0)
    fields, history = Fields(problem, rng), []
    recent: deque[np.ndarray] = deque(maxlen=_KEPT)
    for number in range(_MOST_ROUNDS):
        logs = problem.temper * tails.log_densities(problem.y)
        peak = logs.max(axis=0)
        likelihoods, mean = np.exp(logs - peak), np.zeros_like(chances)
        for _ in range(_SWEEPS):
            progress.report(number / (number + _KEPT))
            fields.redraw(likelihoods, chances)
            mean += chances
        mean /= _SWEEPS
        fields.draw_phi()
        tails = tails.refitted(problem.y, mean)
        level = np.mean(np.log(np.einsum("kn,kn->n", fields.weights, likelihoods)) + peak)
        history.append([fields.phi, level, *mean.mean(axis=1)])
        recent.append(mean.astype(np.float32))
        progress.preview(mean.transpose)
        kept = np.array(history[-_KEPT:])
        if number + 1 >= 2 * _KEPT and (drift := r_hat(kept[:, 1], kept[:, 2:])) < GOOD_R_HAT:
            break
    return AdaptiveFit(
        probabilities=np.mean(recent, axis=0).T,
        means=tails.means,
        variances=tails.variances,
        phi=problem.reported_phi(kept[:, 0]),
        trace=tuple(float(row[1]) for row in history),
        r_hat=drift,
    )
