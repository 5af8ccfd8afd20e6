"""The ICBM152 2009 atlas that nilearn ships, and its placement on a scan."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from isal.igzip import decompress
from nibabel import Nifti1Image
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat
from scipy import ndimage

from ..errors import InputError
from ..progress import Progress
from .registration import Level, centre_of, dilated, foreground, prepared, register
from .resample import coarsened
from .volume import Grid, Volume, open_to_outside

TISSUES = ("grey matter", "white matter", "CSF")
GREY, WHITE = 0, 1

_ROUGH, _FINE = Level("similarity", 10, 12, 0.5), Level("affine", 7, 8, 0.15)
_BRAIN_HEIGHT_MM = 140


@dataclass(frozen=True)
class Atlas:
    """A T1 image, the share of each of `TISSUES` on a fourth axis, and their sum, the brain."""

    t1: Volume
    tissues: Volume
    brain: Volume


@cache
def load_atlas(spacing_mm: int = 2) -> Atlas:
    """The atlas at 1 mm or coarser. It has no CSF map: CSF is the rest of its brain mask."""
    t1, grey, white = (_read(name) for name in ("t1", "gm", "wm"))
    brain = coarsened(t1.with_data(t1.data > t1.data.max() // 5), spacing_mm)
    t1, grey, white = (_shares(volume, spacing_mm) for volume in (t1, grey, white))
    enclosed = ndimage.binary_erosion(~open_to_outside(brain.data <= 0.5))
    inside = np.where(enclosed, 1, brain.data)
    tissues = np.stack([grey.data, white.data, np.maximum(inside - grey.data - white.data, 0)])
    tissues *= inside / np.maximum(tissues.sum(axis=0), 1e-6)
    return Atlas(t1, t1.with_data(np.moveaxis(tissues, 0, 3)), t1.with_data(inside))


def place_atlas(scan: Volume, progress: Progress) -> np.ndarray:
    """The affine transform from the scan's mm to the atlas's."""
    atlas, scan = load_atlas(), prepared(scan)
    brain = atlas.brain.with_data(atlas.brain.data > 0.5)
    region, middle = dilated(brain, 6), centre_of(brain)

    def nodded(transform: np.ndarray, degrees: float) -> list[np.ndarray]:
        turns = (euler2mat(x=angle) for angle in np.radians([0, -degrees, degrees]))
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
    file = folder / f"mni_icbm152_{name}_tal_nlin_sym_09a_converted.nii.gz"
    image = Nifti1Image.from_bytes(decompress(file.read_bytes()))
    return Volume(np.asarray(image.dataobj), Grid(image.shape, image.affine))


def _shares(volume: Volume, spacing_mm: int) -> Volume:
    """Coarsened, and scaled to run up to 1. The files hold bytes, which are quick to add."""
    coarse = coarsened(volume, spacing_mm)
    return coarse.with_data(coarse.data / np.float32(volume.data.max()))
