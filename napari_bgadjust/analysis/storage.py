"""The results folder: writing it, and opening it again without the inputs or a new fit."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..detection.inference import NoiseField
from ..detection.review import Mark, Review
from ..detection.thresholds import Threshold
from ..errors import InputError, require
from ..imaging.files import read_volume, write_volume
from ..imaging.volume import Volume, fill
from ..mixture import MixtureFit
from ..parallel import meanwhile, run_all
from . import tables
from .constants import DISCLAIMER
from .folder import RECORD, finish_saving, replacing
from .migrations import FORMAT_VERSION, upgraded
from .quality import verdict
from .result import Analysis, Finding
from .settings import Settings

_ALWAYS_WRITTEN = (
    "z.nii.gz",
    "mask.nii.gz",
    "posteriors.nii.gz",
    "lesions.nii.gz",
    "lesions.csv",
    "report.html",
)
_DRAWINGS = ("corrections", "regions")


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
        _require_no_clash(folder, _ALWAYS_WRITTEN)
        return []
    require(
        overwrite,
        f"'{folder}' already holds results. Choose another folder, or replace them and any "
        "decisions saved with them, with --overwrite (overwrite=True in Python).",
    )
    return list(read_record(folder)["files"])


def save_analysis(analysis: Analysis, folder: Path, overwrite: bool = False) -> None:
    from .report import render_report  # matplotlib is slow to import

    previous = require_writable(folder, overwrite)
    with replacing(folder, previous) as staging:
        listed = {"lesions": analysis.lesions}
        listed |= {"possible": analysis.possible} if analysis.searched else {}
        listed |= {"regions": analysis.regions} if analysis.regions else {}
        for name, lesions in listed.items():
            table = tables.rows(analysis, lesions)
            tables.write_csv(staging / f"{name}.csv", tables.columns(analysis), table)
        with meanwhile(partial(_write_images, analysis, staging)):
            (staging / "report.html").write_text(render_report(analysis), "utf-8", "replace")
        files = sorted([RECORD, *(path.name for path in staging.iterdir())])
        _require_no_clash(folder, set(files) - {RECORD, *previous})
        text = json.dumps(_plain(_record(analysis) | {"files": files}), indent=1, allow_nan=False)
        (staging / RECORD).write_text(text + "\n", "utf-8")


def open_analysis(folder: str | os.PathLike[str]) -> Analysis:
    """A saved analysis, with its threshold, decisions and edits. Takes its `analysis.json` too."""
    folder = Path(folder)
    folder = folder.parent if folder.name == RECORD else folder
    require(holds_results(folder), f"'{folder}' is not a results folder: it has no {RECORD}.")
    record = read_record(folder)
    try:
        return _restore(upgraded(record), folder)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise _damaged(folder) from error


def read_record(folder: Path) -> dict[str, Any]:
    """`analysis.json`, if this version can understand it."""
    try:
        record = json.loads((folder / RECORD).read_text("utf-8"))
        newer = record["format_version"] > FORMAT_VERSION
        complete = newer or isinstance(record["files"], list)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(folder) from error
    require(
        not newer,
        f"The results in '{folder}' have format version {record['format_version']}, and this "
        f"napari-bgadjust reads up to {FORMAT_VERSION}. Update it to open them.",
    )
    if not complete:
        raise _damaged(folder)
    return record


def _damaged(folder: Path) -> InputError:
    return InputError(
        f"The {RECORD} in '{folder}' is damaged, or does not match the files beside it. Restore "
        "the folder from a copy, or run the analysis again into a new one."
    )


def _require_no_clash(folder: Path, names: Iterable[str]) -> None:
    taken = sorted(name for name in names if (folder / name).exists())
    require(
        not taken,
        f"'{folder}' has files that are not our results but have their names ({', '.join(taken)}). "
        "Choose another folder.",
    )


def _write_images(analysis: Analysis, folder: Path) -> None:
    """One at a time, since each is filled out to the whole grid."""
    drawn = [name for name in _DRAWINGS if getattr(analysis.review, name) is not None]
    tiers = ("lesions", "possible") if analysis.searched else ("lesions",)
    for name in ("mask", *tiers, *analysis.maps, *(f"scan_{r}" for r in analysis.scans), *drawn):
        write_volume(_image(analysis, name), folder / f"{name}.nii.gz")


def _image(analysis: Analysis, name: str) -> Volume:
    if name in _DRAWINGS:
        return Volume(getattr(analysis.review, name), analysis.grid)
    if not name.startswith("scan_"):
        return analysis.volume(name)
    scan = analysis.scans[name.removeprefix("scan_")]  # the brain alone: a face identifies
    return scan.with_data(fill(analysis.mask, scan.data[analysis.mask].astype(np.float32)))


def _record(analysis: Analysis) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "notice": DISCLAIMER,
        "kind": analysis.kind,
        "summary": analysis.summary,
        "verdict": verdict(analysis),
        "warnings": analysis.warnings,
        "findings": [asdict(finding) for finding in analysis.findings],
        "seed": analysis.settings.seed,
        "settings": asdict(replace(analysis.settings, threshold=analysis.threshold)),
        "cut": analysis.selection.cut,
        "inputs": analysis.inputs,
        "class_names": analysis.class_names,
        "fit": analysis.fit and asdict(analysis.fit),
        "noise": analysis.noise and asdict(analysis.noise),
        "details": analysis.details,
        "marks": [asdict(mark) for mark in analysis.review.marks],
        "affine": analysis.grid.affine,
        "maps": {name: values.dtype.name for name, values in analysis.maps.items()},
        "scans": list(analysis.scans),
    }


def _plain(value: Any) -> Any:
    """Only what strict JSON has: NaN becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _restore(record: dict[str, Any], folder: Path) -> Analysis:
    def read(name: str) -> Volume:
        return read_volume(folder / f"{name}.nii.gz")

    def read_map(name: str) -> np.ndarray:
        return read(name).data[mask].astype(record["maps"][name])

    stored = read("mask")
    mask = stored.data > 0
    grid = replace(stored.grid, affine=np.array(record["affine"], float))
    settings = record["settings"] | {
        "threshold": _built(Threshold, record["settings"]["threshold"])
    }
    drawn = {
        n: read(n).data.astype(np.uint8) for n in _DRAWINGS if f"{n}.nii.gz" in record["files"]
    }
    maps = run_all([partial(read_map, name) for name in record["maps"]])
    return Analysis(
        kind=record["kind"],
        settings=_built(Settings, settings),
        grid=grid,
        mask=mask,
        maps=dict(zip(record["maps"], maps, strict=True)),
        scans={role: replace(read(f"scan_{role}"), grid=grid) for role in record["scans"]},
        class_names=tuple(record["class_names"]),
        inputs=record["inputs"],
        findings=(
            *(Finding(**f) for f in record["findings"] if f["code"] != "moved"),
            *_moved(record),
        ),
        details=record["details"],
        fit=record["fit"] and _built(MixtureFit, record["fit"]),
        noise=record["noise"] and _built(NoiseField, record["noise"]),
        review=Review(tuple(_built(Mark, mark) for mark in record["marks"]), **drawn),
    )


def _built(kind: Any, values: Mapping[str, Any]) -> Any:
    """A dataclass from JSON, whose lists were arrays or tuples. No field is left to its default."""
    if missing := {field.name for field in fields(kind)} - set(values):
        raise KeyError(missing)
    arrays = {field.name for field in fields(kind) if field.type is np.ndarray}
    tuples = {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return kind(**{**values, **tuples, **{name: np.array(values[name]) for name in arrays}})


def _moved(record: Mapping[str, Any]) -> list[Finding]:
    return [
        Finding(
            "moved",
            f"The input '{entry['path']}' has moved or been deleted. The results are whole without "
            "it; to fit again from it, open it from its new place.",
            serious=False,
        )
        for entry in record["inputs"].values()
        if "path" in entry and not Path(entry["path"]).exists()
    ]
