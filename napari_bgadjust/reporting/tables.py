"""Lesions as rows, for the viewer, the report and CSV alike."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path

from ..measurement.lesions import Lesion, Uptake
from ..measurement.shifts import Shift
from ..results.analysis import Analysis
from ..results.catalogue import CHANNEL_TITLES

Cell = str | int | float

FIXED_COLUMNS = ("id", "direction", "volume_ml", "peak_z", "x_mm", "y_mm", "z_mm")

SHIFT_COLUMNS = tuple(field.name for field in fields(Shift))

_LEADING = (*FIXED_COLUMNS, "mean_z", "p_fwe", "side")
_EVIDENCE = ("mass", "artefacts")
_TITLES = {
    "id": "#",
    "volume_ml": "mL",
    "volume_after_ml": "mL after",
    "distance_mm": "mm",
    "artefacts": "artefact?",
    "p_fwe": "corrected p",
    "change_percent": "change %",
    "adjusted_change_percent": "adjusted %",
    "tumour": "#",
    "category_by_cutoffs": "by cut-offs",
    "tbr_max": "TBRmax",
    "tbr_mean": "TBRmean",
    "volume_ml_low": "mL at least",
    "volume_ml_high": "mL at most",
    "volume_ml_as_scanned": "mL as scanned",
    "tbr_max_as_scanned": "TBRmax as scanned",
    "adjusted_vs_baseline_percent": "% vs baseline",
    "adjusted_vs_previous_percent": "% vs previous",
    "change_vs_baseline": "vs baseline",
    "change_vs_previous": "vs previous",
}


def columns(analysis: Analysis) -> list[str]:
    names = [*_LEADING, *(_EVIDENCE if analysis.searched else ())]
    names += analysis.extra_columns
    for channel in analysis.scans:
        names += [*(f"{channel}_{field.name}" for field in fields(Uptake)), f"{channel}_units"]
    return [*names, "edited", "status", "note", "location", *["volume_after_ml"] * analysis.warped]


def rows(analysis: Analysis, lesions: Iterable[Lesion]) -> list[dict[str, Cell]]:
    names, table = columns(analysis), []
    for lesion in lesions:
        row = {name: getattr(lesion, name, "") for name in names}
        for channel, uptake in lesion.uptake.items():
            row |= {f"{channel}_{name}": value for name, value in asdict(uptake).items()}
            row[f"{channel}_units"] = analysis.scans[channel].units
        if analysis.searched:
            row["artefacts"] = "; ".join(lesion.artefacts)
        table.append(row | {"edited": "yes" if lesion.edited else ""})
    return table


def title(column: str) -> str:
    """A column's heading for people."""
    first, _, rest = column.partition("_")
    return _TITLES.get(column, f"{CHANNEL_TITLES.get(first, first)} {rest}".strip())


def readable(column: str, value: Cell) -> str:
    """A cell as people read it."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if column == "p_fwe":
        return "< 0.0001" if value < 1e-4 else f"{value:.2g}"
    if column.endswith("_percent"):
        return f"{value:+.0f}"
    if column.endswith(("_mm", "_z")):
        return f"{value:.1f}"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def write_csv(path: Path, names: Sequence[str], table: Iterable[Mapping[str, Cell]]) -> None:
    write_cells(path, [names, *([csv_cell(row.get(name, "")) for name in names] for row in table)])


def write_cells(path: Path, rows: Iterable[Sequence[str]]) -> None:
    """Excel needs a byte-order mark to read UTF-8. Plain ASCII gets none, as scripts trip on it."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    text = buffer.getvalue()
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))


def csv_cell(value: Cell) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if risky else value
    return "" if math.isnan(value) else f"{value:.6g}"
