"""The smooth shading by which two MRI scans differ, from the coils and the head's place in them."""

from functools import cache

import numpy as np

from ..imaging.resample import coarsened, resample
from ..imaging.volume import Grid, Volume, blur, fill
from .resolution import typical

FIELD_FWHM_MM = 30.0  # wider than a plaque, and narrower than a coil's reach

_CELL_MM = 5.0  # fine enough for so smooth a field
_KNOTS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.85)  # none near the top, which may be all tumour
_ROUNDS = 8
_LESION_CONTRAST = 0.3  # in log ratio; a place this far from the field has no say in it
_CROWD_FWHM_MM, _CROWDED = 15.0, (0.075, 0.15)  # nor has a place among this share of such places
_SLOPE_RIDGE = 0.003  # keeps a slope finite where the cells lie in a plane
_FEWEST_CELLS = 100


def relative_bias(first: Volume, second: Volume, mask: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The smooth factor, about 1, by which `second` is brighter than `first` leads one to expect.

    It is fitted beside a curve between the two scans' levels, so a change of contrast is no part of
    it. It starts flat and ignores what stands out from it, so a tumour is not either, however wide.
    Nor is the tissue round a tumour, except in the `ends`, where what stands out is a scan fading.
    """
    share = coarsened(first.with_data(mask), _CELL_MM)
    a, b = (
        coarsened(s.with_data(np.where(mask, s.data, 0) / typical(s.data[mask])), _CELL_MM).data
        for s in (first, second)
    )
    cells = (share.data > 0.75) & (np.minimum(a, b) > 0.3 * share.data)  # a dark ratio is noise
    if cells.sum() < _FEWEST_CELLS:
        return np.ones(mask.shape, np.float32)
    ratio, level = np.log(b[cells] / a[cells]), (a + b)[cells] / share.data[cells]
    knots = np.quantile(level, _KNOTS)
    hats = np.column_stack([np.interp(level, knots, unit) for unit in np.eye(len(knots))])
    field, residuals = np.zeros(cells.shape, np.float32), ratio - np.median(ratio)
    central = coarsened(first.with_data(ends), _CELL_MM).data == 0
    neighbours = blur(cells, sigmas := share.grid.sigmas(_CROWD_FWHM_MM))[cells]
    for _ in range(_ROUNDS):
        cut = max(4.5 * np.median(np.abs(residuals)), _LESION_CONTRAST)
        weights = np.square(np.maximum(1 - np.square(residuals / cut), 0))  # Tukey's biweight
        outliers = blur(fill(cells, weights == 0) & central, sigmas)[cells]
        weights *= np.interp(outliers / neighbours, _CROWDED, (1, 0))
        weighted = hats.T * weights
        curve = hats @ np.linalg.lstsq(weighted @ hats, weighted @ (ratio - field[cells]))[0]
        field = _local_plane(ratio - curve, weights, cells, share.grid)
        residuals = ratio - curve - field[cells]
    field = np.pad(field - np.median(field[cells]), 1, "edge")  # for the voxels that fill no cell
    wider = share.grid.affine.copy()
    wider[:3, 3] = share.grid.to_mm([-1, -1, -1])
    return np.exp(resample(Volume(field, Grid(field.shape, wider)), first.grid).data)


def _local_plane(
    values: np.ndarray, weights: np.ndarray, cells: np.ndarray, grid: Grid
) -> np.ndarray:
    """Local linear regression. Unlike a local mean, it follows a slope out to the brain's edge."""
    terms, kernels = np.eye(4, 3, -1, dtype=int), []
    for count, sigma in zip(cells.shape, grid.sigmas(FIELD_FWHM_MM), strict=True):
        steps = (np.arange(count)[:, None] - np.arange(count)) / sigma
        bell = np.exp(-(steps**2) / 2) / (sigma * np.sqrt(2 * np.pi))
        kernels.append([bell * steps**power for power in range(3)])

    images = {"weight": fill(cells, weights), "total": fill(cells, weights * values)}

    @cache
    def moment(name: str, *powers: int) -> np.ndarray:
        """Moments that begin with the same powers share that much of the work."""
        if not powers:
            return images[name]
        kernel = kernels[len(powers) - 1][powers[-1]]
        return np.tensordot(moment(name, *powers[:-1]), kernel, (0, 0))

    near = moment("weight", 0, 0, 0) > 0.01 * moment("weight", 0, 0, 0).max()
    normal = np.array([[moment("weight", *a + b)[near] for b in terms] for a in terms]).T
    normal += np.diag([1e-3, *[_SLOPE_RIDGE] * 3])
    sums = np.array([moment("total", *a)[near] for a in terms]).T
    moment.cache_clear()  # it refers to itself, so only the garbage collector would free it
    return fill(near, np.linalg.solve(normal, sums[..., None])[:, 0, 0]).astype(np.float32)
