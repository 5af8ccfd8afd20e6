"""The checks on a comparison, and the verdict in plain words."""

import numpy as np

from ...detection import diagnostics
from ...detection.candidates import Search
from ...imaging.volume import Volume, fill
from ...results.analysis import Finding
from ...results.settings import Settings
from .preparing import Aligned
from .scoring import Scores

_HEAVY_TAILS = 2.0
_VERY_HEAVY_TAILS = 12.0  # the real pairs of MRI that the null was tried on reach 10
_LEAST_KEPT = 0.75
_LOOK = "Look at Flicker in step 4, and reject lesions that lie along the rim"
_RIM_MM, _RIM_SHARE = 0.5, 0.1
_MOST_SUSPECT = 0.25
_MOST_SPREAD = 1.15
_UPTAKE_MINUTES = 15.0


def check_search(search: Search) -> list[Finding]:
    text = (
        f"A change of {search.faded_ml:.1f} mL runs right across the last slices of a scan, as "
        "when its signal fades there. It is listed as possible: accept it if it is real."
    )
    return [Finding("faded", text, serious=False)] if search.faded_ml else []


def check_change(
    pair: Aligned, y: np.ndarray, scores: Scores, settings: Settings
) -> tuple[dict[str, float], list[Finding]]:
    """Figures and findings for a z map."""
    maps, level, mask = scores.maps, scores.level, pair.mask
    z, healthy = maps["z"], ~maps["suspect"]
    tails = diagnostics.tail_ratio(z[healthy])
    motion, explained = diagnostics.apparent_motion(
        y[:, 1] - maps["expected"], level, mask, healthy
    )
    findings = [_heavy_tails(tails, settings)] if tails > _HEAVY_TAILS else []
    if settings.method in ("ml", "huber"):
        kept = diagnostics.share_of_z_kept(y, z, pair.priors, mask, level.grid)
        if kept < _LEAST_KEPT:
            text = (
                f"A lesion has bent this fit: z there is only {kept:.0%} of what a robust fit "
                "gives, so it may be missed or drawn too small. Use the trimmed method."
            )
            findings.append(Finding("bent", text))
    if motion > _RIM_MM and explained > _RIM_SHARE:
        remedy = "Let the scans be registered" if settings.aligned else _LOOK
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
            f"The {pair.class_names[found[0]]} class may have swallowed a lesion: {found[1]:.0f} "
            f"mL changed unlike the rest of the brain, yet has an ordinary z. {remedy}, and look "
            "at the raw difference."
        )
        findings.append(Finding("swallowed", text))
    if (share := 1 - healthy.mean()) > _MOST_SUSPECT:
        text = (
            f"{share:.0%} of the brain is in or near a change, which leaves little to learn the "
            "background from. Raise the trimming fraction, and see whether the result holds."
        )
        findings.append(Finding("widespread", text))
    spread = diagnostics.regional_spread(pair.scans["pre"], pair.scans["post"], fill(mask, healthy))
    if spread > _MOST_SPREAD:
        text = (
            "What was taken for background did not change evenly: some wide regions changed "
            f"{spread - 1:.0%} more than others. A change of a lobe or a hemisphere may have been "
            "missed, and may hide smaller ones. Look at the raw difference, and paint regions to "
            "measure it. If the scans are MRI, turn Remove shading on (--set remove_bias=true)."
        )
        findings.append(Finding("uneven", text))
    figures = {
        "regional_spread": spread,
        "tail_ratio": tails,
        "z_sd": float(z[healthy].std()),
        "apparent_motion_mm": motion,
    }
    return figures, findings


def _heavy_tails(ratio: float, settings: Settings) -> Finding:
    seen = f"away from lesions, extreme z is {ratio:.1f} times as common as in Gaussian noise"
    if settings.learns_null:
        text = (
            f"The tails are heavy: {seen}. The threshold corrected per lesion allows for this, so "
            "a small change may only be listed as possible: look through that list. The z, FDR "
            "and Bonferroni thresholds do not, and will show false lesions."
        )
        return Finding("heavy tails", text, serious=ratio > _VERY_HEAVY_TAILS)
    remedy = "Let p-values rest on the background (--set null=background)"
    text = (
        f"The tails are too heavy: {seen}, so p-values are too small and small lesions may be "
        f"false. {remedy if settings.calibrate else 'Turn on the noise correction (no --plain)'}."
    )
    return Finding("heavy tails", text)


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
