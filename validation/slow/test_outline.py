"""Correcting the brain's outline, through to a new fit."""

from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication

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
