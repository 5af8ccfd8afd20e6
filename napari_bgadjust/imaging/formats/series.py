"""A scan whose header has been read, but not yet its voxels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Literal

import numpy as np

from ...errors import require
from ..volume import Doubt, Grid, Volume

Units = Literal["file", "suv", "sul"]

MOST_VOXELS = 2**28  # in all the frames read at once: twice a 512³ volume, and 1 GiB in memory
LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])

_MOST_DEFLATED = 1100  # deflate cannot pack more than 1,032 bytes into one
# Where a gantry's axes (across, down and out of the bore) run in a patient who lies each way.
_GANTRY = {
    "HFS": "LPI",
    "HFP": "RAI",
    "FFS": "RPS",
    "FFP": "LAS",
    "HFDR": "PRI",
    "HFDL": "ALI",
    "FFDR": "ARS",
    "FFDL": "PLS",
}


@dataclass(frozen=True)
class Wanted:
    """The units to read PET in, and what the user gave in place of the file's own values."""

    units: Units = "suv"
    weight_kg: float | None = None
    dose_mbq: float | None = None
    half_life_s: float | None = None


@dataclass(frozen=True)
class Series:
    """`read` takes frames counted from 0 and gives a 4-D float32 volume of them.

    The `label` may hold a date, and is for the screen alone. `files` are a DICOM series' own.
    """

    grid: Grid
    n_frames: int
    read: Callable[[Sequence[int], Wanted], Volume]
    label: str = ""
    durations: tuple[float, ...] | None = None
    files: frozenset[Path] = frozenset()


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


def require_bytes(claimed: int, stored: int, name: str, compressed: bool = False) -> None:
    """Refuse a header that claims more than its file can hold, before memory is set aside."""
    require(
        claimed <= stored * (_MOST_DEFLATED if compressed else 1),
        f"Cannot read {name}: it is damaged or cut short. Its header claims {claimed:,} bytes of "
        "voxels, more than the file holds. Copy or export it again.",
    )


def gantry_axes(position: str) -> np.ndarray:
    """The 4×4 from a gantry's axes to RAS, for a position as DICOM abbreviates it."""
    matrix = np.diag([0.0, 0, 0, 1])
    for axis, letter in enumerate(_GANTRY[position]):
        matrix["RASLPI".index(letter) % 3, axis] = 1 if letter in "RAS" else -1
    return matrix
