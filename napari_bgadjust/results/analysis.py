"""The result of an analysis."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from nibabel import Nifti1Image

from ..detection.candidates import Candidates
from ..detection.finder import Finder, Hyperintensity, Selection
from ..detection.inference import NoiseField
from ..detection.review import ERASE, Mark, Review, Status, corrected
from ..detection.thresholds import DEFAULT_VALUES, Rule, Threshold
from ..errors import require, require_choice
from ..imaging.atlas import WHITE
from ..imaging.files import to_nifti
from ..imaging.volume import Grid, Volume, fill
from ..measurement.artefacts import Inspector
from ..measurement.lesions import Lesion, Measurer
from ..mixture import MixtureFit
from .settings import Settings

Kind = Literal["compare", "segment", "classify"]

CHANGE_CLASSES = ("increase", "no change", "decrease")
SCAN_TITLES = {
    "pre": "before",
    "post": "after",
    "t1": "T1",
    "t2": "T2",
    "flair": "FLAIR",
    "map": "map",
}


@dataclass(frozen=True)
class Finding:
    """Something that the user should know. A `serious` one puts the result in doubt."""

    code: str
    text: str
    serious: bool = True


@dataclass(frozen=True, eq=False)
class Analysis:
    """What `compare`, `segment` and `classify` give. All images are on the first input's grid.

    Attributes:
        kind: Which of the three made it.
        settings: As given.
        grid: The first input's shape and affine.
        mask: The voxels analysed.
        maps: Results by name, each with a row for every voxel of the mask; see `image`.
        scans: The inputs by role, aligned.
        class_names: Of the columns of the "posteriors" map.
        inputs: Each input's checksum, by role.
        findings: What the checks found.
        details: Registration, MRF parameters and quality figures, as in `analysis.json`.
        fit: The tissue mixture, if there is one.
        noise: z's smoothness, if z is a test statistic.
        review: The user's decisions and edits.
    """

    kind: Kind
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
    _shared: dict[str, Any] = field(default_factory=dict, repr=False)  # among re-thresholdings

    @property
    def z(self) -> np.ndarray:
        """The standardized difference: positive is an increase, and 0 is outside the mask."""
        return self.volume("z").data

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The warnings that put the result in doubt."""
        return tuple(finding.text for finding in self.findings if finding.serious)

    @property
    def threshold(self) -> Threshold:
        """The one in the settings, or the default for this analysis."""
        return self.settings.threshold or default_threshold(self.kind, self.settings)

    @cached_property
    def lesions(self) -> tuple[Lesion, ...]:
        """At the threshold and after any edits, strongest first. Rejected ones stay listed."""
        ids, (unedited, p_values) = self.lesion_ids, self._counted
        edited = {*ids[ids != unedited].tolist(), *unedited[ids != unedited].tolist()}
        return tuple(replace(x, edited=x.id in edited) for x in self._described(ids, p_values))

    @cached_property
    def possible(self) -> tuple[Lesion, ...]:
        """Candidates too weak to count, numbered from 1. One that is accepted joins `lesions`."""
        return self._described(self.possible_ids, self.finder.possible(self.threshold).p_values)

    def _described(self, ids: np.ndarray, p_values: np.ndarray) -> tuple[Lesion, ...]:
        marks: dict[int, tuple[Mark, ...]] = {}
        for mark in self.review.marks:
            owner = self._id_at(ids, mark.voxel)
            marks[owner] = (*marks.get(owner, ()), mark)
        artefacts = self._inspector.artefacts(ids) if self.searched and ids.any() else {}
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
        kept = [lesion for lesion in self.lesions if lesion.status != "rejected"]
        rejected = len(self.lesions) - len(kept)
        text = self.tally(len(kept), sum(lesion.volume_ml for lesion in kept))
        return f"{text} ({rejected} rejected)." if rejected else f"{text}."

    @property
    def brain_in_doubt(self) -> bool:
        return bool(self.details.get("brain", {}).get("doubtful"))

    def tally(self, count: int, volume_ml: float) -> str:
        """How the summary puts this many lesions."""
        if count:
            digits = 1 if volume_ml >= 0.1 else 3
            return f"{count} lesion{'s' * (count > 1)}, {volume_ml:.{digits}f} mL"
        if self.brain_in_doubt:
            return "No conclusion: the brain may not have been found"
        return "No lesion found" if self.kind == "segment" else "No change found"

    def image(self, name: str) -> Nifti1Image:
        """As a nibabel image: "mask", "lesions", "possible", or any of `maps` or `scans`."""
        return to_nifti(self.volume(name))

    def with_threshold(self, threshold: Threshold) -> "Analysis":
        """The same fit, with lesions picked another way."""
        return replace(self, settings=replace(self.settings, threshold=threshold))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the results folder, all or nothing."""
        from ..storage.saving import save_analysis

        save_analysis(self, Path(folder), overwrite)

    def judged(
        self,
        lesion_id: int,
        status: Status | None = None,
        note: str | None = None,
        *,
        possible: bool = False,
    ) -> "Analysis":
        """With one lesion, or `possible` one, accepted, rejected or undecided (""), or noted."""
        listed = self.possible if possible else self.lesions
        lesion = next((x for x in listed if x.id == lesion_id), None)
        require(
            lesion, f"There is no {'possible ' * possible}lesion {lesion_id} at this threshold."
        )
        require_choice("status", status or "", get_args(Status))
        assert lesion is not None
        return replace(self, review=self.review.marked(lesion.marks, lesion.voxel, status, note))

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
        """The id of the lesion that holds a voxel, or 0."""
        return self._id_at(self.lesion_ids, voxel)

    def possible_at(self, voxel: tuple[int, ...]) -> int:
        """The same for a possible lesion."""
        return self._id_at(self.possible_ids, voxel)

    def _id_at(self, ids: np.ndarray, voxel: tuple[int, ...]) -> int:
        row = self.row_of(voxel)
        return 0 if row is None else int(ids[row])

    @property
    def unplaced_marks(self) -> tuple[Mark, ...]:
        """Decisions and notes on lesions that this threshold does not show."""
        return tuple(
            mark
            for mark in self.review.marks
            if not (self.lesion_at(mark.voxel) or self.possible_at(mark.voxel))
        )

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
        ids = self.finder.possible(self.threshold).for_each_row(len(self.lesion_ids))
        ids[self.lesion_ids > 0] = 0
        if self.review.corrections is not None:
            ids[self.review.corrections[self.mask] == ERASE] = 0
        return ids

    @cached_property
    def _counted(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's lesion before painting, and their p-values. Accepted possible ones follow."""
        ids, p_values = self.selection.for_each_row(len(self.maps["z"])), self.selection.p_values
        if accepted := [mark for mark in self.review.marks if mark.status == "accepted"]:
            possible = self.finder.possible(self.threshold)
            weaker = possible.for_each_row(len(ids))
            for number in sorted({self._id_at(weaker, mark.voxel) for mark in accepted} - {0}):
                p_values = np.append(p_values, possible.p_values[number - 1])
                ids[weaker == number] = len(p_values)
        return ids, p_values

    @property
    def finder(self) -> Finder:
        if "finder" not in self._shared:
            maps, bright = self.maps, None
            z, change = maps["z"], maps.get("change")
            probability = None if change is None else signed_probability(change)
            if self.kind == "segment":
                white = maps["priors"][:, WHITE]
                bright = Hyperintensity(maps["t2_z"], maps["outliers"], maps["candidates"], white)
            candidates, by_mass = None, self.settings.rank_by == "mass"
            if self.searched:
                by_chance = np.array(self.details["search"]["by_chance"], float)
                candidates = Candidates(maps["candidate"], maps["outline_z"], by_chance)
            self._shared["finder"] = Finder(
                z, self.mask, self.grid, self.noise, probability, bright, candidates, by_mass
            )
        return self._shared["finder"]

    @property
    def measurer(self) -> Measurer:
        if "measurer" not in self._shared:
            self._shared["measurer"] = Measurer(
                self.mask,
                self.grid,
                self.maps["z"],
                {name: scan.data[self.mask] for name, scan in self.scans.items()},
                ~self.maps["suspect"],
                np.array(self.details["midline"]),
                self.maps.get("expected"),
            )
        return self._shared["measurer"]

    @property
    def _inspector(self) -> Inspector:
        if "inspector" not in self._shared:
            assert self.noise is not None
            self._shared["inspector"] = Inspector(
                self.mask,
                self.grid,
                self.maps["z"],
                self.measurer.scans["post"],
                self.maps["expected"],
                self.maps["at_end"],
                min(self.noise.fwhm_mm),
            )
        return self._shared["inspector"]


def input_title(role: str) -> str:
    """How a sentence that starts with an input names it."""
    titles = SCAN_TITLES | {"anatomy": "anatomical"}
    return f"The {titles[role]} scan" if role in titles and role != "map" else role.capitalize()


def default_threshold(kind: Kind, settings: Settings) -> Threshold:
    if kind == "segment":
        return Threshold("significance", DEFAULT_VALUES["significance"], "increase", 0.02)
    rule: Rule = "probability" if settings.mrf else "fwe"
    return Threshold(rule, DEFAULT_VALUES[rule])


def signed_probability(change: np.ndarray) -> np.ndarray:
    """That of an increase, or minus that of a decrease, whichever is likelier."""
    return np.where(change[:, 0] >= change[:, 2], change[:, 0], -change[:, 2])
