"""A cohort's own files: its lesion table, its index page, and the record behind that."""

import csv
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..reporting.report import render_page
from ..reporting.tables import FIXED_COLUMNS, csv_cell
from ..storage.folder import COHORT_INDEX, holds_cohort, replacing
from ..storage.record import read_record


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
        saved = Outcome.of(subject.name, read_record(subject))
        write_index([saved if x.subject == saved.subject else x for x in outcomes], subject.parent)


def write_index(outcomes: list[Outcome], folder: Path) -> None:
    header, lesions = dict.fromkeys(["subject", *FIXED_COLUMNS]), []
    for subject in (outcome.subject for outcome in outcomes if not outcome.error):
        with (folder / subject / "lesions.csv").open(encoding="utf-8", newline="") as file:
            table = csv.DictReader(file)  # by name: subjects' settings, and so columns, may differ
            lesions += [row | {"subject": csv_cell(subject)} for row in table]
            header |= dict.fromkeys(table.fieldnames or ())
    ranked = sorted(outcomes, key=lambda outcome: (not outcome.error, -len(outcome.doubts)))
    with replacing(folder) as staging:
        with (staging / "lesions.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(header))
            writer.writeheader()
            writer.writerows(lesions)
        (staging / "index.html").write_text(
            render_page("index.html", title="Cohort", outcomes=ranked), "utf-8"
        )
        index = {"format_version": 1, "subjects": [asdict(outcome) for outcome in ranked]}
        (staging / COHORT_INDEX).write_text(json.dumps(index, indent=1) + "\n", "utf-8")
