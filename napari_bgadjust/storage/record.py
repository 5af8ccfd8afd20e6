"""Finding a folder's `analysis.json`, and whether results may be written there."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ..errors import InputError, require
from ..results.catalogue import FOLLOW
from ..results.log import Finding
from .folder import RECORD, finish_saving
from .migrations import FORMAT_VERSION
from .schema import AnyResult, Listing, Versioned

_OF_ALL = ("mask.nii.gz", "report.html")
_OF_ANALYSES = ("z.nii.gz", "posteriors.nii.gz", "lesions.nii.gz", "lesions.csv")
_OF_COURSES = ("tumours.csv", "response.csv", "left_out.csv")
DRAWINGS = ("corrections", "regions")
SCAN_PREFIX = "scan_"

M = TypeVar("M", bound=BaseModel)


def holds_results(folder: Path) -> bool:
    finish_saving(folder)
    return (folder / RECORD).is_file()


def require_writable(folder: Path, overwrite: bool, kind: str = "") -> list[str]:
    """Refuse a folder before any work is spent on it. Gives the files of an earlier save."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    require(existing.is_dir(), f"'{existing}' is a file. Choose a folder for the results.")
    require(
        os.access(existing, os.W_OK), f"You may not write to '{existing}'. Choose another folder."
    )
    if not holds_results(folder):
        require_no_clash(folder, _OF_ALL + (_OF_COURSES if kind == FOLLOW.name else _OF_ANALYSES))
        return []
    require(
        overwrite,
        f"'{folder}' already holds results. Choose another folder, or replace them and any "
        "decisions saved with them, with --overwrite (overwrite=True in Python).",
    )
    return list(read_record(folder, Listing)["files"])


def read_record(folder: Path, part: type[BaseModel] = AnyResult) -> dict[str, Any]:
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


def moved_inputs(record: AnyResult) -> list[Finding]:
    return [
        Finding(
            "moved",
            f"The input '{entry.path}' has moved or been deleted. The results are whole without "
            "it; to fit again from it, open it from its new place.",
            serious=False,
        )
        for entry in record.inputs.values()
        if entry.path and not os.path.exists(entry.path)  # noqa: PTH110 (never raises)
    ]
