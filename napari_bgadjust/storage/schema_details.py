"""The figures that steps record in `details`, as far as the report and the viewer read them."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from ..errors import require
from ..measurement.shifts import Shift


class Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


_Three = tuple[float, float, float]
_Some = Annotated[list[float], Field(min_length=1)]


class _Registration(Part):
    matrix: list[list[float]]
    agreement: float | None


class _Quality(Part):
    tail_ratio: float
    z_sd: float


class _Matching(Part):
    blur_mm: _Three | None = None
    bias_percent: tuple[float, float] | None = None


class _Movement(Part):
    warped: bool
    mismatch_ml: tuple[float, float]
    shifts: list[Shift]


class _Search(Part):
    blurs_mm: list[float]
    gaussian: list[bool]
    by_chance: list[NonNegativeFloat]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        require(len(self.blurs_mm) == len(self.gaussian), "blurs_mm and gaussian differ in length")
        return self


class _Adaptive(Part):
    model: Literal["adaptive"]
    means: _Three
    variances: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    shares: _Three
    phi: list[float]
    r_hat: float | None
    trace: list[float | None]


class _Errors(Part):
    means: list[Annotated[list[float | None], Field(min_length=1)]]
    beta: float | None


class _Potts(Part):
    model: Literal["potts"]
    means: list[_Some]
    covariances: list[Annotated[list[_Some], Field(min_length=1)]]
    shares: list[float]
    beta: float
    standard_errors: _Errors | None
    trace: list[float | None]

    @model_validator(mode="after")
    def _one_of_each_for_a_state(self) -> Self:
        errors = self.standard_errors or self
        counts = {len(x) for x in (self.means, self.covariances, self.shares, errors.means)}
        require(len(counts) == 1, "its lists have different numbers of states")
        return self


class _TumourPart(Part):
    observed_percent: float
    estimated_percent: float


class Details(Part):
    """Any but the midline may be absent, but none may be null."""

    midline: tuple[float, float, float, float]
    registration: dict[str, _Registration] = Field({})
    regions: dict[str, _TumourPart] = Field({})
    matching: _Matching = Field(default_factory=_Matching)
    quality: _Quality | None = None
    movement: _Movement | None = None
    search: _Search | None = None
    mrf: Annotated[_Adaptive | _Potts, Field(discriminator="model")] | None = None

    @model_validator(mode="after")
    def _none_is_null(self) -> Self:
        for name in self.model_fields_set:
            require(getattr(self, name) is not None, f"{name} is null")
        return self
