"""Under the steps: the layout, the plane, and which way round the patient is."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from . import orientation, preferences
from .session import Session
from .viewpoint import LAYOUTS
from .widgets import Choice, button, checkbox, row, stack

_SHORT = {"axial": "Ax", "coronal": "Cor", "sagittal": "Sag"}


class ViewBar(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.layout_choice = Choice(
            "How the result is shown (keys: T for three planes, M for the projection).", LAYOUTS
        )
        self.planes = {
            name: button(_SHORT[name], f"Show {name} slices.", partial(self._turn, name))
            for name in orientation.PLANES
        }
        tip = "Put the patient's left on the right, here and in the report."
        self.radiological = checkbox("Radiological", tip)
        line = row(self.layout_choice, *self.planes.values(), self.radiological, stretch=0)
        stack(self, line, stretch=line).setContentsMargins(0, 0, 0, 0)

        self.layout_choice.activated.connect(self._lay_out)
        self.radiological.clicked.connect(self._flip)
        session.viewpoint.laid_out.connect(self._follow)
        session.listen(session.viewer.scene.camera.events.orientation, self._follow)
        if preferences.recall("convention") == "radiological":
            orientation.set_radiological(session.viewer, True)
        self._follow()

    def _lay_out(self) -> None:
        self._session.viewpoint.lay_out(self.layout_choice.value, remember=True)

    def _turn(self, plane: str, *_: object) -> None:
        self._session.viewpoint.turn(plane)

    def _flip(self, radiological: bool) -> None:
        preferences.remember("convention", "radiological" if radiological else "neurological")
        orientation.set_radiological(self._session.viewer, radiological)

    def _follow(self, _event: Any = None) -> None:
        viewpoint = self._session.viewpoint
        self.radiological.setChecked(viewpoint.radiological)
        self.layout_choice.choose(viewpoint.layout)
        self.layout_choice.setEnabled(self._session.shown is not None)
