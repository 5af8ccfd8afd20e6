"""Single slices found in DICOM files, classic or enhanced multi-frame (PS3.3 C.7.6.2, C.7.6.16)."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydicom.dataset import Dataset

from .dicom_files import Entry

_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "RealWorldValueMappingSequence",
    "UnassignedPerFrameConvertedAttributesSequence",  # a legacy conversion keeps its PET tags here
    "UnassignedSharedConvertedAttributesSequence",
)
_MOST_TOMOGRAMS = 4096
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

    entry: Entry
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

    @property
    def maker(self) -> str:
        word = str(self.get("Manufacturer", "")).upper().replace("_", " ").partition(" ")[0]
        return "GE" if word == "GEMS" else word

    def private(self, maker: str, group: int, creator: str, offset: int) -> Any:
        """A private tag in its `creator`'s block or, if that name was stripped, its `maker`'s."""
        for scope in self.scopes:
            creators = scope[(group, 0x10) : (group, 0x100)]
            owners = {x.tag.element: str(_text(x.value)).upper() for x in creators}
            blocks = [block for block, name in owners.items() if name == creator.upper()]
            for block in blocks or [0x10] * (0x10 not in owners and self.maker == maker):
                if (tag := (group, block << 8 | offset)) in scope:
                    return _text(scope[tag].value)
        return None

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


def _text(value: Any) -> Any:
    """With implicit VR, pydicom cannot know a private tag's type and leaves it as bytes."""
    return value.decode("latin-1").strip(" \0") if isinstance(value, bytes) else value


def slices_in(entry: Entry) -> list[Slice]:
    """The placed grey-scale images in one file; none if it is a report, a screenshot or junk."""
    try:
        header = entry.dataset()
        if header is None or "Rows" not in header or header.get("SamplesPerPixel", 1) != 1:
            return []
        shared = _scopes(header.get("SharedFunctionalGroupsSequence") or [])
        frames = [
            _scopes([frame]) for frame in header.get("PerFrameFunctionalGroupsSequence") or ()
        ]
        frames = frames or _tomograms(header) or [[]]
        found = [Slice(entry, k, (*own, *shared, header)) for k, own in enumerate(frames)]
        return [item for item in found if item.is_placed]
    except MemoryError:
        raise
    except Exception:  # pydicom raises anything on junk; a lost slice is reported by its gap
        return []


def _scopes(groups: list[Dataset]) -> list[Dataset]:
    return [group[name][0] for group in groups for name in _GROUPS if group.get(name)]


def _tomograms(header: Dataset) -> list[list[Dataset]]:
    """The slices of reconstructed SPECT, of which only the first is placed (PS3.3 C.8.4.15)."""
    if "RECON TOMO" not in header.get("ImageType", ()):
        return []
    detector, frames = header.DetectorInformationSequence[0], []
    normal = np.cross(*np.reshape(detector.ImageOrientationPatient, (2, 3)))
    step = normal * float(header.get("SpacingBetweenSlices") or header.SliceThickness)
    count = min(int(header.NumberOfFrames), _MOST_TOMOGRAMS)
    for number in np.ravel(header.get("SliceVector") or range(1, count + 1)):
        own = Dataset()
        own.ImagePositionPatient = list(np.add(detector.ImagePositionPatient, (number - 1) * step))
        frames.append([own, detector])
    return frames


@contextmanager
def tolerant() -> Iterator[None]:
    """pydicom warns of every badly formed value, quoting it, and real exports have many."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield
