"""The layers of an analysis. They are prepared in a worker, so nothing here touches Qt."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, DirectLabelColormap

from ..imaging.display import Display, MaskDisplay
from ..imaging.volume import Volume, fill
from ..pipelines.request import Request
from ..pipelines.steps.mrf import Preview
from ..reporting.pictures import OUTLINE, scan_window
from ..results.analysis import CHANGE_CLASSES, Analysis, signed_probability
from ..results.catalogue import CHANNEL_TITLES
from ..storage.opening import open_analysis
from .tag import LayerData, Shown, Tag

# The z overlay is clear within ±1/SATURATION of its contrast limits, so a new threshold only moves
# the limits. A new colormap for every tick would be slower, and napari would keep them all.
SATURATION = 4.0
REJECTED = "#8a8f98"
POSSIBLE = "#e08cff"
BRAIN_OUTLINE = "#f0e442"

_WARM, _COOL = ("#d55e00ff", "#fff3a0ff"), ("#0072b2ff", "#c8f4ffff")
_CLEAR = "#00000000"
_SQUARE_MM = 24


@cache
def overlay_colours(direction: str) -> Colormap:
    """Blue for a decrease and orange for an increase, which colour-blind eyes tell apart."""
    cool = (_CLEAR, _CLEAR) if direction == "increase" else _COOL
    warm = (_CLEAR, _CLEAR) if direction == "decrease" else _WARM
    low, high, step = 0.5 - 0.5 / SATURATION, 0.5 + 0.5 / SATURATION, 1e-4
    return Colormap(
        colors=[cool[1], cool[0], _CLEAR, _CLEAR, warm[0], warm[1]],
        controls=[0, low - step, low, high, high + step, 1],
        name=f"bgadjust {direction}",
    )


@cache
def _diverging(clear: bool) -> Colormap:
    cool, warm = (f"{_COOL[0][:7]}00", f"{_WARM[0][:7]}00") if clear else ("#000000ff",) * 2
    colours = [_COOL[1], _COOL[0], cool, warm, _WARM[0], _WARM[1]]
    name = "bgadjust probability" if clear else "bgadjust diverging"
    return Colormap(colors=colours, controls=[0, 0.25, 0.499, 0.501, 0.75, 1], name=name)


@cache
def _outlier_colours() -> Colormap:
    colours = ["#cc79a7ff", "#ffd0f0ff"]
    return Colormap(colors=colours, low_color=[0, 0, 0, 0], name="bgadjust outliers")


def label_colours(colours: dict[int, str], default: str = OUTLINE) -> DirectLabelColormap:
    table: dict[int | None, str] = {0: "transparent", None: default}
    return DirectLabelColormap(color_dict=table | colours)


def prepare(analysis: Analysis, request: Request | None = None) -> tuple[Shown, list[LayerData]]:
    """Every layer, bottom first, with only the ones that matter visible."""
    shown = Shown(analysis, MaskDisplay(Display.of(analysis.grid), analysis.mask), request)
    maps = analysis.maps
    layers = [_map(shown, *entry[:3], visible=False, **entry[3]) for entry in _details(analysis)]
    for role in analysis.scans:
        layers.append(_scan(shown, role, visible=role == list(analysis.scans)[-1]))
    if analysis.geometry.outline:
        outline = {"kind": "labels", "colormap": label_colours({}, BRAIN_OUTLINE), "opacity": 0.5}
        everywhere = partial(np.ones, len(maps["z"]), np.uint8)
        layers.append(_map(shown, "brain", "brain outline", everywhere, **outline))
    if "confidence" in maps:
        style = {"colormap": _outlier_colours(), "contrast_limits": (0.95, 1), "visible": False}
        layers.append(
            _map(shown, "confidence", "confidence level", lambda: maps["confidence"], **style)
        )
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
            visible=not by_mrf and analysis.signed,
        )
    )
    if "change" in maps:
        layers.append(probability_layer(shown, maps["change"], visible=by_mrf))
    if analysis.searched:
        tag = Tag("possible", shown.rows.display, lambda: shown.analysis.volume("possible"), shown)
        style = {"colormap": label_colours({}, POSSIBLE), "opacity": 0.6, "visible": not by_mrf}
        labels = shown.rows.show(analysis.possible_ids)
        layers.append(tag.layer(labels, "possible lesions", "labels", **style))
    tag = Tag("lesions", shown.rows.display, lambda: shown.analysis.volume("lesions"), shown)
    labels = shown.rows.show(analysis.lesion_ids)
    layers.append(tag.layer(labels, "lesions", "labels", colormap=label_colours({}), opacity=0.8))
    analysis.lesions, analysis.possible  # noqa: B018 (measured here, off the window's thread)
    return shown, layers


def saved_layers(folder: Path) -> tuple[Shown, list[LayerData]]:
    shown, layers = prepare(open_analysis(folder))
    shown.folder = folder
    return shown, layers


def preview_layers(preview: Preview, shown: Shown | None) -> tuple[Shown, list[LayerData]]:
    """The scan, and over it the probabilities of an MRF that is still running."""
    analysis, layers = preview.analysis, []
    if shown is None:
        shown = Shown(analysis, MaskDisplay(Display.of(analysis.grid), analysis.mask))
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
    analysis, display = shown.analysis, shown.rows.display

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


def contour_layer(shown: Shown) -> LayerData:
    """Where each template is the likeliest, to be drawn in outline."""
    priors = shown.analysis.maps["priors"]
    colours = label_colours(
        {1: "#e69f00", 2: "#56b4e9"}, "transparent" if priors.shape[1] == 3 else "#cc79a7"
    )
    style = {"kind": "labels", "colormap": colours, "opacity": 0.5}
    return _map(
        shown,
        "contours",
        "template contours",
        lambda: (priors.argmax(axis=1) + 1).astype(np.uint8),
        **style,
    )


def _details(
    analysis: Analysis,
) -> Iterator[tuple[str, str, Callable[[], np.ndarray], dict[str, Any]]]:
    """The hidden layers: role, name, values and style."""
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
    if "scale" in maps:
        yield "scale", "local noise scale", column("scale"), style("viridis", 0.5, 2)
    for k, role in enumerate(analysis.scans):
        name = f"standardized {CHANNEL_TITLES[role]}"
        yield f"standardized {role}", name, column("standardized", k), style(diverging, -5, 5)
    pre, post = analysis.measurer.scans.values()
    reach = np.quantile(np.abs(post - pre)[::7], 0.999)
    yield "difference", "raw difference", lambda: post - pre, style(diverging, -reach, reach)


def _map(
    shown: Shown, role: str, name: str, values: Callable[[], np.ndarray], **style: Any
) -> LayerData:
    mask, grid = shown.analysis.mask, shown.analysis.grid

    def rows() -> np.ndarray:
        found = values()
        return found.astype(np.float32) if found.dtype == float else found

    tag = Tag(role, shown.rows.display, lambda: Volume(fill(mask, rows()), grid), shown)
    return tag.layer(shown.rows.show(rows()), name, **style)


def _scan(shown: Shown, role: str, visible: bool) -> LayerData:
    scan, display = shown.analysis.scans[role], shown.rows.display
    style: dict[str, Any] = {
        "contrast_limits": scan_window(shown.analysis, role),
        "visible": visible,
    }
    data = np.nan_to_num(display.show(scan.data))
    return Tag(role, display, lambda: scan, shown).layer(data, CHANNEL_TITLES[role], **style)
