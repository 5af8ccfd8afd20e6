"""Step 3: set the threshold, and judge each lesion."""

from collections.abc import Iterator

from qtpy.QtWidgets import QWidget

from ...detection.review import Voxel
from ...measurement.artefacts import MEANINGS
from ...reporting import tables
from ...results.analysis import Analysis
from ..session import Session
from ..widgets import Choice, label, row, stack
from .painting import Painting, PaintTools
from .reviewing import Reviewer, rows_of
from .table import Entry
from .threshold import ThresholdControls

_FIRST = (
    *("id", "status", "direction", "volume_ml", "volume_after_ml", "location", "peak_z"),
    *("adjusted_change_percent", "p_fwe", "artefacts"),
)
_DIRECTIONS = {None: "Any way", "increase": "Increases", "decrease": "Decreases"}
_FLAGS = {None: "Any sign", True: "Artefacts", False: "No artefact"}


class LesionsStep(QWidget):
    def __init__(self, session: Session, painting: Painting) -> None:
        super().__init__()
        self._session = session
        self.controls, self.reviewer = ThresholdControls(session), Reviewer(session, self._key_at)
        self.tier = Choice(
            "Possible lesions are too weak to count, and outlined in violet. Accept one to make it "
            "a lesion."
        )
        self.direction = Choice("Which rows to list. It changes no result.", _DIRECTIONS)
        self.flagged = Choice("List only rows with a sign of an artefact, or with none.", _FLAGS)
        self.tools, self.kept = PaintTools(painting), label()
        filters = row(self.tier, self.direction, self.flagged)
        stack(
            self,
            self.controls,
            filters,
            self.reviewer,
            self.tools,
            self.kept,
            stretch=self.reviewer,
        )
        for choice in (self.tier, self.direction, self.flagged):
            choice.currentIndexChanged.connect(self._fill)
        session.loaded.connect(self._loaded)
        session.settled.connect(self._fill)

    def _loaded(self) -> None:
        """A filter left on from another case would hide this one's lesions."""
        self.tier.offer({})
        self.direction.offer(_DIRECTIONS)
        self.flagged.offer(_FLAGS)

    def _fill(self) -> None:
        if (analysis := self._session.analysis) is None:
            return
        counts = len(analysis.lesions), len(analysis.possible)
        tiers = {
            None: f"All ({sum(counts)})",
            "": f"Lesions ({counts[0]})",
            "P": f"Possible ({counts[1]})",
        }
        self.tier.offer(tiers, self.tier.value)
        for choice in (self.tier, self.flagged):
            choice.setEnabled(analysis.searched)
        names = tables.columns(analysis)
        columns = [n for n in _FIRST if n in names] + [n for n in names if n not in _FIRST]
        self.reviewer.show_entries(columns, list(filter(self._wanted, _entries(analysis))))
        count = len(analysis.unplaced_marks)
        self.kept.setText(
            f"Kept: your marks on {count} lesion{'s' * (count > 1)} not shown at this threshold."
        )
        self.kept.setVisible(bool(count))

    def _wanted(self, entry: Entry) -> bool:
        return (
            self.tier.value in (None, "P" * entry.key.startswith("P"))
            and self.direction.value in (None, entry.cells["direction"])
            and self.flagged.value in (None, bool(entry.warning))
        )

    def _key_at(self, voxel: Voxel) -> str:
        analysis = self._session.result
        counted, weaker = analysis.lesion_at(voxel), analysis.possible_at(voxel)
        return str(counted) if counted else f"P{weaker}" if weaker else ""


def _entries(analysis: Analysis) -> Iterator[Entry]:
    groups = [
        ("", analysis.lesions, analysis.lesion_ids),
        ("P", analysis.possible, analysis.possible_ids),
    ]
    if analysis.review.regions is not None:
        groups.append(("R", analysis.regions, analysis.review.regions[analysis.mask]))
    for prefix, lesions, ids in groups:
        for x, cells in zip(lesions, tables.rows(analysis, lesions), strict=True):
            warning = "\n".join(f"{name.capitalize()}: {MEANINGS[name]}." for name in x.artefacts)
            marks = None if prefix == "R" else x.marks
            yield Entry(f"{prefix}{x.id}", cells, x.voxel, rows_of(ids, x.id), marks, warning)
