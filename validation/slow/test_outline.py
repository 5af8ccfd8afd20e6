"""Correcting the brain's outline, through to a new fit."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication

from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.imaging.volume import Grid
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.phantom import NEW
from napari_bgadjust.study.brain import Brain
from tests.viewer.test_outline import drag, editor, files, wait_for

__all__ = ["editor", "files"]


def test_a_correction_is_used_and_copied_but_not_for_another_scan(user, editor, files):
    pose = drag(user, editor, "move", 1, (0, 0), (3, 0))
    user.open("post", files[1])
    user.run()
    assert_array_equal(user.analysis.mask, Brain.from_pose(pose).mask(user.analysis.grid))
    assert user.layer("brain").visible
    user.click(user.panel.save.copy)
    assert f"--brain-pose {pose[0]:.1f}," in QApplication.clipboard().text()

    user.open("pre", files[2])
    user.run()
    assert user.analysis.settings.brain_pose is None
    assert user.panel.scans.placed.text() == "Found for you"


def test_a_click_finds_a_brain_that_was_dragged_away(user, editor):
    found = editor.head.brain.centre_mm
    drag(user, editor, "move", 2, (0, 0), (50, 50))
    assert editor.status.tone == "warning"
    drag(user, editor, "centre", 2, (5, -5), (5, -5))
    wait_for(user, editor)
    assert editor.status.tone == "good"
    assert list(user.panel.session.correction.changes) == ["brain_centre"]
    assert_allclose(editor.head.brain.centre_mm, found, atol=1.5)
    user.click(editor.reset)
    wait_for(user, editor)
    assert user.panel.session.correction is None


def scroll(planes, plane, notches):
    place, keys = planes._frame(plane).center(), Qt.KeyboardModifier.NoModifier
    turn = QPoint(), QPoint(0, 120 * notches), Qt.MouseButton.NoButton, keys
    event = QWheelEvent(place, QPointF(place), *turn, Qt.ScrollPhase.NoScrollPhase, False)
    QApplication.sendEvent(planes, event)


def test_a_refusal_opens_the_editor_and_one_click_is_enough(user, tmp_path):
    person = make_person(41)
    low = person.field_of_view(4)
    grid = Grid((*low.shape[:2], low.shape[2] + 70), low.affine)
    decoy = grid.distance_from((0, -15, 280)) < 85  # above the head, where the search starts
    for visit, role in enumerate(("pre", "post")):
        scan = person.scan("fdg", grid, [NEW], visit=visit)
        scan.data[decoy] += 0.5
        write_volume(scan, tmp_path / f"{role}.nii")
        user.open(role, tmp_path / f"{role}.nii")
    user.click(user.panel.run)
    user.wait()
    editor = user.panel.editor
    wait_for(user, editor)
    assert "No brain was found" in user.panel.message.text()
    assert editor.isVisible()
    assert "Click anywhere on the brain" in editor.status.text()

    scroll(editor.planes, 0, int(np.rint((20 - editor.planes._through[2]) / 5)))
    drag(user, editor, "centre", 0, (8, -8), (8, -8))
    wait_for(user, editor)
    assert editor.status.tone == "good"
    user.run()
    assert [(x.direction, x.side) for x in user.analysis.lesions] == [("increase", "right")]
    assert not user.analysis.doubts
