"""Findings that are read off a finished analysis, and so follow its threshold and its review."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..detection.inference import NoiseField
from ..detection.slices import SliceProfile, slice_profile
from ..detection.thresholds import DEFAULT_VALUES
from ..imaging.volume import Grid, Volume, bounding_box, fill
from ..measurement.lesions import Lesion
from .log import Finding

CODES = BY_CHANCE, SLICES = "by chance", "slices"

_PLANE_AXES = {"axial": 2, "coronal": 1, "sagittal": 0}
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
