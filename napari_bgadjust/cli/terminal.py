"""What the commands print."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from ..progress import COMPILING, Progress
from ..results.catalogue import DISCLAIMER, coordinates

if TYPE_CHECKING:
    from ..results.analysis import Analysis
    from ..results.course import Course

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

    from ..compiled import compiler

    class Why(bars.ProgressColumn):
        def render(self, task: bars.Task) -> str:
            return COMPILING * compiler.busy

    columns = bars.TextColumn("{task.description:<22}"), bars.BarColumn(), bars.TimeElapsedColumn()
    with bars.Progress(*columns, Why(), console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda stage, done: bar.update(task, description=stage or None, completed=done)


def warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def show_result(result: "Analysis | Course", folder: Path) -> None:
    from ..compiled import compiler
    from ..reporting.description import verdict
    from ..results.course import Course

    print(result.summary)
    if isinstance(result, Course):
        _show_course(result)
    else:
        _show_lesions(result)
    print(verdict(result), flush=True)
    for text in result.warnings:
        warn(text)
    if compiler.used:
        print("Part of this run went on compiling for this computer. The next will be quicker.")
    print(f"Results are in {folder.absolute()} (open report.html).\n{DISCLAIMER}")


def _show_course(course: "Course") -> None:
    from ..reporting.course_report import provisos
    from ..reporting.course_tables import response_text

    outlined = course.survey.outlines_tumours
    unit = "mL" if outlined else "TBRmean"
    for tumour in course.tumours[:_MOST_LINES]:
        values = [m.volume_ml if outlined else m.tbr_mean for m in tumour.visits]
        series = ", ".join(f"{value:.3g}" for value in values).replace("nan", "?")
        status = f" [{tumour.status}]" * bool(tumour.status)
        print(f"  {tumour.id:>2}  {tumour.location}: {series} {unit}{status}")
    if len(course.tumours) > _MOST_LINES:
        print(f"      and {len(course.tumours) - _MOST_LINES} more in tumours.csv")
    for response in course.responses if outlined else ():
        print(f"Visit {response.visit}: {response_text(response)}")
    if count := len(course.left_out):
        print(f"Left out as normal or noise: {count} piece{'s' * (count > 1)}, in left_out.csv.")
    print(*provisos(course), course.criteria, sep="\n")


def _show_lesions(analysis: "Analysis") -> None:
    from ..reporting.tables import readable

    for lesion in analysis.lesions[:_MOST_LINES]:
        volume = readable("volume_ml", lesion.volume_ml)
        place = coordinates((lesion.x_mm, lesion.y_mm, lesion.z_mm))
        artefacts = f" [{'; '.join(lesion.artefacts)}]" if lesion.artefacts else ""
        print(
            f"  {lesion.id:>2}  {lesion.direction}, {lesion.location}, {volume} mL, "
            f"peak z {lesion.peak_z:.1f} at {place}{artefacts}"
        )
    if len(analysis.lesions) > _MOST_LINES:
        print(f"      and {len(analysis.lesions) - _MOST_LINES} more in lesions.csv")
    if count := len(analysis.possible):
        print(f"Too weak to count: {count} possible lesion{'s' * (count > 1)}, in possible.csv.")
    for sentences in filter(None, [analysis.movement, analysis.sensitivity]):
        print(sentences)
    for name, shares in analysis.details.get("regions", {}).items():
        print(f"  {name}: {shares['estimated_percent']:.1f}% above the threshold")
