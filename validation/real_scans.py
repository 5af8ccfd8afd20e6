"""One visit's MRI, statistic maps and SUV, on real files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_bgadjust import Threshold, classify, compare, segment
from napari_bgadjust.imaging.files import read_scan
from napari_bgadjust.imaging.resample import resample

from .common import data_folder, dice, labels_of, print_table, touching
from .ledger import Ledger


def mri(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    for case, truth, least in (("glioma", "labels", 0.845), ("ms-patient", "lesions", 0.685)):
        t1, t1gd, t2, flair, labels = (
            data / case / f"{n}.nii.gz" for n in ("t1", "t1gd", "t2", "flair", truth)
        )
        drawn, result = read_scan(labels).data, compare(t1, t1gd)
        text = f"{result.summary} Findings: {', '.join(f.code for f in result.findings) or 'none'}"
        if case == "glioma":
            score = dice(touching(labels_of(result), drawn == 3), drawn == 3)
            ledger.expect("Glioma, enhancement: Dice", score, least=0.745)
            rising = result.with_threshold(Threshold(direction="increase"))
            alone = dice(touching(labels_of(rising), drawn == 3), drawn == 3)
            text = f"Dice {score:.2f}, or {alone:.2f} for increases alone; {text}"
        yield [f"`{case}`, T1 against T1 with contrast", text]
        result = segment(t1, t2, flair)
        printed = result.with_threshold(
            Threshold("significance", 1e-4, "increase", t2_value=1e-4, use_atlas=False)
        )
        ours, theirs = (dice(labels_of(r) > 0, drawn > 0) for r in (result, printed))
        ledger.expect(f"segment, {case}: Dice", ours, least)
        yield [f"`{case}`, `segment`", f"Dice {ours:.2f} (rule 9 as printed: {theirs:.2f})"]


def maps(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    from nilearn.datasets import load_sample_motor_activation_image

    for name, path, wanted in (
        ("zstat1", data / "zstat1.nii.gz", ["increase, midline"]),
        ("Motor map", load_sample_motor_activation_image(), ["increase, right", "decrease, left"]),
    ):
        for mrf in ("potts", "adaptive"):
            result = classify(path, mrf=mrf)
            largest = sorted(result.lesions, key=lambda lesion: -lesion.volume_ml)[:2]
            parts = [f"{x.direction}, {x.side}, {x.volume_ml:.0f} mL" for x in largest]
            right = all(map(str.startswith, parts, wanted)) and len(parts) >= len(wanted)
            ledger.expect(f"{name}, {mrf}: the largest are the known ones", right, least=1)
            yield [f"{name}, {mrf}", f"{result.summary} Largest: {'; '.join(parts)}"]


def suv(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    errors = []
    for series in sorted((data / "suv-dro").glob("DRO_*")):
        scan = read_scan(series / "PT")
        values = scan.data[
            resample(read_scan(next((series / "mask").iterdir())), scan.grid).data > 0.5
        ]
        errors.append(np.abs(np.quantile(values, [0, 0.5, 1]) - [0.2, 1, 4]).max())
    ledger.expect("SUV: largest error", max(errors), most=0.025)
    yield [f"SUV of {len(errors)} reference series", f"largest error {max(errors):.3f}"]


def main(ledger: Ledger, data: Path) -> None:
    for experiment in (mri, maps, suv):
        print_table(["Case", "Result"], experiment(ledger, data))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
