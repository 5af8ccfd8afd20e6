"""Reading any supported image into a volume, and writing volumes as NIfTI."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import nibabel as nib
import numpy as np
from isal.igzip import IGzipFile
from nibabel.spatialimages import SpatialImage

from ..errors import BgAdjustError, InputError, require, require_choice
from ..progress import Progress
from .formats import neuro, raw, sniff
from .formats.series import Series, Units, Wanted, require_size
from .volume import Doubt, Grid, Volume

_HOT_SUVS = (0.05, 150)  # of the 99th percentile; even a full bladder is below the second


@dataclass(frozen=True)
class StoredScan:
    """One scan in a file or folder that holds several.

    Attributes:
        path: The file or DICOM folder.
        frames: Counted from 1, and averaged: `2`, `"3-6"`, `"1,3"` or `"mean"` for all.
        series: Its place, from 1, in the folder's list of series.
        weight_kg: For SUV, in place of what the file says.
        dose_mbq: Likewise: the activity that was injected.
        half_life_s: Likewise.

    Examples:
        >>> Scan("before", frames="1", weight_kg=82).frames
        '1'
    """

    path: str | os.PathLike[str]
    frames: int | str | None = None
    series: int | None = None
    weight_kg: float | None = None
    dose_mbq: float | None = None
    half_life_s: float | None = None


Scan = StoredScan  # its public name; inside the package, a scan is a `Volume`
Source = str | os.PathLike[str] | StoredScan | SpatialImage | Volume


def read_volume(source: Source, units: Units = "suv", progress: Progress | None = None) -> Volume:
    """A float32 volume, with a fourth axis if it has several frames and none were chosen.

    PET DICOM is converted to `units` if its tags allow; everything else stays as it is.
    """
    if isinstance(source, Volume):
        return source
    series, frames = _choose(source, progress)
    return read_series(series, frames, _wanted(source, units), describe(source))


def read_scan(source: Source, units: Units = "suv", progress: Progress | None = None) -> Volume:
    """As `read_volume`, for an image that must be 3-D and hold something."""
    name = describe(source)
    if isinstance(source, Volume):
        volume = source
        require(volume.data.ndim == 3, _ask_for_frames(name, volume.data.shape[-1]))
    else:
        series, frames = _choose(source, progress)
        require(series.n_frames == 1 or frames is not None, _ask_for_frames(name, series.n_frames))
        volume = read_series(series, frames, _wanted(source, units), name)
    require(
        (volume.data > 0).any() or (volume.data < 0).any(),
        f"Every voxel of {name} is zero or missing. Check that it is the right file.",
    )
    return volume


def open_series(path: Path, progress: Progress | None = None) -> list[Series]:
    """What a file or folder holds, from its headers alone."""
    name = describe(path)
    require_existing(path)
    with _reading(name):
        if sniff.is_for_dicom(path):
            from .formats import dicom  # pydicom is slow to import

            return dicom.open_path(path, name, progress or Progress())
        if sniff.is_nrrd(path):
            from .formats import nrrd

            return [nrrd.open_file(path, name)]
        if sniff.is_metaimage(path):
            return [raw.open_metaimage(path, name)]
        if sniff.is_interfile(path):
            return [raw.open_interfile(path, name)]
        require(
            sniff.is_for_nibabel(path),
            f"The format of {name} is not supported. Use DICOM, NIfTI, Analyze, MGH, MINC, ECAT, "
            "NRRD, MetaImage, or an Interfile header.",
        )
        return [neuro.open_file(path, name)]


def require_existing(path: Path) -> None:
    require(path.exists(), f"There is no file or folder {describe(path)}. Check the path.")


def read_series(series: Series, frames: int | str | None, wanted: Wanted, name: str) -> Volume:
    """The mean of `frames`, weighted by their lengths where those are known, or all of them."""
    require_choice("units", wanted.units, get_args(Units))
    chosen = parse_frames("mean" if frames is None else frames, series.n_frames)
    require_size((*series.grid.shape, len(chosen)), name)
    with _reading(name):
        volume = series.read(chosen, wanted)
    data = volume.data
    if np.isinf(data).any():
        data = np.where(np.isinf(data), np.float32("nan"), data)
    if volume.units in ("SUV", "SUL") and volume.acquisition.suv_basis:
        volume = _checked_for_size(volume)
    if len(chosen) == 1:
        return volume.with_data(data[..., 0])
    if frames is None:
        return volume.with_data(data)
    known = series.durations and all(series.durations)
    weights = np.take(series.durations or (), chosen) if known else np.ones(len(chosen))
    equal = ("The file does not say how long its frames are, so they were averaged equally.",)
    data = data @ (weights / weights.sum()).astype(np.float32)
    return replace(volume, data=data, notes=volume.notes + equal * (not known))


def _checked_for_size(volume: Volume) -> Volume:
    """Each tag can be believable and their product not."""
    values = volume.data.ravel("K")[:: max(1, volume.data.size // 100_000) | 1]
    values = values[values > 0]
    if not len(values) or _HOT_SUVS[0] <= (hot := np.quantile(values, 0.99)) <= _HOT_SUVS[1]:
        return volume
    text = (
        f"Its hottest tissue has an {volume.units} of {hot:.3g}, which no patient's has. Check its "
        f"units and what that came from ({volume.acquisition.suv_basis})."
    )
    return replace(volume, notes=(*volume.notes, Doubt(text)))


def _wanted(source: Source, units: Units) -> Wanted:
    scan = as_scan(source) or StoredScan("")
    given = scan.weight_kg, scan.dose_mbq, scan.half_life_s
    require(all(x is None or x > 0 for x in given), "A weight, dose or half-life must be above 0.")
    return Wanted(units, *given)


def parse_frames(choice: int | str, n_frames: int) -> list[int]:
    """Frames counted from 0, for a choice such as "2", "3-6", "1,3" or "mean"."""
    text = str(choice).strip().lower()
    if text in ("mean", "all"):
        return list(range(n_frames))
    chosen: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)(?:\.0+)?\s*(?:[-–]\s*(\d+)\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        require(
            1 <= first <= last <= n_frames,
            f"'{choice}' is not a choice of frames: there are {n_frames}, counted from 1. Give "
            f"one, a range to average (1-{n_frames}), or 'mean' for all.",
        )
        chosen.update(range(first - 1, last))
    return sorted(chosen)


def write_volume(volume: Volume, path: Path) -> None:
    """As NIfTI, compressed if the name ends in .gz. The file holds no name or date."""
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            to_nifti(volume).to_stream(file)
            return
        with IGzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
            to_nifti(volume).to_stream(compressed)


def to_nifti(volume: Volume) -> nib.Nifti1Image:
    """With a fresh header, so that no text from an input is carried over."""
    data = volume.data.astype(np.uint8) if volume.data.dtype == bool else volume.data
    image = nib.Nifti1Image(data, volume.grid.affine)
    image.set_sform(volume.grid.affine, volume.grid.space)
    image.set_qform(volume.grid.affine, volume.grid.space)
    nearest = Grid(volume.grid.shape, image.get_qform()).corners_mm()
    if (
        np.abs(nearest - volume.grid.corners_mm()).max() > 0.1
    ):  # a qform cannot hold a gantry's tilt
        image.header["qform_code"] = 0
    if volume.grid.forms:
        for key, value in volume.grid.forms.items():
            image.header[key] = value
        image.header["pixdim"][4:] = 1
        image = nib.Nifti1Image(data, image.header.get_best_affine(), image.header)
    image.header.set_xyzt_units("mm")
    if volume.units:
        image.header["descrip"] = neuro.UNITS_PREFIX + volume.units
    return image


def as_scan(source: Source | None) -> StoredScan | None:
    """Where a source is on disk, if it is."""
    if isinstance(source, str | os.PathLike):
        return StoredScan(source)
    return source if isinstance(source, StoredScan) else None


def describe(source: Source) -> str:
    """What messages call an input."""
    scan = as_scan(source)
    return f"'{os.fspath(scan.path)}'" if scan else "the image"


def _choose(source: Source, progress: Progress | None) -> tuple[Series, int | str | None]:
    name, scan = describe(source), as_scan(source)
    if scan is None:
        require(
            isinstance(source, SpatialImage),
            f"A {type(source).__name__} has no position in the patient. Give a file's path or a "
            "nibabel image.",
        )
        with _reading(name):
            return neuro.open_image(source, name), None
    found = open_series(Path(scan.path), progress)
    number = 1 if scan.series is None and len(found) == 1 else scan.series or 0
    require(
        1 <= number <= len(found),
        f"{name} holds {len(found)} series: {_listing(found)}. Choose one by its number "
        "(--series, --pre-series or --post-series).",
    )
    return found[number - 1], scan.frames


def _listing(found: Sequence[Series]) -> str:
    return "; ".join(
        f"{number}: {series.label}, {' × '.join(map(str, series.grid.shape))}"
        for number, series in enumerate(found, 1)
    )


def _ask_for_frames(name: str, n_frames: int) -> str:
    return (
        f"There are {n_frames} frames in {name}, so it is not one 3-D scan. Choose a frame, a "
        "range to average such as 1-2, or 'mean' (--frame, --pre-frame or --post-frame)."
    )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """The libraries raise all kinds of error on a bad file; users get one plain message."""
    try:
        yield
    except (BgAdjustError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"You do not have permission to read {name}.") from error
    except FileNotFoundError as error:
        raise InputError(
            f"Cannot read {name}: its companion file is missing. Keep header and image together."
        ) from error
    except NotImplementedError as error:
        raise InputError(
            f"Cannot decode {name}: its compression is not supported. Export it uncompressed."
        ) from error
    except Exception as error:
        raise InputError(
            f"Cannot read {name}: it is damaged or cut short. Copy or export it again."
        ) from error
