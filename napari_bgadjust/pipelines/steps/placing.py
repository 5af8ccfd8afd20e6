"""Where the brain is in the first scan, and how the other scans lie on that one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import require
from ...imaging.agreement import POOR_ANATOMY, POOR_SCANS
from ...imaging.volume import Volume
from ...parallel import run_all
from ...progress import Progress
from ...results.analysis import Finding, input_title
from ...results.settings import Settings
from ...study.head import Head, Registration, register_heads

_REMEDY = (
    "Check that the scan shows a head, the right way up and with the right voxel size. If it does, "
    "place the brain yourself (Brain outline in the viewer, or --brain-centre), or give a T1 of "
    "the patient or your own mask."
)


@dataclass(frozen=True)
class Placement:
    """The other scans' registrations by role and, if the atlas is used, the first scan's head."""

    registrations: dict[str, Registration]
    head: Head | None

    @property
    def doubtful(self) -> bool:
        return bool(self.head and self.head.check.faults)

    def findings(self) -> list[Finding]:
        found = []
        if self.head and self.doubtful:
            text = (
                f"The brain may not have been found: {self.head.check.reasons}. Changes may be "
                f"missed or false. {_REMEDY} A very large tumour can cause this doubt even when "
                "the outline is right."
            )
            found.append(Finding("atlas", text))
        for role, registration in self.registrations.items():
            if registration.poor:
                text = (
                    f"{input_title(role)} registered poorly to the first (agreement "
                    f"{registration.agreement:.2f}; good is above {registration.least}). Changes "
                    "may be false. Check that both show the same head, the same way up."
                )
                found.append(Finding("registration", text))
            if registration.mirrored:
                text = (
                    f"{input_title(role)} fits the first better when mirrored (agreement "
                    f"{registration.mirrored:.2f} against {registration.agreement:.2f}), so one "
                    "has left and right swapped. Export both again."
                )
                found.append(Finding("mirrored", text))
        return found

    def details(self) -> dict[str, Any]:
        """What `analysis.json` records."""
        records = {
            role: {"matrix": found.transform.tolist(), "agreement": found.agreement}
            for role, found in self.registrations.items()
        }
        if self.head is None:
            return {"registration": records}
        brain, check = self.head.brain, self.head.check
        records["atlas"] = {"matrix": brain.to_atlas.tolist(), "agreement": check.anatomy}
        outline = {"pose": brain.pose, "volume_ml": check.volume_ml, "doubtful": self.doubtful}
        return {"registration": records, "brain": outline}


def place(
    scans: Mapping[str, Volume],
    anatomy: Volume | None,
    settings: Settings,
    progress: Progress,
    *,
    atlas: bool,
    masked: bool,
) -> Placement:
    """Register `scans` to the first and, for the `atlas`, find its brain, in any `anatomy`.

    A scan with no brain is refused, unless the user has said where to look: by a pose, or by
    giving a mask, which is what `masked` means.
    """
    (first_role, first), *later = scans.items()
    unmoved = {role: Registration(np.eye(4)) for role, _ in later}
    moving = {} if settings.aligned else dict(later)
    moving |= {} if anatomy is None else {"anatomy": anatomy}
    if not (atlas or moving):
        return Placement(unmoved, None)

    finding = progress.stage("Finding the brain", 0, 0.4)
    searches = [
        partial(Head.of, first, finding, settings.brain_centre, settings.brain_pose),
        *(partial(Head.of, scan, finding) for scan in moving.values()),
    ]
    head, *rest = run_all(searches)
    others = dict(zip(moving, rest, strict=True))
    strict = atlas and not (masked or settings.brain_pose)
    if strict:
        _require_brain(others.get("anatomy", head), "anatomy" if anatomy else first_role)

    part = progress.stage("Registering", 0.4, 1)
    least = {role: POOR_ANATOMY if role == "anatomy" else POOR_SCANS for role in others}
    found = run_all([partial(register_heads, head, others[r], least[r], part) for r in others])
    registrations = unmoved | dict(zip(others, found, strict=True))
    for role, other in others.items():
        if strict and registrations[role].poor:
            _require_brain(head, first_role)
            _require_brain(other, role)
    if anatomy and not settings.brain_pose:
        head = _through(others["anatomy"], registrations["anatomy"], head)
    return Placement(registrations, head if atlas else None)


def _through(anatomy: Head, registration: Registration, head: Head) -> Head:
    """The head with the anatomical scan's brain, unless its own is the surer one."""
    if (registration.poor or anatomy.check.faults) and not head.check.faults:
        return head
    check = head.check if registration.poor else anatomy.check
    return replace(head, brain=anatomy.brain.seen_from(registration.transform), check=check)


def _require_brain(head: Head, role: str) -> None:
    title = input_title(role)
    require(
        not head.check.absent,
        f"No brain was found in {title[0].lower()}{title[1:]}. In the likeliest place, "
        f"{head.check.reasons}. {_REMEDY}",
    )
