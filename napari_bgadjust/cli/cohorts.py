"""The command that runs a cohort."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ..errors import require
from . import options as o
from .terminal import warn


@o.sharing(o.MIXTURE, o.PAIRS, o.THRESHOLDS, o.CRITERIA, o.ALWAYS)
def batch(
    table: Annotated[
        Path,
        Argument(
            metavar="COHORT.csv",
            help="CSV or .xlsx, of subject, pre and post; or of subject, visit and scan.",
        ),
    ],
    output: o.Output,
    workers: Annotated[
        int | None,
        Option(
            "--workers",
            metavar="N",
            min=1,
            help="Local processes. Default: as many as cores and memory allow.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="A dask cluster.")
    ] = None,
    overwrite: Annotated[
        bool,
        Option(
            "--overwrite",
            help="When redoing a subject, discard decisions and results made by hand.",
        ),
    ] = False,
    **shared: Any,
) -> None:
    """Compare or follow every subject of a cohort. Run it again to resume. Exits 1 on a failure."""
    from ..cohort.index import Outcome
    from ..cohort.run import run_cohort
    from ..cohort.table import read_cohort

    def show(outcome: Outcome) -> None:
        state = (
            f"FAILED. {outcome.error}" if outcome.error else f"{outcome.summary} {outcome.verdict}"
        )
        print(f"{outcome.subject}: {state}{' (already done)' * outcome.reused}", flush=True)

    require(not (workers and scheduler), "Give --workers or --scheduler, not both.")
    settings = o.settings_from("compare", shared)
    rows, notes = read_cohort(table)
    for note in notes:
        warn(note)
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
    where["criteria"] = o.criteria_from(shared)
    outcomes = run_cohort(rows, output, settings, **where, overwrite=overwrite, on_outcome=show)
    failed = sum(bool(outcome.error) for outcome in outcomes)
    print(
        f"{len(outcomes) - failed} done, {failed} failed. Open {output.absolute() / 'index.html'}"
    )
    raise typer.Exit(1 if failed else 0)
