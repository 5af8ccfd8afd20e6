"""Step 1: the scans, templates and mask."""

import re
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QLineEdit, QMenu, QPushButton, QWidget

from ...errors import InputError, require
from ...results.catalogue import KINDS, Kind
from ..loading import load_analysis_code
from ..session import Session
from ..tag import INPUT, tag_of
from ..widgets import Choice, button, checkbox, label, row, stack, tipped, titled

OUTLINE_TIP = "See the brain's outline on the first scan in three planes, and correct it."

_ARGUMENTS = {  # the label, what stands in if none is chosen, and the tooltip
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
        "An MRI through which to place the atlas, for tracers that show little anatomy.",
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
_TISSUE_HINTS = ("gr[ae]y|gm|pve_1", "white|wm|pve_2", "csf|pve_0")  # pve_ is FSL's
_FILES = (
    "Scans (*.nii *.nii.gz *.hdr *.img *.mgz *.mgh *.mnc *.v *.nrrd *.nhdr *.dcm);;All files (*)"
)


def _menu_button(tip: str, actions: dict[str, Any]) -> QPushButton:
    made = tipped(QPushButton("Open…"), tip)
    menu = QMenu(made)
    for text, action in actions.items():
        menu.addAction(text, action)
    made.setMenu(menu)
    made.setStyleSheet("QPushButton::menu-indicator { width: 0 }")
    return made


class Picker(QWidget):
    """One input: a layer, which may be opened from here."""

    def __init__(self, session: Session, argument: str) -> None:
        super().__init__()
        self._session = session
        self.title, self.default, tip = _ARGUMENTS[argument]
        self.choice = Choice(tip)
        self.frames = tipped(
            QLineEdit(), "Frames count from 1. Give one (2), a range to average (3-6), or mean."
        )
        actions = {"File…": self._open_file, "DICOM folder…": self._open_folder}
        self.open = _menu_button("Read it from a file or a DICOM folder.", actions)
        layout = stack(
            self, row(self.choice, self.open, stretch=0), self.frames, stretch=self.frames
        )
        layout.setContentsMargins(0, 0, 0, 0)
        self.choice.currentIndexChanged.connect(self._ask_for_frames)

    def offer(self, layers: list[Any]) -> None:
        names = {None: self.default or "Choose…"} | {layer: layer.name for layer in layers}
        self.choice.offer(names, self.choice.value)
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
        tag = self.choice.value is not None and tag_of(self.choice.value)
        count = tag.n_frames if tag else 1
        self.frames.setPlaceholderText(f"Which of its {count} frames? 2, 3-{count} or mean")
        self.frames.setVisible(count > 1)

    def _open_file(self) -> None:
        self._open(QFileDialog.getOpenFileName(self, self.title, "", _FILES)[0])

    def _open_folder(self) -> None:
        self._open(QFileDialog.getExistingDirectory(self, self.title))

    def _open(self, path: str) -> None:
        if path:
            self._session.open_scans([Path(path)], self._opened)

    def _opened(self, layers: list[Any]) -> None:
        self.offer([x for x in self._session.viewer.layers if isinstance(x, Image | Labels)])
        if _needs_no_choice(layers[0]):
            self.choice.choose(layers[0])


class ScansStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._templates: list[Any] = []
        self._seen: set[int] = set()
        self.task = Choice("What to do.", {name: kind.task for name, kind in KINDS.items()})
        self.pickers = {argument: Picker(session, argument) for argument in _ARGUMENTS}
        self.aligned = checkbox(
            "The scans are already aligned",
            "Skip registration. Leave it off if the head may have moved.",
        )
        self.templates = tipped(
            label(), "Where each tissue is expected. The atlas suits most scans."
        )
        actions = {
            "Files…": self._open_templates,
            "The selected layers": self._take_selected,
            "The atlas": self._use_atlas,
        }
        tip = (
            "Use your own tissue maps, in the first scan's space: SPM's c1, c2 and c3, or one "
            "4-D file."
        )
        self.own_templates = _menu_button(tip, actions)
        templates = row(self.templates, self.own_templates, stretch=0)

        self.placed = label()
        self.outline = button("Brain outline…", OUTLINE_TIP, session.outline_wanted)
        self._rows = {"brain": titled("Brain", row(self.placed, self.outline, stretch=0))}
        for argument, picker in self.pickers.items():
            if argument == "mask":
                self._rows["templates"] = titled("Templates", templates)
            self._rows[argument] = titled(picker.title, picker)
        hint = label("You can also drop files or DICOM folders on the window.")
        brain, *parts = self._rows.values()
        stack(self, titled("Task", self.task), *parts, brain, self.aligned, hint)

        self._soon = QTimer(self, singleShot=True, interval=0, timeout=self.refresh)
        self.task.currentIndexChanged.connect(self._show_task)
        session.listen(session.viewer.layers.events, self._layers_changed)
        session.corrected.connect(self._show_placement)
        self._use_atlas()
        self._show_task()
        self._show_placement()
        self.refresh()

    @property
    def _kind(self) -> Kind:
        return KINDS[self.task.value]

    def inputs(self) -> dict[str, Any]:
        """The arguments for the task's function."""
        self.refresh()
        return {
            argument: list(self._templates)
            if argument == "templates"
            else self.pickers[argument].source()
            for argument in self._kind.inputs
        }

    def brain_inputs(self) -> dict[str, Any]:
        """Just those that decide where the brain is."""
        require(
            not self._templates and self._kind.finds_brain,
            "The brain is outlined only with the atlas. Your own templates or map need no search.",
        )
        self.refresh()
        first, *rest = self._kind.inputs
        return {
            argument: self.pickers[argument].source()
            for argument in (first, *{"anatomy"} & {*rest})
        }

    def refresh(self) -> None:
        """Offer the viewer's layers, and put newly opened scans in the empty places, in order."""
        layers = [x for x in self._session.viewer.layers if isinstance(x, Image | Labels)]
        for picker in self.pickers.values():
            picker.offer(layers)
        taken = [picker.choice.value for picker in self.pickers.values()]
        new = [
            x for x in layers if id(x) not in self._seen and x not in taken and _needs_no_choice(x)
        ]
        self._seen = set(map(id, layers))
        arguments = self._kind.in_order
        empty = [
            self.pickers[argument]
            for argument in arguments
            if self.pickers[argument].choice.value is None
        ]
        if _leaves_a_choice_of_frames(new):
            self._session.hinted.emit("There are several frames. Choose which to use in step 1.")
            return
        for picker, layer in zip(empty, new, strict=False):
            picker.choice.choose(layer)
        if arguments and len(new) > len(empty):
            self._session.hinted.emit(
                f"'{new[-1].name}' is not in use until you choose it in step 1."
            )

    def _layers_changed(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "name"):
            self._soon.start()

    def _show_task(self) -> None:
        for argument, part in self._rows.items():
            part.setVisible(("templates" if argument == "brain" else argument) in self._kind.inputs)

    def _show_placement(self) -> None:
        self.placed.setText("Placed by you" if self._session.correction else "Found for you")

    def _open_templates(self) -> None:
        if paths := QFileDialog.getOpenFileNames(self, "Tissue templates", "", _FILES)[0]:
            files = in_tissue_order([Path(path) for path in paths])
            self._set_templates(files, [file.name for file in files])

    def _take_selected(self) -> None:
        load_analysis_code()
        from ..inputs import source_of

        stack_ = self._session.viewer.layers
        layers = [
            layer for layer in stack_ if layer in stack_.selection and isinstance(layer, Image)
        ]
        try:
            require(
                layers,
                "Select the templates in the layer list first: grey, white, CSF from the "
                "bottom up.",
            )
            self._set_templates(
                [source_of(layer) for layer in layers], [layer.name for layer in layers]
            )
        except InputError as error:
            self._session.told.emit(str(error), "error")

    def _use_atlas(self) -> None:
        self._set_templates([], ["ICBM152 atlas"])

    def _set_templates(self, sources: list[Any], names: list[str]) -> None:
        self._templates = sources
        if len(names) == 3:
            names = [
                f"{tissue}: {name}"
                for tissue, name in zip(("grey", "white", "CSF"), names, strict=True)
            ]
        self.templates.setText("\n".join(names))


def in_tissue_order(files: list[Path]) -> list[Path]:
    """Grey matter, white matter and CSF if three names say which is which; otherwise by name."""
    named = [[f for f in files if re.search(hint, f.name, re.IGNORECASE)] for hint in _TISSUE_HINTS]
    ordered = [matches[0] for matches in named if len(matches) == 1]
    return ordered if len(set(ordered)) == len(files) == 3 else sorted(files)


def _leaves_a_choice_of_frames(layers: list[Any]) -> bool:
    """Only a lone file of two frames says which two are meant."""
    scans = [tag.scan for tag in map(tag_of, layers) if tag and tag.scan]
    return len(layers) > 2 and any(isinstance(scan.frames, int) for scan in scans)


def _needs_no_choice(layer: Any) -> bool:
    """A scan that needs no choice among several series."""
    tag = tag_of(layer)
    if tag is None:
        return isinstance(layer, Image)
    return tag.role == INPUT and not (tag.scan and tag.scan.series)
