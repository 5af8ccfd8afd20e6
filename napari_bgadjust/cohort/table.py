"""A cohort's table of subjects, read as spreadsheets really save it. Every cell stays text."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, require
from ..imaging.files import StoredScan, as_scan

_REQUIRED = ("subject", "pre", "post")
_OPTIONAL = ("templates", "mask", "anatomy", "pre_frame", "post_frame", "pre_series", "post_series")
_BOMS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_RESERVED = re.compile(
    r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|index\.html|lesions\.csv|cohort\.json", re.I
)


@dataclass(frozen=True)
class Row:
    """A subject's arguments for `compare`, or what is wrong with the row."""

    subject: str
    inputs: dict[str, Any] = field(default_factory=dict)
    error: str = ""

    def scans(self) -> Iterator[tuple[str, Any]]:
        """Each input's role and its `Scan`."""
        for role, value in self.inputs.items():
            for source in value if isinstance(value, list) else [value]:
                yield role, as_scan(source)


def read_cohort(path: Path) -> tuple[list[Row], list[str]]:
    """The rows, and notes on anything that had to be assumed."""
    require(path.is_file(), f"There is no table '{path}'. Check the path.")
    text, notes = _decoded(path)
    names, records = _records(text, path)
    if unknown := [name for name in names if name and name not in (*_REQUIRED, *_OPTIONAL)]:
        notes.append(f"These columns are not used: {', '.join(unknown)}.")
    rows = [_row(line, names, cells, path.absolute().parent) for line, cells in records]
    require(rows, f"'{path}' has a header but no subjects. Add a row for each.")
    counts = Counter(row.subject.casefold() for row in rows)
    twice = "This subject is listed more than once (letter case aside). Give each row its own id."
    return [
        Row(r.subject, error=r.error or twice) if counts[r.subject.casefold()] > 1 else r
        for r in rows
    ], notes


def _decoded(path: Path) -> tuple[str, list[str]]:
    raw = path.read_bytes()
    require(
        not raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        f"'{path}' is a spreadsheet workbook. Save it as CSV UTF-8, and give that.",
    )
    encoding = next((name for marks, name in _BOMS if raw.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding), []
    except UnicodeDecodeError:
        note = (
            "The table is not UTF-8, so it was read as Windows-1252. If accents look wrong, save "
            "it as CSV UTF-8."
        )
        return raw.decode("cp1252", "replace"), [note]


def _records(text: str, path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header's names, and the rows below it with their line numbers."""
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            lines = [(reader.line_num, [_cleaned(cell) for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        for position, (_, header) in enumerate(lines):
            names = [re.sub(r"[\s-]+", "_", name.casefold()) for name in header]
            names = ["templates" if name == "template" else name for name in names]
            if set(_REQUIRED) <= set(names):
                for name in (*_REQUIRED, *_OPTIONAL):
                    require(
                        names.count(name) < 2,
                        f"'{path}' has two columns called {name}. Remove one.",
                    )
                below = lines[position + 1 :]
                return names, [(n, cells) for n, cells in below if any(cells) and cells != header]
    raise InputError(f"'{path}' has no header row with the columns subject, pre and post. Add one.")


def _cleaned(cell: str) -> str:
    """Without stray spaces, or the ="007" by which a spreadsheet keeps leading zeros."""
    cell = re.sub("[\ufeff\u200b\x1a]", "", cell).strip()
    return cell[2:-1] if re.fullmatch(r'=".*"', cell) else cell


def _row(line: int, names: list[str], cells: list[str], base: Path) -> Row:
    values = dict.fromkeys((*_REQUIRED, *_OPTIONAL), "") | dict(zip(names, cells, strict=False))
    subject = unicodedata.normalize("NFC", values["subject"])
    try:
        require(
            not any(cells[len(names) :]),
            "It has more cells than the header. Put quotes round any with a separator.",
        )
        for name in _REQUIRED:
            require(values[name], f"Its {name} is empty. Fill it in, or remove the row.")
        require(
            not re.search(r'[\x00-\x1f<>:"/\\|?*]|^\.|\.$', subject)
            and not _RESERVED.fullmatch(subject)
            and len(subject.encode()) <= 200,
            "Its subject cannot be a folder's name. Use letters, digits, spaces, - and _.",
        )
        inputs: dict[str, Any] = {}
        for role in ("pre", "post"):
            series = values[f"{role}_series"]
            require(not series or series.isdecimal(), f"Its {role}_series is not a whole number.")
            frames = values[f"{role}_frame"] or None
            inputs[role] = StoredScan(
                _located(values[role], base), frames, int(series) if series else None
            )
        listed = [part.strip() for part in re.split(r"[;|\n]", values["templates"]) if part.strip()]
        inputs["templates"] = [_located(part, base) for part in listed]
        inputs |= {
            role: _located(values[role], base) for role in ("mask", "anatomy") if values[role]
        }
    except InputError as error:
        return Row(subject or f"line {line}", error=f"Line {line}: {error}")
    return Row(subject, inputs)


def _located(text: str, base: Path) -> Path:
    """Relative to the table. It may have been typed on a system with other slashes or accents."""
    spellings = [
        text,
        *(unicodedata.normalize(form, text.replace("\\", "/")) for form in ("NFC", "NFD")),
    ]
    paths = [base / spelling for spelling in spellings]
    return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110 (never raises)
