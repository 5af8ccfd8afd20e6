"""The manual's examples run, and give what they show."""

import doctest
import re
import shlex

import pytest

from napari_bgadjust.cli import main
from tests.test_manual import PAGES, documented


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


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


def test_the_samples_overwrite_nothing(samples, bgadjust):
    status, _, errors = bgadjust("sample", samples)
    assert (status, "already there" in errors) == (2, True)
