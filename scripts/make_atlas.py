"""Remake the atlas's derived files, which shorten every run: python -m scripts.make_atlas"""

import nibabel as nib
import numpy as np

from napari_bgadjust.imaging.atlas import FOLDER, make_atlas
from napari_bgadjust.imaging.volume import Volume
from napari_bgadjust.study.head_model import measure_heights


def write(name: str, volume: Volume, step: float) -> None:
    """In whole steps, which compress well."""
    image = nib.Nifti1Image(np.rint(volume.data / step).astype(np.int16), volume.grid.affine)
    image.header.set_slope_inter(step, 0)
    nib.save(image, FOLDER / f"{name}.nii.gz")


if __name__ == "__main__":
    write("tissues_2mm", make_atlas(2).tissues, 2**-12)
    write("height", measure_heights(), 2**-7)
