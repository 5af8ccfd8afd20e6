"""Finding the brain in whole heads. It draws the outlines to DATA/outlines.png, to be looked at."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from napari_bgadjust import InputError, compare, segment
from napari_bgadjust.imaging.files import read_scan
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.sample import sample_scans

from . import cases
from .common import data_folder, dice, labels_of, print_table, spread, study_of
from .ledger import Ledger

Rows = Iterator[list[object]]
Sheet = dict[str, tuple[Volume, np.ndarray]]


def mask_of(scan: Volume) -> np.ndarray:
    """What is analysed when this is the first scan."""
    return study_of(scan).mask


def simulated(data: Path, name: str) -> list[Volume]:
    return [read_scan(data / "heads" / f"{name}{visit}.nii.gz") for visit in (1, 2)]


def disturbed(scan: Volume, mask: np.ndarray) -> Iterator[float]:
    """Dice with `mask`, where there is data, after cutting off the crown or tilting the head."""
    brain, scan = scan.with_data(mask).to_ras(), scan.to_ras()
    top = np.flatnonzero(brain.data.any(axis=(0, 1)))[-1]
    for mm in (20, 40):
        box = np.s_[0:, 0:, 0 : top + 1 - round(mm / scan.grid.spacing[2])]
        yield dice(mask_of(scan.cropped(box)), brain.data[box])
    for turn in Rotation.from_rotvec([*np.eye(3) * 25, (-25, 0, 0)], degrees=True).as_matrix():
        tilted = Grid(scan.grid.shape, from_matvec(turn) @ scan.grid.affine)
        yield dice(mask_of(Volume(scan.data, tilted)), brain.data)


def known_brain(ledger: Ledger, data: Path, sheet: Sheet) -> Rows:
    """Patient 01's brain mask is on its first FLAIR's grid."""
    flair, truth = (cases.ms_visit(data, "01", name) for name in ("flair1", "brain"))
    scans = {f"MS 01, {name}": cases.ms_visit(data, "01", name) for name in ("flair1", "t1", "t2")}
    for name, scan in (scans | {"Amino-acid PET": simulated(data, "amino-acid")[0]}).items():
        moved = None
        if name.endswith(("t1", "t2")):
            moved = study_of(scan, flair).geometry.between("pre", "post").matrix
        sheet[name] = scan, mask_of(scan)
        brain = resample(truth, scan.grid, moved, outside=np.nan).data
        score = dice(sheet[name][1] & np.isfinite(brain), brain > 0.5)
        ledger.expect(f"{name}: mask Dice", score, least=0.9)
        yield [name, f"Dice {score:.2f}", steadiness(ledger, name, sheet)]


def unknown_brain(ledger: Ledger, data: Path, sheet: Sheet) -> Rows:
    scans = {f"MS {patient}": cases.ms_visit(data, patient, "flair1") for patient in ("03", "19")}
    scans |= {f"Glioblastoma {p}": cases.glioblastoma(data, p)[0] for p in cases.GLIOBLASTOMAS}
    scans |= cases.pet_heads(data) | {"Whole body": simulated(data, "whole-body")[0]}
    for name, scan in scans.items():
        sheet[name] = scan, (mask := mask_of(scan))
        litres = ledger.expect(f"{name}: litres", mask.sum() * scan.grid.voxel_ml / 1000, 1, 1.8)
        text = f"{litres:.2f} L"
        if name.startswith("Glioblastoma"):
            inside = mask[cases.glioblastoma(data, name[-2:], "Mask")[0].data > 0].mean()
            text += f"; holds {ledger.expect(f'{name}: tumour inside', inside, 0.9):.0%} of tumour"
        yield [name, text, steadiness(ledger, name, sheet)]


def steadiness(ledger: Ledger, name: str, sheet: Sheet) -> str:
    dices = list(disturbed(*sheet[name]))
    ledger.expect(f"{name}, cut or tilted: least Dice", min(dices), least=0.9)
    return spread(dices)


def whole_runs(ledger: Ledger, data: Path) -> Rows:
    sample, both = (
        list(map(read_scan, sample_scans().values())),
        ["decrease, left", "increase, right"],
    )
    grid = sample[0].grid
    fine = Grid(tuple(3 * n for n in grid.shape), grid.affine @ np.diag([1 / 3, 1 / 3, 1 / 3, 1]))
    for name, scans, wanted in (
        ("amino-acid", simulated(data, "amino-acid"), ["decrease, left"]),
        ("whole-body", simulated(data, "whole-body"), both),
        ("The sample at 1 mm", [resample(scan, fine) for scan in sample], both),
    ):
        found = [f"{x.direction}, {x.side}" for x in compare(*scans).lesions]
        ledger.expect(f"{name}: just the true lesions", sorted(found) == wanted, least=1)
        yield [name, "; ".join(found)]
    bodies = [scan.to_ras() for scan in simulated(data, "whole-body")]
    try:
        answer = compare(*(s.cropped(np.s_[0:, 0:, 0 : s.grid.shape[2] * 2 // 3]) for s in bodies))
    except InputError as error:
        answer = str(error).partition(".")[0]
    ledger.expect("The trunk alone is refused", isinstance(answer, str), least=1)
    yield ["The trunk alone", getattr(answer, "summary", answer)]

    t1, t2, *flairs = (cases.ms_visit(data, "01", n) for n in ("t1", "t2", "flair1", "flair2"))
    counts = [len(compare(*flairs, anatomy=anatomy).lesions) for anatomy in (None, t1)]
    ledger.expect("Lesions that the T1 adds", counts[1] - counts[0], most=0)
    yield ["MS 01, without and with its T1", f"{counts[0]} and {counts[1]} lesions"]
    result = segment(t1, t2, flairs[0])
    moved = result.geometry.between("t1", "flair").matrix
    brain = resample(cases.ms_visit(data, "01", "brain"), result.grid, moved).data > 0.5
    outside = len(result.lesions) - len(set(labels_of(result)[brain].tolist()) - {0})
    ledger.expect("segment on raw heads: lesions outside the brain", outside, most=0)
    yield ["MS 01, `segment`", f"{result.summary} {outside} outside the study's brain mask"]


def draw(sheet: Sheet, path: Path) -> None:
    figure = Figure((15, 2.6 * -(-len(sheet) // 2)), layout="constrained")
    panels = iter(figure.subplots(-(-len(sheet) // 2), 6).flat)
    for name, (scan, mask) in sheet.items():
        middle = scan.grid.to_mm(np.argwhere(mask).mean(axis=0))
        cube = Grid((160,) * 3, from_matvec(1.5 * np.eye(3), middle - 120))
        image, inside = (resample(v, cube).data for v in (scan, scan.with_data(mask)))
        for axis, index in enumerate((92, 80, 72)):
            axes, top = next(panels), 1.3 * np.percentile(scan.data[mask], 99)
            axes.imshow(image.take(index, axis).T, "gray", vmin=0, vmax=top, origin="lower")
            axes.contour(inside.take(index, axis).T, [0.5], colors="yellow", linewidths=0.7)
            axes.set(title=name, xticks=[], yticks=[])
    figure.savefig(path, dpi=100)
    print(f"Drew {path}")


def main(ledger: Ledger, data: Path) -> None:
    sheet: Sheet = {}
    for experiment in (known_brain, unknown_brain):
        print_table(["First scan", "Mask", "Cut or tilted"], experiment(ledger, data, sheet))
    draw(sheet, data / "outlines.png")
    print_table(["Case", "Result"], whole_runs(ledger, data))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
