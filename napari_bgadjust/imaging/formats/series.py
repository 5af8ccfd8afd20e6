"""A scan whose header has been read, but not yet its voxels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Literal

import numpy as np

from ...errors import require
from ..volume import Doubt, Grid, Volume

Units = Literal["file", "suv", "sul"]

MOST_VOXELS = 2**28  # in all the frames read at once: twice a 512³ volume, and 1 GiB in memory
LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])


@dataclass(frozen=True)
class Series:
    """`read` takes frames counted from 0 and gives a 4-D float32 volume of them."""

    grid: Grid
    n_frames: int
    read: Callable[[Sequence[int], Units], Volume]
    label: str = ""
    durations: tuple[float, ...] | None = None


def sides_unsure(reason: str) -> Doubt:
    return Doubt(f"{reason} Check left and right against a known landmark.")


def require_size(shape: Sequence[int], name: str) -> None:
    """Refuse an impossible or enormous image before any memory is set aside for it."""
    size = " × ".join(str(n) for n in shape)
    require(min(shape) > 0, f"The header of {name} is damaged: it claims {size} voxels.")
    require(
        prod(int(n) for n in shape) <= MOST_VOXELS,
        f"The header of {name} claims {size} voxels, more than the limit of {MOST_VOXELS:,}. "
        "If that is right, crop it or pick fewer frames.",
    )


def checked_grid(
    shape: Sequence[int], affine: np.ndarray | None, name: str, space: int = 2
) -> Grid:
    require_size(shape, name)
    require(
        affine is not None and np.isfinite(affine).all() and np.linalg.det(affine) != 0,
        f"The header of {name} has no usable voxel size or orientation. Export it again.",
    )
    return Grid(tuple(int(n) for n in shape), np.array(affine, float), space)
