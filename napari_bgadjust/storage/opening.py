"""Opening a results folder, without its inputs or a new fit."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..detection.inference import NoiseField
from ..detection.review import Mark, Review
from ..detection.thresholds import Threshold
from ..errors import InputError, require
from ..imaging.files import read_volume
from ..imaging.volume import Volume
from ..mixture import MixtureFit
from ..parallel import run_all
from ..results.analysis import Analysis, Finding
from ..results.settings import Settings
from .folder import RECORD
from .migrations import upgraded
from .record import DRAWINGS, damaged, holds_results, read_record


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
        raise damaged(folder) from error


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
    drawn = {n: read(n).data.astype(np.uint8) for n in DRAWINGS if f"{n}.nii.gz" in record["files"]}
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
