import shlex

import nibabel as nib
import numpy as np
import pytest
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QApplication
from scipy import ndimage

from napari_bgadjust import compare, open_analysis
from napari_bgadjust.cohort.index import Outcome, write_index
from napari_bgadjust.viewer.panel import CHECK, SAVE
from tests.scans import FADED, FAINT, GRID, GROWN, position, small_pair, write_pair

LEFT = Qt.MouseButton.LeftButton


def cells(user, name):
    model = user.panel.lesions.model
    return [model.index(row, model.columns.index(name)).data() for row in range(model.rowCount())]


def click_canvas(user, mm):
    """A real click on the point (x, y, z) of an axial picture."""
    user.panel.session.go_to(mm)
    user.qtbot.wait(50)
    canvas = user.viewer.window._qt_viewer.canvas.native
    user.qtbot.mouseClick(canvas, LEFT, pos=canvas.rect().center())


def test_the_mask_count_and_overlay_follow_the_slider_without_a_fit(fitted):
    controls, fit, z = fitted.panel.lesions.controls, fitted.analysis.fit, fitted.analysis.z
    controls.rule.choose("z")
    registered, slider = len(AVAILABLE_COLORMAPS), controls.sliders[0]
    for key in (Qt.Key.Key_Home, Qt.Key.Key_PageUp, Qt.Key.Key_End, Qt.Key.Key_Home):
        fitted.qtbot.keyClick(slider.slider, key)
        above = np.abs(z) >= slider.value
        count = ndimage.label(z >= slider.value)[1] + ndimage.label(z <= -slider.value)[1]
        np.testing.assert_array_equal(fitted.layer("lesions").data.T > 0, above)
        assert controls.count.text().startswith(f"{count} lesion")
        assert f"{above.sum() * GRID.voxel_ml:.1f} mL" in controls.count.text()
        low, high = fitted.layer("z").contrast_limits
        values = (slider.value * np.array([-1.02, -0.98, 0.98, 1.02]) - low) / (high - low)
        assert fitted.layer("z").colormap.map(values)[:, 3].tolist() == [1, 0, 0, 1]
    assert fitted.analysis.fit is fit
    assert len(AVAILABLE_COLORMAPS) == registered


def test_each_rule_shows_its_z_and_p_and_direction_and_volume_filter(fitted):
    controls = fitted.panel.lesions.controls
    for rule in ("fdr", "bonferroni"):
        controls.rule.choose(rule)
        assert f"|z| ≥ {fitted.analysis.selection.cut:.2f}, p ≤ " in controls.equivalent.text()
    controls.direction.choose("decrease")
    fitted.settle()
    assert set(cells(fitted, "direction")) == {"decrease"}
    fitted.type_into(controls.volume.box, "20")
    assert controls.count.text() == "No change found."


def test_sliders_survive_deleted_layers_and_a_run_brings_them_back(fitted):
    fitted.viewer.layers.remove(fitted.layer("lesions"))
    fitted.viewer.layers.remove(fitted.layer("z"))
    fitted.type_into(fitted.panel.lesions.controls.sliders[0].box, "5")
    fitted.settle()
    fitted.run()
    assert fitted.analysis.threshold.cluster_z == 5
    assert fitted.layer("lesions").data.max() == 2


def test_the_confidence_slider_shows_outliers(fitted):
    fitted.type_into(fitted.panel.fit.level.box, "0.99")
    layer = fitted.layer("confidence")
    assert layer.visible
    assert layer.contrast_limits[0] == 0.99
    assert layer.colormap.map([-0.01, 0.5])[:, 3].tolist() == [0, 1]


def test_the_table_sorts_and_rows_and_lesions_lead_to_each_other(fitted):
    table = fitted.panel.lesions.table
    table.sortByColumn(
        fitted.panel.lesions.model.columns.index("peak_z"), Qt.SortOrder.AscendingOrder
    )
    assert cells(fitted, "direction") == ["decrease", "increase"]
    fitted.select_row(0)
    np.testing.assert_allclose(fitted.viewer.dims.point[::-1], position(fitted.analysis.lesions[1]))
    click_canvas(fitted, GROWN)
    assert [index.row() for index in table.selectionModel().selectedRows()] == [1]


def test_decisions_and_notes_outlive_sliders_and_refits(fitted):
    step = fitted.panel.lesions
    fitted.select_row(1)
    fitted.click(step.reject)
    fitted.type_into(step.note, "<b>artefact</b>")
    fitted.type_into(step.controls.volume.box, "2")
    fitted.settle()
    assert cells(fitted, "status") == [""]
    assert "1 lesion not shown" in step.kept.text()
    fitted.panel.fit.fields["transform"].value = "T2"
    fitted.run()
    fitted.type_into(step.controls.volume.box, "0")
    fitted.settle()
    assert (cells(fitted, "status"), cells(fitted, "note")) == (
        ["", "rejected"],
        ["", "<b>artefact</b>"],
    )
    assert not fitted.questions


def test_another_patient_does_not_silently_replace_unsaved_work(fitted, tmp_path):
    fitted.select_row(0)
    fitted.click(fitted.panel.lesions.accept)
    fitted.panel.lesions.controls.direction.choose("increase")
    fitted.run()
    assert cells(fitted, "direction") == ["increase"]
    fitted.choose_pair(write_pair(tmp_path / "other", small_pair(seed=1)))
    fitted.run()
    assert "not saved" in fitted.questions[0]
    assert cells(fitted, "status") == ["accepted"]
    fitted.will_answer(True)
    fitted.run()
    assert cells(fitted, "status") == ["", ""]  # nor does the last one's threshold hide a lesion


def test_painting_corrects_lesions_and_measures_regions(fitted):
    step, volumes = fitted.panel.lesions, [x.volume_ml for x in fitted.analysis.lesions]
    for button, mm in ((step.erase, GROWN), (step.add, (0, 30, 9)), (step.region, FADED)):
        fitted.click(button)
        click_canvas(fitted, mm)
    fitted.click(step.done)
    assert fitted.analysis.lesions[0].volume_ml < volumes[0]
    assert (cells(fitted, "id"), cells(fitted, "edited")) == (
        ["1", "2", "3", "R1"],
        ["yes", "", "yes", ""],
    )
    assert fitted.analysis.regions[0].mean_z < -4

    fitted.viewer.layers.remove(fitted.layer("corrections"))
    fitted.run()
    assert cells(fitted, "edited") == ["yes", "", "yes", ""]
    assert fitted.layer("corrections").data.any()


def test_saved_work_reopens_without_the_inputs_and_replacing_it_asks(fitted, tmp_path):
    fitted.select_row(0)
    fitted.click(fitted.panel.lesions.accept)
    fitted.type_into(fitted.panel.lesions.controls.sliders[0].box, "4.5")
    fitted.panel.tabs.setCurrentIndex(SAVE)
    fitted.will_pick(tmp_path)  # it holds the scans, so the results get a folder of their own
    fitted.click(fitted.panel.save.save)
    fitted.wait()
    fitted.will_pick(out := tmp_path / "bgadjust-results")
    fitted.click(fitted.panel.save.save)
    assert "Replace the results" in fitted.questions.pop()
    assert not fitted.panel.session.runner.busy

    fitted.viewer.layers.clear()
    (tmp_path / "a.nii.gz").unlink()
    fitted.viewer.open(out, plugin="napari-bgadjust")
    fitted.settle()
    assert fitted.panel.session.shown.request is None
    assert cells(fitted, "status") == ["accepted", ""]
    assert fitted.panel.lesions.controls.sliders[0].value == 4.5
    assert not fitted.questions


def test_copy_as_command_repeats_the_analysis(fitted, tmp_path, bgadjust, monkeypatch):
    fitted.panel.fit.fields["transform"].value = "T3"
    fitted.run()
    fitted.panel.lesions.controls.rule.choose("fdr")
    fitted.click(fitted.panel.save.copy)
    monkeypatch.chdir(tmp_path)
    assert bgadjust(*shlex.split(QApplication.clipboard().text())[1:])[0] == 0
    assert open_analysis("results").settings == fitted.analysis.settings
    np.testing.assert_array_equal(
        nib.load("results/lesions.nii.gz").dataobj, fitted.layer("lesions").data.T
    )


@pytest.fixture
def check(user, tmp_path):
    """The Check step, on a pair with one slice that is too bright."""
    pair = small_pair()
    pair["post"].data[:, :, 22] += 0.06
    user.choose_pair(write_pair(tmp_path, pair))
    user.run()
    user.panel.tabs.setCurrentIndex(CHECK)
    user.settle()
    return user.panel.check


def test_flagged_slices_are_reached_by_key_and_by_clicking_the_plot(user, check):
    assert check.flags.text() == "1 slice flagged"
    user.qtbot.keyClick(user.viewer.window._qt_viewer.canvas.native, Qt.Key.Key_Period)
    assert check.slices.current == 22
    marker = check.profile.marker.x()
    check.slices.go(5)
    assert check.profile.marker.x() < marker
    user.qtbot.mouseClick(check.profile, LEFT, pos=QPoint(marker, 40))
    assert check.slices.current == 22
    user.click(user.panel.planes["coronal"])
    user.settle()
    assert check.profile.figure.axes[-1].get_xlabel() == "coronal slice (mm)"


def test_the_plots_follow_the_slice_and_the_theme(user, check):
    def centre():
        histogram = check.fit.figure.axes[0].patches[0].get_data()
        return np.average(histogram.edges[1:], weights=histogram.values) - 0.2

    assert abs(centre()) < 0.6
    check.scope.choose(False)
    check.slices.go(22)
    user.viewer.theme = "light"
    user.settle()
    assert centre() > 0.6
    assert min(check.fit.figure.get_facecolor()) > 0.8


def test_alignment_checks_come_and_go(user, check):
    count, states = len(user.viewer.layers), []
    user.layer("post").events.visible.connect(lambda: states.append(user.layer("post").visible))
    check.alignment.choose("flicker")
    user.qtbot.waitUntil(lambda: states[:2] == [False, True])
    for role in ("checkerboard", "contours"):
        check.alignment.choose(role)
        assert user.layer(role).data.any()
    check.alignment.choose(None)
    assert len(user.viewer.layers) == count
    assert (user.layer("pre").visible, user.layer("post").visible) == (False, True)


def test_side_by_side_reads_out_the_cursor_and_keeps_the_sides(user, check):
    user.click(check.beside)
    user.settle()
    view, lesion = check.side_by_side, user.analysis.lesions[0]
    assert f"z {lesion.peak_z:.2f}" in view.readout.text()
    assert "grey matter" in view.readout.text()
    right_of_centre = QPoint(view.panes.width() // 2 + 25, view.panes.height() // 2)
    user.qtbot.mouseClick(view.panes, LEFT, pos=right_of_centre)
    assert user.viewer.dims.point[2] > 5
    user.click(user.panel.radiological)
    user.qtbot.mouseClick(view.panes, LEFT, pos=right_of_centre)
    assert user.viewer.dims.point[2] < -5


def test_a_cohort_opens_at_its_worst_verdict_and_follows_what_is_saved(user, tmp_path):
    for name, options in (("good", {}), ("bad", {"max_iter": 2})):
        compare(**small_pair(), **options).save(tmp_path / name)
    write_index([Outcome("good"), Outcome("bad", doubts=["x"])], tmp_path)
    user.will_pick(tmp_path)
    user.click(user.panel.save.open)
    user.wait()
    assert "did not converge" in user.panel.message.text()
    user.click(user.panel.cohort.next)
    user.wait()
    assert (user.panel.cohort.subject.value, user.analysis.warnings) == ("good", ())

    user.select_row(0)
    user.click(user.panel.lesions.reject)
    user.will_pick(tmp_path / "good")
    user.will_answer(True)
    user.click(user.panel.save.save)
    user.wait()
    assert (tmp_path / "lesions.csv").read_text().count("rejected") == 1
    assert "1 rejected" in (tmp_path / "index.html").read_text()


def test_a_decimal_comma_is_a_decimal_mark(fitted):
    volume, trim = fitted.panel.lesions.controls.volume, fitted.panel.fit.fields["trim"]
    for text, value in (("0,5", 0.5), ("0.25", 0.25)):
        fitted.type_into(volume.box, text)
        assert fitted.analysis.threshold.min_volume_ml == value
    fitted.type_into(trim.native, "0,15")
    assert trim.value == pytest.approx(0.15)


def test_a_possible_lesion_is_listed_and_drawn_apart_until_it_is_accepted(user, tmp_path):
    user.choose_pair(write_pair(tmp_path, small_pair(changes=[(GROWN, 9, 0.8), FAINT])))
    user.run()
    step, ours = user.panel.lesions, user.analysis
    near = GRID.distance_from(FAINT[0]).T < 6

    def drawn():
        return [bool(user.layer(role).data[near].any()) for role in ("lesions", "possible")]

    assert (step.model.rowCount(), step.possible_model.rowCount()) == (1, len(ours.possible))
    assert drawn() == [False, True]
    assert (user.layer("possible").get_color(1) != user.layer("lesions").get_color(1)).any()
    click_canvas(user, position(ours.possible[0]))
    assert step.tiers.currentWidget() is step.possible_table
    user.click(step.accept)
    assert (cells(user, "status"), drawn()) == (["", "accepted"], [True, False])
    assert step.controls.count.text().startswith("2 lesions")
    assert step.tiers.currentWidget() is step.table
    user.click(step.accept)
    assert (step.model.rowCount(), drawn()) == (1, [False, True])
