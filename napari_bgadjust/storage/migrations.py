"""Bringing a saved record of any format version up to today's.

Each step writes out what its version did. None may take a value from today's defaults, or an old
result would change its meaning whenever one of those changed.
"""

from collections.abc import Callable, Iterator
from typing import Any

Values = dict[str, Any]

FORMAT_VERSION = 4


def upgraded(record: Values) -> Values:
    """`record` as this version would have saved it."""
    for version in range(record["format_version"], FORMAT_VERSION):
        record = _STEPS[version](record) | {"format_version": version + 1}
    return record


def _from_1(record: Values) -> Values:
    """Version 1 placed the atlas by itself, matched nothing, and ranked by height."""
    added = {
        "brain_centre": None,
        "brain_pose": None,
        "match_resolution": False,
        "remove_bias": False,
        "null": "rft",
        "rank_by": "peak",
    }
    first, details = record["scans"][0], record["details"]
    registrations = [
        {
            "transform": {"source": first, "target": space, "matrix": found["matrix"]},
            "agreement": found["agreement"],
        }
        for space, found in details.get("registration", {}).items()
    ]
    groups = [[c] for c in record["scans"]] if record["kind"] == "compare" else [record["scans"]]
    facts = dict.fromkeys(("tracer", "uptake_minutes", "reconstruction", "modality"))
    return record | {
        "settings": record["settings"] | added,
        "acquisitions": dict.fromkeys(record["scans"], facts),
        "visits": [{"channels": group, "anatomy": False, "days": None} for group in groups],
        "geometry": {
            "registrations": registrations,
            "midline": details["midline"],
            "outline": None,
        },
        "methods": list(_methods_of_1(record)),
    }


def _methods_of_1(record: Values) -> Iterator[str]:
    """Version 1 did not save its sentences, but worked them out from the settings like this."""
    setting = record["settings"].get
    if record["fit"]:
        if not setting("aligned"):
            yield "The scans were registered rigidly, by mutual information."
        if isinstance(mm := setting("smooth_mm"), int | float) and mm:
            yield f"They were smoothed by {mm:g} mm FWHM."
        priors = "tissue templates"
        if "atlas" in record["details"].get("registration", {}):
            priors = "the ICBM152 2009 atlas, placed by affine registration"
        estimator = {
            "trimmed": "confidence-level trimming (Galimzianova et al.)",
            "fast-tle": "likelihood trimming (FAST-TLE, as in Galimzianova et al.)",
            "huber": "Huber-weighted EM",
        }.get(str(setting("method")), "maximum likelihood")
        yield (
            f"Healthy tissue was modelled as a spatial mixture of {len(record['class_names'])} "
            f"Gaussians (Li and Schwartzman) with priors from {priors}, fitted by {estimator}."
        )
    if record["kind"] == "compare":
        scaled = ", and divided by a robust local estimate of its noise" * bool(
            setting("calibrate")
        )
        yield f"Each voxel's change was standardized ({setting('transform')}){scaled}."
    if setting("mrf") == "potts":
        how = "ICM" if setting("mrf_algorithm") == "icm" else "Monte Carlo EM"
        yield f"A hidden Potts model (Zhang, Johnson and Little) was fitted by {how}."
    elif setting("mrf"):
        how = "MCMC" if setting("mrf_algorithm") == "mcmc" else "an approximation to its MCMC"
        yield f"A spatial mixture (Woolrich et al.; {setting('mrf_model')}) was fitted by {how}."


def _from_2(record: Values) -> Values:
    """Version 2 had no label, pictured the left on the left, and kept no account of an SUV."""
    facts = record.get("acquisitions")
    if isinstance(facts, dict) and all(isinstance(fact, dict) for fact in facts.values()):
        facts = {channel: fact | {"suv_basis": None} for channel, fact in facts.items()}
    return record | {"label": "", "radiological": False, "acquisitions": facts}


def _from_3(record: Values) -> Values:
    """Version 3 never warped a scan.

    It judged a course by the cut-offs alone, as scanned, against a mirrored sphere.
    """
    record = record | {"settings": record["settings"] | {"deform": False}}
    if record["kind"] != "follow":
        return record
    plain = [
        x | {"category_by_cutoffs": x["category"], "support": None} for x in record["responses"]
    ]
    return record | {
        "criteria": record["criteria"] | {"reference": "sphere"},
        "visits": [visit | {"blur_mm": None} for visit in record["visits"]],
        "responses": plain,
        "as_saved": True,
    }


_STEPS: dict[int, Callable[[Values], Values]] = {1: _from_1, 2: _from_2, 3: _from_3}
