"""Finding a folder's `analysis.json`, and whether results may be written there."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ..errors import InputError, require
from .folder import RECORD, finish_saving
from .migrations import FORMAT_VERSION
from .schema import AnyVersion, Listing, Versioned

_ALWAYS_WRITTEN = (
    "z.nii.gz",
    "mask.nii.gz",
    "posteriors.nii.gz",
    "lesions.nii.gz",
    "lesions.csv",
    "report.html",
)
DRAWINGS = ("corrections", "regions")
SCAN_PREFIX = "scan_"

M = TypeVar("M", bound=BaseModel)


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
    return list(read_record(folder, Listing)["files"])


def read_record(folder: Path, part: type[BaseModel] = AnyVersion) -> dict[str, Any]:
    """`analysis.json` as it was saved, if this version can understand that `part` of it."""
    try:
        record = json.loads((folder / RECORD).read_bytes())  # as bytes, so any byte-order mark does
    except (OSError, ValueError) as error:
        raise damaged(folder, getattr(error, "strerror", None) or str(error)) from error
    version = validated(Versioned, record, folder).format_version
    require(
        version <= FORMAT_VERSION,
        f"The results in '{folder}' have format version {version}, and this napari-bgadjust reads "
        f"up to {FORMAT_VERSION}. Update it to open them.",
    )
    validated(part, record, folder)
    return record | {"format_version": version}


def validated(model: type[M], record: object, folder: Path) -> M:
    try:
        return model.model_validate(record)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "as a whole"
        raise damaged(folder, f"{field}: {first['msg'].removeprefix('Value error, ')}") from error


def damaged(folder: Path, fault: str) -> InputError:
    return InputError(
        f"The {RECORD} in '{folder}' is damaged ({fault.rstrip('.')}). Restore the folder from a "
        "copy, or run the analysis again into a new one."
    )


def anatomy_name(visit_number: int) -> str:
    return f"anatomy_{visit_number}"


def require_no_clash(folder: Path, names: Iterable[str]) -> None:
    taken = sorted(name for name in names if (folder / name).exists())
    require(
        not taken,
        f"'{folder}' has files that are not our results but have their names ({', '.join(taken)}). "
        "Choose another folder.",
    )
