"""Single slices found in DICOM files, classic or enhanced multi-frame (PS3.3 C.7.6.2, C.7.6.16)."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom.dataset import Dataset
from pydicom.uid import ImplicitVRLittleEndian

from .sniff import looks_like_dicom

_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "RealWorldValueMappingSequence",
)
_TIME_ORDER = (
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "FrameReferenceTime",
    "FrameAcquisitionDateTime",
    "AcquisitionDate",
    "AcquisitionTime",
    "TriggerTime",
    "EchoTime",
    "InstanceNumber",
)


@dataclass(frozen=True)
class Slice:
    """Image `index` of a file. `scopes` are where its tags may be, the most specific first."""

    path: Path
    index: int
    scopes: tuple[Dataset, ...]

    @property
    def header(self) -> Dataset:
        return self.scopes[-1]

    def get(self, keyword: str, default: Any = None) -> Any:
        """A tag's value, or `default` if it is absent or empty."""
        for scope in self.scopes:
            value = scope.get(keyword)
            if value is not None and value != "":
                return value
        return default

    def vector(self, keyword: str) -> np.ndarray:
        return np.array(self.get(keyword, []), float, ndmin=1)

    @property
    def is_placed(self) -> bool:
        sizes = {"ImagePositionPatient": 3, "ImageOrientationPatient": 6, "PixelSpacing": 2}
        return all(len(self.vector(keyword)) == size for keyword, size in sizes.items())

    @property
    def time_order(self) -> tuple[float, ...]:
        return (*(_as_number(self.get(keyword, 0)) for keyword in _TIME_ORDER), self.index)

    @property
    def is_mapped(self) -> bool:
        """Whether an enhanced PET file gives its units by a real-world value mapping."""
        return (
            self.get("Modality") == "PT"
            and not self.get("Units")
            and bool(self.get("RealWorldValueSlope"))
        )

    @property
    def rescale(self) -> tuple[float, float]:
        prefix = "RealWorldValue" if self.is_mapped else "Rescale"
        return float(self.get(f"{prefix}Slope", 1)), float(self.get(f"{prefix}Intercept", 0))


def _as_number(value: Any) -> float:
    """A number as it is; a date or time by its digits, without any time zone; anything else 0."""
    if isinstance(value, int | float):
        return float(value)
    digits = re.match(r"\d+(\.\d+)?", str(value).strip().replace(":", ""))
    return float(digits[0]) if digits else 0.0


def slices_in(path: Path) -> list[Slice]:
    """The grey-scale images in one file; none if it is a report, a screenshot or not DICOM."""
    try:
        if not looks_like_dicom(path):
            return []
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        if "Rows" not in header or header.get("SamplesPerPixel", 1) != 1:
            return []
        shared = _scopes(header.get("SharedFunctionalGroupsSequence") or [])
        frames = header.get("PerFrameFunctionalGroupsSequence") or [Dataset()]
        return [Slice(path, i, (*_scopes([f]), *shared, header)) for i, f in enumerate(frames)]
    except Exception:  # pydicom raises anything on junk; a lost slice is reported by its gap
        return []


def _scopes(groups: list[Dataset]) -> list[Dataset]:
    return [group[name][0] for group in groups for name in _GROUPS if group.get(name)]


def read_values(slices: list[Slice]) -> Iterator[np.ndarray]:
    """Each slice's rescaled values (column, row). A multi-frame file is decoded once."""
    path, stack, rescaled = None, np.empty(0), False
    for item in slices:
        if item.path != path:
            path, (stack, rescaled) = item.path, _decode(item.path)
        slope, intercept = (1, 0) if rescaled else item.rescale
        yield stack[item.index].T * slope + intercept


def _decode(path: Path) -> tuple[np.ndarray, bool]:
    dataset = pydicom.dcmread(path, force=True)
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value
    shape = (-1, dataset.Rows, dataset.Columns)
    if not syntax.is_compressed or pydicom.pixels.get_decoder(syntax).is_available:
        return dataset.pixel_array.reshape(shape), False
    # SimpleITK has the JPEG codecs that pydicom lacks, but applies one slope to a whole file.
    if "PerFrameFunctionalGroupsSequence" in dataset:
        raise NotImplementedError(syntax.name)
    return sitk.GetArrayFromImage(sitk.ReadImage(str(path), imageIO="GDCMImageIO")).reshape(
        shape
    ), True


@contextmanager
def tolerant() -> Iterator[None]:
    """pydicom warns of every badly formed value, quoting it, and real exports have many."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield
