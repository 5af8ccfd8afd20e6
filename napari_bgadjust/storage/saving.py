"""Writing a results folder."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..imaging.files import write_volume
from ..imaging.volume import Volume
from ..parallel import meanwhile
from ..reporting.course_report import course_report
from ..reporting.description import verdict
from ..reporting.document import Document
from ..reporting.report import analysis_report
from ..reporting.tables import write_csv
from ..results.catalogue import DISCLAIMER
from ..results.course import Course
from ..results.kinds import Result
from .analysis_files import analysis_contents
from .contents import Contents, drawings_of
from .course_files import course_contents
from .folder import RECORD, replacing
from .migrations import FORMAT_VERSION
from .record import DRAWINGS, require_no_clash, require_writable


def save_result(result: Result, folder: Path, overwrite: bool = False, pdf: bool = False) -> None:
    """A PDF that was saved there before is kept up to date."""
    previous, contents = require_writable(folder, overwrite, result.kind), _contents_of(result)
    images = chain(contents.images, drawings_of(result).items())
    with replacing(folder, previous) as staging:
        for name, (columns, rows) in contents.tables.items():
            write_csv(staging / f"{name}.csv", columns, rows)
        with meanwhile(partial(_write_images, images, staging)):
            report = report_of(result)
            (staging / "report.html").write_text(report.html(), "utf-8", "replace")
            if pdf or "report.pdf" in previous:
                from ..reporting.pdf import write_pdf

                write_pdf(report, staging / "report.pdf")
        files = {path.name for path in staging.iterdir()}
        require_no_clash(folder, files - set(previous))
        _write_record(result, contents, files, staging)


def save_draft(result: Result, folder: Path) -> None:
    """Just enough to open again, with no tables or report. Only one fit may be drafted to a folder.

    After the first time it writes the user's work alone, which is quick.
    """
    previous, contents = require_writable(folder, True, result.kind), _contents_of(result)
    kept = {name for name in previous if not name.startswith((*DRAWINGS, RECORD))}
    with replacing(folder, set(previous) - kept) as staging:
        _write_images(chain(() if kept else contents.images, drawings_of(result).items()), staging)
        _write_record(result, contents, kept | {path.name for path in staging.iterdir()}, staging)


def _contents_of(result: Result) -> Contents:
    return course_contents(result) if isinstance(result, Course) else analysis_contents(result)


def _write_record(result: Result, contents: Contents, files: set[str], folder: Path) -> None:
    record = _jsonable(_common(result) | contents.record | {"files": sorted({RECORD, *files})})
    (folder / RECORD).write_text(json.dumps(record, indent=1, allow_nan=False) + "\n", "utf-8")


def report_of(result: Result) -> Document:
    return course_report(result) if isinstance(result, Course) else analysis_report(result)


def _write_images(images: Iterable[tuple[str, Volume]], folder: Path) -> None:
    for name, volume in images:
        write_volume(volume, folder / f"{name}.nii.gz")


def _common(result: Result) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "notice": DISCLAIMER,
        "kind": result.kind,
        "label": result.label,
        "summary": result.summary,
        "verdict": verdict(result),
        "warnings": result.warnings,
        "findings": [asdict(finding) for finding in result.all_findings],
        "seed": result.settings.seed,
        "inputs": result.inputs,
        "class_names": result.class_names,
        "details": result.details,
        "marks": [asdict(mark) for mark in result.review.marks],
        "affine": result.grid.affine,
        "geometry": asdict(result.geometry),
        "methods": result.methods,
        "radiological": result.radiological,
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
