"""A table's cells, read as spreadsheets really save them. Every cell stays text."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path

from ..errors import InputError, require

Lines = list[tuple[int, list[str]]]  # each row's line number and cells

UNCLOSED = "\0"  # the last cell of a row whose quote is never closed

_MOST_LINES = 50  # of one row
_BOMS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def readings(
    path: Path, notes: list[str], is_header: Callable[[list[str]], bool]
) -> Iterator[Lines]:
    """Each way of reading the file, by sheet or by separator, that finds a header to start at."""
    require(path.is_file(), f"There is no table '{path}'. Check the path.")
    try:
        raw = path.read_bytes()
    except PermissionError:
        raise InputError(f"Cannot read '{path}'. If it is open in Excel, close it.") from None
    require(
        not raw.startswith(b"\xd0\xcf\x11\xe0"),
        f"'{path}' is an old or locked workbook. Save it as .xlsx or CSV UTF-8, and give that.",
    )
    if raw.startswith(b"PK\x03\x04"):
        found = iter(_sheets(raw, path))
    else:
        text = _decoded(raw, notes)
        found = (_separated(text, delimiter) for delimiter in ",;\t|")
    for lines in found:
        start = next((k for k, (_, cells) in enumerate(lines) if is_header(cells)), None)
        if start is not None:
            yield lines[start:]


def _sheets(raw: bytes, path: Path) -> list[Lines]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return [
                [(n, [_shown(cell) for cell in row]) for n, row in enumerate(sheet.iter_rows(), 1)]
                for sheet in book.worksheets
            ]
    except Exception as error:  # openpyxl raises anything on another kind of zip
        raise InputError(
            f"'{path}' is not an .xlsx workbook, or is damaged. Save it again."
        ) from error


def _shown(cell: object) -> str:
    """As Excel shows it: a subject 7 in the format 000 is 007."""
    value, form = getattr(cell, "value", None), getattr(cell, "number_format", None) or ""
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | float) and value == int(value):
        return f"{int(value):0{len(form) if set(form) == {'0'} else 1}}"
    return "" if value is None else _cleaned(str(value))


def _decoded(raw: bytes, notes: list[str]) -> str:
    encoding = next((name for marks, name in _BOMS if raw.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        notes.append(
            "The table is not UTF-8, so it was read as Windows-1252. If accents look wrong, save "
            "it as CSV UTF-8."
        )
        return raw.decode("cp1252", "replace")


def _separated(text: str, delimiter: str) -> Lines:
    """A quote that is never closed would swallow the rows after it. It spoils only its own."""
    physical, lines, start = io.StringIO(text, newline=None).readlines(), [], 0
    while start < len(physical):
        rest = (physical[k] for k in range(start, min(start + _MOST_LINES, len(physical))))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = [UNCLOSED]
        spanned = physical[start : start + reader.line_num]
        if any("\n" in cell for cell in cells) and not _closes(spanned, delimiter):
            first = next(csv.reader([spanned[0].replace('"', "")], delimiter=delimiter))
            cells, spanned = [*first, UNCLOSED], spanned[:1]
        lines.append((start + 1, [_cleaned(cell) for cell in cells]))
        start += len(spanned)
    return lines


def _closes(lines: list[str], delimiter: str) -> bool:
    """Whether these lines are one row, with a cell that was meant to run over several.

    A later line with a whole row's separators is a row, whatever quote it happens to hold.
    """
    try:
        (cells,) = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    except (csv.Error, ValueError):
        return False
    return all(line.count(delimiter) < max(len(cells) - 1, 2) for line in lines[1:])


def _cleaned(cell: str) -> str:
    """Without stray spaces, or the ="007" by which a spreadsheet keeps leading zeros."""
    cell = re.sub("[\ufeff\u200b\x1a]", "", cell).strip()
    return cell[2:-1] if re.fullmatch(r'=".*"', cell) else cell
