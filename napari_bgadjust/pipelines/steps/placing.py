"""Where the brain is in the first scan, and how the other scans lie on that one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError, NoBrainError, require
from ...imaging.agreement import POOR_ANATOMY, POOR_SCANS
from ...imaging.transform import Transform
from ...imaging.volume import Grid, Volume
from ...parallel import run_all
from ...progress import Progress
from ...results.catalogue import input_title
from ...results.log import Log
from ...results.settings import Settings
from ...study.geometry import ANATOMY, ATLAS, Geometry, Outline, Registration
from ...study.head import Head, HeadMatch, register_heads
from ...study.visit import channels_of
from .reading import Inputs

_CHECK = "Check that the scan shows a head, the right way up and with the right voxel size."
_REMEDY = (
    f"{_CHECK} If it does, point to the brain: click it under Brain outline in the viewer, or give "
    "any point of it as --brain-centre X,Y,Z, in the scan's mm. A T1 of the patient or your own "
    "mask will also do."
)
_OTHER_REMEDY = f"{_CHECK} If it does, crop it to the head, or give your own mask."


@dataclass(frozen=True)
class Placement:
    """The registrations and, if the atlas is used, the first scan's head."""

    geometry: Geometry
    head: Head | None


def place(inputs: Inputs, settings: Settings, log: Log, progress: Progress) -> Placement:
    """Register every scan to the first and, unless there are templates, find the brain.

    A scan with no brain is refused, unless the user has said where to look: by a pose or a mask.
    """
    require(
        not (inputs.templates and (settings.brain_pose or settings.brain_centre)),
        "Your own templates already say where the brain is. Leave out either them or the brain's "
        "placement.",
    )
    strict = not (inputs.templates or inputs.mask or settings.brain_pose)
    scans, atlas = channels_of(inputs.visits), not inputs.templates
    matches, head = find_heads(
        scans, inputs.visits[0].anatomy, settings, progress, atlas=atlas, strict=strict
    )
    first = next(iter(scans))
    registrations = tuple(
        Registration(Transform(first, space, match.transform), match.agreement)
        for space, match in matches.items()
    )
    geometry = Geometry(registrations)
    if head:
        geometry = _with_brain(geometry, head, first)
        _tell_of_brain(head, settings, log)
    for space, match in matches.items():
        tell_of_match(input_title(space), match, log)
    if not settings.aligned:
        log.describe("The scans were registered rigidly, by mutual information within the skull.")
    return Placement(geometry, head)


def find_heads(
    scans: Mapping[str, Volume],
    anatomy: Volume | None,
    settings: Settings,
    progress: Progress,
    *,
    atlas: bool = True,
    strict: bool = False,
) -> tuple[dict[str, HeadMatch], Head | None]:
    """How each other scan lies on the first and, for the `atlas`, the first one's head.

    If `strict`, a scan that holds no brain is refused.
    """
    (first_space, first), *later = scans.items()
    unmoved = {space: HeadMatch(np.eye(4)) for space, _ in later}
    moving = {} if settings.aligned else dict(later)
    moving |= {} if anatomy is None else {ANATOMY: anatomy}
    if not (atlas or moving):
        return unmoved, None

    finding = progress.stage("Finding the brain", 0, 0.4)
    searches = [
        partial(Head.of, first, finding, settings.brain_centre, settings.brain_pose),
        *(partial(Head.of, scan, finding) for scan in moving.values()),
    ]
    head, *rest = run_all(searches)
    others = {space: h.helped_by(head, finding) for space, h in zip(moving, rest, strict=True)}
    if strict and anatomy:
        require_brain(others[ANATOMY], ANATOMY, first=False)
    elif strict:
        require_brain(head, first_space)

    part = progress.stage("Registering", 0.4, 1)
    least = {space: POOR_ANATOMY if space == ANATOMY else POOR_SCANS for space in others}
    found = run_all([partial(register_heads, head, others[r], least[r], part) for r in others])
    matches = unmoved | dict(zip(others, found, strict=True))
    for space, other in others.items():
        if strict and matches[space].poor:
            require_brain(head, first_space)
            require_brain(other, space, first=False)
    if anatomy and not settings.brain_pose:
        head = _through(others[ANATOMY], matches[ANATOMY], head)
    return matches, head if atlas else None


def later_anatomy(first: Volume, later: Volume, log: Log, progress: Progress) -> Volume | None:
    """A later anatomical scan, unresampled, in the first one's mm; None if the two are unlike."""
    searching = progress.stage(None, 0, 0.5)
    fixed, moving = run_all([partial(Head.of, scan, searching) for scan in (first, later)])
    match = register_heads(fixed, moving, POOR_SCANS, progress.stage(None, 0.5, 1))
    if match.poor or match.mirrored:
        fault = "has left and right swapped" if match.mirrored else "does not match the first"
        text = (
            f"The later anatomical scan {fault}, so it was not used, and any movement of the brain "
            "may pass for a change. Check that both are this patient's, and of the same sequence."
        )
        log.doubt("later anatomy", text)
        return None
    affine = np.linalg.inv(match.transform) @ later.grid.affine
    return Volume(later.data, Grid(later.grid.shape, affine, first.grid.space))


def _through(anatomy: Head, match: HeadMatch, head: Head) -> Head:
    """The head with the anatomical scan's brain, unless its own is the surer one."""
    if (match.poor or anatomy.check.faults) and not head.check.faults:
        return head
    check = head.check if match.poor else anatomy.check
    return replace(head, brain=anatomy.brain.seen_from(match.transform), check=check)


def require_brain(head: Head, space: str, first: bool = True) -> None:
    """Refuse a scan with no brain. Only in the `first` scan can the user point to one."""
    if head.check.absent:
        title = input_title(space)
        text = (
            f"No brain was found in {title[0].lower()}{title[1:]}. In the likeliest place, "
            f"{head.check.reasons}."
        )
        raise NoBrainError(f"{text} {_REMEDY}") if first else InputError(f"{text} {_OTHER_REMEDY}")


def _with_brain(geometry: Geometry, head: Head, first: str) -> Geometry:
    brain, check = head.brain, head.check
    to_atlas = Registration(Transform(first, ATLAS, brain.to_atlas), check.anatomy)
    midline = brain.to_atlas[0] * np.copysign(1, brain.to_atlas[0, 0])  # the header knows the sides
    outline = Outline(brain.pose, check.volume_ml, bool(check.faults))
    return Geometry((*geometry.registrations, to_atlas), tuple(midline.tolist()), outline)


def _tell_of_brain(head: Head, settings: Settings, log: Log) -> None:
    log.describe(
        "The brain was outlined by the user."
        if settings.brain_pose
        else "The brain was found by fitting a model of the head, and outlined at its edge."
    )
    if head.check.faults:
        text = (
            f"The brain may not have been found: {head.check.reasons}. Changes may be missed or "
            f"false. {_REMEDY} A very large tumour can cause this doubt even when the outline is "
            "right."
        )
        log.doubt("atlas", text)


def tell_of_match(title: str, match: HeadMatch, log: Log) -> None:
    if match.poor:
        text = (
            f"{title} registered poorly to the first (agreement {match.agreement:.2f}; good is "
            f"above {match.least}). Changes may be false. Check that both show the same head, the "
            "same way up."
        )
        log.doubt("registration", text)
    if match.mirrored:
        text = (
            f"{title} fits the first better when mirrored (agreement {match.mirrored:.2f} against "
            f"{match.agreement:.2f}), so one has left and right swapped. Export both again."
        )
        log.doubt("mirrored", text)
