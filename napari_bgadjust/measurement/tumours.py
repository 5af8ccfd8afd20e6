"""What is measured of a tumour at each visit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..detection.review import Mark, Voxel, note_of, status_of
from ..imaging.volume import Acquisition, Grid, Volume
from .response import Size
from .terrain import Terrain

Origin = Literal["tumour", "changed region", "drawn region"]

_LEAST_SHARE = 0.1  # of a tumour that a change must cover, or it is a neighbour's
_UNKNOWN = Size(np.nan, np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Difference:
    """One visit against an earlier one, with a row for each voxel of the brain.

    Attributes:
        z: The standardized difference.
        expected: The later scan, as the background model predicts it.
        lesions: The ids of the changes that pass the threshold; negative for a decrease.
    """

    z: np.ndarray
    expected: np.ndarray
    lesions: np.ndarray


@dataclass(frozen=True, eq=False)
class FollowedVisit:
    """One scan in the baseline's brain. Arrays have a row for each voxel, NaN if not scanned.

    Attributes:
        values: Resampled, once.
        highest: The maxima of its own voxels.
        spill: Where uptake comes from outside the brain.
        own_grid: The grid that it came on.
        units: Of its values, if they are known.
        acquisition: What its file said.
        checksum: Of the input.
        days: Since the baseline, if that is known.
        unsuitable: Why a threshold cannot outline tumours in it, if it cannot.
        mismatch: Why it cannot be judged against the baseline, if it cannot.
        differences: By the number of the earlier visit: the baseline, and the previous one.
        prominence: How far compact uptake stands above what runs on from it, over the brain's
            median. None in results saved without it.
        blur_mm: The FWHM by which it is blurrier than the baseline along each axis; negative if it
            is sharper. None if that is not known.
        anatomy: The brain of a later visit's own T1, in the mm of the baseline's.
    """

    values: np.ndarray
    highest: np.ndarray
    spill: np.ndarray
    own_grid: Grid
    units: str
    acquisition: Acquisition
    checksum: str
    days: int | None = None
    unsuitable: str = ""
    mismatch: str = ""
    differences: Mapping[int, Difference] = field(default_factory=dict)
    prominence: np.ndarray | None = None
    blur_mm: tuple[float, ...] | None = None
    anatomy: Volume | None = None


@dataclass(frozen=True)
class Adjusted:
    """A background-adjusted change.

    Attributes:
        percent: Of mean uptake over what the background model expects.
        verdict: "increase", "decrease" or "mixed" if it is beyond what healthy tissue and noise
            did, "none" if not, and empty if there is nothing to compare.
    """

    percent: float = np.nan
    verdict: str = ""

    @classmethod
    def over(cls, rows: np.ndarray, visit: FollowedVisit, earlier: int) -> "Adjusted":
        if (difference := visit.differences.get(earlier)) is None:
            return cls()
        rows = rows[np.isfinite(difference.expected[rows])]
        if not len(rows):
            return cls()
        expected, signs = difference.expected[rows].mean(), np.sign(difference.lesions[rows])
        up, down = (np.mean(signs == sign) >= _LEAST_SHARE for sign in (1, -1))
        verdict = "mixed" if up and down else "increase" if up else "decrease" if down else "none"
        ratio = visit.values[rows].mean() / expected if expected > 0 else np.nan
        return cls(float(100 * (ratio - 1)), verdict)


@dataclass(frozen=True)
class Measure:
    """One tumour at one visit. Where it is absent its volume is 0, and its uptake NaN.

    Attributes:
        volume_ml: NaN if the visit could not be measured, or did not scan it.
        tbr_max: The highest voxel, over the background. This, the volume and the mean ratio are at
            the resolution of the course's blurriest visit.
        tbr_mean: The mean, over the background.
        max: The highest of the scan's own voxels, in its units: SUV where they are known.
        mean: Likewise.
        peak: The highest mean of a 1 mL sphere centred in it.
        event: Such as "new", "vanished" or "merged with 2".
        since_baseline: Over where it was at either visit.
        since_previous: Likewise.
        as_scanned: The `volume_ml`, `tbr_max` and `tbr_mean` at the visit's own resolution.
        low: The lower ends of the 95% intervals of the same three.
        high: Their upper ends.
        coverage: The share of the tumour's place, over all visits, that this one scanned.
    """

    volume_ml: float = np.nan
    tbr_max: float = np.nan
    tbr_mean: float = np.nan
    max: float = np.nan
    mean: float = np.nan
    peak: float = np.nan
    event: str = ""
    since_baseline: Adjusted = Adjusted()
    since_previous: Adjusted = Adjusted()
    as_scanned: Size = _UNKNOWN
    low: Size = _UNKNOWN
    high: Size = _UNKNOWN
    coverage: float = np.nan

    @classmethod
    def of(
        cls, terrain: Terrain, visit: FollowedVisit, rows: np.ndarray, background: float
    ) -> "Measure":
        rows = rows[np.isfinite(visit.values[rows])]
        if not len(rows):
            return cls(0.0)
        highest, mean = float(np.nanmax(visit.highest[rows])), float(visit.values[rows].mean())
        peak = float(terrain.sphere_means(visit.values, rows).max())
        volume = len(rows) * terrain.grid.voxel_ml
        return cls(volume, highest / background, mean / background, highest, mean, peak)

    @property
    def size(self) -> Size:
        return Size(self.volume_ml, self.tbr_max, self.tbr_mean)


@dataclass(frozen=True)
class Tumour:
    """One tumour through all visits, or a region that is measured in the same place at each.

    Attributes:
        id: It keeps this when visits are added. Regions that the user drew count from 1001.
        kind: Only a "tumour" is outlined afresh at each visit, and counts towards a response.
        location: Its side and anatomical name.
        centre_mm: A point in it, in the baseline's mm (RAS).
        voxel: That point on the baseline's grid.
        visits: A `Measure` for each, oldest first.
        marks: The user's decision and note.
    """

    id: int
    kind: Origin
    location: str
    centre_mm: tuple[float, ...]
    voxel: Voxel = field(repr=False)
    visits: tuple[Measure, ...] = field(repr=False)
    marks: tuple[Mark, ...] = field(default=(), repr=False)

    @property
    def status(self) -> str:
        return status_of(self.marks)

    @property
    def note(self) -> str:
        return note_of(self.marks)
