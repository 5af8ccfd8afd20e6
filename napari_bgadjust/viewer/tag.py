"""What each of our layers carries in its metadata."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ..imaging.display import Display
    from ..imaging.files import StoredScan
    from ..imaging.volume import Volume
    from .shown import Shown

KEY = "bgadjust"
INPUT = "input"

LayerData = tuple[Any, dict[str, Any], str]


@dataclass(frozen=True, eq=False)
class Tag:
    """A layer's role, and its way back to the scan's own grid.

    Attributes:
        role: `INPUT`, or which result it is.
        display: How its grid is shown.
        volume: Gives its values on that grid; None for a layer that users paint.
        shown: The analysis that a result belongs to.
        scan: Where an input is on disk.
        n_frames: Of an input that is shown as their mean, and needs a choice.
        files: Those of an input that is a DICOM series.
    """

    role: str
    display: "Display"
    volume: Callable[[], "Volume"] | None = None
    shown: "Shown | None" = field(default=None, repr=False)
    scan: "StoredScan | None" = None
    n_frames: int = 1
    files: frozenset[Path] = field(default=frozenset(), repr=False)

    def __deepcopy__(self, memo: dict) -> "Tag":
        return self  # napari copies metadata whenever it duplicates or saves a layer

    def on_own_grid(self, data: Any) -> "Volume":
        """A layer's `data` on the scan's grid: the exact values, unless the user has changed it."""
        from ..imaging.volume import Volume

        original = self.volume() if self.volume else None
        if original and np.array_equal(np.nan_to_num(self.display.show(original.data)), data):
            return original
        return Volume(self.display.restore(np.asarray(data)), self.display.source)

    def layer(self, data: Any, name: str, kind: str = "image", **style: Any) -> LayerData:
        """A layer of displayed `data` in true mm, as napari's plugins describe one."""
        placement = {
            "scale": self.display.scale,
            "translate": self.display.translate,
            "units": ("mm",) * 3,
            "axis_labels": ("z", "y", "x"),
        }
        return data, {"name": name, "metadata": {KEY: self}, **placement, **style}, kind


def tag_of(layer: Any) -> Tag | None:
    return layer.metadata.get(KEY)


def is_result(layer: Any) -> bool:
    """A copy that the user made of one is theirs."""
    tag = tag_of(layer)
    return tag is not None and tag.role != INPUT and layer.source.parent is None


def open_files(layers: Any) -> set[Path]:
    """The files of the DICOM series among some layers."""
    return {file for tag in map(tag_of, layers) if tag for file in tag.files}
