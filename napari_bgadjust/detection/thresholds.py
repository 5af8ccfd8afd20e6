"""What counts as a lesion, and the cut on z that follows."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import require, require_choice
from ..mixture.scores import Tail

Rule = Literal["fwe", "z", "fdr", "bonferroni", "probability", "significance"]

MOST_LESIONS = 2**16 - 1  # what the uint16 mask can number
LOWEST_Z = 2.0  # any lower, and noise joins up across the brain
# Of the highest z nearby. An edge is at half the true height, which noise raises the highest above.
SPILL_SHARE = 0.35

DEFAULT_VALUES: dict[Rule, float] = {
    "fwe": 0.05,
    "z": 4.0,
    "fdr": 0.05,
    "bonferroni": 0.05,
    "probability": 0.5,
    "significance": 1e-3,
}


@dataclass(frozen=True)
class Threshold:
    """How lesions are picked from a map. Changing it never needs a new fit.

    Attributes:
        rule: "fwe" keeps clusters, outlined at `cluster_z`, whose family-wise p is at most
            `value`. "z", "fdr" and "bonferroni" test each voxel. "probability" cuts an MRF's
            posterior. "significance" is a one-visit segmentation's p on FLAIR.
        value: The rule's level.
        direction: "both", "increase" or "decrease". One direction is tested one-sided.
        min_volume_ml: Smaller clusters are dropped.
        cluster_z: Where "fwe" outlines lesions.
        trim_spill: Whether "fwe" leaves out the blur around a strong lesion.
        t2_value: The p on T2 for "significance".
        use_atlas: Whether "significance" uses the tissue priors; False is the rule as published.

    Examples:
        >>> len(analysis.with_threshold(Threshold(min_volume_ml=5)).lesions)
        1
    """

    rule: Rule = "fwe"
    value: float = DEFAULT_VALUES["fwe"]
    direction: Tail = "both"
    min_volume_ml: float = 0.0
    cluster_z: float = 3.29
    trim_spill: bool = True
    t2_value: float = DEFAULT_VALUES["significance"]
    use_atlas: bool = True

    def __post_init__(self) -> None:
        require_choice("threshold rule", self.rule, get_args(Rule))
        require_choice("direction", self.direction, get_args(Tail))
        for z in (self.cluster_z, *([self.value] if self.rule == "z" else [])):
            require(
                0 < z < np.inf,
                f"The z threshold is {z}. It must be above 0; choose the direction separately.",
            )
        for level in (self.t2_value, *([self.value] if self.rule != "z" else [])):
            require(0 < level < 1, f"The {self.rule} level is {level}. It must be between 0 and 1.")
        require(
            0 <= self.min_volume_ml < np.inf,
            f"The minimum volume is {self.min_volume_ml} mL. It must be 0 or more.",
        )

    @property
    def tails(self) -> int:
        return 2 if self.direction == "both" else 1

    def p_of(self, z: float) -> float:
        """The uncorrected p-value of a voxel at `z`.

        Args:
            z: Its score, as a positive number.

        Returns:
            Two-sided, unless the threshold has one direction.

        Examples:
            >>> round(Threshold().p_of(1.96), 3)
            0.05
        """
        return float(self.tails * ndtr(-z))


class FalseDiscoveryRate:
    """Benjamini-Hochberg cuts on one map, at any level in logarithmic time."""

    def __init__(self, z: np.ndarray, direction: Tail) -> None:
        toward = {"both": np.abs(z), "increase": z, "decrease": -z}[direction]
        self._heights = np.sort(toward[toward > 0])[::-1]
        p = (2 if direction == "both" else 1) * ndtr(-self._heights.astype(float))
        self._q = np.minimum.accumulate((p * len(z) / np.arange(1, len(p) + 1))[::-1])[::-1]

    def cut(self, q: float) -> float | None:
        """The lowest |z| that is a discovery, if any is."""
        count = np.searchsorted(self._q, q, side="right")
        return float(self._heights[count - 1]) if count else None


def z_of(p: float) -> float:
    """The z with this upper tail."""
    return float(-ndtri(p))
