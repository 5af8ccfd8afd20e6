"""Install everything into .venv, then run the demo, the checks, the slow tests or the manual.

python scripts/bootstrap.py demo
python scripts/bootstrap.py test
python scripts/bootstrap.py slow
python scripts/bootstrap.py docs
"""

import argparse
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

_XCB = "icccm4 image0 keysyms1 randr0 render-util0 shape0 xfixes0 xinerama0 cursor0"
WINDOW_PACKAGES = [
    *["libgl1", "libegl1", "libglx-mesa0", "libgl1-mesa-dri", "libglib2.0-0", "libdbus-1-3"],
    *["libfontconfig1", "libxkbcommon-x11-0", "fonts-dejavu-core"],
    *(f"libxcb-{name}" for name in _XCB.split()),
]
TEST_PACKAGES = ["xvfb", "xauth", "dicom3tools", "poppler-utils"]


def run(*command: object, cwd: Path | None = None) -> None:
    if status := subprocess.call([str(word) for word in command], cwd=cwd):
        sys.exit(status)


def install_system_packages(wanted: list) -> None:
    """On Debian and Ubuntu, those that are missing."""
    if not shutil.which("apt-get"):
        return
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Abbrev} ${Package} ${Provides}\n"]
    lines = subprocess.check_output(query, text=True).replace(",", " ").splitlines()
    present = {word for line in lines if line.startswith("ii") for word in line.split()}
    missing = [name for name in wanted if name not in present]
    if not missing:
        return
    print(f"Installing missing system packages with apt-get: {' '.join(missing)}", flush=True)
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    if as_root and not shutil.which("sudo"):
        sys.exit("That needs an administrator. Ask one to install them, then run this again.")
    apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    run(*apt, "update")
    run(*apt, "install", "--yes", "--no-install-recommends", *missing)


def environment(folder: Path, extras: str) -> Path:
    """The folder of an environment's programs. It is installed again if the requirements change."""
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = folder / f"installed-{extras}"
    if not stamp.exists() or stamp.read_text() != digest:
        print(f"Installing napari-bgadjust into {folder}. This takes a few minutes.", flush=True)
        run(sys.executable, "-m", "venv", folder)
        # Most modules are never imported, so compiling them all would be a minute wasted.
        pip = programs / "python", "-m", "pip", "install", "--quiet", "--no-compile"
        run(*pip, "--editable", f"{ROOT}[{extras}]")
        stamp.write_text(digest)
    return programs


def on_virtual_screen() -> list:
    """What to put before a command so that its windows get OpenGL and disturb nobody."""
    wanted = sys.platform == "linux" and shutil.which("xvfb-run")
    return (
        ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1080x24"] if wanted else []
    )


def build_manual(programs: Path) -> None:
    os.environ["NO_MKDOCS_2_WARNING"] = "1"
    run(programs / "mkdocs", "build", cwd=ROOT)


def run_tests(programs: Path, for_pytest: list) -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", LP_NUM_THREADS="1")  # the tests run in parallel
    pytest = programs / "pytest", "--numprocesses=2", "--dist=loadfile"
    run(*on_virtual_screen(), *pytest, *for_pytest, cwd=ROOT)


def check(programs: Path, for_pytest: list) -> None:
    run(programs / "ruff", "check", cwd=ROOT)
    run(programs / "ruff", "format", "--check", cwd=ROOT)
    with ThreadPoolExecutor() as beside:
        types = beside.submit(run, programs / "mypy", cwd=ROOT)
        run(programs / "lint-imports", "--no-logo", cwd=ROOT)
        build_manual(programs)
        run_tests(programs, for_pytest)
        types.result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["demo", "test", "slow", "docs"])
    arguments, rest = parser.parse_known_args()
    if sys.version_info < (3, 11):  # noqa: UP036 (this is what tells users of an older Python)
        sys.exit("napari-bgadjust needs Python 3.11 or newer.")
    if arguments.action == "docs":
        build_manual(environment(ROOT / ".venv", "docs"))
        print(f"Open {ROOT / 'site' / 'index.html'}")
        return
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    testing = arguments.action in ("test", "slow")
    windows = testing or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not importlib.util.find_spec("ensurepip"):
        install_system_packages([f"python3.{sys.version_info[1]}-venv"])
    with ThreadPoolExecutor() as beside:
        wanted = (WINDOW_PACKAGES if windows else []) + (TEST_PACKAGES if testing else [])
        system = beside.submit(install_system_packages, wanted)
        programs = environment(ROOT / ".venv", "pyqt5,test" if testing else "pyqt5,batch,seg")
        system.result()
    if arguments.action == "slow":
        run_tests(programs, ["validation/slow", *rest])
    elif testing:
        check(programs, rest)
    else:
        run(programs / "bgadjust", "demo", *rest)


if __name__ == "__main__":
    main()
