"""An analysis that is yet to run, as the viewer, the command line and a cohort all describe it."""

import json
import os
import shlex
import subprocess
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..imaging.files import Source, StoredScan, as_scan
from ..progress import Progress
from ..results.analysis import Analysis
from ..results.catalogue import KINDS, PLACEMENT_FORMS
from ..results.kinds import default_threshold
from ..results.settings import Settings
from .classify import classify
from .compare import compare
from .segment import segment

PIPELINES: dict[str, Callable[..., Analysis]] = {
    f.__name__: f for f in (compare, segment, classify)
}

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
_UNKNOWN = object()
_POSITIONAL = {name for kind in KINDS.values() for name in kind.in_order}


@dataclass(frozen=True)
class Request:
    """`inputs` are the keyword arguments of the function called `kind`, other than settings."""

    kind: str
    inputs: Mapping[str, Any]
    settings: Settings = field(default_factory=Settings)

    @classmethod
    def behind(cls, analysis: Analysis) -> "Request":
        """As much as saved results tell of their request: `command` shows the rest as blanks."""
        inputs: dict[str, Any] = {}
        for name, entry in analysis.inputs.items():
            source = (
                StoredScan(entry["path"], entry.get("frames"), entry.get("series"))
                if "path" in entry
                else _UNKNOWN
            )
            if name.startswith("template"):
                inputs.setdefault("templates", []).append(source)
            else:
                inputs["image" if name == "map" else name] = source
        return cls(analysis.kind, inputs, analysis.settings)

    def run(self, progress: Progress | None = None) -> Analysis:
        return PIPELINES[self.kind](**self.inputs, settings=self.settings, progress=progress)

    def named_in(self, analysis: Analysis) -> Analysis:
        """The analysis with the inputs' paths on record. They often hold a patient's name."""
        sources = {"map" if name == "image" else name: s for name, s in self.inputs.items()}
        sources |= {f"template {k}": s for k, s in enumerate(sources.get("templates") or (), 1)}
        inputs = {name: dict(entry) for name, entry in analysis.inputs.items()}
        for name, entry in inputs.items():
            if scan := as_scan(sources.get(name)):
                entry |= asdict(scan) | {"path": str(Path(scan.path).absolute())}
        return replace(analysis, inputs=inputs)

    def command(self, output: str = "results") -> str:
        """The command line that does the same. An input with no file appears as a placeholder."""
        words = ["bgadjust", self.kind]
        for name, value in self.inputs.items():
            if name == "templates":
                words += [w for source in value or () for w in _input_words("template", source)]
            elif value is not None:
                words += _input_words(name, value)
        words += ["-o", output, *_setting_words(self.kind, self.settings)]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _input_words(name: str, source: Source | float) -> list[str]:
    if isinstance(source, float | int):
        return [f"--{name}", f"{source:g}"]
    scan = as_scan(source)
    path = str(Path(scan.path).absolute()) if scan else f"{name.upper()}_FILE"
    words = (
        [path]
        if name in _POSITIONAL
        else ["--log-ratio-to" if name == "plain" else f"--{name}", path]
    )
    prefix = "--" if name == "image" else f"--{name}-"
    if scan and name in _POSITIONAL:
        for part, choice in (("frame", scan.frames), ("series", scan.series)):
            words += [] if choice is None else [prefix + part, str(choice)]
    return words


def _setting_words(kind: str, settings: Settings) -> list[str]:
    words, default = [], default_threshold(kind, settings)
    threshold = settings.threshold or default
    if (threshold.rule, threshold.value) != (default.rule, default.value):
        words += [
            "--p-flair" if threshold.rule == "significance" else f"--{threshold.rule}",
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
