"""The uptake that a course left out as normal, to be looked at and perhaps counted."""

from qtpy.QtWidgets import QWidget

from ...measurement.left_out import LeftOut
from ...reporting.course_tables import why_left_out
from ...results.catalogue import millilitres
from ..session import Session
from ..widgets import Choice, button, row, stack


class LeftOutList(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.pieces = Choice(
            "Uptake above the threshold that was not taken for tumour, outlined in violet. Choose "
            "a piece to go to it. A question mark means that it may be tumour."
        )
        self.count = button("Count it", "Take this piece for tumour, at all visits.", self._count)
        stack(self, row("Left out:", self.pieces, self.count, stretch=1)).setContentsMargins(
            0, 0, 0, 0
        )
        self.pieces.activated.connect(self._go_to)
        session.settled.connect(self._fill)

    def _fill(self) -> None:
        pieces = course.left_out if (course := self._session.course) else ()
        names = {x.id: _named(x) for x in pieces}
        self.pieces.offer(names, self.pieces.value)
        self.pieces.view().setMinimumWidth(self.pieces.view().sizeHintForColumn(0) + 30)
        self.setVisible(bool(pieces))

    def _go_to(self) -> None:
        piece = self._session.result.left_out[self.pieces.currentIndex()]
        self._session.set_visit(piece.volumes_ml.index(max(piece.volumes_ml)) + 1)
        self._session.viewpoint.point_at(piece.centre_mm)

    def _count(self) -> None:
        self._go_to()
        self._session.set_review(self._session.result.with_counted(self.pieces.value).review)


def _named(piece: LeftOut) -> str:
    mark, size = "?" if piece.doubt else ".", millilitres(max(piece.volumes_ml))
    return f"{piece.id}{mark} {size}: {why_left_out(piece)}"
