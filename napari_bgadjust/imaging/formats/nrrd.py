"""NRRD, through pynrrd."""

from collections.abc import Sequence
from math import prod
from pathlib import Path

import nrrd
import numpy as np
from nibabel.affines import from_matvec

from ...errors import require
from ..volume import Volume
from .series import Series, Wanted, checked_grid, require_bytes, require_size, sides_unsure

_MM_PER_UNIT = {"": 1, "mm": 1, "cm": 10, "m": 1000, "um": 1e-3, "µm": 1e-3, "μm": 1e-3}
_SPELT = {"millimet": "mm", "centimet": "cm", "micro": "um", "met": "m"}
_SIGNS = {"RAS": (1, 1, 1), "LAS": (-1, 1, 1), "LPS": (-1, -1, 1)}


def open_file(path: Path, name: str) -> Series:
    header = nrrd.read_header(str(path))
    sizes = [int(size) for size in header["sizes"]]
    require(len(sizes) in (3, 4), f"{name} is not a 3-D scan or a series.")
    require_size(sizes, name)
    directions = _directions(header, len(sizes))
    spatial = [axis for axis, step in enumerate(directions) if np.nan_to_num(step).any()][:3]
    require(len(spatial) == 3, f"{name} is not a 3-D scan or a series.")

    space = str(header.get("space", "")).removesuffix("-time")
    letters = (
        "".join(word[:1] for word in space.split("-")) if "-" in space else space[:3]
    ).upper()
    notes: tuple[str, ...] = ()
    if letters not in _SIGNS:
        notes = (sides_unsure("The file names no anatomical space, so LPS was assumed."),)
    units = header.get("space units") or np.take(header.get("units") or [""] * 4, spatial)
    scales = np.multiply(_SIGNS.get(letters, _SIGNS["LPS"]), [_in_mm(x, name) for x in units[:3]])
    origin = np.nan_to_num(header.get("space origin", np.zeros(3))[:3])
    affine = np.diag([*scales, 1]) @ from_matvec(directions[spatial].T, origin)
    grid = checked_grid([sizes[axis] for axis in spatial], affine, name)

    def read(frames: Sequence[int], _wanted: Wanted) -> Volume:
        stored = path.parent / header.get("data file", header.get("datafile", path.name))
        if not header["encoding"].startswith("bz"):
            require_bytes(
                prod(sizes), stored.stat().st_size, name, header["encoding"].startswith("gz")
            )
        data = np.moveaxis(nrrd.read(str(path))[0], spatial, range(3)).reshape(*grid.shape, -1)
        return Volume(data[..., list(frames)].astype(np.float32), grid, notes)

    return Series(grid, prod(sizes) // prod(grid.shape), read)


def _directions(header: dict, count: int) -> np.ndarray:
    """Each axis's step (count, 3) in space; nothing for one of time or of components."""
    if "space directions" in header:
        stated = [np.zeros(3) if step is None else step[:3] for step in header["space directions"]]
        return np.array(stated, float)
    kinds, steps = header.get("kinds", ["domain"] * count), np.zeros((count, 3))
    axes = [axis for axis, kind in enumerate(kinds) if kind in ("domain", "space")][:3]
    steps[axes, range(len(axes))] = np.nan_to_num(header.get("spacings", np.ones(count)), nan=1)[
        axes
    ]
    return steps


def _in_mm(unit: str, name: str) -> float:
    unit = str(unit).strip().lower()
    unit = next((short for start, short in _SPELT.items() if unit.startswith(start)), unit)
    require(unit in _MM_PER_UNIT, f"{name} gives its lengths in '{unit}'. Export it in mm.")
    return _MM_PER_UNIT[unit]
