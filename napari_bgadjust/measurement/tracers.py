"""Whether a scan is one in which a threshold can tell tumour from healthy brain."""

import re

import numpy as np

from ..imaging.volume import Acquisition
from .background import brain_median
from .terrain import Terrain

# Each tracer's names, without spaces or punctuation, and whether it is an amino acid.
_KNOWN = {
    "FETNIM": (r"fetnim|erythronitro", False),
    "FET": (r"fet(?!a)|tyrosin", True),
    "FDOPA": (r"dopa", True),
    "methionine": (r"methionin|^(11c|c11)?met(11c|c11)?$", True),
    "fluciclovine": (r"fluciclovin|facbc|axumin", True),
    "FDG": (r"fdg|glucose", False),
    "water": (r"water|h2(15)?o", False),
    "DOTATOC": (r"dotatoc|edotreotid|somakit", False),
    "DOTATATE": (r"dotatate|oxodotreotid|netspot|detectnet", False),
    "DOTANOC": (r"dotanoc", False),
    "florbetapir": (r"florbetapir|av45|amyvid", False),
    "florbetaben": (r"florbetaben|fbb|neuraceq", False),
    "flutemetamol": (r"flutemetamol|vizamyl", False),
    "flutafuranol": (r"flutafuranol|(nav|azd)4694", False),
    "PiB": (r"^(11c|c11)?pib|pittsburgh", False),
    "flortaucipir": (r"flortaucipir|av1451|t807|tauvid", False),
    "MK-6240": (r"mk6240|florquinitau", False),
    "PI-2620": (r"pi2620", False),
    "for amyloid": (r"amyloid", False),
    "for tau": (r"^(18f|f18)?tau", False),
    "FMISO": (r"miso", False),
    "FLT": (r"flt|thymidin", False),
    "choline": (r"cholin|fch", False),
    "PSMA": (r"psma|dcfpyl|piflufolastat|gozetotid", False),
    "FAPI": (r"fapi", False),
}
_NUCLIDE = r"\d*(fluorine|carbon|oxygen)|18f|f18|11c|c11|15o|o15|\d"
# Far wider than healthy brains span, so that only a wrong unit or a failed dose is caught.
_BRAIN_SUVS = {"": (0.02, 40), "FDG": (1, 25)} | {
    n: (0.2, 5) for n, (_, acid) in _KNOWN.items() if acid
}
# The minutes after injection for which the threshold was set, and a scan's leeway round them.
_WINDOWS, _LEEWAY_MINUTES = {"FET": (20, 40), "FDOPA": (10, 30), "methionine": (10, 30)}, 5
_MOST_CONTRAST = 1.4  # of grey to white matter, which blur makes of a true 1.6 or more


def family(tracer: str | None) -> str | None:
    """One name for all spellings; None if the tag is empty or names only a nuclide."""
    text = re.sub(r"[\W_]", "", (tracer or "").casefold())
    known = (name for name, (pattern, _) in _KNOWN.items() if re.search(pattern, text))
    return next(known, re.sub(_NUCLIDE, "", text) or None)


def tissue_contrast(terrain: Terrain, values: np.ndarray) -> float:
    """The brightest healthy tissue over the dimmer of grey and white matter."""
    likeliest, usable = terrain.priors.argmax(axis=1), ~terrain.edge & np.isfinite(values)
    levels = []
    for k, prior in enumerate(terrain.priors.T):
        if (rows := usable & (likeliest == k)).any():
            levels.append(np.median(values[rows & (prior >= np.quantile(prior[rows], 0.75))]))
    dimmest = min(levels[:2], default=0)
    return float(max(levels) / dimmest) if dimmest > 0 else np.inf


def why_unsuitable(terrain: Terrain, values: np.ndarray, acquisition: Acquisition) -> str:
    """What shows that healthy brain would itself pass the threshold; empty if nothing does."""
    name = family(acquisition.tracer)
    if acquisition.modality in ("MR", "CT"):
        return f"it is {acquisition.modality.replace('MR', 'MRI')}"
    if name in _KNOWN:
        return "" if _KNOWN[name][1] else f"its tracer is {name}"
    if not brain_median(terrain, values) > 0:
        return "its values are not uptake"
    if (contrast := tissue_contrast(terrain, values)) > _MOST_CONTRAST:
        return f"one healthy tissue is {contrast:.1f} times as bright as another, even after blur"
    return ""


def outside_window(acquisition: Acquisition) -> str:
    """The end of a sentence about a scan that began at an unusual time, if it did."""
    name, minutes = family(acquisition.tracer), acquisition.uptake_minutes
    if name not in _WINDOWS or minutes is None:
        return ""
    first, last = _WINDOWS[name]
    return (
        f"began {minutes:.0f} minutes after injection. The threshold is meant for {name} at "
        f"{first} to {last} minutes (a window that was not checked against the guideline), and "
        "ratios drift outside it. If the scan is dynamic, choose those frames."
    ) * (not first - _LEEWAY_MINUTES <= minutes <= last)


def unbelievable_suv(median: float, units: str, acquisition: Acquisition) -> str:
    """What is wrong with a brain's median, if it is an SUV that no brain has."""
    name = family(acquisition.tracer)
    low, high = _BRAIN_SUVS.get(name or "", _BRAIN_SUVS[""])
    if units not in ("SUV", "SUL") or low <= median <= high:
        return ""
    basis = f" ({acquisition.suv_basis})" * bool(acquisition.suv_basis)
    return (
        f"The brain's median {units} is {median:.3g}, and {low:g} to {high:g} is to be expected. "
        f"Check the weight, dose and times{basis}, and whether the injection leaked. z and ratios "
        "to background are not affected."
    )
