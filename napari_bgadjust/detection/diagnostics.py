"""Signs that a z map should not be believed."""

import numpy as np
from scipy import ndimage

from ..imaging.resample import coarsened
from ..imaging.templates import floored
from ..imaging.volume import Grid, Volume, fill
from ..mixture import contrast, fit_mixture, standardize
from ..mixture.packing import thinned_rows
from .calibration import find_suspects, robust_sd

TAIL_Z, TAIL_P = 3.29, 0.001  # two-sided
_REGION_FWHM_MM = 30.0  # several folds of cortex
_LEAST_SWALLOWED_ML = 10.0  # anything smaller cannot bend a class


def tail_ratio(z: np.ndarray) -> float:
    """The share of |z| above 3.29, over the 0.001 expected. Above 1, noise poses as change."""
    return float(np.mean(np.abs(z) > TAIL_Z) / TAIL_P)


def apparent_motion(
    residual: np.ndarray, level: Volume, mask: np.ndarray, healthy: np.ndarray
) -> tuple[float, float]:
    """The rigid movement that best explains the residual: its RMS mm, and the share explained.

    A small movement leaves the image's gradient times the displacement: a bright rim on one side
    and a dark one on the other. `residual` (n,) is in the units of `level`.
    """
    rows = np.flatnonzero(healthy)
    rows = rows[thinned_rows(len(rows))]
    voxels = np.column_stack(np.unravel_index(np.flatnonzero(mask)[rows], mask.shape))
    last, slopes = np.array(mask.shape) - 1, []
    for step in np.eye(3, dtype=int):
        ahead, behind = (level.data[tuple(np.clip(voxels + s, 0, last).T)] for s in (step, -step))
        slopes.append(np.nan_to_num(ahead - behind) / 2)
    gradient = np.column_stack(slopes) @ np.linalg.inv(level.grid.affine[:3, :3])
    arms = level.grid.to_mm(voxels)
    arms -= arms.mean(axis=0)
    design = np.column_stack([gradient, np.cross(arms, gradient)])
    target = np.clip(residual[rows], *np.quantile(residual[rows], [0.005, 0.995]))
    motion = np.linalg.lstsq(design, target)[0]
    moved = motion[:3] + np.cross(motion[3:], arms)
    explained = np.var(design @ motion) / max(np.var(target), 1e-30)
    return float(np.sqrt(np.square(moved).sum(axis=1).mean())), float(explained)


def regional_spread(pre: Volume, post: Volume, healthy: np.ndarray) -> float:
    """How unevenly the image `healthy` changed: the highest tenth's ratio over the lowest's.

    It is taken over regions so wide that each holds every tissue.
    """
    share, before, after = (
        coarsened(pre.with_data(np.where(healthy, data, 0)), 8, _REGION_FWHM_MM).data
        for data in (1, pre.data, post.data)
    )
    inside = share > share.max() / 2
    if min(before[inside].min(), after[inside].min()) <= 0:  # a ratio would mean nothing
        return 1.0
    low, high = np.quantile(after[inside] / before[inside], [0.1, 0.9])
    return float(high / low)


def share_of_z_kept(
    y: np.ndarray, z: np.ndarray, priors: np.ndarray, mask: np.ndarray, grid: Grid
) -> float:
    """`z` over a trimmed fit's, in the changes that the trimmed fit finds; 1 if there are none."""
    rows = thinned_rows(len(y), 2**14)
    fit = fit_mixture(y[rows], priors[rows], "trimmed", fit_weights=False, tol=1e-4, warn=False)
    robust = contrast(standardize(fit, y, fit.posteriors(y, floored(priors), 3.0)))
    robust /= robust_sd(robust)
    changed = find_suspects(robust, mask, grid) & (np.abs(robust) > 5)
    if changed.sum() * grid.voxel_ml < 1:
        return 1.0
    return float(np.median(z[changed] / robust[changed]).clip(0))


def swallowed_region(
    y: np.ndarray,
    z: np.ndarray,
    posteriors: np.ndarray,
    priors: np.ndarray,
    mask: np.ndarray,
    grid: Grid,
) -> tuple[int, float] | None:
    """A class that has taken a changed region for its own tissue, and the region's mL.

    Such a region stands out from the one line that fits most of the brain, yet has an ordinary z.
    A tissue that changed in its own way does too, but then so does most of its template. So
    does a hot, stable tumour, but that has changed by the brightest tissue's factor.
    """
    pilot = y[thinned_rows(len(y), 2**13)]
    line = fit_mixture(pilot, None, "trimmed", n_classes=1, trim=0.5, tol=1e-3, warn=False)
    off = contrast(standardize(line, y, np.ones((len(y), 1))))
    off /= robust_sd(off)
    hidden = find_suspects(off, mask, grid) & (np.abs(off) > TAIL_Z) & (np.abs(z) < 2)
    if hidden.sum() * grid.voxel_ml < _LEAST_SWALLOWED_ML:
        return None
    labels = ndimage.label(fill(mask, hidden))[0][mask]
    region = labels == np.bincount(labels)[1:].argmax() + 1
    k, volume = int(posteriors[region].mean(axis=0).argmax()), float(region.sum() * grid.voxel_ml)
    surest = priors[:, k] >= np.quantile(priors[:, k], 0.85)
    whole_tissue = np.median(off[surest]) * np.sign(off[region].mean()) > 1.5
    levels = priors[~region].T @ y[~region] / priors[~region].sum(axis=0)[:, None]
    (before, after), (first, second) = levels[levels[:, 0].argmax()], y[region].mean(axis=0)
    stable = first > before > 0 and abs(second * before - first * after) < 0.05 * first * after
    return (k, volume) if volume >= _LEAST_SWALLOWED_ML and not (whole_tissue or stable) else None
