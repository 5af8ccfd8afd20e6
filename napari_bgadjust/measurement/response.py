"""The criteria of a response, modelled on PET RANO 1.0 (Albert et al., 2024), and its outcome."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from ..errors import require, require_choice

Tracer = Literal["auto", "amino-acid", "other"]
Reference = Literal["crescent", "sphere"]

CATEGORIES = {
    "CR": "complete response",
    "PR": "partial response",
    "SD": "stable disease",
    "PD": "progressive disease",
}
LEAST_SUPPORT = 0.9  # with less, a category is in doubt


@dataclass(frozen=True)
class Criteria:
    """What counts as a tumour, and as a response.

    The defaults are modelled on PET RANO 1.0, which is for diffuse glioma. They have not been
    checked against that paper.

    Attributes:
        tbr: A tumour is what lies above this many times background.
        measurable_ml: A tumour is measurable if its volume is over this.
        tbr_max_percent: The change in the highest tumour-to-background ratio that counts.
        tbr_mean_percent: The change in the mean ratio that counts.
        volume_percent: The change in volume that counts.
        tracer: "amino-acid" outlines tumours whatever healthy brain looks like. "other" never
            does, and follows the regions that changed. "auto" goes by the tags and the scan.
        reference: The background's shape, unless the user places it: a "crescent" high in the other
            hemisphere, or a "sphere" at the tumour's mirror image.

    Examples:
        >>> Criteria(tbr=1.8).tbr_max_percent
        30.0
    """

    tbr: float = 1.6
    measurable_ml: float = 0.5
    tbr_max_percent: float = 30.0
    tbr_mean_percent: float = 10.0
    volume_percent: float = 40.0
    tracer: Tracer = "auto"
    reference: Reference = "crescent"

    def __post_init__(self) -> None:
        require_choice("tracer", self.tracer, get_args(Tracer))
        require_choice("reference", self.reference, get_args(Reference))
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            require(
                low <= value <= high,
                f"The setting {name} is {value}. It must be from {low:g} to {high:g}.",
            )

    def __str__(self) -> str:
        return (
            f"A tumour is what lies above {self.tbr:g} × background, measurable over "
            f"{self.measurable_ml:g} mL. A change counts from {self.tbr_max_percent:g}% in TBRmax, "
            f"{self.tbr_mean_percent:g}% in TBRmean or {self.volume_percent:g}% in volume. These "
            "rules are for diffuse glioma. They are modelled on PET RANO 1.0, and were not checked "
            "against that paper."
        )

    @property
    def cut_offs(self) -> tuple[float, float, float]:
        """In the order of a `Size`."""
        return self.volume_percent, self.tbr_max_percent, self.tbr_mean_percent


LIMITS = {
    "tbr": (1.1, 10),
    "measurable_ml": (0, 100),
    "tbr_max_percent": (1, 100),
    "tbr_mean_percent": (1, 100),
    "volume_percent": (1, 100),
}


class Size(NamedTuple):
    """What a tumour is judged by.

    One that is seen but lies wholly under the threshold has no volume. One that was not wholly
    scanned has only the volume that was, and NaN for its ratios.
    """

    volume_ml: float
    tbr_max: float
    tbr_mean: float

    @property
    def whole(self) -> bool:
        return not math.isnan(self.tbr_max)


@dataclass(frozen=True)
class Response:
    """How one visit is judged.

    Attributes:
        visit: From 1.
        category: CR, PR, SD or PD, allowing for noise; empty if none can be given.
        reason: With the figures behind it and, if the plain rule differs, those behind that.
        category_by_cutoffs: By the plain rule, in which any change that reaches a cut-off counts.
        support: From 0 to 1: how often `category` would be the same if the noise, the background
            region and the registration had fallen otherwise. None if that is not known.
    """

    visit: int
    category: str
    reason: str
    category_by_cutoffs: str = ""
    support: float | None = None

    @property
    def doubtful(self) -> bool:
        """Whether the category is weakly supported, or depends on the allowance for noise."""
        weak = self.support is not None and self.support < LEAST_SUPPORT
        return weak or self.category != (self.category_by_cutoffs or self.category)


Burden = Mapping[int, Size]  # by id, the tumours at one visit that are not known to be absent
