"""Options that several commands share, and the settings that they add up to."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Option

from ..errors import require
from ..results.catalogue import CRITERIA_FLAGS, PLACEMENT_FORMS

if TYPE_CHECKING:
    from ..measurement.response import Criteria
    from ..results.settings import Settings


def option(panel: str, flag: str, value: str, text: str) -> Any:
    return Option(flag, metavar=value or None, help=text, rich_help_panel=panel, show_default=False)


INPUTS, FIT, LESIONS, RESPONSE, REPORT = "Inputs", "Fit", "Lesions", "Response", "Report"
FRAMES = "Which of its frames, from 1: one (2), a range to average (1-3), or mean."
SERIES = "Which series of a DICOM folder, by its place in the list that is shown without this."

Output = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The results folder.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace earlier results, and any decisions in them.")
]
NameInputs = Annotated[
    bool, Option("--name-inputs", help="Record the inputs' paths in the results.")
]
Label = Annotated[
    str | None, option(REPORT, "--label", "TEXT", "Your name for the case. It is saved as given.")
]
Radiological = Annotated[
    bool, option(REPORT, "--radiological", "", "Picture the patient's left on the right.")
]
Pdf = Annotated[bool, option(REPORT, "--pdf", "", "Write report.pdf too.")]
Anatomy = Annotated[
    Path | None,
    option(
        INPUTS, "--anatomy", "FILE", "The patient's T1, to find the brain by and show under it."
    ),
]
LATER_ANATOMY = "The later visit's own T1, to undo the brain's movement in PET."
LaterAnatomy = Annotated[Path | None, option(INPUTS, "--later-anatomy", "FILE", LATER_ANATOMY)]
Templates = Annotated[
    list[Path] | None,
    option(
        INPUTS,
        "--template",
        "FILE",
        "A tissue's probability map, or a 4-D file of all. Default: the atlas.",
    ),
]
Mask = Annotated[Path | None, option(INPUTS, "--mask", "FILE", "The voxels to analyse.")]
Aligned = Annotated[bool, option(INPUTS, "--aligned", "", "The scans are already in register.")]
BrainCentre = Annotated[
    str | None,
    option(INPUTS, "--brain-centre", "X,Y,Z", "Any point of the brain, in the first scan's mm."),
]
BrainPose = Annotated[
    str | None,
    option(INPUTS, "--brain-pose", "9 NUMBERS", "Put the brain just so, as the viewer gives it."),
]
Frames = Annotated[str | None, option(INPUTS, "--frame", "N", FRAMES)]
Series = Annotated[int | None, option(INPUTS, "--series", "N", SERIES)]
PreFrames = Annotated[str | None, option(INPUTS, "--pre-frame", "N", FRAMES)]
PostFrames = Annotated[str | None, option(INPUTS, "--post-frame", "N", "The same for POST.")]
PreSeries = Annotated[int | None, option(INPUTS, "--pre-series", "N", SERIES)]
PostSeries = Annotated[int | None, option(INPUTS, "--post-series", "N", "The same for POST.")]

Method = Annotated[
    str | None, option(FIT, "--method", "NAME", "trimmed (default), huber, fast-tle or ml.")
]
Trim = Annotated[
    float | None, option(FIT, "--trim", "SHARE", "The share of voxels to trim, up to 0.5.")
]
Smooth = Annotated[float | None, option(FIT, "--smooth", "MM", "Blur by this FWHM before fitting.")]
Plain = Annotated[
    bool, option(FIT, "--plain", "", "The paper's score: no matching or noise correction.")
]
NoMatching = Annotated[
    bool, option(FIT, "--no-matching", "", "Leave the scans' sharpness and shading as they are.")
]
Rigid = Annotated[bool, option(FIT, "--rigid", "", "Do not warp the later scan.")]
Mrf = Annotated[str | None, option(FIT, "--mrf", "NAME", "A spatial model: potts or adaptive.")]
Seed = Annotated[int | None, option(FIT, "--seed", "N", "For everything random. Default: 0.")]
Set = Annotated[
    list[str] | None, option(FIT, "--set", "NAME=VALUE", "Any other setting; see the manual.")
]

Fwe = Annotated[
    float | None, option(LESIONS, "--fwe", "ALPHA", "Family-wise p of each lesion. Default: 0.05.")
]
Fdr = Annotated[float | None, option(LESIONS, "--fdr", "Q", "False discovery rate over voxels.")]
Bonferroni = Annotated[
    float | None, option(LESIONS, "--bonferroni", "ALPHA", "Family-wise p of each voxel.")
]
Z = Annotated[float | None, option(LESIONS, "--z", "T", "A plain cut on z.")]
Probability = Annotated[
    float | None, option(LESIONS, "--probability", "P", "A cut on the MRF's. Default: 0.5.")
]
MinVolume = Annotated[float | None, option(LESIONS, "--min-volume", "ML", "Drop smaller lesions.")]
Direction = Annotated[
    str | None, option(LESIONS, "--direction", "WHICH", "both (default), increase or decrease.")
]

# The flags that commands share. Each is off, or None, unless it is given.
Flags = Mapping[str, Any]
SAVING: Flags = {
    "overwrite": Overwrite,
    "name_inputs": NameInputs,
    "label": Label,
    "radiological": Radiological,
    "pdf": Pdf,
}
PLACING: Flags = {"brain_centre": BrainCentre, "brain_pose": BrainPose}
MIXTURE: Flags = {"method": Method, "trim": Trim, "smooth": Smooth}
PAIRS: Flags = {"plain": Plain, "no_matching": NoMatching, "rigid": Rigid, "mrf": Mrf}
THRESHOLDS: Flags = {
    "fwe": Fwe,
    "fdr": Fdr,
    "bonferroni": Bonferroni,
    "z": Z,
    "probability": Probability,
    "direction": Direction,
}
ALWAYS: Flags = {"aligned": Aligned, "seed": Seed, "assignments": Set, "min_volume": MinVolume}
FOLLOWING: Flags = {
    "aligned": Aligned,
    "seed": Seed,
    "assignments": Set,
    "no_matching": NoMatching,
    "rigid": Rigid,
    "fwe": Fwe,
}
CRITERIA: Flags = {
    name: Annotated[kind | None, option(RESPONSE, CRITERIA_FLAGS[name], value, text)]
    for name, kind, value, text in (
        ("tbr", float, "RATIO", "A tumour is above this many times background. Default: 1.6."),
        ("measurable_ml", float, "ML", "The least volume that is measurable. Default: 0.5."),
        ("tbr_max_percent", float, "PERCENT", "The change in TBRmax that counts. Default: 30."),
        ("tbr_mean_percent", float, "PERCENT", "The change in TBRmean that counts. Default: 10."),
        ("volume_percent", float, "PERCENT", "The change in volume that counts. Default: 40."),
        ("tracer", str, "KIND", "amino-acid, other, or auto (default) to go by the scans."),
        ("reference", str, "SHAPE", "Of the background: crescent (default) or sphere."),
    )
}

_RULES = {name: name for name in ("fwe", "fdr", "bonferroni", "z", "probability")} | {
    "p_flair": "significance"
}
_SETTINGS = {
    "aligned": "aligned",
    "method": "method",
    "trim": "trim",
    "smooth": "smooth_mm",
    "mrf": "mrf",
    "seed": "seed",
}
_THRESHOLD = {"min_volume": "min_volume_ml", "direction": "direction", "p_t2": "t2_value"}


def sharing(*groups: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command these flags after its own. They reach it in its `**shared`."""

    def add(command: Any) -> Any:
        *own, _ = inspect.signature(command).parameters.values()
        for name, hint in (flag for group in groups for flag in group.items()):
            default = False if get_args(hint)[0] is bool else None
            own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=hint))
        command.__signature__ = inspect.Signature(own)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return command

    return add


def criteria_from(given: Mapping[str, Any], start: "Criteria | None" = None) -> "Criteria":
    from ..measurement.response import Criteria

    return replace(start or Criteria(), **{n: given[n] for n in CRITERIA if given[n] is not None})


def settings_from(
    kind: str, given: Mapping[str, Any], start: "Settings | None" = None
) -> "Settings":
    """The settings for a command's parameters, of which those not given are None."""
    from ..results.assignments import with_assignments
    from ..results.kinds import default_threshold
    from ..results.settings import Settings

    def picked(names: Mapping[str, str]) -> dict[str, Any]:
        return {field: given[name] for name, field in names.items() if given.get(name) is not None}

    chosen = {name: value for name, value in picked(_SETTINGS).items() if value is not False}
    settings = replace(start or Settings(calibrate=not given.get("plain")), **chosen)
    if given.get("no_matching"):
        settings = replace(settings, match_resolution=False, remove_bias=False)
    if given.get("rigid"):
        settings = replace(settings, deform=False)
    placements = [f"{name}={given[name]}" for name in PLACEMENT_FORMS if given.get(name)]
    settings = with_assignments(kind, settings, [*placements, *(given.get("assignments") or ())])
    rules, changes = picked(_RULES), picked(_THRESHOLD)
    require(
        len(rules) < 2, f"Give one threshold, not {' and '.join(f'--{rule}' for rule in rules)}."
    )
    for rule, value in rules.items():
        changes |= {"rule": rule, "value": value}
    if not changes:
        return settings
    threshold = settings.threshold or default_threshold(kind, settings)
    return replace(settings, threshold=replace(threshold, **changes))
