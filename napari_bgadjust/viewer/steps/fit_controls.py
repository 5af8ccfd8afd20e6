"""A control for each setting, named as its field is."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit, SpinBox
from qtpy.QtWidgets import QComboBox

from ...results.catalogue import COMPARE

_SWITCH = {None: "Automatic", True: "Yes", False: "No"}


def _choice(name: str, title: str, tip: str, labels: dict[Any, str]) -> ComboBox:
    choices = [(text, value) for value, text in labels.items()]
    box = ComboBox(
        name=name, label=title, tooltip=f"<p>{tip}</p>", choices=choices, value=choices[0][1]
    )
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def _field(kind: Any, name: str, title: str, tip: str, **options: Any) -> Any:
    return kind(name=name, label=title, tooltip=f"<p>{tip}</p>", **options)


def basic_controls() -> list[Any]:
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
                "ml": "Maximum likelihood (not robust)",
            },
        ),
        _field(
            FloatSpinBox,
            "trim",
            "Trim",
            "The share of voxels left out of the fit. Keep it above the share of the brain "
            "that is lesion.",
            value=COMPARE.trim,
            min=0,
            max=0.5,
            step=0.05,
        ),
        _field(
            FloatSpinBox,
            "smooth_mm",
            "Smooth (mm)",
            "Blur both scans first. It is seldom needed, as several scales are searched anyway.",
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
        _choice(
            "match_resolution",
            "Match sharpness",
            "Blur the sharper scan to match the other, or a stable tumour may read as a change. "
            "Automatic does so whenever noise is corrected.",
            _SWITCH,
        ),
        _choice(
            "remove_bias",
            "Remove shading",
            "Divide out a smooth difference in brightness between the scans. Automatic does so "
            "for MRI, but not for PET, where it could be a real change.",
            _SWITCH,
        ),
        _choice(
            "deform",
            "Undo movement",
            "Warp the later scan where the brain has moved inside the skull. Automatic does so "
            "for MRI, and for PET if each visit has its own T1.",
            _SWITCH,
        ),
    ]


def advanced_controls() -> list[Any]:
    return [
        _choice(
            "null",
            "p-values from",
            "What a lesion's corrected p rests on. Random field theory gives many false lesions "
            "on real patients. Automatic is the background whenever noise is corrected.",
            {None: "Automatic", "background": "The pair's background", "rft": "Random fields"},
        ),
        _choice(
            "rank_by",
            "Order lesions by",
            "Mass is a lesion's volume times its mean |z|.",
            {"mass": "Mass", "peak": "Peak z"},
        ),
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
