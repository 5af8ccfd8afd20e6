"""From each tumour's sizes to a response category for each visit.

Every tumour is judged by itself, so one that shrinks can hide neither one that grows nor one that
stays. The rules are written once. An `Allowance` tells them which changes to believe.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from .response import Burden, Criteria, Response, Size

_ABSENT = Size(0.0, 0.0, 0.0)
_FORMS = (("volume", "{:.3g} mL"), ("TBRmax", "{:.2f}"), ("TBRmean", "{:.2f}"))

Values = Mapping[int, float]  # one measure of one tumour, by the number of the visit


class Allowance:
    """Which changes are believed. This one believes all, and so gives the plain rule.

    A `measure` is an index into a `Size`.
    """

    def nadir(self, tumour: int, measure: int, earlier: Values) -> Values:
        """The values whose mean is taken for the lowest."""
        visit = min(earlier, key=earlier.__getitem__)
        return {visit: earlier[visit]}

    def moved(self, tumour: int, measure: int, before: Values, visit: int, value: float) -> bool:
        """Whether a measure really differs from the mean of those `before`."""
        return True

    def hotter(self, tumour: int, visit: int, than: int) -> bool:
        """Whether the place that a tumour has at one visit is really hotter than at another."""
        return True


def responses(
    visits: Sequence[Burden | str], criteria: Criteria, allowance: Allowance | None = None
) -> tuple[Response, ...]:
    """For each visit after the first. One that cannot be judged is given as the reason why not."""
    history, found = _History(criteria, allowance or Allowance()), []
    for number, now in enumerate(visits, 1):
        if isinstance(baseline := visits[0], str) or isinstance(now, str):
            found.append(Response(number, "", baseline if isinstance(baseline, str) else str(now)))
            continue
        found.append(Response(number, *history.judge(number, now)))
        history.add(number, now)
    return tuple(found[1:])


@dataclass
class _History:
    """The visits so far. `sizes` has each tumour at those that scanned it whole."""

    criteria: Criteria
    allowance: Allowance
    visits: list[int] = field(default_factory=list)
    sizes: dict[int, dict[int, Size]] = field(default_factory=dict)
    seen: set[int] = field(default_factory=set)

    def add(self, visit: int, burden: Burden) -> None:
        for tumour in {*self.sizes, *burden}:
            sizes, size = self._earlier(tumour), burden.get(tumour, _ABSENT)
            self.sizes[tumour] = sizes | ({visit: size} if size.whole else {})
        self.seen |= {tumour for tumour, size in burden.items() if size.volume_ml}
        self.visits.append(visit)

    def judge(self, visit: int, now: Burden) -> tuple[str, str]:
        """The category and its reason."""
        measurable = {n: size for n, size in now.items() if self._measurable(size)}
        if grown := [
            text for n, size in measurable.items() for text in self._grown(n, visit, size)
        ]:
            return "PD", " ".join(grown)
        for tumour, size in now.items():
            if not size.whole and (size.volume_ml or tumour in self.seen):
                return "", f"Tumour {tumour} is partly or wholly outside the scan of visit {visit}."
            if tumour in measurable and not self._earlier(tumour):
                return "", (
                    f"Tumour {tumour} lies partly or wholly outside the earlier scans, so whether "
                    "it is new or has grown is not known."
                )
        left = [size for size in now.values() if size.whole]
        above = f"above {self.criteria.tbr:g} times background"
        if not left and (gone := self._gone(visit)):
            return "CR", f"Nothing is left {above} or visible below it; {gone}."
        firsts = {n: next(iter(sizes.items())) for n, sizes in sorted(self.sizes.items()) if sizes}
        if targets := {n: first for n, first in firsts.items() if self._measurable(first[1])}:
            return self._against_baseline(visit, now, targets)
        if volume := sum(size.volume_ml for size in left):
            return "SD", f"Nothing was measurable at baseline, and {volume:.3g} mL is {above}."
        ever = "nothing was measurable at baseline" if self.seen else "none was before"
        return "SD", f"No tumour is {above}, and {ever}."

    def _earlier(self, tumour: int) -> dict[int, Size]:
        return self.sizes.get(tumour, dict.fromkeys(self.visits, _ABSENT))

    def _measurable(self, size: Size) -> bool:
        return size.volume_ml > self.criteria.measurable_ml

    def _grown(self, tumour: int, visit: int, size: Size) -> Iterator[str]:
        earlier, allowance = self._earlier(tumour), self.allowance
        for number, then in reversed(earlier.items()):
            if not self._measurable(then) and allowance.hotter(tumour, visit, number):
                was = f"had {then.volume_ml:.3g} mL" if then.volume_ml else "was not"
                yield (
                    f"Tumour {tumour} is measurable, at {size.volume_ml:.3g} mL, and {was} at "
                    f"visit {number}."
                    if tumour in self.seen
                    else f"Tumour {tumour} is new and measurable, at {size.volume_ml:.3g} mL."
                )
                return
        risen = []
        for measure, cut in enumerate(self.criteria.cut_offs[: 3 if size.whole else 1]):
            # The ratios of a remnant too small to measure say more of the blur than of it.
            values = {
                number: then[measure]
                for number, then in earlier.items()
                if (self._measurable(then) if measure else then.volume_ml)
            }
            if values and _percent(min(values.values()), size[measure]) >= cut:
                nadir = allowance.nadir(tumour, measure, values)
                low, value = sum(nadir.values()) / len(nadir), size[measure]
                if _percent(low, value) >= cut and allowance.moved(
                    tumour, measure, nadir, visit, value
                ):
                    since = f"visit{'s' * (len(nadir) > 1)} {_listed(nadir)}"
                    risen.append(f"{_change(measure, low, value)} since {since} (cut-off {cut:g}%)")
        if risen:
            yield f"In tumour {tumour}, {'; '.join(risen)}."

    def _gone(self, visit: int) -> str:
        """What disease there was, if any. A speck that came and went was none."""
        for number in self.visits:
            then = {n: sizes[number] for n, sizes in self.sizes.items() if number in sizes}
            had = {n: x for n, x in then.items() if self._measurable(x) or (number == 1 and x[0])}
            if any(self.allowance.hotter(tumour, number, visit) for tumour in had):
                name = "the baseline" if number == 1 else f"visit {number}"
                return f"{name} had {sum(size.volume_ml for size in had.values()):.3g} mL"
        return ""

    def _against_baseline(
        self, visit: int, now: Burden, targets: Mapping[int, tuple[int, Size]]
    ) -> tuple[str, str]:
        """PR or SD. `targets` has the first visit and size of each that was measurable then."""
        fell, stayed = list[str](), list[str]()
        for tumour, (number, first) in targets.items():
            size, falls, changes = now.get(tumour, _ABSENT), [], []
            for measure, cut in enumerate(self.criteria.cut_offs[: 3 if size.volume_ml else 1]):
                before, value = first[measure], size[measure]
                changes.append(_change(measure, before, value))
                if _percent(before, value) <= -cut and self.allowance.moved(
                    tumour, measure, {number: before}, visit, value
                ):
                    falls.append(f"{changes[-1]} (cut-off {cut:g}%)")
            since = "baseline" if number == 1 else f"visit {number}"
            text = f"In tumour {tumour} since {since}, {'; '.join(falls or changes)}."
            if not size.volume_ml and tumour in now:
                text += f" It is still visible, at {size.tbr_max:.2f} times background."
            (fell if falls else stayed).append(text)
        if not stayed:
            return "PR", " ".join(fell)
        lead = "Not every tumour has responded." if fell else "Nothing has responded or progressed."
        return "SD", " ".join([lead, *stayed[:3]])


def _percent(before: float, after: float) -> float:
    return round(100 * (after / before - 1), 9)  # so that a change of just the cut-off reaches it


def _change(measure: int, before: float, after: float) -> str:
    (name, form), percent = _FORMS[measure], _percent(before, after)
    way = "rose" if percent > 0 else "fell"
    return f"{name} {way} {abs(percent):.0f}%, from {form.format(before)} to {form.format(after)}"


def _listed(numbers: Values) -> str:
    *first, last = map(str, numbers)
    return f"{', '.join(first)} and {last}" if first else last
