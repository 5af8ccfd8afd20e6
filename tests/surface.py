"""Everything that programs may rely on, as plain values. Run it to print today's as JSON."""

import dataclasses
import inspect
import json
from importlib import import_module

from typer.main import get_command

_MODULES = {
    "": None,
    ".mixture": None,
    ".mrf": None,
    ".mixture.theory": ["hard_cdf", "hard_contrast_cdf", "relative_size"],
    ".mixture.confidence": ["levels_by_sampling", "levels_by_integration"],
}


def public_names():
    for suffix, names in _MODULES.items():
        module = import_module(f"napari_bgadjust{suffix}")
        for name in names or module.__all__:
            yield f"{suffix}.{name}"[1:], getattr(module, name)


def python_surface():
    """Each callable's parameters, as `name` or `name=default`; `*` marks the keyword-only ones."""
    found = {}
    for name, thing in public_names():
        found |= _described(name, thing)
    result = import_module("napari_bgadjust").open_analysis(
        "tests/storage/version_1/compare-reviewed"
    )
    lesion = result.lesions[0]
    for held in (lesion, lesion.uptake["pre"], result.grid, result.scans["pre"], result.review):
        found |= _described(type(held).__name__, type(held))
    return found


def command_surface():
    """Each command's arguments in order, then its flags."""
    commands = get_command(import_module("napari_bgadjust.cli.commands").app).commands
    return {
        name: [
            f"{spelling}={parameter.default!r}" if spelling.startswith("-") else parameter.metavar
            for parameter in command.params
            for spelling in parameter.opts
        ]
        for name, command in commands.items()
    }


def _described(name, thing):
    found = {name: _parameters(thing)}
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        fields = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in sorted({*dir(thing), *fields}):
            if not member.startswith("_"):
                found[f"{name}.{member}"] = _parameters(getattr(thing, member, None))
    return found


def _parameters(thing):
    if inspect.isclass(thing) and dataclasses.is_dataclass(thing):
        thing = thing.__init__
    if not (inspect.isfunction(thing) or inspect.ismethod(thing)):
        return []
    return [
        "*" * (p.kind >= p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(thing).parameters.values()
        if not p.name.startswith("_")
    ]


if __name__ == "__main__":
    print(json.dumps({"python": python_surface(), "commands": command_surface()}, indent=1))
