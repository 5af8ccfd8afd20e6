"""Whether what was found is a brain, and what to keep of it if that is in doubt."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..imaging.agreement import explained_detail
from ..imaging.atlas import load_atlas
from ..imaging.registration import bright
from ..imaging.resample import coarsened, resample
from ..imaging.volume import Grid, Volume
from ..parallel import once
from .brain import Brain
from .brain_edge import brain_level, profiles, surface_patches, trough
from .head_model import above_base, height_map, surface

LARGEST_BRAIN_ML = 2100  # a large adult's, with its fluid, is under 1,900
_SMALLEST_BRAIN_ML = 300  # a newborn's is about 370
_MOST_ELONGATED = 1.35  # the largest stretch of the atlas over the smallest
# Brains scored 0.40 to 0.9. Trunks, limbs, noise and heads upside down scored at most 0.27. A head
# back to front scores a little more, but needs a nod of 30° to 65°.
_LEAST_ANATOMY, _LEAST_IF_TURNED, _TURNED_DEGREES = 0.28, 0.38, 45
# Shares of the vault. Right outlines had an edge along 0.45 or more, and a trough inside 0.28 or
# less. Those in the scalp of a T1 had a trough inside nearly all of it.
_LEAST_AT_EDGE, _MOST_IN_SCALP = 0.25, 0.45
# Of the brain's level. A slight fall is the skull, but a slight rise may be the way to the scalp.
_LEAST_FALL, _LEAST_RISE = 0.05, 0.15
_DEEP_MM = 14.0  # from here in, any ball's edge explains nothing
_LEAST_SEEN = 0.15  # of what lies that deep; a smaller part can resemble anything by chance
_UNDER_SKIN_MM, _ROUNDING_MM = 10.0, 25.0  # a nose or an ear is thinner than both


@dataclass(frozen=True)
class BrainCheck:
    """Figures, and each fault as a clause.

    Attributes:
        volume_ml: Of the whole outline.
        anatomy: How well the atlas's tissues explain what lies deep inside it, from 0 to 1.
        faults: Any one puts the brain in doubt.
        absent: It has neither a brain's anatomy nor its form.
    """

    volume_ml: float
    anatomy: float
    faults: tuple[str, ...]
    absent: bool

    @property
    def reasons(self) -> str:
        return "; ".join(self.faults)


def check_brain(scan: Volume, brain: Brain) -> BrainCheck:
    """Judge a brain on a `searchable` scan."""
    volume, faults = brain.volume_ml, []
    if not _SMALLEST_BRAIN_ML < volume < LARGEST_BRAIN_ML:
        faults.append(f"its outline holds {volume / 1000:.1f} litres, which no brain does")
    elif np.linalg.cond(brain.to_atlas[:3, :3]) > _MOST_ELONGATED:
        faults.append("its outline is too long or too flat for a brain")
    falling, rising, in_scalp = _edge_shares(scan, brain)
    if in_scalp > _MOST_IN_SCALP:
        faults.append("its outline runs through the scalp")
    elif max(falling, rising) < _LEAST_AT_EDGE:
        faults.append("its outline follows no edge in the scan")
    turn = Rotation.from_euler("xyz", brain.pose[3:6], degrees=True).magnitude()
    turned, anatomy = np.degrees(turn) > _TURNED_DEGREES, _anatomy(scan, brain)
    least = _LEAST_IF_TURNED if turned else _LEAST_ANATOMY
    # A brain that is darker than its skull may have taken up nothing to show its anatomy by.
    blank = anatomy < _LEAST_ANATOMY / 2 and falling > rising
    absent = anatomy < least and bool(faults or turned or blank)
    if anatomy < least:
        faults.append(
            f"what is inside does not look like a brain (agreement with the atlas {anatomy:.2f}; "
            f"good is above {least})"
        )
    return BrainCheck(volume, anatomy, tuple(faults), absent)


def beneath_the_face(scan: Volume, grid: Grid) -> np.ndarray:
    """The voxels of `grid` that lie deep in the body, inside a surface too smooth to recognise."""
    coarse = coarsened(scan, 4, 6)
    air, tissue = np.percentile(coarse.data, 5), np.median(coarse.data[bright(coarse.data)])
    within_slices = ndimage.generate_binary_structure(2, 1)[..., None]
    body = ndimage.binary_fill_holes(coarse.data > air + (tissue - air) / 8, within_slices)
    # Beyond the grid may be air, except below and above, where a body goes on.
    body, spacing = np.pad(body, [(1, 1), (1, 1), (0, 0)]), coarse.grid.spacing
    core = ndimage.distance_transform_edt(body, spacing) > _UNDER_SKIN_MM + _ROUNDING_MM
    if not core.any():
        return np.zeros(grid.shape, bool)
    beyond = ndimage.distance_transform_edt(~core, spacing)[1:-1, 1:-1]
    return resample(coarse.with_data(beyond), grid, outside=np.inf).data < _ROUNDING_MM


def _edge_shares(scan: Volume, brain: Brain) -> tuple[float, float, float]:
    """The shares of the vault where the signal falls at the outline, rises, and dips inside it."""
    heights = np.arange(-24, 7.0, 2)
    lines = profiles(scan, brain.to_atlas, heights, brain.offsets)
    seen = np.isfinite(lines).all(axis=1) & (above_base(surface()[0]) > 0)
    shares = surface_patches()[seen]
    patches = shares.sum(axis=0) > 0.4 * surface_patches().sum(axis=0)
    if not patches.any():
        return 0.0, 0.0, 0.0
    lines = np.clip(lines[seen] / brain_level(scan, brain.to_atlas), 0, 3)
    lines = shares[:, patches].T @ lines / shares[:, patches].sum(axis=0)[:, None]
    within = lines[:, (heights >= -8) & (heights <= -4)].mean(axis=1)
    steps = lines[:, heights >= 0] - within[:, None]
    falls, rises = steps.min(axis=1) < -_LEAST_FALL, steps[:, -1] > _LEAST_RISE
    dips = trough(lines[:, heights <= 0]).max(axis=1) > 0.1
    return float(falls.mean()), float(rises.mean()), float(dips.mean())


def _anatomy(scan: Volume, brain: Brain) -> float:
    predictors, deep = _deep_structures()
    grid, from_atlas = predictors[0].grid, np.linalg.inv(brain.to_atlas)
    seen = resample(coarsened(scan, 4), grid, from_atlas, outside=np.nan)
    score, values = explained_detail(seen, predictors, deep), seen.data[deep]
    if np.isfinite(values).mean() < _LEAST_SEEN:
        return 0.0
    if score < _LEAST_IF_TURNED:  # a hot tumour may be in the way
        hot = ndimage.binary_dilation(seen.data > 2 * np.nanmedian(values), iterations=2)
        if hot[deep].mean() < 0.5:
            score = max(score, explained_detail(seen, predictors, deep & ~hot))
    return score


@once
def _deep_structures() -> tuple[list[Volume], np.ndarray]:
    """Grey matter, white matter, and ventricles as wide as an old brain's; and where to look."""
    grey, white, fluid = (coarsened(frame, 4) for frame in load_atlas().tissues.frames())
    height = resample(height_map(), grey.grid).data
    ventricles = ndimage.maximum_filter(fluid.data * (height < -_DEEP_MM - 4), 3)
    return [grey, white, fluid.with_data(ventricles)], height < -_DEEP_MM
