"""What the commands print."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from ..progress import Progress
from ..results.catalogue import DISCLAIMER

if TYPE_CHECKING:
    from ..results.analysis import Analysis

_MOST_LINES = 10


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal, which leaves nothing behind."""
    with _bar() if sys.stderr.isatty() else nullcontext() as listener:
        progress = Progress(listener)
        try:
            yield progress
        finally:
            progress.cancel()  # after Ctrl+C, this stops the other threads


@contextmanager
def _bar() -> Iterator[Callable[[str, float], None]]:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description:<22}"), bars.BarColumn(), bars.TimeElapsedColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda stage, done: bar.update(task, description=stage or None, completed=done)


def warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def show_result(analysis: "Analysis", folder: Path) -> None:
    from ..reporting.description import verdict
    from ..reporting.tables import readable

    print(analysis.summary)
    for lesion in analysis.lesions[:_MOST_LINES]:
        volume = readable("volume_ml", lesion.volume_ml)
        place = ", ".join(f"{mm:.0f}" for mm in (lesion.x_mm, lesion.y_mm, lesion.z_mm))
        artefacts = f" [{'; '.join(lesion.artefacts)}]" if lesion.artefacts else ""
        print(
            f"  {lesion.id:>2}  {lesion.direction}, {lesion.side}, {volume} mL, "
            f"peak z {lesion.peak_z:.1f} at ({place}) mm{artefacts}"
        )
    if len(analysis.lesions) > _MOST_LINES:
        print(f"      and {len(analysis.lesions) - _MOST_LINES} more in lesions.csv")
    if count := len(analysis.possible):
        print(f"Too weak to count: {count} possible lesion{'s' * (count > 1)}, in possible.csv.")
    for name, shares in analysis.details.get("regions", {}).items():
        print(f"  {name}: {shares['estimated_percent']:.1f}% above the threshold")
    print(verdict(analysis), flush=True)
    for text in analysis.warnings:
        warn(text)
    print(f"Results are in {folder.absolute()} (open report.html).\n{DISCLAIMER}")
