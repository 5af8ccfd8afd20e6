"""Step 3: set the threshold, and judge each lesion."""

from collections.abc import Iterator
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QLineEdit, QTableView, QWidget

from ...detection.measure import Lesion
from ...detection.review import Status
from ..overlay import Overlay
from ..session import Session
from ..widgets import button, label, row, stack, tipped
from .painting import Painting
from .table import LesionModel
from .threshold import ThresholdControls


class LesionsStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._overlay, self.painting = session, Overlay(session), Painting(session)
        self._selected: tuple[Lesion, bool] | None = None
        self.controls, self.model = ThresholdControls(session), LesionModel(self)
        self.table = tipped(
            QTableView(),
            "Click a row to go to its lesion, or a heading to sort. Scroll right for uptake.",
        )
        self.table.setModel(self.model)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(22)
        self.table.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.table.horizontalHeader().setResizeContentsPrecision(20)
        self.table.horizontalHeader().setMinimumSectionSize(20)
        self.table.setStyleSheet(
            "QHeaderView::section { padding: 2px 0px; font-size: 8pt } QTableView { "
            "font-size: 8pt }"
        )
        self.table.setSortingEnabled(True)
        self.table.setMinimumHeight(90)

        self.accept = button(
            "Accept", "Mark this lesion as a real change. Click again to undo.", self._accept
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
            self, self.controls, self.table, self._judging, painting, self.kept, stretch=self.table
        )

        self.table.selectionModel().selectionChanged.connect(self._row_chosen)
        self.table.clicked.connect(self._row_chosen)
        self.model.modelReset.connect(self._reselect)
        self.note.editingFinished.connect(self._commit_note)
        session.loaded.connect(self._forget_selection)
        session.syncing.connect(self._commit_note)
        session.settled.connect(self._fill)
        callbacks = session.viewer.mouse_drag_callbacks
        callbacks.append(self._canvas_clicked)
        session.on_close(lambda: callbacks.remove(self._canvas_clicked))

    def _fill(self) -> None:
        analysis = self._session.analysis
        self.model.show(analysis)
        self.table.resizeColumnsToContents()
        count = len(analysis.unplaced_marks)
        self.kept.setText(
            f"Kept: your marks on {count} lesion{'s' * (count > 1)} not shown at this threshold."
        )
        self.kept.setVisible(bool(count))

    def _forget_selection(self) -> None:
        self._selected = None

    def _reselect(self) -> None:
        """Ids change with the threshold, so the selection follows its lesion's peak."""
        position = None
        if self._selected:
            lesion, own = self._selected
            position = self.model.row_of(
                lesion.id if own else self._session.analysis.lesion_at(lesion.voxel), own
            )
        self._select(position)

    def _select(self, position: int | None) -> None:
        selection = self.table.selectionModel()
        selection.blockSignals(True)
        selection.clearSelection()
        if position is not None:
            self.table.selectRow(position)
        selection.blockSignals(False)
        self.table.viewport().update()
        self._selected = None if position is None else self.model.entry(position)
        lesion = self._selected[0] if self._selected and not self._selected[1] else None
        self._judging.setEnabled(lesion is not None)
        if not (lesion and self.note.isModified()):
            self.note.setText(lesion.note if lesion else "")

    def _row_chosen(self) -> None:
        if rows := self.table.selectionModel().selectedRows():
            lesion, own = self.model.entry(rows[0].row())
            self._commit_note()
            self._select(self.model.row_of(lesion.id, own))
            self._session.go_to((lesion.x_mm, lesion.y_mm, lesion.z_mm))

    def _canvas_clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        start = event.pos
        yield
        while event.type == "mouse_move":
            yield
        if self._session.shown and viewer.dims.ndisplay == 2 and max(abs(event.pos - start)) < 4:
            number = self._session.analysis.lesion_at(self._session.voxel_at(event.position))
            if number:
                self._commit_note()
                self._select(self.model.row_of(number))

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
