"""The rules of a response, which the user may change before a run or after it."""

from qtpy.QtWidgets import QDoubleSpinBox, QWidget

from ...measurement.response import LIMITS, Criteria
from ..session import Session
from ..widgets import Choice, EitherDecimalMark, label, stack, tipped, titled

_BOXES = {  # the label, the tip and the step
    "tbr": ("Threshold (TBR)", "A tumour is above this many times background.", 0.1),
    "measurable_ml": ("Measurable (mL)", "A smaller tumour cannot progress.", 0.1),
    "tbr_max_percent": ("TBRmax (%)", "The rise or fall that counts.", 5),
    "tbr_mean_percent": ("TBRmean (%)", "The rise or fall that counts.", 5),
    "volume_percent": ("Volume (%)", "The rise or fall that counts.", 5),
}
_TRACERS = {"auto": "Go by the scans", "amino-acid": "An amino acid", "other": "Another, or MRI"}
_REFERENCES = {"crescent": "A crescent, opposite", "sphere": "A sphere, mirrored"}


class CriteriaControls(QWidget):
    """A course on screen follows them at once, with no new fit."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.boxes = session, dict[str, QDoubleSpinBox]()
        self.tracer = Choice(
            "Only with an amino acid are tumours outlined, and categories given.", _TRACERS
        )
        self.reference = Choice("The background's shape, unless you move it.", _REFERENCES)
        parts = [titled("Tracer", self.tracer), titled("Background", self.reference)]
        for name, (title, tip, step) in _BOXES.items():
            box = self.boxes[name] = tipped(QDoubleSpinBox(), tip)
            box.setRange(*LIMITS[name])
            box.setValue(getattr(Criteria(), name))
            box.setSingleStep(step)
            box.setKeyboardTracking(False)
            EitherDecimalMark(box)
            box.valueChanged.connect(self._changed)
            parts.append(titled(title, box))
        notice = label("For diffuse glioma. Modelled on PET RANO 1.0, but not checked against it.")
        stack(self, *parts, notice, stretch=notice).setContentsMargins(0, 0, 0, 0)
        for choice in (self.tracer, self.reference):
            choice.currentIndexChanged.connect(self._changed)
        session.loaded.connect(self._show)

    def criteria(self) -> Criteria:
        values = {name: round(box.value(), 6) for name, box in self.boxes.items()}
        return Criteria(**values, tracer=self.tracer.value, reference=self.reference.value)

    def _changed(self) -> None:
        if (shown := self._session.shown) and shown.is_course:
            shown.result = shown.result.with_criteria(self.criteria())
            self._session.settled.emit()

    def _show(self) -> None:
        if course := self._session.course:
            self.tracer.offer(_TRACERS, course.criteria.tracer)
            self.reference.offer(_REFERENCES, course.criteria.reference)
            for name, box in self.boxes.items():
                box.blockSignals(True)
                box.setValue(getattr(course.criteria, name))
                box.blockSignals(False)
