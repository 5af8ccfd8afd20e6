"""The uptake above the threshold that was not counted as tumour, and why."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..detection.review import Voxel
from .measuring import place_of
from .survey import Survey
from .tracking import SMALLEST_ML

_SKIRT_MM, _BLUR_MM = 4.5, 7.0
_STANDING = 0.45  # a prominence that noise does not give a sinus at most visits


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One piece of such uptake, through all visits.

    Attributes:
        id: From 1, the doubtful ones and then the largest first. It is not kept when they change.
        reason: Why it was left out.
        doubt: Why it may be a tumour all the same; empty if nothing says so.
        location: Its side and anatomical name.
        centre_mm: A point in it, in the baseline's mm (RAS).
        volumes_ml: At each visit.
        tbr_max: Its highest ratio at any.
        voxel: That point on the course's grid.
        rows: All that it ever held.
    """

    id: int
    reason: str
    doubt: str
    location: str
    centre_mm: tuple[float, ...]
    volumes_ml: tuple[float, ...]
    tbr_max: float
    voxel: Voxel = field(repr=False)
    rows: np.ndarray = field(repr=False)


def left_out_of(survey: Survey) -> tuple[LeftOut, ...]:
    """Every piece that reaches 0.1 mL. What is tumour at any visit is not among them."""
    terrain, sites, indices = survey.terrain, survey.sites, range(len(survey.visits))
    hot = np.array([survey.left_out(k) for k in indices]) & (survey.owners == 0)
    if not hot.any():
        return ()
    ever, ml = hot.any(axis=0), terrain.grid.voxel_ml
    beside = terrain.near(survey.owners > 0, ever, _BLUR_MM)  # some of its change is the tumour's
    changed = hot & [survey.changed(k) for k in indices] & ~(beside & sites.striatum)
    standing = ever & (np.median([survey.prominence(k) for k in indices], axis=0) > _STANDING)
    spill = np.any([hot[k] & survey.visits[k].spill for k in indices], axis=0)
    highest = np.max([np.where(hot[k], survey.tbr(k), 0) for k in indices], axis=0)
    least = max(survey.criteria.measurable_ml, SMALLEST_ML)

    def pieces() -> Iterator[tuple[np.ndarray, str, str]]:
        apart = terrain.near(standing | changed.any(axis=0), ever, _SKIRT_MM)
        for kind in (sites.striatum, sites.knots & ~sites.striatum):
            yield from map(explained, terrain.parts(ever & kind))
        rest = ever & ~sites.striatum & ~sites.knots
        yield from map(explained, [*terrain.parts(rest & apart), *terrain.parts(rest & ~apart)])

    def explained(rows: np.ndarray) -> tuple[np.ndarray, str, str]:
        doubt = ""
        if _largest(changed, rows) * ml >= (least if beside[rows].any() else SMALLEST_ML):
            doubt = "it changed between visits"
        if sites.striatum[rows].all():
            return rows, "the striatum, alike on both sides", doubt
        if sites.knots[rows].all():
            return rows, "where a gland or the sinuses' confluence lies", doubt
        if standing[rows].any() and _largest(hot, rows) * ml > least:
            doubt = doubt or "it is compact"
        if spill[rows].mean() > 0.5:
            return rows, "it peaks outside the brain", doubt
        if sites.any[rows].mean() > 0.5:
            return rows, "it runs along a sinus or the brain's edge", doubt
        return rows, "too small and faint to tell from noise", doubt

    found = [x for x in pieces() if _largest(hot, x[0]) * ml >= SMALLEST_ML]
    found.sort(key=lambda x: (not x[2], -_largest(hot, x[0])))
    listed = []
    for number, (rows, reason, doubt) in enumerate(found, 1):
        location, middle = place_of(terrain, rows)
        centre, volumes = terrain.mm[middle].tolist(), (hot[:, rows].sum(axis=1) * ml).tolist()
        facts = location, tuple(centre), tuple(volumes), float(highest[rows].max())
        listed.append(LeftOut(number, reason, doubt, *facts, terrain.voxel_of(middle), rows))
    return tuple(listed)


def _largest(hot: np.ndarray, rows: np.ndarray) -> int:
    """The most of these rows that are hot at one visit."""
    return int(hot[:, rows].sum(axis=1).max())
