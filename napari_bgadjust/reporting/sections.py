"""The parts that every kind of report has."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from ..imaging.volume import Acquisition
from ..results.kinds import Result
from .description import CITATIONS, verdict, verdict_tone, worst_first
from .document import Block, Table, Text, Verdict

SHEET_WIDTH, MAGNIFICATION = 1200, 1.3  # about 170 dots to the inch on paper

_MOST_ON_PAGE_ONE = 3


def first_verdict(result: Result) -> Verdict:
    """With the gravest findings, and a count of the rest."""
    texts = [finding.text for finding in worst_first(result)]
    shown = texts[: min(len(result.doubts) or len(texts), _MOST_ON_PAGE_ONE)]
    if more := len(texts) - len(shown):
        shown.append(f"See {more} more under Findings.")
    return Verdict(verdict(result), verdict_tone(result), shown)


def all_findings(result: Result) -> Iterator[Block]:
    if len(result.all_findings) > 1:
        yield Text("Findings", "heading")
        rows = [["caution" if x.serious else "note", x.text] for x in worst_first(result)]
        yield Table((), rows)


def sides(result: Result) -> str:
    side = "right (radiological)" if result.radiological else "left (neurological)"
    return f"The patient's left is on the {side}."


def provenance(scans: Mapping[str, tuple[str, Acquisition]]) -> list[tuple[str, str]]:
    """What each scan's values are, by its title: its units, and where an SUV came from."""
    return [
        (
            title[0].upper() + title[1:],
            "; ".join(filter(None, [units or "Units as in the file", made.tracer, made.suv_basis])),
        )
        for title, (units, made) in scans.items()
    ]


def closing(result: Result, methods: str, settings: dict[str, Any], pet: bool) -> Iterator[Block]:
    """The methods, the settings that had a say, and the inputs."""
    yield Text("Methods", "heading")
    yield Text(methods)
    for who, what in CITATIONS.items():
        if who in methods:
            yield Text(f"{who}, {what}.", "small")
    unused = {"threshold", *result.about.unused_settings, *(() if pet else ("units",))}
    listed = (asdict(result.settings) | settings).items()
    yield Text("Settings and inputs", "heading")
    yield Text(
        "; ".join(f"{k}: {'default' if v is None else v}" for k, v in listed if k not in unused),
        "small",
    )
    yield Table(
        (),
        [
            [name, "\n".join(filter(None, [entry.get("path"), f"SHA-256 {entry['sha256']}"]))]
            for name, entry in result.inputs.items()
        ],
    )
