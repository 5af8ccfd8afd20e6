"""Lesions as a DICOM Segmentation on the first scan's series."""

import copy
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.dataset import Dataset
from pydicom.sr.coding import Code
from pydicom.uid import generate_uid

from .._version import __version__
from ..errors import InputError, require
from ..imaging.files import StoredScan, describe, open_series, parse_frames, read_series
from ..imaging.formats.dicom import DicomSeries
from ..imaging.formats.dicom_slices import Slice, tolerant
from ..imaging.formats.series import Wanted
from ..imaging.resample import resample
from ..imaging.volume import Volume
from ..results.catalogue import millilitres
from ..results.course import Course
from ..results.kinds import Result
from .folder import replacing_file

IDENTITY_NOTICE = (
    "A SEG carries the patient's name, ID and dates from its source, as DICOM requires. Keep it "
    "with the source, and not with results that you share."
)

_SAME_VALUES = 0.9999  # the correlation of a copy; two frames of one scan have under 0.999
_MAY_BE_EMPTY = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber", "StudyID"),
    *("StudyDate", "StudyTime", "ReferringPhysicianName", "PositionReferenceIndicator"),
)


def export_seg(result: Result, source: StoredScan, target: Path) -> int:
    """Write what was not rejected, and count the segments. Of a course, it is the baseline's."""
    try:
        import highdicom as hd
    except ImportError:
        raise InputError('A SEG needs highdicom. Install it with: pip install ".[seg]"') from None
    labels, first, names = _segments(result)
    require(names, "There is nothing to export: no lesion is listed, or all were rejected.")
    series, slices = _matching(source, first, result.mask)
    ids = resample(labels, series.grid, order="nearest").data.astype(int)
    numbers = np.zeros(ids.max() + 1, np.uint16)
    numbers[list(names)] = range(1, len(names) + 1)
    with tolerant():
        made = hd.seg.Segmentation(
            **_on_source(hd, slices, numbers[ids].T),
            segmentation_type="BINARY",
            segment_descriptions=[
                _described(hd, k, *entry) for k, entry in enumerate(names.values(), 1)
            ],
            series_instance_uid=generate_uid(),
            series_number=9000 + int(slices[0].get("SeriesNumber", 0)) % 1000,
            sop_instance_uid=generate_uid(),
            instance_number=1,
            manufacturer="napari-bgadjust",
            manufacturer_model_name="napari-bgadjust",
            software_versions=__version__,
            device_serial_number="none",
            series_description="bgadjust lesions (research only)",
            content_label="LESIONS",
        )
        with replacing_file(target) as temporary:
            made.save_as(temporary, enforce_file_format=True)
    return len(names)


def _segments(result: Result) -> tuple[Volume, Volume, dict[int, tuple[str, bool]]]:
    """The ids, the first scan, and for each id kept its name and whether the user painted it."""
    if isinstance(result, Course):
        edited = result.review.corrections is not None or 1 in result.review.redrawn
        names = {
            x.id: (f"{x.kind.capitalize()} {x.id}, {millilitres(ml)}, {x.location}", edited)
            for x in result.counted
            if (ml := x.visits[0].volume_ml) > 0
        }
        return result.volume("tumours"), result.volume("scan"), names
    names = {x.id: (f"Lesion {x.id}, {x.direction}, {x.location}", x.edited) for x in result.kept}
    return result.volume("lesions"), next(iter(result.scans.values())), names


def _matching(
    source: StoredScan, first: Volume, mask: np.ndarray
) -> tuple[DicomSeries, Sequence[Slice]]:
    """The series and frame with the first scan's voxels and values, however those were stored."""
    name, found = describe(source), open_series(Path(source.path))
    require(
        any(isinstance(series, DicomSeries) for series in found),
        f"{name} is not a usable DICOM series. Give the folder that the first scan came from.",
    )
    for number, series in enumerate(found, 1):
        if isinstance(series, DicomSeries) and source.series in (None, number):
            for frames, volume in _candidates(series, source.frames, first, name):
                x, y = (
                    np.nan_to_num(scan.data[mask])
                    for scan in (resample(volume, first.grid, order="nearest"), first)
                )
                if x.std() and np.corrcoef(x, y)[0, 1] > _SAME_VALUES:
                    return series, series.frames[parse_frames(frames, series.n_frames)[0]]
    raise InputError(
        f"{name} does not hold the first scan of these results, so the lesions would be drawn in "
        "the wrong place. Give that scan's folder and, if several frames were averaged, --frame."
    )


def _candidates(
    series: DicomSeries, frames: int | str | None, first: Volume, name: str
) -> Iterator[tuple[int | str, Volume]]:
    a, b = (Volume(np.broadcast_to(0, g.shape), g).to_ras().grid for g in (series.grid, first.grid))
    if a.shape == b.shape and np.abs(a.corners_mm() - b.corners_mm()).max() < 0.05:
        each: list[int | str] = [*range(1, series.n_frames + 1), *["mean"] * (series.n_frames > 1)]
        for choice in [frames] if frames else each:
            yield choice, read_series(series, choice, Wanted(), name)


def _on_source(hd: Any, slices: Sequence[Slice], planes: np.ndarray) -> dict[str, Any]:
    """highdicom's arguments for planes (slice, row, column) that lie on these slices."""
    headers = {item.entry: _completed(item) for item in slices}
    if len(headers) == len(slices):
        return {"source_images": list(headers.values()), "pixel_array": planes}
    require(
        len(headers) == 1,
        "A SEG cannot refer to a scan that is split over several multi-frame files.",
    )
    (header,), first = headers.values(), slices[0]
    spacing = np.linalg.norm(
        slices[1].vector("ImagePositionPatient") - first.vector("ImagePositionPatient")
    )
    shared = Dataset()
    shared.PlaneOrientationSequence = hd.PlaneOrientationSequence(
        "PATIENT", first.get("ImageOrientationPatient")
    )
    shared.PixelMeasuresSequence = hd.PixelMeasuresSequence(
        first.get("PixelSpacing"), float(spacing)
    )
    places = {
        item.index: hd.PlanePositionSequence(
            "PATIENT", item.vector("ImagePositionPatient").tolist()
        )
        for item in slices
    }
    header.SharedFunctionalGroupsSequence = [shared]
    if len(slices) < int(header.NumberOfFrames):  # one frame of several in time
        return {
            "source_images": [header],
            "pixel_array": planes,
            "plane_positions": list(places.values()),
        }
    header.PerFrameFunctionalGroupsSequence = [Dataset() for _ in slices]
    for index, place in places.items():
        header.PerFrameFunctionalGroupsSequence[index].PlanePositionSequence = place
    return {"source_images": [header], "pixel_array": planes[np.argsort(list(places))]}


def _completed(item: Slice) -> Dataset:
    """The header, with the tags that an anonymiser may have removed but a SEG must have."""
    header = copy.deepcopy(item.header)
    for keyword in (
        "StudyInstanceUID",
        "SeriesInstanceUID",
        "SOPInstanceUID",
        "FrameOfReferenceUID",
    ):
        require(
            header.get(keyword),
            f"The source has no {keyword} for a SEG to refer to. Export it again.",
        )
    for keyword in (*_MAY_BE_EMPTY, "SliceThickness"):
        header.setdefault(keyword, None)
    return header


def _described(hd: Any, number: int, name: str, painted: bool) -> Any:
    return hd.seg.SegmentDescription(
        segment_number=number,
        segment_label=name[:64],
        segmented_property_category=Code("49755003", "SCT", "Morphologically Abnormal Structure"),
        segmented_property_type=Code("52988006", "SCT", "Lesion"),
        algorithm_type="SEMIAUTOMATIC" if painted else "AUTOMATIC",
        algorithm_identification=hd.AlgorithmIdentificationSequence(
            "napari-bgadjust", Code("123105", "DCM", "Histogram Analysis"), __version__
        ),
        anatomic_regions=[Code("12738006", "SCT", "Brain")],
    )
