"""One scan's head: its brain, and its registration to another scan of the same head."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from ..imaging.agreement import POOR_SCANS, scan_agreement
from ..imaging.registration import dilated, foreground, prepared, register_rigid
from ..imaging.volume import Grid, Volume
from ..progress import Progress
from .brain import Brain
from .brain_check import BrainCheck, check_brain
from .brain_search import find_brain, searchable, top_of_body

HEAD_MARGIN_MM = 30.0  # round the brain: the skull, the scalp, and room for a blur

_SKULL_MM = 6.0  # round the brain: bone moves with it, and scalp may not
_NEGLIGIBLE_MM = 0.1  # a smaller movement is not worth blurring a scan's noise for
_MIRROR_TRIED_BELOW, _MIRROR_MARGIN = 0.93, 0.05  # a good match needs no second try


@dataclass(frozen=True, eq=False)
class Head:
    """A `searchable` copy of a scan, the likeliest brain in it, and the check on that."""

    scan: Volume
    brain: Brain
    check: BrainCheck

    @classmethod
    def of(
        cls,
        scan: Volume,
        progress: Progress,
        centre_mm: Sequence[float] | None = None,
        pose: Sequence[float] | None = None,
    ) -> "Head":
        """Searched for, near any `centre_mm`; or, given a `pose`, just there."""
        small = searchable(scan)
        brain = find_brain(small, progress, centre_mm) if pose is None else Brain.from_pose(pose)
        return cls(small, brain, check_brain(small, brain))

    def helped_by(self, other: "Head", progress: Progress) -> "Head":
        """This head, searched again where `other` has its brain, if only that one is sure."""
        if other.check.faults or not self.check.faults:
            return self
        hint = other.brain.centre_mm + top_of_body(self.scan) - top_of_body(other.scan)
        corners = self.scan.grid.corners_mm()
        brain = find_brain(self.scan, progress, hint.clip(corners.min(0), corners.max(0)).tolist())
        check = check_brain(self.scan, brain)
        return Head(self.scan, brain, check) if check.anatomy > self.check.anatomy else self

    @cached_property
    def picture(self) -> Volume:
        """What registration sees: the head alone or, if there is no brain to go by, everything."""
        box = self.brain.box(self.scan.grid, HEAD_MARGIN_MM)
        return prepared(self.scan if self.check.absent else self.scan.cropped(box))

    def region(self, margin_mm: float) -> Volume:
        """The brain, or whatever stands in for one, and a margin."""
        if self.check.absent:
            return dilated(foreground(self.picture), 8)
        return self.picture.with_data(self.brain.mask(self.picture.grid, margin_mm))


@dataclass(frozen=True)
class HeadMatch:
    """`transform` takes the first scan's mm to another's.

    `mirrored` is the agreement with left and right swapped, if that is clearly the better one.
    An agreement below `least` is poor.
    """

    transform: np.ndarray
    agreement: float | None = None
    mirrored: float | None = None
    least: float = POOR_SCANS

    @property
    def poor(self) -> bool:
        return self.agreement is not None and self.agreement < self.least


def register_heads(first: Head, other: Head, least: float, progress: Progress) -> HeadMatch:
    """Rigidly, by the brain and skull alone: a neck, a jaw or a trunk moves by itself."""
    skull, inside = first.region(_SKULL_MM), first.region(0)
    sure = not (first.check.faults or other.check.faults)
    starts = [first.brain.movement_to(other.brain)]

    def attempt(moving: Volume, close: bool) -> tuple[float, np.ndarray]:
        transform = register_rigid(first.picture, moving, progress, skull, starts, close)
        return scan_agreement(first.picture, moving, transform, inside), transform

    attempts = [attempt(other.picture, sure)]
    if sure and attempts[0][0] < least:
        attempts.append(attempt(other.picture, False))
    score, transform = max(attempts, key=lambda found: found[0])
    mirrored = attempt(_mirror_image(other), sure)[0] if score < _MIRROR_TRIED_BELOW else 0.0
    points = inside.grid.to_mm(np.argwhere(inside.data)[::50])
    movement = np.linalg.norm(apply_affine(transform, points) - points, axis=1).mean()
    return HeadMatch(
        np.eye(4) if movement < _NEGLIGIBLE_MM else transform,
        score,
        mirrored if mirrored > max(score + _MIRROR_MARGIN, least) else None,
        least,
    )


def _mirror_image(head: Head) -> Volume:
    """Reflected in its own midline, so that the same start will do."""
    across = head.brain.to_atlas[0, :3] / np.linalg.norm(head.brain.to_atlas[0, :3])
    flip = np.eye(3) - 2 * np.outer(across, across)
    flip = from_matvec(flip, head.brain.centre_mm - flip @ head.brain.centre_mm)
    return Volume(head.picture.data, Grid(head.picture.grid.shape, flip @ head.picture.grid.affine))
