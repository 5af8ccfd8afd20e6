"""Settings from text, as `--set` and the panel's boxes give them."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

from ..detection.thresholds import Threshold
from ..errors import InputError, require, require_choice
from .catalogue import PLACEMENT_FORMS
from .kinds import default_threshold
from .settings import Settings

_WANTED = {
    "tuple": "a whole number, or a range such as 3-6",
    "bool": "true or false",
    "float": "a number, with no unit",
    "int": "a whole number",
}


def with_assignments(kind: str, settings: Settings, assignments: Iterable[str]) -> Settings:
    """Apply `NAME=VALUE` texts, each naming a field of the settings or of their threshold."""
    targets = {f.name: (owner, f) for owner in (Settings, Threshold) for f in fields(owner)}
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
