"""The list of commands."""

from typing import Annotated

import typer
from typer import Option

from .._version import __version__
from ..results.catalogue import KINDS
from .analysing import classify, compare, segment
from .cohorts import batch
from .converting import convert, export, uptake
from .following import follow
from .process import tune_for_one_analysis
from .viewing import demo, info, sample, view

_HELP = ["-h", "--help"]

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": _HELP},
)
_COMMANDS = (
    *(view, demo, sample, compare, follow, segment, classify, batch),
    *(convert, uptake, export, info),
)
for _command in _COMMANDS:
    app.command()(_command)


def run(words: list[str], own_process: bool) -> None:
    """With no command, `view` is meant."""
    if not words or not (words[0] in {c.__name__ for c in _COMMANDS} or words[0].startswith("-")):
        words = ["view", *words]
    if own_process and words[0] in KINDS and not {*_HELP} & {*words}:
        tune_for_one_analysis()
    app(words, prog_name="bgadjust")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"napari-bgadjust {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find what really changed between two brain scans. For research only: not a medical device."""
