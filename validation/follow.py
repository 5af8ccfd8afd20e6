"""Following simulated patients, whose noise-free truth is known, and real scans of other kinds."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_bgadjust import follow
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.course import Ball, Patient

from . import cases
from .common import data_folder, print_table
from .heads import simulated
from .ledger import Ledger

Rows = Iterator[list[object]]
Visits = Sequence[Sequence[Ball]]

_COURSES, _PEOPLE = 100, 10
_CUT_OFFS = np.array([0.4, 0.3, 0.1])  # of volume, TBRmax and TBRmean
_NEAR = 1 / 3  # a course is near a cut-off if moving them all by this share changes a category
_STEPS = ("same", "same", "shrink", "shrink", "grow", "gone", "new")


@lru_cache(1)
def patient(number: int) -> Patient:
    person = make_person(500 + number, 0.94 + 0.012 * number)
    return Patient(person, person.field_of_view(3))


def drawn_course(who: Patient, rng: np.random.Generator, unchanged: bool) -> Visits:
    """Three visits. Tumours lie anywhere that they fit in the brain, the second far off."""
    brain = ndimage.binary_fill_holes(who.person.brain(who.grid))
    depth = ndimage.distance_transform_edt(brain, who.grid.spacing)

    def ball(side: int, diameter: float, behind: float = np.nan) -> Ball:
        mm = who.grid.to_mm(np.argwhere(depth > 0.65 * diameter))
        mm = mm[(side * mm[:, 0] > 20) & ~(np.abs(mm[:, 1] - behind) < 40)]
        return Ball(tuple(rng.choice(mm)), diameter, rng.uniform(1.2, 2.2))

    side = rng.choice([-1, 1])
    visits = [[ball(side, rng.uniform(17, 34))]]
    for step in ["same"] * 2 if unchanged else rng.choice(_STEPS, 2):
        first, *others = visits[-1]
        wider = {"shrink": rng.uniform(0.6, 0.8), "grow": rng.uniform(1.15, 1.3)}.get(step, 1)
        first = replace(first, diameter_mm=wider * first.diameter_mm)
        if step == "new" and not others:
            others = [ball(-side, rng.uniform(14, 20), first.centre_mm[1])]
        visits.append([replace(first, uptake=0) if step == "gone" else first, *others])
    return visits


def true_sizes(who: Patient, visits: Visits) -> np.ndarray:
    """Volume, TBRmax and TBRmean (visit, tumour, 3), with neither noise nor movement."""
    grid, healthy, sizes = who.grid, who.clean([]).data, np.zeros((len(visits), 2, 3))
    mirror = grid.distance_from(np.multiply(visits[0][0].centre_mm, (-1, 1, 1))) < 20
    background = healthy[mirror & who.person.brain(grid) & (healthy > 0.65)].mean()
    for visit, balls in enumerate(visits):
        for tumour, ball in enumerate(balls):
            ratio = who.clean([ball]).data / background
            near = grid.distance_from(ball.centre_mm) < ball.diameter_mm / 2 + 5
            if ball.uptake and len(hot := ratio[near & (ratio > 1.6)]):
                sizes[visit, tumour] = len(hot) * grid.voxel_ml, hot.max(), hot.mean()
    return sizes


def true_categories(sizes: np.ndarray, strictness: float = 1) -> list[str]:
    """The rules again, written apart from the product's."""
    cuts, least, found = strictness * _CUT_OFFS, 0.5 * strictness**2, []

    def together(both: np.ndarray) -> np.ndarray:
        return np.array([both[:, 0].sum(), both[:, 1].max(), np.average(both[:, 2], 0, both[:, 0])])

    for visit in range(1, len(sizes)):
        now = sizes[visit]
        grown = (now >= (1 + cuts) * sizes[:visit].min(axis=0)).any(axis=1) & (now[:, 0] >= least)
        if grown.any() or not now.any():
            found.append("PD" if grown.any() else "CR")
        else:
            found.append("PR" if (together(now) <= (1 - cuts) * together(sizes[0])).any() else "SD")
    return found


@dataclass(frozen=True)
class Outcome:
    truth: list[str]
    found: list[str]
    volumes: list[tuple[float, float]]  # true and measured, in mL
    false_tumours: int
    doubted: bool


def one_course(number: int) -> Outcome:
    """The first course of each person is of a tumour that never changes."""
    who = patient(number // (_COURSES // _PEOPLE))
    for attempt in count():
        rng = np.random.default_rng([number, attempt])
        visits = drawn_course(who, rng, unchanged=number % (_COURSES // _PEOPLE) == 0)
        sizes = true_sizes(who, visits)
        if true_categories(sizes, 1 - _NEAR) == true_categories(sizes, 1 + _NEAR):
            break
    course, volumes, real = follow(list(who.visits(visits, seed=number))), [], set()
    for tumour, ball in enumerate(visits[-1]):
        off = {x: np.linalg.norm(np.subtract(x.centre_mm, ball.centre_mm)) for x in course.tumours}
        real |= {x.id for x in off if off[x] < 15}
        measured = [sum(x.visits[k].volume_ml for x in off if off[x] < 15) for k in range(3)]
        volumes += zip(sizes[:, tumour, 0], measured, strict=True)
    found = [response.category for response in course.responses]
    false = len(course.tumours) - len(real)
    return Outcome(true_categories(sizes), found, volumes, false, bool(course.doubts))


def simulated_courses(ledger: Ledger) -> Rows:
    os.environ.update(BGADJUST_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        outcomes = list(pool.map(one_course, range(_COURSES), chunksize=_COURSES // _PEOPLE))
    del os.environ["BGADJUST_THREADS"]
    for number, x in enumerate(outcomes):
        if x.truth != x.found:
            yield [f"Course {number}", f"{' '.join(x.found)}, for {' '.join(x.truth)}"]
    right = sum(x.truth == x.found for x in outcomes)
    ledger.expect("Courses with every category right", right, least=0.95 * _COURSES)
    kinds = np.unique([category for x in outcomes for category in x.truth], return_counts=True)
    mix = ", ".join(f"{n} {category}" for category, n in zip(*kinds, strict=True))
    yield ["Courses with every category right", f"{right} of {_COURSES} (visits: {mix})"]
    still = [x.found == ["SD", "SD"] for x in outcomes if x.truth == ["SD", "SD"]]
    ledger.expect("Unchanged tumours that are always SD, as a share", np.mean(still), least=1)
    yield ["Unchanged tumours that are SD at every visit", f"{sum(still)} of {len(still)}"]
    truth, measured = np.transpose([pair for x in outcomes for pair in x.volumes if pair[0] >= 2])
    errors = np.abs(measured / truth - 1)
    ledger.expect("Volumes from 2 mL up: largest error", errors.max(), most=0.15)
    yield [
        f"Error of {len(errors)} volumes from 2 mL up",
        f"median {np.median(errors):.1%}, largest {errors.max():.1%}; {np.sum(errors > 0.15)} "
        "beyond 15%",
    ]
    yield ["Courses with a tumour that is none", sum(x.false_tumours > 0 for x in outcomes)]
    yield ["Courses with a doubt", sum(x.doubted for x in outcomes)]


def other_scans(ledger: Ledger, data: Path) -> Rows:
    course = follow(simulated(data, "amino-acid"))
    right = len(course.tumours) == 1 and course.responses[0].category == "PR"
    ledger.expect("heads/amino-acid: one tumour, and PR", right, least=1)
    yield ["`heads/amino-acid`", f"{course.summary} {course.responses[0].reason}"]
    ball = [[Ball((-30, 14, 24), 30, 1.7)]]
    for name, scans in {
        "Two simulated people": [next(patient(k).visits(ball, k)) for k in (4, 5)],
        "O-15 water, three scans": cases.water_scans(data)[:3],
        "Glioblastoma 05, contrast T1": cases.glioblastoma(data, "05"),
        "MS 19, FLAIR": [cases.ms_visit(data, "19", name) for name in ("flair1", "flair2")],
    }.items():
        responses = follow(scans).responses
        ledger.expect(f"{name}: categories", sum(bool(x.category) for x in responses), most=0)
        yield [name, f"{responses[0].category or 'No category'}. {responses[0].reason}"]


def main(ledger: Ledger, data: Path) -> None:
    print_table(["Simulated courses", "Result"], simulated_courses(ledger))
    print_table(["Case", "Result"], other_scans(ledger, data))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
