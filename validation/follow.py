"""Following simulated patients, whose noise-free truth is known, and real scans of other kinds."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import compress, pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from napari_bgadjust import Course, follow
from napari_bgadjust.simulate.course import Ball, Patient

from . import cases
from .common import data_folder, print_table
from .courses import Plan, any_course, clear_change, patient, true_categories
from .heads import simulated
from .ledger import Ledger

Rows = Iterator[list[object]]
Maker = Callable[[Patient, np.random.Generator], Plan]

_COURSES, _CLEAR_CHANGES, _EACH_HEAD = 200, 40, 10
_SUPPORTS = (0, 0.7, 0.9, 0.99, 1.01)


@dataclass(frozen=True)
class Outcome:
    """Of one course. The first four have an entry for each visit after the first."""

    truth: list[str]
    found: list[str]
    by_cutoffs: list[str]
    supports: list[float | None]
    volumes: list[tuple[float, float]]  # true and measured, in mL
    false_tumours: int
    doubted: bool

    @classmethod
    def of(cls, course: Course, visits: Sequence[Sequence[Ball]], sizes: np.ndarray) -> "Outcome":
        volumes, real = [], set()
        for tumour, ball in enumerate(visits[-1]):
            reach = ball.diameter_mm / 2 + 8
            own = [x for x in course.tumours if math.dist(x.centre_mm, ball.centre_mm) < reach]
            real |= {x.id for x in own}
            measured = [sum(x.visits[k].volume_ml for x in own) for k in range(len(visits))]
            whole = [all(x.visits[k].coverage > 0.99 for x in own) for k in range(len(visits))]
            volumes += compress(zip(sizes[:, tumour, 0], measured, strict=True), whole)
        said = [(x.category, x.category_by_cutoffs, x.support) for x in course.responses]
        others = [x for x in course.tumours if x.id not in real]
        false = sum(any(m.volume_ml > 0.5 for m in x.visits) for x in others)
        columns = map(list, zip(*said, strict=True))
        return cls(true_categories(sizes), *columns, volumes, false, bool(course.doubts))

    def wrong(self, categories: list[str]) -> bool:
        """A category that is withheld is not wrong, but always comes with a doubt."""
        return any(x not in ("", y) for x, y in zip(categories, self.truth, strict=True))


def plan_of(make: Maker, number: int) -> Plan:
    return make(patient(number // _EACH_HEAD), np.random.default_rng(number))


def one_course(make: Maker, number: int) -> Outcome:
    plan = plan_of(make, number)
    return Outcome.of(follow(plan.scans(number)), plan.visits, plan.sizes())


def outcomes_of(make: Maker, count: int) -> list[Outcome]:
    os.environ.update(BGADJUST_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        outcomes = list(pool.map(partial(one_course, make), range(count), chunksize=_EACH_HEAD))
    del os.environ["BGADJUST_THREADS"]
    return outcomes


def any_courses(ledger: Ledger, outcomes: list[Outcome]) -> Rows:
    kinds = np.unique([category for x in outcomes for category in x.truth], return_counts=True)
    yield ["True categories", ", ".join(f"{n} {name}" for name, n in zip(*kinds, strict=True))]
    count, silent = len(outcomes), sum(x.wrong(x.found) and not x.doubted for x in outcomes)
    doubted = sum(x.doubted for x in outcomes)
    ledger.expect("Courses that are wrong without a doubt, as a share", silent / count, most=0.01)
    ledger.expect("Courses with a doubt, as a share", doubted / count, most=0.2)
    yield ["Wrong, without a doubt", f"{silent} of {count}"]
    yield ["Wrong, with a doubt", sum(x.wrong(x.found) and x.doubted for x in outcomes)]
    yield ["With a doubt, right or wrong", doubted]
    yield ["Wrong by the cut-offs alone", sum(x.wrong(x.by_cutoffs) for x in outcomes)]
    for name in ("found", "by_cutoffs"):
        pairs = [pair for x in outcomes for pair in zip(getattr(x, name), x.truth, strict=True)]
        yield [f"Visits with a false PD ({name})", sum(x == "PD" != y for x, y in pairs)]
    truth, measured = np.transpose([pair for x in outcomes for pair in x.volumes if pair[0] >= 2])
    errors = np.abs(measured / truth - 1)
    yield [
        f"Error of {len(errors)} volumes from 2 mL up",
        f"median {np.median(errors):.1%}, largest {errors.max():.0%}; {np.sum(errors > 0.15)} "
        "beyond 15%",
    ]
    yield ["With a measurable tumour that is none", sum(x.false_tumours > 0 for x in outcomes)]


def calibration(ledger: Ledger, outcomes: list[Outcome]) -> Rows:
    visits = [row for x in outcomes for row in zip(x.supports, x.found, x.truth, strict=True)]
    supports, right = np.transpose([(s, x == y) for s, x, y in visits if s is not None])
    ledger.expect("Right with a support of 0.9 or more", right[supports >= 0.9].mean(), least=0.9)
    for low, high in pairwise(_SUPPORTS):
        among = right[(low <= supports) & (supports < high)]
        yield [f"{low:g} to {min(high, 1):g}", f"{among.sum():.0f} of {len(among)}"]


def clear_changes(ledger: Ledger, outcomes: list[Outcome]) -> Rows:
    right = sum(x.found == x.truth for x in outcomes)
    ledger.expect("Changes of 1.5 cut-offs with their category", right / len(outcomes), least=0.95)
    yield ["Changes of 1.5 times a cut-off with their category", f"{right} of {len(outcomes)}"]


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
    outcomes, clear = outcomes_of(any_course, _COURSES), outcomes_of(clear_change, _CLEAR_CHANGES)
    rows = [*any_courses(ledger, outcomes), *clear_changes(ledger, clear)]
    print_table(["Simulated courses", "Result"], rows)
    print_table(["Support", "Right"], calibration(ledger, outcomes))
    print_table(["Case", "Result"], other_scans(ledger, data))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger, data_folder(__doc__))
