"""Choosing the layers that an analysis takes."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtWidgets import QLineEdit, QListWidget, QPushButton, QWidget

from ...errors import require
from ..preferences import ask_for_path
from ..session import Session
from ..tag import INPUT, is_result, tag_of
from ..widgets import Choice, button, checkbox, menu_button, row, stack, tipped

FILES = (
    "Scans (*.nii *.gz *.hdr *.img *.mgz *.mgh *.mnc *.v *.nrrd *.nhdr *.mha *.mhd *.h33 *.hv "
    "*.dcm *.zip DICOMDIR);;All files (*)"
)
ARGUMENTS = {  # the label, what stands in if none is chosen, and the tooltip
    "pre": ("Before", None, "The earlier scan. Results are on its grid."),
    "post": ("After", None, "The later scan of the same patient."),
    "t1": ("T1", None, "The T1-weighted scan. Results are on its grid."),
    "t2": ("T2", None, "The T2-weighted scan of the same visit."),
    "flair": ("FLAIR", None, "The FLAIR scan of the same visit."),
    "image": ("Map", None, "Any map in which most voxels show no change."),
    "plain": (
        "Log ratio to",
        "Nothing",
        "A T1 without contrast. The map is then the enhanced T1, and its uptake index is "
        "classified.",
    ),
    "mask": ("Mask", "The whole brain", "The voxels to analyse, in the first scan's space."),
    "anatomy": (
        "Patient's T1",
        "None",
        "An MRI to show under the scans. The brain is found in it too.",
    ),
    "later_anatomy": (
        "Later T1",
        "None",
        "The later visit's own MRI. With both, the brain's movement is undone in PET.",
    ),
    "tumour": (
        "Tumour",
        "None",
        "A mask to compare with the rest of the map. It needs the Potts model.",
    ),
    "baseline": (
        "Baseline",
        "None",
        "Uptake before treatment, to split the tumour into enhanced and not.",
    ),
}
_FRAMES_TIP = "Frames count from 1. Give one (2), a range to average (3-6), or mean."


def opening_button(text: str, tip: str, opened: Callable[[list[Path]], None]) -> QPushButton:
    def ask(dialog: str, *filters: str) -> None:
        if path := ask_for_path(made, dialog, "Open a scan", "scans", *filters):
            opened([path])

    actions = {
        "File…": lambda: ask("getOpenFileName", FILES),
        "DICOM folder…": lambda: ask("getExistingDirectory"),
    }
    made = menu_button(text, tip, actions)
    return made


def suits(argument: str, layer: Any) -> bool:
    """Only scans are offered as scans. A result may be classified, or a region be a mask."""
    if argument in ("image", "baseline"):
        return isinstance(layer, Image)
    if argument in ("mask", "tumour"):
        return isinstance(layer, Labels) or (isinstance(layer, Image) and not is_result(layer))
    return isinstance(layer, Image) and not is_result(layer)


def needs_no_choice(layer: Any) -> bool:
    """A scan that needs no choice among several series."""
    tag = tag_of(layer)
    if tag is None:
        return isinstance(layer, Image)
    return tag.role == INPUT and not (tag.scan and tag.scan.series)


def _frames_of(layer: Any) -> int:
    tag = layer is not None and tag_of(layer)
    return tag.n_frames if tag else 1


class Picker(QWidget):
    """One input: a layer, which may be opened from here."""

    def __init__(self, session: Session, argument: str) -> None:
        super().__init__()
        self._session, self._argument = session, argument
        self.title, self.default, tip = ARGUMENTS[argument]
        self.choice, self.frames = Choice(tip), tipped(QLineEdit(), _FRAMES_TIP)
        self.open = opening_button("Open…", "Read it from a file or a DICOM folder.", self._open)
        layout = stack(
            self, row(self.choice, self.open, stretch=0), self.frames, stretch=self.frames
        )
        layout.setContentsMargins(0, 0, 0, 0)
        self.choice.currentIndexChanged.connect(self._ask_for_frames)

    def refresh(self) -> None:
        layers = {x: x.name for x in self._session.viewer.layers if suits(self._argument, x)}
        self.choice.offer({None: self.default or "Choose…"} | layers, self.choice.value)
        self._ask_for_frames()

    def source(self) -> Any:
        from ..inputs import source_of

        layer, shown = self.choice.value, self._session.shown
        reopened = " To fit saved results again, open the original scans: your decisions are kept."
        require(
            layer is not None or self.default,
            f"Choose a scan for '{self.title}' in step 1, or open one there."
            + (reopened if shown and shown.folder else ""),
        )
        return None if layer is None else source_of(layer, self.frames.text())

    def _ask_for_frames(self) -> None:
        count = _frames_of(self.choice.value)
        self.frames.setPlaceholderText(f"Which of its {count} frames? 2, 3-{count} or mean")
        self.frames.setVisible(count > 1)

    def _open(self, paths: list[Path]) -> None:
        self._session.open_scans(paths, self._opened)

    def _opened(self, layers: list[Any]) -> None:
        self.refresh()
        if needs_no_choice(layers[0]):
            self.choice.choose(layers[0])


class VisitList(QWidget):
    """One patient's scans, oldest first."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.layers: list[Any] = []
        self.list = tipped(QListWidget(), "The visits, oldest first. The first is the baseline.")
        self.list.setFixedHeight(110)
        self.unused = Choice("Add a scan that is already open.")
        self.open = opening_button(
            "Open…", "Read a visit from a file or a DICOM folder.", self._open
        )
        self.earlier = button("Earlier", "Move the selected visit up.", lambda: self._move(-1))
        self.later = button("Later", "Move the selected visit down.", lambda: self._move(1))
        self.remove = button("Remove", "Leave the selected visit out.", self._remove)
        self.frames = tipped(QLineEdit(), _FRAMES_TIP)
        self.days = tipped(QLineEdit(), "Each visit's day, if the scans have no dates.")
        self.frames.setPlaceholderText("Which frames of each dynamic series? 2, 3-6 or mean")
        self.days.setPlaceholderText("Days, such as 0, 90, 180 (optional)")
        tip = "Go on even if their patient IDs differ, or their heads do not match."
        self.one_patient = checkbox("I am sure that they are one patient's", tip)
        parts = row(self.unused, self.open, stretch=0), row(self.earlier, self.later, self.remove)
        stack(
            self, self.list, *parts, self.frames, self.days, self.one_patient, stretch=self.list
        ).setContentsMargins(0, 0, 0, 0)
        self.unused.activated.connect(self._take_unused)

    def take(self, layers: Sequence[Any]) -> None:
        self.layers += [layer for layer in layers if layer not in self.layers]
        self.refresh()

    def clear(self) -> None:
        self.layers = []
        self.days.clear()
        self.one_patient.setChecked(False)
        self.refresh()

    def refresh(self) -> None:
        scans = [x for x in self._session.viewer.layers if suits("scans", x)]
        place = self.list.currentRow()
        self.layers = [layer for layer in self.layers if layer in scans]
        self.list.clear()
        self.list.addItems([f"{number}  {x.name}" for number, x in enumerate(self.layers, 1)])
        self.list.setCurrentRow(min(place, len(self.layers) - 1))
        self.unused.offer(
            {None: "Add an open scan…"} | {x: x.name for x in scans if x not in self.layers}
        )
        self.frames.setVisible(any(_frames_of(layer) > 1 for layer in self.layers))

    def sources(self) -> list[Any]:
        from ..inputs import source_of

        require(
            self.layers,
            "Open two or more visits in step 1, oldest first, or drop them on the window.",
        )
        return [source_of(layer, self.frames.text()) for layer in self.layers]

    def inputs(self) -> dict[str, Any]:
        days = (
            re.split(r"[\s,;]+", self.days.text().strip(" ,;")) if self.days.text().strip() else []
        )
        require(
            all(day.isdecimal() for day in days),
            "Write the days as whole numbers, such as 0, 90, 180.",
        )
        chosen = {
            "days": [int(day) for day in days] or None,
            "one_patient": self.one_patient.isChecked(),
        }
        return {"scans": self.sources()} | chosen

    def _open(self, paths: list[Path]) -> None:
        self._session.open_scans(paths, lambda added: self.take(added[:1] * (len(added) == 1)))

    def _take_unused(self) -> None:
        self.take([] if self.unused.value is None else [self.unused.value])

    def _move(self, by: int) -> None:
        place = self.list.currentRow()
        if place >= 0 and 0 <= place + by < len(self.layers):
            self.layers.insert(place + by, self.layers.pop(place))
            self.list.setCurrentRow(place + by)
            self.refresh()

    def _remove(self) -> None:
        if self.list.currentRow() >= 0:
            del self.layers[self.list.currentRow()]
            self.refresh()
