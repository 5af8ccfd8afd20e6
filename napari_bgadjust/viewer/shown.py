"""A result on screen, and the user's work on it."""

from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from ..detection.review import Review
    from ..imaging.display import MaskDisplay
    from ..pipelines.request import Request
    from ..reporting.pictures import Pictures

_MOST_UNDONE = 50


@dataclass(eq=False)
class Shown:
    """Its layers share this, so it outlives the panel.

    Attributes:
        result: An analysis or a course. It follows the sliders and the edits.
        rows: How its maps become layers.
        pictures: How it becomes the reading view's panes.
        request: What made it, if it was made here.
        folder: Where it was last saved.
        saved: The result as it was then.
        visit: Which of a course's is shown, from 1.
    """

    result: Any
    rows: "MaskDisplay"
    pictures: "Pictures"
    request: "Request | None" = None
    folder: Path | None = None
    saved: Any = None
    visit: int = 1
    past: "deque[Review]" = field(default_factory=lambda: deque(maxlen=_MOST_UNDONE))
    future: "list[Review]" = field(default_factory=list)

    @property
    def is_course(self) -> bool:
        return bool(self.result.kind == "follow")

    @property
    def name(self) -> str:
        """The user's label or, for the screen alone, the names of its files."""
        from ..imaging.files import as_scan

        sources = self.request.sources if self.request else []
        scans = [scan for scan in map(as_scan, sources) if scan]
        ends = scans[:: max(len(scans) - 1, 1)] if self.is_course else scans[:2]
        names = dict.fromkeys("/".join(Path(scan.path).parts[-2:]) for scan in ends)
        return (
            self.result.label
            or " → ".join(names)
            or (self.folder.name if self.folder else "Unnamed case")
        )

    @property
    def main_point(self) -> ArrayLike:
        """In the first lesion or tumour that was not rejected, or else in the brain's middle."""
        result, middle = self.result, self.pictures.centre_mm
        if self.is_course:
            return next((tumour.centre_mm for tumour in result.counted), middle)
        kept = (np.flatnonzero(result.lesion_ids == x.id) for x in result.kept)
        return next((self.pictures.extent(rows).point for rows in kept), middle)

    @property
    def unsaved_work(self) -> bool:
        """Whether there are decisions, notes or painting that no folder holds."""
        review = self.result.review
        if self.saved is None:
            return bool(review)
        return review is not self.saved.review and bool(review or self.saved.review)

    @property
    def up_to_date(self) -> bool:
        """Whether saving it again would write the same."""
        names = ("criteria", "as_saved", "label") if self.is_course else ("threshold", "label")
        return (
            self.saved is not None
            and not self.unsaved_work
            and all(getattr(self.result, name) == getattr(self.saved, name) for name in names)
        )

    def review_as(self, review: "Review") -> None:
        self.past.append(self.result.review)
        self.future.clear()
        self.result = self.result.with_review(review)

    def undo(self) -> None:
        if self.past:
            self.future.append(self.result.review)
            self.result = self.result.with_review(self.past.pop())

    def redo(self) -> None:
        if self.future:
            self.past.append(self.result.review)
            self.result = self.result.with_review(self.future.pop())

    def drawing(self, role: str) -> np.ndarray | None:
        """The "corrections", the "regions", or what was "redrawn" at the visit that is shown."""
        found = getattr(self.result.review, role, None)
        return found.get(self.visit) if role == "redrawn" and found is not None else found

    def with_drawing(self, role: str, drawn: np.ndarray) -> "Review":
        review = self.result.review
        value: Any = drawn if drawn.any() else None
        if role == "redrawn":
            value = {
                k: x for k, x in {**review.redrawn, self.visit: value}.items() if x is not None
            }
        return replace(review, **{role: value})

    def shares_baseline(self, other: "Shown") -> bool:
        """Whether the user's work on one would lie on the same tissue of the other."""
        mine, theirs = self.result, other.result
        alike = self.is_course == other.is_course and mine.review_fits(theirs)
        return bool(alike and (self.is_course or mine.grid.matches(theirs.grid)))
