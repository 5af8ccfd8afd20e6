"""Keeping a tumour's growth out of a warp.

A tumour that grew by pushing the brain aside is matched perfectly by a warp that inflates it. So
the warp may carry a tumour along, but must leave it at its size.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..imaging.deformation import Deformation
from ..imaging.volume import bounding_box
from .tissues import grown

_SWELLING_FWHM_MM = 12.0  # over which a change of volume is averaged
_LEAST_ML, _LEAST_SWELLING = 0.1, 1.25
_AROUND_MM = (4.0, 12.0)  # the tissue that a mass is compared with
_LEAST_EXCESS = 1.15  # of its swelling over theirs
_NEW_LESION_ML = 0.3


def holding(
    deformation: Deformation, tumours: np.ndarray, masses: np.ndarray, suspect: np.ndarray
) -> Deformation:
    """The deformation, with each tumour that it would swell or shrink only shifted as a whole.

    The `masses` may be only cortex. One is held if it swells more than the tissue round it, and no
    `suspect` change beside it could be the cause.
    """
    grid, field = deformation.field.grid, deformation.field.data.copy()
    sources = (x for x in _swollen(deformation, masses) if _is_source(deformation, x, suspect))
    for tumour in sorted([*_swollen(deformation, tumours), *sources], key=np.count_nonzero):
        shift = field[tumour].mean(axis=0)
        growth = np.linalg.norm(field[tumour] - shift, axis=1).max()
        fade = 3 * growth + 2  # gently enough not to fold
        box = bounding_box(tumour, (growth + fade) / grid.spacing + 1)
        distance = ndimage.distance_transform_edt(~tumour[box], grid.spacing)
        weight = np.clip(1 - (distance - growth) / fade, 0, 1)[..., None]
        field[box] += weight * (shift - field[box])
    return Deformation(deformation.field.with_data(field))


def _swollen(deformation: Deformation, region: np.ndarray) -> Iterator[np.ndarray]:
    """The parts of a region whose volume the deformation changes, either way."""
    jacobian = deformation.jacobian
    within = jacobian.with_data(np.where(region, jacobian.data, np.nan))
    ratio = within.smoothed(_SWELLING_FWHM_MM).data
    labels, _ = ndimage.label((ratio > _LEAST_SWELLING) | (ratio < 1 / _LEAST_SWELLING))
    sizes = np.bincount(labels.ravel())[1:] * jacobian.grid.voxel_ml
    return (labels == label + 1 for label in np.flatnonzero(sizes >= _LEAST_ML))


def _is_source(deformation: Deformation, mass: np.ndarray, suspect: np.ndarray) -> bool:
    grid, jacobian = deformation.field.grid, deformation.jacobian.data
    near, far = (grown(mass, mm, grid) for mm in _AROUND_MM)
    own, around = jacobian[mass].mean(), jacobian[far & ~near].mean()
    excess = own / around if own > 1 else around / own
    beside = np.count_nonzero(suspect & far & ~mass) * grid.voxel_ml
    return bool(excess > _LEAST_EXCESS and beside < _NEW_LESION_ML)
