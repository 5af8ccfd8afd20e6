"""How large a change would have been found, at each place.

A sphere is added to pieces of the pair's own z, ever more strongly, and judged as the search judges
any cluster. That gives the height of z which four in five need. Each place then turns it into a
percent by its own uptake and noise.
"""

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from ..imaging.volume import Grid, blur, fill
from .candidates import Search
from .cells import Cells
from .null import Null, as_gaussian, fringe_weight
from .scales import CLIP
from .thresholds import DEFAULT_VALUES, LOWEST_Z

DIAMETER_MM, POWER = 15.0, 0.8
NEVER = 999.0  # the percent where no change would be listed

_HEIGHTS = np.geomspace(0.5, 64, 22, dtype=np.float32)
# How much of the rise in z that is worked out here a real insertion gives: its mean and its SD. The
# SD is for a Gaussian background, then for one judged by mass, where the anatomy matters more.
_KEPT, _SCATTER = 0.96, (0.05, 0.2)
_PIECES = 150
_MOST_VOXELS = 1000  # of a piece
_SKIRT = 0.25  # of the blurred sphere's peak; further out it lifts no noise into its cluster
_SPHERE_SIGMA_MM = DIAMETER_MM / 2 / np.sqrt(5)  # of the Gaussian that is as wide
_ERRORS = np.array([0, 1 / 80, 1 / 30, 1 / 12, 1 / 4])  # reciprocals of the degrees of freedom
_SURE_DOF = 1e6
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, in no order
_LOG_WEIGHTS = np.array([-2.0, -1, 0])


def detectable_percent(
    search: Search,
    mask: np.ndarray,
    grid: Grid,
    gain: np.ndarray,
    dof: np.ndarray | float,
    blur_mm: np.ndarray,
) -> np.ndarray:
    """The percent (n,) by which a sphere of the later scan must rise to be listed by default.

    Args:
        search: Of the pair as it is.
        mask: The voxels analysed.
        grid: Theirs.
        gain: The z that a rise of 1% adds to each voxel.
        dof: The degrees of freedom of each voxel's scale.
        blur_mm: The FWHM by which the later scan was blurred, along each axis.
    """
    cells, rows = Cells(mask, grid), np.arange(len(gain))

    def summed(values: np.ndarray) -> np.ndarray:
        return cells.blurred_sum(values, rows, _SPHERE_SIGMA_MM)

    voxels = summed(np.ones(len(gain))) + 1e-9
    weight = fringe_weight([summed(fringe[mask]) / voxels for fringe in search.fringes])
    error = voxels / (summed(np.broadcast_to(dof, gain.shape).clip(0, _SURE_DOF)) + 1e-9)
    where = [
        np.interp(values, knots, np.arange(len(knots)))
        for values, knots in ((error, _ERRORS), (np.log10(weight), _LOG_WEIGHTS))
    ]
    table = _heights_needed(search, fill(mask, gain), mask, grid, blur_mm)
    needed = ndimage.map_coordinates(table, where, order=1)
    # Only the part of a sphere that lies in the brain gives evidence.
    added = summed(gain) / voxels * np.cbrt(voxels / voxels.max())
    return 1 / cells.interpolate(added / needed).clip(1 / NEVER)


def _heights_needed(
    search: Search, gain: np.ndarray, mask: np.ndarray, grid: Grid, blur_mm: np.ndarray
) -> np.ndarray:
    """What z must rise by, for each of `_ERRORS` and each of `_LOG_WEIGHTS`."""
    quiet = mask & ~search.nulls[0].scale.changed
    centres = _spread_over(quiet, search.fringes[0] | (gain <= 0), grid)
    finest, *blurred = search.nulls
    sphere = _Pieces(centres, quiet, grid, blur_mm)
    noise, uneven = sphere.of(finest.scale.z), sphere.of(gain)
    luck = ndtri((np.arange(len(centres)) * _GOLDEN + 0.5) % 1)
    kept = _KEPT * np.exp(_SCATTER[not finest.gaussian] * luck)
    uneven *= sphere.shape * kept / (uneven.mean(axis=0) + 1e-9)
    raised = noise + _HEIGHTS[:, None, None] * uneven
    counts = [_by_chance(finest, raised, sphere.voxels)]
    # A blur spreads what is left of the rise once z is clipped.
    left = (raised.clip(-CLIP, CLIP) - noise.clip(-CLIP, CLIP)).sum(axis=1) / sphere.shape.sum()
    for null in blurred:
        pieces = _Pieces(centres, quiet, grid, np.hypot(blur_mm, null.scale.fwhm_mm))
        heights = left / np.median(np.asarray(null.scale.sd)[*centres.T])
        raised = pieces.of(null.scale.z) + heights[:, None] * pieces.shape
        counts.append(_by_chance(null, raised, pieces.voxels))
    surplus = np.log(np.min(counts, axis=0) + 1e-300) - np.log(-np.log1p(-DEFAULT_VALUES["fwe"]))
    worst = np.quantile(surplus, POWER, axis=-1)
    heights = [np.interp(0, -row, np.log(_HEIGHTS)) for row in worst.reshape(-1, len(_HEIGHTS))]
    return np.exp(heights).reshape(worst.shape[:2])


def _spread_over(quiet: np.ndarray, unfit: np.ndarray, grid: Grid) -> np.ndarray:
    """The voxels (pieces, 3) of an even lattice in the `quiet` region, clear of the `unfit`."""
    region = quiet & ~unfit if (quiet & ~unfit).any() else quiet
    apart_mm = np.cbrt(1000 * region.sum() * grid.voxel_ml / _PIECES)
    step = np.rint(apart_mm / grid.spacing).clip(1).astype(int)
    first = np.rint(ndimage.center_of_mass(region)).astype(int) % step
    found = np.argwhere(region[tuple(map(slice, first, region.shape, step))]) * step + first
    return found if len(found) else np.argwhere(region)[:1]


def _by_chance(null: Null, raised: np.ndarray, voxels: int) -> np.ndarray:
    """How rare each piece is, as (errors, weights, heights, pieces).

    `raised` is (heights, samples, pieces), and each sample stands for this many `voxels`.
    """
    mass = voxels * np.maximum(raised - null.clusters.cut, 0).sum(axis=1)
    dof = 1 / _ERRORS.clip(1 / _SURE_DOF)[:, None, None, None]
    peak = as_gaussian(raised.max(axis=1), dof).clip(LOWEST_Z)
    return null.by_chance(peak, mass, 10 ** _LOG_WEIGHTS[:, None, None])


class _Pieces:
    """The voxels of a sphere, blurred by `fwhm_mm`, about each of the `centres`.

    Attributes:
        shape: The sphere's height in each, as one column.
        voxels: How many each stands for, as a fine grid's are only sampled.
    """

    def __init__(
        self, centres: np.ndarray, quiet: np.ndarray, grid: Grid, fwhm_mm: np.ndarray
    ) -> None:
        deep = np.array(grid.shape) > 1
        reach = np.ceil((DIAMETER_MM / 2 + fwhm_mm) / grid.spacing).astype(int) * deep
        offsets = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
        inside = np.linalg.norm(offsets * grid.spacing, axis=-1) < DIAMETER_MM / 2
        shape = blur(inside, grid.sigmas(1) * fwhm_mm * deep, "constant")
        kept = shape >= _SKIRT * shape.max()
        self.voxels = -(-int(kept.sum()) // _MOST_VOXELS)
        self.shape = shape[kept][:: self.voxels, None]
        places = offsets[kept][:: self.voxels, None] + centres
        self._index = tuple(np.moveaxis(places.clip(0, np.array(grid.shape) - 1), -1, 0))
        self._quiet = quiet[self._index]

    def of(self, image: np.ndarray) -> np.ndarray:
        """An image's values, as (voxels, pieces); 0 where the brain is not quiet."""
        return (image[self._index] * self._quiet).astype(np.float32)
