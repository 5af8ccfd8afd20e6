"""The result of an analysis."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self, get_args

import numpy as np
from nibabel import Nifti1Image

from ..detection.finder import Finder, Selection
from ..detection.inference import NoiseField
from ..detection.review import ERASE, Mark, Review, Status, corrected
from ..detection.sensitivity import DIAMETER_MM, NEVER
from ..detection.thresholds import DEFAULT_VALUES, Rule, Threshold
from ..errors import require, require_choice
from ..imaging.files import to_nifti
from ..imaging.volume import Grid, Volume, fill
from ..measurement.artefacts import Inspector
from ..measurement.lesions import Lesion, Measurer
from ..measurement.shifts import Shift
from ..mixture import MixtureFit
from ..study.geometry import Geometry
from ..study.study import Study
from ..study.visit import Visit
from .base import BaseResult
from .catalogue import Kind, millilitres
from .cautions import SliceCheck, check_slices, of_lesions, of_slices, of_warp
from .log import Finding, Log
from .settings import Settings

CHANGE_CLASSES = ("increase", "no change", "decrease")


@dataclass(frozen=True, eq=False)
class Analysis(BaseResult):
    """What `compare`, `segment` and `classify` give. All images are on the first input's grid.

    Attributes:
        kind: Which of the three made it.
        settings: As given.
        grid: The first input's shape and affine.
        mask: The voxels analysed.
        maps: Results by name, each with a row for every voxel of the mask; see `image`.
        scans: The inputs by channel, aligned.
        class_names: Of the columns of the "posteriors" map.
        inputs: Each input's checksum, by its name.
        findings: What the checks found.
        details: Registration, MRF parameters and quality figures, as in `analysis.json`.
        fit: The tissue mixture, if there is one.
        noise: z's smoothness, if z is a test statistic.
        review: The user's decisions and edits.
        visits: The same scans by visit, with what is known of each and any anatomical scan.
        geometry: The registrations, the midline and the brain's outline.
        methods: What each step did, in a sentence.
        label: The user's own name for the case. It is written as given.
        radiological: Whether the report's pictures have the patient's left on the right.

    Examples:
        >>> analysis.z.shape, analysis.doubts
        ((64, 74, 64), ())
    """

    kind: str
    settings: Settings
    grid: Grid = field(repr=False)
    mask: np.ndarray = field(repr=False)
    maps: Mapping[str, np.ndarray] = field(repr=False)
    scans: Mapping[str, Volume] = field(repr=False)
    class_names: tuple[str, ...]
    inputs: Mapping[str, Mapping[str, Any]] = field(repr=False)
    findings: tuple[Finding, ...]
    details: Mapping[str, Any] = field(repr=False)
    fit: MixtureFit | None = field(default=None, repr=False)
    noise: NoiseField | None = field(default=None, repr=False)
    review: Review = field(default_factory=Review, repr=False)
    _: KW_ONLY
    visits: tuple[Visit, ...] = field(default=(), repr=False)
    geometry: Geometry = field(default_factory=Geometry, repr=False)
    methods: tuple[str, ...] = field(default=(), repr=False)
    label: str = ""
    radiological: bool = field(default=False, repr=False)

    # What each kind's own class says.
    about: ClassVar[Kind]
    needed_maps: ClassVar[tuple[str, ...]] = ("z", "suspect", "posteriors")
    extra_columns: ClassVar[tuple[str, ...]] = ()
    z_title: ClassVar[str] = "z"
    nothing_found: ClassVar[str] = "No change found"
    signed: ClassVar[bool] = True  # whether z can show a lesion either way, by itself

    def __post_init__(self) -> None:
        """Programs may build one directly. It then takes its kind's class, as a `Path` does."""
        if type(self) is Analysis:
            kinds = {made.about.name: made for made in reversed(Analysis.__subclasses__())}
            require_choice("kind of analysis", self.kind, kinds)
            object.__setattr__(self, "__class__", kinds[self.kind])
        if self.geometry == Geometry() and "midline" in self.details:
            object.__setattr__(self, "geometry", Geometry(midline=tuple(self.details["midline"])))

    @classmethod
    def of(
        cls, study: Study, settings: Settings, log: Log, maps: Mapping[str, np.ndarray], **rest: Any
    ) -> Self:
        """The result of a pipeline. `rest` are any other fields."""
        return cls(
            kind=cls.about.name,
            settings=settings,
            grid=study.grid,
            mask=study.mask,
            maps={**maps, **{f"highest_{c}": rows for c, rows in study.highest.items()}},
            scans=study.scans,
            class_names=study.class_names,
            inputs={name: {"sha256": digest} for name, digest in study.checksums.items()},
            findings=tuple(log.findings),
            details=study.geometry.as_details() | log.details,
            visits=study.visits,
            geometry=study.geometry,
            methods=tuple(log.methods),
            **rest,
        )

    @classmethod
    def default_threshold(cls, settings: Settings) -> Threshold:
        rule: Rule = "probability" if settings.mrf else "fwe"
        return Threshold(rule, DEFAULT_VALUES[rule])

    @property
    def z(self) -> np.ndarray:
        """The standardized difference: positive is an increase, and 0 is outside the mask."""
        return self.volume("z").data

    @property
    def threshold(self) -> Threshold:
        """The one in the settings, or the default for this analysis."""
        return self.settings.threshold or self.default_threshold(self.settings)

    @cached_property
    def lesions(self) -> tuple[Lesion, ...]:
        """At the threshold and after any edits, strongest first. Rejected ones stay listed."""
        ids, (unedited, p_values) = self.lesion_ids, self._counted
        edited = {*ids[ids != unedited].tolist(), *unedited[ids != unedited].tolist()}
        described = self._described(ids, unedited, p_values)
        return tuple(replace(x, edited=x.id in edited) for x in described)

    @property
    def kept(self) -> tuple[Lesion, ...]:
        """The lesions that were not rejected."""
        return tuple(lesion for lesion in self.lesions if lesion.status != "rejected")

    @cached_property
    def possible(self) -> tuple[Lesion, ...]:
        """Candidates too weak to count, numbered from 1. One that is accepted joins `lesions`."""
        unedited = np.where(self.lesion_ids, 0, self._weaker.for_each_row(len(self.lesion_ids)))
        return self._described(self.possible_ids, unedited, self._weaker.p_values)

    def _described(
        self, ids: np.ndarray, unedited: np.ndarray, p_values: np.ndarray
    ) -> tuple[Lesion, ...]:
        """A mark stays with its lesion when the voxel under it is erased."""
        marks: dict[int, tuple[Mark, ...]] = {}
        for mark in self.review.marks:
            owner = self._id_at(ids, mark.voxel) or self._id_at(unedited, mark.voxel)
            marks[owner] = (*marks.get(owner, ()), mark)
        artefacts = self._inspector.artefacts(ids) if self._inspector and ids.any() else {}
        return tuple(
            replace(
                lesion,
                p_fwe=float(p_values[lesion.id - 1]) if lesion.id <= len(p_values) else np.nan,
                marks=marks.get(lesion.id, ()),
                artefacts=artefacts.get(lesion.id, ()),
            )
            for lesion in self.measurer.measure(ids)
        )

    @cached_property
    def regions(self) -> tuple[Lesion, ...]:
        """The same measurements, of the regions that the user drew."""
        drawn = self.review.regions
        return () if drawn is None else tuple(self.measurer.measure(drawn[self.mask]))

    @property
    def summary(self) -> str:
        """The result in a sentence."""
        rejected = len(self.lesions) - len(self.kept)
        text = self.tally(len(self.kept), sum(lesion.volume_ml for lesion in self.kept))
        return f"{text} ({rejected} rejected)." if rejected else f"{text}."

    @property
    def sensitivity(self) -> str:
        """How large a change would have been found, in a sentence; empty if that is not known."""
        if "detectable" not in self.maps:
            return ""
        percent = self._usually_detectable
        unless = "" if self.threshold == Threshold() else " at the default threshold"
        if percent >= NEVER:
            return f"In a tenth of the brain or more, no {DIAMETER_MM:g} mm lesion could be found."
        return (
            f"Over 90% of the brain, a {DIAMETER_MM:g} mm lesion that changed by {percent:.0f}% "
            f"would have been found{unless}."
        )

    @property
    def warped(self) -> bool:
        """Whether the later scan was warped, to undo the brain's movement inside the skull."""
        return "displacement" in self.maps

    @property
    def shifts(self) -> tuple[Shift, ...]:
        """The parts of the brain that the warp found to have moved. They are not lesions."""
        rows = self.details.get("movement", {}).get("shifts", ())
        return tuple(Shift(*(row[field.name] for field in fields(Shift))) for row in rows)

    @property
    def movement(self) -> str:
        """The `shifts` in sentences; empty if there are none."""
        return " ".join(map(str, self.shifts))

    @cached_property
    def _usually_detectable(self) -> float:
        return float(np.quantile(self.maps["detectable"], 0.9))

    @cached_property
    def slice_checks(self) -> Mapping[str, SliceCheck]:
        """z slice by slice, for each plane; empty unless z is a test statistic."""
        return check_slices(self.maps, self.mask, self.grid, self.noise) if self.noise else {}

    @cached_property
    def all_findings(self) -> tuple[Finding, ...]:
        """The `findings`, and those that depend on the threshold or the review."""
        tested = self.noise and self.threshold.rule != "probability"
        weak = of_lesions(self.kept) if tested else ()
        return (
            *self.findings,
            *weak,
            *of_warp(self.shifts, self.kept),
            *of_slices(self.slice_checks),
        )

    @property
    def brain_in_doubt(self) -> bool:
        return bool(self.geometry.outline and self.geometry.outline.doubtful)

    def tally(self, count: int, volume_ml: float) -> str:
        """How the summary puts this many lesions."""
        if count:
            return f"{count} lesion{'s' * (count > 1)}, {millilitres(volume_ml)}"
        if self.brain_in_doubt:
            return "No conclusion: the brain may not have been found"
        if {"uneven", "mask"} & {finding.code for finding in self.findings if finding.serious}:
            return "No conclusion: the background could not be learnt"
        return self.nothing_found

    def image(self, name: str) -> Nifti1Image:
        """One of its images, for nibabel.

        Args:
            name: "mask", "lesions", "possible", or any of `maps` or `scans`.

        Returns:
            It has the first input's geometry.

        Examples:
            >>> int(analysis.image("lesions").get_fdata().max())
            2
        """
        return to_nifti(self.volume(name))

    def with_threshold(self, threshold: Threshold) -> "Analysis":
        """The same fit, with lesions picked another way.

        Args:
            threshold: How to pick them.

        Returns:
            A copy. Decisions and notes stay with their lesions.

        Examples:
            >>> rising = analysis.with_threshold(Threshold(direction="increase"))
            >>> rising.lesions[0].side
            'right'
        """
        return self._varied(settings=replace(self.settings, threshold=threshold))

    def with_review(self, review: Review) -> "Analysis":
        """The same fit, with other decisions and edits."""
        return self._varied(review=review)

    @property
    def reviewed(self) -> bool:
        """Whether a lesion that this threshold shows was judged or painted."""
        return any(x.status or x.edited for x in (*self.lesions, *self.possible)) or (
            not np.array_equal(self.lesion_ids, self._counted[0])
        )

    def with_log(self, log: Log, **changes: Any) -> Self:
        """After a later step, which wrote in `log` and made these `changes` to other fields."""
        return replace(
            self,
            findings=(*self.findings, *log.findings),
            methods=(*self.methods, *log.methods),
            details={**self.details, **log.details},
            **changes,
        )

    def _varied(self, **changes: Any) -> Self:
        """A copy with the same tools, which depend on neither the threshold nor the review.

        Any other copy makes its own, so they cannot go stale.
        """
        varied = replace(self, **changes)
        vars(varied).update(finder=self.finder, measurer=self.measurer, _inspector=self._inspector)
        vars(varied).update(slice_checks=self.slice_checks)
        return varied

    def judged(
        self,
        lesion_id: int,
        status: Status | None = None,
        note: str | None = None,
        *,
        possible: bool = False,
    ) -> "Analysis":
        """With a decision or a note on one lesion.

        Args:
            lesion_id: At this threshold.
            status: "accepted", "rejected", "" for undecided, or None to leave it.
            note: Any text, or None to leave it.
            possible: The id is of a possible lesion. Accepting one makes it a lesion.

        Returns:
            A copy.

        Examples:
            >>> analysis.judged(2, "rejected", note="a vessel").lesions[1].status
            'rejected'
        """
        listed = self.possible if possible else self.lesions
        lesion = next((x for x in listed if x.id == lesion_id), None)
        require(
            lesion, f"There is no {'possible ' * possible}lesion {lesion_id} at this threshold."
        )
        require_choice("status", status or "", get_args(Status))
        assert lesion is not None
        return self.with_review(self.review.marked(lesion.marks, lesion.voxel, status, note))

    def volume(self, name: str) -> Volume:
        require_choice("image", name, ["mask", "lesions", "possible", *self.maps, *self.scans])
        if name in self.scans:
            return self.scans[name]
        if name == "mask":
            return Volume(self.mask, self.grid)
        if name in self.maps:
            return Volume(fill(self.mask, self.maps[name]), self.grid)
        ids = self.lesion_ids if name == "lesions" else self.possible_ids
        return Volume(fill(self.mask, ids), self.grid)

    def row_of(self, voxel: tuple[int, ...]) -> int | None:
        """A voxel's row in the maps, if it was analysed."""
        inside = all(0 <= i < n for i, n in zip(voxel, self.grid.shape, strict=True))
        if not inside or not self.mask[voxel]:
            return None
        return int(
            np.searchsorted(self.measurer.places, np.ravel_multi_index(voxel, self.grid.shape))
        )

    def lesion_at(self, voxel: tuple[int, ...]) -> int:
        """Which lesion holds a voxel.

        Args:
            voxel: Its indices on the first input's grid.

        Returns:
            The id, or 0.

        Examples:
            >>> analysis.lesion_at(analysis.lesions[1].voxel)
            2
        """
        return self._id_at(self.lesion_ids, voxel)

    def possible_at(self, voxel: tuple[int, ...]) -> int:
        """Which possible lesion holds a voxel.

        Args:
            voxel: Its indices on the first input's grid.

        Returns:
            The id, or 0.

        Examples:
            >>> analysis.possible_at(analysis.lesions[1].voxel)
            0
        """
        return self._id_at(self.possible_ids, voxel)

    def _id_at(self, ids: np.ndarray, voxel: tuple[int, ...]) -> int:
        row = self.row_of(voxel)
        return 0 if row is None else int(ids[row])

    @property
    def unplaced_marks(self) -> tuple[Mark, ...]:
        """Decisions and notes on lesions that this threshold does not show."""
        placed = {mark for x in (*self.lesions, *self.possible) for mark in x.marks}
        return tuple(mark for mark in self.review.marks if mark not in placed)

    @property
    def searched(self) -> bool:
        """Whether candidates were found at several scales, so that there are two tiers."""
        return "search" in self.details

    @cached_property
    def selection(self) -> Selection:
        """The lesions before any edits. This is all that a slider's tick needs."""
        return self.finder.select(self.threshold)

    @cached_property
    def lesion_ids(self) -> np.ndarray:
        """Each row's lesion after edits, or 0."""
        ids, corrections = self._counted[0], self.review.corrections
        return ids if corrections is None else corrected(ids, corrections, self.mask)

    @cached_property
    def possible_ids(self) -> np.ndarray:
        """Each row's possible lesion, or 0. What is accepted, painted in or erased is in none."""
        ids = self._weaker.for_each_row(len(self.lesion_ids))
        ids[self.lesion_ids > 0] = 0
        if self.review.corrections is not None:
            ids[self.review.corrections[self.mask] == ERASE] = 0
        return ids

    @cached_property
    def _weaker(self) -> Selection:
        return self.finder.possible(self.threshold)

    @cached_property
    def _counted(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's lesion before painting, and their p-values. Accepted possible ones follow."""
        ids, p_values = self.selection.for_each_row(len(self.maps["z"])), self.selection.p_values
        if accepted := [mark for mark in self.review.marks if mark.status == "accepted"]:
            weaker = self._weaker.for_each_row(len(ids))
            for number in sorted({self._id_at(weaker, mark.voxel) for mark in accepted} - {0}):
                p_values = np.append(p_values, self._weaker.p_values[number - 1])
                ids[weaker == number] = len(p_values)
        return ids, p_values

    @cached_property
    def finder(self) -> Finder:
        change = self.maps.get("change")
        return Finder(
            self.maps["z"],
            self.mask,
            self.grid,
            self.noise,
            None if change is None else signed_probability(change),
            by_mass=self.settings.rank_by == "mass",
            **self._evidence(),
        )

    def _evidence(self) -> dict[str, Any]:
        """What else this kind gives its `Finder`."""
        return {}

    @cached_property
    def measurer(self) -> Measurer:
        return Measurer(
            self.mask,
            self.grid,
            self.maps["z"],
            {channel: scan.data[self.mask] for channel, scan in self.scans.items()},
            ~self.maps["suspect"],
            np.array(self.geometry.midline),
            self.maps.get("expected"),
            {c: self.maps[f"highest_{c}"] for c in self.scans if f"highest_{c}" in self.maps},
            self.geometry.to_atlas,
            1 + self.maps["volume_change"] / 100 if self.warped else None,
        )

    @cached_property
    def _inspector(self) -> Inspector | None:
        return None


def signed_probability(change: np.ndarray) -> np.ndarray:
    """That of an increase, or minus that of a decrease, whichever is likelier."""
    return np.where(change[:, 0] >= change[:, 2], change[:, 0], -change[:, 2])
