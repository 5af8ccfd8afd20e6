"""Telling what a file is, without importing any library that reads it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

_NIBABEL = re.compile(r"\.(nii|hdr|img|mgh|mgz|mnc|v)(\.gz|\.bz2)?$", re.I)


def is_for_nibabel(path: Path) -> bool:
    return bool(_NIBABEL.search(path.name))


def is_nrrd(path: Path) -> bool:
    return path.suffix.lower() in (".nrrd", ".nhdr")


def files_under(folder: Path) -> Iterator[Path]:
    for parent, _, names in sorted(os.walk(folder)):
        yield from (Path(parent, name) for name in sorted(names))


def looks_like_dicom(path: Path) -> bool:
    """By its marker or, for old files that lack one, by its first tag's group."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(132)
    bare = len(start) == 132 and start[:2] == b"\x08\x00" and not is_for_nibabel(path)
    return start[128:] == b"DICM" or bare
