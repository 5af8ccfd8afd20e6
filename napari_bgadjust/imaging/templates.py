"""Tissue templates on a scan's grid, and the voxels to analyse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import require
from .atlas import TISSUES, load_atlas
from .resample import resample
from .volume import Grid, Volume, open_to_outside

# No template is perfectly placed, so when a voxel is scored no class is ruled out. While fitting,
# that floor over a whole brain would outweigh a small tissue and draw its class away from it.
_SCORING_FLOOR, _FITTING_FLOOR = 0.01, 1e-6
_SPM_CLASSES = 6  # grey, white, CSF, bone, soft tissue, air


@dataclass(frozen=True)
class Templates:
    """Each class's probability on the scan's grid (…, K), and how far each voxel is brain.

    `brain_voxels` is the whole brain's size, counting any part that lies beyond the grid.
    """

    maps: np.ndarray
    brain: np.ndarray
    brain_voxels: float
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def priors(self, mask: np.ndarray) -> np.ndarray:
        """Probabilities (n, K) for the voxels of `mask`, to fit with."""
        priors = self.maps[mask]
        priors /= np.maximum(priors.sum(axis=1, keepdims=True), 1e-6)
        return floored(priors, _FITTING_FLOOR)


def floored(priors: np.ndarray, floor: float = _SCORING_FLOOR) -> np.ndarray:
    raised = priors + np.float32(floor)
    raised /= (raised @ np.ones(raised.shape[1], np.float32))[:, None]
    return raised


def atlas_templates(
    grid: Grid, to_atlas: np.ndarray, fwhm_mm: float, brain: np.ndarray, brain_ml: float
) -> Templates:
    """The atlas's tissues, blurred. Whatever is neither grey nor white matter counts as CSF."""
    atlas = load_atlas()
    solid = atlas.tissues.with_data(atlas.tissues.data[..., :2]).blurred(fwhm_mm)
    maps = np.ones((*grid.shape, len(TISSUES)), np.float32)  # filled in place: it can be large
    for k, tissue in enumerate(solid.frames()):
        maps[..., k] = resample(tissue, grid, to_atlas).data
        maps[..., -1] -= maps[..., k]
    np.maximum(maps, 0, out=maps)
    return Templates(maps, brain, brain_ml / grid.voxel_ml, TISSUES)


def own_templates(volumes: Sequence[Volume], grid: Grid, fwhm_mm: float) -> Templates:
    """The user's maps, a class per file or per frame, which must already lie on the first scan."""
    frames = [frame for volume in volumes for frame in volume.frames()]
    notes = []
    if len(frames) == _SPM_CLASSES:
        frames = frames[:3]
        notes.append(
            "Six templates were taken as SPM's classes: the first three (grey matter, white "
            "matter, CSF) were used, and bone, soft tissue and air left out."
        )
    require(
        len(frames) > 1,
        "Only one tissue template was given. Give one for each tissue (SPM's c1, c2 and c3), or "
        "one 4-D file that holds them all.",
    )
    frames = [frame.with_data(np.nan_to_num(frame.data)) for frame in frames]
    peak = max(float(frame.data.max()) for frame in frames)
    require(
        peak > 0 and min(float(frame.data.min()) for frame in frames) > -0.2 * peak,
        "The templates are empty or clearly negative, so they are not tissue probabilities. "
        "Check the files.",
    )
    maps = np.stack([resample(frame, grid).data for frame in frames], axis=-1).clip(0) / peak
    brain = maps.sum(axis=3)
    require(
        (brain > 0.5).any(),
        "The templates do not overlap the first scan. They must be in its space, as SPM's c1, c2 "
        "and c3 are. Give none to have the atlas placed automatically.",
    )
    names = TISSUES if len(frames) == 3 else tuple(f"tissue {k + 1}" for k in range(len(frames)))
    maps = Volume(maps, grid).blurred(fwhm_mm).data
    return Templates(maps, brain, int((brain > 0.5).sum()), names, tuple(notes))


def without_padding(scan: Volume) -> Volume:
    """The scan with NaN for the zeros that surround it, which were never measured."""
    blank = (scan.data == 0) | np.isnan(scan.data)
    if not blank.any():
        return scan
    return scan.with_data(np.where(open_to_outside(blank), np.float32("nan"), scan.data))


def brain_mask(measured: np.ndarray, templates: Templates, grid: Grid) -> np.ndarray:
    """The measured voxels that the templates call brain; all of them if the skull was stripped.

    A stripped scan knows its own outline better than a template does, and a tumour may bulge.
    """
    brain = templates.brain > 0.5
    stride = np.maximum(4.5 // grid.spacing, 1).astype(int)
    coarse = tuple(slice(None, None, step) for step in stride)
    outside_mm = ndimage.distance_transform_edt(~brain[coarse], sampling=grid.spacing * stride)
    far = outside_mm > 8
    stripped = far.any() and (measured[coarse] & far).sum() < 0.01 * measured[coarse].sum()
    return measured if stripped and not measured.all() else measured & brain
