"""The spatial mixture that learns its own smoothness (Woolrich et al.)."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import require, require_choice
from ..progress import Progress
from .fast import approximate
from .lattice import Lattice, sites
from .mcmc import sample_posterior
from .problem import AdaptiveFit, Problem
from .tails import fit_histogram

Model = Literal["adaptive", "fixed", "non-spatial"]
Algorithm = Literal["fast", "mcmc"]

_LEAST_EM_GAP = 2.0  # any nearer, and EM spends the tails on the null's shoulders


def fit_adaptive(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    model: Model = "adaptive",
    algorithm: Algorithm = "mcmc",
    phi: float = 1.0,
    gap: float = 0.0,
    voxels_per_resel: float = 1.0,
    burn_in: int = 1000,
    n_draws: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
) -> AdaptiveFit:
    """Classify a statistic map, whose null is near zero, as increase, no change or decrease.

    Args:
        image: 2-D or 3-D.
        mask: The voxels to fit; by default all.
        model: The paper's model 3 ("adaptive"), 2 ("fixed" at `phi`) or 1 ("non-spatial").
        algorithm: The paper's "mcmc", or a "fast" approximation of it.
        phi: For the fixed model.
        gap: How many of the null's SDs the tails' modes must keep from its mean. The
            start and "fast" keep at least 2.
        voxels_per_resel: Above 1 for smooth noise; see `Lattice.tempering`.
        burn_in: MCMC sweeps to discard.
        n_draws: Further sweeps, of which every second is kept.
        seed: The same seed gives the same result.
        progress: For reports and cancelling. Previews are probabilities (n, 3).

    Returns:
        Each voxel's probabilities, and the classes.

    Examples:
        >>> increase = fit_adaptive(image, algorithm="fast").probabilities[:, 0]
        >>> round(increase.mean().item(), 2)
        0.25
    """
    require_choice("model", model, get_args(Model))
    require_choice("algorithm", algorithm, get_args(Algorithm))
    require(phi > 0 and gap >= 0, "phi must be above 0, and gap 0 or more.")
    require(burn_in >= 0 and n_draws >= 8, "burn_in must be 0 or more, and n_draws at least 8.")
    mask, values = sites(image, mask)
    require(values.shape[1] == 1, "The adaptive model takes one map, not several channels.")
    y, lattice, progress = values[:, 0], Lattice.of(mask), progress or Progress()
    held = {"adaptive": None, "fixed": float(phi), "non-spatial": 0.0}[model]
    tails, shares = fit_histogram(y, max(gap, _LEAST_EM_GAP))
    if algorithm == "mcmc":
        tails = replace(tails, gap=gap)
    problem = Problem(y, lattice, tails, shares, lattice.tempering(voxels_per_resel), held)
    rng = np.random.default_rng(seed)
    if algorithm == "fast":
        return approximate(problem, rng, progress)
    return sample_posterior(problem, burn_in, n_draws, rng, progress)
