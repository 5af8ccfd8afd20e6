"""The parts of the panel that need a result. They are built when the first one comes."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QObject

from .overlay import Overlay
from .reading.surfaces import Surfaces
from .reading.view import ReadingView
from .session import Session
from .steps.check import CheckStep
from .steps.course import CourseStep
from .steps.lesions import LesionsStep
from .steps.painting import Painting

if TYPE_CHECKING:
    from .steps.reviewing import Reviewer


class ResultSteps(QObject):
    """Each step is built when it is first wanted, so that a result shows the sooner."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self.view = session, ReadingView(session)
        self.painting = Painting(session, self.view.canvas)
        self._followers = Overlay(session), Surfaces(session)
        for keys, action in {
            "N": lambda: self.reviewer.step(1),
            "P": lambda: self.reviewer.step(-1),
            "A": lambda: self.reviewer.decide("accepted"),
            "R": lambda: self.reviewer.decide("rejected"),
            "[": lambda: self._step_visit(-1),
            "]": lambda: self._step_visit(1),
            ",": lambda: self.check.go_back(),
            ".": lambda: self.check.go_on(),
            "Esc": lambda: self.painting.choose(""),
        }.items():
            self.view.bind(keys, action)
        self.view.canvas.clicked.connect(self._select_at)
        callbacks = session.viewer.mouse_drag_callbacks
        callbacks.append(self._napari_clicked)
        session.on_close(lambda: callbacks.remove(self._napari_clicked))

    @cached_property
    def lesions(self) -> LesionsStep:
        return LesionsStep(self._session, self.painting)

    @cached_property
    def course(self) -> CourseStep:
        return CourseStep(self._session, self.painting, self.view.canvas)

    @cached_property
    def check(self) -> CheckStep:
        return CheckStep(self._session)

    @property
    def reviewer(self) -> "Reviewer":
        return (self.course if self._session.course else self.lesions).reviewer

    def _step_visit(self, by: int) -> None:
        if self._session.shown:
            self._session.set_visit(self._session.shown.visit + by)

    def _select_at(self, mm: np.ndarray) -> None:
        if shown := self._session.shown:
            self.reviewer.select_at(shown.rows.display.voxel_at(mm))

    def _napari_clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        start = event.pos
        yield
        while event.type == "mouse_move":
            yield
        if viewer.dims.ndisplay == 2 and max(abs(event.pos - start)) < 4:
            self._select_at(np.array(event.position[:-4:-1]))
