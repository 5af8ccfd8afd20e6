"""The scan's own brain edge, near that of the placed atlas.

In every contrast the signal falls on the way out of the brain, into fluid or bone. That fall is
looked for in patches some 30 mm wide, so a sulcus, a tumour or a cavity cannot dent the outline.
"""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from ..imaging.volume import Volume
from ..parallel import once
from .head_model import CENTRE_MM, above_base, surface

PATCHES = 80  # about 30 mm across

_HALF_AXES_MM = np.array([70.0, 88, 70])
_REACH_MM = np.arange(-12, 13.0)
_SEARCH_SD_MM = (5, 4, 3)  # of each round's step
_PRIOR_SD_MM = 4.0  # how far an affine fit leaves a brain's surface from the atlas's
_FAINT = 0.06  # a fall of this share of the brain's level in 2 mm moves a patch half way
_PAST_SKULL = 3.0  # how quickly a fall is discounted after a rise: that one is the skin's
_BRIGHTEST = 1.1  # of the brain's level; leaving fat or a tumour is no more of a fall for it
_MARGIN_MM = 0.5  # cortex left out costs more than fluid taken in


def profiles(
    scan: Volume, to_atlas: np.ndarray, heights: np.ndarray, offsets: np.ndarray | None = None
) -> np.ndarray:
    """The scan (points, heights) along lines through the surface; NaN beyond its field of view."""
    points, normals = surface()
    if offsets is not None:
        points = points + normals * (surface_patches() @ offsets)[:, None]
    places = points[:, None] + normals[:, None] * heights[:, None]
    voxels = apply_affine(np.linalg.inv(to_atlas @ scan.grid.affine), places)
    return ndimage.map_coordinates(scan.data, np.moveaxis(voxels, -1, 0), order=1, cval=np.nan)


def patch_shares(mm: np.ndarray) -> np.ndarray:
    """How much each of the points (n, 3) belongs to each patch, by its direction."""
    directions = ((mm - CENTRE_MM) / _HALF_AXES_MM).astype(np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-9
    step = np.arange(PATCHES, dtype=np.float32) + 0.5  # a Fibonacci spiral is nearly even
    z, angle = 1 - 2 * step / PATCHES, step * np.float32(np.pi * (3 - np.sqrt(5)))
    middles = np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    shares = np.exp((directions @ middles - 1) * np.float32(PATCHES / 3.5))
    return shares / shares.sum(axis=1, keepdims=True)


@once
def surface_patches() -> np.ndarray:
    return patch_shares(surface()[0])


def brain_level(scan: Volume, to_atlas: np.ndarray) -> float:
    """The intensity of the brighter tissue just inside the surface."""
    values = profiles(scan, to_atlas, np.array([-12.0, -8, -4]))
    return max(float(np.nanpercentile(values, 70)), 1e-30) if np.isfinite(values).any() else np.inf


def follow_edge(scan: Volume, to_atlas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The placement, moved and stretched to the edge, and the mm that each patch must add to it."""
    shares, level, heights = surface_patches(), brain_level(scan, to_atlas), _REACH_MM[1:-1]
    offsets = np.zeros(PATCHES)
    for sd in _SEARCH_SD_MM:
        lines = np.minimum(profiles(scan, to_atlas, _REACH_MM, offsets) / level, _BRIGHTEST)
        seen = np.isfinite(lines[:, 6:-6]).all(axis=1)
        falls = shares[seen].T @ np.nan_to_num(lines[seen, :-2] - lines[seen, 2:])
        falls /= shares[seen].sum(axis=0)[:, None] + 2
        from_atlas = heights + offsets[:, None]
        risen = np.cumsum(np.maximum(-falls, 0) * (from_atlas > -8), axis=1)
        weights = np.square(np.maximum(falls, 0) * np.exp(-_PAST_SKULL * risen))
        weights *= np.exp(-(np.square(heights / sd) + np.square(from_atlas / _PRIOR_SD_MM)) / 2)
        offsets += weights @ heights / (weights.sum(axis=1) + 3 * _FAINT**2)
    return _absorbed(to_atlas, offsets + _MARGIN_MM)


def trough_depth_mm(scan: Volume, to_atlas: np.ndarray) -> float:
    """How far inside the vault's surface a dark layer runs, or 0. It is the skull, if it does."""
    heights = np.arange(-26, 1.0)
    lines = profiles(scan, to_atlas, heights)[above_base(surface()[0]) > 10]
    lines = lines[np.isfinite(lines).all(axis=1)]
    if not len(lines):
        return 0.0
    typical = np.median(lines, axis=0)
    dips = trough(typical)
    return float(-heights[dips.argmax()]) if dips.max() > 0.03 * typical[:15].mean() else 0.0


def trough(lines: np.ndarray) -> np.ndarray:
    """Along the last axis, how far each value is below the highest on both sides of it."""
    inner = np.maximum.accumulate(lines, axis=-1)
    outer = np.maximum.accumulate(lines[..., ::-1], axis=-1)[..., ::-1]
    return np.minimum(inner, outer) - lines


def _absorbed(to_atlas: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As much of the offsets as a shift and stretch can give, so that the tissues go with them."""
    (points, normals), shares = surface(), surface_patches()
    effects = np.hstack([normals, normals * (points - CENTRE_MM)])
    effects = shares.T @ effects / shares.sum(axis=0)[:, None]
    shift, stretch = np.split(change := np.linalg.lstsq(effects, offsets)[0], 2)
    moved = from_matvec(np.diag(1 + stretch), shift - stretch * CENTRE_MM)
    return np.linalg.inv(moved) @ to_atlas, offsets - effects @ change
