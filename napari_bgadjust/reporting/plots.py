"""The plots by which a fit is judged, for the viewer and the report alike."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator
from PIL import Image
from scipy.special import ndtri

from ..detection.slices import SliceProfile
from ..mixture.packing import thinned_rows
from ..mrf.tails import Tails
from ..results.analysis import CHANGE_CLASSES, Analysis
from ..results.catalogue import CHANNEL_TITLES

# Okabe and Ito's colours, which stay apart for colour-blind readers and on both themes.
BLUE, ORANGE, GREEN, PINK, RED = "#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00"
CLASS_COLOURS = (ORANGE, GREEN, PINK, BLUE, RED)
GREY, PRINT_INK = "#8a8f98", "#222222"

_MOST_POINTS = 3000


def dress(axes: Axes, ink: str, x: str = "", y: str = "") -> None:
    """Small, plain axes in the colour `ink`, on whatever is behind them."""
    axes.set_facecolor("none")
    axes.set_xlabel(x, color=ink, fontsize=8, labelpad=1)
    axes.set_ylabel(y, color=ink, fontsize=8, labelpad=1)
    axes.tick_params(colors=ink, labelsize=7, length=2, pad=1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(ink)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(4))


def plot_profile(
    panels: Sequence[Axes], profile: SliceProfile, mm: np.ndarray, axis: str, ink: str
) -> None:
    """Each slice's mean, SD and tail ratio on three axes, with flagged slices marked."""
    series = (
        (profile.mean, "mean", 0, 0.6),
        (profile.sd, "SD", 1, 0.4),
        (profile.tail_ratio, "tails", 1, 1),
    )
    for axes, (values, name, ideal, room) in zip(panels, series, strict=True):
        axes.axhline(ideal, color=GREY, lw=0.6)
        axes.plot(mm, values, color=BLUE, lw=1.2)
        axes.plot(mm[profile.flagged], values[profile.flagged], "v", color=RED, ms=5)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, ideal - room), max(high, ideal + room))
        dress(axes, ink, f"{axis} (mm)" if axes is panels[-1] else "", name)
        axes.yaxis.set_major_locator(MaxNLocator(2))
        axes.tick_params(labelbottom=axes is panels[-1])


def plot_histogram(axes: Axes, analysis: Analysis, rows: np.ndarray, ink: str) -> None:
    """z on a log scale, against N(0, 1) or the MRF's fitted classes."""
    z = analysis.maps["z"][rows]
    reach = float(np.clip(np.abs(z).max(), 5, 12))
    counts, edges = np.histogram(z, 60, (-reach, reach))
    one = 1 / (len(z) * (edges[1] - edges[0]))
    axes.stairs(counts * one, edges, fill=True, color=BLUE, alpha=0.7)
    x = np.linspace(-reach, reach, 300)
    for name, density, colour in _densities(analysis, x, ink):
        axes.plot(x, density, color=colour, lw=1, label=name)
    axes.set(yscale="log", ylim=(one / 2, 30))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(_power_of_ten)
    _legend(axes, ink)
    dress(axes, ink, "z", "density")


def _power_of_ten(value: float, _position: float) -> str:
    """In plain text: matplotlib's own labels would start its slow parser of TeX."""
    return "10" + str(round(np.log10(value))).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _densities(analysis: Analysis, x: np.ndarray, ink: str) -> list[tuple[str, np.ndarray, str]]:
    def normal(mean: float, variance: float) -> np.ndarray:
        return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    mrf = analysis.details.get("mrf")
    if not mrf:
        return [("N(0, 1)", normal(0, 1), ink)]
    if mrf["model"] == "adaptive":
        tails = Tails(np.array(mrf["means"]), np.array(mrf["variances"]), 0)
        curves = np.exp(tails.log_densities(x)) * np.array(mrf["shares"])[:, None]
        return list(zip(CHANGE_CLASSES, curves, (RED, ink, GREEN), strict=True))
    states = zip(mrf["means"], mrf["covariances"], mrf["shares"], strict=True)
    return [
        ("" if k else "Potts states", share * normal(mean[0], covariance[0][0]), ink)
        for k, (mean, covariance, share) in enumerate(states)
    ]


def plot_qq(axes: Axes, analysis: Analysis, rows: np.ndarray, ink: str) -> None:
    """Quantiles of z against N(0, 1)'s, with and without the suspected lesions."""
    axes.axline((0, 0), slope=1, color=GREY, lw=0.6)
    healthy = rows[~analysis.maps["suspect"][rows]]
    for name, chosen, colour in (("all", rows, ORANGE), ("background", healthy, BLUE)):
        if len(chosen) > 1:
            z = np.sort(analysis.maps["z"][chosen])
            ranks = np.unique(np.geomspace(1, len(z) / 2, 40).astype(int)) - 1
            ranks = np.concatenate([ranks, len(z) - 1 - ranks])
            axes.plot(ndtri((ranks + 0.5) / len(z)), z[ranks], ".", ms=3, color=colour, label=name)
    axes.set_ylim(-8, 8)
    _legend(axes, ink)
    dress(axes, ink, "N(0, 1) quantile", "z quantile")


def plot_scans(axes: Axes, analysis: Analysis, rows: np.ndarray, ink: str) -> None:
    """The last two scans against each other, with each class's 95% ellipse."""
    assert analysis.fit is not None
    roles = list(analysis.scans)[-2:]
    _scatter(axes, analysis, rows, [analysis.measurer.scans[channel] for channel in roles])
    for k, name in enumerate(analysis.class_names):
        mean, covariance = analysis.fit.means[k, -2:], analysis.fit.covariances[k, -2:, -2:]
        _ellipse(axes, mean, covariance, CLASS_COLOURS[k % len(CLASS_COLOURS)], name)
    _legend(axes, ink)
    dress(axes, ink, *(CHANNEL_TITLES[channel] for channel in roles))


def plot_standardized(axes: Axes, analysis: Analysis, rows: np.ndarray, ink: str) -> None:
    """The same after standardization, when all classes should fill one circle."""
    _scatter(axes, analysis, rows, list(analysis.maps["standardized"].T))
    _ellipse(axes, np.zeros(2), np.eye(2), ink, "")
    axes.set(xlim=(-8, 8), ylim=(-8, 8))
    dress(axes, ink, "standardized before", "standardized after")


def plot_trace(axes: Axes, trace: Sequence[float], name: str, ink: str) -> None:
    axes.plot(
        np.arange(1, len(trace) + 1),
        trace,
        ".-" if len(trace) < 50 else "-",
        color=BLUE,
        lw=1,
        ms=3,
    )
    axes.ticklabel_format(useOffset=False)
    dress(axes, ink, f"{name} iteration", "log-likelihood")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


def voxel_plots(analysis: Analysis) -> list[Callable[[Axes, Analysis, np.ndarray, str], None]]:
    """Those of the four plots of chosen voxels that suit this analysis."""
    suits = {
        plot_histogram: analysis.noise,
        plot_qq: analysis.noise,
        plot_scans: analysis.fit,
        plot_standardized: "standardized" in analysis.maps,
    }
    return [plot for plot, suitable in suits.items() if suitable]


def traces(analysis: Analysis) -> dict[str, Sequence[float]]:
    found = {
        "mixture": analysis.fit and analysis.fit.trace,
        "MRF": analysis.details.get("mrf", {}).get("trace"),
    }
    return {name: trace for name, trace in found.items() if trace}


def fit_figure(analysis: Analysis) -> Image.Image:
    """All the plots that suit an analysis, for its report."""
    figure, rows = Figure((8, 4.6), dpi=120), np.arange(len(analysis.maps["z"]))
    layout = figure.add_gridspec(
        2, 3, left=0.09, right=0.98, top=0.98, bottom=0.08, hspace=0.28, wspace=0.3
    )
    cells = (layout[index] for index in range(6))
    if axial := analysis.slice_checks.get("axial"):
        next(cells).subgridspec(3, 1, hspace=0.25).subplots(sharex=True)
        plot_profile(figure.axes, axial.profile, axial.mm, "axial slice", PRINT_INK)
    for draw in voxel_plots(analysis):
        draw(figure.add_subplot(next(cells)), analysis, rows, PRINT_INK)
    for (name, trace), cell in zip(reversed(traces(analysis).items()), cells, strict=False):
        plot_trace(figure.add_subplot(cell), trace, name, PRINT_INK)
    return rendered(figure)


def rendered(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _scatter(
    axes: Axes, analysis: Analysis, rows: np.ndarray, values: Sequence[np.ndarray]
) -> None:
    rows = rows[thinned_rows(len(rows), _MOST_POINTS)]
    classes = analysis.maps["posteriors"][rows].argmax(axis=1)
    for k in np.unique(classes):
        x, y = (channel[rows[classes == k]] for channel in values)
        axes.plot(x, y, ".", ms=1.5, alpha=0.5, mew=0, color=CLASS_COLOURS[k % len(CLASS_COLOURS)])


def _ellipse(axes: Axes, mean: np.ndarray, covariance: np.ndarray, colour: str, name: str) -> None:
    variances, directions = np.linalg.eigh(covariance)
    width, height = 2 * np.sqrt(-2 * np.log(0.05) * variances)
    angle = np.degrees(np.arctan2(*directions[::-1, 0]))
    style = {"fill": False, "color": colour, "lw": 1, "zorder": 3, "label": name}
    axes.add_patch(Ellipse(tuple(mean), width, height, angle=angle, **style))


def _legend(axes: Axes, ink: str) -> None:
    axes.legend(
        loc="upper left",
        fontsize=6.5,
        frameon=False,
        labelcolor=ink,
        handlelength=1,
        borderpad=0,
        labelspacing=0.2,
    )
