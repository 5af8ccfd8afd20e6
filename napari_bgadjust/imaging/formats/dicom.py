"""DICOM slices gathered into series, and put in order by position and time."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from ...errors import InputError, require
from ...progress import Progress
from ..volume import Grid, Volume
from . import suv
from .dicom_slices import Slice, read_values, slices_in, tolerant
from .series import LPS_TO_RAS, Series, Units, checked_grid
from .sniff import files_under

_SAME_PLACE_MM = 0.05
_EXPORT_AGAIN = "Export the whole series again."


def open_path(path: Path, name: str, progress: Progress) -> list[Series]:
    """Every series under a folder, or the one that a file belongs to."""
    files = list(files_under(path)) if path.is_dir() else sorted(path.parent.iterdir())
    groups: dict[tuple, dict[object, Slice]] = defaultdict(dict)
    with tolerant():
        for number, file in enumerate(files):
            progress.report(number / len(files))
            for item in slices_in(file):
                if item.is_placed:  # a copy of a file replaces the original
                    identity = item.get("SOPInstanceUID", file), item.index, *item.time_order
                    groups[_series_key(item)][*identity, *item.vector("ImagePositionPatient")] = (
                        item
                    )
        wanted = set(groups) if path.is_dir() else {_series_key(item) for item in slices_in(path)}
        stacks = [
            list(g.values()) for key, g in sorted(groups.items()) if key in wanted and len(g) > 1
        ]
        require(
            stacks,
            f"Found no 3-D scan in {name}: it has no DICOM series of several slices with their "
            "positions. Choose the folder that holds one scan's slices, or an image file.",
        )
        return [_series(stack, name) for stack in stacks]


def _series_key(item: Slice) -> tuple:
    """Localisers are sometimes filed with a series, so the plane and size count too."""
    return (
        int(item.get("SeriesNumber", 0)),
        str(item.get("SeriesInstanceUID", "")),
        (item.get("Rows"), item.get("Columns")),
        tuple(np.round(item.vector("ImageOrientationPatient") + 1e-3, 2)),
    )


def _series(slices: list[Slice], name: str) -> Series:
    first = slices[0]
    parts = (first.get("Modality"), first.get("SeriesDescription"))
    label = " ".join(str(part) for part in parts if part)
    try:
        frames, grid, notes = _arrange(slices, name)
    except InputError as error:
        return _faulty(error, label)

    def read(chosen: Sequence[int], units: Units) -> Volume:
        picked = [item for frame in chosen for item in frames[frame]]
        with tolerant():
            factors, unit_name, unit_notes = suv.conversion(picked, slices, units)
            data = np.empty((len(picked), *grid.shape[:2]), np.float32)
            for plane, values, factor in zip(data, read_values(picked), factors, strict=True):
                plane[:] = values * factor
            acquisition = suv.acquisition(picked)
        data = data.reshape(len(chosen), -1, *grid.shape[:2]).transpose(2, 3, 1, 0)
        return Volume(data, grid, notes + unit_notes, unit_name, acquisition)

    durations = tuple(suv.duration_s(frame[0]) or 0 for frame in frames)
    return Series(grid, len(frames), read, label, durations)


def _faulty(error: InputError, label: str) -> Series:
    """A series that says what is wrong only if it is chosen, so that it blocks no other."""

    def read(_chosen: Sequence[int], _units: Units) -> Volume:
        raise error

    return Series(Grid((1, 1, 1), np.eye(4)), 1, read, f"{label} (unusable)")


def _arrange(slices: list[Slice], name: str) -> tuple[list[list[Slice]], Grid, tuple[str, ...]]:
    first = slices[0]
    require(
        "MOSAIC" not in first.get("ImageType", ()),
        f"{name} holds Siemens mosaics, which are not supported. Convert them to NIfTI first.",
    )
    along_row, down_column = first.vector("ImageOrientationPatient").reshape(2, 3)
    positions = np.array([item.vector("ImagePositionPatient") for item in slices])
    heights = positions @ np.cross(along_row, down_column)
    order = np.argsort(heights)
    planes = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE_MM) + 1)
    require(len(planes) > 1, f"The series in {name} shows a single plane, not a 3-D scan.")
    corners = positions[[plane[0] for plane in planes]]
    _require_even(corners, name)
    n_frames = max(len(plane) for plane in planes)
    short = [str(number) for number, plane in enumerate(planes, 1) if len(plane) < n_frames]
    require(
        not short,
        f"A slice is missing from {name}: some positions have {n_frames} images, but position "
        f"{', '.join(short[:5])} of {len(planes)} has fewer. {_EXPORT_AGAIN}",
    )

    between_rows, between_columns = first.vector("PixelSpacing")
    step = (corners[-1] - corners[0]) / (len(planes) - 1)
    axes = np.column_stack([along_row * between_columns, down_column * between_rows, step])
    shape = first.get("Columns"), first.get("Rows"), len(planes)
    grid = checked_grid(shape, LPS_TO_RAS @ from_matvec(axes, corners[0]), name, space=1)
    by_time = [sorted((slices[i] for i in plane), key=lambda s: s.time_order) for plane in planes]
    notes = tuple(
        f"The series should have {stated} {what} but has {found}: some are missing from an end."
        for what, found, stated in (
            ("slices", len(planes), first.get("NumberOfSlices", 0)),
            ("frames", n_frames, first.get("NumberOfTimeSlices", 0)),
        )
        if found < stated
    )
    return [list(frame) for frame in zip(*by_time, strict=True)], grid, notes


def _require_even(corners: np.ndarray, name: str) -> None:
    gaps = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    usual, widest = gaps.min(), int(gaps.argmax())
    require(
        gaps[widest] < 1.5 * usual,
        f"A slice is missing from {name}: slices are {usual:.3g} mm apart, but there are "
        f"{gaps[widest]:.3g} mm after slice {widest + 1}. {_EXPORT_AGAIN}",
    )
    straight = np.linspace(corners[0], corners[-1], len(corners))
    require(
        np.linalg.norm(corners - straight, axis=1).max() < 0.1 * usual,
        f"The slices of {name} are unevenly spaced. Resample them on the scanner's workstation.",
    )
