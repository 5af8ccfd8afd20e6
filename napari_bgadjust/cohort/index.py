"""A cohort's own files: its tables, its index page, and the record behind that."""

import csv
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..measurement.response import CATEGORIES, Criteria
from ..reporting.course_plots import waterfall_figure
from ..reporting.course_tables import RESPONSE_COLUMNS, TUMOUR_COLUMNS
from ..reporting.document import render_page
from ..reporting.tables import FIXED_COLUMNS, csv_cell, write_cells
from ..storage.folder import COHORT_INDEX, holds_cohort, replacing
from ..storage.record import read_record

TABLES: dict[str, dict[str, Sequence[str]]] = {
    "compare": {"lesions.csv": FIXED_COLUMNS},
    "follow": {"response.csv": RESPONSE_COLUMNS, "tumours.csv": TUMOUR_COLUMNS},
}


@dataclass(frozen=True)
class Outcome:
    """How one subject went. `doubts` are its serious findings."""

    subject: str
    summary: str = ""
    verdict: str = ""
    doubts: Sequence[str] = ()
    error: str = ""
    reused: bool = False

    @classmethod
    def of(cls, subject: str, record: dict[str, Any]) -> "Outcome":
        doubts = [finding["text"] for finding in record["findings"] if finding["serious"]]
        return cls(subject, record["summary"], record["verdict"], doubts)


def read_index(folder: Path) -> list[Outcome]:
    """A finished cohort's subjects, worst verdict first."""
    try:
        return [
            Outcome(**entry)
            for entry in json.loads((folder / COHORT_INDEX).read_text("utf-8"))["subjects"]
        ]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"'{folder}' has no readable {COHORT_INDEX}. Run bgadjust batch into it again."
        ) from error


def update_index(subject: Path) -> None:
    """If these results are one of a cohort's subjects, carry them into its table and page."""
    outcomes = read_index(subject.parent) if holds_cohort(subject.parent) else []
    if any(outcome.subject == subject.name for outcome in outcomes):
        saved = Outcome.of(subject.name, record := read_record(subject))
        outcomes = [saved if x.subject == saved.subject else x for x in outcomes]
        write_index(outcomes, subject.parent, record["kind"])


def write_index(outcomes: list[Outcome], folder: Path, kind: str = "compare") -> None:
    done = [outcome.subject for outcome in outcomes if not outcome.error]
    ranked = sorted(outcomes, key=lambda outcome: (not outcome.error, -len(outcome.doubts)))
    records = {subject: read_record(folder / subject) for subject in done if kind == "follow"}
    bars = [bar for subject, record in records.items() if (bar := _best_change(subject, record))]
    waterfall = waterfall_figure(bars) if bars else None
    criteria = dict.fromkeys(str(Criteria(**record["criteria"])) for record in records.values())
    previous = ["waterfall.png"] if kind == "follow" and holds_cohort(folder) else []
    with replacing(folder, previous) as staging:
        for name, columns in TABLES[kind].items():
            write_cells(staging / name, _joined(folder, done, name, columns))
        if waterfall:
            waterfall.save(staging / "waterfall.png")
        parts = {"waterfall": waterfall, "criteria": criteria, "tables": TABLES[kind]}
        page = render_page("index.html", title="Cohort", outcomes=ranked, **parts)
        (staging / "index.html").write_text(page, "utf-8")
        index = {"format_version": 1, "subjects": [asdict(outcome) for outcome in ranked]}
        (staging / COHORT_INDEX).write_text(json.dumps(index, indent=1) + "\n", "utf-8")


def _joined(
    folder: Path, subjects: list[str], name: str, columns: Sequence[str]
) -> list[list[str]]:
    """By column's name: subjects' settings, and so their columns, may differ."""
    header, rows = dict.fromkeys(["subject", *columns]), []
    for subject in subjects:
        with (folder / subject / name).open(encoding="utf-8-sig", newline="") as file:
            table = csv.DictReader(file)
            rows += [row | {"subject": csv_cell(subject)} for row in table]
            header |= dict.fromkeys(table.fieldnames or ())
    return [list(header), *([row.get(column, "") for column in header] for row in rows)]


def _best_change(subject: str, record: dict[str, Any]) -> tuple[str, float, str] | None:
    """The subject, the lowest change in total volume in percent, and the best category.

    Both stop at the first progression.
    """
    baseline, *later = record["volumes_ml"]
    categories = [response["category"] for response in record["responses"]]
    end = categories.index("PD") + 1 if "PD" in categories else None
    judged = [(v, name) for v, name in zip(later[:end], categories[:end], strict=True) if name]
    volumes = [volume for volume, _ in judged if volume is not None]
    if not (baseline and volumes):
        return None
    volume, category = min(volumes), min((name for _, name in judged), key=list(CATEGORIES).index)
    return subject, 100 * (volume / baseline - 1), category
