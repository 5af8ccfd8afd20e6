"""The manual leaves nothing public out."""

import inspect
import re
from pathlib import Path

import pytest

import napari_bgadjust
from scripts import make_reference
from tests.surface import public_names

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path.read_text("utf-8") for path in sorted(ROOT.glob("docs/*.md"))}


def documented():
    """All that is public, and the members that the reference shows."""
    for name, thing in public_names():
        if callable(thing):
            yield name, thing
        listed = re.search(
            rf"::: napari_bgadjust.{name}\n.*\n +members: \[(.*)]", PAGES["python.md"]
        )
        for member, method in inspect.getmembers(thing, inspect.isfunction):
            shown = member in listed[1].split(", ") if listed else member in vars(thing)
            if inspect.isclass(thing) and shown and method.__doc__ and member[0] != "_":
                yield f"{name}.{member}", method


@pytest.mark.parametrize(("name", "thing"), list(documented()))
def test_all_that_is_public_is_described(name, thing):
    text = inspect.getdoc(thing)
    assert f"::: napari_bgadjust.{name}\n" in PAGES["python.md"] or "." in thing.__qualname__
    assert "Examples:" in text
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        assert ("Returns:" in text) == (signature.return_annotation is not None)
        for parameter in signature.parameters.keys() - {"self"}:
            assert re.search(rf"^ +\**{parameter}: ", text, re.MULTILINE), parameter


def test_the_page_of_commands_is_up_to_date():
    assert PAGES["commands.md"] == make_reference.reference()


def test_every_finding_is_explained():
    source = "".join(
        x.read_text("utf-8") for x in Path(napari_bgadjust.__file__).parent.rglob("*.py")
    )
    codes = set(re.findall(r'(?:\.doubt|\.note\)?|Finding)\(\s*"([a-z ]+)",', source))
    assert len(codes) > 25
    assert [code for code in codes if f"`{code}`" not in PAGES["reading.md"]] == []
