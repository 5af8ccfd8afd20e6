"""The result of following one patient through several visits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, get_args

import numpy as np
from nibabel import Nifti1Image

from ..detection.review import ADD, CourseReview, Status
from ..errors import require, require_choice
from ..imaging.files import to_nifti
from ..imaging.volume import Grid, Volume, fill
from ..measurement.allowance import allowing_for_noise
from ..measurement.left_out import LeftOut, left_out_of
from ..measurement.measuring import Measurements
from ..measurement.response import CATEGORIES, Burden, Criteria, Response
from ..measurement.shapes import with_shapes
from ..measurement.survey import SavedSurvey, Survey
from ..measurement.terrain import Terrain
from ..measurement.tumours import FollowedVisit, Tumour
from ..study.geometry import Geometry
from . import course_findings
from .base import BaseResult
from .catalogue import FOLLOW, Kind
from .log import Finding
from .settings import Settings


@dataclass(frozen=True, eq=False)
class SavedJudgement:
    """What an earlier release made of a course, by rules that are no longer today's.

    Attributes:
        background: Its rows.
        labels: Each row's tumour at each visit; None where none could be outlined.
        responses: As saved.
        summary: Likewise.
        findings: Those that came of judging, and were not logged.
    """

    background: np.ndarray
    labels: tuple[np.ndarray | None, ...]
    responses: tuple[Response, ...]
    summary: str
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class Course(BaseResult):
    """What `follow` gives. Visits count from 1.

    All images are on the baseline's grid, extended if a later scan shows more of the brain.

    Attributes:
        settings: Of the background model, as for `compare`.
        criteria: What counts as a tumour, and as a response.
        grid: That shape and affine.
        mask: The brain, for all visits.
        priors: Each tissue's probability, with a row for every voxel of the mask.
        class_names: Of those tissues.
        geometry: The registrations, the midline and the brain's outline.
        visits: The scans in that brain, oldest first.
        inputs: Each input's checksum, by its name.
        logged: What the checks found while the scans were read, placed and compared.
        methods: What each step did, in a sentence.
        anatomy: The brain of the patient's MRI, if one was given, on its own grid.
        review: The user's decisions and edits.
        label: The user's own name for the case. It is written as given.
        radiological: Whether the report's pictures have the patient's left on the right.
        details: Anything else for `analysis.json`.
        as_saved: The outlines and categories of an earlier release, until it is `judged_again`.

    Examples:
        >>> [response.category for response in course.responses]
        ['PR']
        >>> [measure.volume_ml > 10 for measure in course.tumours[0].visits]
        [True, False]
    """

    settings: Settings = field(repr=False)
    criteria: Criteria
    grid: Grid = field(repr=False)
    mask: np.ndarray = field(repr=False)
    priors: np.ndarray = field(repr=False)
    class_names: tuple[str, ...] = field(repr=False)
    geometry: Geometry = field(repr=False)
    visits: tuple[FollowedVisit, ...] = field(repr=False)
    inputs: Mapping[str, Mapping[str, Any]] = field(repr=False)
    logged: tuple[Finding, ...] = field(repr=False)
    methods: tuple[str, ...] = field(repr=False)
    anatomy: Volume | None = field(default=None, repr=False)
    review: CourseReview = field(default_factory=CourseReview, repr=False)
    label: str = ""
    radiological: bool = field(default=False, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    as_saved: SavedJudgement | None = field(default=None, repr=False, kw_only=True)

    about: ClassVar[Kind] = FOLLOW
    kind: ClassVar[str] = FOLLOW.name

    @cached_property
    def tumours(self) -> tuple[Tumour, ...]:
        """In the order that they appeared, then the user's regions. Rejected ones stay listed."""
        owners = {mark: self.survey.owner_of(mark.voxel) for mark in self.review.marks}
        return tuple(
            replace(tumour, marks=tuple(mark for mark, n in owners.items() if n == tumour.id))
            for tumour in self.measurements.tumours
        )

    @property
    def counted(self) -> tuple[Tumour, ...]:
        """The tumours or changed regions that were not rejected."""
        return tuple(x for x in self.tumours if x.kind != "drawn region" and x.status != "rejected")

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        """A category, its reason and its support for each visit after the first."""
        if self.as_saved:
            return self.as_saved.responses
        evidence = self.measurements.evidence
        counted = {x.id: evidence[x.id] for x in self.counted if x.id in evidence}
        obstacles = list(map(self.survey.obstacle, range(len(self.visits))))
        found = allowing_for_noise(counted, obstacles, self.criteria)
        if not (count := len(self._rejected)):
            return found
        lead = f"Leaving out the {count} that the reader rejected: "
        return tuple(
            x
            if x.category in ("", "PD")
            else replace(x, reason=lead + x.reason[0].lower() + x.reason[1:])
            for x in found
        )

    @cached_property
    def left_out(self) -> tuple[LeftOut, ...]:
        """The uptake above the threshold that was not taken for tumour, each with the reason."""
        return () if self.as_saved else left_out_of(self.survey)

    @property
    def summary(self) -> str:
        """The result in a sentence."""
        if self.as_saved:
            return self.as_saved.summary
        count, latest, rejected = len(self.counted), self.responses[-1], len(self._rejected)
        thing = "tumour" if self.survey.outlines_tumours else "changed region"
        found = f"{count or 'No'} {thing}{'s' * (count > 1)} over {len(self.visits)} visits"
        found += f" ({rejected} rejected)" * bool(rejected)
        if not latest.category:
            return f"No response category. {found}."
        name = f"{CATEGORIES[latest.category].capitalize()} ({latest.category})"
        plain = latest.category_by_cutoffs
        differs = f", but {plain} by the cut-offs alone" * (plain != latest.category)
        return f"{name} at visit {latest.visit}{differs}. {found}."

    @cached_property
    def reader_changes(self) -> str:
        """What the user did that bears on the categories, and what those were before."""
        review, count = self.review, len(self._rejected)
        deeds = {
            f"rejected {count} tumour{'s' * (count > 1)}": count,
            "corrected the outlines": review.corrections is not None or review.redrawn,
            "moved the background": review.background_mm,
        }
        if not (done := [deed for deed, did in deeds.items() if did]):
            return ""
        text = f"The reader {' and '.join(done)}."
        if self.as_saved or not self.survey.outlines_tumours:
            return text
        pairs = zip(self.with_review(CourseReview()).responses, self.responses, strict=True)
        were = [
            f"{then.category or 'missing'} at visit {then.visit}"
            for then, now in pairs
            if then.category != now.category
        ]
        if not were:
            return f"{text} That changed no category."
        return f"{text} Before that, the category was {', '.join(were)}."

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """What the checks found."""
        if self.as_saved:
            return (*self.as_saved.findings, *self.logged)
        responses = self.responses if self.survey.outlines_tumours else ()
        return (
            *course_findings.of_scans(self.survey),
            *course_findings.of_responses(self.survey, responses),
            *course_findings.of_new_foci(self.counted, responses, self.criteria.measurable_ml),
            *course_findings.of_left_out(self.left_out),
            *self.logged,
        )

    def burden(self, visit: int) -> Burden:
        """The tumours that count at a visit.

        Args:
            visit: From 1.

        Returns:
            Each one's `volume_ml`, `tbr_max` and `tbr_mean`, by its id.

        Examples:
            >>> course.burden(1)[1].tbr_max > 2.5
            True
        """
        measures = {tumour.id: tumour.visits[visit - 1] for tumour in self.counted}
        return {number: m.size for number, m in measures.items() if m.volume_ml > 0}

    def image(self, name: str, visit: int = 1) -> Nifti1Image:
        """One of its images, for nibabel.

        Args:
            name: A visit's "scan", "tbr" or "tumours", or the "mask" or "background".
            visit: From 1.

        Returns:
            It has the baseline's geometry.

        Examples:
            >>> int(course.image("tumours", 2).get_fdata().max())
            1
        """
        return to_nifti(self.volume(name, visit))

    def judged(
        self, tumour_id: int, status: Status | None = None, note: str | None = None
    ) -> "Course":
        """With a decision or a note on one tumour.

        Args:
            tumour_id: It is the same at every visit.
            status: "accepted", "rejected", "" for undecided, or None to leave it.
            note: Any text, or None to leave it.

        Returns:
            A copy. A rejected tumour stays listed, and counts towards no response.

        Examples:
            >>> course.judged(1, "rejected").responses[0].category
            'SD'
        """
        tumour = next((x for x in self.tumours if x.id == tumour_id), None)
        require(tumour and tumour.kind != "drawn region", f"There is no tumour {tumour_id}.")
        require_choice("status", status or "", get_args(Status))
        assert tumour is not None
        return self.with_review(self.review.marked(tumour.marks, tumour.voxel, status, note))

    def with_counted(self, *piece_ids: int) -> "Course":
        """With some uptake that was left out taken for tumour, at all visits.

        Args:
            *piece_ids: Those of any of `left_out`.

        Returns:
            A copy, measured again.

        Examples:
            >>> len(course.with_counted(course.left_out[0].id).tumours) > len(course.tumours)
            True
        """
        pieces = {piece.id: piece.rows for piece in self.left_out}
        for number in piece_ids:
            require(number in pieces, f"No piece {number} was left out. left_out.csv lists them.")
        painted = self.review.corrections
        painted = np.zeros(self.grid.shape, np.uint8) if painted is None else painted.copy()
        painted[fill(self.mask, self.terrain.chosen(pieces[n] for n in piece_ids))] = ADD
        return self.with_review(replace(self.review, corrections=painted))

    def judged_again(self) -> Self:
        """By today's rules, if it was saved by an earlier release. Any correction does that too.

        Returns:
            A copy that keeps the user's decisions and edits.

        Examples:
            >>> course.judged_again().responses == course.responses
            True
        """
        if not self.as_saved:
            return self
        return self.extended(as_saved=None, visits=with_shapes(self.terrain, self.visits))

    def with_background(self, centre_mm: tuple[float, ...] | None) -> "Course":
        """With the background somewhere else.

        Args:
            centre_mm: A point (x, y, z) of the baseline, or None to place it by the criteria.

        Returns:
            A copy, measured again.

        Examples:
            >>> course.with_background((30, -20, 35)).responses[0].category
            'PR'
        """
        if centre_mm is not None:
            require(len(centre_mm) == 3, "The background's place must be three numbers: X,Y,Z.")
            centre_mm = tuple(map(float, centre_mm))
            require(
                np.linalg.norm(self.terrain.mm - centre_mm, axis=1).min() < 10,
                "The background was put outside the brain. Put it in healthy tissue.",
            )
        return self.with_review(replace(self.review, background_mm=centre_mm))

    def with_criteria(self, criteria: Criteria) -> "Course":
        """The same visits, judged by other rules.

        Args:
            criteria: What counts as a tumour, and as a response.

        Returns:
            A copy, measured again.

        Examples:
            >>> course.with_criteria(Criteria(tbr=1.8)).responses[0].category
            'PR'
        """
        return self._varied(criteria=criteria)

    def with_review(self, review: CourseReview) -> "Course":
        """The same visits, with other decisions and edits."""
        return self._varied(review=review)

    def review_on(self, other: Any) -> CourseReview:
        return self.review.moved(self.grid, other.grid)

    def volume(self, name: str, visit: int = 1) -> Volume:
        require_choice("image", name, ["mask", "background", "scan", "tbr", "tumours"])
        require(1 <= visit <= len(self.visits), f"There is no visit {visit}. They count from 1.")
        if name == "scan":
            found = self.visits[visit - 1]
            return Volume(fill(self.mask, found.values), self.grid, (), found.units)
        if name in ("tbr", "tumours"):
            rows = (self.survey.tbr if name == "tbr" else self.survey.labels)(visit - 1)
        else:
            rows = self.survey.in_background if name == "background" else self.mask[self.mask]
        return Volume(fill(self.mask, rows), self.grid)

    @cached_property
    def terrain(self) -> Terrain:
        return Terrain.of(Volume(self.mask, self.grid), self.priors, self.geometry)

    @cached_property
    def survey(self) -> Survey:
        parts = self.terrain, self.visits, self.criteria, self.review
        if self.as_saved:
            return SavedSurvey(*parts, self.as_saved.background, self.as_saved.labels)
        return Survey(*parts)

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self.survey, as_saved=bool(self.as_saved))

    @property
    def _rejected(self) -> list[int]:
        return [tumour.id for tumour in self.tumours if tumour.status == "rejected"]

    def extended(self, **changes: Any) -> Self:
        """A copy in the same brain, which is not worked out again."""
        copy = replace(self, **changes)
        vars(copy)["terrain"] = self.terrain
        return copy

    def _varied(self, **changes: Any) -> Self:
        """A copy that measures again only if it must: a mark or a label changes no outline."""
        varied = self.extended(**changes)
        old, new = self.review, varied.review
        same = varied.criteria == self.criteria and all(
            value is vars(new)[name] or (name == "redrawn" and not (value or new.redrawn))
            for name, value in vars(old).items()
            if name != "marks"
        )
        if same:
            vars(varied).update(survey=self.survey, measurements=self.measurements)
        if self.as_saved and not (same and varied._rejected == self._rejected):
            return varied.judged_again()
        return varied
