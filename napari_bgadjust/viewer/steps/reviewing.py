"""Judging the rows of a table, by button and by key."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from qtpy.QtWidgets import QLineEdit, QWidget

from ...detection.review import Status, Voxel
from ..session import Session
from ..widgets import button, row, stack, tipped
from .table import Entry, EntryModel, EntryTable


class Reviewer(QWidget):
    """`key_at` gives the key of whatever holds a voxel, or nothing."""

    def __init__(self, session: Session, key_at: Callable[[Voxel], str]) -> None:
        super().__init__()
        self._session, self._key_at = session, key_at
        self.selected: list[Entry] = []
        self.model = EntryModel(self)
        tip = (
            "Click a row to go to it (keys: N for the next, P for the previous), or a heading to "
            "sort. Ctrl or Shift selects several. Scroll right for more."
        )
        self.table = EntryTable(self.model, tip)
        tip = "Mark it as real (key: A, which also moves on). Click again to leave it undecided."
        self.accept = button("Accept", tip, partial(self._toggle, "accepted"))
        tip = "Mark it as false (key: R, which also moves on). It stays listed, but is not counted."
        self.reject = button("Reject", tip, partial(self._toggle, "rejected"))
        self.rest = button(
            "Reject the rest", "Reject every undecided row in this list.", self._reject_rest
        )
        self.undo = button("Undo", "Take back a decision or a stroke (Ctrl+Z).", session.undo)
        self.redo = button("Redo", "Put it back (Ctrl+Shift+Z).", session.redo)
        self.note = tipped(QLineEdit(), "A note on this row, for the table and the report.")
        self.note.setPlaceholderText("Note")
        parts = (
            row(self.accept, self.reject, self.rest),
            row(self.note, self.undo, self.redo, stretch=0),
        )
        stack(self, self.table, *parts, stretch=self.table).setContentsMargins(0, 0, 0, 0)

        self.table.selectionModel().selectionChanged.connect(self._rows_chosen)
        self.table.clicked.connect(self._rows_chosen)
        self.model.sorted.connect(self._reselect)
        self.note.editingFinished.connect(self._commit_note)
        self.note.returnPressed.connect(self.table.setFocus)  # so that the keys work again
        session.loaded.connect(self._forget)
        session.syncing.connect(self._commit_note)

    def show_entries(self, columns: Sequence[str], entries: Sequence[Entry]) -> None:
        self.model.show(columns, entries)
        self.table.fit_columns()
        self._reselect()
        shown = self._session.shown
        self.undo.setEnabled(bool(shown and shown.past))
        self.redo.setEnabled(bool(shown and shown.future))
        self.rest.setEnabled(bool(self._undecided()))

    def select_at(self, voxel: Voxel) -> None:
        if key := self._key_at(voxel):
            self._commit_note()
            self._select([key])

    def step(self, by: int) -> None:
        """To the next or the previous row, round the ends."""
        if entries := self.model.entries:
            place = entries.index(self.selected[-1]) + by if self.selected else min(by, 0)
            self._go_to(entries[place % len(entries)])

    def decide(self, status: Status) -> None:
        """Judge the selected rows, and move on to the one after them."""
        if self.selected:
            later = self.model.entries[self.model.entries.index(self.selected[-1]) + 1 :]
            self._judge(self.selected, status)
            if later and (found := self._found_again(later[0])):
                self._go_to(found)

    def _forget(self) -> None:
        self.selected = []

    def _go_to(self, entry: Entry) -> None:
        self._commit_note()
        self._select([entry.key])
        session = self._session
        assert session.shown is not None
        point, centre, size = session.shown.pictures.extent(entry.rows())
        session.viewpoint.point_at(point)
        session.viewpoint.frame(centre, size)

    def _found_again(self, old: Entry) -> Entry | None:
        """Ids and tiers change with the threshold, so a row is followed by its voxel."""
        key = old.key if old.marks is None else self._key_at(old.voxel)
        entries = self.model.entries
        same = (x for x in entries if x.key == key)
        marked = (x for x in entries if set(x.marks or ()) & set(old.marks or ()))
        return next(same, None) or next(marked, None)

    def _reselect(self) -> None:
        self._select([x.key for x in map(self._found_again, self.selected) if x])

    def _select(self, keys: Sequence[str]) -> None:
        rows = [k for k, entry in enumerate(self.model.entries) if entry.key in keys]
        self.table.select_quietly(rows)
        self._show_selected(rows)

    def _show_selected(self, rows: Sequence[int]) -> None:
        self.selected = [self.model.entries[k] for k in rows]
        judgeable = [entry for entry in self.selected if entry.marks is not None]
        for part in (self.accept, self.reject):
            part.setEnabled(bool(judgeable))
        self.note.setEnabled(len(judgeable) == len(self.selected) == 1)
        if not self.note.isModified():
            self.note.setText(judgeable[0].note if self.note.isEnabled() else "")

    def _rows_chosen(self) -> None:
        rows = sorted(index.row() for index in self.table.selectionModel().selectedRows())
        if len(rows) == 1:
            self._go_to(self.model.entries[rows[0]])
        else:
            keys = [self.model.entries[k].key for k in rows]
            if self.note.isModified():
                self._commit_note()
                self._select(keys)
            self._show_selected(rows)

    def _undecided(self) -> list[Entry]:
        return [x for x in self.model.entries if x.marks is not None and not x.status]

    def _toggle(self, status: Status, *_: object) -> None:
        self._commit_note()
        self._judge(self.selected, "" if all(x.status == status for x in self.selected) else status)

    def _reject_rest(self) -> None:
        self._commit_note()
        self._judge(self._undecided(), "rejected")

    def _commit_note(self) -> None:
        if self.note.isModified():
            self.note.setModified(False)
            self._judge(self.selected[:1], None, self.note.text())

    def _judge(
        self, entries: Sequence[Entry], status: Status | None, note: str | None = None
    ) -> None:
        before = review = self._session.result.review
        for entry in entries:
            if entry.marks is not None:
                review = review.marked(entry.marks, entry.voxel, status, note)
        if review.marks != before.marks:
            self._session.set_review(review)


def rows_of(ids: np.ndarray, number: int) -> Callable[[], np.ndarray]:
    return lambda: np.flatnonzero(ids == number)
