"""NIfTI, Analyze, MGH and MINC, through nibabel."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from ...errors import require
from ..volume import Grid, Volume
from . import ecat
from .bids import with_sidecar
from .series import Series, Wanted, checked_grid, require_bytes, sides_unsure

UNITS_PREFIX = "bgadjust units: "  # in the description of the NIfTI files that we write

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and microns
_GEOMETRY_FIELDS = (
    *("qform_code", "sform_code", "pixdim"),
    *(f"{kind}_{axis}" for kind in ("qoffset", "srow") for axis in "xyz"),
    *(f"quatern_{part}" for part in "bcd"),
)


def open_file(path: Path, name: str) -> Series:
    with _quiet():
        if path.name.lower().endswith((".v", ".v.gz")):
            return ecat.open_file(path, name)
        image: Any = nib.load(path, mmap=False)
    require(isinstance(image, SpatialImage), f"{name} is not a volume.")
    series, stored = open_image(image, name), Path(image.file_map["image"].filename)
    if stored.suffix.lower() != ".bz2":
        claimed = prod(map(int, image.shape)) * image.get_data_dtype().itemsize
        packed = stored.suffix.lower() in (".gz", ".mgz", ".mnc")
        require_bytes(claimed, stored.stat().st_size, name, packed)
    return with_sidecar(series, path)


def open_image(image: Any, name: str) -> Series:
    if isinstance(image, nib.ecat.EcatImage):
        return ecat.open_image(image, name)
    require(
        image.get_data_dtype().kind in "fiub",
        f"{name} holds colours or complex numbers, not one value per voxel. Export the scan "
        "itself.",
    )
    time_first = isinstance(image, nib.Minc1Image) and len(image.shape) == 4
    shape = (*image.shape[1:], image.shape[0]) if time_first else tuple(image.shape)
    require(
        len(shape) >= 2 and sum(n != 1 for n in shape[3:]) <= 1,
        f"{name} has shape {shape}, so it is not a scan or a series of them.",
    )
    grid, notes = _geometry(image, (*shape, 1)[:3], name)
    n_frames = int(np.prod(shape[3:]))
    frame_axis = 0 if time_first else 3 + int(np.argmax((*shape[3:], 0)))

    def read(frames: Sequence[int], _wanted: Wanted) -> Volume:
        first, last = min(frames), max(frames) + 1
        part = image.dataobj
        if last - first < n_frames:
            part = part[(slice(None),) * frame_axis + (slice(first, last),)]
        data = np.asarray(part, np.float32)
        data = (np.moveaxis(data, 0, -1) if time_first else data).reshape(*grid.shape, -1)
        if list(frames) != list(range(first, last)):
            data = data[..., [frame - first for frame in frames]]
        return Volume(data, grid, notes, _stated_units(image))

    return Series(grid, n_frames, read)


def _geometry(image: Any, shape: Sequence[int], name: str) -> tuple[Grid, tuple[str, ...]]:
    header, affine = image.header, image.affine
    if not isinstance(header, nib.Nifti1Header):
        grid = checked_grid(shape, affine, name)
        if not isinstance(image, nib.AnalyzeImage):
            return grid, ()
        return grid, (sides_unsure(f"Analyze files store no orientation, so {_assumed(grid)}."),)

    scale = _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    to_mm = np.diag([scale, scale, scale, 1])
    sform, qform = int(header["sform_code"]), int(header["qform_code"])
    grid = checked_grid(
        shape, None if affine is None else to_mm @ affine, name, sform or qform or 2
    )
    stated = header.get_best_affine()
    if scale == 1 and np.allclose(stated, affine, atol=1e-4) and len(image.shape) > 2:
        grid = replace(grid, forms={key: np.array(header[key]) for key in _GEOMETRY_FIELDS})
    if not sform and not qform:
        return grid, (sides_unsure(f"The header has no qform or sform, so {_assumed(grid)}."),)
    if sform and qform:
        # A qform cannot hold shear, so it is compared with the sform as a qform would store it.
        stored = nib.Nifti1Header()
        stored.set_qform(affine)
        a, b = (Grid(grid.shape, to_mm @ h.get_qform()).corners_mm() for h in (stored, header))
        if not np.abs(a - b).max() < 1:
            return grid, (sides_unsure("The qform and sform disagree; the sform was used."),)
    return grid, ()


def _assumed(grid: Grid) -> str:
    return f"its axes were taken to run towards {', '.join(nib.aff2axcodes(grid.affine))}"


def _stated_units(image: Any) -> str:
    if not isinstance(image.header, nib.Nifti1Header):
        return ""
    text = image.header["descrip"].item().decode("latin-1")
    return text.removeprefix(UNITS_PREFIX) if text.startswith(UNITS_PREFIX) else ""


@contextmanager
def _quiet() -> Iterator[None]:
    """nibabel logs each header fault that it mends or raises; we report the ones that matter."""
    logger = logging.getLogger("nibabel.global")
    was, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was
