"""The adaptive model's three fields of weights and their smoothness φ, as a sampler's state."""

import numpy as np
from scipy.special import expit, softmax

from . import weights as kernels
from .problem import Problem
from .tails import DECREASE, INCREASE, NULL

_DISPERSE = 1e-4  # the shape and rate of φ's Gamma prior
# The fields' overall level moves very slowly, so the non-spatial fit's scattered guesses must
# start as unlikely as they will prove.
_START_POWER, _LEAST_START = 3, 1e-5
_START_SCALE = 0.5  # of the fields, per unit of the start's log-probability


def _first_guess(problem: Problem) -> np.ndarray:
    """Class weights (3, n), from the non-spatial fit averaged over neighbours.

    A faint patch, whose voxels each look ordinary, is started by their evidence taken together.
    """
    lattice, logs = problem.lattice, problem.tails.log_densities(problem.y)
    guess = np.array([lattice.local_mean(r) for r in problem.responsibilities()]) ** _START_POWER
    for k in (INCREASE, DECREASE):
        evidence = lattice.local_mean(np.clip(logs[k] - logs[NULL], -6, 6)) * (problem.degree + 1)
        together = expit(problem.temper * evidence + 2 * np.log(_LEAST_START))
        guess[k], guess[NULL] = np.maximum(guess[k], together), guess[NULL] * (1 - together)
    return guess


class Fields:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._held, self._rng, lattice = problem.phi, rng, problem.lattice
        logs = np.log(np.maximum(_first_guess(problem), _LEAST_START))
        # Nearly hard weights leave the fields' scale free, so φ follows the start's roughness. A
        # smooth start would make them so stiff that a small lesion could not hold its own.
        jitter = np.sqrt(kernels.GUMBEL_VARIANCE) * rng.standard_normal(logs.shape)
        start = _START_SCALE * (logs - logs.mean(axis=0) + jitter)
        start = np.clip(start, -0.99 * kernels.BOUND, 0.99 * kernels.BOUND)
        self._field = np.zeros((lattice.n_places, 3), np.float32)
        self._field[lattice.places] = start.T
        self._where = lattice.places, lattice.offsets, problem.degree
        self.weights = softmax(start / kernels.GAMMA, axis=0)
        self.draw_phi()

    def jump(self, likelihoods: np.ndarray, steps: np.ndarray, accepted: np.ndarray) -> None:
        """A sweep of the paper's random-walk Metropolis."""
        state = self._field, self.weights, *self._where, self.phi
        kernels.metropolis(*state, likelihoods, steps, accepted, self._rng)
        self.draw_phi()

    def redraw(self, likelihoods: np.ndarray, chances: np.ndarray) -> None:
        """A sweep of proposals from the prior, which leaves φ as it is."""
        state = self._field, self.weights, *self._where, self.phi
        kernels.redraw(*state, likelihoods, chances, self._rng)

    def draw_phi(self) -> None:
        """Equation 28, whose shape is NK/2 and not N/2 when the sum runs over all K fields."""
        if self._held is not None:
            self.phi = self._held
            return
        rate = kernels.roughness(self._field, *self._where) / 2 + _DISPERSE
        self.phi = float(self._rng.gamma(self.weights.size / 2 + _DISPERSE, 1 / rate))
