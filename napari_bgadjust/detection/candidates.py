"""Everything in a z map that might be a lesion, found at all scales, outlined and given a p.

This is done once, with the fit. A threshold then only chooses among the candidates and trims their
outlines, so a stricter one can never break a lesion into more.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from ..imaging.volume import Grid, blur, fill
from ..parallel import run_all
from .inference import NoiseField
from .null import Clusters, Null
from .outlines import CORE_Z, Relief
from .scales import Scale, lessened, scales_of
from .thresholds import LOWEST_Z, MOST_LESIONS

_MOST_BY_CHANCE = 5.0  # so a brain with no change has at most about this many possible lesions
_STRONG = 0.05  # by the same count; weaker fragments join a candidate this strong
_GAP_MM = 6.0  # about a PET scanner's blur, or one thick slice
_RIM_FWHM_MM = 8.0  # which puts a tenth of its weight beyond 4 mm
_LEAST_FADE_ML = 0.1


@dataclass(frozen=True, eq=False)
class Candidates:
    """Two arrays with a row for each voxel of the mask, then one with a row for each candidate.

    Attributes:
        owner: The candidate, from 1, that a voxel is in or beside; otherwise 0.
        height: Its |z| at the scale that shows it best; 0 if it is only a stronger change's blur.
        by_chance: How many candidates this strong, of either sign, the background would give.
    """

    owner: np.ndarray
    height: np.ndarray
    by_chance: np.ndarray

    def maps(self) -> dict[str, np.ndarray]:
        return {"candidate": self.owner, "outline_z": self.height}


@dataclass(frozen=True)
class Search:
    """The candidates, and what was learnt on the way.

    Attributes:
        candidates: Of both signs.
        nulls: What they were judged against, at each scale.
        fringes: Images of the brain's rim and of the scans' last slices.
        faded_ml: The size of what would have been a lesion, but is a field of view's end fading.
    """

    candidates: Candidates
    nulls: list[Null]
    fringes: tuple[np.ndarray, ...]
    faded_ml: float

    def details(self) -> dict[str, Any]:
        return {
            "blurs_mm": [null.scale.fwhm_mm for null in self.nulls],
            "gaussian": [null.gaussian for null in self.nulls],
            "by_chance": self.candidates.by_chance.tolist(),
        }


def find_candidates(
    z: np.ndarray,
    mask: np.ndarray,
    grid: Grid,
    noise: NoiseField,
    at_end: np.ndarray,
    fade: np.ndarray,
    dof: np.ndarray | float = np.inf,
    allowance: np.ndarray | None = None,
) -> Search:
    """Search `z` (n,).

    `at_end` (n,) marks the last slices of either scan. Where `fade` (n,) is not 0, a change of its
    sign is only ever possible. `dof` (n,) is that of the scale that z was divided by.
    Any `allowance` (n,) is taken off |z| first. The null is still learnt from the whole of z:
    what is left is quiet in places, and would make all the rest seem rare.
    """
    whole = fill(mask, z * ((fade == 0) | (fade * z < -CORE_Z)))
    fringes, freedom = (
        (rim_of(mask, grid), fill(mask, at_end)),
        fill(mask, np.broadcast_to(dof, z.shape)),
    )
    nulls = Null.of_each(scales_of(whole, mask, grid, noise), freedom, fringes)
    if allowance is not None:
        most = fill(mask, allowance)
        less = whole - whole.clip(-most, most)

        def judging_less(null: Null) -> Null:
            return null.judging(lessened(null.scale, whole, less, mask, grid), freedom, fringes)

        nulls = run_all([partial(judging_less, null) for null in nulls])
    scales = [null.scale for null in nulls]
    clusters = [null.clusters for null in nulls]
    counts = [x.by_chance(x.clusters.peak, x.clusters.mass, x.weights) for x in nulls]

    def outlined(sign: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        held = _held(scales, clusters, counts, sign, mask)
        relief = Relief.of(scales, held, sign, mask)
        rough, raised = relief.rough_heights(), relief.z.max(axis=0) >= LOWEST_Z
        groups, best = _grouped(rough, held, counts, raised, mask, grid)
        return groups, best, relief.heights(rough, groups)

    owner, height, by_chance = np.zeros(len(z), int), np.zeros(len(z), np.float32), np.empty(0)
    for groups, best, heights in run_all([partial(outlined, sign) for sign in (1, -1)]):
        mine = (groups > 0) & ((owner == 0) | (heights > height))
        owner[mine], height[mine] = groups[mine] + len(by_chance), heights[mine]
        by_chance = np.append(by_chance, best)

    faded = (fade * z >= CORE_Z) & (owner == 0)
    if (faded_ml := float(faded.sum() * grid.voxel_ml)) >= _LEAST_FADE_ML:
        by_chance = np.append(by_chance, _MOST_BY_CHANCE)
        owner[faded], height[faded] = len(by_chance), np.abs(z[faded])
    owner[owner > MOST_LESIONS] = 0
    candidates = Candidates(owner.astype(np.uint16), height, by_chance[:MOST_LESIONS])
    return Search(candidates, nulls, fringes, faded_ml * (faded_ml >= _LEAST_FADE_ML))


def _held(
    scales: list[Scale],
    clusters: list[Clusters],
    counts: list[np.ndarray],
    sign: int,
    mask: np.ndarray,
) -> list[np.ndarray]:
    """For one sign, at each scale: the candidate cluster that holds each voxel, or 0."""
    held, finer = [], np.zeros(mask.sum(), bool)
    for scale, found, count in zip(scales, clusters, counts, strict=True):
        labels = found.labels[mask] * (sign * scale.z[mask] > 0)
        wanted = np.append(False, count <= _MOST_BY_CHANCE)
        finer, ragged = wanted[labels], labels[finer]
        wanted[ragged[ragged > 0]] = True  # the next blur up fills in a finer one's outline
        held.append(labels * wanted[labels])
    return held


def _grouped(
    heights: np.ndarray,
    held: list[np.ndarray],
    counts: list[np.ndarray],
    raised: np.ndarray,
    mask: np.ndarray,
    grid: Grid,
) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's group from 1, and each group's least count.

    Cores that touch are one piece. Any `raised` voxel close by goes to the nearest.
    """
    groups, core = np.zeros(len(heights), int), (heights >= CORE_Z) & np.any(held, axis=0)
    if not core.any():
        return groups, np.empty(0)
    labels, count = ndimage.label(fill(mask, core), np.ones((3, 3, 3)))
    piece, best = labels[mask][core] - 1, np.full(count, np.inf)
    for cluster, chances in zip(held, counts, strict=True):
        # A cluster's evidence goes to one piece: the one that has most of it.
        overlap = sparse.csr_array((heights[core], (cluster[core], piece)))[1:]
        present = np.flatnonzero(overlap.sum(axis=1))
        if len(present):
            np.minimum.at(best, overlap[present].argmax(axis=1), chances[present])
    places = np.flatnonzero(mask)

    def mm(rows: np.ndarray) -> np.ndarray:
        return grid.to_mm(np.column_stack(np.unravel_index(places[rows], mask.shape)))

    group = _joined(piece, mm(core), best)
    least = np.full(group.max() + 1, np.inf)
    np.minimum.at(least, group, best)
    kept = np.isfinite(least)
    groups[core] = (np.cumsum(kept) * kept)[group[piece]]
    beside = raised & ~core
    nearest = KDTree(mm(core)).query(mm(beside), distance_upper_bound=_GAP_MM)[1]
    groups[beside] = np.append(groups[core], 0)[nearest]
    return groups, least[kept]


def _joined(piece: np.ndarray, mm: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    """Each piece's group, given each voxel's `piece` and place.

    Strong pieces join across a small gap. A weak one joins the strongest within it, but is never a
    bridge to the next.
    """
    count = len(by_chance)
    # One voxel in each 2 mm stands for the rest.
    few = np.unique(np.column_stack([piece, np.rint(mm / 2)]), return_index=True, axis=0)[1]
    pairs = piece[few][KDTree(mm[few]).query_pairs(_GAP_MM + 1e-3, output_type="ndarray")]
    a, b = np.divmod(np.unique(pairs[pairs[:, 0] != pairs[:, 1]] @ [count, 1]), count)
    stronger, weaker = np.where(by_chance[a] <= by_chance[b], [a, b], [b, a])
    order = np.argsort(by_chance[stronger], kind="stable")
    stronger, weaker = stronger[order], weaker[order]
    wanted = by_chance[weaker] <= _STRONG
    wanted[np.unique(weaker, return_index=True)[1]] = True
    wanted &= by_chance[stronger] <= _STRONG
    links = (np.ones(wanted.sum()), (stronger[wanted], weaker[wanted]))
    return sparse.csgraph.connected_components(sparse.coo_array(links, (count, count)), False)[1]


def rim_of(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The voxels within about 4 mm of a mask's surface."""
    return blur(mask, grid.sigmas(_RIM_FWHM_MM) * (np.array(mask.shape) > 1), "constant") < 0.9
