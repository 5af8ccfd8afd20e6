"""Finding a folder's `analysis.json`, and whether results may be written there."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError, require
from .folder import RECORD, finish_saving
from .migrations import FORMAT_VERSION

_ALWAYS_WRITTEN = (
    "z.nii.gz",
    "mask.nii.gz",
    "posteriors.nii.gz",
    "lesions.nii.gz",
    "lesions.csv",
    "report.html",
)
DRAWINGS = ("corrections", "regions")


def holds_results(folder: Path) -> bool:
    finish_saving(folder)
    return (folder / RECORD).is_file()


def require_writable(folder: Path, overwrite: bool) -> list[str]:
    """Refuse a folder before any work is spent on it. Gives the files of an earlier save."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    require(existing.is_dir(), f"'{existing}' is a file. Choose a folder for the results.")
    require(
        os.access(existing, os.W_OK), f"You may not write to '{existing}'. Choose another folder."
    )
    if not holds_results(folder):
        require_no_clash(folder, _ALWAYS_WRITTEN)
        return []
    require(
        overwrite,
        f"'{folder}' already holds results. Choose another folder, or replace them and any "
        "decisions saved with them, with --overwrite (overwrite=True in Python).",
    )
    return list(read_record(folder)["files"])


def read_record(folder: Path) -> dict[str, Any]:
    """`analysis.json`, if this version can understand it."""
    try:
        record = json.loads((folder / RECORD).read_text("utf-8"))
        newer = record["format_version"] > FORMAT_VERSION
        complete = newer or isinstance(record["files"], list)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(folder) from error
    require(
        not newer,
        f"The results in '{folder}' have format version {record['format_version']}, and this "
        f"napari-bgadjust reads up to {FORMAT_VERSION}. Update it to open them.",
    )
    if not complete:
        raise damaged(folder)
    return record


def damaged(folder: Path) -> InputError:
    return InputError(
        f"The {RECORD} in '{folder}' is damaged, or does not match the files beside it. Restore "
        "the folder from a copy, or run the analysis again into a new one."
    )


def require_no_clash(folder: Path, names: Iterable[str]) -> None:
    taken = sorted(name for name in names if (folder / name).exists())
    require(
        not taken,
        f"'{folder}' has files that are not our results but have their names ({', '.join(taken)}). "
        "Choose another folder.",
    )
