"""How a study's scans and the atlas lie on the first scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..imaging.transform import Transform

ANATOMY, ATLAS = "anatomy", "atlas"  # the spaces that are not a channel's
LATER_ANATOMY = "later_anatomy"  # an input that is brought into the first anatomical scan's space


@dataclass(frozen=True)
class Registration:
    """From the first scan's space. `agreement` is from 0 to 1, or None if nothing was moved."""

    transform: Transform
    agreement: float | None


@dataclass(frozen=True)
class Outline:
    """The brain that was found: its `pose`, as in the settings, and whether it failed a check."""

    pose: tuple[float, ...]
    volume_ml: float
    doubtful: bool


@dataclass(frozen=True)
class Geometry:
    """Each scan's own mm are a space, named for its channel.

    Attributes:
        registrations: One for each space but the first scan's.
        midline: A plane (a, b, c, d) in the first scan's mm, positive on the patient's right.
        outline: If the brain was found, and not given by the user's templates.
    """

    registrations: tuple[Registration, ...] = ()
    midline: tuple[float, ...] = (1, 0, 0, 0)
    outline: Outline | None = None

    @property
    def to_atlas(self) -> np.ndarray | None:
        """The matrix from the first scan's mm, if the atlas was placed."""
        transforms = (found.transform for found in self.registrations)
        return next((t.matrix for t in transforms if t.target == ATLAS), None)

    def between(self, source: str, target: str) -> Transform:
        return self._to(source).inverse().then(self._to(target))

    def as_details(self) -> dict[str, Any]:
        """The same as plain values, where programs written for format 1 look for it."""
        listed = {
            found.transform.target: {
                "matrix": found.transform.matrix.tolist(),
                "agreement": found.agreement,
            }
            for found in self.registrations
        }
        return {"registration": listed, "midline": list(self.midline)}

    def _to(self, space: str) -> Transform:
        transforms = [found.transform for found in self.registrations]
        first = transforms[0].source if transforms else space
        known = {first: Transform(first, first, np.eye(4))} | {t.target: t for t in transforms}
        return known[space]
