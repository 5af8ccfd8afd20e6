"""The lesion table."""

import math
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor

from ...analysis import tables
from ...analysis.result import Analysis
from ...detection.measure import Lesion
from ..results import REJECTED

_FIRST = (
    "id",
    "direction",
    "side",
    "volume_ml",
    "peak_z",
    "adjusted_change_percent",
    "status",
    "p_fwe",
)
_ROOT = QModelIndex()


class LesionModel(QAbstractTableModel):
    """The lesions, then the user's own regions, whose ids start with R."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.columns: list[str] = []
        self._entries: list[tuple[Lesion, bool, dict[str, tables.Cell]]] = []
        self._order = 0, Qt.SortOrder.AscendingOrder

    def show(self, analysis: Analysis) -> None:
        names = tables.columns(analysis)
        self.beginResetModel()
        self.columns = [n for n in _FIRST if n in names] + [n for n in names if n not in _FIRST]
        self._entries = [
            (lesion, own, cells)
            for own, lesions in ((False, analysis.lesions), (True, analysis.regions))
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
            return f"R{lesion.id}" if own and name == "id" else tables.readable(name, cells[name])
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

    def _sort(self) -> None:
        column, order = self._order
        name = self.columns[column] if 0 <= column < len(self.columns) else "id"

        def key(entry: tuple[Lesion, bool, dict[str, tables.Cell]]) -> tuple:
            value = entry[2][name]
            return entry[1], math.inf if isinstance(value, float) and math.isnan(value) else value

        self._entries.sort(key=key, reverse=order == Qt.SortOrder.DescendingOrder)
