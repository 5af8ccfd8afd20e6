"""From a patient's visits to the background, and to what is outlined at each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..detection.review import ADD, ERASE, CourseReview
from .background import Level, level_in, mirrored_centre, region_round, suspect_parts
from .names import locations, side_of
from .normal_uptake import usual_sites
from .response import Criteria
from .terrain import Terrain
from .tracking import Footprints, Tracker
from .tumours import Adjusted, FollowedVisit, Measure, Origin, Tumour

FIRST_DRAWN = 1001

_LEAST_BACKGROUND = 0.25  # of its region
_MOST_UNSEEN = 0.1  # of the tumours, outside a scan
_NO_ROWS = np.empty(0, int)


@dataclass(frozen=True, eq=False)
class Survey:
    """All that depends on the criteria and on the user's painting. Visits are indexed from 0."""

    terrain: Terrain
    visits: Sequence[FollowedVisit]
    criteria: Criteria
    review: CourseReview

    @property
    def outlines_tumours(self) -> bool:
        """If not, it follows the regions that changed."""
        return not self._unsuitable(self.visits[0])

    @cached_property
    def background_mm(self) -> np.ndarray:
        if self.review.background_mm:
            return np.array(self.review.background_mm)
        firsts = (rows for parts in self._suspects for rows in parts)
        return mirrored_centre(
            self.terrain, (rows for rows in firsts if self._sites[rows].mean() < 0.8)
        )

    @cached_property
    def background(self) -> np.ndarray:
        """Its rows."""
        tumour = self._chosen(self._suspects[0])
        return region_round(self.terrain, self.background_mm, self.visits[0].values, tumour)

    @property
    def in_background(self) -> np.ndarray:
        """Whether each row is."""
        return self._chosen([self.background])

    @cached_property
    def levels(self) -> list[Level]:
        return [
            level_in(self.terrain, self.background, visit.values, self._chosen(parts))
            for visit, parts in zip(self.visits, self._suspects, strict=True)
        ]

    def tbr(self, index: int) -> np.ndarray:
        return self.visits[index].values / np.float32(self.levels[index].mean)

    @property
    def footprints(self) -> list[Footprints | None]:
        """Of the tumours or the changed regions; None where they could not be outlined."""
        return self._tracked[0]

    @cached_property
    def drawn(self) -> dict[int, np.ndarray]:
        """The rows of the user's regions."""
        labels = self._rows_of(self.review.regions)
        numbers = np.unique(labels[labels > 0]).tolist()
        return {FIRST_DRAWN - 1 + n: np.flatnonzero(labels == n) for n in numbers}

    def labels(self, index: int) -> np.ndarray:
        """Each row's tumour or changed region at one visit, or 0."""
        ids = np.zeros(len(self.terrain.mm), np.uint16)
        for number, rows in (self.footprints[index] or Footprints()).rows.items():
            ids[rows] = number
        return ids

    def left_out(self, index: int) -> np.ndarray:
        """The rows above the threshold that were taken for normal uptake, or for noise."""
        if not self.outlines_tumours or self.footprints[index] is None:
            return np.zeros(len(self.terrain.mm), bool)
        erased = [self._rows_of(drawn) == ERASE for drawn in self._drawings(index)]
        return (
            (self.tbr(index) > self.criteria.tbr) & (self.labels(index) == 0) & ~np.any(erased, 0)
        )

    def obstacle(self, index: int) -> str:
        """Why a visit can be given no category, if it cannot."""
        if reason := self.visits[index].mismatch or self._unmeasurable(index):
            return reason
        earlier = (rows for f in self.footprints[:index] if f for rows in f.rows.values())
        rows = np.concatenate([_NO_ROWS, *earlier])
        if len(rows) and np.isnan(self.visits[index].values[rows]).mean() > _MOST_UNSEEN:
            return f"Part of a tumour is outside the scan of visit {index + 1}."
        return ""

    @cached_property
    def tumours(self) -> tuple[Tumour, ...]:
        """Without the user's marks."""
        owners = self._tracked[1]
        kind: Origin = "tumour" if self.outlines_tumours else "changed region"
        numbers = sorted({n for found in self.footprints if found for n in found.rows})
        fixed = [Footprints(self.drawn)] * len(self.visits)
        return (
            *(self._tumour(n, kind, self.footprints, owners == n) for n in numbers),
            *(self._tumour(n, "drawn region", fixed, owners >= 0) for n in self.drawn),
        )

    def owner_of(self, voxel: tuple[int, ...]) -> int:
        """The first tumour that ever held a voxel of the baseline's grid, or 0."""
        row = self.terrain.row_of(voxel)
        return 0 if row is None else int(self._tracked[1][row])

    def _tumour(
        self, number: int, kind: Origin, found: Sequence[Footprints | None], owned: np.ndarray
    ) -> Tumour:
        terrain = self.terrain
        places = [f.rows.get(number, _NO_ROWS) if f else _NO_ROWS for f in found]
        measures = []
        for index, (visit, rows, now) in enumerate(zip(self.visits, places, found, strict=True)):
            if now is None:
                measures.append(Measure())
                continue
            since = [
                Adjusted.over(np.union1d(rows, places[max(k, 1) - 1]), visit, k) for k in (1, index)
            ]
            measure = Measure.of(terrain, visit, rows, self.levels[index].mean)
            event = now.events.get(number, "") if index else ""
            measures.append(
                replace(measure, event=event, since_baseline=since[0], since_previous=since[1])
            )
        rows = next(rows for rows in places if len(rows))
        mm, side = terrain.mm[rows], side_of(np.mean(terrain.rightwards[rows] > 0))
        middle = rows[(np.linalg.norm(mm - mm.mean(axis=0), axis=1) + 1000 * ~owned[rows]).argmin()]
        (location,) = locations(mm, [0], [side], terrain.to_atlas)
        centre = tuple(terrain.mm[middle].tolist())
        return Tumour(number, kind, location, centre, terrain.voxel_of(middle), tuple(measures))

    @cached_property
    def _tracked(self) -> tuple[list[Footprints | None], np.ndarray]:
        """The footprints, and each row's first owner."""
        if not self.outlines_tumours:
            owners = self._changed
            rows = {n: np.flatnonzero(owners == n) for n in np.unique(owners[owners > 0]).tolist()}
            return [Footprints(rows)] * len(self.visits), owners
        tracker = Tracker(self.terrain, self._sites, self.criteria.measurable_ml)
        found: list[Footprints | None] = []
        for index, (visit, level) in enumerate(zip(self.visits, self.levels, strict=True)):
            if visit.mismatch or self._unmeasurable(index):
                found.append(None)
                continue
            everywhere, here = map(self._rows_of, self._drawings(index))
            masses = tracker.outline(
                self.tbr(index), self.criteria.tbr, level.spread, visit.spill, everywhere, here
            )
            found.append(tracker.identify(masses))
        return found, tracker.owners

    @cached_property
    def _changed(self) -> np.ndarray:
        """Each row's changed region. A change joins the region that it overlaps most, if any."""
        owners, count = np.zeros(len(self.terrain.mm), np.uint16), 0
        for visit in self.visits:
            for difference in visit.differences.values():
                rows = np.flatnonzero(difference.lesions)
                ids = np.abs(difference.lesions[rows])
                for part in (rows[ids == number] for number in np.unique(ids)):
                    held = owners[part]
                    count += not held.any()
                    number = np.bincount(held[held > 0]).argmax() if held.any() else count
                    owners[part[held == 0]] = number
        painted = self._rows_of(self.review.corrections)
        for part in self.terrain.parts((painted == ADD) & (owners == 0)):
            touched = owners[self.terrain.near(self._chosen([part]), owners > 0, 6)]
            count += not len(touched)
            owners[part] = touched.min() if len(touched) else count
        return np.where(painted == ERASE, np.uint16(0), owners)

    @cached_property
    def _suspects(self) -> list[list[np.ndarray]]:
        """At each visit, the rows of whatever the background must keep clear of."""
        if self.outlines_tumours:
            return [suspect_parts(self.terrain, visit.values) for visit in self.visits]
        return [self.terrain.parts(self._changed > 0) + list(self.drawn.values())] * len(
            self.visits
        )

    @cached_property
    def _sites(self) -> np.ndarray:
        return usual_sites(self.terrain, self.visits[0].values)

    def _unsuitable(self, visit: FollowedVisit) -> str:
        chosen = {"amino-acid": "", "other": "you said that it is not amino-acid PET"}
        return chosen.get(self.criteria.tracer, visit.unsuitable)

    def _unmeasurable(self, index: int) -> str:
        level, visit = self.levels[index], f"visit {index + 1}"
        passes = f"Healthy brain itself can pass the threshold in {visit}"
        if reason := self._unsuitable(self.visits[index]):
            differs = " Its tracer seems to differ from the baseline's." * self.outlines_tumours
            return f"{passes}: {reason}.{differs}"
        if level.share < _LEAST_BACKGROUND:
            return f"In {visit} the background is not healthy brain, or not in the scan. Move it."
        if level.top > self.criteria.tbr and self.criteria.tracer == "auto":
            return f"{passes}: over 1% of the background does. Smooth the scans, or move it."
        return ""

    def _drawings(self, index: int) -> tuple[np.ndarray | None, np.ndarray | None]:
        return self.review.corrections, self.review.redrawn.get(index + 1)

    def _rows_of(self, drawing: np.ndarray | None) -> np.ndarray:
        if drawing is None:
            return np.zeros(len(self.terrain.mm), np.uint8)
        return drawing[self.terrain.box][self.terrain.mask]

    def _chosen(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        chosen = np.zeros(len(self.terrain.mm), bool)
        chosen[np.concatenate([_NO_ROWS, *parts])] = True
        return chosen
