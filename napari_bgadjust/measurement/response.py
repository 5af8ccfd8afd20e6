"""A response category for each visit, modelled on PET RANO 1.0 (Albert et al., 2024)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from ..errors import require, require_choice

Tracer = Literal["auto", "amino-acid", "other"]

CATEGORIES = {
    "CR": "complete response",
    "PR": "partial response",
    "SD": "stable disease",
    "PD": "progressive disease",
}


@dataclass(frozen=True)
class Criteria:
    """What counts as a tumour, and as a response.

    The defaults are modelled on PET RANO 1.0, but have not been checked against that paper.

    Attributes:
        tbr: A tumour is what lies above this many times background.
        measurable_ml: The least volume that is measurable.
        tbr_max_percent: The change in the highest tumour-to-background ratio that counts.
        tbr_mean_percent: The change in the mean ratio that counts.
        volume_percent: The change in volume that counts.
        tracer: "amino-acid" outlines tumours whatever healthy brain looks like. "other" never
            does, and follows the regions that changed. "auto" goes by the tags and the scan.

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

    def __post_init__(self) -> None:
        require_choice("tracer", self.tracer, get_args(Tracer))
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            require(
                low <= value <= high,
                f"The setting {name} is {value}. It must be from {low:g} to {high:g}.",
            )

    def __str__(self) -> str:
        return (
            f"A tumour is what lies above {self.tbr:g} × background, measurable from "
            f"{self.measurable_ml:g} mL. A change counts from {self.tbr_max_percent:g}% in TBRmax, "
            f"{self.tbr_mean_percent:g}% in TBRmean or {self.volume_percent:g}% in volume. These "
            "rules are modelled on PET RANO 1.0, and were not checked against that paper."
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
    """What a tumour is judged by."""

    volume_ml: float
    tbr_max: float
    tbr_mean: float


@dataclass(frozen=True)
class Response:
    """A visit's `category`: CR, PR, SD, PD, or empty if none can be given. Visits count from 1."""

    visit: int
    category: str
    reason: str


Burden = Mapping[int, Size]  # the tumours that are there at one visit, by id

_FORMS = (("volume", "{:.3g} mL"), ("TBRmax", "{:.2f}"), ("TBRmean", "{:.2f}"))


def responses(visits: Sequence[Burden | str], criteria: Criteria) -> tuple[Response, ...]:
    """For each visit after the first. One that cannot be judged is given as the reason why not.

    Progression is judged for each tumour, so that one that shrinks cannot hide one that grows.
    Response is judged on all of them together.
    """
    found, baseline, lows = [], visits[0], _Lows(criteria)
    for number, now in enumerate(visits, 1):
        if isinstance(baseline, str) or isinstance(now, str):
            found.append(Response(number, "", baseline if isinstance(baseline, str) else str(now)))
            continue
        found.append(Response(number, *_judged(baseline, now, lows, criteria)))
        lows.add(number, now)
    return tuple(found[1:])


def total(burden: Burden) -> Size:
    """All tumours as one."""
    sizes = burden.values()
    volume = sum(size.volume_ml for size in sizes)
    weighted = sum(size.volume_ml * size.tbr_mean for size in sizes)
    return Size(volume, max((s.tbr_max for s in sizes), default=0), weighted / (volume or 1))


class _Lows:
    """Each tumour's lowest value of each measure so far, with the visit that had it."""

    def __init__(self, criteria: Criteria) -> None:
        self._least_ml, self._last = criteria.measurable_ml, 0
        self.by_tumour: dict[int, dict[int, tuple[float, int]]] = {}

    def add(self, visit: int, burden: Burden) -> None:
        for number in {*self.by_tumour, *burden}:
            lows = self.by_tumour.setdefault(number, {0: (0.0, self._last)} if self._last else {})
            size = burden.get(number, Size(0, 0, 0))
            # The ratios of a remnant too small to measure say more of the blur than of it.
            measures = size if size.volume_ml and size.volume_ml >= self._least_ml else size[:1]
            for k, value in enumerate(measures):
                if k not in lows or value < lows[k][0] or not value:
                    lows[k] = value, visit
        self._last = visit


def _judged(baseline: Burden, now: Burden, lows: _Lows, criteria: Criteria) -> tuple[str, str]:
    if grown := list(_progression(now, lows, criteria)):
        return "PD", " ".join(grown)
    above = f"above {criteria.tbr:g} times background"
    first, last = total(baseline), total(now)
    if not now and lows.by_tumour:
        return "CR", f"Nothing is left {above}; the baseline had {first.volume_ml:.3g} mL."
    if not now:
        return "SD", f"No tumour is {above}, and none was before."
    if all(size.volume_ml < criteria.measurable_ml for size in baseline.values()):
        return "SD", f"Nothing was measurable at baseline, and {last.volume_ml:.3g} mL is {above}."
    changes = [_change(k, first[k], last[k]) for k in range(3)]
    fallen = [
        f"{changes[k]} (cut-off {cut:g}%)"
        for k, cut in enumerate(criteria.cut_offs)
        if _percent(first[k], last[k]) <= -cut
    ]
    if fallen:
        return "PR", f"Since baseline, {'; '.join(fallen)}."
    return "SD", f"No cut-off is reached. Since baseline, {'; '.join(changes)}."


def _progression(now: Burden, lows: _Lows, criteria: Criteria) -> Iterator[str]:
    for number, size in now.items():
        if size.volume_ml < criteria.measurable_ml:
            continue
        lowest = lows.by_tumour.get(number)
        if lowest is None:
            yield f"Tumour {number} is new and measurable, at {size.volume_ml:.3g} mL."
        elif not lowest[0][0]:
            yield (
                f"Tumour {number} is measurable, at {size.volume_ml:.3g} mL, and was absent at "
                f"visit {lowest[0][1]}."
            )
        elif risen := [
            f"{_change(k, low, size[k])} since visit {visit} (cut-off {criteria.cut_offs[k]:g}%)"
            for k, (low, visit) in sorted(lowest.items())
            if _percent(low, size[k]) >= criteria.cut_offs[k]
        ]:
            yield f"In tumour {number}, {'; '.join(risen)}."


def _percent(before: float, after: float) -> float:
    return round(100 * (after / before - 1), 9)  # so that a change of just the cut-off reaches it


def _change(measure: int, before: float, after: float) -> str:
    (name, form), percent = _FORMS[measure], _percent(before, after)
    way = "rose" if percent > 0 else "fell"
    return f"{name} {way} {abs(percent):.0f}%, from {form.format(before)} to {form.format(after)}"
