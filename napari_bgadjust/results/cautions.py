"""Findings that are read off a finished analysis, and so follow its threshold and its review."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..detection.inference import NoiseField
from ..detection.slices import SliceProfile, slice_profile
from ..detection.thresholds import DEFAULT_VALUES
from ..imaging.volume import Grid, Volume, bounding_box, fill
from ..measurement.artefacts import MOVED_EDGE
from ..measurement.lesions import Lesion
from ..measurement.shifts import SHRANK, SWELLED, Shift
from .catalogue import coordinates
from .log import Finding

BY_CHANCE, SLICES, SWELLING = "by chance", "slices", "swelling"
CODES = BY_CHANCE, SLICES, SWELLING, MOVED_EDGE

_PLANE_AXES = {"axial": 2, "coronal": 1, "sagittal": 0}
_NEAR_MM = 20.0  # beyond the radius of a sphere as large as the lesion
_MOST_NAMED = 3  # runs of slices


@dataclass(frozen=True)
class SliceCheck:
    """z in the scan's own slices of one plane, and where the middle of the brain is in each."""

    profile: SliceProfile
    mm: np.ndarray


def check_slices(
    maps: Mapping[str, np.ndarray], mask: np.ndarray, grid: Grid, noise: NoiseField
) -> dict[str, SliceCheck]:
    """For each plane, by its name."""
    brain = Volume(mask, grid).cropped(bounding_box(mask))
    z, suspect = (brain.with_data(fill(brain.data, maps[x])).to_ras() for x in ("z", "suspect"))
    brain, checks = brain.to_ras(), {}
    for plane, axis in _PLANE_AXES.items():
        middles = np.tile((np.array(brain.grid.shape) - 1) / 2, (brain.grid.shape[axis], 1))
        middles[:, axis] = np.arange(len(middles))
        profile = slice_profile(z.data, brain.data, suspect.data, axis, noise.voxels_per_resel)
        checks[plane] = SliceCheck(profile, brain.grid.to_mm(middles)[:, axis])
    return checks


def of_slices(checks: Mapping[str, SliceCheck]) -> Iterator[Finding]:
    """One note that names the flagged slices, if there are any."""
    runs = [text for plane, check in checks.items() for text in _runs(plane, check)]
    if runs:
        more = f"; and {len(runs) - _MOST_NAMED} more" * (len(runs) > _MOST_NAMED)
        text = (
            f"Look at these slices, where a lesion may be false or hidden: "
            f"{'; '.join(runs[:_MOST_NAMED])}{more}."
        )
        yield Finding(SLICES, text, serious=False)


def _runs(plane: str, check: SliceCheck) -> Iterator[str]:
    edges = np.flatnonzero(np.diff(check.profile.flagged, prepend=False, append=False))
    for first, after in edges.reshape(-1, 2):
        ends = dict.fromkeys(f"{check.mm[k]:.0f}" for k in (first, after - 1))
        yield f"{plane} at {' to '.join(ends)} mm, {check.profile.reasons[(first + after) // 2]}"


def of_warp(shifts: Iterable[Shift], lesions: Sequence[Lesion]) -> Iterator[Finding]:
    """Doubts about lesions that the warp may have left, and growth that it may have hidden."""
    if left := [str(x.id) for x in lesions if MOVED_EDGE in x.artefacts and not x.status]:
        text = (
            f"What is listed as lesion {', '.join(left)} lies on an edge that moved far, and may "
            "only be what the warp left. Look at Flicker in step 4, and accept or reject it."
        )
        yield Finding(MOVED_EDGE, text)
    for shift in shifts:
        place = np.array([shift.x_mm, shift.y_mm, shift.z_mm])
        if shift.direction in (SWELLED, SHRANK) and not any(
            np.linalg.norm(place - (x.x_mm, x.y_mm, x.z_mm)) < _NEAR_MM + _radius_mm(x)
            for x in lesions
        ):
            text = (
                f"{shift} No lesion is listed there, but a tumour that looks like healthy tissue "
                f"would do this. Look at {coordinates(place)}, with and without the warp."
            )
            yield Finding(SWELLING, text)


def _radius_mm(lesion: Lesion) -> float:
    return float(np.cbrt(750 * lesion.volume_ml / np.pi))


def of_lesions(lesions: Iterable[Lesion]) -> Iterator[Finding]:
    """A doubt if the threshold lists what the background could give, and nobody has judged it."""
    listed, level = list(lesions), DEFAULT_VALUES["fwe"]
    if weak := sum(not (x.p_fwe <= level or x.status or x.edited) for x in listed):
        text = (
            f"At this threshold, {weak} of {len(listed)} lesions may be noise: the background "
            f"alone gives as much more than one time in {1 / level:.0f}. Accept or reject each, "
            f"or use the threshold corrected per lesion, at p ≤ {level}."
        )
        yield Finding(BY_CHANCE, text)
