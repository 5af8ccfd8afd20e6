"""MetaImage and Interfile: a few lines of text, and then bare voxels.

SimpleITK reads the first, but on Windows not from a path that has an accent.
"""

import re
import zlib
from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from ...errors import require
from ..volume import Volume
from .series import (
    LPS_TO_RAS,
    Series,
    Wanted,
    checked_grid,
    gantry_axes,
    require_bytes,
    require_size,
    sides_unsure,
)

_LONGEST_HEADER = 2**20
_MET_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_MET_TYPES |= {f"U{name}": f"u{code[1]}" for name, code in _MET_TYPES.items()}
_MET_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}


def open_metaimage(path: Path, name: str) -> Series:
    header, length = {}, 0
    for line in _lines(path):
        key, _, value = (part.strip() for part in line.partition("="))
        header[key], length = value, length + len(line.encode("utf-8", "surrogateescape"))
        if key == "ElementDataFile":
            break

    def numbers(default: object, *keys: str) -> np.ndarray:
        return np.array(next((header[k].split() for k in keys if k in header), default), float)

    def flag(*keys: str) -> bool:
        return any(header.get(key, "").lower() in ("true", "1") for key in keys)

    sizes = [int(n) for n in header["DimSize"].split()]
    channels = int(header.get("ElementNumberOfChannels", 1))
    ndim, source = len(sizes), header["ElementDataFile"]
    require(ndim == 3 or (ndim == 4 and channels == 1), f"{name} is not a 3-D scan or a series.")
    if source.startswith("LIST") or "%" in source or "False" in header.get("BinaryData", ""):
        raise NotImplementedError(source)
    turn = numbers(np.eye(ndim), "TransformMatrix", "Rotation", "Orientation").reshape(ndim, ndim).T
    axes = turn * numbers(np.ones(ndim), "ElementSpacing", "ElementSize")
    origin = numbers(np.zeros(ndim), "Offset", "Position", "Origin")
    grid = checked_grid(sizes[:3], LPS_TO_RAS @ from_matvec(axes[:3, :3], origin[:3]), name)
    placed = {"TransformMatrix", "Rotation", "Orientation"} & set(header)
    notes = () if placed else (sides_unsure("The file gives no orientation, so LPS was assumed."),)

    def read(frames: Sequence[int], _wanted: Wanted) -> Volume:
        order = ">" if flag("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
        dtype = order + _MET_TYPES[header["ElementType"].removeprefix("MET_")]
        local = source.upper() == "LOCAL"
        file, skip = (
            (path, length) if local else (path.parent / source, int(header.get("HeaderSize", 0)))
        )
        data = _voxels(file, skip, dtype, (channels, *sizes), name, flag("CompressedData"))
        data = np.moveaxis(data, 0, -1).reshape(*grid.shape, -1)
        return Volume(data[..., list(frames)].astype(np.float32), grid, notes)

    return Series(grid, channels * prod(sizes[3:]), read)


def open_interfile(path: Path, name: str) -> Series:
    header: dict[str, str] = {}
    for line in _lines(path):
        key, _, value = line.partition(";")[0].partition(":=")
        if value.strip():
            header.setdefault(re.sub(r"[\s!%_]", "", key.lower()), value.strip().strip("{} "))

    def text(*keys: str, default: str = "") -> str:
        return next((header[key] for key in keys if key in header), default)

    require(
        text("processstatus").lower() != "acquired"
        and "emission" not in text("petdatatype").lower(),
        f"{name} holds projections, not a reconstructed image. Export the reconstruction.",
    )
    slices = text("matrixsize[3]", "numberofslices", "totalnumberofimages")
    shape = [int(text("matrixsize[1]")), int(text("matrixsize[2]")), int(slices)]
    across, down = (float(text(f"scalingfactor(mm/pixel)[{k}]")) for k in (1, 2))
    apart = text(
        *(f"{c}-{c}sliceseparation(pixels)" for c in ("centre", "center")), "slicethickness(pixels)"
    )
    through = float(text("scalingfactor(mm/pixel)[3]") or across * float(apart or 1))
    position = ("FF" if "feet" in text("patientorientation").lower() else "HF") + (
        "P" if "prone" in text("patientrotation").lower() else "S"
    )
    spacing = np.array([across, down, through])
    centred = from_matvec(np.diag(spacing), -spacing * (np.array(shape) - 1) / 2)
    grid = checked_grid(shape, gantry_axes(position) @ centred, name)
    count = int(text("numberoftimeframes", default="1"))
    require_size((*shape, count), name)
    note = sides_unsure(
        f"Interfile stores no orientation, so it was worked out for position {position}."
    )

    def read(frames: Sequence[int], _wanted: Wanted) -> Volume:
        form = text("numberformat").lower()
        kind = "f" if "float" in form else "u" if "unsigned" in form else "i"
        order = "<" if "little" in text("imagedatabyteorder").lower() else ">"
        dtype = np.dtype(order + kind + text("numberofbytesperpixel"))
        first = text("dataoffsetinbytes", "dataoffsetinbytes[1]") or 2048 * int(
            text("datastartingblock") or 0
        )
        file, data = path.parent / Path(text("nameofdatafile").replace("\\", "/")).name, []
        for k in frames:
            skip = (
                text(f"dataoffsetinbytes[{k + 1}]") or int(first) + k * prod(shape) * dtype.itemsize
            )
            scale = (
                text(f"imagescalingfactor[{k + 1}]", "imagescalingfactor", "nud/rescaleslope") or 1
            )
            data.append(_voxels(file, int(skip), dtype, shape, name) * np.float32(scale))
        return Volume(np.stack(data, axis=-1).astype(np.float32), grid, (note,))

    durations = tuple(float(text(f"imageduration(sec)[{k + 1}]") or 0) for k in range(count))
    return Series(grid, count, read, durations=durations)


def _lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        lines = file.read(_LONGEST_HEADER).splitlines(keepends=True)
    return [line.decode("utf-8", "surrogateescape") for line in lines]


def _voxels(
    file: Path,
    skip: int,
    dtype: str | np.dtype,
    shape: Sequence[int],
    name: str,
    packed: bool = False,
) -> np.ndarray:
    """With the first axis running fastest. A `skip` below 0 means that they end the file."""
    require_size(shape, name)
    size, stored = prod(shape) * np.dtype(dtype).itemsize, file.stat().st_size
    require_bytes(size, stored - max(skip, 0), name, packed)
    with file.open("rb") as opened:
        opened.seek(skip if skip >= 0 else stored - size)
        data = (
            zlib.decompressobj(47).decompress(opened.read(), size) if packed else opened.read(size)
        )
    return np.frombuffer(data, dtype).reshape(shape, order="F")
