"""The commands."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from .._version import __version__
from ..errors import BgAdjustError, require
from ..results.catalogue import KINDS
from ..storage.folder import replacing_file, unused_folder
from . import options as o
from .process import tune_for_one_analysis
from .terminal import progress_bar, show_result, warn

if TYPE_CHECKING:
    from ..imaging.volume import Volume
    from ..pipelines.request import Request

_HELP = ["-h", "--help"]

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": _HELP},
)


def main(arguments: list[str] | None = None) -> None:
    """Bad input exits with status 2 and one message. With no command, `view` is meant."""
    words = sys.argv[1:] if arguments is None else arguments
    commands = {
        command.callback.__name__ for command in app.registered_commands if command.callback
    }
    if not words or not (words[0] in commands or words[0].startswith("-")):
        words = ["view", *words]
    analysing = words[0] in KINDS and not {*_HELP} & {*words}
    if arguments is None and analysing:
        tune_for_one_analysis()
    try:
        app(words, prog_name="bgadjust")
    except BgAdjustError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"napari-bgadjust {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find what really changed between two brain scans. For research only: not a medical device."""


@app.command()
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


@app.command()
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
        _analyse(Request("compare", sample_scans()), output, overwrite)
    if display:
        from ..viewer.launch import launch

        launch([output] if output else list(sample_scans().values()), run=not output)


@app.command()
@o.sharing(o.SAVING, o.PLACING, o.MIXTURE, o.PAIRS, o.THRESHOLDS, o.ALWAYS)
def compare(
    pre: Annotated[
        Path, Argument(metavar="PRE", help="The earlier scan: a file or a DICOM folder.")
    ],
    post: Annotated[Path, Argument(metavar="POST", help="The later scan.")],
    output: o.Output,
    templates: o.Templates = None,
    mask: o.Mask = None,
    anatomy: Annotated[
        Path | None,
        o.option(o.INPUTS, "--anatomy", "FILE", "The patient's T1, to place the atlas by."),
    ] = None,
    pre_frame: o.PreFrames = None,
    post_frame: o.PostFrames = None,
    pre_series: o.PreSeries = None,
    post_series: o.PostSeries = None,
    **shared: Any,
) -> None:
    """Find what changed from PRE to POST, beyond what healthy tissue did."""
    from ..imaging.files import StoredScan

    scans = {
        "pre": StoredScan(pre, pre_frame, pre_series),
        "post": StoredScan(post, post_frame, post_series),
    }
    _run("compare", shared, output, **scans, templates=templates, mask=mask, anatomy=anatomy)


@app.command()
@o.sharing(o.SAVING, o.PLACING, o.MIXTURE, o.ALWAYS)
def segment(
    t1: Annotated[Path, Option("--t1", metavar="FILE", help="The T1; results are on its grid.")],
    t2: Annotated[Path, Option("--t2", metavar="FILE", help="The T2.")],
    flair: Annotated[Path, Option("--flair", metavar="FILE", help="The FLAIR.")],
    output: o.Output,
    templates: o.Templates = None,
    mask: o.Mask = None,
    mrf: Annotated[
        str | None, o.option(o.FIT, "--mrf", "potts", "Smooth the tissue classes.")
    ] = None,
    p_flair: Annotated[
        float | None, o.option(o.LESIONS, "--p-flair", "P", "Default: 0.001.")
    ] = None,
    p_t2: Annotated[float | None, o.option(o.LESIONS, "--p-t2", "P", "Default: 0.001.")] = None,
    **shared: Any,
) -> None:
    """Find tissue classes and bright lesions at one visit."""
    given = shared | {"mrf": mrf, "p_flair": p_flair, "p_t2": p_t2}
    _run("segment", given, output, t1=t1, t2=t2, flair=flair, templates=templates, mask=mask)


@app.command()
@o.sharing(o.SAVING, o.THRESHOLDS, o.ALWAYS)
def classify(
    image: Annotated[Path, Argument(metavar="MAP", help="A change or statistic map.")],
    output: o.Output,
    mask: o.Mask = None,
    frame: o.Frames = None,
    series: o.Series = None,
    unenhanced: Annotated[
        Path | None,
        o.option(o.INPUTS, "--log-ratio-to", "FILE", "Classify MAP's uptake index over this T1."),
    ] = None,
    tumour: Annotated[
        Path | None,
        o.option(o.INPUTS, "--tumour", "FILE", "A mask to compare with the rest (potts)."),
    ] = None,
    baseline: Annotated[
        Path | None,
        o.option(o.INPUTS, "--baseline", "FILE", "Earlier uptake, to split the tumour by."),
    ] = None,
    percentile: Annotated[
        float,
        o.option(o.INPUTS, "--percentile", "P", "Of healthy baseline, to split at. Default: 95."),
    ] = 95,
    mrf: Annotated[
        str, o.option(o.FIT, "--mrf", "NAME", "potts, or adaptive (default).")
    ] = "adaptive",
    **shared: Any,
) -> None:
    """Find increases and decreases in any map, with an MRF."""
    from ..imaging.files import StoredScan

    inputs = {"image": StoredScan(image, frame, series), "mask": mask, "plain": unenhanced}
    parts = {"tumour": tumour, "baseline": baseline, "percentile": percentile}
    _run("classify", shared | {"mrf": mrf}, output, **inputs, **parts)


@app.command()
def convert(
    source: Annotated[Path, Argument(metavar="IN", help="An image file or a DICOM folder.")],
    target: Annotated[Path, Argument(metavar="OUT", help="A .nii or .nii.gz file.")],
    suv: Annotated[bool, Option("--suv", help="To body-weight SUV.")] = False,
    sul: Annotated[bool, Option("--sul", help="To lean-mass SUL.")] = False,
    frame: o.Frames = None,
    series: o.Series = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Convert any supported image to NIfTI. With no --frame, all frames are kept."""
    from ..imaging.files import StoredScan, read_volume

    require(not (suv and sul), "Give --suv or --sul, not both.")
    _require_new_image(target, overwrite)
    with progress_bar() as progress:
        reading = progress.stage("Reading", 0, 1)
        volume = read_volume(
            StoredScan(source, frame, series), "sul" if sul else "suv" if suv else "file", reading
        )
    if (suv or sul) and not volume.units:
        warn("SUV needs the tags of a PET DICOM series. Values are in the file's own units.")
    _write_image(volume, target)


@app.command()
def uptake(
    plain: Annotated[Path, Argument(metavar="PLAIN", help="A T1 without contrast.")],
    enhanced: Annotated[
        Path, Argument(metavar="ENHANCED", help="The same visit's, with contrast.")
    ],
    target: Annotated[Path, Argument(metavar="OUT", help="A .nii or .nii.gz file.")],
    minus: Annotated[
        Path | None,
        Option("--minus", metavar="FILE", help="An earlier index in the same space, to subtract."),
    ] = None,
    aligned: o.Aligned = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Make the log-ratio index of contrast uptake, or its change, as a map for classify."""
    from ..pipelines.classify import enhancement_map

    _require_new_image(target, overwrite)
    with progress_bar() as progress:
        volume = enhancement_map(plain, enhanced, minus=minus, aligned=aligned, progress=progress)
    _write_image(volume, target)


@app.command()
@o.sharing(o.MIXTURE, o.PAIRS, o.THRESHOLDS, o.ALWAYS)
def batch(
    table: Annotated[
        Path, Argument(metavar="COHORT.csv", help="With columns subject, pre and post.")
    ],
    output: o.Output,
    workers: Annotated[
        int | None, Option("--workers", metavar="N", min=1, help="Local processes.")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="A dask cluster.")
    ] = None,
    overwrite: Annotated[
        bool,
        Option(
            "--overwrite",
            help="When redoing a subject, discard decisions and results made by hand.",
        ),
    ] = False,
    **shared: Any,
) -> None:
    """Compare every subject of a cohort. Running it again resumes. Exits 1 if any failed."""
    from ..cohort.index import Outcome
    from ..cohort.run import run_cohort
    from ..cohort.table import read_cohort

    def show(outcome: Outcome) -> None:
        state = (
            f"FAILED. {outcome.error}" if outcome.error else f"{outcome.summary} {outcome.verdict}"
        )
        print(f"{outcome.subject}: {state}{' (already done)' * outcome.reused}", flush=True)

    require(not (workers and scheduler), "Give --workers or --scheduler, not both.")
    settings = o.settings_from("compare", shared)
    rows, notes = read_cohort(table)
    for note in notes:
        warn(note)
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
    outcomes = run_cohort(rows, output, settings, **where, overwrite=overwrite, on_outcome=show)
    failed = sum(bool(outcome.error) for outcome in outcomes)
    print(
        f"{len(outcomes) - failed} done, {failed} failed. Open {output.absolute() / 'index.html'}"
    )
    raise typer.Exit(1 if failed else 0)


def _run(kind: str, given: dict[str, Any], output: Path, **inputs: Any) -> None:
    from ..pipelines.request import Request

    request = Request(kind, inputs, o.settings_from(kind, given))
    _analyse(request, output, given["overwrite"], given["name_inputs"])


def _analyse(request: "Request", output: Path, overwrite: bool, name_inputs: bool = False) -> None:
    from ..parallel import meanwhile
    from ..storage.record import require_writable

    require_writable(output, overwrite)
    with progress_bar() as progress:
        with meanwhile(_load_libraries):
            analysis = request.run(progress.stage(None, 0, 0.8))
        progress.stage("Saving", 0.8, 1)
        (request.named_in(analysis) if name_inputs else analysis).save(output, overwrite=overwrite)
    show_result(analysis, output)


def _load_libraries() -> None:
    """numba and matplotlib are slow to start, and are not needed until after the registration."""
    from ..pipelines.warm_up import start_numba

    start_numba()
    import_module("..storage.saving", __package__)


def _require_new_image(target: Path, overwrite: bool) -> None:
    require(
        target.name.lower().endswith((".nii", ".nii.gz")),
        f"'{target}' must end in .nii or .nii.gz.",
    )
    require(overwrite or not target.exists(), f"'{target}' exists. Replace it with --overwrite.")


def _write_image(volume: "Volume", target: Path) -> None:
    from ..imaging.files import write_volume

    with replacing_file(target) as temporary:
        write_volume(volume, temporary)
    for note in volume.notes:
        warn(note)
    size = " × ".join(map(str, volume.data.shape))
    print(f"Wrote {target}: {size} voxels{f', in {volume.units}' if volume.units else ''}.")


def _has_display() -> bool:
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return False
    return sys.platform != "linux" or bool(
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )
