"""Check other ways of installing, each in a new environment: python -m scripts.check_installs

It tests what is committed. Give --python once for each interpreter to run the suite on.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from .bootstrap import ROOT, on_virtual_screen, run


def new_environment(folder: Path, python: str, requirement: str) -> Path:
    run(python, "-m", "venv", folder)
    run(folder / "bin" / "python", "-m", "pip", "install", "--quiet", requirement)
    return folder / "bin"


def packages(scratch: Path) -> None:
    """From a wheel and from a git URL, away from the checkout."""
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ROOT)
    (wheel,) = scratch.glob("*.whl")
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    for name, requirement in (("wheel", str(wheel)), ("git", f"git+{ROOT.as_uri()}")):
        print(f"== From the {name}", flush=True)
        programs = new_environment(scratch / name, sys.executable, requirement)
        (sample,) = (scratch / name).glob("lib/*/site-packages/napari_bgadjust/sample_data")
        run(programs / "bgadjust", "demo", cwd=scratch)
        scans = sample / "pre.nii.gz", sample / "post.nii.gz"
        run(programs / "bgadjust", "compare", *scans, "-o", f"{name}-results", cwd=scratch)
    del os.environ["QT_QPA_PLATFORM"]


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
