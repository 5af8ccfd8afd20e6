"""Many subjects at once, on dask.distributed, redoing only what is missing or changed."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import BgAdjustError, InputError, require
from ..parallel import thread_count
from ..pipelines.request import Request
from ..results.settings import Settings
from ..storage.folder import holds_cohort
from ..storage.opening import open_analysis
from ..storage.record import holds_results, read_record
from .fingerprint import fingerprint_of
from .index import Outcome, write_index
from .table import Row

_UNEXPECTED = "Unexpected"


def run_cohort(
    rows: Sequence[Row],
    folder: Path,
    settings: Settings,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    on_outcome: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Analyse each row into `folder/<subject>`, then write the cohort's table and index page.

    A cluster's workers must see the inputs and `folder` at the same paths as this process.
    """
    folder = folder.absolute()
    require(not folder.is_file(), f"'{folder}' is a file. Choose a folder for the results.")
    require(
        holds_cohort(folder)
        or not any((folder / n).exists() for n in ("lesions.csv", "index.html")),
        f"'{folder}' has a lesions.csv or index.html that is not a cohort's. Choose another "
        "folder.",
    )
    outcomes = {id(row): Outcome(row.subject, error=row.error) for row in rows if row.error}
    for outcome in outcomes.values():
        on_outcome(outcome)
    if pending := [row for row in rows if not row.error]:
        with _client(
            workers or min(len(pending), max(thread_count() // 2, 1)), scheduler
        ) as client:
            from distributed import as_completed

            jobs = {
                client.submit(_run_subject, row, folder, settings, overwrite, pure=False): row
                for row in pending
            }
            for job in as_completed(jobs):
                try:
                    outcome = job.result()
                except Exception as error:  # its worker died each time that it was tried
                    text = (
                        f"The worker stopped ({type(error).__name__}). It may have run out of "
                        "memory."
                    )
                    outcome = Outcome(jobs[job].subject, error=text)
                outcomes[id(jobs[job])] = outcome
                on_outcome(outcome)
    write_index([_without_paths(outcomes[id(row)], row, folder) for row in rows], folder)
    return [outcomes[id(row)] for row in rows]


@contextmanager
def _client(workers: int, scheduler: str | None) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cohort needs dask.distributed. Install it with: pip install ".[batch]"'
        ) from None
    options: dict[str, Any] = {"address": scheduler, "timeout": 15}
    if not scheduler:
        options = {
            "n_workers": workers,
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
            "worker_dashboard_address": None,
            "memory_limit": 0,
            "silence_logs": logging.CRITICAL,
            "env": {"BGADJUST_THREADS": str(max(thread_count() // workers, 1))},
        }
    try:
        client = Client(**options)
    except (OSError, ValueError) as error:
        where = (
            f"reach a scheduler at {scheduler}. Check the address"
            if scheduler
            else f"start workers ({error})"
        )
        raise InputError(f"Cannot {where}.") from error
    with client:
        require(
            client.nthreads() or not scheduler,
            f"The scheduler at {scheduler} has no workers. Start some with: dask worker "
            f"{scheduler}",
        )
        yield client


def _run_subject(row: Row, root: Path, settings: Settings, overwrite: bool) -> Outcome:
    folder = root / row.subject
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
        analysis = Request("compare", row.inputs, settings).run()
        analysis = replace(
            analysis, details={**analysis.details, "cohort_fingerprint": fingerprint}
        )
        drawn = record and {"corrections.nii.gz", "regions.nii.gz"} & set(record["files"])
        if record and (record["marks"] or drawn) and not overwrite:
            require(
                record["inputs"]["pre"] == analysis.inputs["pre"],
                "The first scan changed, so the saved decisions no longer fit it. Discard them "
                "with --overwrite.",
            )
            analysis = replace(analysis, review=open_analysis(folder).review)
        analysis.save(folder, overwrite=True)
        return Outcome.of(row.subject, read_record(folder))
    except BgAdjustError as error:
        return Outcome(row.subject, error=str(error))
    except Exception as error:  # one subject must not stop the rest
        return Outcome(row.subject, error=f"{_UNEXPECTED} {type(error).__name__}: {error}")


def _without_paths(outcome: Outcome, row: Row, folder: Path) -> Outcome:
    """For the files: a path often holds a patient's name."""
    error = outcome.error
    if error.startswith(_UNEXPECTED):  # there is no telling what such a message quotes
        error = f"{error.partition(':')[0]}. Run this subject with bgadjust compare to see more."
    for role, scan in row.scans():
        error = error.replace(f"'{scan.path}'", f"given as {role}")
    return replace(outcome, error=error.replace(str(folder), "."), reused=False)
