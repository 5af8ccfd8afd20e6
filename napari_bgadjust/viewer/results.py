"""The layers of an analysis. They are prepared in a worker, so nothing here touches Qt."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, CyclicLabelColormap
from napari.utils.colormaps.standardize_color import transform_color

from ..imaging.display import Display, MaskDisplay
from ..imaging.volume import Volume, fill
from ..pipelines.request import Request
from ..pipelines.steps.mrf import Preview
from ..reporting.pictures import Pictures, scan_window
from ..reporting.scene import (
    BRAIN_OUTLINE,
    COOL,
    OUTLINE,
    OWN,
    POSSIBLE,
    REJECTED,
    TISSUE_OUTLINE,
    WARM,
)
from ..results.analysis import CHANGE_CLASSES, Analysis, signed_probability
from ..results.catalogue import CHANNEL_TITLES
from ..results.course import Course
from ..results.kinds import Result
from ..storage.opening import open_analysis
from .shown import Shown
from .tag import LayerData, Tag

# The z overlay is clear within ±1/SATURATION of its contrast limits, so a new threshold only moves
# the limits. A new colormap for every tick would be slower, and napari would keep them all.
SATURATION = 4.0

_CLEAR = "#00000000"
_SQUARE_MM = 24
_CYCLE = 1000


@cache
def overlay_colours(direction: str) -> Colormap:
    """Blue for a decrease and orange for an increase, which colour-blind eyes tell apart."""
    cool = (_CLEAR, _CLEAR) if direction == "increase" else COOL
    warm = (_CLEAR, _CLEAR) if direction == "decrease" else WARM
    low, high, step = 0.5 - 0.5 / SATURATION, 0.5 + 0.5 / SATURATION, 1e-4
    return Colormap(
        colors=[cool[1], cool[0], _CLEAR, _CLEAR, warm[0], warm[1]],
        controls=[0, low - step, low, high, high + step, 1],
        name=f"bgadjust {direction}",
    )


@cache
def _diverging(clear: bool) -> Colormap:
    cool, warm = (f"{COOL[0]}00", f"{WARM[0]}00") if clear else ("#000000ff",) * 2
    colours = [COOL[1], COOL[0], cool, warm, WARM[0], WARM[1]]
    name = "bgadjust probability" if clear else "bgadjust diverging"
    return Colormap(colors=colours, controls=[0, 0.25, 0.499, 0.501, 0.75, 1], name=name)


@cache
def _outlier_colours() -> Colormap:
    colours = ["#cc79a7ff", "#ffd0f0ff"]
    return Colormap(colors=colours, low_color=[0, 0, 0, 0], name="bgadjust outliers")


def label_colours(colours: dict[int, str], default: str = OUTLINE) -> CyclicLabelColormap:
    """As a long cycle: a direct colormap would freeze napari for seconds while it compiles."""
    table = np.repeat(
        transform_color(default), max([_CYCLE, *colours]) + 1 if colours else 2, axis=0
    )
    for number, colour in (colours | {0: "transparent"}).items():
        table[number] = transform_color(colour)[0]
    return CyclicLabelColormap(colors=table, controls=np.linspace(0, 1, len(table) + 1))


def prepare(
    result: Result, request: Request | None = None, before: Shown | None = None
) -> tuple[Shown, list[LayerData]]:
    """A result's layers, bottom first. A refit of the one `before` takes that one's choices."""
    shown = _shown(result, request)
    if before and before.shares_baseline(shown):
        old, result = before.result, result.with_review(before.result.review_on(result))
        if isinstance(result, Analysis) and old.finder.rules == result.finder.rules:
            result = result.with_threshold(old.threshold)
        shown.result = result
    if isinstance(result, Course):
        shown.visit = len(result.visits)
        result.findings, result.responses  # noqa: B018 (measured here, off the window's thread)
        return shown, visit_layers(shown)
    return shown, _analysis_layers(shown, result)


def _shown(result: Result, request: Request | None = None) -> Shown:
    rows = MaskDisplay(Display.of(result.grid), result.mask)
    return Shown(result, rows, Pictures(result, whole_head=True), request)


def visit_layers(shown: Shown) -> list[LayerData]:
    """Of the visit of a course that is shown."""
    course, index = shown.result, shown.visit - 1
    survey, background = course.survey, course.survey.in_background.view(np.uint8)
    window = {"contrast_limits": (0, shown.pictures.top_ratio)}
    outline = {"kind": "labels", "colormap": label_colours({}, BRAIN_OUTLINE)}
    rejected = {x.id: REJECTED for x in course.tumours if x.status == "rejected"}
    style = {"kind": "labels", "colormap": label_colours(rejected), "opacity": 0.8}
    return [
        _map(shown, "tbr", "times background", lambda: np.nan_to_num(survey.tbr(index)), **window),
        _map(shown, "background", "background", lambda: background, **outline),
        _map(shown, "lesions", "tumours", partial(survey.labels, index), **style),
    ]


def _analysis_layers(shown: Shown, analysis: Analysis) -> list[LayerData]:
    maps, layers = analysis.maps, []
    for role in analysis.scans:
        layers.append(_scan(shown, role, visible=role == list(analysis.scans)[-1]))
    if analysis.geometry.outline:
        outline = {"kind": "labels", "colormap": label_colours({}, BRAIN_OUTLINE), "opacity": 0.5}
        everywhere = partial(np.ones, len(maps["z"]), np.uint8)
        layers.append(_map(shown, "brain", "brain outline", everywhere, **outline))
    cut, by_mrf = analysis.selection.cut, analysis.threshold.rule == "probability"
    reach = SATURATION * (analysis.threshold.cluster_z if by_mrf else cut)
    layers.append(
        _map(
            shown,
            "z",
            analysis.z_title,
            lambda: maps["z"],
            colormap=overlay_colours(analysis.threshold.direction),
            contrast_limits=(-reach, reach),
            opacity=0.6,
            visible=not by_mrf and analysis.signed,
        )
    )
    if "change" in maps:
        layers.append(probability_layer(shown, maps["change"], visible=by_mrf))
    if analysis.searched:
        tag = Tag("possible", shown.rows.display, lambda: shown.result.volume("possible"), shown)
        style = {"colormap": label_colours({}, POSSIBLE), "opacity": 0.6, "visible": not by_mrf}
        labels = shown.rows.show(analysis.possible_ids)
        layers.append(tag.layer(labels, "possible lesions", "labels", **style))
    tag = Tag("lesions", shown.rows.display, lambda: shown.result.volume("lesions"), shown)
    labels = shown.rows.show(analysis.lesion_ids)
    layers.append(tag.layer(labels, "lesions", "labels", colormap=label_colours({}), opacity=0.8))
    analysis.all_findings, analysis.lesions, analysis.possible  # noqa: B018 (off the window's thread)
    return layers


def saved_layers(folder: Path) -> tuple[Shown, list[LayerData]]:
    shown, layers = prepare(open_analysis(folder))
    shown.folder, shown.saved = folder, shown.result
    return shown, layers


def preview_layers(preview: Preview, shown: Shown | None) -> tuple[Shown, list[LayerData]]:
    """The scan, and over it the probabilities of an MRF that is still running."""
    analysis, layers = preview.analysis, []
    if shown is None:
        shown = _shown(analysis)
        layers.append(_scan(shown, list(analysis.scans)[-1], visible=True))
    return shown, [*layers, probability_layer(shown, preview.change, visible=True)]


def probability_layer(shown: Shown, change: np.ndarray, visible: bool) -> LayerData:
    style = {"colormap": _diverging(True), "contrast_limits": (-1, 1)}
    name = "probability of change"
    return _map(
        shown, "probability", name, lambda: signed_probability(change), visible=visible, **style
    )


def checkerboard_layer(shown: Shown) -> LayerData:
    """The first and last scans in alternate cubes. Edges break where they are misaligned."""
    analysis, display = shown.result, shown.rows.display

    def volume() -> Volume:
        roles = list(analysis.scans)
        first, last = (
            np.nan_to_num(analysis.scans[role].data) / np.float32(scan_window(analysis, role)[1])
            for role in (roles[0], roles[-1])
        )
        steps = zip(np.ogrid[tuple(map(slice, first.shape))], analysis.grid.spacing, strict=True)
        odd = sum((index * size // _SQUARE_MM).astype(np.uint8) for index, size in steps) % 2
        return Volume(np.where(odd, first, last), analysis.grid)

    tag = Tag("checkerboard", display, volume, shown)
    return tag.layer(display.show(volume().data), "checkerboard", contrast_limits=(0, 1))


def unwarped_layer(shown: Shown) -> LayerData:
    """The later scan in rigid register alone."""
    analysis, display = shown.result, shown.rows.display

    def volume() -> Volume:
        data = analysis.scans["post"].data.copy()
        data[analysis.mask] = analysis.maps["unwarped"]
        return Volume(data, analysis.grid)

    tag, window = Tag("unwarped", display, volume, shown), scan_window(analysis, "post")
    return tag.layer(
        np.nan_to_num(display.show(volume().data)),
        "after, without the warp",
        contrast_limits=window,
    )


def contour_layer(shown: Shown) -> LayerData:
    """Where each template is the likeliest, to be drawn in outline."""
    priors = shown.result.maps["priors"]
    colours = label_colours(
        {1: TISSUE_OUTLINE, 2: OWN}, "transparent" if priors.shape[1] == 3 else "#cc79a7"
    )
    style = {"kind": "labels", "colormap": colours, "opacity": 0.5}
    return _map(
        shown,
        "contours",
        "template contours",
        lambda: (priors.argmax(axis=1) + 1).astype(np.uint8),
        **style,
    )


def further_layers(shown: Shown) -> dict[str, Callable[[], LayerData]]:
    """The maps that are added only on request, by their names."""
    return {
        name: partial(_map, shown, role, name, values, **style)
        for role, name, values, style in _details(shown.result)
    }


def outlier_layer(shown: Shown) -> LayerData:
    style = {"colormap": _outlier_colours(), "contrast_limits": (0.95, 1)}
    confidence = shown.result.maps["confidence"]
    return _map(shown, "confidence", "confidence level", lambda: confidence, **style)


def _details(
    analysis: Analysis,
) -> Iterator[tuple[str, str, Callable[[], np.ndarray], dict[str, Any]]]:
    """Each one's role, name, values and style."""
    maps, diverging = analysis.maps, _diverging(False)

    def column(name: str, k: int | None = None) -> Callable[[], np.ndarray]:
        return lambda: maps[name] if k is None else maps[name][:, k]

    def style(colours: Any, low: float, high: float) -> dict[str, Any]:
        return {"colormap": colours, "contrast_limits": (float(low), float(max(high, low + 1e-6)))}

    for k, name in enumerate(analysis.class_names):
        yield f"posterior {k}", f"P({name})", column("posteriors", k), style("magma", 0, 1)
    if "change" in maps and analysis.class_names != CHANGE_CLASSES:
        for k, name in enumerate(CHANGE_CLASSES):
            yield name, f"P({name})", column("change", k), style("magma", 0, 1)
    if "scene" in maps:
        yield (
            "scene",
            "true scene",
            column("scene"),
            style("viridis", maps["scene"].min(), maps["scene"].max()),
        )
        yield (
            "scene_sd",
            "true scene's SD",
            column("scene_sd"),
            style("magma", 0, maps["scene_sd"].max()),
        )
    if "tissues" in maps:
        yield "tissues", "tissues", column("tissues"), {"kind": "labels"}
        yield "outliers", "outliers", lambda: maps["outliers"].view(np.uint8), {"kind": "labels"}
    if "standardized" not in maps:
        return
    yield "test_size", "test size (1 = exact)", column("test_size"), style(diverging, 0, 2)
    if "detectable" in maps:
        top = 1.5 * np.quantile(maps["detectable"][::29], 0.9)
        yield "detectable", "detectable change (%)", column("detectable"), style("viridis", 0, top)
    if analysis.warped:
        lengths = np.linalg.norm(maps["displacement"], axis=1)
        yield (
            "displacement",
            "displacement (mm)",
            lambda: lengths,
            style("viridis", 0, lengths.max()),
        )
        name, colours = "change of volume (%)", style(diverging, -100, 100)
        yield "volume_change", name, column("volume_change"), colours
    if "scale" in maps:
        yield "scale", "local noise scale", column("scale"), style("viridis", 0.5, 2)
    for k, role in enumerate(analysis.scans):
        name = f"standardized {CHANNEL_TITLES[role]}"
        yield f"standardized {role}", name, column("standardized", k), style(diverging, -5, 5)
    pre, post = analysis.measurer.scans.values()
    reach = np.quantile(np.abs(post[::29] - pre[::29]), 0.999)
    yield "difference", "raw difference", lambda: post - pre, style(diverging, -reach, reach)


def _map(
    shown: Shown, role: str, name: str, values: Callable[[], np.ndarray], **style: Any
) -> LayerData:
    mask, grid = shown.result.mask, shown.result.grid

    def rows() -> np.ndarray:
        found = values()
        return found.astype(np.float32) if found.dtype == float else found

    tag = Tag(role, shown.rows.display, lambda: Volume(fill(mask, rows()), grid), shown)
    return tag.layer(shown.rows.show(rows()), name, **style)


def _scan(shown: Shown, role: str, visible: bool) -> LayerData:
    scan, display = shown.result.scans[role], shown.rows.display
    style: dict[str, Any] = {
        "contrast_limits": scan_window(shown.result, role),
        "visible": visible,
    }
    data = np.nan_to_num(display.show(scan.data))
    return Tag(role, display, lambda: scan, shown).layer(data, CHANNEL_TITLES[role], **style)
