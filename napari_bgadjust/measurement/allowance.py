"""Response categories that allow for noise, and how well each is supported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .response import Burden, Criteria, Response, Size
from .rules import Allowance, Values, responses
from .scatter import DRAWS

_BY_CHANCE = 0.002  # that noise moves any measure of any tumour one way, at one visit
_SEARCHED_Z = 5.0  # for a place that was picked from the whole brain for being hot
_SECONDED_Z = 2.0  # enough, once the comparison of the two visits lists the change as a lesion
_ALIKE_Z = 2.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of one tumour's noise. Arrays have a row for each visit, from 0.

    Attributes:
        sizes: As measured (visits, 3); 0 where it is absent.
        errors: The SD of each, from all that one visit does not share with the others.
        draws: Other outcomes (draws, visits, 3), with all their errors, round `sizes`.
        contrasts: The z (visits, visits) by which its place at the first is hotter than that place
            at the second.
        luck: Standard normal scores (draws, visits), by which each draw moves those.
        seconded: The pairs of visits, by number, that their comparison finds the first the hotter.
    """

    sizes: np.ndarray
    errors: np.ndarray
    draws: np.ndarray
    contrasts: np.ndarray
    luck: np.ndarray
    seconded: frozenset[tuple[int, int]]


class NoiseAllowance(Allowance):
    """Believes a change that is beyond its noise: as measured, or in one `draw`."""

    def __init__(self, evidence: Mapping[int, Evidence], draw: int | None = None) -> None:
        self._evidence, self._draw = evidence, draw
        self._sure_z = -ndtri(_BY_CHANCE / (3 * max(len(evidence), 1)))

    def nadir(self, tumour: int, measure: int, earlier: Values) -> Values:
        """The lowest of many noisy values is too low, so all that are like it are pooled."""
        ((lowest, low),) = super().nadir(tumour, measure, earlier).items()
        errors = self._evidence[tumour].errors[:, measure]
        return {
            visit: value
            for visit, value in earlier.items()
            if value - low <= _ALIKE_Z * np.hypot(errors[visit - 1], errors[lowest - 1])
        }

    def moved(self, tumour: int, measure: int, before: Values, visit: int, value: float) -> bool:
        errors = self._evidence[tumour].errors[:, measure]
        # Had nothing changed, the smaller would scatter as much as the larger.
        error = max(errors[k - 1] for k in (visit, *before)) * np.sqrt(1 + 1 / len(before))
        change = value - sum(before.values()) / len(before)
        pairs = [(visit, k) if change > 0 else (k, visit) for k in before]
        seconded = not self._evidence[tumour].seconded.isdisjoint(pairs)
        clear = abs(change) > error * (_SECONDED_Z if seconded else self._sure_z)
        return bool(clear) or all(self.hotter(tumour, *pair) for pair in pairs)

    def hotter(self, tumour: int, visit: int, than: int) -> bool:
        evidence = self._evidence[tumour]
        z = evidence.contrasts[visit - 1, than - 1]
        if self._draw is not None:
            luck = evidence.luck[self._draw]
            z += (luck[visit - 1] - luck[than - 1]) / np.sqrt(2)
        return bool(z > (_SECONDED_Z if (visit, than) in evidence.seconded else _SEARCHED_Z))


def allowing_for_noise(
    evidence: Mapping[int, Evidence], obstacles: Sequence[str], criteria: Criteria
) -> tuple[Response, ...]:
    """Each later visit's response. `obstacles` says for each visit why it has none, or is empty."""

    def burdens(draw: int | None) -> list[Burden | str]:
        sizes = {
            n: (x.sizes if draw is None else x.draws[draw]).tolist() for n, x in evidence.items()
        }
        return [
            obstacle or {n: Size(*rows[k]) for n, rows in sizes.items() if any(rows[k])}
            for k, obstacle in enumerate(obstacles)
        ]

    def judged(draw: int | None) -> tuple[Response, ...]:
        return responses(burdens(draw), criteria, NoiseAllowance(evidence, draw))

    drawn = np.array([[x.category for x in judged(draw)] for draw in range(DRAWS)]).T
    found = zip(judged(None), responses(burdens(None), criteria), drawn, strict=True)
    return tuple(_joined(*parts) for parts in found)


def _joined(allowed: Response, plain: Response, drawn: np.ndarray) -> Response:
    reason = allowed.reason
    if plain.category != allowed.category:
        reason = f"{reason} " * (allowed.category != "SD") + (
            f"By the cut-offs alone it is {plain.category}, but noise can explain that: "
            f"{plain.reason[0].lower()}{plain.reason[1:]}"
        )
    support = float(np.mean(drawn == allowed.category)) if allowed.category else None
    return replace(allowed, reason=reason, category_by_cutoffs=plain.category, support=support)
