"""Telling whether a cohort's subject has to be analysed again."""

import hashlib
from dataclasses import asdict
from pathlib import Path

from .._version import __version__
from ..imaging.formats.bids import sidecar_of
from ..imaging.formats.sniff import files_under, is_dicomdir, is_interfile, looks_like_dicom
from ..results.settings import Settings
from .table import Row


def fingerprint_of(row: Row, settings: Settings) -> str:
    """Of all that decides a result: the version, the settings, and the inputs' bytes."""
    digest = hashlib.sha256(f"{__version__} {asdict(settings)}".encode())
    digest.update(
        f"{row.inputs.get('days')} {row.inputs.get('criteria')!r}".encode() * (row.kind == "follow")
    )
    for role, scan in row.scans():
        digest.update(f"{role} {scan.frames} {scan.series}".encode())
        for path in _files_of(Path(scan.path)):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _files_of(path: Path) -> list[Path]:
    path = path.parent if is_dicomdir(path) else path
    if path.is_dir():
        return [file for file in files_under(path) if looks_like_dicom(file)]
    if not path.is_file():
        return []
    siblings = sorted(file for file in path.parent.iterdir() if file.is_file())
    if looks_like_dicom(path):
        return [file for file in siblings if looks_like_dicom(file)]
    if {".hdr", ".img", ".nhdr", ".mhd"} & {x.lower() for x in path.suffixes} or is_interfile(path):
        return [
            file for file in siblings if file.name.partition(".")[0] == path.name.partition(".")[0]
        ]
    return [path, *filter(Path.is_file, [sidecar_of(path)])]
