"""The brain's outline on the first scan, for the user to check and put right."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from ...imaging.files import read_scan
from ...imaging.registration import centre_of
from ...pipelines.request import Request
from ...pipelines.steps.placing import find_heads
from ...progress import Progress
from ...study.brain import Brain
from ...study.brain_check import check_brain
from ...study.brain_edge import brain_level
from ...study.brain_search import body_of
from ...study.head import Head
from ..correction import Correction
from ..session import Session
from ..tasks import Runner
from ..widgets import Banner, Choice, button, row, stack, tipped
from .three_planes import HEAD_FIELD_MM, PLANE_AXES, ThreePlanes

_TOOLS = {
    "centre": "Click on the brain",
    "move": "Drag to move",
    "turn": "Drag to turn",
    "scale": "Drag to scale",
}
_SIZES = (0.4, 1.5)
_PLANES_TIP = "The outline should lie just inside the skull. Scroll to go through the slices."


class BrainEditor(QWidget):
    """A click starts a new search there. A dragged outline is used just as it is left."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.runner = session, Runner(self)
        self._request: Request | None = None
        self._checksum = ""
        self.head: Head | None = None
        self._grip: tuple[int, np.ndarray, Brain] | None = None
        self.tool = Choice("What the pointer does. Try the click first.", _TOOLS)
        self.tool.setMinimumContentsLength(20)
        self.reset = button("Reset", "Find the brain automatically again.", self._reset)
        self.status = Banner()
        self.planes = tipped(ThreePlanes(session), _PLANES_TIP)
        self.planes.setMinimumHeight(230)
        controls = row(self.tool, self.reset, QWidget(), stretch=2)
        stack(self, controls, self.planes, self.status, stretch=self.planes)
        self.planes.pressed.connect(self._pressed)
        self.planes.dragged.connect(self._dragged)
        self.planes.released.connect(self._released)
        self.runner.failed.connect(self._failed)
        session.on_close(self.runner.cancel)

    def open(self, request: Request) -> None:
        """Show the brain that this request would analyse, with any correction so far."""
        self._request, self.head = request, None
        self.planes.hide()
        self._search(None)

    def _search(self, changes: dict[str, Any] | None) -> None:
        request, correction = self._request, self._session.correction
        assert request is not None

        def work(progress: Progress) -> tuple[Head | None, str, dict[str, Any]]:
            channel, source = next(iter(request.inputs.items()))
            scan, anatomy = read_scan(source, request.settings.units), request.inputs.get("anatomy")
            checksum = scan.checksum()
            kept = correction.changes if correction and correction.checksum == checksum else {}
            chosen = kept if changes is None else changes
            settings = replace(request.settings, **chosen)
            anatomy = None if anatomy is None else read_scan(anatomy)
            return find_heads({channel: scan}, anatomy, settings, progress)[1], checksum, chosen

        self.status.say("Finding the brain…", "info")
        self.runner.start(work, self._found)

    def _found(self, result: tuple[Head, str, dict[str, Any]]) -> None:
        head, self._checksum, changes = result
        middle, field = head.brain.centre_mm, HEAD_FIELD_MM
        if head.check.faults:  # the brain may be anywhere
            corners = head.scan.grid.corners_mm()
            middle, field = corners.mean(axis=0), max(np.ptp(corners, axis=0).max(), field)
        white = min(1.8 * brain_level(head.scan, head.brain.to_atlas), head.scan.data.max())
        if head.check.absent:  # the outline says nothing of where to look, or at what brightness
            self._settle(head, changes, centre_of(body_of(head.scan)))
            white = float(np.percentile(head.scan.data, 99.5)) or 1.0
        else:
            self._settle(head, changes)
        self.planes.show_scan(head.scan, middle, field, white)
        self.planes.show()

    def _settle(
        self, head: Head, changes: dict[str, Any], through: np.ndarray | None = None
    ) -> None:
        self.head = head
        self.planes.show_outline(
            head.brain.mask, head.brain.centre_mm if through is None else through
        )
        self._session.correct(Correction(self._checksum, changes) if changes else None)
        check = head.check
        if check.absent and "brain_pose" not in changes:
            self.status.say("No brain was found. Click anywhere on the brain.", "warning")
            return
        found = f"This may not be the brain: {check.reasons}." if check.faults else ""
        text = found or f"The outline holds {check.volume_ml / 1000:.2f} litres."
        self.status.say(
            text + " Press Run to use it." * bool(changes), "warning" if found else "good"
        )

    def _reset(self) -> None:
        self._search({})

    def _failed(self, text: str) -> None:
        self.status.say(text, "error")

    def _pressed(self, plane: int, point: np.ndarray) -> None:
        if self.tool.value == "centre":
            self._search({"brain_centre": tuple(point.round(1).tolist())})
        elif self.head and not self.runner.busy:
            self._grip = plane, point, self.head.brain

    def _dragged(self, point: np.ndarray) -> None:
        if self._grip and self.head:
            plane, start, held = self._grip
            brain = _handled(held, self.tool.value, plane, start, point)
            self.head = replace(self.head, brain=brain)
            self.planes.show_outline(brain.mask)

    def _released(self) -> None:
        grip, self._grip = self._grip, None
        if grip and self.head and self.head.brain is not grip[2]:
            numbers = self.head.brain.pose
            pose = tuple(round(x, 1 if i < 6 else 3) for i, x in enumerate(numbers))
            scan, brain = self.head.scan, Brain.from_pose(pose)
            self._settle(Head(scan, brain, check_brain(scan, brain)), {"brain_pose": pose})


def _handled(brain: Brain, tool: str, plane: int, start: np.ndarray, end: np.ndarray) -> Brain:
    """The brain after a drag from `start` to `end`."""
    pose, axes = np.array(brain.pose), list(PLANE_AXES[plane][:2])
    before, after = (point[axes] - pose[axes] for point in (start, end))
    if tool == "move":
        pose[axes] += after - before
    elif tool == "scale":  # each axis by as much as the grip lies along it
        growth = (after - before) * before / max(before @ before, 30.0**2)
        pose[6:][axes] = np.clip(pose[6:][axes] * (1 + growth), *_SIZES)
    else:
        angle = np.arctan2(*after[::-1]) - np.arctan2(*before[::-1])
        return Brain.from_pose(pose.tolist()).turned(angle * np.cross(*np.eye(3)[axes]))
    return Brain.from_pose(pose.tolist())
