"""Plots of one patient's course, and of a cohort's responses."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from ..results.course import Course
from .plots import BLUE, GREEN, GREY, ORANGE, PINK, PRINT_INK, RED, dress, rendered

CATEGORY_COLOURS = {"CR": GREEN, "PR": BLUE, "SD": GREY, "PD": RED}

_MOST_LINES, _MOST_TICKS, _MOST_NAMES = 6, 12, 60
_ENDS = ("low", "high")
_MEASURES = {"volume_ml": "volume (mL)", "tbr_max": "TBRmax", "tbr_mean": "TBRmean"}


def times(course: Course) -> tuple[np.ndarray, str]:
    """Where each visit goes along a plot, and what that axis is."""
    days = np.array([np.nan if visit.days is None else visit.days for visit in course.visits])
    if (np.diff(days) > 0).all():
        return days, "days since baseline"
    return np.arange(1.0, len(days) + 1), "visit"


def measures_of(course: Course) -> list[str]:
    """A fixed region's volume has no course."""
    return list(_MEASURES)[not course.survey.outlines_tumours :]


def plot_course(axes: Axes, course: Course, measure: str, ink: str, key: bool = True) -> None:
    """One measure of the largest tumours. With a `key`, they are named."""
    x, name = times(course)
    kept = [tumour for tumour in course.tumours if tumour.status != "rejected"]
    kept = [t for t in kept if t.kind == "tumour" or measure != "volume_ml"]
    largest = sorted(kept, key=lambda t: -np.nanmax([m.volume_ml for m in t.visits]))[:_MOST_LINES]
    colours = dict(
        zip((t.id for t in course.tumours), cycle((GREEN, PINK, ORANGE, BLUE, RED, ink)))
    )
    for tumour in sorted(largest, key=lambda tumour: tumour.id):
        values = [getattr(found, measure) for found in tumour.visits]
        axes.plot(x, values, "o-", ms=4, lw=1.3, color=colours[tumour.id], label=f"{tumour.id}")
        low, high = ([getattr(getattr(m, end), measure) for m in tumour.visits] for end in _ENDS)
        axes.vlines(x, low, high, color=colours[tumour.id], lw=4, alpha=0.3)
    if course.survey.outlines_tumours:
        limit = course.criteria.measurable_ml if measure == "volume_ml" else course.criteria.tbr
        axes.axhline(limit, color=GREY, lw=0.6, ls="--")
    axes.set_xlim(x[0] - 0.06 * np.ptp(x), x[-1] + 0.06 * np.ptp(x))
    axes.margins(y=0.12)
    dress(axes, ink, name, _MEASURES[measure])
    few = len(x) <= _MOST_TICKS
    if few:
        axes.set_xticks(x)
    for response, place in zip(course.responses, x[1:], strict=True):
        if response.category:
            colour, where = CATEGORY_COLOURS[response.category], axes.get_xaxis_transform()
            text = response.category + "?" * response.doubtful if few else "▮"
            axes.text(
                place, 1.02, text, color=colour, transform=where, ha="center", size=8, weight="bold"
            )
    if key and largest:
        axes.legend(
            labelcolor=ink, ncols=3, fontsize=7, frameon=False, handlelength=1, columnspacing=1
        )


def course_figure(course: Course) -> Image.Image:
    figure, measures = Figure((8, 2.2), dpi=150), measures_of(course)
    margins = {"left": 0.06, "right": 0.99, "top": 0.9, "bottom": 0.16, "wspace": 0.24}
    for axes, measure in zip(
        figure.subplots(1, len(measures), gridspec_kw=margins), measures, strict=True
    ):
        plot_course(axes, course, measure, PRINT_INK, key=measure == "tbr_mean")
    return rendered(figure)


def waterfall_figure(bars: Sequence[tuple[str, float, str]]) -> Image.Image:
    """Of each subject's name, change in percent and category. Bars stop at +100%."""
    names, percents, categories = zip(*sorted(bars, key=lambda bar: -bar[1]), strict=True)
    figure = Figure((8, 3.4), dpi=150, layout="constrained")
    axes, places = figure.subplots(), range(len(names))
    colours = [CATEGORY_COLOURS[category] for category in categories]
    axes.bar(places, np.minimum(percents, 100), color=colours, edgecolor=colours)
    axes.axhline(0, color=PRINT_INK, lw=0.6)
    dress(axes, PRINT_INK, "", "best change in tumour volume (%)")
    axes.set(ylim=(-105, 112), yticks=range(-100, 101, 50), xticks=[])
    if len(names) <= _MOST_NAMES:
        axes.set_xticks(places, [name[:20] for name in names], rotation=90, parse_math=False)
        for place, percent in zip(places, percents, strict=True):
            if percent > 100:
                axes.text(place, 102, f"+{percent:.0f}", ha="center", size=6)
    key = [Patch(color=colour, label=name) for name, colour in CATEGORY_COLOURS.items()]
    axes.legend(handles=key, fontsize=8, frameon=False, ncols=4, loc="upper right")
    return rendered(figure)
