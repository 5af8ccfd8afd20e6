"""How often a sphere that is raised by just its `detectable` percent is listed."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_bgadjust.detection.sensitivity import DIAMETER_MM, NEVER
from napari_bgadjust.imaging.volume import Volume
from napari_bgadjust.simulate.noise import with_noise
from napari_bgadjust.simulate.phantom import make_phantom
from napari_bgadjust.study.study import Study

from . import cases
from .common import compared, data_folder, labels_of, print_table, study_of
from .ledger import Ledger

Pairs = list[tuple[Volume, Volume]]


def insertions(study: Study, count: int, rng: np.random.Generator) -> Iterator[tuple[float, bool]]:
    """The percent and whether it was listed, for single spheres anywhere clear of a real lesion."""
    before, (pre, post) = compared(study), study.scans.values()
    least, listed = before.volume("detectable").data, labels_of(before) > 0
    places = np.argwhere(before.mask & (least < NEVER))
    while count:
        voxel = tuple(rng.choice(places))
        region = cases.sphere(study.grid, study.grid.to_mm(voxel), DIAMETER_MM)
        if not listed[region].any():
            raised = post.with_data(post.data * (1 + least[voxel] / 100 * region))
            yield least[voxel], labels_of(compared(study.with_scans(pre, raised)))[region].any()
            count -= 1


def groups(data: Path) -> Iterator[tuple[str, Pairs, int]]:
    """Each one's name, its pairs, and the spheres for each pair."""
    water, frames = cases.water_scans(data), cases.hoffman_frames(data)
    yield "O-15", list(zip(water, [*water[1:], water[0]], strict=True)), 20
    yield "Hoffman", [(frames[0], frames[1]), (frames[1], frames[0])], 50
    yield "Glioblastoma", [tuple(cases.glioblastoma(data, p)) for p in cases.GLIOBLASTOMAS], 12
    kinds = ("even", "uneven", "two scales", "unequal resolution") * 2
    clean = [make_phantom(3000 + seed, (), noise=0) for seed in range(len(kinds))]
    yield "Simulated", [with_noise(clean[k], kind, k) for k, kind in enumerate(kinds)], 15


def rows(ledger: Ledger, data: Path) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for name, pairs, count in groups(data):
        trials = [x for pair in pairs for x in insertions(study_of(*pair), count, rng)]
        percents, found = np.transpose(trials)
        share = ledger.expect(f"{name}: spheres found at their level", found.mean(), 0.7, 0.9)
        yield [
            name,
            f"{np.median(percents):.0f}%",
            f"{found.sum():.0f} of {len(found)} ({share:.0%})",
        ]


def main(ledger: Ledger, data: Path) -> None:
    print_table(["Pairs", "Median rise", "Listed"], rows(ledger, data))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
