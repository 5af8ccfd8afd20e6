"""The kinds of analysis, as the front ends offer them. It must import nothing heavy."""

from collections.abc import Iterable
from dataclasses import dataclass

DISCLAIMER = "For research only. This is not a medical device."
PLACEMENT_FORMS = {"brain_centre": "X,Y,Z", "brain_pose": "X,Y,Z,RX,RY,RZ,SX,SY,SZ"}
CRITERIA_FLAGS = {
    "tbr": "--tbr",
    "measurable_ml": "--measurable",
    "tbr_max_percent": "--tbr-max-change",
    "tbr_mean_percent": "--tbr-mean-change",
    "volume_percent": "--volume-change",
    "tracer": "--tracer",
    "reference": "--reference",
}
CHANNEL_TITLES = {
    "pre": "before",
    "post": "after",
    "t1": "T1",
    "t2": "T2",
    "flair": "FLAIR",
    "map": "map",
}


@dataclass(frozen=True)
class Kind:
    """One kind of analysis.

    Attributes:
        name: Of its function and its command.
        task: What the panel calls it.
        title: Of its report.
        inputs: Its function's images, by argument.
        in_order: Those that need no flag on the command line, and that opened scans fill in turn.
        unused_settings: What it ignores.
        trim: Its default.
        mrf: Its default.
    """

    name: str
    task: str
    title: str
    inputs: tuple[str, ...]
    in_order: tuple[str, ...] = ()
    unused_settings: tuple[str, ...] = ()
    trim: float = 0.2
    mrf: str | None = None

    @property
    def finds_brain(self) -> bool:
        return "templates" in self.inputs


_OF_PAIRS = ("calibrate", "transform", "match_resolution", "remove_bias", "null", "deform")
_OF_MIXTURES = (
    *("method", "trim", "smooth_mm", "quantile", "assignment", "start", "fit_weights"),
    *("max_iter", "tol", "template_fwhm_mm"),
)

COMPARE = Kind(
    "compare",
    "Compare two scans",
    "Change between two brain scans",
    ("pre", "post", "templates", "mask", "anatomy", "later_anatomy"),
    in_order=("pre", "post"),
)
SEGMENT = Kind(
    "segment",
    "Segment one visit (T1, T2, FLAIR)",
    "Lesions at one visit",
    ("t1", "t2", "flair", "templates", "mask"),
    unused_settings=_OF_PAIRS,
    trim=0.3,
)
CLASSIFY = Kind(
    "classify",
    "Classify a change or statistic map",
    "Classification of a map",
    ("image", "plain", "mask", "tumour", "baseline"),
    in_order=("image",),
    unused_settings=(*_OF_PAIRS, *_OF_MIXTURES),
    mrf="adaptive",
)
FOLLOW = Kind(
    "follow",
    "Follow a patient (many visits)",
    "Course of a patient's tumours",
    ("scans", "templates", "mask", "anatomy"),
    unused_settings=("mrf", "mrf_algorithm"),
)
KINDS = {kind.name: kind for kind in (COMPARE, FOLLOW, SEGMENT, CLASSIFY)}


def input_title(name: str) -> str:
    """How a sentence that starts with an input names it."""
    titles = CHANNEL_TITLES | {"anatomy": "anatomical", "later_anatomy": "later anatomical"}
    return f"The {titles[name]} scan" if name in titles and name != "map" else name.capitalize()


def visit_name(number: int) -> str:
    """Of a followed visit's input, and of its space."""
    return f"visit {number}"


def coordinates(place: Iterable[float]) -> str:
    """A place in the patient's mm, for a sentence."""
    return f"({', '.join(f'{mm:.0f}' for mm in place)}) mm"


def millilitres(volume: float) -> str:
    """Never rounded to nothing."""
    return f"{volume:.1f} mL" if volume >= 0.1 else f"{volume:.2g} mL"
