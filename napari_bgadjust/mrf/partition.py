"""The Potts prior's mean agreement and normalising constant g, tabulated in β by simulation.

Since d log g / dβ = E[U], one table gives both the maximum-likelihood β and the likelihood.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..progress import Progress
from .lattice import Lattice
from .sampler import agreement, site_by_site, swendsen_wang

_MOST_SITES = 2**14  # a larger lattice is stood in for by a square or cube of about this many
_SWEEPS = 24
_SHORTEST_STEP, _LARGEST_JUMP = 0.01, 0.04  # in β, and in the share of pairs that agree


@dataclass(frozen=True)
class Prior:
    """For rising `betas`: the share of neighbouring pairs that agree, and log g per pair."""

    betas: np.ndarray
    shares: np.ndarray
    log_g: np.ndarray

    def beta_for(self, share: float) -> float:
        """The β at which this much agreement is expected, or the nearer end of the table."""
        return float(np.interp(_strength(share), _strength(self.shares), self.betas))

    def log_g_at(self, beta: float) -> float:
        return beta + float(np.interp(beta, self.betas, self.log_g - self.betas))

    def variance_at(self, beta: float) -> float:
        """Var[U] per pair, which is the slope of the mean."""
        around = np.clip([beta - 0.03, beta + 0.03], 0, self.betas[-1])
        low, high = -np.expm1(-np.interp(around, self.betas, _strength(self.shares)))
        return float((high - low) / (around[1] - around[0]))


def _strength(share: np.ndarray | float) -> np.ndarray:
    """Nearly linear in β once the field is ordered, so good to interpolate in."""
    return -np.log(np.maximum(1 - np.asarray(share), 1e-12))


def tabulate(lattice: Lattice, n_states: int) -> Prior:
    """The table for a lattice with no external field. The last few are remembered."""
    mask = lattice.mask
    if lattice.n_sites > _MOST_SITES:
        mask = np.ones((round(_MOST_SITES ** (1 / mask.ndim)),) * mask.ndim, bool)
    return _tabulate(mask.tobytes(), mask.shape, n_states)


@lru_cache(maxsize=64)
def _tabulate(voxels: bytes, shape: tuple[int, ...], n_states: int) -> Prior:
    """Down from the ordered side, in steps that shorten where agreement falls fast.

    With many states it falls off a cliff (a first-order transition), and a disordered field
    would take far too long to order itself on the way up.
    """
    lattice = Lattice(np.frombuffer(voxels, bool).reshape(shape))
    rng, no_field = np.random.default_rng(0), np.empty((0, n_states), np.float32)
    labels = np.zeros(lattice.n_sites, np.uint8)
    sweeps = _SWEEPS * min(_MOST_SITES // lattice.n_sites, 50)
    edges = max(lattice.n_edges, 1)
    beta, step, rows = _largest_beta(lattice, n_states), 0.1, []
    while beta > 0:
        counts = []
        for _ in range(sweeps):
            swendsen_wang(labels, lattice.neighbours, beta, no_field, rng)
            counts.append(agreement(labels, lattice.neighbours))
        rows.append((beta, np.mean(counts[sweeps // 3 :]) / edges))
        fall = rows[-2][1] - rows[-1][1] if len(rows) > 1 else 0
        aim = _LARGEST_JUMP * (0.25 if rows[-1][1] > 0.7 else 1)
        step = float(np.clip(step * aim / max(fall, 1e-6), _SHORTEST_STEP, min(2 * step, 0.15)))
        beta -= step
    betas, shares = np.array([*rows, (0, 1 / n_states)])[::-1].T
    betas, shares, integral = _integrated(betas, shares)

    # log g is known at both ends, and the path through the cliff is the least trustworthy part.
    hot = lattice.n_sites * np.log(n_states) / edges + integral
    rest = (1 - shares[-1]) / (2 * lattice.mask.ndim)  # disagreement dies away as e^(−2dβ)
    cold = np.log(n_states) / edges + betas[-1] + rest - (integral[-1] - integral)
    cliff = betas[np.argmax(np.diff(shares) / np.diff(betas))]
    foot = max(np.searchsorted(betas, cliff - 0.05) - 1, 0)
    tangent = hot[foot] + shares[foot] * (betas - betas[foot])  # log g is convex, so above this
    above = np.maximum(tangent, np.where(betas > cliff, cold, -np.inf))
    return Prior(betas, shares, np.where(betas > betas[foot], above, hot))


def tabulate_with_field(lattice: Lattice, log_priors: np.ndarray, progress: Progress) -> Prior:
    """The table under an external field (n, M), which leaves no cliff and mixes quickly."""
    rng, scratch = np.random.default_rng(0), np.zeros_like(log_priors)
    labels = log_priors.argmax(axis=1).astype(np.uint8)
    betas = _largest_beta(lattice, log_priors.shape[1]) * np.linspace(1, 0, 14) ** 2
    shares = []
    for number, beta in enumerate(betas):
        progress.report(number / len(betas))
        for _ in range(3):
            swendsen_wang(labels, lattice.neighbours, beta, log_priors, rng)
            site_by_site(labels, lattice.neighbours, beta, log_priors, rng, False, scratch)
        shares.append(agreement(labels, lattice.neighbours) / max(lattice.n_edges, 1))
    return Prior(*_integrated(betas[::-1], np.array(shares[::-1])))


def _largest_beta(lattice: Lattice, n_states: int) -> float:
    """Where about one site in a thousand differs from its surroundings, and a little more."""
    return float((np.log(n_states) + 8) / (2 * lattice.mask.ndim))


def _integrated(betas: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shares = np.minimum.accumulate(shares[::-1])[::-1] - 1e-9 * np.arange(len(shares))[::-1]
    areas = np.diff(betas) * (shares[1:] + shares[:-1]) / 2
    return betas, shares, np.append(0, np.cumsum(areas))
