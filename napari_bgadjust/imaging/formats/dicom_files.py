"""DICOM files, wherever they are kept: in folders, in a zip, or each compressed by itself."""

import gzip
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pydicom
from pydicom.dataset import Dataset

from ...errors import require
from .sniff import GZIP, files_under, is_dicomdir, is_zip, starts_like_dicom


@dataclass(frozen=True)
class Entry:
    """The file at `path` or, if that is an `archive`, its `member`."""

    path: Path
    archive: zipfile.ZipFile | None = None
    member: str = ""

    def dataset(self, pixels: bool = False) -> Dataset | None:
        """None if it is not DICOM."""
        with self._opened() as file:
            if not starts_like_dicom(file.read(132), Path(self.member or self.path)):
                return None
            file.seek(0)
            return pydicom.dcmread(file, stop_before_pixels=not pixels, force=True)

    @property
    def stored_bytes(self) -> int:
        return (
            self.archive.getinfo(self.member).file_size
            if self.archive
            else self.path.stat().st_size
        )

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with ExitStack() as stack:
            file: Any = self.archive.open(self.member) if self.archive else self.path.open("rb")
            compressed = stack.enter_context(file).read(2) == GZIP
            file.seek(0)
            yield stack.enter_context(gzip.open(file)) if compressed else file


def entries_of(path: Path, name: str) -> tuple[list[Entry], bool]:
    """The files to look through, and whether all their series are meant or just `path`'s own."""
    if is_zip(path):
        archive = zipfile.ZipFile(path)
        members = [x for x in archive.infolist() if not x.is_dir()]
        require(
            not any(member.flag_bits & 1 for member in members),
            f"{name} is locked by a password. Unpack it, and choose the folder.",
        )
        return [Entry(path, archive, x) for x in sorted(m.filename for m in members)], True
    whole = path.is_dir() or is_dicomdir(path)
    folder = path if path.is_dir() else path.parent
    files = files_under(folder) if whole else sorted(folder.iterdir())
    return [Entry(file) for file in files if file.is_file()], whole
