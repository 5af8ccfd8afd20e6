"""An analysis that is yet to run, as the viewer, the command line and a cohort all describe it."""

import json
import os
import shlex
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ..detection.thresholds import Threshold
from ..errors import InputError, require, require_choice
from ..imaging.files import Source, StoredScan, as_scan
from ..progress import Progress
from ..results.analysis import Analysis, Kind, default_threshold
from ..results.catalogue import PLACEMENT_FORMS
from ..results.settings import Settings
from .classify import classify
from .compare import compare
from .segment import segment

_FLAGS = {
    "method": "--method",
    "mrf": "--mrf",
    "trim": "--trim",
    "smooth_mm": "--smooth",
    "seed": "--seed",
    "brain_centre": "--brain-centre",
    "brain_pose": "--brain-pose",
}
_SWITCHES = {"aligned": "--aligned", "calibrate": "--plain"}
_WANTED = {
    "tuple": "a whole number, or a range such as 3-6",
    "bool": "true or false",
    "float": "a number, with no unit",
    "int": "a whole number",
}
_UNKNOWN = object()
_POSITIONAL = ("pre", "post", "image")


@dataclass(frozen=True)
class Request:
    """`inputs` are the keyword arguments of the function called `kind`, other than settings."""

    kind: Kind
    inputs: Mapping[str, Any]
    settings: Settings = field(default_factory=Settings)

    @classmethod
    def behind(cls, analysis: Analysis) -> "Request":
        """As much as saved results tell of their request: `command` shows the rest as blanks."""
        inputs: dict[str, Any] = {}
        for role, entry in analysis.inputs.items():
            source = (
                StoredScan(entry["path"], entry.get("frames"), entry.get("series"))
                if "path" in entry
                else _UNKNOWN
            )
            if role.startswith("template"):
                inputs.setdefault("templates", []).append(source)
            else:
                inputs["image" if role == "map" else role] = source
        return cls(analysis.kind, inputs, analysis.settings)

    def run(self, progress: Progress | None = None) -> Analysis:
        functions: dict[str, Any] = {"compare": compare, "segment": segment, "classify": classify}
        return functions[self.kind](**self.inputs, settings=self.settings, progress=progress)

    def named_in(self, analysis: Analysis) -> Analysis:
        """The analysis with the inputs' paths on record. They often hold a patient's name."""
        sources = {"map" if role == "image" else role: s for role, s in self.inputs.items()}
        sources |= {f"template {k}": s for k, s in enumerate(sources.get("templates") or (), 1)}
        inputs = {role: dict(entry) for role, entry in analysis.inputs.items()}
        for role, entry in inputs.items():
            if scan := as_scan(sources.get(role)):
                entry |= asdict(scan) | {"path": str(Path(scan.path).absolute())}
        return replace(analysis, inputs=inputs)

    def command(self, output: str = "results") -> str:
        """The command line that does the same. An input with no file appears as a placeholder."""
        words = ["bgadjust", self.kind]
        for role, value in self.inputs.items():
            if role == "templates":
                words += [w for source in value or () for w in _input_words("template", source)]
            elif value is not None:
                words += _input_words(role, value)
        words += ["-o", output, *_setting_words(self.kind, self.settings)]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def with_assignments(kind: Kind, settings: Settings, assignments: Iterable[str]) -> Settings:
    """Apply `NAME=VALUE` texts, each naming a field of the settings or of their threshold."""
    targets = {f.name: (kind_, f) for kind_ in (Settings, Threshold) for f in fields(kind_)}
    del targets["threshold"]
    changes: dict[type, dict[str, Any]] = {Settings: {}, Threshold: {}}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        require(equals, f"--set {assignment} has no value. Write it as NAME=VALUE.")
        require_choice("setting", name.replace("-", "_"), targets)
        owner, target = targets[name.replace("-", "_")]
        changes[owner][target.name] = _parsed(name, text, str(target.type))
    settings = replace(settings, **changes[Settings])
    if not changes[Threshold]:
        return settings
    threshold = settings.threshold or default_threshold(kind, settings)
    return replace(settings, threshold=replace(threshold, **changes[Threshold]))


def _parsed(name: str, text: str, annotation: str) -> Any:
    if text.lower() == "none" and ("None" in annotation or "Optional" in annotation):
        return None
    try:
        if name.replace("-", "_") in PLACEMENT_FORMS:
            return tuple(float(number) for number in text.split(","))
        if "Literal" in annotation:
            return text
        if "tuple" in annotation:
            low, _, high = text.partition("-")
            return int(low), int(high or low)
        if "bool" in annotation:
            return {"true": True, "yes": True, "false": False, "no": False}[text.lower()]
        return float(text) if "float" in annotation else int(text)
    except (KeyError, ValueError):
        wanted = PLACEMENT_FORMS.get(name.replace("-", "_")) or next(
            words for kind, words in _WANTED.items() if kind in annotation
        )
        raise InputError(f"'{text}' is not a value for {name}. Write {wanted}.") from None


def _input_words(role: str, source: Source | float) -> list[str]:
    if isinstance(source, float | int):
        return [f"--{role}", f"{source:g}"]
    scan = as_scan(source)
    path = str(Path(scan.path).absolute()) if scan else f"{role.upper()}_FILE"
    words = (
        [path]
        if role in _POSITIONAL
        else ["--log-ratio-to" if role == "plain" else f"--{role}", path]
    )
    prefix = "--" if role == "image" else f"--{role}-"
    if scan and role in _POSITIONAL:
        for name, choice in (("frame", scan.frames), ("series", scan.series)):
            words += [] if choice is None else [prefix + name, str(choice)]
    return words


def _setting_words(kind: Kind, settings: Settings) -> list[str]:
    words, default = [], default_threshold(kind, settings)
    threshold = settings.threshold or default
    if (threshold.rule, threshold.value) != (default.rule, default.value):
        words += [
            "--p-flair" if kind == "segment" else f"--{threshold.rule}",
            repr(threshold.value),
        ]
    ours, usual = asdict(settings) | asdict(threshold), asdict(Settings()) | asdict(default)
    flags = _FLAGS | {
        "min_volume_ml": "--min-volume",
        "direction": "--direction",
        "t2_value": "--p-t2",
    }
    for name, value in ours.items():
        if value == usual[name] or name in ("threshold", "rule", "value"):
            continue
        text = json.dumps(value).strip('"')
        if isinstance(value, tuple):
            text = ("," if name in PLACEMENT_FORMS else "-").join(map(str, value))
        if name in _SWITCHES:
            words.append(_SWITCHES[name])
        else:
            words += [flags[name], text] if name in flags else ["--set", f"{name}={text}"]
    return words
