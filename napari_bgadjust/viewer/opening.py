"""Which paths are ours to open. napari asks of every file, so deciding imports nothing heavy."""

from pathlib import Path

from ..imaging.formats.sniff import files_under, is_scan, looks_like_dicom
from ..storage.folder import results_folder


def is_ours(path: Path) -> bool:
    if results_folder(path):
        return True
    if path.is_dir():
        return path.suffix != ".zarr" and any(map(looks_like_dicom, files_under(path)))
    return is_scan(path)
