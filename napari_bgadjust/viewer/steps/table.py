"""The lesion table."""

import math
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QApplication, QStyle, QTableView

from ...measurement.artefacts import MEANINGS
from ...measurement.lesions import Lesion
from ...reporting import tables
from ...results.analysis import Analysis
from ..results import REJECTED
from ..widgets import tipped

_FIRST = (
    "id",
    "direction",
    "side",
    "volume_ml",
    "peak_z",
    "adjusted_change_percent",
    "status",
    "artefacts",
    "p_fwe",
)
_OF_POSSIBLE = ("id", "direction", "side", "volume_ml", "p_fwe", "artefacts", "status")
_ROOT = QModelIndex()


class LesionModel(QAbstractTableModel):
    """The lesions, then the user's own regions, whose ids start with R; or the `possible` ones."""

    sorted = Signal()

    def __init__(self, parent: Any, possible: bool = False) -> None:
        super().__init__(parent)
        self._possible = possible
        self.columns: list[str] = []
        self._entries: list[tuple[Lesion, bool, dict[str, tables.Cell]]] = []
        self._order = 0, Qt.SortOrder.AscendingOrder

    def show(self, analysis: Analysis) -> None:
        names = tables.columns(analysis)
        self.beginResetModel()
        first = _OF_POSSIBLE if self._possible else _FIRST
        self.columns = [n for n in first if n in names] + [n for n in names if n not in first]
        groups = [analysis.possible] if self._possible else [analysis.lesions, analysis.regions]
        self._entries = [
            (lesion, bool(own), cells)
            for own, lesions in enumerate(groups)
            for lesion, cells in zip(lesions, tables.rows(analysis, lesions), strict=True)
        ]
        self._sort()
        self.endResetModel()

    def entry(self, row: int) -> tuple[Lesion, bool]:
        """A row's measurements, and whether it is a region that the user drew."""
        return self._entries[row][:2]

    def row_of(self, number: int, own: bool = False) -> int | None:
        return next(
            (i for i, (x, drawn, _) in enumerate(self._entries) if (x.id, drawn) == (number, own)),
            None,
        )

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self._entries)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(
        self, section: int, orientation: Any, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        wanted = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return tables.title(self.columns[section]) if wanted else None

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        (lesion, own, cells), name = self._entries[index.row()], self.columns[index.column()]
        if role == Qt.ItemDataRole.DisplayRole:
            letter = "R" if own else "P" * self._possible
            return f"{letter * (name == 'id')}{tables.readable(name, cells[name])}"
        if role == Qt.ItemDataRole.DecorationRole and name == "id" and lesion.artefacts:
            return QApplication.style().standardIcon(QStyle.StandardPixmap.SP_MessageBoxWarning)
        if role == Qt.ItemDataRole.ToolTipRole:
            return "\n".join(f"{x.capitalize()}: {MEANINGS[x]}." for x in lesion.artefacts)
        if role == Qt.ItemDataRole.ForegroundRole and lesion.status == "rejected":
            return QColor(REJECTED)
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return int(Qt.AlignmentFlag.AlignCenter)
        return None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._order = column, order
        self.beginResetModel()
        self._sort()
        self.endResetModel()
        self.sorted.emit()

    def _sort(self) -> None:
        column, order = self._order
        name = self.columns[column] if 0 <= column < len(self.columns) else "id"

        def key(entry: tuple[Lesion, bool, dict[str, tables.Cell]]) -> tuple:
            value = entry[2][name]
            return entry[1], math.inf if isinstance(value, float) and math.isnan(value) else value

        self._entries.sort(key=key, reverse=order == Qt.SortOrder.DescendingOrder)


class LesionTable(QTableView):
    """Compact, sortable, and with one row selected at a time."""

    def __init__(self, model: LesionModel, tip: str) -> None:
        super().__init__()
        tipped(self, tip).setModel(model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        self.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.horizontalHeader().setResizeContentsPrecision(20)
        self.horizontalHeader().setMinimumSectionSize(20)
        self.setStyleSheet(
            "QHeaderView::section { padding: 2px 0px; font-size: 8pt } "
            "QTableView { font-size: 8pt }"
        )
        self.setIconSize(QSize(12, 12))
        self.setSortingEnabled(True)
        self.setMinimumHeight(90)

    def select_quietly(self, row: int | None) -> None:
        selection = self.selectionModel()
        selection.blockSignals(True)
        selection.clearSelection()
        if row is not None:
            self.selectRow(row)
        selection.blockSignals(False)
        self.viewport().update()
