"""From a patient's visits to the background, and to what is outlined at each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from ..detection.review import ERASE, CourseReview
from .background import (
    Level,
    crescent_beside,
    level_in,
    mirrored_centre,
    sphere_round,
    suspect_parts,
)
from .changed_regions import changed_regions
from .normal_uptake import Signs, Sites
from .response import Criteria
from .shapes import LONG_MM
from .sharpness import blurred, blurs_to_match
from .terrain import Terrain
from .tracking import Footprints, Ratios, labels_of, track
from .tumours import FollowedVisit

FIRST_DRAWN = 1001

_LEAST_BACKGROUND = 0.25  # of its region
_SMOOTH_MM = 6.0  # which leaves under half of a scanner's noise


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
    def blurs_mm(self) -> np.ndarray:
        """The FWHM (visits, 3) that brings each to the common resolution."""
        usable = np.array([[not visit.mismatch] for visit in self.visits])
        return usable * blurs_to_match(usable * [x.blur_mm or (0, 0, 0) for x in self.visits])

    @cached_property
    def values(self) -> list[np.ndarray]:
        """Each visit's rows at that resolution."""
        pairs = zip(self.visits, self.blurs_mm, strict=True)
        return [blurred(self.terrain, visit.values, widths) for visit, widths in pairs]

    @property
    def reference(self) -> str:
        """The background's shape."""
        return "sphere" if self.review.background_mm else self.criteria.reference

    @cached_property
    def background(self) -> np.ndarray:
        """Its rows, which if there is room are healthy and scanned at every visit."""
        terrain, centre = self.terrain, self.review.background_mm
        tumours = (rows for rows in chain(*self._suspects) if self.sites.any[rows].mean() < 0.8)
        point = np.array(centre) if centre else mirrored_centre(terrain, tumours)
        usable = (
            x for x, visit in zip(self._suspects, self.visits, strict=True) if not visit.mismatch
        )
        scanned = np.all([np.isfinite(x.values) for x in self.visits if not x.mismatch], axis=0)
        baseline = np.where(scanned | ~scanned.any(), self.values[0], np.nan)
        region = crescent_beside if self.reference == "crescent" else sphere_round
        return region(terrain, point, baseline, terrain.chosen(chain(*usable)))

    @property
    def background_mm(self) -> np.ndarray:
        """Its middle."""
        return self.terrain.mm[self.background].mean(axis=0)

    @property
    def in_background(self) -> np.ndarray:
        """Whether each row is."""
        return self.terrain.chosen([self.background])

    @cached_property
    def levels(self) -> list[Level]:
        return [
            level_in(self.terrain, self.background, values, self.terrain.chosen(parts))
            for values, parts in zip(self.values, self._suspects, strict=True)
        ]

    def tbr(self, index: int) -> np.ndarray:
        return self.values[index] / np.float32(self.levels[index].mean)

    def prominence(self, index: int) -> np.ndarray:
        found = self.visits[index].prominence
        return np.zeros_like(self.values[index]) if found is None else found

    @cached_property
    def sites(self) -> Sites:
        return Sites.of(self.terrain, self.values)

    @cached_property
    def footprints(self) -> list[Footprints | None]:
        """Of the tumours or the changed regions; None where they could not be outlined."""
        if self.outlines_tumours:
            ratios = [
                None if self.obstacle(k) else self._ratios(k) for k in range(len(self.visits))
            ]
            return track(self.terrain, ratios, self.criteria.tbr, self.criteria.measurable_ml)
        return [by_label(self._changed)] * len(self.visits)

    @cached_property
    def drawn(self) -> Footprints:
        """The rows of the user's regions."""
        regions = by_label(self.terrain.rows_of(self.review.regions))
        return {FIRST_DRAWN - 1 + number: rows for number, rows in regions.items()}

    def labels(self, index: int) -> np.ndarray:
        """Each row's tumour or changed region at one visit, or 0."""
        return labels_of(self.terrain, self.footprints[index])

    @cached_property
    def owners(self) -> np.ndarray:
        """For each row, the first tumour that held it, or 0."""
        owners = self.labels(0)
        for index in range(1, len(self.visits)):
            owners = np.where(owners, owners, self.labels(index))
        return owners

    def owner_of(self, voxel: tuple[int, ...]) -> int:
        """The same, for a voxel of the course's grid."""
        row = self.terrain.row_of(voxel)
        return 0 if row is None else int(self.owners[row])

    def left_out(self, index: int) -> np.ndarray:
        """The rows above the threshold that were taken for normal uptake, or for noise."""
        if not self.outlines_tumours or self.footprints[index] is None:
            return np.zeros(len(self.terrain.mm), bool)
        hot = self.tbr(index) > self.criteria.tbr
        return hot & (self.labels(index) == 0) & ~self.erased(index)

    def erased(self, index: int) -> np.ndarray:
        """The rows that the user says are no tumour at this visit."""
        return np.any([drawn == ERASE for drawn in self._drawings(index)], axis=0)

    def changed(self, index: int, longest_mm: float = np.inf) -> np.ndarray:
        """The rows that a comparison finds hotter here than at another visit, in short lesions."""
        rises = [x.lesions for x in self.visits[index].differences.values()]
        rises += [-x.lesions for visit in self.visits if (x := visit.differences.get(index + 1))]
        found, mm = (rows for ids in rises for rows in by_label(ids).values()), self.terrain.mm
        return self.terrain.chosen(
            rows for rows in found if np.linalg.norm(np.ptp(mm[rows], axis=0)) <= longest_mm
        )

    def obstacle(self, index: int) -> str:
        """Why nothing can be outlined at a visit, if that is so."""
        level, visit = self.levels[index], f"visit {index + 1}"
        if reason := self.visits[index].mismatch:
            return reason
        if reason := self._unsuitable(self.visits[index]):
            differs = " Its tracer seems to differ from the baseline's." * self.outlines_tumours
            return f"Healthy brain itself can pass the threshold in {visit}: {reason}.{differs}"
        if level.share < _LEAST_BACKGROUND:
            return f"In {visit} the background is not healthy brain, or not in the scan. Move it."
        return ""

    def _ratios(self, index: int) -> Ratios:
        smooth, spill = self._smooth(index) / self.levels[index].mean, self.visits[index].spill
        shape, changed = self.prominence(index), self.changed(index, LONG_MM)
        signs = Signs.of(self.terrain, self.sites, smooth, spill, shape, changed)
        spread, raised = self.levels[index].spread, self.changed(index)
        return Ratios(self.tbr(index), spread, signs, raised, *self._drawings(index))

    def _smooth(self, index: int) -> np.ndarray:
        return blurred(self.terrain, self.values[index], _SMOOTH_MM)

    @cached_property
    def _changed(self) -> np.ndarray:
        painted = self.terrain.rows_of(self.review.corrections)
        return changed_regions(self.terrain, self.visits, painted)

    @cached_property
    def _suspects(self) -> list[list[np.ndarray]]:
        """At each visit, the rows of whatever the background must keep clear of."""
        if self.outlines_tumours:
            return [suspect_parts(self.terrain, self._smooth(k)) for k in range(len(self.visits))]
        return [[*self.terrain.parts(self._changed > 0), *self.drawn.values()]] * len(self.visits)

    def _unsuitable(self, visit: FollowedVisit) -> str:
        chosen = {"amino-acid": "", "other": "you said that it is not amino-acid PET"}
        return chosen.get(self.criteria.tracer, visit.unsuitable)

    def _drawings(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        everywhere, here = self.review.corrections, self.review.redrawn.get(index + 1)
        return self.terrain.rows_of(everywhere), self.terrain.rows_of(here)


@dataclass(frozen=True, eq=False)
class SavedSurvey(Survey):
    """With the background and the outlines that an earlier release found, as scanned.

    Attributes:
        saved_background: Its rows.
        saved_labels: Each row's tumour at each visit; None where none could be outlined.
    """

    saved_background: np.ndarray
    saved_labels: Sequence[np.ndarray | None]

    @cached_property
    def background(self) -> np.ndarray:
        return self.saved_background

    @cached_property
    def footprints(self) -> list[Footprints | None]:
        return [None if labels is None else by_label(labels) for labels in self.saved_labels]

    def _smooth(self, index: int) -> np.ndarray:
        return self.values[index]


def by_label(labels: np.ndarray) -> Footprints:
    return {n: np.flatnonzero(labels == n) for n in np.unique(labels[labels > 0]).tolist()}
