"""Allowances for what a mixture of a few Gaussians predicts wrongly.

Its errors can be small beside one voxel's noise. But they do not average away, so under a blur they
would pass for a wide, faint change.
"""

import numpy as np

from ..mixture.packing import thinned_rows
from .calibration import robust_sd

_KNOTS = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85)  # none near the top, which may be all tumour
_ABNORMAL_SDS = (2.5, 3.5)  # above what the atlas leads one to expect: in part, and in full
_MOST_LEEWAY = 0.1  # of the gain; a response is several times this


def claimed_by_nearness(
    posteriors: np.ndarray, y: np.ndarray, means: np.ndarray, priors: np.ndarray
) -> np.ndarray:
    """Posteriors in which no class gains on the others just by being wide.

    Otherwise dark, wide CSF takes a bright tumour, and calls its change ordinary. A class may gain
    only where the voxel differs from what the atlas expects in that class's direction.
    """
    means = means.astype(np.float32)
    usual = priors @ means
    away = y.astype(np.float32) - usual
    toward = away @ means.T > np.einsum("np,np->n", away, usual)[:, None]
    held, due = (np.einsum("nk,nk->n", shares, toward) for shares in (posteriors, priors))
    most = priors * (held / np.maximum(due, 1e-6) + 1e-12)[:, None]
    kept = np.where(toward, posteriors, np.minimum(posteriors, most)).astype(np.float32)
    return kept / np.einsum("nk->n", kept)[:, None]


def tissue_trend(
    z: np.ndarray,
    level: np.ndarray,
    priors: np.ndarray,
    healthy: np.ndarray,
    places: np.ndarray | None = None,
) -> np.ndarray:
    """The part of `z` (n,) that goes with a voxel's level and its tissue all over the brain.

    It is fitted to a sample of the `healthy` voxels, drawn by their flat indices, `places`.
    """
    rows = np.flatnonzero(healthy)
    rows = rows[thinned_rows(rows if places is None else places[rows], 2**16)]
    knots = np.unique(np.quantile(level[rows], _KNOTS))
    hats = [np.interp(level[rows], knots, unit) for unit in np.eye(len(knots))]
    design = np.column_stack([*hats, priors[rows]])
    reach = 3 * robust_sd(z[rows])
    effects = np.linalg.lstsq(design, z[rows].clip(-reach, reach), 1e-3)[0]
    by_level, by_tissue = np.split(effects, [len(knots)])
    return (np.interp(level, knots, by_level) + priors @ by_tissue).astype(np.float32)


def tumour_leeway(
    before: np.ndarray,
    after: np.ndarray,
    expected_gain: np.ndarray,
    means: np.ndarray,
    priors: np.ndarray,
) -> np.ndarray:
    """What to add to the gain expected of each voxel that is abnormally bright in both scans.

    A stable tumour is none of the healthy tissues, whose `means` are (K, 2), so it may have changed
    as any of them did. `before` and `after` (n,) are smoothed, and in the means' units.
    """
    solid = means[(means > 0.3 * means.max(axis=0)).all(axis=1)]  # a dark class's gain is noise
    if means.max(axis=0).min() <= 0 or not len(solid):
        return np.zeros_like(before)
    excess = np.minimum(*(np.stack([before, after]) - (priors @ means.astype(np.float32)).T))
    excess -= np.median(excess)
    abnormal = np.interp(excess / robust_sd(excess), _ABNORMAL_SDS, (0, 1))
    gains, seen = solid[:, 1] / solid[:, 0], after / np.maximum(before, 1e-6)
    low, high = np.minimum(gains.min(), expected_gain), np.maximum(gains.max(), expected_gain)
    most = _MOST_LEEWAY * np.abs(expected_gain)
    return (abnormal * np.clip(seen.clip(low, high) - expected_gain, -most, most)).astype(
        np.float32
    )
