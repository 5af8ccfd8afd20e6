"""An analysis as files, and back."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..detection.review import Review
from ..imaging.volume import Volume, bounding_box, fill_for_file
from ..parallel import run_all
from ..reporting import tables
from ..results.analysis import Analysis
from ..results.cautions import CODES
from ..results.kinds import RESULT_TYPES
from ..study.visit import Visit
from .contents import Contents, SavedImages, saved_facts
from .record import DRAWINGS, SCAN_PREFIX, anatomy_name, damaged, moved_inputs, validated
from .schema import Record

_DERIVED = ("moved", *CODES)  # findings that are worked out afresh


def analysis_contents(analysis: Analysis) -> Contents:
    listed = {"lesions": analysis.lesions}
    listed |= {"possible": analysis.possible} if analysis.searched else {}
    listed |= {"regions": analysis.regions} if analysis.regions else {}
    columns = tables.columns(analysis)
    record = {
        "settings": asdict(replace(analysis.settings, threshold=analysis.threshold)),
        "cut": analysis.selection.cut,
        "fit": analysis.fit and asdict(analysis.fit),
        "noise": analysis.noise and asdict(analysis.noise),
        "maps": {name: values.dtype.name for name, values in analysis.maps.items()},
        "scans": list(analysis.scans),
        "acquisitions": {c: saved_facts(scan.acquisition) for c, scan in analysis.scans.items()},
        "visits": [
            {"channels": list(v.scans), "anatomy": v.anatomy is not None, "days": v.days}
            for v in analysis.visits
        ],
    }
    rows = {name: (columns, tables.rows(analysis, lesions)) for name, lesions in listed.items()}
    if analysis.warped:
        rows["movement"] = list(tables.SHIFT_COLUMNS), list(map(asdict, analysis.shifts))
    return Contents(rows, _images(analysis), record)


def _images(analysis: Analysis) -> Iterator[tuple[str, Volume]]:
    placed = partial(fill_for_file, analysis.mask, bounding_box(analysis.mask))
    maps = {"mask": np.ones(len(analysis.lesion_ids), np.uint8), "lesions": analysis.lesion_ids}
    maps |= {"possible": analysis.possible_ids} if analysis.searched else {}
    for name, values in {**maps, **analysis.maps}.items():
        yield name, Volume(placed(values), analysis.grid)
    for channel, scan in analysis.scans.items():  # the brain alone: a face identifies
        values = analysis.measurer.scans[channel].astype(np.float32)
        yield SCAN_PREFIX + channel, scan.with_data(placed(values))
    for number, visit in enumerate(analysis.visits, 1):
        if visit.anatomy:
            yield anatomy_name(number), visit.anatomy


def analysis_from(folder: Path, values: dict[str, Any]) -> Analysis:
    record = validated(Record, values, folder)
    images = SavedImages(folder, record.affine, record.files)
    read = run_all([partial(images.rows, name, dtype) for name, dtype in record.maps.items()])
    maps = dict(zip(record.maps, read, strict=True))
    _require_matching(record, maps, folder)
    scans = {
        channel: replace(images.on_grid(SCAN_PREFIX + channel), acquisition=acquisition)
        for channel, acquisition in record.acquisitions.items()
    }
    visits = tuple(
        Visit(
            {channel: scans[channel] for channel in visit.channels},
            images.read(anatomy_name(number)) if visit.anatomy else None,
            visit.days,
        )
        for number, visit in enumerate(record.visits, 1)
    )
    analysis = RESULT_TYPES[record.kind](
        kind=record.kind,
        settings=record.settings,
        grid=images.grid,
        mask=images.mask,
        maps=maps,
        scans=scans,
        class_names=record.class_names,
        inputs=values["inputs"],
        findings=(*(f for f in record.findings if f.code not in _DERIVED), *moved_inputs(record)),
        details=values["details"],
        fit=record.fit,
        noise=record.noise,
        review=Review(record.marks, *map(images.drawing, DRAWINGS)),
        visits=visits,
        geometry=record.geometry,
        methods=record.methods,
        label=record.label,
        radiological=record.radiological,
    )
    if analysis.threshold.rule not in analysis.finder.rules:
        raise damaged(folder, "settings.threshold.rule does not suit its maps and noise")
    return analysis


def _require_matching(record: Record, maps: dict[str, np.ndarray], folder: Path) -> None:
    if maps["posteriors"].shape[1:] != (len(record.class_names),):
        raise damaged(folder, "class_names does not match posteriors.nii.gz")
    if (search := record.details.search) and maps["candidate"].max() > len(search.by_chance):
        raise damaged(folder, "details.search.by_chance does not match candidate.nii.gz")
