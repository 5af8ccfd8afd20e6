"""Writing a results folder."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..imaging.files import write_volume
from ..imaging.volume import Volume, fill
from ..parallel import meanwhile
from ..reporting import tables
from ..reporting.description import verdict
from ..reporting.report import render_report
from ..results.analysis import Analysis
from ..results.catalogue import DISCLAIMER
from .folder import RECORD, replacing
from .migrations import FORMAT_VERSION
from .record import DRAWINGS, SCAN_PREFIX, anatomy_name, require_no_clash, require_writable
from .schema import SAVED_FACTS


def save_analysis(analysis: Analysis, folder: Path, overwrite: bool = False) -> None:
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
        require_no_clash(folder, set(files) - {RECORD, *previous})
        text = json.dumps(
            _jsonable(_record(analysis) | {"files": files}), indent=1, allow_nan=False
        )
        (staging / RECORD).write_text(text + "\n", "utf-8")


def _write_images(analysis: Analysis, folder: Path) -> None:
    """One at a time, since each is filled out to the whole grid."""
    drawn = [name for name in DRAWINGS if getattr(analysis.review, name) is not None]
    tiers = ("lesions", "possible") if analysis.searched else ("lesions",)
    for name in (
        "mask",
        *tiers,
        *analysis.maps,
        *(SCAN_PREFIX + c for c in analysis.scans),
        *drawn,
    ):
        write_volume(_image(analysis, name), folder / f"{name}.nii.gz")
    for number, visit in enumerate(analysis.visits, 1):
        if visit.anatomy:
            write_volume(visit.anatomy, folder / f"{anatomy_name(number)}.nii.gz")


def _image(analysis: Analysis, name: str) -> Volume:
    if name in DRAWINGS:
        return Volume(getattr(analysis.review, name), analysis.grid)
    if not name.startswith(SCAN_PREFIX):
        return analysis.volume(name)
    scan = analysis.scans[name.removeprefix(SCAN_PREFIX)]  # the brain alone: a face identifies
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
        "acquisitions": {
            channel: {name: getattr(scan.acquisition, name) for name in SAVED_FACTS}
            for channel, scan in analysis.scans.items()
        },
        "visits": [
            {"channels": list(v.scans), "anatomy": v.anatomy is not None, "days": v.days}
            for v in analysis.visits
        ],
        "geometry": asdict(analysis.geometry),
        "methods": analysis.methods,
    }


def _jsonable(value: Any) -> Any:
    """Only what strict JSON has: NaN becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        return _jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
