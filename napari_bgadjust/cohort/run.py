"""Many subjects at once, on dask.distributed, redoing only what is missing or changed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import NO_MEMORY, BgAdjustError, is_out_of_memory, require
from ..measurement.response import Criteria
from ..pipelines.request import Request
from ..results.settings import Settings
from ..storage.folder import holds_cohort
from ..storage.opening import open_analysis
from ..storage.record import holds_results, read_record
from .fingerprint import fingerprint_of
from .index import TABLES, Outcome, write_index
from .table import Row
from .workers import WorkerLost, client_for, results_of

_UNEXPECTED = "Unexpected"


def run_cohort(
    rows: Sequence[Row],
    folder: Path,
    settings: Settings,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    criteria: Criteria | None = None,
    on_outcome: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Analyse each row into `folder/<subject>`, then write the cohort's table and index page.

    A cluster's workers must see the inputs and `folder` at the same paths as this process.
    """
    folder = folder.absolute()
    require(not folder.is_file(), f"'{folder}' is a file. Choose a folder for the results.")
    kind = rows[0].kind
    taken = [name for name in (*TABLES[kind], "index.html") if (folder / name).exists()]
    require(
        holds_cohort(folder) or not taken,
        f"'{folder}' has a {' and '.join(taken)} that is not a cohort's. Choose another folder.",
    )
    outcomes = {id(row): Outcome(row.subject, error=row.error) for row in rows if row.error}
    for outcome in outcomes.values():
        on_outcome(outcome)
    if pending := [row for row in rows if not row.error]:
        work = partial(
            _run_subject, root=folder, settings=settings, overwrite=overwrite, criteria=criteria
        )
        with client_for(pending, workers, scheduler) as client:
            for index, result in results_of(client, work, pending):
                row, lost = pending[index], isinstance(result, WorkerLost)
                outcomes[id(row)] = Outcome(row.subject, error=str(result)) if lost else result
                on_outcome(outcomes[id(row)])
    write_index([_without_paths(outcomes[id(row)], row, folder) for row in rows], folder, kind)
    return [outcomes[id(row)] for row in rows]


def _run_subject(
    row: Row, root: Path, settings: Settings, overwrite: bool, criteria: Criteria | None = None
) -> Outcome:
    folder = root / row.subject
    if row.kind == "follow":
        row = replace(row, inputs=row.inputs | {"criteria": criteria})
    try:
        require(
            not folder.is_symlink(), "The subject's folder is a link to somewhere else. Remove it."
        )
        fingerprint = fingerprint_of(row, settings)
        record = read_record(folder) if holds_results(folder) else None
        made_by = record and record["details"].get("cohort_fingerprint")
        if (
            record
            and made_by == fingerprint
            and all((folder / n).exists() for n in record["files"])
        ):
            return replace(Outcome.of(row.subject, record), reused=True)
        require(
            not record or made_by or overwrite,
            "The subject's folder holds results that no cohort made. Replace them with "
            "--overwrite.",
        )
        analysis: Any = Request(row.kind, row.inputs, settings).run()
        details = {**analysis.details, "cohort_fingerprint": fingerprint}
        analysis = replace(analysis, details=details, label=row.subject)
        if record and not overwrite:
            analysis = _with_saved_work(analysis, folder)
        analysis.save(folder, overwrite=True)
        return Outcome.of(row.subject, read_record(folder))
    except BgAdjustError as error:
        return Outcome(row.subject, error=str(error))
    except Exception as error:  # one subject must not stop the rest
        if is_out_of_memory(error):
            return Outcome(row.subject, error=f"{NO_MEMORY} Or use fewer --workers.")
        return Outcome(row.subject, error=f"{_UNEXPECTED} {type(error).__name__}: {error}")


def _with_saved_work(result: Any, folder: Path) -> Any:
    """The user's decisions belong to the first scan's voxels, and a redrawing to its visit."""
    saved = open_analysis(folder)
    if not saved.review:
        return result
    require(
        saved.kind == result.kind and saved.review_fits(result),
        "The first scan changed, or one that was painted on, so the saved decisions no longer fit. "
        "Discard them with --overwrite.",
    )
    review = saved.review_on(result)
    return replace(result, review=review, label=saved.label, radiological=saved.radiological)


def _without_paths(outcome: Outcome, row: Row, folder: Path) -> Outcome:
    """For the files: a path often holds a patient's name, and a date helps to identify."""
    error = re.sub(r" \d{4}-\d\d-\d\d\b", "", outcome.error)  # as in a list of series
    if error.startswith(_UNEXPECTED):  # there is no telling what such a message quotes
        error = f"{error.partition(':')[0]}. Run this subject with bgadjust {row.kind} to see more."
    for role, scan in row.scans():
        error = error.replace(f"'{scan.path}'", f"given as {role}")
    return replace(outcome, error=error.replace(str(folder), "."), reused=False)
