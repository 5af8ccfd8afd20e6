"""Check other ways of installing, each in a new environment: python -m scripts.check_installs

It tests what is committed. Give --python once for each interpreter to run the suite on.
"""

import argparse
import os
import re
import shlex
import sys
import tempfile
import tomllib
from pathlib import Path

from .bootstrap import ROOT, on_virtual_screen, run


def new_environment(folder: Path, python: str, *requirements: str) -> Path:
    run(python, "-m", "venv", folder)
    run(folder / "bin" / "python", "-m", "pip", "install", "--quiet", *requirements)
    return folder / "bin"


def read_only(folder: Path) -> list[str]:
    """Take away the right to write there. Gives what to put before a command for it to hold."""
    run("chmod", "-R", "a-w", folder)
    return (
        ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []
    )


def lowest_versions(*extras: str) -> list[str]:
    """Each requirement, pinned to its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    listed = project["dependencies"] + [
        x for e in extras for x in project["optional-dependencies"][e]
    ]
    return [line.replace(">=", "==") for line in listed if re.fullmatch(r"[\w-]+>=[\d.]+", line)]


def tutorial() -> list[list[str]]:
    """The first one's commands, after their name."""
    text = (ROOT / "docs" / "first-analysis.md").read_text("utf-8")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    return [shlex.split(line) for line in re.findall(r"^bgadjust (.+)", blocks, re.MULTILINE)]


def packages(scratch: Path) -> None:
    """From a wheel and from a git URL, away from the checkout, in a read-only environment."""
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ROOT)
    (wheel,) = scratch.glob("*.whl")
    # Some versions of pip refuse a git URL that has no host.
    repository = ROOT.as_uri().replace("file://", "git+file://localhost", 1)
    for name, url in (("wheel", wheel.as_uri()), ("git", repository)):
        print(f"== From the {name}, at the lowest versions", flush=True)
        wanted = f"napari-bgadjust[pyqt5,seg,batch] @ {url}", *lowest_versions("seg", "batch")
        programs = new_environment(scratch / name, sys.executable, *wanted)
        (home := scratch / f"{name}-home").mkdir()
        cache = scratch / f"{name}-cache"
        settings = "env", "PYTHONPATH=", "QT_QPA_PLATFORM=offscreen", f"XDG_CACHE_HOME={cache}"
        bgadjust = *read_only(scratch / name), *settings, programs / "bgadjust"
        for words in (["demo"], *tutorial()):
            run(*bgadjust, *words, cwd=next(home.glob("practice"), home))
        if sys.platform == "linux" and not any(cache.rglob("*.nbc")):
            sys.exit("The compiled kernels were not kept in the user's cache folder.")


def suite(scratch: Path, python: str, binding: str) -> None:
    """On numba's workqueue layer, which is the one that cannot bear parallel kernels."""
    print(f"== The suite on {python} with {binding}", flush=True)
    folder = Path(tempfile.mkdtemp(dir=scratch))
    run("git", "clone", "--quiet", ROOT, folder / "checkout")
    programs = new_environment(folder / "env", python, f"{folder / 'checkout'}[{binding},test]")
    pytest = programs / "pytest", "--quiet", "--numprocesses=2", "--dist=loadfile"
    run(
        "env",
        "NUMBA_THREADING_LAYER=workqueue",
        *on_virtual_screen(),
        *pytest,
        cwd=folder / "checkout",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", action="append", default=[])
    parser.add_argument("--bindings", nargs="+", default=["pyqt5", "pyqt6"])
    parser.add_argument("--no-packages", action="store_true", help="skip the wheel and git URL")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        if not arguments.no_packages:
            packages(Path(temporary))
        for interpreter in arguments.python:
            for qt in arguments.bindings:
                suite(Path(temporary), interpreter, qt)
