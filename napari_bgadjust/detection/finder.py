"""Picking lesions from a map, quickly enough to follow a slider."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..imaging.filters import highest_within, lowest_within
from ..imaging.volume import Grid, bounding_box, fill
from .candidates import Candidates
from .inference import NoiseField
from .thresholds import LOWEST_Z, MOST_LESIONS, SPILL_SHARE, FalseDiscoveryRate, Threshold, z_of
from .tree import ClusterTree

LOWEST_PROBABILITY = 0.05
_MASS_ML = 2.0  # a lesion this large counts wherever it lies


@dataclass(frozen=True)
class Selection:
    """The lesions at one threshold, numbered from 1 with the strongest first.

    Attributes:
        cut: The z or probability that was used.
        rows: The lesions' voxels, as indices into the mask's.
        ids: The lesion of each.
        p_values: Each lesion's family-wise p, or NaN where there is none.
    """

    cut: float
    rows: np.ndarray
    ids: np.ndarray
    p_values: np.ndarray

    def __len__(self) -> int:
        return len(self.p_values)

    def for_each_row(self, count: int) -> np.ndarray:
        """The lesion of each of the mask's `count` voxels, or 0."""
        ids = np.zeros(count, np.uint16)
        ids[self.rows] = self.ids
        return ids


@dataclass(frozen=True)
class Hyperintensity:
    """What a one-visit segmentation needs besides FLAIR's z (Galimzianova et al., rule 9).

    Attributes:
        t2_z: Against white matter, as FLAIR's is.
        outliers: The voxels that the fit trimmed.
        candidates: The same, revised by the atlas.
        white: The prior probability of white matter.
    """

    t2_z: np.ndarray
    outliers: np.ndarray
    candidates: np.ndarray
    white: np.ndarray

    def eligible(self, threshold: Threshold) -> np.ndarray:
        odd = self.candidates if threshold.use_atlas else self.outliers
        return odd & (self.t2_z >= z_of(threshold.t2_value))


class Finder:
    """Finds lesions in one analysis. Every array has a row for each voxel of the mask.

    Args:
        z: The standardized map.
        mask: The voxels analysed.
        grid: Theirs.
        noise: z's smoothness, if z is a test statistic.
        probability: Of an increase, or minus that of a decrease, if an MRF was fitted.
        bright: For a one-visit segmentation, where `z` is FLAIR's.
        candidates: If there are any, "fwe" chooses among them, not by random field theory.
        by_mass: Put lesions in order of their summed |z|, not their highest.
    """

    def __init__(
        self,
        z: np.ndarray,
        mask: np.ndarray,
        grid: Grid,
        noise: NoiseField | None = None,
        probability: np.ndarray | None = None,
        bright: Hyperintensity | None = None,
        candidates: Candidates | None = None,
        by_mass: bool = True,
    ) -> None:
        self._z, self._grid, self._noise = z, grid, noise
        self._mask = mask[bounding_box(mask)]
        self._probability, self._bright = probability, bright
        self._candidates, self._by_mass = candidates, by_mass
        self._owned = np.flatnonzero(candidates.owner) if candidates else np.empty(0, int)
        self._trees: dict[str, tuple[object, ClusterTree]] = {}
        self._rates: dict[str, FalseDiscoveryRate] = {}

    @property
    def rules(self) -> tuple[str, ...]:
        """The rules that suit this map, the default first."""
        if self._bright:
            return ("significance",)
        by_z = ("fwe", "z", "fdr", "bonferroni") if self._noise else ("z",)
        return by_z if self._probability is None else ("probability", *by_z)

    def select(self, threshold: Threshold) -> Selection:
        if threshold.rule not in self.rules:
            raise InputError(
                f"The {threshold.rule} threshold does not apply to this analysis. "
                f"Use {' or '.join(self.rules)}."
            )
        if self._candidates and threshold.rule == "fwe":
            return self._among_candidates(threshold, passing=True)
        cut = self._cut(threshold)
        tree = self._tree(threshold, cut)
        clusters = tree.at(cut)
        peaks = tree.scores[clusters.peak]
        keep = self._wanted(threshold, clusters.size, peaks > 0)
        if self._bright and threshold.use_atlas:  # small bright spots in cortex are rarely lesions
            white = np.bincount(
                clusters.member, self._bright.white[tree.rows[: len(clusters.member)]]
            )
            keep &= (2 * white > clusters.size) | (clusters.size * self._grid.voxel_ml >= _MASS_ML)
        p = np.full(len(peaks), np.nan)
        if self._noise and threshold.rule != "probability" and not self._candidates:
            p = self._noise.p_values(cut, clusters.size, np.abs(peaks), threshold.tails)
        if threshold.rule == "fwe":
            keep &= p <= threshold.value
        rows = tree.rows[: len(clusters.member)]
        strength: np.ndarray = np.zeros(len(peaks))  # the tree's order is by peak already
        if self._by_mass:
            strength = np.bincount(clusters.member, np.abs(self._z[rows]), len(peaks))
        elif threshold.rule == "probability":  # many lesions are certain, so rank them by z
            np.maximum.at(strength, clusters.member, np.abs(self._z[rows]))
        if self._candidates and threshold.rule != "probability":
            np.fmin.at(p, clusters.member, self._p_values(threshold)[self._candidates.owner[rows]])
        return _ranked(cut, rows, clusters.member, keep, strength, p)

    def possible(self, threshold: Threshold) -> Selection:
        """The candidates that do not pass. Only the corrected threshold has any."""
        if self._candidates and threshold.rule == "fwe":
            return self._among_candidates(threshold, passing=False)
        return Selection(np.nan, np.empty(0, int), np.empty(0, np.uint16), np.empty(0))

    def _among_candidates(self, threshold: Threshold, passing: bool) -> Selection:
        assert self._candidates is not None
        heights = self._candidates.height[self._owned]
        if not threshold.trim_spill:
            heights = np.maximum(heights, np.abs(self._z[self._owned]))
        rows, p = self._owned[heights >= threshold.cluster_z], self._p_values(threshold)[1:]
        member = self._candidates.owner[rows].astype(int) - 1
        size, total = (np.bincount(member, x, len(p)) for x in (None, self._z[rows]))
        keep = (size > 0) & self._wanted(threshold, size, total > 0)
        keep &= (p <= threshold.value) == passing
        strength = np.abs(total)
        if not self._by_mass:
            np.maximum.at(strength := np.zeros(len(p)), member, np.abs(self._z[rows]))
        return _ranked(threshold.cluster_z, rows, member, keep, strength, p)

    def _p_values(self, threshold: Threshold) -> np.ndarray:
        """Of each candidate, after a NaN for the voxels that are in none."""
        assert self._candidates is not None
        return np.append(np.nan, -np.expm1(-self._candidates.by_chance * threshold.tails / 2))

    def _wanted(self, threshold: Threshold, size: np.ndarray, rising: np.ndarray) -> np.ndarray:
        keep = size * self._grid.voxel_ml >= threshold.min_volume_ml * (1 - 1e-9)
        if threshold.direction != "both":
            keep &= rising == (threshold.direction == "increase")
        return keep

    def _cut(self, threshold: Threshold) -> float:
        bonferroni = z_of(threshold.value / threshold.tails / len(self._z))
        match threshold.rule:
            case "fwe":
                return threshold.cluster_z
            case "bonferroni":
                return bonferroni
            case "fdr":
                if threshold.direction not in self._rates:
                    self._rates[threshold.direction] = FalseDiscoveryRate(
                        self._z, threshold.direction
                    )
                # With no discovery, this is what a first one would have had to reach.
                return self._rates[threshold.direction].cut(threshold.value) or bonferroni
            case "significance":
                return max(z_of(threshold.value), 1e-6)
        return threshold.value

    def _tree(self, threshold: Threshold, cut: float) -> ClusterTree:
        if threshold.rule == "probability":
            return self._cached("mrf", lambda: self._probability, min(cut, LOWEST_PROBABILITY))
        if threshold.rule == "significance":
            variant = threshold.t2_value, threshold.use_atlas
            return self._cached(
                "t2", lambda: self._eligible(threshold), min(cut, LOWEST_Z), variant
            )
        if threshold.rule == "fwe" and threshold.trim_spill:
            return self._cached("cores", self._without_spill, min(cut, LOWEST_Z))
        return self._cached("z", lambda: self._z, min(cut, LOWEST_Z))

    def _cached(
        self,
        name: str,
        score: Callable[[], np.ndarray | None],
        floor: float,
        variant: object = None,
    ) -> ClusterTree:
        held, tree = self._trees.get(name, (variant, None))
        if tree is None or held != variant or tree.floor > floor:
            tree = ClusterTree(np.asarray(score()), self._mask, floor)
            self._trees[name] = variant, tree
        return tree

    def _eligible(self, threshold: Threshold) -> np.ndarray:
        assert self._bright is not None
        return np.maximum(self._z, 0) * self._bright.eligible(threshold)

    def _without_spill(self) -> np.ndarray:
        """z, less the voxels that are only the blur of a far stronger one within a FWHM."""
        assert self._noise is not None
        reach = np.maximum(np.rint(self._noise.fwhm_voxels), 1).astype(int)
        z = fill(self._mask, self._z)
        highest = highest_within(z, reach)[self._mask]
        lowest = lowest_within(z, reach)[self._mask]
        core = (self._z >= SPILL_SHARE * highest) | (self._z <= SPILL_SHARE * lowest)
        return np.where(core, self._z, 0)


def _ranked(
    cut: float,
    rows: np.ndarray,
    member: np.ndarray,
    keep: np.ndarray,
    strength: np.ndarray,
    p: np.ndarray,
) -> Selection:
    """The clusters to `keep`, numbered from the strongest. `member` is each row's cluster."""
    order, numbers = np.flatnonzero(keep), np.zeros(len(keep), np.uint16)
    order = order[np.argsort(-strength[order], kind="stable")][:MOST_LESIONS]
    numbers[order] = np.arange(1, len(order) + 1)
    inside = np.flatnonzero(numbers[member])
    return Selection(cut, rows[inside], numbers[member[inside]], p[order])
