"""The ICBM152 2009 atlas. Its credit and licence are in the folder beside this file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from isal.igzip import decompress
from nibabel import Nifti1Image
from scipy import ndimage

from ..parallel import once
from .resample import coarsened
from .volume import Grid, Volume, open_to_outside

TISSUES = ("grey matter", "white matter", "CSF")
GREY, WHITE, CSF = 0, 1, 2
FOLDER = Path(__file__).with_name("icbm152")


@dataclass(frozen=True)
class Atlas:
    """The share of each of `TISSUES` on a fourth axis, and their sum, the brain."""

    tissues: Volume
    brain: Volume


@once
def load_atlas() -> Atlas:
    """`make_atlas` at 2 mm, as the package holds it."""
    tissues = read_atlas_file("tissues_2mm")
    return Atlas(tissues, tissues.with_data(np.minimum(tissues.data.sum(axis=3), 1)))


@once
def make_atlas(spacing_mm: int) -> Atlas:
    """The atlas at 1 mm or coarser. It has no CSF map: CSF is the rest of its brain mask."""
    t1, grey, white = (read_atlas_file(name) for name in ("t1", "gm", "wm"))
    brain = coarsened(t1.with_data(t1.data > t1.data.max() // 5), spacing_mm)
    grey, white = (_shares(volume, spacing_mm) for volume in (grey, white))
    enclosed = ndimage.binary_erosion(~open_to_outside(brain.data <= 0.5))
    inside = np.where(enclosed, 1, brain.data)
    tissues = np.stack([grey.data, white.data, np.maximum(inside - grey.data - white.data, 0)])
    tissues *= inside / np.maximum(tissues.sum(axis=0), 1e-6)
    return Atlas(grey.with_data(np.moveaxis(tissues, 0, 3)), grey.with_data(inside))


def read_atlas_file(name: str) -> Volume:
    return read_packaged(FOLDER / f"{name}.nii.gz")


def read_packaged(file: Path) -> Volume:
    """One of our own compressed files, as it is stored or, if that is scaled, in float32."""
    image = Nifti1Image.from_bytes(decompress(file.read_bytes()))
    stored: Any = image.dataobj
    data = np.asarray(stored.get_unscaled())
    data = data if stored.slope == 1 else data * np.float32(stored.slope)
    return Volume(data, Grid(image.shape[:3], image.affine))


def _shares(volume: Volume, spacing_mm: int) -> Volume:
    """Coarsened, and scaled to run up to 1. The files hold bytes, which are quick to add."""
    coarse = coarsened(volume, spacing_mm)
    return coarse.with_data(coarse.data / np.float32(volume.data.max()))
