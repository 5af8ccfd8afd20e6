"""The report of one analysis: what was found, and whether to believe it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np
from PIL import Image

from ..measurement.artefacts import MEANINGS
from ..measurement.lesions import Lesion
from ..results.analysis import Analysis
from ..results.catalogue import CHANNEL_TITLES, millilitres
from . import description, sections, tables
from .document import Block, Document, Figure, Table, Text
from .pictures import Extent, Look, Pictures
from .plots import fit_figure
from .scene import PLANE_AXES, Pane, Scale, View, Wash
from .sheet import Sheet

_ON_PAGE_ONE, _MOST_PICTURES, _MOST_ROWS = 3, 10, 100
_OVERVIEW = (
    *("id", "direction", "location", "volume_ml", "volume_after_ml", "peak_z", "p_fwe"),
    *("change_percent", "adjusted_change_percent", "artefacts", "status", "edited"),
)
_WORDY = ("location", "artefacts")


def analysis_report(analysis: Analysis) -> Document:
    pictures, kept = _Figures(analysis), analysis.kept
    answer: list[Block] = [
        Text(analysis.summary, "lead"),
        *map(Text, filter(None, [analysis.movement, analysis.sensitivity])),
        sections.first_verdict(analysis),
        *(map(pictures.zoomed, kept[:_ON_PAGE_ONE]) if kept else [pictures.overview()]),
        Text(_legend(analysis, len(kept)), "small"),
    ]
    rest = [*_lesions(analysis), *_movement(analysis, pictures), *_notes(analysis)]
    rest += sections.all_findings(analysis)
    if kept:
        rest += [Text("More pictures", "heading"), pictures.other_planes(kept[0])]
        rest += map(pictures.zoomed, kept[_ON_PAGE_ONE:_MOST_PICTURES])
    if len(kept) > _MOST_PICTURES:
        rest.append(Text(f"{len(kept) - _MOST_PICTURES} weaker lesions are not pictured.", "small"))
    rest += _checks(analysis)
    pet = any(scan.acquisition.modality == "PT" for scan in analysis.scans.values())
    rest += sections.closing(
        analysis, description.methods(analysis), asdict(analysis.threshold), pet
    )
    return Document(analysis.about.title, analysis.label, answer, rest)


def scan_facts(analysis: Analysis) -> list[tuple[str, str]]:
    return sections.provenance(
        {CHANNEL_TITLES[c]: (scan.units, scan.acquisition) for c, scan in analysis.scans.items()}
    )


class _Figures:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._pictures = analysis, Pictures(analysis)
        panes = self._pictures.of_analysis(analysis, Look())
        found = replace(panes[-1], outlines=panes[-1].outlines[-1:])  # without the possible ones
        self._panes = [*panes[:-1], found]

    def zoomed(self, lesion: Lesion) -> Figure:
        """Close up, and then in the whole slice."""
        point, centre, size = self._extent(lesion)
        close = View("axial", np.append(centre[:2], point[2]), size, self._analysis.radiological)
        cells = [(pane, close) for pane in self._panes]
        whole = self._pictures.whole("axial", point, self._analysis.radiological)
        cells.append((replace(self._panes[-1], title="Whole slice"), whole))
        facts = [lesion.direction, lesion.location, millilitres(lesion.volume_ml)]
        if np.isfinite(lesion.adjusted_change_percent):
            facts.append(f"{lesion.adjusted_change_percent:+.0f}% beyond the background")
        facts += [f"may be an artefact ({x})" for x in lesion.artefacts] + [lesion.status]
        return Figure(
            _drawn([cells], 260), f"Lesion {lesion.id}: {'; '.join(filter(None, facts))}."
        )

    def other_planes(self, lesion: Lesion) -> Figure:
        point, flipped = self._extent(lesion).point, self._analysis.radiological
        views = [self._pictures.whole(p, point, flipped) for p in ("coronal", "sagittal")]
        return Figure(self._grid(views), f"Lesion {lesion.id}, in coronal and sagittal slices.")

    def overview(self) -> Figure:
        middle, flipped = self._pictures.centre_mm, self._analysis.radiological
        views = [self._pictures.whole(plane, middle, flipped) for plane in PLANE_AXES]
        return Figure(self._grid(views), "The middle of the brain.")

    def warp(self) -> Figure:
        """Where it moved the brain most."""
        analysis, (first, later, *_) = self._analysis, self._panes
        rigid = replace(later.washes[-1], volume=analysis.volume("unwarped"))
        change = Wash(
            analysis.volume("volume_change"), Scale("volume change (%)", -100, 100, cut=20), 0.6
        )
        panes = [
            replace(first, outlines=()),
            Pane("After, rigid", (rigid,)),
            replace(later, outlines=()),
            Pane("Change of volume", (first.washes[-1], change)),
        ]
        places = [(x.x_mm, x.y_mm, x.z_mm) for x in analysis.shifts] or [self._pictures.centre_mm]
        view = self._pictures.whole("axial", np.array(places[0]), analysis.radiological)
        caption = "The later scan without the warp and with it, and how the warp changes volumes."
        return Figure(_drawn([[(pane, view) for pane in panes]], 280), caption)

    def _grid(self, views: Sequence[View]) -> Image.Image:
        return _drawn([[(pane, view) for pane in self._panes] for view in views], 280)

    def _extent(self, lesion: Lesion) -> Extent:
        return self._pictures.extent(np.flatnonzero(self._analysis.lesion_ids == lesion.id))


def _drawn(rows: list[list], height: int) -> Image.Image:
    size = sections.SHEET_WIDTH, height * len(rows) + 80
    return Sheet(rows, size, sections.MAGNIFICATION).draw()


def _legend(analysis: Analysis, count: int) -> str:
    parts = [
        f"These are the {_ON_PAGE_ONE} strongest of {count}." * (count > _ON_PAGE_ONE),
        "Green outlines a lesion." * bool(count),
        "Orange is an increase, and blue a decrease." * analysis.signed,
        sections.sides(analysis),
        "Each scan is shaded relative to its own healthy brain.",
        f"Threshold: {description.threshold_text(analysis)}.",
    ]
    return " ".join(filter(None, parts))


def _lesions(analysis: Analysis) -> Iterator[Block]:
    names = [name for name in tables.columns(analysis) if not name.endswith("_units")]
    uptake = [name for name in names if name.partition("_")[0] in analysis.scans]
    overview = [name for name in _OVERVIEW if name in names]
    places = [name for name in ("x_mm", "y_mm", "z_mm", "mean_z", "mass") if name in names]
    if analysis.lesions:
        yield Text("Lesions", "heading")
        yield _table(analysis, analysis.lesions, overview)
        yield _table(analysis, analysis.lesions, ["id", *places, *uptake])
        more = f" These are the first {_MOST_ROWS}; lesions.csv has them all."
        yield Text(
            "Positions are of the peak of z; x grows to the patient's right, y forwards and z "
            f"upwards. {'Mass is volume × mean |z|. ' * analysis.searched}Peak is the highest mean "
            "of a 1 mL sphere, total is mean × volume, and ratio is to the median of healthy brain."
            + " A volume is that of the change, not of a tumour." * (analysis.kind == "compare")
            + more * (len(analysis.lesions) > _MOST_ROWS),
            "small",
        )
    if analysis.possible:
        yield Text("Possible lesions", "heading")
        yield Text(
            "These are too weak to count, and are in no total. Noise alone gives a few.", "small"
        )
        table = _table(analysis, analysis.possible, [*overview[:-1], *places[:3]])
        yield replace(table, rows=[[f"P{number}", *cells] for number, *cells in table.rows])
    listed = (*analysis.lesions, *analysis.possible)
    if seen := [
        f"{k}, {text}" for k, text in MEANINGS.items() if any(k in x.artefacts for x in listed)
    ]:
        yield Text(f"Signs of an artefact, which change no p-value: {'; '.join(seen)}.", "small")
    if analysis.regions:
        yield Text("Your own regions", "heading")
        yield _table(analysis, analysis.regions, ["id", "location", "volume_ml", "mean_z", *uptake])
    yield Text("The scans' values", "heading")
    yield Table((), scan_facts(analysis))


def _movement(analysis: Analysis, pictures: _Figures) -> Iterator[Block]:
    if not analysis.warped:
        return
    yield Text("Movement", "heading")
    if analysis.shifts:
        names, rows = tables.SHIFT_COLUMNS, map(asdict, analysis.shifts)
        cells = [[tables.readable(name, row[name]) for name in names] for row in rows]
        yield Table([tables.title(name) for name in names], cells, [0])
    yield pictures.warp()
    yield Text(
        "Movement is not listed as lesions. Outlines, and volumes in mL, are in the first scan. "
        "“mL after” is the same tissue's volume in the later scan, as it was scanned.",
        "small",
    )


def _table(analysis: Analysis, lesions: Sequence[Lesion], names: list[str]) -> Table:
    rows = tables.rows(analysis, lesions[:_MOST_ROWS])
    return Table(
        [tables.title(name) for name in names],
        [[tables.readable(name, row[name]) for name in names] for row in rows],
        [k for k, name in enumerate(names) if name in _WORDY],
    )


def _notes(analysis: Analysis) -> Iterator[Block]:
    rows = [
        *([f"Lesion {x.id}", x.note] for x in analysis.lesions if x.note),
        *([f"Possible P{x.id}", x.note] for x in analysis.possible if x.note),
        *(
            ["Not at this threshold", f"{x.status} {x.note}".strip()]
            for x in analysis.unplaced_marks
        ),
    ]
    if rows:
        yield Text("Notes", "heading")
        yield Table((), rows)


def _checks(analysis: Analysis) -> Iterator[Block]:
    caption = (
        "Away from lesions, z should have mean 0, SD 1 and tail ratio 1 in every slice (triangles "
        "flag those to look at), and follow the straight line."
    )
    yield Text("Checks on the fit", "heading")
    yield Figure(fit_figure(analysis), caption if analysis.noise else "The fit.")
    yield Table((), description.parameters(analysis))
