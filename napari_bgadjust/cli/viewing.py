"""The commands that open the viewer, and those for a first try and a bug report."""

import os
import platform
import re
import sys
from importlib import metadata
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._version import __version__
from ..errors import require
from ..storage.folder import unused_folder
from . import options as o
from .analysing import analyse


def view(
    paths: Annotated[
        list[Path] | None, Argument(metavar="[FILE|RESULTS]...", help="Scans, or results.")
    ] = None,
) -> None:
    """Open napari with the panel. This is the default command."""
    for path in paths or ():
        require(
            path.exists(), f"'{path}' is not a command, a file or a folder. See bgadjust --help."
        )
    require(
        _has_display(), "There is no display to open a window on. Use bgadjust compare instead."
    )
    from ..viewer.launch import launch

    launch(paths or ())


def demo(
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", help="Save the results here.")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Fit the sample and show it. With no display, write its results and say where."""
    from ..pipelines.request import Request
    from ..sample import sample_scans

    display = _has_display()
    if output is None and not display:
        output = unused_folder(Path("bgadjust-demo"))
    if output:
        analyse(Request("compare", sample_scans()), output, {"overwrite": overwrite})
    if display:
        from ..viewer.launch import launch

        launch([output] if output else list(sample_scans().values()), run=not output)


def sample(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder.")],
) -> None:
    """Write the simulated scans and tables that the manual uses, as DICOM and as NIfTI."""
    from ..simulate.examples import write_examples

    write_examples(folder)
    print(f"Wrote the samples to {folder.absolute()}. They show no real person.")


def info() -> None:
    """Print the versions that a bug report needs. It names no user, folder or patient."""
    from ..parallel import thread_count

    needed = (re.split(r"[^\w.-]", line)[0] for line in metadata.requires("napari-bgadjust") or ())
    lines = {
        "napari-bgadjust": __version__,
        "Python": platform.python_version(),
        "System": f"{platform.system()} {platform.release()} {platform.machine()}",
        "Threads": str(thread_count()),
        "Display": "yes" if _has_display() else "no",
    }
    installed = {found.name.lower().replace("_", "-"): found for found in metadata.distributions()}
    for name in sorted({*needed, "pyqt5", "pyqt6", "vispy"} & {*installed} - {*lines}):
        lines[name] = installed[name].version
    print("\n".join(f"{name:<20}{value}" for name, value in lines.items()))


def _has_display() -> bool:
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return False
    return sys.platform != "linux" or bool(
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )
