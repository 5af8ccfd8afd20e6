import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.viewer.orientation import set_radiological

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, person = tmp_path_factory.mktemp("heads"), make_person(41)
    for seed in range(3):
        write_volume(person.scan("fdg", person.field_of_view(4), seed=seed), folder / f"{seed}.nii")
    return sorted(folder.iterdir())


def wait_for(user, editor):
    user.qtbot.waitUntil(lambda: not editor.runner.busy, timeout=60_000)
    user.qtbot.wait(50)


@pytest.fixture
def editor(user, files):
    user.open("pre", files[0])
    user.click(user.panel.scans.outline)
    wait_for(user, user.panel.editor)
    return user.panel.editor


def drag(user, editor, tool, plane, start, end):
    """In pixels from the middle of a plane; y runs down."""
    editor.tool.choose(tool)
    middle = editor.planes._frame(plane).center().toPoint()
    start, end = middle + QPoint(*start), middle + QPoint(*end)
    user.qtbot.mousePress(editor.planes, LEFT, pos=start)
    keys = Qt.KeyboardModifier.NoModifier
    move = QMouseEvent(QEvent.Type.MouseMove, QPointF(end), QPointF(end), LEFT, LEFT, keys)
    QApplication.sendEvent(editor.planes, move)
    user.qtbot.mouseRelease(editor.planes, LEFT, pos=end)
    return np.array(editor.head.brain.pose)


@pytest.mark.parametrize(("radiological", "side"), [(False, 1), (True, -1)])
def test_each_drag_goes_the_way_of_the_hand(user, editor, radiological, side):
    set_radiological(user.viewer, radiological)
    found = np.array(editor.head.brain.pose)
    moved = drag(user, editor, "move", 0, (0, 0), (10, -10))
    assert_array_equal(np.sign((moved - found)[:3].round()), [side, 1, 0])
    turned = drag(user, editor, "turn", 2, (60, 0), (60, -20))  # lift the forehead
    assert 10 < turned[3] - moved[3] < 30
    scaled = drag(user, editor, "scale", 1, (0, -50), (0, -60))
    assert_allclose(scaled[6:] / turned[6:], [1, 1, 1.2], atol=0.05)
    assert user.panel.scans.placed.text() == "Placed by you"
