"""Above the steps: the case's name, whether it is saved, and any work that a crash left."""

from datetime import datetime
from pathlib import Path

from napari.components.overlays import TextOverlay
from qtpy.QtWidgets import QLabel, QLineEdit, QWidget

from ..storage.folder import RECORD
from . import guard
from .session import Session
from .tag import is_result
from .widgets import Banner, button, confirm, row, stack, tipped

_OVERLAY = "bgadjust_case"


class CaseBar(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.label = tipped(QLineEdit(), "Your name for this case. It heads the report, as given.")
        self.label.setPlaceholderText("Case label, for the report")
        self.state = tipped(QLabel(), "Whether a results folder holds what is on screen.")
        self._naming = row(self.label, self.state, stretch=0)
        self.recovered = Banner()
        self.restore = button("Open it", "Go on with that review.", self._restore)
        self.discard = button("Discard", "Delete the recovery copy.", self._discard)
        self._offer = row(self.recovered, self.restore, self.discard, stretch=0)
        stack(self, self._offer, self._naming, stretch=self._naming).setContentsMargins(0, 0, 0, 0)
        self._naming.hide()
        self._copies = guard.recoverable()
        self._offer_next()

        self.label.editingFinished.connect(self._commit)
        session.syncing.connect(self._commit)
        session.loaded.connect(self._loaded)
        for signal in (session.ticked, session.settled, session.labelled):
            signal.connect(self._show_state)
        session.listen(session.viewer.layers.events, self._layers_changed)

    def _commit(self) -> None:
        if self.label.isModified():
            self.label.setModified(False)
            self._session.set_label(self.label.text().strip())

    def _loaded(self) -> None:
        self.label.setText(self._session.result.label)
        self._naming.show()

    def _show_state(self) -> None:
        shown = self._session.shown
        assert shown is not None
        changed = "Changes not saved" if shown.saved is not None else "Not saved"
        self.state.setText("Saved" if shown.up_to_date else f"● {changed}")
        self._caption()

    def _layers_changed(self, event: object) -> None:
        if getattr(event, "type", "") in ("visible", "inserted", "removed", "name"):
            self._caption()

    def _caption(self) -> None:
        """Name what napari's own canvas shows: the case, or else the scan on top."""
        viewer, shown = self._session.viewer, self._session.shown
        top = next((layer for layer in reversed(viewer.layers) if layer.visible), None)
        text = "" if top is None else shown.name if shown and is_result(top) else top.name
        if text and _OVERLAY not in viewer.canvas.overlays:
            viewer.canvas.overlays[_OVERLAY] = TextOverlay(
                position="bottom_left", font_size=10, box=True
            )
        if overlay := viewer.canvas.overlays.get(_OVERLAY):
            overlay.text, overlay.visible = text, bool(text)

    def _offer_next(self) -> None:
        self._offer.setVisible(bool(self._copies))
        if self._copies:
            when = datetime.fromtimestamp((self._copies[0] / RECORD).stat().st_mtime)
            self.recovered.say(f"A review from {when:%d %b, %H:%M} was never saved.", "warning")

    def _restore(self) -> None:
        self._session.open_results(self._copies[0], recovered=True)
        if self._session.runner.busy:
            self._drop_first()

    def _discard(self) -> None:
        if confirm(self, "Delete that review for good?"):
            guard.discard(self._drop_first())

    def _drop_first(self) -> Path:
        folder = self._copies.pop(0)
        self._offer_next()
        return folder
