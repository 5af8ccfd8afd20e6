"""How much each voxel counts in the M-step: all that tells the fitting methods apart.

Down-weighting the tails shrinks a covariance even when the data are clean. With `consistent`,
each rule divides that shrinkage out, so that a Gaussian class is recovered at its true width.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri, exp1

from . import kernels
from .packing import Classes, Packed, Sums, log_peak_density


class Weighting:
    """Maximum likelihood, in which every voxel counts in full; the other rules extend it."""

    def sums(self, sample: Packed, classes: Classes) -> Sums | None:
        """The weighted sums from which the next parameters follow, or None to stop here."""
        return sample.sums(classes)

    def finish(self, classes: Classes, mass: np.ndarray) -> Classes:
        """The parameters to report, once the iterations are over."""
        return classes


@dataclass(frozen=True)
class Huber(Weighting):
    """A voxel beyond a class's `quantile` ellipse counts less the farther out it lies."""

    quantile: float
    consistent: bool

    def sums(self, sample: Packed, classes: Classes) -> Sums:
        p = len(sample.values)
        sums = sample.sums(classes, limit=np.sqrt(chdtri(p, 1 - self.quantile)))
        if not self.consistent:
            return sums
        return replace(sums, scatter=sums.scatter / huber_shrinkage(p, self.quantile))


@dataclass(frozen=True)
class ConfidenceTrim(Weighting):
    """Leave out the `fraction` of voxels that lie farthest from their own class.

    For Gaussians, Galimzianova's order of confidence levels is the order of Mahalanobis
    distances, so a selection of the latter does the work. Every class loses the same share.
    """

    fraction: float
    rule: int
    consistent: bool

    def sums(self, sample: Packed, classes: Classes) -> Sums:
        if not self.consistent or self.fraction == 0:
            distances = sample.rank(classes, self.rule)
            return sample.sums(classes, kept=distances <= cut_at(distances, 1 - self.fraction))
        # Where classes overlap, each would see the tail that its neighbour keeps, and the
        # correction would make it swell. Cut at its own ellipse, it is a truncated Gaussian.
        # The correction uses the share really kept, so a small sample can set the cut.
        cut = cut_at(sample.sketch.rank(classes, self.rule), 1 - self.fraction)
        sums = sample.sums(classes, reach=cut)
        shrinkage = trimming_shrinkage(len(sample.values), sums.mass.sum() / len(sample))
        return replace(sums, scatter=sums.scatter / shrinkage)


@dataclass(frozen=True)
class LikelihoodTrim(Weighting):
    """FAST-TLE: leave out the `fraction` of voxels that the whole mixture finds least likely.

    Small and wide classes lose more than their share, and can vanish.
    """

    fraction: float
    consistent: bool

    def sums(self, sample: Packed, classes: Classes) -> Sums:
        costs = sample.rank(classes, kernels.BY_LIKELIHOOD)
        return sample.sums(classes, kept=costs <= cut_at(costs, 1 - self.fraction))

    def finish(self, classes: Classes, mass: np.ndarray) -> Classes:
        """Corrected only now: a class widened while iterating would lose more at the next cut."""
        if not self.consistent or self.fraction < 1e-6:
            return classes
        shares = self._shares_kept(mass, classes)
        shrinkage = trimming_shrinkage(classes.means.shape[1], shares)
        return replace(classes, covariances=classes.covariances / shrinkage[:, None, None])

    def _shares_kept(self, mass: np.ndarray, classes: Classes) -> np.ndarray:
        """What one cut on density left of each class, were they Gaussian and well apart."""
        from scipy.optimize import brentq  # slow to import, and seldom needed

        p = classes.means.shape[1]
        sizes = mass / mass.sum() + 1e-12
        peaks = np.log(sizes) + log_peak_density(classes.covariances)
        table = np.linspace(0.25, 1 - 1e-9, 400)  # below that, a correction is mostly noise
        reaches = chdtri(p, 1 - table) / trimming_shrinkage(p, table)  # in the shrunken metric

        def shares(cut: float) -> np.ndarray:
            return np.interp(2 * (peaks - cut), reaches, table)

        def excess(cut: float) -> float:
            return float(np.sum(sizes / shares(cut))) - 1 / (1 - self.fraction)

        return shares(brentq(excess, peaks.min() - reaches[-1], peaks.max()))


def cut_at(scores: np.ndarray, share: float) -> float:
    """The highest of the lowest `share` of the scores, found in linear time."""
    last = max(int(len(scores) * share + 1e-6), 1) - 1
    return float(np.partition(scores, last)[last])


def trimming_shrinkage(p: int, share: np.ndarray) -> np.ndarray:
    """The variance of a Gaussian's central `share`, relative to the whole's."""
    return chdtr(p + 2, chdtri(p, 1 - share)) / share


def huber_shrinkage(p: int, quantile: float) -> float:
    """E[u²d²] / (p·E[u²]) for d² ~ χ²(p) and Huber's weight u."""
    c = chdtri(p, 1 - quantile)
    if p == 1:  # E[1/d²; d² > c], which has no general form below three channels
        inverse_tail = np.sqrt(2 / (np.pi * c)) * np.exp(-c / 2) - chdtrc(1, c)
    elif p == 2:
        inverse_tail = exp1(c / 2) / 2
    else:
        inverse_tail = chdtrc(p - 2, c) / (p - 2)
    return float((chdtr(p + 2, c) + c * (1 - quantile) / p) / (quantile + c * inverse_tail))
