"""DICOM slices gathered into series, and put in order by position and time."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from ...errors import InputError, require
from ...progress import Progress
from ..volume import Grid, Volume
from .dicom_files import Entry, entries_of
from .dicom_pixels import read_values, require_pixels
from .dicom_slices import Slice, slices_in, tolerant
from .dicom_suv import conversion
from .dicom_times import day_of, duration_s
from .series import LPS_TO_RAS, Series, Wanted, checked_grid

_SAME_PLACE_MM = 0.05
_SAME_DIRECTION = 0.005  # of a cosine: far above rounding, and far below another plane
_EXPORT_AGAIN = "Export the whole series again."


@dataclass(frozen=True)
class DicomSeries(Series):
    """`frames` hold the slices in the order of the grid's third axis."""

    frames: Sequence[Sequence[Slice]] = ()


def open_path(path: Path, name: str, progress: Progress) -> list[Series]:
    """Every series under a folder, in a zip or on a disc; or the one that a file belongs to."""
    entries, whole = entries_of(path, name)
    groups: dict[tuple, dict[tuple, Slice]] = defaultdict(dict)
    own, planes = set(), _Planes()
    with tolerant():
        for number, entry in enumerate(entries):
            progress.report(number / len(entries))
            for item in slices_in(entry):
                with suppress(ValueError, TypeError):  # a malformed file stops no other
                    key, place = planes.key_of(item), item.vector("ImagePositionPatient")
                    identity = str(item.get("SOPInstanceUID", entry)), item.index, *item.time_order
                    groups[key][*identity, *place] = item  # a copy replaces its original
                    own |= {key} if whole or entry == Entry(path) else set()
        stacks = [list(groups[key].values()) for key in sorted(own) if len(groups[key]) > 1]
        require(
            stacks,
            f"Found no 3-D scan in {name}: it has no DICOM series of several slices with their "
            "positions. Choose the folder that holds one scan's slices, or an image file.",
        )
        dated = len({day_of(stack[0]) for stack in stacks}) > 1
        return [_series(stack, name, dated) for stack in stacks]


class _Planes:
    """Localisers are sometimes filed with a series, so its plane and size tell it apart too."""

    def __init__(self) -> None:
        self._seen: dict[str, list[np.ndarray]] = defaultdict(list)

    def key_of(self, item: Slice) -> tuple:
        series = str(item.get("SeriesInstanceUID", ""))
        cosines = item.vector("ImageOrientationPatient")
        close = (
            seen for seen in self._seen[series] if np.abs(seen - cosines).max() < _SAME_DIRECTION
        )
        if (plane := next(close, None)) is None:
            self._seen[series].append(plane := cosines)
        size = int(item.get("Rows")), int(item.get("Columns"))
        return int(item.get("SeriesNumber", 0)), series, size, tuple(plane)


def _series(slices: list[Slice], name: str, dated: bool) -> Series:
    first = slices[0]
    parts = (first.get("Modality"), first.get("SeriesDescription"), dated and day_of(first))
    label = " ".join(str(part) for part in parts if part)
    try:
        frames, grid, notes = _arrange(slices, name)
    except InputError as error:
        return _faulty(error, label)
    except (ValueError, TypeError):
        return _faulty(
            InputError(f"The series in {name} has a malformed tag. {_EXPORT_AGAIN}"), label
        )

    def read(chosen: Sequence[int], wanted: Wanted) -> Volume:
        picked = [item for frame in chosen for item in frames[frame]]
        with tolerant():
            require_pixels(picked, name)
            made = conversion(picked, slices, wanted)
            data = np.empty((len(picked), *grid.shape[:2]), np.float32)
            for plane, values, factor in zip(data, read_values(picked), made.factors, strict=True):
                plane[:] = values * factor
        data = data.reshape(len(chosen), -1, *grid.shape[:2]).transpose(2, 3, 1, 0)
        return Volume(data, grid, notes + made.notes, made.units, made.acquisition)

    durations = tuple(duration_s(frame[0]) or 0 for frame in frames)
    files = frozenset(item.entry.path.absolute() for item in slices if not item.entry.member)
    return DicomSeries(grid, len(frames), read, label, durations, files, frames)


def _faulty(error: InputError, label: str) -> Series:
    """A series that says what is wrong only if it is chosen, so that it blocks no other."""

    def read(_chosen: Sequence[int], _wanted: Wanted) -> Volume:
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
    dynamic = "DYNAMIC" in first.get("SeriesType", ())  # GE fills the tag in for static scans too
    notes = tuple(
        f"The series should have {stated} {what} but has {found}: some are missing from an end."
        for what, found, stated in (
            ("slices", len(planes), first.get("NumberOfSlices", 0)),
            ("frames", n_frames, first.get("NumberOfTimeSlices", 0) * dynamic),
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
