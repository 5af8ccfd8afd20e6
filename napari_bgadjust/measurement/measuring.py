"""Measuring each tumour of a survey at every visit, and how sure each figure is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..imaging.volume import fill
from .allowance import Evidence
from .names import locations, side_of
from .normal_uptake import FAINT
from .response import Size
from .scatter import DRAWS, Noise, Redraws
from .sharpness import blurred
from .survey import Survey
from .terrain import Terrain
from .tracking import events
from .tumours import Adjusted, Measure, Origin, Tumour

_NO_ROWS = np.empty(0, int)
_FRINGE_MM = 4.0  # round an outline: as far as noise or a scanner's blur moves it
# The share of a tumour's place that a scan must cover: to say that it is gone, or not yet there.
_COVERED, _COVERED_BEFORE = 0.9, 0.5
_VISIBLE_FWHM_MM, _VISIBLE_TBR = 8.0, 1.3  # healthy grey matter stays under this
# The SD between readers of each shape's mean (Unterrainer et al., EJNMMI Research, 2017).
_READERS_SD = {"crescent": 0.021, "sphere": 0.04}
_INTERVAL = (0.025, 0.975)


def place_of(
    terrain: Terrain, rows: np.ndarray, among: np.ndarray | None = None
) -> tuple[str, int]:
    """The anatomical name of some rows, and the middlemost of those that are `among` the chosen."""
    mm, side = terrain.mm[rows], side_of(np.mean(terrain.rightwards[rows] > 0))
    distances = np.linalg.norm(mm - mm.mean(axis=0), axis=1)
    (location,) = locations(mm, [0], [side], terrain.to_atlas)
    return location, rows[
        (distances if among is None else distances + 1000 * ~among[rows]).argmin()
    ]


@dataclass(frozen=True, eq=False)
class Measurements:
    """Of one survey. With `as_saved`, they are only those that an earlier release gave."""

    survey: Survey
    as_saved: bool = False

    @cached_property
    def tumours(self) -> tuple[Tumour, ...]:
        """Without the user's marks."""
        survey = self.survey
        kind: Origin = "tumour" if survey.outlines_tumours else "changed region"
        drawn = [(n, [rows] * len(survey.visits)) for n, rows in survey.drawn.items()]
        return (
            *(self._tumour(number, kind, places) for number, places in self._places.items()),
            *(self._tumour(number, "drawn region", places) for number, places in drawn),
        )

    @cached_property
    def evidence(self) -> dict[int, Evidence]:
        """For each tumour, by its id."""
        if self.as_saved or not self.survey.outlines_tumours:
            return {}
        return {number: self._evidence(number, places) for number, places in self._places.items()}

    @cached_property
    def _places(self) -> dict[int, list[np.ndarray]]:
        """Each tumour's rows at each visit."""
        found = self.survey.footprints
        numbers = sorted({number for x in found if x for number in x})
        return {n: [x.get(n, _NO_ROWS) if x else _NO_ROWS for x in found] for n in numbers}

    @cached_property
    def _events(self) -> list[dict[int, str]]:
        return events(self.survey.terrain, self.survey.footprints)

    def _tumour(self, number: int, kind: Origin, places: Sequence[np.ndarray]) -> Tumour:
        survey, terrain, measures = self.survey, self.survey.terrain, []
        for index, rows in enumerate(places):
            if kind != "drawn region" and survey.footprints[index] is None:
                measures.append(Measure())
                continue
            first, previous = (self._adjusted(places, index, max(k, 0)) for k in (0, index - 1))
            event = self._events[index].get(number, "") if index and kind == "tumour" else ""
            measure = replace(
                self._measure(index, rows),
                event=event,
                since_baseline=first,
                since_previous=previous,
            )
            if number in self.evidence:
                measure = self._with_evidence(measure, number, index)
            measures.append(measure)
        rows = next(rows for rows in places if len(rows))
        owned = None if kind == "drawn region" else survey.owners == number
        location, middle = place_of(terrain, rows, owned)
        centre = tuple(terrain.mm[middle].tolist())
        return Tumour(number, kind, location, centre, terrain.voxel_of(middle), tuple(measures))

    def _measure(self, index: int, rows: np.ndarray) -> Measure:
        survey, level = self.survey, self.survey.levels[index].mean
        scanned = Measure.of(survey.terrain, survey.visits[index], rows, level)
        if not (scanned.volume_ml and survey.blurs_mm[index].any()):
            return replace(scanned, as_scanned=scanned.size)
        ratios, own = survey.values[index][rows] / level, scanned
        if survey.outlines_tumours:
            near = self._with_fringe(index, rows)
            hot = near[survey.visits[index].values[near] > survey.criteria.tbr * level]
            own = Measure.of(survey.terrain, survey.visits[index], hot, level)
        highest, mean = float(np.nanmax(ratios)), float(np.nanmean(ratios))
        return replace(scanned, tbr_max=highest, tbr_mean=mean, as_scanned=own.size)

    def _adjusted(self, places: Sequence[np.ndarray], index: int, earlier: int) -> Adjusted:
        rows = np.union1d(places[index], places[earlier])
        return Adjusted.over(rows, self.survey.visits[index], earlier + 1)

    def _with_evidence(self, measure: Measure, number: int, index: int) -> Measure:
        evidence, places = self.evidence[number], self._places[number]
        coverage = self._coverage(places, index)
        if not Size(*evidence.sizes[index]).whole:
            volume = measure.volume_ml or np.nan
            return replace(measure, volume_ml=volume, coverage=coverage, event="not wholly scanned")
        if measure.event in ("new", "returned") and np.isnan(evidence.sizes[index - 1, 1]):
            measure = replace(measure, event="")
        if not measure.volume_ml:
            event = "visible under the threshold" if evidence.sizes[index].any() else measure.event
            return replace(measure, coverage=coverage, event=event)
        low, high = np.quantile(evidence.draws[:, index], _INTERVAL, axis=0).tolist()
        return replace(measure, coverage=coverage, low=Size(*low), high=Size(*high))

    def _evidence(self, number: int, places: Sequence[np.ndarray]) -> Evidence:
        count = len(places)
        sizes, errors, contrasts = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros([count] * 2)
        draws, last = np.zeros((DRAWS, count, 3)), _NO_ROWS
        luck = np.random.default_rng(number).standard_normal((count, DRAWS)).T
        for index, (rows, redraws) in enumerate(zip(places, self._redraws, strict=True)):
            if redraws is None:
                continue
            if len(rows):
                sizes[index], last = self._measure(index, rows).size, rows
                near = self._with_fringe(index, rows)
                own, every = redraws.sizes(near, self.survey.criteria.tbr, self._factors)
                errors[index] = np.maximum(
                    own.std(axis=0), [self.survey.terrain.grid.voxel_ml, 1e-3, 1e-3]
                )
                draws[:, index] = (sizes[index] + every - every.mean(axis=0)).clip([0, 1, 1])
                contrasts[index] = self._contrasts(index, rows)
            if len(last) and (faded := draws[:, index, 0] == 0).any():
                peak, limit, error = self._remnant(number, index, last)
                visible = peak + error * luck[:, index] > limit
                draws[faded & ~visible, index] = 0
                if not len(rows):
                    sizes[index, 1:], draws[visible, index, 1:] = peak * (peak > limit), peak
            if not self._whole(places, index):
                sizes[index, 1:] = draws[:, index, 1:] = np.nan
        return Evidence(sizes, errors, draws, contrasts, luck, self._seconded(places))

    def _contrasts(self, index: int, rows: np.ndarray) -> np.ndarray:
        """The z by which some rows are hotter at one visit than at each."""
        survey, found = self.survey, np.zeros(len(self._redraws))
        here, mine = survey.values[index][rows] / survey.levels[index].mean, self._redraws[index]
        assert mine is not None
        error = mine.error_of_mean(rows) * np.sqrt(2)
        for other, theirs in enumerate(self._redraws):
            gaps = here - survey.values[other][rows] / survey.levels[other].mean
            if theirs and np.isfinite(gaps).any():
                noisier = max(theirs.noise.sd / max(mine.noise.sd, 1e-6), 1)
                found[other] = np.nanmean(gaps) / (error * noisier)
        return found

    def _seconded(self, places: Sequence[np.ndarray]) -> frozenset[tuple[int, int]]:
        pairs = set()
        for index, visit in enumerate(self.survey.visits):
            for earlier in visit.differences:
                verdict = self._adjusted(places, index, earlier - 1).verdict
                pairs |= {(index + 1, earlier)} if verdict in ("increase", "mixed") else set()
                pairs |= {(earlier, index + 1)} if verdict in ("decrease", "mixed") else set()
        return frozenset(pairs)

    def _remnant(self, number: int, index: int, rows: np.ndarray) -> tuple[float, float, float]:
        """The smoothed peak where a tumour was, the most that healthy brain has, and its error."""
        survey, terrain = self.survey, self.survey.terrain
        labels, redraws = survey.labels(index), self._redraws[index]
        usual = survey.sites.any & ((survey.prominence(index) < FAINT) | survey.sites.striatum)
        others = usual | ((labels > 0) & (labels != number))
        ratios = np.where(others, 1, np.nan_to_num(survey.tbr(index), nan=1))
        smooth = blurred(terrain, ratios, _VISIBLE_FWHM_MM)
        healthy = smooth[terrain.parenchyma & (survey.owners == 0)]
        limit = max(float(np.quantile(healthy, 0.995)) if len(healthy) else 0, _VISIBLE_TBR)
        assert redraws is not None
        peak = 0.0 if survey.erased(index)[rows].any() else float(smooth[rows].max())
        return peak, limit, redraws.noise.sd / 3

    def _coverage(self, places: Sequence[np.ndarray], index: int) -> float:
        """The share of all that a tumour ever held that one visit scanned."""
        return float(np.isfinite(self.survey.values[index][np.unique(np.hstack(places))]).mean())

    def _whole(self, places: Sequence[np.ndarray], index: int) -> bool:
        if (coverage := self._coverage(places, index)) >= _COVERED:
            return True
        if not len(places[index]):
            return coverage >= _COVERED_BEFORE and not any(map(len, places[:index]))
        terrain, unscanned = self.survey.terrain, np.isnan(self.survey.values[index])
        reach = 1.8 * terrain.grid.spacing.max()
        return not terrain.near(unscanned, terrain.chosen([places[index]]), reach).any()

    def _with_fringe(self, index: int, rows: np.ndarray) -> np.ndarray:
        """An outline's rows, and those beside it that are only under the threshold."""
        survey, terrain = self.survey, self.survey.terrain
        steps = np.ceil(_FRINGE_MM / terrain.grid.spacing).astype(int)
        voxels = terrain.voxels[rows]
        first = np.maximum(voxels.min(axis=0) - steps, 0)
        numbers = self._row_numbers[*map(slice, first, voxels.max(axis=0) + steps + 1)]
        inside = np.zeros(numbers.shape, bool)
        inside[*(voxels - first).T] = True
        near = numbers[ndimage.maximum_filter(inside, 2 * steps + 1) & ~inside & (numbers > 0)] - 1
        cool = survey.values[index][near] <= survey.criteria.tbr * survey.levels[index].mean
        near = near[cool & ~survey.visits[index].spill[near]]
        return np.append(rows[np.isfinite(survey.values[index][rows])], near)

    @cached_property
    def _row_numbers(self) -> np.ndarray:
        """An image of them, from 1."""
        terrain = self.survey.terrain
        return fill(terrain.mask, np.arange(1, len(terrain.mm) + 1, dtype=np.int32))

    @cached_property
    def _factors(self) -> np.ndarray:
        """Two sets of draws. The second has another background region, at all visits alike."""
        shared = np.random.default_rng(0).standard_normal(DRAWS, np.float32)
        return 1 + np.outer(np.array([0, _READERS_SD[self.survey.reference]], np.float32), shared)

    @cached_property
    def _redraws(self) -> list[Redraws | None]:
        """A visit's noise is the greater of those against the baseline and the last visit."""
        survey, found = self.survey, list[Redraws | None]([None] * len(self.survey.visits))
        usable = [k for k, footprints in enumerate(survey.footprints) if footprints is not None]
        added = float(survey.blurs_mm.mean(axis=1).max())
        for place, index in enumerate(usable):
            others = {usable[0], usable[place - 1]} if place else {usable[min(1, len(usable) - 1)]}
            tbr, own = survey.tbr(index), survey.labels(index) > 0
            noises = [
                Noise.between(survey.terrain, tbr, survey.tbr(k), own | (survey.labels(k) > 0))
                for k in sorted(others)
            ]
            noise = max(noises, key=lambda x: x.sd)
            found[index] = Redraws(survey.terrain, tbr, noise, added, index)
        return found
