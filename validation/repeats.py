"""Whether the answer is steady: on repeat scans, on one pair again, and over draws of noise."""

import subprocess
import sys
from collections.abc import Iterator
from itertools import combinations, permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from nibabel.orientations import axcodes2ornt, ornt_transform

from napari_bgadjust import Analysis, compare, open_analysis
from napari_bgadjust.imaging.files import to_nifti
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Volume
from napari_bgadjust.simulate.phantom import Sphere, make_phantom

from . import cases
from .common import data_folder, dice, labels_of, print_table, spread
from .ledger import Ledger

Rows = Iterator[list[object]]

_FADING = Sphere((30, -20, 28), (15, 15), (0.6, 0.3))


def unchanged(ledger: Ledger, data: Path) -> Rows:
    scans, rng = cases.water_scans(data), np.random.default_rng(0)

    def shifted(scan: Volume) -> Volume:
        return resample(scan, scan.grid, from_matvec(np.eye(3), rng.uniform(-3, 3, 3)), "cubic")

    variations = {
        "In both orders": list(permutations(scans, 2)),
        "Both mirrored": list(combinations([x.with_data(x.data[::-1]) for x in scans], 2)),
        "The second shifted by up to 3 mm": [(a, shifted(b)) for a, b in combinations(scans, 2)],
    }
    alarms = []
    for name, pairs in variations.items():
        alarms += (found := [bool(compare(*pair).lesions) for pair in pairs])
        yield [name, f"{sum(found)} of {len(found)}"]
    ledger.expect("O-15 pairs and their variations with a lesion", np.mean(alarms), most=0.08)


def again(scans: list[Volume]) -> Iterator[Analysis]:
    """From the command line, in another voxel order, and changed by one part in a million."""
    images, rng = [to_nifti(scan) for scan in scans], np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        pre, post, results = (Path(folder, name) for name in ("pre.nii", "post.nii", "results"))
        for image, path in zip(images, (pre, post), strict=True):
            nib.save(image, path)
        command = [sys.executable, "-m", "napari_bgadjust", "compare", pre, post, "-o", results]
        subprocess.run(command, check=True, capture_output=True)
        yield open_analysis(results)
    turn = ornt_transform(nib.io_orientation(images[0].affine), axcodes2ornt("SLA"))
    yield compare(*(image.as_reoriented(turn) for image in images))
    yield compare(*(x.with_data(x.data * rng.normal(1, 1e-6, x.data.shape)) for x in scans))


def same_pair(ledger: Ledger, data: Path) -> Rows:
    def upright(result: Analysis, name: str) -> np.ndarray:
        return result.volume(name).to_ras().data

    water = cases.water_scans(data)
    groups = {
        "O-15": [water[k : k + 2] for k in range(0, 6, 2)],
        "Hoffman, with a 15 mm tumour": [
            cases.with_tumour(cases.hoffman_frames(data), 15, 0.5)[:2]
        ],
        "Glioblastomas": [cases.glioblastoma(data, patient) for patient in cases.GLIOBLASTOMAS],
    }
    for name, pairs in groups.items():
        gaps, same = [], []
        for pair in pairs:
            first = compare(*pair)
            z, inside = upright(first, "z"), upright(first, "mask") > 0
            others = list(again(list(pair)))
            gaps.append([np.quantile(np.abs(upright(x, "z") - z)[inside], 0.99) for x in others])
            same += [len(x.lesions) == len(first.lesions) for x in others]
        ledger.expect(f"{name}: difference in z", np.max(gaps), most=0.02)
        ledger.expect(f"{name}: runs with as many lesions", np.mean(same), least=1)
        yield [name, *(f"{gap:.3f}" for gap in np.max(gaps, axis=0)), f"{sum(same)} of {len(same)}"]


def outlines(ledger: Ledger) -> Rows:
    trials = []
    for seed in range(4000, 4020):
        phantom = make_phantom(seed, [_FADING], spacing_mm=2, noise=0.048)
        result, truth = compare(phantom.pre, phantom.post), phantom.truth.data > 0
        found = labels_of(result) > 0
        trials.append([-result.z[truth].min(), dice(found, truth), found.sum() / truth.sum()])
    peaks, dices, sizes = np.transpose(trials)
    ledger.expect("A 15 mm lesion: least Dice", dices.min(), least=0.6)
    middle = ledger.expect("A 15 mm lesion: median Dice", np.median(dices), least=0.8)
    yield [spread(peaks, 1), f"{spread(dices)}; median {middle:.2f}", spread(sizes, 1)]


def main(ledger: Ledger, data: Path) -> None:
    print_table(["O-15 pairs", "With a lesion"], unchanged(ledger, data))
    head = ["Pairs", "Command line", "Voxel order", "One part in a million", "As many lesions"]
    print_table(head, same_pair(ledger, data))
    print_table(["Peak z", "Dice", "Volume over the true one"], outlines(ledger))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
