"""The ICBM152 2009 atlas that nilearn ships, and its placement on a scan."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..progress import Progress
from .files import read_volume
from .registration import Level, centre_of, dilated, foreground, prepared, register
from .resample import coarsened
from .volume import Volume

TISSUES = ("grey matter", "white matter", "CSF")
GREY, WHITE = 0, 1

_ROUGH, _FINE = Level("similarity", 10, 12, 0.5), Level("affine", 7, 8, 0.15)
_BRAIN_HEIGHT_MM = 140


@dataclass(frozen=True)
class Atlas:
    """A T1 image, and the share of each of `TISSUES` on a fourth axis, 1 in all in the brain."""

    t1: Volume
    tissues: Volume

    @property
    def brain(self) -> Volume:
        return self.tissues.with_data(self.tissues.data.sum(axis=3))


@cache
def load_atlas(spacing_mm: int = 2) -> Atlas:
    """The atlas at 1 mm or coarser. It has no CSF map: CSF is the rest of its brain mask."""
    t1, grey, white = (_read(name) for name in ("t1", "gm", "wm"))
    brain = t1.with_data(t1.data > 0.2)
    t1, grey, white, brain = (coarsened(v, spacing_mm) for v in (t1, grey, white, brain))
    enclosed = ndimage.binary_erosion(ndimage.binary_fill_holes(brain.data > 0.5))
    inside = np.where(enclosed, 1, brain.data)
    tissues = np.stack([grey.data, white.data, np.maximum(inside - grey.data - white.data, 0)], -1)
    tissues *= (inside / np.maximum(tissues.sum(axis=3), 1e-6))[..., None]
    return Atlas(t1, t1.with_data(tissues))


def place_atlas(scan: Volume, progress: Progress) -> np.ndarray:
    """The affine transform from the scan's mm to the atlas's."""
    atlas, scan = load_atlas(), prepared(scan)
    brain = atlas.brain.with_data(atlas.brain.data > 0.5)
    region, middle = dilated(brain, 6), centre_of(brain)

    def nodded(transform: np.ndarray, degrees: float) -> list[np.ndarray]:
        turns = (
            Rotation.from_euler("x", d, degrees=True).as_matrix() for d in (0, -degrees, degrees)
        )
        return [transform @ from_matvec(turn, middle - turn @ middle) for turn in turns]

    # A head's tilt varies most, and the outline of a brain has false optima a few degrees apart.
    shifts = (
        from_matvec(np.eye(3), centre - middle) for centre in _likely_centres(foreground(scan))
    )
    starts = [start for shift in shifts for start in nodded(shift, 20)]
    rough = register(atlas.t1, scan, region, starts, [_ROUGH], progress.stage(None, 0, 0.5))
    fine = register(atlas.t1, scan, region, nodded(rough, 8), [_FINE], progress.stage(None, 0.5, 1))
    return np.linalg.inv(fine)


def _likely_centres(head: Volume) -> list[np.ndarray]:
    """Where the brain may be: the middle of the head or, if there is a neck, of its top."""
    points = head.grid.to_mm(np.argwhere(head.data))
    top = points[points[:, 2] > points[:, 2].max() - _BRAIN_HEIGHT_MM].mean(axis=0)
    middle = points.mean(axis=0)
    return [top] if np.linalg.norm(top - middle) < 8 else [top, middle]


def _read(name: str) -> Volume:
    """Straight from nilearn's folder: importing nilearn takes longer than a whole fit."""
    spec = find_spec("nilearn")
    if spec is None or spec.origin is None:
        raise InputError("The atlas comes with nilearn, which is missing. Run: pip install nilearn")
    folder = Path(spec.origin).parent / "datasets" / "data"
    volume = read_volume(folder / f"mni_icbm152_{name}_tal_nlin_sym_09a_converted.nii.gz")
    return volume.with_data(volume.data / volume.data.max())
