"""What a kind of result puts in its folder, and how it gets its images back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..imaging.files import read_volume
from ..imaging.volume import Acquisition, Volume
from ..reporting.tables import Cell
from ..results.course import Course
from ..results.kinds import Result
from .record import DRAWINGS, damaged
from .schema import SAVED_FACTS


@dataclass(frozen=True)
class Contents:
    """By the names of their files. `images` are made one at a time, as each fills a whole grid."""

    tables: Mapping[str, tuple[Sequence[str], Iterable[Mapping[str, Cell]]]]
    images: Iterable[tuple[str, Volume]]
    record: dict[str, Any]


def drawings_of(result: Result) -> dict[str, Volume]:
    """What the user painted, by the name of its file."""
    drawn = {name: getattr(result.review, name) for name in DRAWINGS}
    if isinstance(result, Course):
        drawn |= {f"corrections_{number}": x for number, x in result.review.redrawn.items()}
    return {name: Volume(x, result.grid) for name, x in drawn.items() if x is not None}


def saved_facts(acquisition: Acquisition) -> dict[str, Any]:
    return {name: getattr(acquisition, name) for name in SAVED_FACTS}


class SavedImages:
    """A folder's images, on the exact grid that its record gives."""

    def __init__(self, folder: Path, affine: np.ndarray, files: Sequence[str]) -> None:
        self.folder, self._files = folder, files
        stored = self.read("mask")
        self.mask, self.grid = stored.data > 0, replace(stored.grid, affine=affine)

    def has(self, name: str) -> bool:
        return f"{name}.nii.gz" in self._files

    def read(self, name: str) -> Volume:
        return read_volume(self.folder / f"{name}.nii.gz")

    def on_grid(self, name: str) -> Volume:
        if (volume := self.read(name)).grid.shape != self.grid.shape:
            raise damaged(self.folder, f"{name}.nii.gz does not match mask.nii.gz")
        return replace(volume, grid=self.grid)

    def rows(self, name: str, dtype: Any = np.float32) -> np.ndarray:
        return self.on_grid(name).data[self.mask].astype(dtype)

    def drawing(self, name: str) -> np.ndarray | None:
        return self.on_grid(name).data.astype(np.uint8) if self.has(name) else None
