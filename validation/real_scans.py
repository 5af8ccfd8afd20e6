"""The defaults on real scans. docs/validation.md says what the data folder must hold."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from napari_bgadjust import Scan, Threshold, classify, compare, segment
from napari_bgadjust.detection.diagnostics import tail_ratio
from napari_bgadjust.imaging.files import read_scan
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume

from .common import dice, print_table, touching

PLACES_MM = [(-18, 15, 103), (20, 42, 90), (31, -31, 116)]  # central, frontal and parietal
PAPER = {"method": "huber", "calibrate": False}


def hoffman_pair(
    folder: Path, diameter: float = 0, after: float = 1, place: int = 0
) -> tuple[Volume, Volume, np.ndarray]:
    """The two frames with a lesion added as in the paper's experiment, and where it is."""
    pre, post = (read_scan(Scan(folder, frame), "file") for frame in (1, 2))
    sphere = pre.grid.distance_from(PLACES_MM[place]) < diameter / 2
    height = np.percentile(pre.data[pre.data > 0.2 * pre.data.max()], 85)
    lesion = height * Volume(sphere, pre.grid).blurred(6).data
    return (
        pre.with_data(pre.data + lesion),
        post.with_data(1.33 * (post.data + after * lesion)),
        sphere,
    )


def spread(values: list[float], digits: int = 2) -> str:
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


def hoffman(folder: Path) -> Iterator[list[object]]:
    pre, post, _ = hoffman_pair(folder)
    for name, options in (("default", {}), ("the paper's method", PAPER)):
        result = compare(pre, post, **options)
        yield [
            f"No change, {name}",
            f"tail ratio {tail_ratio(result.maps['z']):.2f}; {result.summary}",
        ]
    for diameter in (15, 50, 66):
        dices, means, stable = [], [], 0
        for place in range(len(PLACES_MM)):
            *pair, sphere = hoffman_pair(folder, diameter, 0.5, place)
            result = compare(*pair)
            dices.append(dice(result.volume("lesions").data > 0, sphere))
            means.append(result.z[sphere].mean())
            stable += len(compare(*hoffman_pair(folder, diameter, 1, place)[:2]).lesions)
        yield [f"{diameter} mm, changed", f"Dice {spread(dices)}; mean z {spread(means, 1)}"]
        yield [f"{diameter} mm, stable", f"{stable} lesions reported"]
    *pair, sphere = hoffman_pair(folder, 50, 0.5)
    yield [
        "50 mm, changed, the paper's method",
        f"mean z {compare(*pair, **PAPER).z[sphere].mean():.1f}",
    ]
    for mrf in ("potts", "adaptive"):
        yield [f"No change, {mrf}", compare(pre, post, mrf=mrf).summary]
        pairs = [hoffman_pair(folder, 15, 0.5, place) for place in range(len(PLACES_MM))]
        dices = [dice(compare(a, b, mrf=mrf).volume("lesions").data > 0, s) for a, b, s in pairs]
        yield [f"15 mm, changed, {mrf}", f"Dice {spread(dices)}"]


def movement(folder: Path) -> Iterator[list[object]]:
    """The second frame is really resampled, into a field of view with room for it."""
    rng = np.random.default_rng(0)
    for diameter in (0, 66):
        pre, post, _ = hoffman_pair(folder, diameter, 0.5)
        room = Grid((128, 128, 87), post.grid.affine @ from_matvec(np.eye(3), [0, 0, -20]))
        errors, tails, reported = [], [], 0
        for _ in range(4):
            axis, way = (v / np.linalg.norm(v) for v in rng.standard_normal((2, 3)))
            turn = Rotation.from_rotvec(20 * axis, degrees=True).as_matrix()
            centre = np.array(PLACES_MM[0])
            move = from_matvec(turn, centre - turn @ centre + 30 * way)
            result = compare(pre, resample(post, room, np.linalg.inv(move), "cubic"))
            mm = pre.grid.to_mm(np.argwhere(result.mask))
            found = np.array(result.details["registration"]["post"]["matrix"])
            errors.append(
                np.linalg.norm(apply_affine(found, mm) - apply_affine(move, mm), axis=1).mean()
            )
            tails.append(tail_ratio(result.maps["z"]))
            reported += len(result.lesions)
        extra = "" if diameter else f"; tail ratio {spread(tails)}; {reported} lesions reported"
        yield [
            f"Moved 30 mm and 20°, {f'{diameter} mm changing lesion' if diameter else 'no change'}",
            f"error {spread(errors)} mm{extra}",
        ]


def mri(data: Path) -> Iterator[list[object]]:
    for case, truth in (("glioma", "labels"), ("ms-patient", "lesions")):
        t1, t1gd, t2, flair, labels = (
            data / case / f"{n}.nii.gz" for n in ("t1", "t1gd", "t2", "flair", truth)
        )
        drawn, result = read_scan(labels).data, compare(t1, t1gd)
        text = f"{result.summary} Findings: {', '.join(f.code for f in result.findings) or 'none'}"
        if case == "glioma":
            text = (
                "Dice "
                f"{dice(touching(result.volume('lesions').data, drawn == 3), drawn == 3):.2f}; "
                f"{text}"
            )
        yield [f"`{case}`, T1 against T1 with contrast", text]
        result = segment(t1, t2, flair)
        printed = result.with_threshold(
            Threshold("significance", 1e-4, "increase", t2_value=1e-4, use_atlas=False)
        )
        ours, theirs = (dice(r.volume("lesions").data > 0, drawn > 0) for r in (result, printed))
        yield [f"`{case}`, `segment`", f"Dice {ours:.2f} (rule 9 as printed: {theirs:.2f})"]


def maps(data: Path) -> Iterator[list[object]]:
    from nilearn.datasets import load_sample_motor_activation_image

    for name, path in (
        ("zstat1", data / "zstat1.nii.gz"),
        ("Motor map", load_sample_motor_activation_image()),
    ):
        for mrf in ("potts", "adaptive"):
            result = classify(path, mrf=mrf)
            largest = sorted(result.lesions, key=lambda lesion: -lesion.volume_ml)[:2]
            parts = [f"{x.direction}, {x.side}, {x.volume_ml:.0f} mL" for x in largest]
            yield [f"{name}, {mrf}", f"{result.summary} Largest: {'; '.join(parts)}"]


def suv(data: Path) -> Iterator[list[object]]:
    errors = []
    for series in sorted((data / "suv-dro").glob("DRO_*")):
        scan = read_scan(series / "PT")
        values = scan.data[
            resample(read_scan(next((series / "mask").iterdir())), scan.grid).data > 0.5
        ]
        errors.append(np.abs(np.quantile(values, [0, 0.5, 1]) - [0.2, 1, 4]).max())
    yield [f"SUV of {len(errors)} reference series", f"largest error {max(errors):.3f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    for rows in (
        hoffman(data / "hoffman"),
        movement(data / "hoffman"),
        mri(data),
        maps(data),
        suv(data),
    ):
        print_table(["Case", "Result"], rows)
