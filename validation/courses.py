"""Simulated courses whose noise-free categories are known. None is drawn again for being close."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import ndimage, optimize

from napari_bgadjust.imaging.volume import Volume
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.course import Ball, Patient, Scanner

CUT_OFFS = np.array([0.4, 0.3, 0.1])  # of volume, TBRmax and TBRmean

_STEPS = ("same", "same", "same", "same", "size", "size", "uptake", "gone", "new")
_TBR, _MEASURABLE_ML = 1.6, 0.5


@lru_cache(1)
def patient(number: int) -> Patient:
    person = make_person(500 + number, 0.94 + 0.012 * (number % 10))
    return Patient(person, person.field_of_view(3))


@dataclass(frozen=True)
class Plan:
    """What a patient has at each visit, and how it is scanned."""

    who: Patient
    visits: Sequence[Sequence[Ball]]
    scanners: Sequence[Scanner]

    def scans(self, seed: int) -> list[Volume]:
        return list(self.who.visits(self.visits, seed, self.scanners))

    def sizes(self) -> np.ndarray:
        """Volume, TBRmax and TBRmean (visit, tumour, 3) on the blurriest scanner, without noise."""
        who, extra = self.who, max(scanner.extra_mm for scanner in self.scanners)
        brain, sizes = who.person.brain(who.grid), np.zeros((len(self.visits), 2, 3))
        plain = who.person.scan("amino acid", who.grid, noise=0).blurred(extra).data
        background = plain[ndimage.binary_erosion(brain, iterations=2) & (plain > 0.65)].mean()
        for visit, balls in enumerate(self.visits):
            for tumour, ball in enumerate(balls):
                ratio = (plain + who.uptake_of([ball]).blurred(extra).data) / background
                near = who.grid.distance_from(ball.centre_mm) < ball.diameter_mm / 2 + 5
                if ball.uptake and len(hot := ratio[near & _filled(who) & (ratio > _TBR)]):
                    sizes[visit, tumour] = len(hot) * who.grid.voxel_ml, hot.max(), hot.mean()
                elif ball.uptake > 0.5:
                    sizes[visit, tumour, 1:] = ratio[near].max()
        return sizes


def true_categories(sizes: np.ndarray) -> list[str]:
    """The rules again, written apart from the product's."""
    found, measurable = [], sizes[..., 0] > _MEASURABLE_ML
    for visit, now in enumerate(sizes[1:], 1):
        always = measurable[:visit].all(axis=0)
        grown = ~always | (now >= (1 + CUT_OFFS) * sizes[:visit].min(axis=0)).any(axis=1)
        fallen = (now <= (1 - CUT_OFFS) * sizes[0]).any(axis=1)[measurable[0]]
        if (grown & measurable[visit]).any():
            found.append("PD")
        elif not now.any() and (sizes[0, :, 0].any() or measurable[:visit].any()):
            found.append("CR")
        else:
            found.append("PR" if len(fallen) and fallen.all() else "SD")
    return found


def any_course(who: Patient, rng: np.random.Generator) -> Plan:
    """Three visits. A third of patients change scanner, and a tenth have one scan cut short."""
    visits = [[_ball(who, rng, rng.uniform(13, 36))]]
    for step in rng.choice(_STEPS, 2):
        first, *others = visits[-1]
        if step == "size":
            first = replace(first, diameter_mm=first.diameter_mm * np.exp(rng.uniform(-0.5, 0.3)))
        elif step in ("uptake", "gone"):
            factor = np.exp(rng.uniform(-0.6, 0.6)) * (step != "gone")
            first = replace(first, uptake=first.uptake * factor)
        elif step == "new" and not others:
            others = [_ball(who, rng, rng.uniform(10, 20), first)]
        visits.append([first, *others])
    scanners = [_scanner(rng) for _ in visits] if rng.random() < 1 / 3 else [_scanner(rng)] * 3
    if rng.random() < 0.1:
        cut = rng.integers(3)
        scanners[cut] = replace(scanners[cut], top_mm=rng.uniform(35, 65))
    return Plan(who, visits, scanners)


def clear_change(who: Patient, rng: np.random.Generator) -> Plan:
    """A tumour of 2 mL or more whose size or uptake moves by just 1.5 times a cut-off."""
    scanners, sign = [_scanner(rng)] * 2, rng.choice([-1, 1])
    name, first = rng.choice(["diameter_mm", "uptake"]), _ball(who, rng, rng.uniform(20, 34))

    def plan(step: float) -> Plan:
        later = replace(first, **{name: getattr(first, name) * np.exp(sign * step)})
        return Plan(who, [[first], [later]], scanners)

    def surplus(step: float) -> float:
        before, after = plan(step).sizes()[:, 0]
        return float((sign * (after / before - 1) / CUT_OFFS).max() - 1.5)

    return plan(optimize.brentq(surplus, 0, 1, xtol=0.003))


def _scanner(rng: np.random.Generator) -> Scanner:
    return Scanner(rng.uniform(0.04, 0.11), rng.choice([0, 0, 4, 5.5]))


def _ball(who: Patient, rng: np.random.Generator, mm: float, other: Ball | None = None) -> Ball:
    """Anywhere that it fits. A fifth touch the skull, and half of those lie by a sinus too."""
    depth = ndimage.distance_transform_edt(_filled(who), who.grid.spacing)
    kind, fits = rng.random(), depth > mm / 2
    places = who.grid.to_mm(np.argwhere(fits & (depth < mm / 2 + 3) if kind < 0.2 else fits))
    if other:
        places = places[np.linalg.norm(places - other.centre_mm, axis=1) > 55]
    beside = (np.abs(places[:, 0]) < 12) & (places[:, 2] > 20)
    places = places[beside] if kind < 0.1 and beside.any() else places
    return Ball(tuple(rng.choice(places)), mm, rng.uniform(1.1, 2.4))


@lru_cache(1)
def _filled(who: Patient) -> np.ndarray:
    return ndimage.binary_fill_holes(who.person.brain(who.grid))
