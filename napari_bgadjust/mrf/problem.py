"""What both of the adaptive model's algorithms are given, and what they give back."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from .lattice import Lattice
from .tails import Tails

GOOD_R_HAT = 1.2


@dataclass(frozen=True)
class Problem:
    """`tails` and `shares` are the non-spatial start. `phi` is held: None adapts, 0 is model 1."""

    y: np.ndarray
    lattice: Lattice
    tails: Tails
    shares: np.ndarray
    temper: float
    phi: float | None

    @cached_property
    def degree(self) -> np.ndarray:
        """How many neighbours each voxel has."""
        inside = np.pad(self.lattice.mask, 1).ravel().astype(np.float32)
        return reduce(np.add, (inside[self.lattice.places + step] for step in self.lattice.offsets))

    def responsibilities(self) -> np.ndarray:
        """The start's class probabilities (3, n)."""
        joint = self.shares[:, None] * self.tails.likelihoods(self.y, self.temper)
        return joint / joint.sum(axis=0)

    def reported_phi(self, draws: np.ndarray) -> np.ndarray:
        return draws if self.phi is None else np.array([self.phi] if self.phi else [])


@dataclass(frozen=True)
class AdaptiveFit:
    """A fitted model. Classes are increase, no change, decrease.

    Attributes:
        probabilities: (n, 3), with a row for each voxel of the mask in C order.
        means: (3,), of the Gamma, Gaussian and mirrored Gamma classes.
        variances: (3,).
        phi: Draws from the posterior of the smoothness φ; one value if it was held, and
            none for the non-spatial model.
        trace: The mean log-likelihood per voxel as the run went on.
        r_hat: The largest split R-hat of the likelihood and the classes' shares.

    Examples:
        >>> fit_adaptive(image, algorithm="fast").probabilities.shape
        (1024, 3)
    """

    probabilities: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    phi: np.ndarray
    trace: tuple[float, ...]
    r_hat: float

    @property
    def converged(self) -> bool:
        """Whether `r_hat` is low enough to trust the run."""
        return self.r_hat < GOOD_R_HAT


def r_hat(log_likelihoods: np.ndarray, shares: np.ndarray) -> float:
    """The largest of Gelman and Rubin's ratios between the halves of a chain.

    It is taken over the mean log-likelihood (draws,) and the classes' shares (draws, 3), and
    ignores drift too small to matter to the map.
    """
    draws = np.column_stack([log_likelihoods / 0.01, shares / 0.005])
    halves = draws[: len(draws) // 2 * 2].reshape(2, -1, draws.shape[1])
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1
    return float(np.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / within).max())
