"""Outlining the tumours at each visit, and telling which is which."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from ..detection.review import ADD, ERASE
from .terrain import Terrain

_REACH_MM = 12.0  # how far a tumour is followed into a site of normal uptake
_OWN_SHARE, _OWN_ML = 0.2, 0.5  # with either outside those sites, uptake is a tumour
_SMALLEST_ML = 0.1  # a 6 mm sphere, below which a scanner resolves nothing
_CLEAR_OF_NOISE = 5.0  # SDs of the background, for a new focus that is not yet measurable
_SAME_PLACE_MM = 6.0  # a brain shifts this much as a tumour shrinks or swells


@dataclass(frozen=True)
class Footprints:
    """One visit's tumours by id: the rows of each, and how it came to be so."""

    rows: dict[int, np.ndarray] = field(default_factory=dict)
    events: dict[int, str] = field(default_factory=dict)


class Tracker:
    """Takes the visits oldest first, so a later one never changes an earlier one's tumours.

    Attributes:
        owners: For each row, the first tumour that held it, or 0.
    """

    def __init__(self, terrain: Terrain, sites: np.ndarray, measurable_ml: float) -> None:
        self._terrain, self._sites, self._measurable_ml = terrain, sites, measurable_ml
        self.owners = np.zeros(len(sites), np.uint16)
        self._vouched = np.zeros(len(sites), bool)
        self._last_seen: dict[int, np.ndarray] = {}
        self._pieces: dict[int, int] = {}  # how many each tumour was in at the last visit
        self._joined: set[frozenset[int]] = set()

    def outline(
        self,
        tbr: np.ndarray,
        threshold: float,
        spread: float,
        spill: np.ndarray,
        everywhere: np.ndarray,
        here: np.ndarray,
    ) -> list[np.ndarray]:
        """The rows of each separate tumour mass.

        `everywhere` and `here` are the user's `ADD` and `ERASE`, for all visits and for this one.
        The first kind only vouches for uptake: were it to add voxels, no tumour could vanish.
        """
        terrain, drawn = self._terrain, here == ADD
        self._vouched |= drawn | (everywhere == ADD)
        hot = (tbr > threshold) & (here != ERASE) & (everywhere != ERASE)
        usable = hot & (~spill | self._vouched)
        seeds = usable & (~self._sites | self._vouched)
        # A known tumour stays one where it was, but gains no reach: it would creep along a sinus.
        known = self.owners > 0
        reached = terrain.near(seeds | drawn, usable, _REACH_MM) | (usable & known) | drawn

        def counts(rows: np.ndarray) -> bool:
            if known[rows].any() or self._vouched[rows].any():
                return True
            ml, own = len(rows) * terrain.grid.voxel_ml, seeds[rows].mean()
            clear = ml >= self._measurable_ml or tbr[rows].max() > 1 + _CLEAR_OF_NOISE * spread
            return ml >= _SMALLEST_ML and clear and (own >= _OWN_SHARE or own * ml >= _OWN_ML)

        return [rows for rows in terrain.parts(reached) if counts(rows)]

    def identify(self, masses: list[np.ndarray]) -> Footprints:
        """Give each mass to the tumour that was last seen there, or to a new one.

        The pieces of a tumour that split keep its id. Tumours that merged share the mass, each
        taking what is nearest to it, so that neither seems to vanish nor to double.
        """
        pieces: dict[int, list[np.ndarray]] = {}
        joined: set[frozenset[int]] = set()
        known = len(self._last_seen)
        for rows, ids in zip(masses, self._claims(masses), strict=True):
            sharing = np.unique(ids).tolist()
            joined |= {frozenset(sharing)} if len(sharing) > 1 else set()
            for number in sharing:
                known += not number
                pieces.setdefault(number or known, []).append(rows[ids == number])
        found = {number: np.concatenate(parts) for number, parts in sorted(pieces.items())}
        events = {n: self._event(n, len(pieces.get(n, ())), joined) for n in range(1, known + 1)}
        for number, rows in found.items():
            self.owners[rows[self.owners[rows] == 0]] = number
        self._last_seen |= found
        self._pieces, self._joined = {n: len(parts) for n, parts in pieces.items()}, joined
        return Footprints(found, events)

    def _claims(self, masses: list[np.ndarray]) -> list[np.ndarray]:
        """For each mass, its rows' tumours; 0 if none was ever there."""
        mm, claims = self._terrain.mm, []
        trees = {n: KDTree(mm[rows]) for n, rows in self._last_seen.items()}
        for rows in masses:
            gaps = {
                n: tree.query(mm[rows], distance_upper_bound=_SAME_PLACE_MM)[0].min()
                for n, tree in trees.items()
            }
            # One that is still there comes before one that had gone, and overlap before nearness.
            ranks = {
                n: (n not in self._pieces, gap > 0) for n, gap in gaps.items() if np.isfinite(gap)
            }
            best = [n for n, rank in ranks.items() if rank == min(ranks.values())]
            best = best or [int(self.owners[rows].max())]
            if len(best) == 1:
                claims.append(np.full(len(rows), best[0]))
            else:
                distances = [trees[n].query(mm[rows])[0] for n in best]
                claims.append(np.take(best, np.argmin(distances, axis=0)))
        return claims

    def _event(self, number: int, pieces: int, joined: set[frozenset[int]]) -> str:
        before = self._pieces.get(number, 0)
        if not pieces:
            return "vanished" if before else ""
        if not before:
            return "returned" if number in self._last_seen else "new"
        if others := {n for group in joined - self._joined if number in group for n in group}:
            return f"merged with {' and '.join(map(str, sorted(others - {number})))}"
        return f"split in {pieces}" if pieces > before else ""
