"""What `analysis.json` must hold. A fault is reported by the name of its field."""

from collections.abc import Collection
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PositiveInt,
    create_model,
    model_validator,
)

from ..detection.inference import NoiseField
from ..detection.review import Mark
from ..detection.thresholds import Threshold
from ..errors import require
from ..imaging.transform import Transform
from ..imaging.volume import Acquisition
from ..measurement.response import CATEGORIES, Criteria, Response
from ..mixture import MixtureFit
from ..results.catalogue import CHANNEL_TITLES, KINDS, visit_name
from ..results.kinds import RESULT_TYPES
from ..results.log import Finding
from ..results.settings import Settings
from ..study.geometry import Geometry, Outline, Registration
from .schema_details import Details, Part

# None of these identifies anyone.
SAVED_FACTS = ("tracer", "uptake_minutes", "reconstruction", "modality", "suv_basis")


def _saved(kind: Any, only: Collection[str] = (), **types: Any) -> Any:
    """The type of a dataclass in JSON. No field is left to its default, which may have changed."""
    wanted = {f.name: f.type for f in fields(kind) if f.name in only or not only} | types
    required: dict[str, Any] = {name: (hint, ...) for name, hint in wanted.items()}
    model = create_model(kind.__name__, __base__=Part, **required)
    return Annotated[model, AfterValidator(lambda part: kind(**dict(part)))]


def _exactly(count: int, item: Any = float) -> Any:
    return Annotated[tuple[item, ...], Field(min_length=count, max_length=count)]


def _array(hint: Any) -> Any:
    return Annotated[hint, AfterValidator(np.array)]


def _invertible(matrix: np.ndarray) -> np.ndarray:
    require(np.linalg.det(matrix) != 0, "It has no inverse.")
    return matrix


_Name: Any = Annotated[str, Field(pattern=r"^\w+$")]  # it becomes part of a file's name
_Channel: Any = Literal[tuple(CHANNEL_TITLES)]
_Width: Any = Annotated[float, Field(ge=0)]
_Matrix: Any = Annotated[_array(_exactly(4, _exactly(4))), AfterValidator(_invertible)]
_Settings: Any = _saved(Settings, threshold=_saved(Threshold))
_Finding: Any = _saved(Finding)
_Mark: Any = _saved(Mark, voxel=_exactly(3, int))
_Acquisition: Any = _saved(Acquisition, SAVED_FACTS)
_Noise: Any = _saved(
    NoiseField,
    fwhm_mm=_exactly(3, _Width),
    fwhm_voxels=_exactly(3, _Width),
    resels=_exactly(4),
    n_voxels=PositiveInt,
)
_Fit: Any = _saved(
    MixtureFit,
    means=_array(list[list[float]]),
    covariances=_array(list[list[list[float]]]),
    weights=_array(list[float]),
    scales=_array(list[float]),
    trace=tuple[float | None, ...],
)
_Registration: Any = _saved(Registration, transform=_saved(Transform, matrix=_Matrix))
_Geometry: Any = _saved(
    Geometry,
    registrations=tuple[_Registration, ...],
    midline=_exactly(4),
    outline=_saved(Outline, pose=_exactly(9)) | None,
)


class _Input(Part):
    sha256: str
    path: str = ""


class _Visit(Part):
    channels: Annotated[list[_Channel], Field(min_length=1)]
    anatomy: bool
    days: int | None


class Versioned(Part):
    format_version: PositiveInt


class Listing(Versioned):
    """Enough to replace the results."""

    files: list[str]


class AnyResult(Listing):
    """What every kind has in every version."""

    kind: Literal[tuple(KINDS)]  # type: ignore[valid-type]
    summary: str
    verdict: str
    findings: tuple[_Finding, ...]
    settings: dict[str, Any]
    inputs: Annotated[dict[str, _Input], Field(min_length=1)]
    class_names: tuple[Annotated[str, Field(min_length=1)], ...]
    details: dict[str, Any]
    marks: tuple[_Mark, ...]
    affine: _Matrix


class AnyVersion(AnyResult):
    """What every version of an analysis has, and so all that a migration may rely on."""

    fit: _Fit | None
    noise: _Noise | None
    details: Details  # type: ignore[assignment]
    maps: dict[_Name, Literal["float32", "float64", "bool", "uint8", "uint16"]]
    scans: Annotated[list[_Channel], Field(min_length=1)]


class Record(AnyVersion):
    """Today's version."""

    settings: _Settings
    acquisitions: dict[str, _Acquisition]
    visits: list[_Visit]
    geometry: _Geometry
    methods: tuple[str, ...]
    label: str
    radiological: bool

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed = {*RESULT_TYPES[self.kind].needed_maps}
        needed |= {"candidate", "outline_z", "at_end"} if self.details.search else set()
        warped = self.details.movement and self.details.movement.warped
        needed |= {"displacement", "volume_change", "unwarped"} if warped else set()
        require(
            needed <= set(self.maps), f"maps lacks {', '.join(sorted(needed - set(self.maps)))}"
        )
        in_visits = [channel for visit in self.visits for channel in visit.channels]
        require(in_visits in ([], self.scans), "visits and scans have different channels")
        require(list(self.acquisitions) == self.scans, "acquisitions and scans differ")
        if fit := self.fit:
            k, p = len(self.class_names), len(self.scans)
            shapes = fit.means.shape, fit.covariances.shape, fit.weights.shape, fit.scales.shape
            right = shapes == ((k, p), (k, p, p), (k,), (p,))
            require(right, "fit does not match class_names and scans")
            require(np.linalg.eigvalsh(fit.covariances).min() >= 0, "fit.covariances is impossible")
        return self


class _FollowedVisit(Part):
    shape: _exactly(3, PositiveInt)  # type: ignore[valid-type]
    affine: _Matrix
    units: str
    acquisition: _Acquisition
    checksum: str
    days: int | None
    unsuitable: str
    mismatch: str
    compared_with: list[PositiveInt]
    blur_mm: _exactly(3) | None  # type: ignore[valid-type]


class _Judged(Part):
    category: str


class AnyCourse(AnyResult):
    """What every version of a course has, and so all that a migration may rely on."""

    format_version: Annotated[int, Field(ge=3)]
    criteria: dict[str, Any]
    visits: list[dict[str, Any]]
    responses: list[_Judged]


class CourseRecord(AnyResult):
    """Of `follow`, in today's version."""

    settings: _saved(Settings, threshold=_saved(Threshold) | None)  # type: ignore[valid-type]
    criteria: _saved(Criteria)  # type: ignore[valid-type]
    visits: Annotated[list[_FollowedVisit], Field(min_length=2)]
    geometry: _Geometry
    logged: tuple[_Finding, ...]
    methods: tuple[str, ...]
    background_mm: _exactly(3) | None  # type: ignore[valid-type]
    label: str
    radiological: bool
    responses: tuple[_saved(Response, category=Literal["", *CATEGORIES]), ...]  # type: ignore[valid-type]
    volumes_ml: list[float | None]
    as_saved: bool

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        counts = {len(self.visits), len(self.responses) + 1, len(self.volumes_ml)}
        require(len(counts) == 1, "responses and volumes_ml do not match visits")
        placed = {found.transform.target for found in self.geometry.registrations}
        for number, visit in enumerate(self.visits[1:], 2):
            require(visit_name(number) in placed, f"geometry lacks visit {number}")
            whole = visit.mismatch or (
                1 in visit.compared_with and max(visit.compared_with) < number
            )
            require(whole, f"visit {number} is compared with the wrong visits")
        return self
