"""The panes that show a result, in the viewer and in the report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..imaging.atlas import WHITE
from ..imaging.volume import Grid, Volume, bounding_box, fill
from ..measurement.survey import FIRST_DRAWN
from ..results.analysis import Analysis, signed_probability
from ..results.catalogue import CHANNEL_TITLES
from ..results.course import Course
from ..results.kinds import Result
from ..study.geometry import ANATOMY
from .scene import (
    BRAIN_OUTLINE,
    OUTLINE,
    OWN,
    PLANE_AXES,
    POSSIBLE,
    REJECTED,
    TISSUE_OUTLINE,
    Outline,
    Pane,
    Scale,
    View,
    Wash,
    projected,
)

_SCALP_MM = 22.0
_OVERLAY = 0.6  # the opacity of change, which lets the anatomy through
_LEAST_FIELD_MM = 70.0  # round a lesion: enough to see where it is
_Z_REACH = 3.0  # times the threshold, where the colours are brightest


@dataclass(frozen=True)
class Look:
    """How the user wants results shown.

    Attributes:
        ramp: The scans' colours.
        gain: Their top value, as a multiple of the usual. It is the same for all of them.
        fusion: Their opacity over the patient's MRI, if there is one.
        overlay: Whether change is coloured and outlined.
        contours: Whether the brain and its white matter are outlined.
        projection: The plane of a maximum intensity projection, if one is wanted.
    """

    ramp: str = "grey"
    gain: float = 1.0
    fusion: float = 0.6
    overlay: bool = True
    contours: bool = False
    projection: str | None = None


class Extent(NamedTuple):
    """Of a lesion, in mm: its most central voxel, and the middle and size of a view of it."""

    point: np.ndarray
    centre: np.ndarray
    size: np.ndarray


def scan_window(analysis: Analysis, channel: str) -> tuple[float, float]:
    """Grey levels for a scan, scaled to its own brain so that two visits look alike."""
    values = analysis.measurer.scans[channel]
    step = max(1, len(values) // 50_000)
    healthy = values[::step][~analysis.maps["suspect"][::step]]
    low, high = np.quantile(healthy, [0.005, 0.995]).tolist()
    low = 0 if low > -0.1 * high else low
    return low, max(1.25 * high, low + 1e-6)


def _z_scale(cut: float) -> Scale:
    return Scale("z: decrease, increase", -_Z_REACH * cut, _Z_REACH * cut, cut=cut)


class Pictures:
    """What one fit's panes are made from, whatever its threshold and review.

    A face identifies, so they hold the brain alone. Only for the screen is it the `whole_head`.
    """

    def __init__(self, result: Result, whole_head: bool = False) -> None:
        self._fit, self._whole_head = result, whole_head
        self._box = bounding_box(result.mask, _SCALP_MM / result.grid.spacing if whole_head else 2)
        self._mask = Volume(result.mask, result.grid).cropped(self._box)
        corners = self._mask.cropped(bounding_box(self._mask.data)).grid.corners_mm()
        self.centre_mm = corners.mean(axis=0)
        self.size_mm = np.ptp(corners, axis=0) + (34 if whole_head else 20)
        self._places = np.flatnonzero(self._mask.data).astype(np.int32)
        self._rows = self._filled(np.arange(1, len(self._places) + 1, dtype=np.int32))
        # The methods' own caches would keep every fit alive.
        self._image = lru_cache(8)(self._make_image)
        self._projected = lru_cache(12)(self._project)

    def whole(self, plane: str, through_mm: Any, radiological: bool) -> View:
        """All of the brain, in the slice through a point."""
        centre, axis = self.centre_mm.copy(), PLANE_AXES[plane][2]
        centre[axis] = through_mm[axis]
        return View(plane, centre, self.size_mm, radiological)

    def extent(self, rows: np.ndarray) -> Extent:
        mm = self._mask.grid.to_mm(
            np.column_stack(np.unravel_index(self._places[rows], self._mask.data.shape))
        )
        size = min(max(1.1 * np.ptp(mm, axis=0).max() + 25, _LEAST_FIELD_MM), self.size_mm.max())
        point = mm[np.linalg.norm(mm - np.median(mm, axis=0), axis=1).argmin()]
        return Extent(point, (mm.min(axis=0) + mm.max(axis=0)) / 2, np.full(3, size))

    def of_analysis(self, analysis: Analysis, look: Look, live: bool = False) -> list[Pane]:
        """Each scan, and then what was found. For a moving slider, `live` skips the edits."""
        count = len(analysis.maps["z"])
        if live:
            outlines = [self._outline(analysis.selection.for_each_row(count), look)]
        else:
            outlines = [
                self._outline(analysis.possible_ids, look, POSSIBLE, analysis.possible, "P"),
                self._outline(analysis.lesion_ids, look, OUTLINE, analysis.lesions, ""),
            ]
        scans = {}
        for channel, scan in analysis.scans.items():
            (low, high), name = self._windows[channel], CHANNEL_TITLES[channel]
            scale = Scale(
                f"{name} ({scan.units or 'image units'})", low, low + look.gain * (high - low)
            )
            name += ", warped" * (analysis.warped and channel == "post")
            scans[name[0].upper() + name[1:]] = self._scan(channel, scale, look)
        extras = self._extras(analysis, look)
        lines = tuple(outlines) if look.overlay else ()
        under = self._under([*scans.values()][-1], look)
        over = self._change(analysis, look) if analysis.signed else ()
        title = "Change" if analysis.kind == "compare" else "Lesions"
        return [
            *(Pane(name, washes, tuple(extras)) for name, washes in scans.items()),
            Pane(title, (*under, *over), (*extras, *lines)),
        ]

    def of_visit(self, course: Course, visit: int, look: Look) -> Pane:
        """In units of its own background, so that one window serves all visits."""
        survey, level = course.survey, course.survey.levels[visit - 1].mean
        level = level if level > 0 else float(np.nanmedian(course.visits[visit - 1].values))
        scale = Scale("times background (TBR)", 0, look.gain * self.top_ratio)
        washes = self._scan((visit, level), scale, look)
        outlines = (
            self._outline(survey.in_background.view(np.uint8), look, BRAIN_OUTLINE),
            self._outline(survey.left_out(visit - 1).view(np.uint8), look, POSSIBLE),
            self._outline(survey.labels(visit - 1), look, OUTLINE, course.tumours, ""),
        )
        days = course.visits[visit - 1].days
        category = course.responses[visit - 2].category if visit > 1 else ""
        title = (
            "Baseline" if visit == 1 else f"Visit {visit}" + f", day {days}" * (days is not None)
        )
        lines = (*self._extras(course, look), *(outlines if look.overlay else ()))
        return Pane(f"{title}: {category}" if category else title, washes, lines)

    def of_difference(self, course: Course, visit: int, earlier: int, look: Look) -> Pane:
        pane = self.of_visit(course, visit, look)
        title = "Change since " + ("baseline" if earlier == 1 else f"visit {earlier}")
        under = self._under(pane.washes, look)
        if earlier not in course.visits[visit - 1].differences:
            return Pane("No change to show", under, pane.outlines[-1:])
        cut = (course.settings.threshold or Analysis.default_threshold(course.settings)).cluster_z
        over = self._z(("z", visit, earlier), _z_scale(cut), look)
        return Pane(title, (*under, *over), pane.outlines[-1:])

    @cached_property
    def anatomy(self) -> Wash | None:
        """The patient's MRI, in the first scan's mm."""
        fit = self._fit
        scan = (
            fit.anatomy if isinstance(fit, Course) else next((v.anatomy for v in fit.visits), None)
        )
        if scan is None or not scan.data.any():
            return None
        scan = scan.cropped(bounding_box(scan.data != 0, 2))
        to_first = fit.geometry.between(ANATOMY, fit.geometry.registrations[0].transform.source)
        placed = Volume(scan.data, Grid(scan.grid.shape, to_first.matrix @ scan.grid.affine))
        return Wash(
            placed, Scale("MRI", 0, 1.4 * float(np.quantile(scan.data[scan.data != 0], 0.99)))
        )

    def _scan(self, key: Any, scale: Scale, look: Look) -> tuple[Wash, ...]:
        volume = self._shown(key, look)
        if self.anatomy is None or look.projection:
            return (Wash(volume, replace(scale, ramp=look.ramp)),)
        ramp = "spectrum" if look.fusion < 1 else look.ramp  # grey on grey would show neither
        return self.anatomy, Wash(volume, replace(scale, ramp=ramp), look.fusion)

    def _under(self, washes: tuple[Wash, ...], look: Look) -> tuple[Wash, ...]:
        """The MRI or else the scan, without any colour that could pass for a change."""
        ramp = "inverse" if look.ramp == "inverse" and len(washes) == 1 else "grey"
        return (replace(washes[0], scale=replace(washes[0].scale, ramp=ramp)),)

    def _change(self, analysis: Analysis, look: Look) -> tuple[Wash, ...]:
        threshold, cut = analysis.threshold, analysis.selection.cut
        if threshold.rule == "probability":
            scale = Scale("probability of change", -1, 1, cut=threshold.value)
            return self._z("change", replace(scale, direction=threshold.direction), look)
        cut = min(cut, 1e3)  # it is infinite where nothing passes
        return self._z("z", replace(_z_scale(cut), direction=threshold.direction), look)

    def _z(self, key: Any, scale: Scale, look: Look) -> tuple[Wash, ...]:
        return (Wash(self._shown(key, look), scale, _OVERLAY),) if look.overlay else ()

    def _extras(self, result: Result, look: Look) -> list[Outline]:
        """The user's regions and, if they are wanted, the contours."""
        outlines = []
        if result.review.regions is not None and look.overlay:
            drawn = result.review.regions[self._box][self._mask.data].astype(np.uint16)
            numbered = isinstance(result, Course)
            ids = np.where(drawn, drawn + (FIRST_DRAWN - 1) * numbered, 0)
            outlines.append(self._outline(ids, look, OWN, (), "R" * (not numbered)))
        return [*outlines, *(self._contours if look.contours and not look.projection else ())]

    def _outline(
        self,
        ids: np.ndarray,
        look: Look,
        colour: str = OUTLINE,
        listed: Iterable[Any] = (),
        prefix: str | None = None,
    ) -> Outline:
        colours = {x.id: REJECTED for x in listed if x.status == "rejected"}
        if not look.projection:
            return Outline(self._rows, np.append(ids.dtype.type(0), ids), colour, colours, prefix)
        return Outline(projected(self._filled(ids), look.projection), None, colour, colours, prefix)

    @cached_property
    def _contours(self) -> list[Outline]:
        fit, look = self._fit, Look()
        priors = fit.priors if isinstance(fit, Course) else fit.maps.get("priors")
        brain = self._outline(np.ones(len(self._places), np.uint8), look, BRAIN_OUTLINE)
        if priors is None:
            return [brain]
        white = (priors.argmax(axis=1) == WHITE).view(np.uint8)
        return [brain, self._outline(white, look, TISSUE_OUTLINE)]

    @cached_property
    def _windows(self) -> dict[str, tuple[float, float]]:
        """One stretch for all of a pair's scans, so that a hot tumour does not burn out."""
        fit = self._fit
        assert isinstance(fit, Analysis)
        windows = {channel: scan_window(fit, channel) for channel in fit.scans}
        if fit.kind != "compare":
            return windows
        tops = [np.quantile(fit.measurer.scans[c][::3], 0.9995) / w[1] for c, w in windows.items()]
        stretch = float(np.clip(max(tops), 1, 1.7))
        return {channel: (low, stretch * high) for channel, (low, high) in windows.items()}

    @cached_property
    def top_ratio(self) -> float:
        fit = self._fit
        assert isinstance(fit, Course)
        tops = [m.tbr_max for tumour in fit.counted for m in tumour.visits if m.tbr_max > 0]
        return float(np.clip(np.ceil(2 * max(tops, default=0)) / 2, 2.5, 5))

    def _shown(self, key: Any, look: Look) -> Volume:
        return self._projected(key, look.projection) if look.projection else self._image(key)

    def _project(self, key: Any, plane: str) -> Volume:
        """Of the brain alone, which a bright scalp would hide."""
        image = self._image(key)
        return projected(image.with_data(np.where(self._mask.data, image.data, 0)), plane)

    def _make_image(self, key: Any) -> Volume:
        fit = self._fit
        if isinstance(fit, Course):
            if key[0] == "z":
                return self._filled(fit.visits[key[1] - 1].differences[key[2]].z)
            return self._filled(fit.visits[key[0] - 1].values / np.float32(key[1]))
        if key not in fit.scans:
            return self._filled(
                signed_probability(fit.maps[key]) if key == "change" else fit.maps[key]
            )
        if self._whole_head:
            return fit.scans[key].cropped(self._box)
        return self._filled(fit.measurer.scans[key])

    def _filled(self, rows: np.ndarray) -> Volume:
        return self._mask.with_data(fill(self._mask.data, rows))
