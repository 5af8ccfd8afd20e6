"""The commands that run one analysis."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from . import options as o
from .terminal import progress_bar, show_result

if TYPE_CHECKING:
    from ..pipelines.request import Request


@o.sharing(o.SAVING, o.PLACING, o.MIXTURE, o.PAIRS, o.THRESHOLDS, o.ALWAYS)
def compare(
    pre: Annotated[
        Path, Argument(metavar="PRE", help="The earlier scan: a file or a DICOM folder.")
    ],
    post: Annotated[Path, Argument(metavar="POST", help="The later scan.")],
    output: o.Output,
    templates: o.Templates = None,
    mask: o.Mask = None,
    anatomy: o.Anatomy = None,
    later_anatomy: o.LaterAnatomy = None,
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
    anatomies = {"anatomy": anatomy, "later_anatomy": later_anatomy}
    _run("compare", shared, output, **scans, templates=templates, mask=mask, **anatomies)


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


def _run(kind: str, given: dict[str, Any], output: Path, **inputs: Any) -> None:
    from ..pipelines.request import Request

    analyse(Request(kind, inputs, o.settings_from(kind, given)), output, given)


def analyse(
    request: "Request",
    output: Path,
    given: Mapping[str, Any],
    finish: Callable[[Any], Any] = lambda result: result,
) -> None:
    """Run, `finish`, save and print. `given` holds the flags for saving."""
    from ..pipelines.warm_up import getting_ready
    from ..storage.record import require_writable

    require_writable(output, given["overwrite"], request.kind)
    with progress_bar() as progress:
        with getting_ready():
            result = finish(request.run(progress.stage(None, 0, 0.8)))
        progress.stage("Saving", 0.8, 1)
        result = result.labelled(
            given.get("label") or result.label, given.get("radiological") or None
        )
        named = request.named_in(result) if given.get("name_inputs") else result
        named.save(output, overwrite=given["overwrite"], pdf=bool(given.get("pdf")))
    show_result(result, output)
