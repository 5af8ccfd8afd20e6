"""Recognising our folders, and replacing our files in one, all or nothing, but no others.

New files are written to a hidden subfolder and flushed. Renaming that subfolder is the commit:
before it the old files are whole, and after it the move is finished by whoever next comes by.
"""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from ..errors import InputError

RECORD, COHORT_INDEX = "analysis.json", "cohort.json"
_STAGING, _COMMITTED, _OBSOLETE = ".bgadjust-saving-", ".bgadjust-saved", ".obsolete"


@contextmanager
def replacing(folder: Path, previous: Iterable[str] = ()) -> Iterator[Path]:
    """Gives a folder to write to. Its files then take the place of those named `previous`."""
    created = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        finish_saving(folder)
        _remove_staging(folder)
        staging = _new_folder(folder, _STAGING)
        yield staging
        obsolete = set(previous) - {path.name for path in staging.iterdir()}
        (staging / _OBSOLETE).write_text("\n".join(obsolete), encoding="utf-8")
        for path in staging.iterdir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        for name in {*previous, *(path.name for path in staging.iterdir())}:
            _require_free(folder / Path(name).name)
        staging.rename(folder / _COMMITTED)
        finish_saving(folder)
    except OSError as error:
        raise _cannot_save(folder, error) from error
    finally:
        _remove_staging(folder)
        if created:
            with suppress(OSError):  # it is not empty if all went well
                folder.rmdir()


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """The same for one file. Other programs may be saving beside it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = _new_folder(path.parent, ".bgadjust-")
        try:
            yield staging / path.name
            _require_free(path)
            (staging / path.name).replace(path)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise _cannot_save(path, error) from error


def results_folder(path: Path) -> Path | None:
    """The folder of results or of a cohort that a path is, or is the record of."""
    records = (RECORD, COHORT_INDEX, _COMMITTED)
    if path.name in records:
        return path.parent
    return path if any((path / name).exists() for name in records) else None


def holds_cohort(folder: Path) -> bool:
    return (folder / COHORT_INDEX).exists()


def unused_folder(path: Path) -> Path:
    """`path`, or if that exists the first free of `path-2`, `path-3` and so on."""
    numbered = (path.with_name(f"{path.name}-{number}") for number in count(2))
    return next(name for name in chain([path], numbered) if not name.exists())


def _new_folder(parent: Path, prefix: str) -> Path:
    """Not by `tempfile`: on Windows, files keep its owner-only permissions when they move out."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    return folder


def _require_free(path: Path) -> None:
    """Windows cannot replace a file that a program has open. Find out before replacing any."""
    if path.is_file():
        try:
            path.replace(path)
            path.open("rb+").close()
        except PermissionError as error:
            raise _in_use(path, "Nothing was changed. Close it, and save again.") from error


def _in_use(path: Path, remedy: str) -> InputError:
    return InputError(
        f"'{path}' is open in another program, such as Excel, or is read-only. {remedy}"
    )


def _cannot_save(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot save to '{path}': {error.strerror or error}. Anything saved there before is "
        "unharmed. Free some space, or choose another place."
    )


def finish_saving(folder: Path) -> None:
    """Complete a save that was committed and then interrupted, if there is one."""
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    listing = committed / _OBSOLETE
    names = listing.read_text(encoding="utf-8").splitlines() if listing.exists() else []
    target = folder
    try:
        for target in (folder / Path(name).name for name in names):
            target.unlink(missing_ok=True)
        listing.unlink(missing_ok=True)
        for target in [folder / path.name for path in committed.iterdir()]:
            (committed / target.name).replace(target)
    except PermissionError as error:  # it was opened in the moment since it was found free
        remedy = "Close it and open the results, which finishes saving them."
        raise _in_use(target, remedy) from error
    committed.rmdir()


def _remove_staging(folder: Path) -> None:
    for leftover in folder.glob(f"{_STAGING}*"):
        shutil.rmtree(leftover, ignore_errors=True)
