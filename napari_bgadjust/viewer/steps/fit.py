"""Step 2: how the background is fitted."""

from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit, SpinBox
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QComboBox, QWidget
from superqt import QCollapsible

from ...analysis.constants import DEFAULT_TRIMS
from ..session import Session
from ..widgets import EitherDecimalMark, Slider, checkbox, column, stack, tipped, titled

if TYPE_CHECKING:
    from ...analysis.settings import Settings

_MIXTURE_ONLY = (
    "method",
    "trim",
    "smooth_mm",
    "quantile",
    "assignment",
    "start",
    "fit_weights",
    "max_iter",
    "tol",
    "template_fwhm_mm",
)
_COMPARE_ONLY = ("calibrate", "transform")


def _choice(name: str, title: str, tip: str, labels: dict[Any, str]) -> ComboBox:
    choices = [(text, value) for value, text in labels.items()]
    box = ComboBox(
        name=name, label=title, tooltip=f"<p>{tip}</p>", choices=choices, value=choices[0][1]
    )
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def _field(kind: Any, name: str, title: str, tip: str, **options: Any) -> Any:
    return kind(name=name, label=title, tooltip=f"<p>{tip}</p>", **options)


def _basic() -> list[Any]:
    """The first of each list is the default."""
    return [
        _choice(
            "method",
            "Method",
            "How the background fit ignores lesions. Trimmed copes with large tumours. Huber "
            "is the published method, and suits small lesions only.",
            {
                "trimmed": "Trimmed",
                "huber": "Huber",
                "fast-tle": "FAST-TLE",
                "ml": "Plain (not robust)",
            },
        ),
        _field(
            FloatSpinBox,
            "trim",
            "Trim",
            "The share of voxels left out of the fit. Keep it above the share of the brain "
            "that is lesion.",
            value=DEFAULT_TRIMS["compare"],
            min=0,
            max=0.5,
            step=0.05,
        ),
        _field(
            FloatSpinBox,
            "smooth_mm",
            "Smooth (mm)",
            "Blur both scans first. About 6 mm helps with small, faint lesions, but widens them.",
            value=0,
            min=0,
            max=50,
            step=1,
        ),
        _choice(
            "mrf",
            "MRF",
            "A spatial model that borrows strength from neighbouring voxels, and gives a "
            "probability of change.",
            {None: "None", "adaptive": "Adaptive mixture", "potts": "Hidden Potts"},
        ),
        _field(
            CheckBox,
            "calibrate",
            "Correct for uneven noise",
            "Divide z by the noise nearby. Without it, noisy slices show changes that are "
            "not there.",
            value=True,
        ),
    ]


def _advanced() -> list[Any]:
    return [
        _choice(
            "transform",
            "Score",
            "How a voxel between tissues is standardized. The soft ones agree closely.",
            {"T1": "T1 (soft)", "T2": "T2 (soft)", "T3": "T3 (soft)", "hard": "Hard"},
        ),
        _choice(
            "start",
            "Start",
            "The fit's first guess.",
            {
                "auto": "Automatic",
                "robust": "Templates, robust",
                "templates": "Templates",
                "otsu": "Multi-Otsu",
                "random": "Best of 10 random",
            },
        ),
        _choice(
            "assignment",
            "Voxel's class",
            "The class against which a voxel's confidence level is judged.",
            {"posterior": "Likeliest", "mahalanobis": "Nearest"},
        ),
        _choice(
            "fit_weights",
            "Weights γ",
            "Whether the amount of each tissue is learnt, or taken from the templates.",
            {None: "Automatic", True: "Fitted", False: "Equal"},
        ),
        _field(
            FloatSpinBox,
            "quantile",
            "Huber q",
            "The share of healthy voxels that count in full.",
            value=0.99,
            min=0.5,
            max=0.999,
            step=0.005,
        ),
        _field(
            SpinBox,
            "max_iter",
            "Iterations",
            "Give up, with a warning, after this many.",
            value=1000,
            min=1,
            max=10**6,
        ),
        _field(
            LineEdit,
            "tol",
            "Tolerance",
            "Stop when the log-likelihood per voxel changes by less than this. Empty: 0.00001.",
        ),
        _field(
            LineEdit,
            "template_fwhm_mm",
            "Template blur",
            "Its FWHM in mm. Empty: 6 for the atlas, and two voxels for your own templates.",
        ),
        _choice(
            "units",
            "PET units",
            "What PET DICOM is converted to. z does not depend on it.",
            {"suv": "SUV", "sul": "SUL (lean mass)", "file": "As in the file"},
        ),
        _choice(
            "mrf_algorithm",
            "Algorithm",
            "ICM is a quick, rough preview of Potts. MCMC is the adaptive model in full, and "
            "takes minutes.",
            {"default": "Default", "icm": "ICM (Potts)", "mcmc": "MCMC (adaptive)"},
        ),
        _choice(
            "mrf_model",
            "Smoothness",
            "Whether the adaptive mixture learns its smoothness.",
            {"adaptive": "Learnt", "fixed": "Fixed", "non-spatial": "None"},
        ),
        _field(LineEdit, "phi", "Fixed φ", "The smoothness, when it is fixed. Empty: 1."),
        _field(
            CheckBox,
            "smooth_noise",
            "MRFs allow for smooth noise",
            "Without it, an MRF takes the blobs in PET noise for changes.",
            value=True,
        ),
        _field(
            LineEdit,
            "states",
            "Potts states",
            "A number or a range, such as 2-8, to fit free states. Empty: one of no change, "
            "and one or two on each side.",
        ),
        _choice(
            "criterion",
            "Chosen by",
            "How the number of Potts states is chosen.",
            {"bic": "BIC", "aic": "AIC"},
        ),
        _field(
            LineEdit,
            "change_threshold",
            "Least change",
            "The least true value that Potts calls a change, in the map's units. Empty: 3 "
            "SDs of the noise.",
        ),
        _field(
            SpinBox,
            "seed",
            "Seed",
            "The same seed gives the same result.",
            value=0,
            min=0,
            max=2**31 - 1,
        ),
    ]


def _form(controls: list[Any]) -> QWidget:
    return column(
        *(c.native if isinstance(c, CheckBox) else titled(c.label, c.native) for c in controls)
    )


class FitStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._kind = session, "compare"
        basic, advanced = _basic(), _advanced()
        self.fields = {control.name: control for control in (*basic, *advanced)}
        for control in self.fields.values():
            if isinstance(control, FloatSpinBox):
                EitherDecimalMark(control.native)
        self.advanced = QCollapsible(
            "Advanced settings…", expandedIcon=QIcon(), collapsedIcon=QIcon()
        )
        tipped(self.advanced.toggleButton(), "Settings that seldom need changing.")
        self.advanced.addWidget(_form(advanced))
        self.advanced.layout().setContentsMargins(0, 0, 0, 0)

        tip = "Colour the voxels that are less typical of their tissue than this share of it."
        self.outliers = checkbox("Show outliers of the fit", tip, self._show_outliers)
        self.level = Slider()
        self.level.configure(
            "Confidence", tip, np.array([0.5, 0.8, 0.95, 0.99, 0.999, 0.9999]), (0, 0.999999), 0.95
        )
        self.level.moved.connect(self._level_moved)
        stack(self, _form(basic), self.outliers, self.level, self.advanced)
        self.outliers.setEnabled(False)
        self.level.setEnabled(False)
        session.loaded.connect(self._loaded)

    def set_kind(self, kind: str) -> None:
        self._kind = kind
        for name, field in self.fields.items():
            unused = name in _COMPARE_ONLY or (name in _MIXTURE_ONLY and kind == "classify")
            field.enabled = kind == "compare" or not unused
        self.fields["trim"].value = self._default_trim
        self.fields["mrf"].value = "adaptive" if kind == "classify" else None

    def settings(self, aligned: bool) -> "Settings":
        from ...analysis.request import with_assignments
        from ...analysis.settings import Settings

        fields = {name: field for name, field in self.fields.items() if field.enabled}
        texts = {n: f.value.strip() for n, f in fields.items() if isinstance(f, LineEdit)}
        values: dict[str, Any] = {
            name: round(field.value, 6) if isinstance(field, FloatSpinBox) else field.value
            for name, field in fields.items()
            if name not in texts
        }
        if values.get("trim") == DEFAULT_TRIMS.get(self._kind):
            values.pop("trim", None)
        typed = [f"{name}={text.replace(',', '.')}" for name, text in texts.items() if text]
        return with_assignments("compare", Settings(aligned=aligned, **values), typed)

    def show_settings(self, settings: "Settings") -> None:
        defaults = type(settings)()
        for name, field in self.fields.items():
            value = getattr(settings, name)
            if isinstance(field, LineEdit):
                parts = value if isinstance(value, tuple) else (value,)
                field.value = "" if value == getattr(defaults, name) else "-".join(map(str, parts))
            elif isinstance(field, SpinBox | FloatSpinBox):
                value = self._default_trim if value is None else value
                field.value = min(max(value, field.min), field.max)
            else:
                field.value = value

    @property
    def _default_trim(self) -> float:
        return DEFAULT_TRIMS.get(self._kind, DEFAULT_TRIMS["compare"])

    def _loaded(self) -> None:
        available = "confidence" in self._session.analysis.maps
        self.outliers.setChecked(False)
        self.outliers.setEnabled(available)
        self.level.setEnabled(available)

    def _level_moved(self) -> None:
        self.outliers.setChecked(True)
        self._show_outliers(True)

    def _show_outliers(self, visible: bool) -> None:
        if (layer := self._session.layers.get("confidence")) is not None:
            layer.contrast_limits = (self.level.value, 1)
            self._session.layers.show("confidence", visible)
