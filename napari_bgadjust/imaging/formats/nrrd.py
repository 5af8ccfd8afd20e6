"""NRRD, through SimpleITK."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from nibabel.affines import from_matvec

from ...errors import require
from ..volume import Volume
from .series import LPS_TO_RAS, Series, Units, checked_grid, require_size, sides_unsure


def open_file(path: Path, name: str) -> Series:
    reader = sitk.ImageFileReader()
    reader.SetImageIO("NrrdImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    size, ndim, components = reader.GetSize(), reader.GetDimension(), reader.GetNumberOfComponents()
    require(ndim == 3 or (ndim == 4 and components == 1), f"{name} is not a 3-D scan or a series.")
    require_size((*size, components), name)

    axes = (np.reshape(reader.GetDirection(), (ndim, ndim)) * reader.GetSpacing())[:3, :3]
    grid = checked_grid(size[:3], LPS_TO_RAS @ from_matvec(axes, reader.GetOrigin()[:3]), name)
    space = reader.GetMetaData("NRRD_space") if reader.HasMetaDataKey("NRRD_space") else ""
    notes: tuple[str, ...] = ()
    if "superior" not in space:
        notes = (sides_unsure("The file names no anatomical space, so LPS was assumed."),)

    def read(frames: Sequence[int], _units: Units) -> Volume:
        data = sitk.GetArrayFromImage(reader.Execute()).T
        data = np.moveaxis(data, 0, -1) if components > 1 else data.reshape(*grid.shape, -1)
        return Volume(data[..., list(frames)].astype(np.float32), grid, notes)

    return Series(grid, size[3] if ndim == 4 else components, read)
