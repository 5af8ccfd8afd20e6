"""How many clusters as strong as each one the background alone would give.

Where the background passes for a Gaussian field, its peaks follow a known law. Real MRI does not:
vessels, folds and partial volumes leave clusters far beyond that law. Their masses then give a law
of their own, which is fitted to the many small ones and carried out to the few large.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.special import ndtri, pdtrc, stdtr

from .scales import Scale

# Clusters are cut at the highest of these that leaves enough of them to fit a law to.
_FORMING_Z, _ENOUGH_CLUSTERS = np.array([3.0, 2.75, 2.5, 2.25]), 60
_USUAL_PEAKS = 8.0  # the height at which Gaussian noise has this many is where it is tested
_MOST_CLUSTERS, _FEWEST_CLUSTERS = 600, 6  # to fit to; the smallest are only specks
_FRINGE_WEIGHT = 0.1
_LAST_OF_NULL = 3.0  # beyond where this many are expected, lesions may outnumber the background


@dataclass(frozen=True, eq=False)
class Clusters:
    """Those of both signs, numbered from 1 in `labels`. The arrays have a row for each.

    `peak` is the greatest |z|, lowered to the Gaussian score that is as rare. `mass` is the sum of
    |z| above their cut, in voxels. `background` marks those with no part in what plainly changed.
    """

    labels: np.ndarray
    peak: np.ndarray
    mass: np.ndarray
    background: np.ndarray
    cut: float = _FORMING_Z[0]

    @classmethod
    def of(cls, scale: Scale, dof: np.ndarray) -> "Clusters":
        """The image `dof` has the degrees of freedom of the local scale."""
        cut = _FORMING_Z[:-1][gaussian_count(scale, _FORMING_Z[:-1]) > _ENOUGH_CLUSTERS].max(
            initial=_FORMING_Z[-1]
        )
        labels, rising = ndimage.label(scale.z > cut)
        falls, falling = ndimage.label(scale.z < -cut)
        np.add(falls, rising, labels, where=falls > 0)
        inside, count = labels > 0, rising + falling
        member, heights = labels[inside] - 1, np.abs(scale.z[inside]).astype(float)
        peak = np.zeros(count)
        np.maximum.at(peak, member, as_gaussian(heights, dof[inside]))
        mass = np.bincount(member, heights - cut, count)
        background = np.bincount(member, scale.changed[inside], count) == 0
        return cls(labels, peak, mass, background, float(cut))

    def shares_in(self, region: np.ndarray) -> np.ndarray:
        """The share of each that lies in the image `region`."""
        inside = self.labels > 0
        member = self.labels[inside] - 1
        return np.bincount(member, region[inside]) / np.bincount(member)


@dataclass(frozen=True, eq=False)
class Null:
    """What the background gives at one of the scales searched.

    Attributes:
        scale: That scale.
        clusters: All that it has.
        gaussian: Whether the background passed for a Gaussian field.
        weights: Each cluster's `fringe_weight`.
        tries: How many scales share the error rate.
        law: The clusters that the law of their masses is fitted to.
    """

    scale: Scale
    clusters: Clusters
    gaussian: bool
    weights: np.ndarray
    tries: int
    law: Clusters

    @classmethod
    def of_each(
        cls, scales: list[Scale], dof: np.ndarray, fringes: Sequence[np.ndarray]
    ) -> list["Null"]:
        """For the `scales`, finest first. `dof` and the `fringes` are images."""
        nulls, passed = [], True
        for scale in scales:
            found = Clusters.of(scale, dof)
            # A wide blur has too few peaks to fail by itself, so it shares a finer one's failure.
            passed = passed and passes_for_gaussian(scale, found)
            nulls.append(cls(scale, found, passed, _weights(found, fringes), len(scales), found))
        return nulls

    def judging(self, scale: Scale, dof: np.ndarray, fringes: Sequence[np.ndarray]) -> "Null":
        """The same law, for the clusters of another map."""
        found = Clusters.of(scale, dof)
        return replace(self, scale=scale, clusters=found, weights=_weights(found, fringes))

    def by_chance(self, peak: np.ndarray, mass: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """How many clusters this strong the whole search would give, had nothing changed."""
        count = gaussian_count(self.scale, peak)
        if not self.gaussian:
            count = np.maximum(count, fitted_count(self.law, mass))
        usual = max(self.weights.mean(), 0.5) if len(self.weights) else 1
        return self.tries * count * usual / weight


def _weights(clusters: Clusters, fringes: Sequence[np.ndarray]) -> np.ndarray:
    return fringe_weight([clusters.shares_in(fringe) for fringe in fringes])


def fringe_weight(shares: Sequence[np.ndarray]) -> np.ndarray:
    """How much of the error rate is spent on a cluster with these shares in each fringe.

    It falls from 1 to a tenth for each fringe that holds half of the cluster. There vessels, the
    skull and the end of the field of view make noise that no null describes.
    """
    return _FRINGE_WEIGHT ** np.minimum(2 * np.array(shares), 1).sum(axis=0)


def passes_for_gaussian(scale: Scale, clusters: Clusters) -> bool:
    """Whether the background has about as many high peaks as a Gaussian field would."""
    heights = np.linspace(3, 7, 100)
    expected = gaussian_count(scale, heights)
    at = np.abs(expected - _USUAL_PEAKS).argmin()
    seen = np.count_nonzero(clusters.background & (clusters.peak > heights[at]))
    return seen == 0 or bool(pdtrc(seen - 1, expected[at]) > 0.002)


def as_gaussian(t: np.ndarray, dof: np.ndarray | float) -> np.ndarray:
    """The Gaussian score with the same upper tail as Student's `t`."""
    return -ndtri(np.maximum(stdtr(dof, -t), 1e-300))


def gaussian_count(scale: Scale, peak: np.ndarray) -> np.ndarray:
    """The expected number of peaks this high, of either sign."""
    return 2 * scale.noise.expected_peaks(peak)


def fitted_count(clusters: Clusters, mass: np.ndarray | None = None) -> np.ndarray:
    """The expected number of clusters with at least this `mass`; by default, each one's own.

    In every real pair tried, the fourth root of mass had an exponential tail. Its rate is fitted to
    how the clusters thin out within a window, not to their ranks, so that any number of real
    lesions above the window makes no difference.
    """
    size = (clusters.mass if mass is None else mass) ** 0.25
    null = np.sort(clusters.mass[clusters.background] ** 0.25)[::-1]
    count = min(len(null) * 2 // 3, _MOST_CLUSTERS)
    if count < _FEWEST_CLUSTERS:
        return np.zeros_like(size)
    floor = null[count]
    excess = null[:count] - floor
    width = np.median(excess) / np.log(2) * np.log(max(count / _LAST_OF_NULL, 12)) + 1e-9
    for _ in range(10):
        kept = excess[excess <= width]
        mean = _truncated_mean(kept.mean(), width)
        total = len(kept) / -np.expm1(-width / mean)
        width = min(width, mean * np.log(max(total / _LAST_OF_NULL, 12)))
    # A Pareto law, which is the exponential one with its rate known from only so many clusters.
    ratio = width / mean / 2
    information = len(kept) * (1 - (ratio / np.sinh(min(ratio, 50))) ** 2) + 1
    return total * (1 + np.maximum(size - floor, 0) / (information * mean)) ** -information


def _truncated_mean(seen: float, width: float) -> float:
    """The mean of the exponential law that averages `seen` when cut off at `width`."""
    from scipy.optimize import brentq  # slow to import, and PET seldom needs it

    share = float(np.clip(seen / width, 0.01, 0.4))
    return width / brentq(lambda rate: 1 / rate - 1 / np.expm1(rate) - share, 0.1, 200)
