"""Every choice that affects a result, in one frozen object."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, get_args

from ..detection.thresholds import Threshold
from ..errors import require, require_choice
from ..imaging.formats.series import Units
from ..mixture.fit import Assignment, Method, Start
from ..mixture.scores import Standardization
from ..mrf.adaptive import Model
from ..mrf.potts import MOST_STATES
from ..mrf.selection import Criterion
from .catalogue import PLACEMENT_FORMS, Kind

Mrf = Literal["potts", "adaptive"]
MrfAlgorithm = Literal["default", "icm", "mcmc"]
Null = Literal["background", "rft"]
Ranking = Literal["mass", "peak"]


@dataclass(frozen=True)
class Settings:
    """All the choices of an analysis. None means the default for its kind.

    Attributes:
        aligned: The scans are already in register, so do not move them.
        units: What PET DICOM is converted to: "suv", "sul", or the "file"'s own.
        smooth_mm: The FWHM of a blur before the fit; it helps with small, faint lesions.
        template_fwhm_mm: Of the templates' blur: 6 for the atlas, and two voxels for your own.
        method: How the mixture resists lesions; see `fit_mixture`, as for the next seven.
        trim: 0.2, or 0.3 for `segment`.
        quantile: Huber's.
        assignment: A voxel's class, for confidence levels.
        start: The first guess.
        fit_weights: Estimate γ. The default is to, unless the method trims.
        tol: On the mean log-likelihood.
        max_iter: Of EM.
        transform: The standardization: "T1", "T2", "T3" or "hard".
        calibrate: Correct z for uneven noise and for outliers; False is the paper's plain score.
        mrf: Follow with a spatial model: "potts" or "adaptive".
        mrf_algorithm: "icm" for a quick Potts preview, "mcmc" for the adaptive model in full.
        mrf_model: Which of Woolrich's three models "adaptive" is.
        phi: The smoothness of its "fixed" model.
        states: The fewest and most states of a free Potts model. By default it has one state of no
            change and one or two on each side.
        criterion: Chooses among them.
        change_threshold: The least true value that Potts calls a change, in the map's units. By
            default, 3 SDs of the noise from its centre. Giving it frees the states.
        smooth_noise: Let the MRFs allow for noise that is correlated between neighbours.
        seed: For everything random.
        threshold: How lesions are picked.
        brain_centre: Any point of the brain, to search from, in the first scan's mm (x, y, z).
        brain_pose: Where the brain is, with no search: its centre, its turn about x, y and z in
            degrees, and its size along each as a multiple of the atlas's.
        match_resolution: Blur the sharper scan of a pair to match. By default, if `calibrate`.
        remove_bias: Divide out a smooth difference in shading. By default, if `calibrate` and
            the scans are MRI.
        null: What a comparison's corrected p-values rest on: the pair's own "background", at
            several scales, or "rft", random field theory at one. By default the first, if
            `calibrate`.
        rank_by: What puts lesions in order: their cluster "mass", or their "peak" z.
        deform: Warp the later scan, where that improves the match. By default, if each visit has
            an anatomical scan, or if the scans are MRI, not `aligned`, and `calibrate` is on.

    Examples:
        >>> Settings(method="huber", threshold=Threshold("fdr", 0.05)).trim is None
        True
    """

    aligned: bool = False
    units: Units = "suv"
    smooth_mm: float = 0.0
    template_fwhm_mm: float | None = None
    method: Method = "trimmed"
    trim: float | None = None
    quantile: float = 0.99
    assignment: Assignment = "posterior"
    start: Start = "auto"
    fit_weights: bool | None = None
    tol: float = 1e-5
    max_iter: int = 1000
    transform: Standardization = "T1"
    calibrate: bool = True
    mrf: Mrf | None = None
    mrf_algorithm: MrfAlgorithm = "default"
    mrf_model: Model = "adaptive"
    phi: float = 1.0
    states: tuple[int, int] | None = None
    criterion: Criterion = "bic"
    change_threshold: float | None = None
    smooth_noise: bool = True
    seed: int = 0
    threshold: Threshold | None = None
    brain_centre: tuple[float, ...] | None = None
    brain_pose: tuple[float, ...] | None = None
    match_resolution: bool | None = None
    remove_bias: bool | None = None
    null: Null | None = None
    rank_by: Ranking = "mass"
    deform: bool | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None or name not in ("mrf", "null"):
                require_choice(name.replace("_", " "), getattr(self, name), choices)
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            require(
                value is None or low <= value <= high,
                f"The setting {name} is {value}. It must be from {low:g} to {high:g}.",
            )
        require(
            self.states is None or 2 <= self.states[0] <= self.states[1] <= MOST_STATES,
            f"The number of states must be from 2 to {MOST_STATES}, the smaller first.",
        )
        self._check_placement()
        needs = {"default": self.mrf, "icm": "potts", "mcmc": "adaptive"}[self.mrf_algorithm]
        require(self.mrf == needs, f"The {self.mrf_algorithm} algorithm is for the {needs} MRF.")
        require(
            self.threshold is None or self.threshold.rule != "probability" or self.mrf,
            "A probability threshold needs an MRF. Choose potts or adaptive.",
        )

    def trim_for(self, kind: Kind) -> float:
        return kind.trim if self.trim is None else self.trim

    @property
    def matches_resolution(self) -> bool:
        return self.calibrate if self.match_resolution is None else self.match_resolution

    @property
    def may_deform(self) -> bool:
        return self.calibrate and not self.aligned if self.deform is None else self.deform

    @property
    def learns_null(self) -> bool:
        return self.calibrate if self.null is None else self.null == "background"

    def _check_placement(self) -> None:
        for name, form in PLACEMENT_FORMS.items():
            if (numbers := getattr(self, name)) is not None:
                require(
                    len(numbers) == len(form.split(",")) and all(abs(x) < 1e5 for x in numbers),
                    f"The setting {name} is {numbers}. It must be the numbers {form}.",
                )
                object.__setattr__(self, name, tuple(map(float, numbers)))
        require(
            not (self.brain_centre and self.brain_pose),
            "Give the brain's centre or its whole pose, not both.",
        )
        require(
            all(0.2 <= size <= 3 for size in (self.brain_pose or ())[6:]),
            "The last three numbers of the brain's pose are multiples of the atlas's size. Each "
            "must be from 0.2 to 3; most brains have about 0.9.",
        )

    @classmethod
    def of(cls, settings: "Settings | None", changes: dict[str, Any]) -> "Settings":
        for name in changes:
            require_choice("setting", name, [field.name for field in fields(cls)])
        return replace(settings or cls(), **changes)


CHOICES: dict[str, tuple[str, ...]] = {
    "units": get_args(Units),
    "method": get_args(Method),
    "assignment": get_args(Assignment),
    "start": get_args(Start),
    "transform": get_args(Standardization),
    "mrf": get_args(Mrf),
    "mrf_algorithm": get_args(MrfAlgorithm),
    "mrf_model": get_args(Model),
    "criterion": get_args(Criterion),
    "null": get_args(Null),
    "rank_by": get_args(Ranking),
}
_RANGES = {
    "smooth_mm": (0, 50),
    "template_fwhm_mm": (0, 50),
    "trim": (0, 0.5),
    "quantile": (0.5, 0.999999),
    "tol": (0, 1),
    "max_iter": (1, 1e6),
    "phi": (1e-6, 1e6),
    "change_threshold": (-1e30, 1e30),
    "seed": (0, 2**63),
}
