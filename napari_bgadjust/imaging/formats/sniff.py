"""Telling what a file is, without importing any library that reads it."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

GZIP = b"\x1f\x8b"

_NIBABEL = re.compile(r"\.(nii|hdr|img|mgh|mgz|mnc|v)(\.gz|\.bz2)?$", re.I)


def is_for_nibabel(path: Path) -> bool:
    return bool(_NIBABEL.search(path.name))


def is_nrrd(path: Path) -> bool:
    return path.suffix.lower() in (".nrrd", ".nhdr")


def files_under(folder: Path) -> Iterator[Path]:
    for parent, _, names in sorted(os.walk(folder)):
        yield from (Path(parent, name) for name in sorted(names))


def is_metaimage(path: Path) -> bool:
    return path.suffix.lower() in (".mha", ".mhd")


def is_interfile(path: Path) -> bool:
    """By its first word: its header may be called .hdr, as Analyze's is."""
    return _start_of(path).lstrip(b"!; \r\n").upper().startswith(b"INTERFILE")


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


def is_dicomdir(path: Path) -> bool:
    return path.name.upper() == "DICOMDIR"


def is_for_dicom(path: Path) -> bool:
    """Whether to look for a series there: in a folder or a zip, on a disc, or round one file."""
    return path.is_dir() or is_zip(path) or is_dicomdir(path) or looks_like_dicom(path)


def is_scan(path: Path) -> bool:
    """Whether a file is one that we may be able to read."""
    kinds = (is_for_nibabel, is_nrrd, is_metaimage, is_zip, is_interfile, looks_like_dicom)
    return any(kind(path) for kind in kinds)


def looks_like_dicom(path: Path) -> bool:
    return starts_like_dicom(_start_of(path), path)


def starts_like_dicom(start: bytes, path: Path) -> bool:
    """By its marker or, for old files that lack one, by its first tag's group."""
    bare = len(start) == 132 and start[:2] == b"\x08\x00" and not is_for_nibabel(path)
    return start[128:] == b"DICM" or bare


def _start_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        if (start := file.read(132))[:2] != GZIP:
            return start
    try:
        with gzip.open(path) as file:
            return file.read(132)
    except (OSError, EOFError, zlib.error):
        return b""
