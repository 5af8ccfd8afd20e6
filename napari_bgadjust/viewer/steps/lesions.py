"""Step 3: set the threshold, and judge each lesion."""

from collections.abc import Iterator
from typing import Any

from qtpy.QtWidgets import QLineEdit, QTabWidget, QWidget

from ...detection.review import Status
from ...measurement.lesions import Lesion
from ..overlay import Overlay
from ..session import Session
from ..widgets import button, label, row, stack, tipped
from .painting import Painting
from .table import LesionModel, LesionTable
from .threshold import ThresholdControls


class LesionsStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._overlay, self.painting = session, Overlay(session), Painting(session)
        self._selected: tuple[Lesion, bool] | None = None
        self.controls = ThresholdControls(session)
        self.model, self.possible_model = LesionModel(self), LesionModel(self, possible=True)
        self.table = LesionTable(
            self.model,
            "Click a row to go to its lesion, or a heading to sort. Scroll right for uptake.",
        )
        self.possible_table = LesionTable(
            self.possible_model,
            "Too weak to count, and outlined in violet. Accept one to make it a lesion.",
        )
        self.tiers = QTabWidget()
        self.tiers.setStyleSheet("QTabBar::tab { padding: 2px 7px; min-width: 0px }")
        self.tiers.addTab(self.table, "")
        self.tiers.addTab(self.possible_table, "")

        self.accept = button(
            "Accept",
            "Mark it as a real change. A possible one then counts. Click again to undo.",
            self._accept,
        )
        self.reject = button(
            "Reject",
            "Mark it as false. It stays listed, but is not counted. Click again to undo.",
            self._reject,
        )
        self.note = tipped(QLineEdit(), "A note on this lesion, for the table and the report.")
        self.note.setPlaceholderText("Note")
        self._judging = row(self.accept, self.reject, self.note, stretch=2)
        self.add = button(
            "Add", "Paint voxels into a lesion, or paint a new one.", self.painting.add
        )
        self.erase = button("Erase", "Paint voxels out of a lesion.", self.painting.erase)
        self.region = button(
            "Region", "Paint a new region of your own, to measure it.", self.painting.new_region
        )
        self.done = button("Done", "Put the brush down.", self.painting.finish)
        self.kept = label()
        painting = row("Paint:", self.add, self.erase, self.region, self.done)
        stack(
            self, self.controls, self.tiers, self._judging, painting, self.kept, stretch=self.tiers
        )

        for table in (self.table, self.possible_table):
            table.selectionModel().selectionChanged.connect(self._row_chosen)
            table.clicked.connect(self._row_chosen)
            table.model().sorted.connect(self._reselect)
        self.tiers.tabBarClicked.connect(self._leave_row)
        self.note.editingFinished.connect(self._commit_note)
        session.loaded.connect(self._forget_selection)
        session.syncing.connect(self._commit_note)
        session.settled.connect(self._fill)
        callbacks = session.viewer.mouse_drag_callbacks
        callbacks.append(self._canvas_clicked)
        session.on_close(lambda: callbacks.remove(self._canvas_clicked))

    def _fill(self) -> None:
        analysis = self._session.analysis
        tiers = {"Lesions": analysis.lesions, "Possible": analysis.possible}
        for index, (name, listed) in enumerate(tiers.items()):
            table = self.tiers.widget(index)
            table.model().show(analysis)
            table.resizeColumnsToContents()
            self.tiers.setTabText(index, f"{name} ({len(listed)})")
        self.tiers.setTabVisible(1, analysis.searched)
        self._reselect()
        count = len(analysis.unplaced_marks)
        self.kept.setText(
            f"Kept: your marks on {count} lesion{'s' * (count > 1)} not shown at this threshold."
        )
        self.kept.setVisible(bool(count))

    def _forget_selection(self) -> None:
        self._selected = None
        self.tiers.setCurrentWidget(self.table)

    def _leave_row(self) -> None:
        self._commit_note()
        self._select(None)

    def _reselect(self) -> None:
        """Ids and tiers change with the threshold, so the selection follows its lesion's peak."""
        if self._selected and self._selected[1]:
            self._select(self.table, self.model.row_of(self._selected[0].id, own=True))
        elif not (self._selected and self._select_at(self._selected[0].voxel)):
            self._select(None)

    def _select_at(self, voxel: tuple[int, ...]) -> bool:
        analysis = self._session.analysis
        if number := analysis.lesion_at(voxel):
            self._select(self.table, self.model.row_of(number))
        elif number := analysis.possible_at(voxel):
            self._select(self.possible_table, self.possible_model.row_of(number))
        return bool(number)

    def _select(self, chosen: LesionTable | None, position: int | None = None) -> None:
        for table in (self.table, self.possible_table):
            table.select_quietly(position if table is chosen else None)
        self._selected = None
        if chosen is not None and position is not None:
            self._selected = chosen.model().entry(position)
            self.tiers.setCurrentWidget(chosen)
        lesion = self._selected[0] if self._selected and not self._selected[1] else None
        self._judging.setEnabled(lesion is not None)
        if not (lesion and self.note.isModified()):
            self.note.setText(lesion.note if lesion else "")

    def _row_chosen(self) -> None:
        table = self.tiers.currentWidget()
        if rows := table.selectionModel().selectedRows():
            lesion, own = table.model().entry(rows[0].row())
            self._commit_note()
            self._select(table, table.model().row_of(lesion.id, own))
            self._session.go_to((lesion.x_mm, lesion.y_mm, lesion.z_mm))

    def _canvas_clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        start = event.pos
        yield
        while event.type == "mouse_move":
            yield
        if self._session.shown and viewer.dims.ndisplay == 2 and max(abs(event.pos - start)) < 4:
            self._commit_note()
            self._select_at(self._session.voxel_at(event.position))

    def _accept(self) -> None:
        self._toggle("accepted")

    def _reject(self) -> None:
        self._toggle("rejected")

    def _toggle(self, status: Status) -> None:
        self._commit_note()
        if self._selected:
            self._judge("" if self._selected[0].status == status else status, None)

    def _commit_note(self) -> None:
        if self.note.isModified():
            self.note.setModified(False)
            self._judge(None, self.note.text())

    def _judge(self, status: Status | None, note: str | None) -> None:
        if self._selected and not self._selected[1]:
            lesion, review = self._selected[0], self._session.analysis.review
            self._session.set_review(review.marked(lesion.marks, lesion.voxel, status, note))
