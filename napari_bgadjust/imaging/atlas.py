"""The ICBM152 2009 atlas. Its credit and licence are in the folder beside this file."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from isal.igzip import decompress
from nibabel import Nifti1Image
from scipy import ndimage

from .resample import coarsened
from .volume import Grid, Volume, open_to_outside

TISSUES = ("grey matter", "white matter", "CSF")
GREY, WHITE = 0, 1


@dataclass(frozen=True)
class Atlas:
    """A T1 image, the share of each of `TISSUES` on a fourth axis, and their sum, the brain."""

    t1: Volume
    tissues: Volume
    brain: Volume


@cache
def load_atlas(spacing_mm: int = 2) -> Atlas:
    """The atlas at 1 mm or coarser. It has no CSF map: CSF is the rest of its brain mask."""
    folder = Path(__file__).with_name("icbm152")
    t1, grey, white = (read_packaged(folder / f"{name}.nii.gz") for name in ("t1", "gm", "wm"))
    brain = coarsened(t1.with_data(t1.data > t1.data.max() // 5), spacing_mm)
    t1, grey, white = (_shares(volume, spacing_mm) for volume in (t1, grey, white))
    enclosed = ndimage.binary_erosion(~open_to_outside(brain.data <= 0.5))
    inside = np.where(enclosed, 1, brain.data)
    tissues = np.stack([grey.data, white.data, np.maximum(inside - grey.data - white.data, 0)])
    tissues *= inside / np.maximum(tissues.sum(axis=0), 1e-6)
    return Atlas(t1, t1.with_data(np.moveaxis(tissues, 0, 3)), t1.with_data(inside))


def read_packaged(file: Path) -> Volume:
    """One of our own compressed files, as it is stored."""
    image = Nifti1Image.from_bytes(decompress(file.read_bytes()))
    return Volume(np.asarray(image.dataobj), Grid(image.shape, image.affine))


def _shares(volume: Volume, spacing_mm: int) -> Volume:
    """Coarsened, and scaled to run up to 1. The files hold bytes, which are quick to add."""
    coarse = coarsened(volume, spacing_mm)
    return coarse.with_data(coarse.data / np.float32(volume.data.max()))
