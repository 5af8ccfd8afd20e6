"""One self-contained HTML page that says what was found and whether to believe it."""

import base64
import io
from dataclasses import asdict
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .._version import __version__
from ..detection.diagnostics import slice_profile
from ..imaging.display import Display
from ..measurement.artefacts import MEANINGS
from ..results.analysis import Analysis
from ..results.catalogue import CHANNEL_TITLES, DISCLAIMER
from . import description, plots, tables
from .description import verdict
from .pictures import Pictures

_MOST_PICTURES, _MOST_ROWS = 10, 100
_INK = "#222222"


def render_page(name: str, **values: Any) -> str:
    """A page from its template, in which every value is escaped."""
    pages = Environment(
        loader=PackageLoader("napari_bgadjust.reporting", "pages"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    return pages.get_template(name).render(notice=DISCLAIMER, version=__version__, **values)


def render_report(analysis: Analysis) -> str:
    pictures, methods = Pictures(analysis, Display.of(analysis.grid)), description.methods(analysis)
    names = [name for name in tables.columns(analysis) if not name.endswith("_units")]
    uptake = [name for name in names if name.partition("_")[0] in analysis.scans]
    overview = [name for name in names if name not in uptake and name != "note"]
    kept = [lesion for lesion in analysis.lesions if lesion.status != "rejected"]
    shown = kept[:_MOST_PICTURES]
    settings = asdict(analysis.settings) | asdict(analysis.threshold)
    del settings["threshold"]
    return render_page(
        "report.html",
        title=analysis.about.title,
        analysis=analysis,
        verdict=verdict(analysis),
        doubtful=bool(analysis.doubts),
        threshold=description.threshold_text(analysis),
        lesions=[_table(analysis, analysis.lesions, part) for part in (overview, ["id", *uptake])],
        possible=_table(analysis, analysis.possible, [n for n in overview if n != "edited"]),
        artefacts={
            name: meaning
            for name, meaning in MEANINGS.items()
            if any(name in x.artefacts for x in (*analysis.lesions, *analysis.possible))
        },
        regions=_table(analysis, analysis.regions, ["id", "volume_ml", "mean_z", *uptake]),
        most_rows=_MOST_ROWS,
        units="; ".join(
            f"{CHANNEL_TITLES[r]}: {s.units or 'as in the file'}" for r, s in analysis.scans.items()
        ),
        pictures=[(lesion, _data_uri(pictures.of(lesion))) for lesion in shown],
        overview=None if shown else _data_uri(pictures.of(None)),
        unpictured=len(kept) - len(shown),
        checks=_data_uri(_checks(analysis, pictures.display)),
        parameters=description.parameters(analysis),
        settings={name: "default" if value is None else value for name, value in settings.items()},
        methods=methods,
        citations={who: what for who, what in description.CITATIONS.items() if who in methods},
    )


def _table(analysis: Analysis, lesions: tuple, names: list[str]) -> dict[str, list]:
    rows = tables.rows(analysis, lesions[:_MOST_ROWS])
    return {
        "head": [tables.title(name) for name in names],
        "rows": [[tables.readable(name, row[name]) for name in names] for row in rows],
    }


def _checks(analysis: Analysis, display: Display) -> Image.Image:
    figure, rows = Figure((8, 4.6), dpi=120), np.arange(len(analysis.maps["z"]))
    layout = figure.add_gridspec(
        2, 3, left=0.09, right=0.98, top=0.98, bottom=0.08, hspace=0.28, wspace=0.3
    )
    cells = (layout[index] for index in range(6))
    if analysis.noise:
        z, mask, suspect = (
            display.show(analysis.volume(name).data) for name in ("z", "mask", "suspect")
        )
        profile = slice_profile(z, mask, suspect, 0, analysis.noise.voxels_per_resel)
        next(cells).subgridspec(3, 1, hspace=0.25).subplots(sharex=True)
        plots.plot_profile(figure.axes, profile, display.positions(0), "axial slice", _INK)
    for draw in plots.voxel_plots(analysis):
        draw(figure.add_subplot(next(cells)), analysis, rows, _INK)
    for (name, trace), cell in zip(reversed(plots.traces(analysis).items()), cells, strict=False):
        plots.plot_trace(figure.add_subplot(cell), trace, name, _INK)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _data_uri(picture: Image.Image) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=3)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
