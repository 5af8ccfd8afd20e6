"""A cohort's subjects: a row for each pair, or a row for each visit."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, require
from ..imaging.files import StoredScan, as_scan
from ..results.catalogue import visit_name
from .sheets import UNCLOSED, readings

Cells = dict[str, str]

_SHARED = ("templates", "mask", "anatomy")
_COLUMNS = {  # required, and optional
    "compare": (
        ("subject", "pre", "post"),
        (*_SHARED, "later_anatomy", "pre_frame", "post_frame", "pre_series", "post_series"),
    ),
    "follow": (("subject", "visit", "scan"), (*_SHARED, "frame", "series", "days")),
}
_RESERVED = re.compile(
    r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|index\.html|(lesions|tumours|response)\.csv|cohort\.json|waterfall\.png",
    re.I,
)


@dataclass(frozen=True)
class Row:
    """A subject's arguments for the function called `kind`, or what is wrong with them."""

    subject: str
    inputs: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    kind: str = "compare"

    def scans(self) -> Iterator[tuple[str, StoredScan]]:
        """Each input's role and its `Scan`."""
        for role, value in self.inputs.items():
            for number, source in enumerate(value if isinstance(value, list) else [value], 1):
                if scan := as_scan(source):
                    yield visit_name(number) if role == "scans" else role, scan


def read_cohort(path: Path) -> tuple[list[Row], list[str]]:
    """The subjects, and notes on anything that had to be assumed."""
    notes: list[str] = []
    lines = next(readings(path, notes, lambda cells: bool(_kind_of(cells))), None)
    if lines is None:
        raise InputError(
            f"'{path}' has no header row with the columns subject, pre and post, or subject, visit "
            "and scan. Add one."
        )
    (_, header), *below = lines
    kind, names, base = _kind_of(header), _names(header), path.absolute().parent
    known = [name for group in _COLUMNS[kind] for name in group]
    for name in known:
        require(names.count(name) < 2, f"'{path}' has two columns called {name}. Remove one.")
    if unknown := [name for name in names if name and name not in known]:
        notes.append(f"These columns are not used: {', '.join(unknown)}.")
    records = [
        _record(n, kind, names, cells) for n, cells in below if any(cells) and cells != header
    ]
    require(records, f"'{path}' has a header but no subjects. Add a row for each.")
    if kind == "compare":
        rows = [_subject(kind, [record], base, notes) for record in records]
    else:
        groups = defaultdict(list)
        for record in records:
            groups[record.subject].append(record)
        rows = [_subject(kind, group, base, notes) for group in groups.values()]
    counts = Counter(row.subject.casefold() for row in rows)
    twice = "This subject is listed more than once (letter case aside). Give each its own id."
    return [
        Row(r.subject, error=r.error or twice, kind=kind) if counts[r.subject.casefold()] > 1 else r
        for r in rows
    ], list(dict.fromkeys(notes))


def _names(header: Sequence[str]) -> list[str]:
    names = [re.sub(r"[\s-]+", "_", name.casefold()) for name in header]
    return [{"template": "templates", "day": "days"}.get(name, name) for name in names]


def _kind_of(header: Sequence[str]) -> str:
    names = set(_names(header)) if any(cell.casefold() == "subject" for cell in header) else set()
    return next((kind for kind, (needed, _) in _COLUMNS.items() if set(needed) <= names), "")


@dataclass(frozen=True)
class _Record:
    line: int
    subject: str
    cells: Cells
    error: str


def _record(line: int, kind: str, names: list[str], cells: list[str]) -> _Record:
    values = defaultdict(str, zip(names, cells, strict=False))
    subject, error = unicodedata.normalize("NFC", values["subject"]), ""
    if kind == "follow":  # an unseen difference would part a subject from one of its visits
        subject = re.sub(r"[ \u00a0\u202f]+", " ", subject)
    try:
        require(UNCLOSED not in cells, "It opens a quote and does not close it. Add or remove one.")
        require(
            not any(cells[len(names) :]),
            "It has more cells than the header. Put quotes round any with a separator.",
        )
        for name in _COLUMNS[kind][0]:
            require(values[name], f"Its {name} is empty. Fill it in, or remove the row.")
        require(
            not re.search(r'[\x00-\x1f<>:"/\\|?*]|^\.|\.$', subject)
            and not _RESERVED.fullmatch(subject)
            and len(subject.encode()) <= 200,
            "Its subject cannot be a folder's name. Use letters, digits, spaces, - and _.",
        )
        for name in ("pre_series", "post_series", "series", "days"):
            if values.get(name):
                whole = re.fullmatch(r"(\d+)([.,]0+)?", values[name])
                require(whole, f"Its {name} is not a whole number.")
                values[name] = whole[1] if whole else ""
    except InputError as fault:
        error = f"Line {line}: {fault}"
    return _Record(line, subject.strip(UNCLOSED) or f"line {line}", values, error)


def _subject(kind: str, records: list[_Record], base: Path, notes: list[str]) -> Row:
    """One bad visit fails its subject: without it, the lowest earlier visit could be another."""
    subject, inputs = records[0].subject, dict[str, Any]()
    try:
        for record in records:
            require(not record.error, record.error)
        if kind == "compare":
            inputs = {
                role: _scan(records[0].cells, role, f"{role}_", base) for role in ("pre", "post")
            }
        else:
            records = _in_order(records, notes)
            days = [record.cells["days"] for record in records]
            require(all(days) or not any(days), "Give the days of all its visits, or of none.")
            inputs["scans"] = [_scan(record.cells, "scan", "", base) for record in records]
            inputs["days"] = [int(day) for day in days] if all(days) else None
    except InputError as error:
        return Row(subject, error=str(error), kind=kind)
    first = records[0].cells
    listed = [part.strip() for part in re.split(r"[;|\n]", first["templates"]) if part.strip()]
    inputs["templates"] = [_located(part, base) for part in listed]
    inputs |= {role: _located(first[role], base) for role in ("mask", "anatomy") if first[role]}
    if kind == "compare" and first["later_anatomy"]:
        inputs["later_anatomy"] = _located(first["later_anatomy"], base)
    return Row(subject, inputs, kind=kind)


def _in_order(records: list[_Record], notes: list[str]) -> list[_Record]:
    """By number (2, V2, week 12) or by ISO date; other names stay in the table's order."""
    visits = [record.cells["visit"].casefold() for record in records]
    numbered = [re.fullmatch(r"(\D*?)(\d+(?:[.,]\d+)?)", visit) for visit in visits]
    keys: list[Any] = visits
    if all(numbered) and len({found[1] for found in numbered if found}) == 1:
        keys = [float(found[2].replace(",", ".")) for found in numbered if found]
    elif not all(re.fullmatch(r"\d{4}-\d\d-\d\d", visit) for visit in visits):
        notes.append("Visits that are not numbered were taken in the table's order, oldest first.")
        keys = [visits.index(visit) for visit in visits]
    require(
        len(set(keys)) == len(keys),
        "One of its visits is listed twice. Remove a row, or renumber it.",
    )
    return [records[k] for k in sorted(range(len(keys)), key=keys.__getitem__)]


def _scan(cells: Cells, column: str, prefix: str, base: Path) -> StoredScan:
    series = cells[f"{prefix}series"]
    frames = re.sub(r"^(\d+)[.,]0+$", r"\1", cells[f"{prefix}frame"])
    return StoredScan(
        _located(cells[column], base), frames or None, int(series) if series else None
    )


def _located(text: str, base: Path) -> Path:
    """Relative to the table. It may be in quotes, or have another system's slashes or accents."""
    plain = os.path.expanduser(re.sub(r"^[\"'“‘](.*)[\"'”’]$", r"\1", text).strip())  # noqa: PTH111, RUF001
    others = (unicodedata.normalize(form, plain.replace("\\", "/")) for form in ("NFC", "NFD"))
    paths = [base / os.path.expanduser(x) for x in dict.fromkeys([plain, *others, text])]  # noqa: PTH111
    return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110 (never raises)
