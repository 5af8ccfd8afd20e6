import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication

from napari_bgadjust import compare
from napari_bgadjust.viewer.window import main_window, naparis_view
from tests.scans import FADED, FAINT, GRID, GROWN, position, small_pair

CTRL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


def turn_wheel(user, notches, modifier=Qt.KeyboardModifier.NoModifier):
    place, still = QPointF(user.canvas.rect().center()), Qt.MouseButton.NoButton
    turn = QPoint(), QPoint(0, 120 * notches), still, modifier, Qt.ScrollPhase.NoScrollPhase, False
    QApplication.sendEvent(user.canvas, QWheelEvent(place, place, *turn))


def test_one_crosshair_slice_and_zoom_serve_every_pane_and_layout(reader):
    viewpoint, view = reader.viewpoint, reader.panel.results.view
    assert [pane.title for pane, _ in reader.canvas.sheet().rows[0]] == [
        "Before",
        "After",
        "Change",
    ]
    reader.drag((-22.5, -31, 0), pane=0)
    turn_wheel(reader, -5)
    np.testing.assert_allclose(viewpoint.cursor, FADED, atol=1.6)
    voxel = tuple(np.rint(GRID.to_indices(viewpoint.cursor)).astype(int))
    expected = (
        f"after {reader.analysis.scans['post'].data[voxel]:.3g} · z {reader.analysis.z[voxel]:.2f}"
    )
    assert all(text in view.readout.text() for text in (expected, "matter", "left"))

    whole = viewpoint.size
    turn_wheel(reader, 3, CTRL)
    reader.drag((0, 0, 0), (10, 0, 0), button=Qt.MouseButton.RightButton)
    assert (viewpoint.size < whole).all()
    reader.press("t")
    assert [row[0][1].plane for row in reader.canvas.sheet().rows] == [
        "axial",
        "coronal",
        "sagittal",
    ]
    reader.drag(np.add(viewpoint.cursor, (0, 0, 7)), row=1)
    assert viewpoint.cursor[2] == pytest.approx(FADED[2] + 7)
    reader.press("m", "w")
    assert (viewpoint.layout, viewpoint.size is whole) == ("mip", True)

    reader.lay_out("layers")
    assert naparis_view(main_window(reader.viewer)).isVisible()
    np.testing.assert_allclose(reader.viewer.dims.point[::-1], viewpoint.cursor)
    reader.viewer.dims.set_point(0, 19.5)
    assert viewpoint.cursor[2] == 19.5


def test_the_surfaces_lie_on_the_lesions_and_leave_the_layers_as_they_were(reader):
    before = [(x.name, x.visible) for x in reader.panel.session.layers.by_role().values()]
    reader.lay_out("surface")
    for role, centre in (("surface increases", GROWN), ("surface decreases", FADED)):
        np.testing.assert_allclose(reader.layer(role).vertices.mean(axis=0)[::-1], centre, atol=1)
    assert reader.layer("surface sides").data[1, 2] > 40  # which is the R
    reader.lay_out("beside")
    assert [(x.name, x.visible) for x in reader.viewer.layers] == before


def test_keys_go_through_the_list_judging_and_zooming(user):
    user.show(compare(**small_pair(changes=[(GROWN, 9, 0.8), (FADED, 7, -0.4), FAINT])))
    user.press("n")
    assert np.linalg.norm(user.viewpoint.centre - GROWN) < 2
    assert user.viewpoint.size.max() < 80
    user.press("a")
    assert np.linalg.norm(user.viewpoint.cursor - FADED) < 3
    user.press("r", "a")  # the second makes the possible one a lesion
    assert user.cells("status")[:3] == ["accepted", "rejected", "accepted"]
    assert user.cells("id")[:3] == ["1", "2", "3"]
    assert user.lesions.controls.count.text().startswith("2 lesions")
    user.press("z", modifier=CTRL)
    assert user.cells("id")[:3] == ["1", "2", "P1"]
    near = GRID.distance_from(FAINT[0]).T < 6
    assert [bool(user.layer(role).data[near].any()) for role in ("lesions", "possible")] == [
        False,
        True,
    ]
    colours = [tuple(user.layer("lesions").get_color(number)) for number in (1, 2)]
    assert len({*colours, tuple(user.layer("possible").get_color(1))}) == 3

    user.select_row(0)
    user.reviewer.note.setFocus()
    user.press(*"near")
    assert (user.reviewer.note.text(), user.cells("status")[0]) == ("near", "accepted")


def test_several_are_judged_at_once_and_the_list_is_filtered_and_sorted(reader):
    reader.lesions.controls.rule.choose("z")
    reader.type_into(reader.lesions.controls.sliders[0].box, "3")
    reader.settle()
    count = len(reader.analysis.lesions)
    reader.select_row(0)
    reader.select_row(1, SHIFT)
    reader.click(reader.reviewer.accept)
    reader.lesions.direction.choose("decrease")
    assert set(reader.cells("direction")) == {"decrease"}
    reader.click(reader.reviewer.rest)
    found = {(x.direction, x.status) for x in reader.analysis.lesions[2:]}
    assert (found, count > 4) == ({("decrease", "rejected"), ("increase", "")}, True)
    reader.click(reader.reviewer.undo)
    assert [x.status for x in reader.analysis.lesions] == ["accepted"] * 2 + [""] * (count - 2)

    reader.lesions.direction.choose(None)
    column = reader.reviewer.model.columns.index("peak_z")
    reader.reviewer.table.sortByColumn(column, Qt.SortOrder.AscendingOrder)
    assert (reader.cells("id")[0], reader.cells("id")[-1]) == ("2", "1")
    reader.viewpoint.fit()
    reader.viewpoint.point_at(GROWN)
    reader.drag(GROWN)
    assert [entry.key for entry in reader.reviewer.selected] == ["1"]


def test_decisions_and_notes_outlive_sliders_and_refits(fitted):
    step = fitted.lesions
    fitted.lesions.tier.choose("")
    fitted.select_row(1)
    fitted.click(step.reviewer.reject)
    fitted.type_into(step.reviewer.note, "<b>artefact</b>")
    fitted.type_into(step.controls.volume.box, "2")
    fitted.settle()
    assert fitted.cells("status") == [""]
    assert "1 lesion not shown" in step.kept.text()
    fitted.panel.fit.fields["transform"].value = "T2"
    fitted.run()
    fitted.lesions.tier.choose("")
    fitted.type_into(step.controls.volume.box, "0")
    fitted.settle()
    assert (fitted.cells("status"), fitted.cells("note")) == (
        ["", "rejected"],
        ["", "<b>artefact</b>"],
    )
    assert not fitted.questions


def test_painting_corrects_lesions_keeps_their_decisions_and_is_undone(reader):
    tools, first = reader.lesions.tools.buttons, reader.analysis.lesions[0]
    reader.lesions.tier.choose("")
    reader.select_row(0)
    reader.click(reader.reviewer.accept)
    reader.viewpoint.fit()
    for tool, points in (
        ("erase", [position(first)]),
        ("add", [(0, 30, 9), (9, 30, 9)]),
        ("region", [FADED]),
    ):
        reader.viewpoint.point_at(points[0])
        reader.click(tools[tool])
        reader.drag(*points)
    reader.press(Qt.Key.Key_Escape)
    assert not tools["region"].isChecked()
    assert (reader.cells("id"), reader.cells("edited")) == (
        ["1", "2", "3", "R1"],
        ["yes", "", "yes", ""],
    )
    assert (reader.cells("status")[0], reader.analysis.lesion_at(first.voxel)) == ("accepted", 0)
    assert reader.analysis.lesions[2].volume_ml == pytest.approx(15 * 6 * 3.5 / 1000, rel=0.7)
    assert reader.analysis.regions[0].mean_z < -4
    reader.qtbot.waitUntil(lambda: reader.layer("corrections") is not None)
    reader.press("z", "z", "z", modifier=CTRL)
    assert (reader.cells("edited"), reader.layer("corrections").data.any()) == (["", ""], False)
    reader.press("y", modifier=CTRL)
    assert (reader.cells("edited"), reader.layer("corrections").data.any()) == (["yes", ""], True)

    reader.lay_out("layers")  # where napari's own brush does the painting
    reader.viewpoint.point_at(FADED)
    reader.viewpoint.frame(np.array(FADED), reader.viewpoint.size)
    reader.click(tools["erase"])
    native = reader.viewer.window._qt_viewer.canvas.native
    reader.qtbot.mouseClick(native, Qt.MouseButton.LeftButton, pos=native.rect().center())
    reader.qtbot.waitUntil(lambda: reader.cells("edited") == ["yes", "yes"])
