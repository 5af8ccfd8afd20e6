"""Write docs/commands.md from the commands' own help: python -m scripts.make_reference"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from napari_bgadjust.cli.commands import app

from .bootstrap import ROOT

PAGE = ROOT / "docs" / "commands.md"

_SHARED_BY = 3  # commands, for a flag to be listed once for all
_HEAD = """<!-- Written by scripts/make_reference.py. Change the commands' help, not this page. -->

# Commands

`bgadjust COMMAND --help` says the same. Bad input exits with status 2 and one message, and Ctrl+C
with 130. [Scripting](scripting.md) has examples, and the settings that `--set` reaches.
"""


def _row(parameter: Any) -> tuple[str, str]:
    flags = [spelling for spelling in parameter.opts if spelling.startswith("-")]
    name = " ".join(filter(None, [", ".join(flags), parameter.metavar]))
    return name.replace("|", " or "), parameter.help


def _lines() -> Iterator[str]:
    commands, users = get_command(app).commands, defaultdict(list)
    for name, command in commands.items():
        for parameter in command.params:
            users[_row(parameter)].append(name)
    shared = {row: names for row, names in users.items() if len(names) >= _SHARED_BY}
    yield _HEAD
    for name, command in commands.items():
        rows = [_row(parameter) for parameter in command.params]
        needed = [p for p in command.params if p.required or not p.opts[0].startswith("-")]
        usage = " ".join(["bgadjust", name, *(_row(p)[0].split(", ")[-1] for p in needed)])
        yield f"## {name}\n\n`{usage}`\n\n{command.help}\n"
        if own := [f"| `{flag}` | {text} |" for flag, text in rows if (flag, text) not in shared]:
            yield "\n".join(["| Argument | Meaning |", "|---|---|", *own, ""])
        if flags := [f"`{row[0].split()[0].rstrip(',')}`" for row in rows if row in shared]:
            yield f"[Shared flags](#shared-flags): {', '.join(flags)}.\n"
    yield "## Shared flags\n\n| Flag | Meaning |\n|---|---|"
    yield from (f"| `{flag}` | {text} |" for flag, text in shared)


def reference() -> str:
    return "\n".join(_lines()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
