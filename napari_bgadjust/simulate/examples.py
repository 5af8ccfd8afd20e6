"""The files that the manual's tutorials and examples use."""

import shutil
from datetime import date, timedelta
from pathlib import Path

from ..errors import InputError, require
from ..imaging.files import read_scan, write_volume
from ..sample import sample_scans, sample_visits
from .body import Contrast, make_person
from .phantom import Sphere
from .scanner import export_pet

_FIRST_DAY, _BETWEEN = date(2020, 1, 6), timedelta(90)
_PLAQUE: dict[Contrast, float] = {"t1": -0.2, "t2": 0.9, "flair": 0.7}  # what it adds to each
_TABLES = {
    "pairs.csv": "subject,pre,post\nP01,before,after\n",
    "visits.csv": "subject,visit,scan\nP02,1,visit1\nP02,2,visit3\n",
}


def write_examples(folder: Path) -> None:
    require(
        not folder.exists() or (folder.is_dir() and not any(folder.iterdir())),
        f"'{folder}' is already there. Give a new or empty folder.",
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _fill(folder)
    except OSError as error:
        raise InputError(
            f"Cannot write to '{folder}': {error.strerror}. Choose another place."
        ) from error


def _fill(folder: Path) -> None:
    for k, (name, path) in enumerate(
        zip(("before", "after"), sample_scans().values(), strict=True)
    ):
        export_pet(read_scan(path), folder / name, "P01", "FDG", _FIRST_DAY + k * _BETWEEN)
        shutil.copyfile(path, folder / path.name)
    for k, path in enumerate(sample_visits()):
        day = _FIRST_DAY + k * _BETWEEN
        export_pet(read_scan(path), folder / f"visit{k + 1}", "P02", "FET", day)
    person = make_person(31)
    for seed, (name, added) in enumerate(_PLAQUE.items()):
        plaque = Sphere((24, -10, 28), (14, 14), (added, added))
        scan = person.scan(name, person.field_of_view(3), [plaque], noise=0.03, seed=seed)
        write_volume(scan, folder / f"{name}.nii.gz")
    for name, text in _TABLES.items():
        (folder / name).write_text(text, "utf-8")
