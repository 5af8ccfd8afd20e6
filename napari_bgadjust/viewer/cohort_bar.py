"""The bar above the steps that moves through a cohort."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QWidget

from ..errors import InputError
from .loading import load_analysis_code
from .session import Session
from .widgets import Choice, button, row, stack


class CohortBar(QWidget):
    """Steps through a cohort's subjects, worst verdict first. Hidden until one is opened."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._folder = session, Path()
        self.subject = Choice("The cohort's subjects, worst verdict first.")
        self.previous = button("Previous", "The previous subject.", self._go_back)
        self.next = button("Next", "The next subject.", self._go_on)
        stack(self, row(self.subject, self.previous, self.next, stretch=0)).setContentsMargins(
            0, 0, 0, 0
        )
        self.subject.activated.connect(self._open)
        session.cohort_opened.connect(self._list)
        session.loaded.connect(self._follow)
        session.runner.failed.connect(self._follow)
        self.hide()

    def _list(self, folder: Path) -> None:
        load_analysis_code()
        from ..cohort.index import read_index

        try:
            outcomes = read_index(folder)
        except InputError as error:
            self._session.told.emit(str(error), "error")
            return
        self._folder = folder
        labels = {
            x.subject: f"{x.subject} (caution)" if x.doubts else x.subject
            for x in outcomes
            if not x.error
        }
        self.subject.offer(labels)
        self.setVisible(bool(labels))
        if labels:
            self._open(0)
        else:
            self._session.told.emit(
                "Every subject of this cohort failed. Its index.html says why.", "error"
            )

    def _go_back(self) -> None:
        self._open(max(self.subject.currentIndex() - 1, 0))

    def _go_on(self) -> None:
        self._open(min(self.subject.currentIndex() + 1, self.subject.count() - 1))

    def _open(self, index: int) -> None:
        self.subject.setCurrentIndex(index)
        self._session.open_results(self._folder / self.subject.value)
        if not self._session.runner.busy:
            self._follow()

    def _follow(self, *_: Any) -> None:
        """Never name one subject over another's pictures."""
        folder = self._session.shown and self._session.shown.folder
        if folder and folder.parent == self._folder and self.subject.has(folder.name):
            self.subject.choose(folder.name)
        else:
            self.subject.setCurrentIndex(-1)
            self.subject.setPlaceholderText("Back to the cohort…")
