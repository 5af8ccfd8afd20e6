"""The lesion list on real people at two visits, beside normalised subtraction's."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_bgadjust import Analysis
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Volume

from . import cases
from .common import data_folder, dice, labels_of, print_table
from .ledger import Ledger
from .subtraction import both_ways

_NEAR_TUMOUR_MM = 10


def untouched(result: Analysis, region: np.ndarray) -> int:
    """How many lesions have no voxel in a region."""
    return len({lesion.id for lesion in result.lesions} - set(labels_of(result)[region].tolist()))


def sclerosis(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    for patient in ("01", "19", "03"):
        *scans, change = (cases.ms_visit(data, patient, n) for n in ("flair1", "flair2", "change"))
        results, changed = both_ways(*scans), change.data > 0
        dices = [dice(labels_of(result) > 0, changed) for result in results]
        false = [untouched(result, changed) for result in results]
        ledger.expect(f"MS {patient}, false lesions", false[0], most=3)
        if patient != "03":  # its protocol changed, and most of its labels show no visible change
            ledger.expect(f"MS {patient}, Dice", dices[0], least=0.6)
        yield [
            f"MS {patient}",
            *(
                f"Dice {d:.2f}; {f} of {len(r.lesions)} touch no label; {len(r.possible)} possible"
                for d, f, r in zip(dices, false, results, strict=True)
            ),
        ]


def tumour_in(result: Analysis, masks: list[Volume]) -> np.ndarray:
    """What was labelled at either visit, on the first one's grid."""
    moved = result.geometry.between("pre", "post").matrix
    return (masks[0].data > 0) | (resample(masks[1], result.grid, moved, "nearest").data > 0)


def glioblastomas(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    firsts, distant = [], []
    for patient in cases.GLIOBLASTOMAS:
        results = both_ways(*cases.glioblastoma(data, patient))
        tumour = tumour_in(results[0], cases.glioblastoma(data, patient, "Mask"))
        near = ndimage.distance_transform_edt(~tumour, results[0].grid.spacing) <= _NEAR_TUMOUR_MM
        firsts.append([(labels_of(result)[tumour] == 1).any() for result in results])
        distant.append([untouched(result, near) for result in results])
        yield [
            f"Glioblastoma {patient}",
            *(
                f"Lesion 1 is {'at' if at else 'not at'} the tumour; {far} of {len(r.lesions)} far"
                for at, far, r in zip(firsts[-1], distant[-1], results, strict=True)
            ),
        ]
    ledger.expect("Glioblastomas with lesion 1 at the tumour", np.sum(firsts, axis=0)[0], least=4)
    ledger.expect("Their median of distant lesions", np.median(distant, axis=0)[0], most=3)


def water(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    scans = cases.water_scans(data)
    results = [both_ways(*pair) for pair in combinations(scans, 2)]
    alarms = np.sum([[bool(result.lesions) for result in both] for both in results], axis=0)
    ledger.expect("O-15 pairs with a lesion", alarms[0], most=2)
    yield ["O-15, no change", *(f"A lesion in {count} of {len(results)} pairs" for count in alarms)]

    grid, mask, found = results[0][0].grid, results[0][0].mask, []
    middle = grid.to_mm(np.argwhere(mask).mean(axis=0))
    offsets = [(-35, 10, 20), (30, 35, 5), (35, -35, 15), (-20, -50, 0), (20, 0, 35)]
    for later, offset in zip(scans[1:], offsets, strict=True):
        region = cases.sphere(grid, middle + offset, 25)
        raised = later.with_data(later.data * (1 + 0.4 * cases.as_scanned(region, grid)))
        found.append([labels_of(result)[region].any() for result in both_ways(scans[0], raised)])
    hits = np.sum(found, axis=0)
    ledger.expect("O-15 spheres found", hits[0], least=len(found))
    yield ["O-15, a 25 mm sphere 40% up", *(f"Found in {n} of {len(found)} places" for n in hits)]


def main(ledger: Ledger, data: Path) -> None:
    for experiment in (sclerosis, glioblastomas, water):
        print_table(["Case", "Default", "Subtraction"], experiment(ledger, data))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
