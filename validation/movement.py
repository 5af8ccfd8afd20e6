"""Brains that move inside the skull: what is falsely listed, and what survives the warp."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_bgadjust import Analysis, compare
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Volume, fill
from napari_bgadjust.simulate.movement import Anatomy, moved

from . import cases
from .common import compared, data_folder, dice, labels_of, print_table, spread, study_of
from .ledger import Ledger

DIAMETERS_MM = (5, 10, 20)

_NEAR_MM = 6  # what is listed this close to a true change is part of it
_APART_MM = 28


@dataclass(frozen=True)
class Case:
    """Two scans of a brain that moved, with new lesions.

    Attributes:
        name: The head's, and the movement's.
        pre: The first scan.
        post: The later one.
        lesions: Each one's share of each voxel, where it would have been had nothing moved.
        change: What they would then have added to the scan.
        footprints: All of their shares, in the later scan.
    """

    name: str
    pre: Volume
    post: Volume
    lesions: list[np.ndarray]
    change: np.ndarray
    footprints: Volume

    def false_ml(self, result: Analysis) -> float:
        return listed_beyond(result, sum(self.lesions) > 0)

    def surviving(self, result: Analysis, footprints: np.ndarray | None = None) -> list[float]:
        """Each lesion's mean change in the scans that were compared, over the true one.

        It is taken over as many voxels as the lesion truly has, where the warp put most of it. So
        squeezing a lesion counts as a loss. Give the `footprints` if the warp was not the result's.
        """
        footprints = self._carried_back(result) if footprints is None else footprints
        seen, shares = result.scans["post"].data - result.scans["pre"].data, []
        for lesion in self.lesions:
            near, true = ndimage.binary_dilation(lesion > 0, iterations=3), lesion > 0.5
            most = np.argsort(-footprints[near])[: true.sum()]
            shares.append(float(seen[near][most].sum() / self.change[true].sum()))
        return shares

    def _carried_back(self, result: Analysis) -> np.ndarray:
        mm = result.grid.to_mm(np.argwhere(result.mask)) + result.maps.get("displacement", 0)
        mm = apply_affine(result.geometry.between("pre", "post").matrix, mm)
        places = self.footprints.grid.to_indices(mm).T
        return fill(result.mask, ndimage.map_coordinates(self.footprints.data, places, order=1))


def listed_beyond(result: Analysis, region: np.ndarray) -> float:
    far = ndimage.distance_transform_edt(~region, result.grid.spacing) > _NEAR_MM
    return float(np.count_nonzero(labels_of(result)[far]) * result.grid.voxel_ml)


def heads(data: Path) -> Iterator[tuple[str, Anatomy, np.random.Generator, int]]:
    """Each one's name, anatomy, random numbers, and the side that things happen on."""
    for seed, name in enumerate(cases.T1_HEADS):
        yield name, cases.t1_head(data, name), np.random.default_rng(seed), (-1) ** seed


def moved_cases(data: Path) -> Iterator[Case]:
    """Each head twice, with new lesions in tissue that moved by 1.5 mm or more."""
    for name, head, rng, side in heads(data):
        moves = {"ventricles": head.widening(3), "push": head.push((28 * side, 5, 18), 4)}
        for (kind, move), contrast in zip(moves.items(), (-0.4, 0.5)[::side], strict=True):
            lesions = _placed(head, np.linalg.norm(move, axis=0) * 2 > 1.5, rng)
            gain = contrast * sum(lesions)
            pre, post = head.scan(rng), head.scan(rng, move, carried=1 + gain)
            change, later = head.SCALE * head.t1.data * gain, moved(sum(lesions), move)
            yield Case(f"{name} {kind}", pre, post, lesions, change, pre.with_data(later))


def _placed(head: Anatomy, moving: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """At random in grey or white matter. Some touch a ventricle or cross a sulcus."""
    grid = head.t1.grid
    free, lesions = moving & (head.t1.blurred(8).data > 0.7) & (head.depth_mm > 10), []
    for diameter in DIAMETERS_MM:
        centre = grid.to_mm(rng.choice(np.argwhere(free)) + rng.uniform(-0.5, 0.5, 3))
        lesions.append(head.ball(centre - head.centre_mm, diameter))
        free &= grid.distance_from(centre) > _APART_MM
    return lesions


def new_lesions(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    false, kept, listed = [], [], []
    for case in moved_cases(data):
        study = study_of(case.pre, case.post)
        results = compared(study), compared(study, deform=False)
        false.append([case.false_ml(result) for result in results])
        kept.append(case.surviving(results[0]))
        listed.append([labels_of(results[0])[x > 0.5].any() for x in case.lesions])
    warped, rigid = np.transpose(false)
    ledger.expect("Moved brains with 2 mL or more falsely listed", np.sum(warped >= 2), most=1)
    yield ["mL falsely listed", f"{spread(warped, 1)}; rigid {spread(rigid, 0)}"]
    for mm, shares, found in zip(DIAMETERS_MM, np.transpose(kept), np.sum(listed, 0), strict=True):
        ledger.expect(f"Contrast kept at {mm} mm, mean", shares.mean(), least=0.85)
        figures = f"{shares.mean():.2f} ({spread(shares)}); listed in {found} of {len(shares)}"
        yield [f"Contrast kept, {mm} mm", figures]


def tumours(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    """A 20 mm tumour is in both scans. It grows by pushing the brain aside, or is only shifted."""
    outcomes: dict[str, list[str]] = {}
    for _, head, rng, side in heads(data):
        place = np.array([27 * side, -20, 24])
        tumour, growth = head.ball(place, 20), head.push(place, 3, 14)
        for kind, contrast, move in (
            ("Bright, grown", 0.8, growth),
            ("Dark, grown", -0.35, growth),
            ("Bright, shifted", 0.8, head.push(place + np.array([0, 36, -8]), 3, 30)),
        ):
            scans = (head.scan(rng, m, carried=1 + contrast * tumour) for m in (None, move))
            result = compare(*scans)
            doubted = any(x.code == "swelling" for x in result.all_findings)
            listed = labels_of(result)[head.ball(place, 28) > 0.5].any()
            outcomes.setdefault(kind, []).append("listed" if listed else "doubted" * doubted)
    for kind, found in outcomes.items():
        if "grown" in kind:
            ledger.expect(f"{kind}: missed with no doubt", found.count(""), most=0)
        else:
            ledger.expect(f"{kind}: listed", found.count("listed"), most=1)
        listed, doubted = found.count("listed"), found.count("doubted")
        yield [kind, f"listed in {listed} of {len(found)}; a doubt alone in {doubted}"]


def unmoved(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    """Only the whole head moves, and the noise is drawn again."""
    outcomes = []
    for _, head, rng, _ in heads(data):
        for _ in range(4):
            turn = Rotation.from_rotvec(rng.uniform(-4, 4, 3), degrees=True).as_matrix()
            shift = head.centre_mm - turn @ head.centre_mm + rng.uniform(-3, 3, 3)
            turned = resample(head.t1, head.t1.grid, from_matvec(turn, shift), "cubic")
            study = study_of(head.scan(rng), Anatomy(turned, head.brain).scan(rng))
            result = compared(study)
            rigid = compared(study, deform=False) if result.warped else result
            outcomes.append([result.warped, bool(result.lesions), bool(rigid.lesions)])
    warped, alarms, rigid_alarms = np.sum(outcomes, axis=0)
    ledger.expect("False alarms beyond rigid's", alarms - rigid_alarms, most=0)
    figures = f"warped in {warped} of {len(outcomes)}; a lesion in {alarms}; rigid {rigid_alarms}"
    yield ["No change and no movement", figures]


def pet(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    """FDG-like scans of a brain that moved, with a new 15 mm lesion 60% above its tissue."""
    false, found = [], []
    for _, head, rng, side in heads(data):
        move, lesion = (
            head.widening(3) + head.push((28 * side, 5, 18), 3),
            head.ball((-40 * side, -20, 15), 15),
        )
        scans = head.pet(rng), head.pet(rng, move, carried=1 + 0.6 * lesion)
        anatomies = {"anatomy": head.scan(rng), "later_anatomy": head.scan(rng, move)}
        study = study_of(*scans)
        results = compare(*scans, **anatomies), compared(study), compared(study, deform=True)
        false.append([listed_beyond(result, lesion > 0) for result in results])
        found.append([labels_of(result)[lesion > 0.5].any() for result in results])
    ledger.expect("PET with both T1s, most mL falsely listed", np.max(false, axis=0)[0], most=2)
    ways = ("with both T1s", "rigid", "warped by itself")
    for way, volumes, hits in zip(ways, np.transpose(false), np.sum(found, axis=0), strict=True):
        yield [f"PET, {way}", f"{spread(volumes, 1)} mL false; listed in {hits} of {len(volumes)}"]


def real_pairs(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    """Real FLAIR at two visits, with the later one's ventricles widened by 3 mm."""
    for patient in ("01", "03"):
        pre, post, change = (
            cases.ms_visit(data, patient, n) for n in ("flair1", "flair2", "change")
        )
        move = Anatomy.of(post, ndimage.binary_fill_holes(study_of(post).mask)).widening(3)
        study = study_of(pre, post.with_data(moved(post.data, move)))
        results, changed = (compared(study), compared(study, deform=False)), change.data > 0
        false = [listed_beyond(result, changed) for result in results]
        ledger.expect(f"MS {patient} with wider ventricles, mL falsely listed", false[0], most=2)
        texts = (
            f"{ml:.1f} mL false, Dice {dice(labels_of(result) > 0, changed):.2f}"
            for ml, result in zip(false, results, strict=True)
        )
        yield [f"MS {patient}, ventricles widened", "; rigid ".join(texts)]


EXPERIMENTS = (new_lesions, tumours, unmoved, pet, real_pairs)


def main(ledger: Ledger, data: Path) -> None:
    print_table(["Case", "Result"], (row for run in EXPERIMENTS for row in run(ledger, data)))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
