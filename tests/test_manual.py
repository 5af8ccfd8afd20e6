"""The manual's examples run, and it leaves nothing public out."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest

import napari_bgadjust
from napari_bgadjust.cli import main
from scripts import make_reference
from tests.surface import public_names

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path.read_text("utf-8") for path in sorted(ROOT.glob("docs/*.md"))}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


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


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "practice"
    with pytest.raises(SystemExit, match="0"):
        main(["sample", str(folder)])
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_the_commands_run(page, samples, monkeypatch, bgadjust):
    monkeypatch.chdir(samples)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line not in ("bgadjust sample practice", "cd practice"):
            status, printed, errors = bgadjust(*shlex.split(line.removeprefix("bgadjust ")))
            assert (status, "caution" in printed) == (0, False), line + printed + errors


def test_the_python_examples_give_what_they_show(samples, monkeypatch):
    monkeypatch.chdir(samples)
    names, runner = {}, doctest.DocTestRunner()
    exec("".join(blocks("python.md", "python")), names)
    for name, thing in documented():
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__, dict(names), name, None, 0))
    assert (runner.failures, runner.tries > 50) == (0, True)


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


def test_the_samples_overwrite_nothing(samples, bgadjust):
    status, _, errors = bgadjust("sample", samples)
    assert (status, "already there" in errors) == (2, True)
