"""Algorithm 2 of Galimzianova et al. as printed, with its safeguard on the likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from . import kernels
from .em import maximize
from .packing import Classes, Packed, Sums
from .weighting import Weighting, cut_at, trimming_shrinkage

_INNER_STEPS = 30
_INNER_TOL = 1e-4


@dataclass
class Concentration(Weighting):
    """Confidence-level trimming that refits each subset in full and never loses likelihood.

    If a new subset is less likely than the last, more is trimmed until it is not, and the fit
    ends when that would take it past FAST-TLE's likelihood. An instance serves one run.
    """

    fraction: float
    rule: int
    consistent: bool
    _previous: np.ndarray | None = None

    def sums(self, sample: Packed, classes: Classes) -> Sums | None:
        distances = sample.rank(classes, self.rule)
        kept = distances <= cut_at(distances, 1 - self.fraction)
        if self._previous is not None:
            costs = sample.rank(classes, kernels.BY_LIKELIHOOD).astype(float)
            count = _count_that_improves(distances, costs, kept, self._previous)
            if count is None:
                return None
            kept = distances <= cut_at(distances, count / len(sample))
        self._previous = kept

        current, sums = classes, sample.sums(classes, kept=kept)
        for _ in range(_INNER_STEPS):
            current, before = maximize(current, sums), sums.log_likelihood
            sums = sample.sums(current, kept=kept)
            if sums.log_likelihood - before < _INNER_TOL:
                break
        return replace(sums, shift=current.means + sums.shift - classes.means)

    def finish(self, classes: Classes, mass: np.ndarray) -> Classes:
        if not self.consistent:
            return classes
        shrinkage = trimming_shrinkage(classes.means.shape[1], np.array(1 - self.fraction))
        return replace(classes, covariances=classes.covariances / shrinkage)


def _count_that_improves(
    distances: np.ndarray, costs: np.ndarray, kept: np.ndarray, previous: np.ndarray
) -> int | None:
    """The most voxels, nearest first, that meet the paper's condition 7.

    The paper assumes that every log-density is negative, which depends on the data's units.
    Measuring them from the highest makes it so in any units.
    """
    costs = costs - costs.min()
    to_beat, count = costs[previous].sum(), int(kept.sum())
    if costs[kept].sum() <= to_beat:
        return count
    running = np.cumsum(costs[np.argsort(distances)])
    fewer = int(np.searchsorted(running, to_beat))
    bound = np.partition(costs, count - 1)[:count].sum()
    return fewer if fewer and running[fewer - 1] >= bound else None
