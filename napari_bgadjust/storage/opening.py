"""Opening a results folder, without its inputs or a new fit."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..detection.review import Review
from ..errors import require
from ..imaging.files import read_volume
from ..imaging.volume import Volume
from ..parallel import run_all
from ..results.analysis import Analysis
from ..results.kinds import RESULT_TYPES
from ..results.log import Finding
from ..study.visit import Visit
from .folder import RECORD
from .migrations import upgraded
from .record import (
    DRAWINGS,
    SCAN_PREFIX,
    anatomy_name,
    damaged,
    holds_results,
    read_record,
    validated,
)
from .schema import Record


def open_analysis(folder: str | os.PathLike[str]) -> Analysis:
    """A saved analysis, with its threshold, decisions and edits. Takes its `analysis.json` too."""
    folder = Path(folder)
    folder = folder.parent if folder.name == RECORD else folder
    require(holds_results(folder), f"'{folder}' is not a results folder: it has no {RECORD}.")
    values = upgraded(read_record(folder))
    record = validated(Record, values, folder)

    def read(name: str) -> Volume:
        return read_volume(folder / f"{name}.nii.gz")

    def on_grid(name: str) -> Volume:
        if (volume := read(name)).grid.shape != grid.shape:
            raise damaged(folder, f"{name}.nii.gz does not match mask.nii.gz")
        return replace(volume, grid=grid)

    def read_map(name: str) -> np.ndarray:
        return on_grid(name).data[mask].astype(record.maps[name])

    stored = read("mask")
    mask, grid = stored.data > 0, replace(stored.grid, affine=record.affine)
    maps = dict(zip(record.maps, run_all([partial(read_map, n) for n in record.maps]), strict=True))
    _require_matching(record, maps, folder)
    scans = {
        channel: replace(on_grid(SCAN_PREFIX + channel), acquisition=acquisition)
        for channel, acquisition in record.acquisitions.items()
    }
    visits = tuple(
        Visit(
            {channel: scans[channel] for channel in visit.channels},
            read(anatomy_name(number)) if visit.anatomy else None,
            visit.days,
        )
        for number, visit in enumerate(record.visits, 1)
    )
    drawn = {n: on_grid(n).data.astype(np.uint8) for n in DRAWINGS if f"{n}.nii.gz" in record.files}
    analysis = RESULT_TYPES[record.kind](
        kind=record.kind,
        settings=record.settings,
        grid=grid,
        mask=mask,
        maps=maps,
        scans=scans,
        class_names=record.class_names,
        inputs=values["inputs"],
        findings=(*(f for f in record.findings if f.code != "moved"), *_moved(record)),
        details=values["details"],
        fit=record.fit,
        noise=record.noise,
        review=Review(record.marks, **drawn),
        visits=visits,
        geometry=record.geometry,
        methods=record.methods,
    )
    if analysis.threshold.rule not in analysis.finder.rules:
        raise damaged(folder, "settings.threshold.rule does not suit its maps and noise")
    return analysis


def _require_matching(record: Record, maps: dict[str, np.ndarray], folder: Path) -> None:
    if maps["posteriors"].shape[1:] != (len(record.class_names),):
        raise damaged(folder, "class_names does not match posteriors.nii.gz")
    if (search := record.details.search) and maps["candidate"].max() > len(search.by_chance):
        raise damaged(folder, "details.search.by_chance does not match candidate.nii.gz")


def _moved(record: Record) -> list[Finding]:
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
