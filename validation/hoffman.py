"""The defaults on two real PET frames of a phantom, with changes added whose truth is known."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from napari_bgadjust import Analysis, compare
from napari_bgadjust.detection.diagnostics import tail_ratio
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.measurement.artefacts import MOVEMENT

from .cases import PLACES_MM, as_scanned, hoffman_frames, sphere, with_tumour
from .common import data_folder, dice, labels_of, print_table, spread
from .ledger import Ledger
from .subtraction import both_ways

PAPER = {"method": "huber", "calibrate": False}
PLACES = range(len(PLACES_MM))

Rows = Iterator[list[object]]
Trial = tuple[Volume, Volume, np.ndarray]


def overlap(result: Analysis, truth: np.ndarray) -> float:
    return dice(labels_of(result) > 0, truth)


def changed(ledger: Ledger, name: str, trials: list[Trial], least: float) -> list[object]:
    dices = np.array([[overlap(r, truth) for r in both_ways(*pair)] for *pair, truth in trials]).T
    ledger.expect(f"Hoffman, {name}: least Dice", dices[0].min(), least)
    return [name, *(f"Dice {spread(values)}" for values in dices)]


def stable(ledger: Ledger, name: str, trials: list[Trial]) -> list[object]:
    alarms = np.sum([[bool(r.lesions) for r in both_ways(*pair)] for *pair, _ in trials], axis=0)
    ledger.expect(f"Hoffman, {name}: pairs with a lesion", alarms[0], most=0)
    return [name, *(f"A lesion in {count} of {len(trials)}" for count in alarms)]


def tumours(ledger: Ledger, frames: list[Volume]) -> Rows:
    yield stable(ledger, "No change", [with_tumour(frames, 0, 1)])
    for size, least in ((15, 0.88), (50, 0.94), (66, 0.96)):
        trials = [with_tumour(frames, size, 0.5, place) for place in PLACES]
        yield changed(ledger, f"{size} mm, halved", trials, least)
    trials = [with_tumour(frames, size, 1, place) for size, place in product((15, 50, 66), PLACES)]
    yield stable(ledger, "The same nine, stable", trials)

    def blurrier(after: float) -> list[Trial]:
        made = []
        for place, which in product(PLACES, (0, 1)):
            *pair, truth = with_tumour(frames, 12, after, place)
            pair[which] = pair[which].blurred(4 + place)
            made.append((*pair, truth))
        return made

    yield stable(ledger, "12 mm, stable, either scan 4 to 6 mm blurrier", blurrier(1))
    yield changed(ledger, "The same, halved", blurrier(0.5), 0.6)
    pre, post = frames
    regions = [sphere(pre.grid, centre, 50) for centre in PLACES_MM]
    lower = [post.with_data(post.data * (1 - 0.15 * as_scanned(r, pre.grid))) for r in regions]
    trials = [(pre, scan, region) for scan, region in zip(lower, regions, strict=True)]
    yield changed(ledger, "50 mm of brain, 15% lower", trials, 0.6)


def others(ledger: Ledger, frames: list[Volume]) -> Rows:
    pre, post, _ = with_tumour(frames, 0, 1)
    ours, theirs = compare(pre, post), compare(pre, post, **PAPER)
    ledger.expect("Hoffman, tail ratio", tail_ratio(ours.maps["z"]), 0.5, 1.5)
    for name, result in (("default", ours), ("the paper's method", theirs)):
        yield [f"No change, {name}", f"tails {tail_ratio(result.maps['z']):.2f}; {result.summary}"]
    *pair, truth = with_tumour(frames, 50, 0.5)
    means = (compare(*pair, **options).z[truth].mean() for options in ({}, PAPER))
    yield ["50 mm, halved: default, the paper's", f"mean z {', '.join(f'{z:.1f}' for z in means)}"]

    listed = [compare(*with_tumour(frames, 20, 1, place, 3)[:2]).lesions for place in PLACES]
    flags = [MOVEMENT in lesion.artefacts for lesions in listed for lesion in lesions]
    ledger.expect("Hoffman, moved 3 mm: share flagged", np.mean(flags or np.nan), least=1)
    yield ["20 mm, stable, moved 3 mm", f"{sum(flags)} of {len(flags)} lesions marked as movement"]

    for mrf, least in (("potts", 0.76), ("adaptive", 0.85)):
        result = compare(pre, post, mrf=mrf)
        ledger.expect(f"Hoffman, no change, {mrf}: lesions", len(result.lesions), most=0)
        trials = (with_tumour(frames, 15, 0.5, place) for place in PLACES)
        dices = [overlap(compare(*pair, mrf=mrf), truth) for *pair, truth in trials]
        ledger.expect(f"Hoffman, 15 mm, {mrf}: least Dice", min(dices), least)
        yield [f"{mrf}: no change; 15 mm, halved", f"{result.summary} Dice {spread(dices)}"]


def head_moved(ledger: Ledger, frames: list[Volume]) -> Rows:
    """The second frame is really resampled, into a field of view with room for it."""
    rng = np.random.default_rng(0)
    for diameter in (0, 66):
        pre, post, _ = with_tumour(frames, diameter, 0.5)
        room = Grid((128, 128, 87), post.grid.affine @ from_matvec(np.eye(3), [0, 0, -20]))
        errors, tails, reported = [], [], 0
        for _ in range(4):
            axis, way = (v / np.linalg.norm(v) for v in rng.standard_normal((2, 3)))
            turn = Rotation.from_rotvec(20 * axis, degrees=True).as_matrix()
            centre = np.array(PLACES_MM[0])
            move = from_matvec(turn, centre - turn @ centre + 30 * way)
            result = compare(pre, resample(post, room, np.linalg.inv(move), "cubic"))
            mm = pre.grid.to_mm(np.argwhere(result.mask))
            found = result.geometry.between("pre", "post").matrix
            errors.append(
                np.linalg.norm(apply_affine(found, mm) - apply_affine(move, mm), axis=1).mean()
            )
            tails.append(tail_ratio(result.maps["z"]))
            reported += len(result.lesions)
        name = f"Head moved 30 mm and 20°, {f'{diameter} mm halved' if diameter else 'no change'}"
        ledger.expect(f"{name}: greatest error", max(errors), most=0.065)
        if not diameter:
            ledger.expect(f"{name}: lesions", reported, most=0)
        extra = "" if diameter else f"; tail ratio {spread(tails)}; {reported} lesions reported"
        yield [name, f"error {spread(errors)} mm{extra}"]


def main(ledger: Ledger, data: Path) -> None:
    frames = hoffman_frames(data)
    print_table(["Case", "Default", "Subtraction"], tumours(ledger, frames))
    for experiment in (others, head_moved):
        print_table(["Case", "Result"], experiment(ledger, frames))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
