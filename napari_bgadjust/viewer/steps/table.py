"""The table of lesions, or of tumours."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QSize,
    Qt,
    Signal,
)
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QApplication, QSizePolicy, QStyle, QTableView

from ...detection.review import Mark, Voxel, note_of, status_of
from ...reporting import tables
from ...reporting.scene import POSSIBLE, REJECTED
from ..widgets import tipped

_ROOT = QModelIndex()
_WIDEST = 150  # pixels, of one column


@dataclass(frozen=True, eq=False)
class Entry:
    """One row.

    Attributes:
        key: Its id as it is shown, such as "2", "P1" or "R1".
        cells: By column.
        voxel: Where a mark on it is put.
        rows: Gives its rows in the maps, to go to.
        marks: The user's; None for a region, which cannot be judged.
        warning: What artefact it resembles.
    """

    key: str
    cells: Mapping[str, tables.Cell]
    voxel: Voxel
    rows: Callable[[], np.ndarray]
    marks: tuple[Mark, ...] | None
    warning: str = ""

    @property
    def status(self) -> str:
        return status_of(self.marks or ())

    @property
    def note(self) -> str:
        return note_of(self.marks or ())


class EntryModel(QAbstractTableModel):
    """The first column shows the keys, and sorts the entries as they were given."""

    sorted = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.columns: Sequence[str] = ()
        self.entries: list[Entry] = []
        self._given: Sequence[Entry] = ()
        self._order = 0, Qt.SortOrder.AscendingOrder

    def show(self, columns: Sequence[str], entries: Sequence[Entry]) -> None:
        self.beginResetModel()
        self.columns, self._given = columns, entries
        column, order = self._order
        self.entries = list(entries)
        if 0 < column < len(columns):
            self.entries.sort(key=lambda entry: _sortable(entry.cells[columns[column]]))
        if order == Qt.SortOrder.DescendingOrder:
            self.entries.reverse()
        self.endResetModel()

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.entries)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(
        self, section: int, orientation: Any, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        wanted = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return tables.title(self.columns[section]) if wanted else None

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        entry, name = self.entries[index.row()], self.columns[index.column()]
        if role == Qt.ItemDataRole.DisplayRole:
            return tables.readable(name, entry.cells[name]) if index.column() else entry.key
        if role == Qt.ItemDataRole.DecorationRole and not index.column() and entry.warning:
            return QApplication.style().standardIcon(QStyle.StandardPixmap.SP_MessageBoxWarning)
        if role == Qt.ItemDataRole.ToolTipRole:
            return f"{entry.cells['location']}\n{entry.warning}".strip()
        if role == Qt.ItemDataRole.ForegroundRole and entry.status == "rejected":
            return QColor(REJECTED)
        if role == Qt.ItemDataRole.ForegroundRole and entry.key[0] == "P" and not index.column():
            return QColor(POSSIBLE).darker(125)
        if role == Qt.ItemDataRole.TextAlignmentRole and name != "location":
            return int(Qt.AlignmentFlag.AlignCenter)
        return None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._order = column, order
        self.show(self.columns, self._given)
        self.sorted.emit()


class EntryTable(QTableView):
    """Compact and sortable. Ctrl and Shift select several rows."""

    def __init__(self, model: EntryModel, tip: str) -> None:
        super().__init__()
        tipped(self, tip).setModel(model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        self.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.horizontalHeader().setResizeContentsPrecision(40)
        self.horizontalHeader().setMinimumSectionSize(20)
        self.setStyleSheet(
            "QHeaderView::section { padding: 2px 0px; font-size: 8pt } "
            "QTableView { font-size: 8pt }"
        )
        self.setIconSize(QSize(12, 12))
        self.setSortingEnabled(True)
        self.setMinimumHeight(95)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def fit_columns(self) -> None:
        self.resizeColumnsToContents()
        for column in range(self.model().columnCount()):
            self.setColumnWidth(column, min(self.columnWidth(column), _WIDEST))

    def select_quietly(self, rows: Sequence[int]) -> None:
        model, selection, chosen = self.model(), self.selectionModel(), QItemSelection()
        for row in rows:
            chosen.select(model.index(row, 0), model.index(row, model.columnCount() - 1))
        selection.blockSignals(True)
        selection.select(chosen, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        if rows:
            selection.setCurrentIndex(
                model.index(rows[0], 0), QItemSelectionModel.SelectionFlag.NoUpdate
            )
            self.scrollTo(model.index(rows[0], max(self.columnAt(0), 0)))
        selection.blockSignals(False)
        self.viewport().update()


def _sortable(value: tables.Cell) -> tuple:
    missing = isinstance(value, float) and math.isnan(value)
    return isinstance(value, str), math.inf if missing else value
