"""The user's own work on an analysis. It is tied to voxels, so it outlives thresholds and fits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from scipy import ndimage

from ..imaging.resample import resample
from ..imaging.volume import Grid, Volume, bounding_box, fill
from .thresholds import MOST_LESIONS

Status = Literal["", "accepted", "rejected"]
Voxel = tuple[int, ...]

ADD, ERASE = 1, 2


@dataclass(frozen=True)
class Mark:
    """A decision and a note on whichever lesion holds `voxel`."""

    voxel: Voxel
    status: Status = ""
    note: str = ""


def status_of(marks: tuple[Mark, ...]) -> str:
    statuses = {mark.status for mark in marks} - {""}
    return "mixed" if len(statuses) > 1 else next(iter(statuses), "")


def note_of(marks: tuple[Mark, ...]) -> str:
    return "; ".join(mark.note for mark in marks if mark.note)


@dataclass(frozen=True, eq=False)
class Review:
    """Marks; `corrections`, an image of `ADD` and `ERASE`; and `regions`, numbered, to measure."""

    marks: tuple[Mark, ...] = ()
    corrections: np.ndarray | None = None
    regions: np.ndarray | None = None

    def __bool__(self) -> bool:
        return bool(self.marks) or self.corrections is not None or self.regions is not None

    def marked(
        self, held: tuple[Mark, ...], peak: Voxel, status: Status | None, note: str | None
    ) -> Self:
        """With a new status or note on the lesion that has the marks `held` and this `peak`.

        Lesions that have merged hold several marks. A status goes to them all; a note replaces
        their joined notes, which is what the user saw and edited.
        """
        changed = list(held) or [Mark(peak)]
        if status is not None:
            changed = [replace(mark, status=status) for mark in changed]
        if note is not None:
            changed = [replace(mark, note="" if i else note) for i, mark in enumerate(changed)]
        others = [mark for mark in self.marks if mark not in held]
        return replace(self, marks=tuple(m for m in others + changed if m.status or m.note))


@dataclass(frozen=True, eq=False)
class CourseReview(Review):
    """Of many visits. `corrections` hold at all of them, and those `redrawn` at one, by its number.

    `background_mm` is where the user put the background.
    """

    redrawn: Mapping[int, np.ndarray] = field(default_factory=dict)
    background_mm: tuple[float, ...] | None = None

    def __bool__(self) -> bool:
        return super().__bool__() or bool(self.redrawn or self.background_mm)

    def moved(self, old: Grid, new: Grid) -> Self:
        """On another window of the same lattice."""
        if old.matches(new):
            return self

        def placed(drawn: np.ndarray) -> np.ndarray:
            return resample(Volume(drawn, old), new, order="nearest").data.astype(drawn.dtype)

        shift = np.rint(new.to_indices(old.to_mm((0, 0, 0)))).astype(int)
        return replace(
            self,
            marks=tuple(replace(x, voxel=tuple((shift + x.voxel).tolist())) for x in self.marks),
            corrections=None if self.corrections is None else placed(self.corrections),
            regions=None if self.regions is None else placed(self.regions),
            redrawn={number: placed(drawn) for number, drawn in self.redrawn.items()},
        )


def corrected(ids: np.ndarray, corrections: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Lesion `ids` (n,) after painting. A painted patch joins a lesion it touches, or is new."""
    box = bounding_box(mask)
    mask, corrections = mask[box], corrections[box]
    labels = fill(mask, ids)
    labels[corrections == ERASE] = 0
    patches, _ = ndimage.label((corrections == ADD) & mask & (labels == 0))
    next_id = int(ids.max()) + 1
    for number, tight in enumerate(ndimage.find_objects(patches), 1):
        near = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in tight)
        patch = patches[near] == number
        touched = labels[near][ndimage.binary_dilation(patch)]
        if touched.any():
            labels[near][patch] = touched[touched > 0].min()
        else:
            labels[near][patch] = min(next_id, MOST_LESIONS)
            next_id += 1
    return labels[mask]
