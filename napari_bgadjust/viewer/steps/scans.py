"""Step 1: the scans, templates and mask."""

import re
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from ...errors import InputError, require
from ...results.catalogue import FOLLOW, KINDS, Kind
from ..loading import load_analysis_code
from ..preferences import ask_for_path
from ..session import Session
from ..shown import Shown
from ..tag import tag_of
from ..widgets import Choice, button, checkbox, label, menu_button, row, stack, tipped, titled
from .pickers import ARGUMENTS, FILES, Picker, VisitList, needs_no_choice, suits

OUTLINE_TIP = "See the brain's outline on the first scan in three planes, and correct it."

_TISSUE_HINTS = ("gr[ae]y|gm|pve_1", "white|wm|pve_2", "csf|pve_0")  # pve_ is FSL's


class ScansStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._templates: list[Any] = []
        self._seen: set[int] = set()
        self._of_case: list[Any] = []  # the layers that the result on screen was made from
        self.task = Choice("What to do.", {name: kind.task for name, kind in KINDS.items()})
        self.pickers = {argument: Picker(session, argument) for argument in ARGUMENTS}
        self.visits = VisitList(session)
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
        self.own_templates = menu_button("Open…", tip, actions)
        templates = row(self.templates, self.own_templates, stretch=0)

        self.placed = label()
        self.outline = button("Brain outline…", OUTLINE_TIP, session.outline_wanted)
        self._rows = {"brain": titled("Brain", row(self.placed, self.outline, stretch=0))}
        self._rows["scans"] = self.visits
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
        session.about_to_load.connect(self._keep_one_case)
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
        found = self.visits.inputs() if self._kind is FOLLOW else {}
        for argument in self._kind.inputs:
            if argument in self.pickers:
                found[argument] = self.pickers[argument].source()
            elif argument == "templates":
                found[argument] = list(self._templates)
        return found

    def brain_inputs(self) -> dict[str, Any]:
        """Just those that decide where the brain is."""
        require(
            not self._templates and self._kind.finds_brain,
            "The brain is outlined only with the atlas. Your own templates or map need no search.",
        )
        self.refresh()
        first, *rest = self._kind.inputs
        source = self.visits.sources()[0] if self._kind is FOLLOW else self.pickers[first].source()
        return {first: source} | {n: self.pickers[n].source() for n in {"anatomy"} & {*rest}}

    def refresh(self) -> None:
        """Offer the viewer's layers, and put newly opened scans in the empty places, in order.

        Once there is a result, enough new scans for another case take the place of the old.
        """
        self.visits.refresh()
        for picker in self.pickers.values():
            picker.refresh()
        layers = [x for x in self._session.viewer.layers if suits("scans", x)]
        new = [x for x in layers if id(x) not in self._seen and x not in self._chosen()]
        new, self._seen = list(filter(needs_no_choice, new)), set(map(id, layers))
        arguments, following = self._kind.in_order, self._kind is FOLLOW
        if _leaves_a_choice_of_frames(new):
            self._session.hinted.emit("There are several frames. Choose which to use in step 1.")
            return
        if self._of_case and new and (len(new) > 1 if following else len(new) == len(arguments)):
            self._clear()
            self._session.hinted.emit("These scans are taken for a new case. Press Run.")
        if following:
            self.visits.take(new)
            return
        empty = [
            self.pickers[name] for name in arguments if self.pickers[name].choice.value is None
        ]
        for picker, layer in zip(empty, new, strict=False):
            picker.choice.choose(layer)
        if arguments and len(new) > len(empty):
            more = " For several visits, choose the task Follow." * (len(new) > 2)
            self._session.hinted.emit(
                f"'{new[-1].name}' is not in use until you choose it in step 1.{more}"
            )

    def _chosen(self) -> list[Any]:
        """The layers that this task would use."""
        picked = (self.pickers[n].choice.value for n in self._kind.inputs if n in self.pickers)
        return [x for x in picked if x is not None] + self.visits.layers * (self._kind is FOLLOW)

    def _clear(self) -> None:
        """One patient's mask or T1 must never be left chosen for another."""
        for picker in self.pickers.values():
            picker.choice.choose(None)
        self.visits.clear()
        self._use_atlas()

    def _keep_one_case(self, shown: Shown) -> None:
        """Close the scans of the last case, unless this result is of that case too."""
        before, stack_ = self._session.shown, self._session.viewer.layers
        same = before is not None and before.shares_baseline(shown)
        if shown.request is None and before and (shown.is_course or not same):
            self._clear()
        now = [x for x in self._chosen() if suits("scans", x)]
        if not same and any(x not in self._of_case for x in now or [None]):
            for layer in [x for x in self._of_case if x in stack_ and x not in now and tag_of(x)]:
                stack_.remove(layer)
        self._of_case = now

    def _layers_changed(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "name"):
            self._soon.start()

    def _show_task(self) -> None:
        if self._kind is FOLLOW and not self.visits.layers and not self._of_case:
            scans = (
                x for x in self._session.viewer.layers if suits("scans", x) and needs_no_choice(x)
            )
            self.visits.take([x for x in scans if x not in self._chosen()])
        for argument, part in self._rows.items():
            part.setVisible(("templates" if argument == "brain" else argument) in self._kind.inputs)

    def _show_placement(self) -> None:
        self.placed.setText("Placed by you" if self._session.correction else "Found for you")

    def _open_templates(self) -> None:
        if paths := ask_for_path(self, "getOpenFileNames", "Tissue templates", "scans", FILES):
            files = in_tissue_order(paths)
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
