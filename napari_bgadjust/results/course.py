"""The result of following one patient through several visits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, get_args

import numpy as np
from nibabel import Nifti1Image

from ..detection.review import CourseReview, Status
from ..errors import require, require_choice
from ..imaging.files import to_nifti
from ..imaging.volume import Grid, Volume, fill
from ..measurement.response import CATEGORIES, Burden, Criteria, Response, responses
from ..measurement.survey import Survey
from ..measurement.terrain import Terrain
from ..measurement.tumours import FollowedVisit, Tumour
from ..study.geometry import Geometry
from .base import BaseResult
from .catalogue import FOLLOW, Kind, millilitres
from .log import Finding
from .settings import Settings

_CONFIRMING = {"PD": {"increase", "mixed"}, "PR": {"decrease", "mixed"}}


@dataclass(frozen=True, eq=False)
class Course(BaseResult):
    """What `follow` gives. All images are on the baseline's grid, and visits count from 1.

    Attributes:
        settings: Of the background model, as for `compare`.
        criteria: What counts as a tumour, and as a response.
        grid: The baseline's shape and affine.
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

    about: ClassVar[Kind] = FOLLOW
    kind: ClassVar[str] = FOLLOW.name

    @cached_property
    def tumours(self) -> tuple[Tumour, ...]:
        """In the order that they appeared, then the user's regions. Rejected ones stay listed."""
        owners = {mark: self.survey.owner_of(mark.voxel) for mark in self.review.marks}
        return tuple(
            replace(tumour, marks=tuple(mark for mark, n in owners.items() if n == tumour.id))
            for tumour in self.survey.tumours
        )

    @property
    def counted(self) -> tuple[Tumour, ...]:
        """The tumours or changed regions that were not rejected."""
        return tuple(x for x in self.tumours if x.kind != "drawn region" and x.status != "rejected")

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        """A category and its reason for each visit after the first."""
        judged = [self.survey.obstacle(k) or self.burden(k + 1) for k in range(len(self.visits))]
        return tuple(map(self._seconded, responses(judged, self.criteria)))

    @property
    def summary(self) -> str:
        """The result in a sentence."""
        count, latest = len(self.counted), self.responses[-1]
        thing = "tumour" if self.survey.outlines_tumours else "changed region"
        found = f"{count or 'No'} {thing}{'s' * (count > 1)} over {len(self.visits)} visits"
        if not latest.category:
            return f"No response category. {found}."
        name = f"{CATEGORIES[latest.category].capitalize()} ({latest.category})"
        return f"{name} at visit {latest.visit}. {found}."

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """What the checks found."""
        return (*self._of_the_survey(), *self.logged)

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

    def with_background(self, centre_mm: tuple[float, ...] | None) -> "Course":
        """With the background somewhere else.

        Args:
            centre_mm: A point (x, y, z) of the baseline, or None to mirror the first tumour.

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
        return Survey(self.terrain, self.visits, self.criteria, self.review)

    def extended(self, **changes: Any) -> Self:
        """A copy in the same brain, which is not worked out again."""
        copy = replace(self, **changes)
        vars(copy)["terrain"] = self.terrain
        return copy

    def _varied(self, **changes: Any) -> Self:
        """A copy that measures again only if it must: a mark or a label changes no outline."""
        varied = self.extended(**changes)
        old, new = self.review, varied.review
        same = all(value is vars(new)[name] for name, value in vars(old).items() if name != "marks")
        if same and varied.criteria == self.criteria:
            vars(varied)["survey"] = self.survey
        return varied

    def _seconded(self, response: Response) -> Response:
        """The rules take no account of noise, so say when the background model disagrees."""
        measures = [tumour.visits[response.visit - 1] for tumour in self.counted]
        verdicts = {x.verdict for m in measures for x in (m.since_baseline, m.since_previous)}
        if response.category not in _CONFIRMING or verdicts & _CONFIRMING[response.category]:
            return response
        doubt = "But no such change is beyond what healthy tissue and noise did."
        return replace(response, reason=f"{response.reason} {doubt}")

    def _of_the_survey(self) -> Iterator[Finding]:
        survey = self.survey
        if not survey.outlines_tumours:
            text = (
                f"{survey.obstacle(0)} So no category is given, and the regions that changed are "
                "followed instead: their volumes are not a tumour's. If it is amino-acid PET, say "
                "so (--tracer amino-acid)."
            )
            yield Finding("no category", text, serious=False)
            return
        if self.criteria.tracer == "auto" and not self.visits[0].acquisition.tracer:
            text = (
                "The scans name no tracer. They were taken for amino-acid PET, as healthy brain is "
                "even. If they are not, say so (--tracer other)."
            )
            yield Finding("tracer assumed", text, serious=False)
        for index, visit in enumerate(self.visits):
            if reason := survey.obstacle(index):
                if not visit.mismatch:  # which was logged, with its remedy
                    yield Finding("no category", f"No category is given. {reason}")
            elif index:
                risen = survey.left_out(index) & (visit.differences[1].lesions > 0)
                if (ml := risen.sum() * self.grid.voxel_ml) >= max(
                    self.criteria.measurable_ml, 0.1
                ):
                    text = (
                        f"At visit {index + 1}, {millilitres(ml)} that was left out as normal "
                        "uptake has risen since baseline. It lies at the brain's edge or by a "
                        "sinus. If it is tumour, paint it in with Add."
                    )
                    yield Finding("left out", text)
