"""Outlining the tumours at each visit, and telling which is which."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from ..detection.review import ADD, ERASE
from .normal_uptake import Signs
from .terrain import Terrain

SMALLEST_ML = 0.1  # a 6 mm sphere, below which a scanner resolves nothing

_REACH_MM = 12.0  # how far a deep tumour is followed into a site of normal uptake
_SKIRT_MM = 4.5  # round the part of a focus that stands out in such a site
_OWN_SHARE, _OWN_ML = 0.2, 0.5  # with either outside those sites, uptake is a tumour
_CLEAR_OF_NOISE = 5.0  # SDs of the background, for a focus that is not measurable
_GREY_TBR = 1.2  # what those SDs are counted from
_SAME_PLACE_MM = 6.0  # a brain shifts this much as a tumour shrinks or swells

Footprints = dict[int, np.ndarray]  # the rows of one visit's tumours, by id


@dataclass(frozen=True, eq=False)
class Ratios:
    """One visit, ready to be outlined.

    Attributes:
        tbr: Each row's ratio to the background.
        spread: The background's SD.
        signs: What is normal, and what is not.
        raised: The rows that are hotter than at another visit. A tumour may take them in even
            where uptake is otherwise normal.
        everywhere: The user's `ADD` and `ERASE` for all visits. The first only vouches for uptake:
            were it to add voxels, no tumour could vanish.
        here: The same for this visit alone.
    """

    tbr: np.ndarray
    spread: float
    signs: Signs
    raised: np.ndarray
    everywhere: np.ndarray
    here: np.ndarray


def track(
    terrain: Terrain, visits: Sequence[Ratios | None], threshold: float, measurable_ml: float
) -> list[Footprints | None]:
    """Each visit's tumours. They are numbered as they were first made out, so ids are kept.

    A tumour that one visit makes out by its own signs is then sought in all the others, so that
    uptake is not normal at one visit and a new tumour at the next.
    """
    outliner = _Outliner(terrain, threshold, measurable_ml)
    plain = [terrain.chosen(outliner.masses(x) if x else ()) for x in visits]
    outliner.known = np.any(plain, axis=0)
    tracker = _Tracker(terrain, np.zeros(len(terrain.mm), np.uint16))
    found = [tracker.identify(outliner.masses(x)) if x else None for x in visits]

    def first_made_out(number: int) -> int:
        rows = np.concatenate([x[number] for x in found if x and number in x])
        return next((k for k, seen in enumerate(plain) if seen[rows].any()), len(plain))

    order = sorted({n for x in found if x for n in x}, key=lambda n: (first_made_out(n), n))
    ids = {old: new for new, old in enumerate(order, 1)}
    return [x and {ids[n]: x[n] for n in order if n in x} for x in found]


def events(terrain: Terrain, visits: Sequence[Footprints | None]) -> list[dict[int, str]]:
    """For each visit, what became of each tumour: such as "new", "vanished" or "merged with 2"."""
    said: list[dict[int, str]] = []
    seen, before, joined_before = set[int](), dict[int, int](), set[frozenset[int]]()
    for found in visits:
        said.append(now := dict[int, str]())
        if found is None:
            continue
        ids = labels_of(terrain, found)
        masses = [frozenset(np.unique(ids[rows]).tolist()) for rows in terrain.parts(ids > 0)]
        pieces = {n: sum(n in mass for mass in masses) for n in found}
        now |= dict.fromkeys(before.keys() - pieces.keys(), "vanished")
        for number, count in pieces.items():
            others = {n for mass in set(masses) - joined_before if number in mass for n in mass}
            if number not in before:
                now[number] = "returned" if number in seen else "new"
            elif others := others - {number}:
                now[number] = f"merged with {' and '.join(map(str, sorted(others)))}"
            elif count > before[number]:
                now[number] = f"split in {count}"
        seen, before, joined_before = seen | set(found), pieces, set(masses)
    return said


def labels_of(terrain: Terrain, found: Footprints | None) -> np.ndarray:
    """Each row's tumour, or 0."""
    ids = np.zeros(len(terrain.mm), np.uint16)
    for number, rows in (found or {}).items():
        ids[rows] = number
    return ids


@dataclass
class _Outliner:
    """`known` marks the rows that are tumour at any visit, once those have been found."""

    terrain: Terrain
    threshold: float
    measurable_ml: float
    known: np.ndarray | None = None

    def masses(self, visit: Ratios) -> list[np.ndarray]:
        """The rows of each separate mass of tumour."""
        terrain, signs, drawn = self.terrain, visit.signs, visit.here == ADD
        known = np.zeros_like(drawn) if self.known is None else self.known
        vouched = drawn | (visit.everywhere == ADD)
        hot = (visit.tbr > self.threshold) & (visit.here != ERASE) & (visit.everywhere != ERASE)
        usable = hot & (~signs.normal | vouched | visit.raised)
        deep, standing = (
            usable & (signs.deep | vouched),
            hot & (signs.sure | (signs.likely & known)),
        )
        reached = terrain.near(deep | drawn, usable, _REACH_MM) | drawn
        reached |= terrain.near(standing, usable, _SKIRT_MM)

        def counts(rows: np.ndarray) -> bool:
            ml, own = len(rows) * terrain.grid.voxel_ml, (deep | standing)[rows].mean()
            clear = visit.tbr[rows].max() > _GREY_TBR + _CLEAR_OF_NOISE * visit.spread
            if vouched[rows].any() or known[rows].any():
                return bool(vouched[rows].any() or clear or ml >= SMALLEST_ML)
            shown = own >= _OWN_SHARE or own * ml >= _OWN_ML or standing[rows].any()
            real = (clear and deep[rows].mean() >= _OWN_SHARE) or signs.changed[rows].any()
            small = real and ml >= SMALLEST_ML
            return bool(shown and (ml > max(self.measurable_ml, SMALLEST_ML) or small))

        return [rows for rows in terrain.parts(reached) if counts(rows)]


@dataclass
class _Tracker:
    """Takes the visits oldest first. `owners` has the first tumour that held each row, or 0."""

    terrain: Terrain
    owners: np.ndarray
    last_seen: Footprints = field(default_factory=dict)
    present: set[int] = field(default_factory=set)

    def identify(self, masses: list[np.ndarray]) -> Footprints:
        """Give each mass to the tumour that was last seen there, or to a new one.

        The pieces of a tumour that split keep its id. Tumours that merged share the mass, each
        taking what is nearest to it, so that neither seems to vanish nor to double.
        """
        pieces: dict[int, list[np.ndarray]] = {}
        known = len(self.last_seen)
        for rows, ids in zip(masses, self._claims(masses), strict=True):
            for number in np.unique(ids).tolist():
                known += not number
                pieces.setdefault(number or known, []).append(rows[ids == number])
        found = {number: np.concatenate(parts) for number, parts in sorted(pieces.items())}
        for number, rows in found.items():
            self.owners[rows[self.owners[rows] == 0]] = number
        self.last_seen, self.present = self.last_seen | found, set(found)
        return found

    def _claims(self, masses: list[np.ndarray]) -> list[np.ndarray]:
        """For each mass, its rows' tumours; 0 if none was ever there."""
        mm, claims = self.terrain.mm, []
        trees = {n: KDTree(mm[rows]) for n, rows in self.last_seen.items()}
        for rows in masses:
            gaps = {
                n: tree.query(mm[rows], distance_upper_bound=_SAME_PLACE_MM)[0].min()
                for n, tree in trees.items()
            }
            # One that is still there comes before one that had gone, and overlap before nearness.
            ranks = {
                n: (n not in self.present, gap > 0) for n, gap in gaps.items() if np.isfinite(gap)
            }
            best = [n for n, rank in ranks.items() if rank == min(ranks.values())]
            best = best or [int(self.owners[rows].max())]
            if len(best) == 1:
                claims.append(np.full(len(rows), best[0]))
            else:
                distances = [trees[n].query(mm[rows])[0] for n in best]
                claims.append(np.take(best, np.argmin(distances, axis=0)))
        return claims
