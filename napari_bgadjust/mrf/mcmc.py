"""Self-tuning MCMC for the adaptive model (Woolrich et al., section 4 and appendix)."""

from dataclasses import replace

import numpy as np

from ..progress import Progress
from .fields import Fields
from .problem import AdaptiveFit, Problem, r_hat
from .tails import NULL, Tails

_TUNE_EVERY = 30


def sample_posterior(
    problem: Problem, burn_in: int, n_draws: int, rng: np.random.Generator, progress: Progress
) -> AdaptiveFit:
    fields, classes = Fields(problem, rng), _Classes(problem, rng)
    jumps = _Tuner(1 / np.sqrt(fields.phi * problem.degree.astype(float) + 0.05))
    total = np.zeros_like(fields.weights)
    recent = fields.weights.copy()
    kept, trace = [], []
    for sweep in range(burn_in + n_draws):
        progress.report(sweep / (burn_in + n_draws))
        fields.jump(classes.likelihoods(), jumps.steps, jumps.accepted)
        trace.append(classes.update(fields.weights))
        if sweep < burn_in and (sweep + 1) % _TUNE_EVERY == 0:  # a tuned chain is not Markov
            jumps.tune()
            classes.tuner.tune()
        if sweep >= burn_in and (sweep - burn_in) % 2 == 0:
            total += fields.weights
            tails = classes.tails
            shares = fields.weights.mean(axis=1)
            kept.append([*tails.means, *tails.variances, fields.phi, trace[-1], *shares])
        if progress.watcher:
            recent = recent + 0.05 * (fields.weights - recent)
            progress.preview(recent.transpose)
    draws = np.array(kept)
    return AdaptiveFit(
        probabilities=(total / len(draws)).T.astype(np.float32),
        means=draws[:, :3].mean(axis=0),
        variances=draws[:, 3:6].mean(axis=0),
        phi=problem.reported_phi(draws[:, 6]),
        trace=tuple(trace),
        r_hat=r_hat(draws[:, 7], draws[:, 8:]),
    )


class _Tuner:
    """Jump sizes, steered towards half of the proposals being rejected (equation 24)."""

    def __init__(self, steps: np.ndarray) -> None:
        self.steps, self.accepted = steps, np.zeros(len(steps), np.int32)

    def tune(self) -> None:
        self.steps *= 0.5 * (1 + _TUNE_EVERY) / (1 + _TUNE_EVERY - self.accepted)
        self.accepted[:] = 0


class _Classes:
    """The classes' means and variances, and for the non-spatial model their shares."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.tails = problem, rng, problem.tails
        self.shares = problem.shares if problem.phi == 0 else np.ones(3)
        self.densities = np.stack([self._density(self.tails, k) for k in range(3)])
        precision = np.sqrt(problem.shares * len(problem.y))
        sds = np.sqrt(self.tails.variances)
        self.tuner = _Tuner(np.concatenate([sds / precision, sds**2 / precision]))

    def likelihoods(self) -> np.ndarray:
        return self.densities * self.shares[:, None]

    def update(self, weights: np.ndarray) -> float:
        """One Metropolis jump for each parameter. Gives the mean log-likelihood."""
        if self.problem.phi == 0:
            running = np.cumsum(weights * self.likelihoods(), axis=0)
            labels = (running[:2] < self.rng.random(running.shape[1]) * running[2]).sum(axis=0)
            self.shares = self.rng.dirichlet(1 + np.bincount(labels, minlength=3))
        weights = weights * self.shares[:, None]
        mixed = np.einsum("kn,kn->n", weights, self.densities)
        for k in range(3):
            # A tail's parameters matter only where it has a noticeable part of the likelihood.
            rows = (
                np.flatnonzero(weights[k] * self.densities[k] > 1e-9 * mixed)
                if k != NULL
                else slice(None)
            )
            for index in (k, k + 3):
                values = np.concatenate([self.tails.means, self.tails.variances])
                values[index] += self.tuner.steps[index] * self.rng.standard_normal()
                tails = replace(self.tails, means=values[:3], variances=values[3:])
                if not tails.is_allowed() or abs(values[k]) > self._farthest:
                    continue
                change = self._density(tails, k, rows) - self.densities[k, rows]
                proposed = np.maximum(mixed[rows] + weights[k, rows] * change, 1e-300)
                if np.log(proposed / mixed[rows]).sum() > -self.rng.standard_exponential():
                    self.tails, self.densities[k] = tails, self._density(tails, k)
                    mixed[rows] = proposed
                    self.tuner.accepted[index] += 1
        return float(np.log(mixed).mean())

    @property
    def _farthest(self) -> float:
        """A flat prior must end somewhere, or an empty tail would drift away for good."""
        return float(max(np.abs(self.problem.y).max(), np.abs(self.problem.tails.means).max()))

    def _density(self, tails: Tails, k: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        logs = self.problem.temper * tails.log_density(k, self.problem.y[rows])
        return np.exp(np.maximum(logs, -300))
