"""An analysis in words and figures: its parameters, its threshold and a methods paragraph."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from .._version import __version__
from ..detection.sensitivity import NEVER
from ..measurement.names import locations, side_of
from ..mixture import p_values
from ..results.analysis import CHANGE_CLASSES, Analysis
from ..results.catalogue import CHANNEL_TITLES
from ..results.course import Course
from ..results.kinds import Result
from ..results.log import Finding

Tone = Literal["good", "info", "warning"]

CITATIONS = {
    "Li and Schwartzman": "Standardization of multivariate Gaussian mixture models and background "
    "adjustment of PET images in brain oncology",
    "Galimzianova et al.": (
        "Robust estimation of unbalanced mixture models on samples with outliers"
    ),
    "Zhang, Johnson and Little": "Quantitative magnetic resonance image analysis via the EM "
    "algorithm with stochastic variation",
    "Woolrich et al.": "Mixture models with adaptive spatial regularisation for segmentation with "
    "an application to FMRI data",
}


def parameters(analysis: Analysis) -> list[tuple[str, str]]:
    """Names and values of what was fitted and measured."""
    rows, fit, details = [], analysis.fit, analysis.details
    if fit:
        scans = ", ".join(CHANNEL_TITLES[channel] for channel in analysis.scans)
        rows.append(("Scans", scans))
        for k, name in enumerate(analysis.class_names):
            sds = np.sqrt(np.diag(fit.covariances[k]))
            r = fit.covariances[k, -1, -2] / (sds[-1] * sds[-2])
            text = (
                f"mean {_listed(fit.means[k])}; SD {_listed(sds)}; r {r:.3f}; γ "
                f"{fit.weights[k]:.2f}"
            )
            rows.append((name[0].upper() + name[1:], text))
        rows.append(("Iterations", f"{fit.n_iter}, {'' if fit.converged else 'not '}converged"))
    if analysis.noise:
        rows.append(("Noise FWHM", f"{_listed(analysis.noise.fwhm_mm)} mm"))
    if quality := details.get("quality"):
        rows.append(
            ("Background z", f"SD {quality['z_sd']:.2f}; tail ratio {quality['tail_ratio']:.2f}")
        )
    if blur_mm := details.get("matching", {}).get("blur_mm"):
        for channel, sign in (("pre", 1), ("post", -1)):
            widths = np.maximum(sign * np.array(blur_mm), 0).round(1) + 0.0
            rows.append((f"Blur added, {CHANNEL_TITLES[channel]}", f"{_listed(widths)} mm FWHM"))
    if shading := details.get("matching", {}).get("bias_percent"):
        rows.append(("Shading removed", f"{shading[0]:+.0f}% to {shading[1]:+.0f}%"))
    if movement := details.get("movement"):
        before, after = movement["mismatch_ml"]
        state = "applied" if movement["warped"] else "not applied"
        rows.append(
            ("Warp", f"{state}; {before:.0f} mL differs clearly without it, {after:.0f} with")
        )
    if search := details.get("search"):
        laws = ("Gaussian" if gaussian else "fitted" for gaussian in search["gaussian"])
        nulls = (f"{mm:g} mm, {law}" for mm, law in zip(search["blurs_mm"], laws, strict=True))
        rows.append(("Blurs searched, and their nulls", "; ".join(nulls)))
    if outline := analysis.geometry.outline:
        rows.append(("Brain", f"{outline.volume_ml / 1000:.2f} litres"))
    for found in analysis.geometry.registrations:
        if found.agreement is not None:
            title = CHANNEL_TITLES.get(found.transform.target, found.transform.target)
            rows.append((f"Registration, {title}", f"agreement {found.agreement:.2f}"))
    rows += _mrf_parameters(details["mrf"]) if "mrf" in details else []
    for name, shares in details.get("regions", {}).items():
        text = (
            f"{shares['estimated_percent']:.1f}% above threshold "
            f"({shares['observed_percent']:.1f}% before the MRF)"
        )
        rows.append((name.capitalize(), text))
    return rows


def _mrf_parameters(mrf: dict) -> list[tuple[str, str]]:
    if mrf["model"] == "adaptive":
        classes = zip(CHANGE_CLASSES, mrf["means"], mrf["variances"], mrf["shares"], strict=True)
        rows = [
            (n.capitalize(), f"mean {m:.2f}; SD {v**0.5:.2f}; {s:.2%} of voxels")
            for n, m, v, s in classes
        ]
        if mrf["phi"]:
            low, middle, high = np.quantile(mrf["phi"], [0.025, 0.5, 0.975])
            rows.append(("Smoothness φ", f"{middle:.3g} (95% from {low:.3g} to {high:.3g})"))
        return [*rows, ("Split R-hat", "" if mrf["r_hat"] is None else f"{mrf['r_hat']:.2f}")]
    errors = mrf["standard_errors"] or {"means": [[None]] * len(mrf["means"]), "beta": None}
    states = zip(mrf["means"], errors["means"], mrf["shares"], strict=True)
    rows = [
        (f"Potts state {k}", f"mean {_listed(mean)}{_error(error[0])}; {share:.2%} of voxels")
        for k, (mean, error, share) in enumerate(states, 1)
    ]
    return [*rows, ("Potts β", f"{mrf['beta']:.3f}{_error(errors['beta'])}")]


def threshold_text(analysis: Analysis, brief: bool = False) -> str:
    """In full or, if `brief`, just what it comes to for a voxel."""
    threshold, cut = analysis.threshold, analysis.selection.cut
    z = {"both": f"|z| ≥ {cut:.2f}", "increase": f"z ≥ {cut:.2f}", "decrease": f"z ≤ −{cut:.2f}"}
    voxels = f"{z[threshold.direction]}, p ≤ {threshold.p_of(cut):.2g} per voxel"
    if analysis.searched and threshold.rule == "fwe":  # a voxel's z there is not the map's own
        voxels = f"{z[threshold.direction]} at their best scale"
        if brief:
            return f"Outlined at {voxels}"
    if brief and threshold.rule not in ("probability", "significance"):
        return voxels
    return {
        "fwe": f"clusters of {voxels}, with family-wise p ≤ {threshold.value:.2g}",
        "z": voxels,
        "fdr": f"false discovery rate {threshold.value:.2g}: {voxels}",
        "bonferroni": f"Bonferroni p ≤ {threshold.value:.2g}: {voxels}",
        "probability": f"probability of change ≥ {threshold.value:.2g}",
        "significance": (
            f"FLAIR p ≤ {threshold.value:.2g} (z ≥ {cut:.2f}) and T2 p ≤ {threshold.t2_value:.2g}"
        ),
    }[threshold.rule]


def voxel_text(analysis: Analysis, voxel: tuple[int, ...]) -> str:
    """Everything known of one voxel, on one line."""
    mm, row, maps = analysis.grid.to_mm(voxel), analysis.row_of(voxel), analysis.maps
    if row is None:
        return f"{_place(mm)}: not analysed"
    parts = [
        f"{CHANNEL_TITLES[r]} {_listed([s.data[voxel]])} {s.units}".strip()
        for r, s in analysis.scans.items()
    ]
    parts += [f"z {maps['z'][row]:.2f}", f"p {p_values(maps['z'][row]):.2g}"]
    if "detectable" in maps:
        least = maps["detectable"][row]
        parts.append(f"detectable {least:.0f}%" if least < NEVER else "nothing detectable")
    if analysis.warped:
        parts.append(f"moved {np.linalg.norm(maps['displacement'][row]):.1f} mm")
    parts.append(_likeliest(analysis.class_names, maps["posteriors"][row]))
    if "change" in maps and analysis.class_names != CHANGE_CLASSES:
        parts.append(_likeliest(CHANGE_CLASSES, maps["change"][row]))
    return " · ".join([*parts, _location(analysis, mm), _place(mm)])


def visit_text(course: Course, visit: int, voxel: tuple[int, ...]) -> str:
    """The same, at the baseline and at one visit of a course."""
    mm, row = course.grid.to_mm(voxel), course.terrain.row_of(voxel)
    if row is None:
        return f"{_place(mm)}: not analysed"
    parts = []
    for number in sorted({1, visit}):
        found, level = course.visits[number - 1], course.survey.levels[number - 1]
        value = f"{_listed([found.values[row]])} {found.units}".strip()
        parts.append(f"visit {number}: {value} (TBR {found.values[row] / level.mean:.2f})")
    if difference := course.visits[visit - 1].differences.get(1):
        parts.append(f"z {difference.z[row]:.2f}")
    parts.append(_likeliest(course.class_names, course.priors[row]))
    return " · ".join([*parts, _location(course, mm), _place(mm)])


def _place(mm: np.ndarray) -> str:
    return f"({_listed(mm.round() + 0)}) mm"


def _likeliest(names: Sequence[str], chances: np.ndarray) -> str:
    return f"{names[int(chances.argmax())]} {chances.max():.0%}"


def _location(result: Result, mm: np.ndarray) -> str:
    side = side_of(float(np.append(mm, 1) @ result.geometry.midline > 0))
    return locations(mm[None], [0], [side], result.geometry.to_atlas)[0]


def methods(analysis: Analysis) -> str:
    """A paragraph for a paper's methods section."""
    sentences = [f"Images were analysed with napari-bgadjust {__version__}.", *analysis.methods]
    volume = analysis.threshold.min_volume_ml
    least = f", and at least {volume:g} mL" if volume else ""
    sentences.append(f"Lesions were defined by {threshold_text(analysis)}{least}.")
    if analysis.reviewed:
        sentences.append("They were then reviewed by the user.")
    return " ".join(sentences)


def _listed(values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}" for value in values)


def _error(value: float | None) -> str:
    return f" ± {value:.2g}" if value is not None and np.isfinite(value) else ""


def verdict(analysis: Result) -> str:
    doubts, notes = len(analysis.doubts), len(analysis.all_findings)
    if doubts:
        return f"Treat this result with caution: {doubts} check{'s' * (doubts > 1)} failed."
    if notes:
        return f"No check failed, but read {'this note' if notes == 1 else f'these {notes} notes'}."
    return "The checks found nothing wrong with this fit."


def verdict_tone(analysis: Result) -> Tone:
    """Only a result with nothing to read is good."""
    return "warning" if analysis.doubts else "info" if analysis.all_findings else "good"


def worst_first(analysis: Result) -> list[Finding]:
    return sorted(analysis.all_findings, key=lambda finding: not finding.serious)
