"""The checks on a comparison, and the verdict in plain words."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..detection import diagnostics
from ..imaging.volume import Volume
from .result import Analysis, Finding
from .settings import Settings

_HEAVY_TAILS = 2.0
_RIM_MM, _RIM_SHARE = 0.5, 0.1
_MOST_SUSPECT = 0.25
_UPTAKE_MINUTES = 15.0


def verdict(analysis: Analysis) -> str:
    doubts = len(analysis.doubts)
    if not doubts:
        return "The checks found nothing wrong with this fit."
    return f"Treat this result with caution: {doubts} check{'s' * (doubts > 1)} failed."


def worst_first(analysis: Analysis) -> list[Finding]:
    return sorted(analysis.findings, key=lambda finding: not finding.serious)


def check_change(
    y: np.ndarray,
    maps: Mapping[str, np.ndarray],
    mask: np.ndarray,
    level: Volume,
    class_names: Sequence[str],
    settings: Settings,
) -> tuple[dict[str, float], list[Finding]]:
    """Figures and findings for a z map. `level` is the mean scan, in the second one's units."""
    z, healthy = maps["z"], ~maps["suspect"]
    tails = diagnostics.tail_ratio(z[healthy])
    motion, explained = diagnostics.apparent_motion(
        y[:, 1] - maps["expected"], level, mask, healthy
    )
    findings = []
    if tails > _HEAVY_TAILS:
        remedy = "Raise the threshold" if settings.calibrate else "Turn on the noise correction"
        text = (
            f"The tails are too heavy: away from lesions, extreme z is {tails:.1f} times as common "
            f"as it should be, so p-values are too small and small lesions may be false. {remedy}, "
            "and check the alignment."
        )
        findings.append(Finding("heavy tails", text))
    if motion > _RIM_MM and explained > _RIM_SHARE:
        remedy = "Let the scans be registered" if settings.aligned else "Check the alignment"
        text = (
            "A bright and dark rim suggests that the scans are misaligned by about "
            f"{motion:.1f} mm. "
            f"It can hide changes or invent them. {remedy}."
        )
        findings.append(Finding("rim", text))
    if found := diagnostics.swallowed_region(
        y, z, maps["posteriors"], maps["priors"], mask, level.grid
    ):
        remedy = (
            "Raise the trimming fraction"
            if settings.method == "trimmed"
            else "Use the trimmed method"
        )
        text = (
            f"The {class_names[found[0]]} class may have swallowed a lesion: {found[1]:.0f} mL "
            f"changed unlike the rest of the brain, yet has an ordinary z. {remedy}, and look at "
            "the raw difference."
        )
        findings.append(Finding("swallowed", text))
    if (share := 1 - healthy.mean()) > _MOST_SUSPECT:
        text = (
            f"{share:.0%} of the brain is in or near a change, which leaves little to learn the "
            "background from. Raise the trimming fraction, and see whether the result holds."
        )
        findings.append(Finding("widespread", text))
    figures = {"tail_ratio": tails, "z_sd": float(z[healthy].std()), "apparent_motion_mm": motion}
    return figures, findings


def check_protocols(pre: Volume, post: Volume) -> list[Finding]:
    """Differences between the visits that can pass for a change in the patient."""
    a, b, findings = pre.acquisition, post.acquisition, []

    def differ(x: object, y: object) -> bool:
        return x is not None and y is not None and str(x).casefold() != str(y).casefold()

    if differ(a.patient_hash, b.patient_hash):
        text = "The scans' patient IDs differ. Check that they are of one patient."
        findings.append(Finding("patient", text))
    if a.day and b.day and b.day < a.day:
        text = (
            "The after scan is dated earlier than the before scan, so growth would read as "
            "response. Swap them, unless their dates were changed to hide who the patient is."
        )
        findings.append(Finding("order", text))
    for what, x, y in (
        ("tracer", a.tracer, b.tracer),
        ("reconstruction", a.reconstruction, b.reconstruction),
    ):
        if differ(x, y):
            text = (
                f"The {what} differs between the scans ({x}, then {y}), which can pass for a "
                "change."
            )
            findings.append(Finding(what, text))
    first, second = a.uptake_minutes, b.uptake_minutes
    if first is not None and second is not None and abs(first - second) > _UPTAKE_MINUTES:
        text = (
            f"The uptake time differs ({first:.0f} min, then {second:.0f} min). Tumours go on "
            "taking up tracer after healthy brain has stopped."
        )
        findings.append(Finding("uptake time", text))
    if pre.units != post.units:
        text = (
            f"The scans' units differ ({pre.units or 'not stated'}, then "
            f"{post.units or 'not stated'}). "
            "z and the adjusted change are unaffected, but the raw change may mean nothing."
        )
        findings.append(Finding("units", text, serious=False))
    return findings
