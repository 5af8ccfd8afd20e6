"""An analysis that is yet to run, as the viewer, the command line and a cohort all describe it."""

import json
import os
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..imaging.files import Source, StoredScan, as_scan
from ..measurement.response import Criteria
from ..progress import Progress
from ..results.catalogue import CRITERIA_FLAGS, KINDS, PLACEMENT_FORMS, visit_name
from ..results.course import Course
from ..results.kinds import Result, default_threshold
from ..results.settings import Settings
from ..study.geometry import LATER_ANATOMY
from .classify import classify
from .compare import compare
from .follow import follow
from .segment import segment
from .steps.keeping import Keeper

PIPELINES: dict[str, Callable[..., Result]] = {
    "compare": compare,
    "follow": follow,
    "segment": segment,
    "classify": classify,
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
    def behind(cls, analysis: Result) -> "Request":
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
            elif name.startswith(f"{LATER_ANATOMY} "):
                inputs.setdefault(LATER_ANATOMY, []).append(source)
            elif name.startswith("visit"):
                inputs.setdefault("scans", []).append(source)
            else:
                inputs["image" if name == "map" else name] = source
        return cls(analysis.kind, inputs).as_now(analysis)

    @property
    def sources(self) -> list[Any]:
        """A course's visits, or else all the inputs. The first is the one that results lie on."""
        return list(self.inputs.get("scans") or self.inputs.values())

    def as_now(self, result: Result) -> "Request":
        """With what the user has changed in its result since: the threshold, or the criteria."""
        inputs = dict(self.inputs)
        if isinstance(result, Course):
            days = [visit.days for visit in result.visits]
            inputs |= {"criteria": result.criteria, "days": None if None in days else days}
        return Request(self.kind, inputs, result.settings)

    def run(self, progress: Progress | None = None, keeper: Keeper | None = None) -> Result:
        """With a `keeper` of an earlier run, scans that are the same are not placed again."""
        with keeper.in_use() if keeper else nullcontext():
            return PIPELINES[self.kind](**self.inputs, settings=self.settings, progress=progress)

    def named_in(self, analysis: Result) -> Result:
        """The analysis with the inputs' paths on record. They often hold a patient's name."""
        sources = {"map" if name == "image" else name: s for name, s in self.inputs.items()}
        sources |= {f"template {k}": s for k, s in enumerate(sources.get("templates") or (), 1)}
        if isinstance(analysis, Course):  # any saved results that it began with are not a scan
            latest = range(len(analysis.visits), 0, -1)
            sources |= dict(zip(map(visit_name, latest), sources["scans"][::-1], strict=False))
        inputs = {name: dict(entry) for name, entry in analysis.inputs.items()}
        for name, entry in inputs.items():
            if scan := as_scan(sources.get(name)):
                path = str(Path(scan.path).absolute())
                entry |= {"path": path, "frames": scan.frames, "series": scan.series}
        return replace(analysis, inputs=inputs)

    def command(self, output: str = "results") -> str:
        """The command line that does the same. An input with no file appears as a placeholder."""
        words = ["bgadjust", self.kind]
        for name, value in self.inputs.items():
            if name == "templates":
                words += [w for source in value or () for w in _input_words("template", source)]
            elif name == LATER_ANATOMY and isinstance(value, list | tuple):
                words += [word for source in value for word in _input_words(name, source)]
            elif name in _OF_FOLLOW:
                words += _OF_FOLLOW[name](value) if value else []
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
        else ["--log-ratio-to" if name == "plain" else f"--{name.replace('_', '-')}", path]
    )
    prefix = "--" if name == "image" else f"--{name}-"
    if scan and name in _POSITIONAL:
        for part, choice in (("frame", scan.frames), ("series", scan.series)):
            words += [] if choice is None else [prefix + part, str(choice)]
    return words


def _scan_words(sources: Sequence[Any]) -> list[str]:
    scans = [as_scan(source) for source in sources]
    words = [
        str(Path(x.path).absolute()) if x else f"VISIT{k}_FILE" for k, x in enumerate(scans, 1)
    ]
    for flag, part in (("--frame", "frames"), ("--series", "series")):
        if any(choices := [scan and getattr(scan, part) for scan in scans]):
            words += [word for choice in choices for word in (flag, str(choice or 1))]
    return words


def _criteria_words(criteria: Criteria) -> list[str]:
    changed = asdict(criteria).items() - asdict(Criteria()).items()
    return [word for name, value in sorted(changed) for word in (CRITERIA_FLAGS[name], str(value))]


_OF_FOLLOW: dict[str, Callable[[Any], list[str]]] = {
    "scans": _scan_words,
    "criteria": _criteria_words,
    "days": lambda days: ["--days", ",".join(map(str, days))],
    "one_patient": lambda _: ["--one-patient"],
}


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
