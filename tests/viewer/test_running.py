import gc
import threading
import weakref
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from napari.layers._layer_actions import _convert
from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLineEdit,
    QScrollBar,
)

from napari_bgadjust import InputError, Scan, Settings, follow
from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.pipelines.request import Request
from napari_bgadjust.pipelines.steps import keeping
from napari_bgadjust.sample import sample_scans, sample_visits
from napari_bgadjust.viewer import layers, tasks
from napari_bgadjust.viewer.inputs import source_of
from napari_bgadjust.viewer.panel import LESIONS
from napari_bgadjust.viewer.plugin import open_panel
from napari_bgadjust.viewer.steps.scans import in_tissue_order
from napari_bgadjust.viewer.tag import tag_of
from napari_bgadjust.viewer.window import main_window, naparis_view
from tests.dicoms import write_series
from tests.scans import small_course, small_pair, three_contrasts, write_pair


def visible(user):
    user.panel.session.layers.flush()
    return [layer.name for layer in user.viewer.layers if layer.visible]


def drop(user, *paths):
    data, target = QMimeData(), naparis_view(main_window(user.viewer))
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    target = target if target.isVisible() else user.panel.results.view
    how = Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    for event in (QDragEnterEvent(QPoint(50, 50), *how), QDropEvent(QPointF(50, 50), *how)):
        QApplication.sendEvent(target, event)
    user.wait()


def test_two_dropped_scans_and_one_click_give_the_lesions(user):
    drop(user, *sample_scans().values())
    user.run()
    assert [(x.direction, x.side) for x in user.analysis.lesions] == [
        ("decrease", "left"),
        ("increase", "right"),
    ]
    assert user.cells("location")[0].startswith("left frontal, ")
    assert user.canvas.isVisible()
    assert (
        user.analysis.lesion_at(
            user.panel.session.shown.rows.display.voxel_at(user.viewpoint.cursor)
        )
        == 1
    )
    assert visible(user) == [
        "after",
        "brain outline",
        "standardized difference",
        "possible lesions",
        "lesions",
    ]
    choice = user.panel.scans.pickers["pre"].choice
    assert [choice.itemText(k) for k in range(choice.count())] == ["Choose…", "pre", "post"]


def test_a_second_patient_takes_the_place_of_the_first(fitted, tmp_path):
    fitted.open("mask", tmp_path / "a.nii.gz")
    *scans, templates = write_pair(tmp_path / "other", small_pair(seed=1))
    drop(fitted, *scans)
    assert (len(visible(fitted)), fitted.canvas.isVisible()) == (1, False)
    assert fitted.panel.scans.pickers["mask"].choice.value is None
    fitted.open("templates", templates)
    fitted.run()
    assert fitted.panel.results.view.title.text().startswith("other/a.nii.gz → other/b.nii.gz")
    assert not any(
        tag.scan.path == tmp_path / "b.nii.gz"
        for tag in map(tag_of, fitted.viewer.layers)
        if tag.scan
    )


def test_all_the_slices_of_a_series_open_it_once(user, tmp_path):
    paths = write_series(tmp_path, small_pair()["pre"])[:4]
    drop(user, *paths)
    user.viewer.open([str(path) for path in paths], plugin="napari-bgadjust")
    assert len(user.viewer.layers) == 1


def test_running_again_updates_the_same_layers_and_frees_the_last_fit(fitted, monkeypatch):
    z, before = fitted.layer("z").data.copy(), list(fitted.viewer.layers)
    kept = ("highest_post", "at_end")
    arrays = [weakref.ref(x) for name, x in fitted.analysis.maps.items() if name not in kept]
    for step in ("prepare_study", "matched_pair"):  # which are not done again
        monkeypatch.setattr(keeping, step, None)
    fitted.layer("z").name = "renamed"
    fitted.panel.fit.fields["method"].value = "huber"
    fitted.run()
    assert not np.array_equal(fitted.layer("z").data, z)
    assert list(fitted.viewer.layers) == before
    fitted.canvas.repaint()
    assert fitted.analysis.settings.method == "huber"
    gc.collect()
    assert all(array() is None for array in arrays)


def test_errors_appear_in_the_panel(user, tmp_path):
    user.click(user.panel.run)
    assert "Choose a scan for 'Before'" in user.panel.message.text()
    (tmp_path / "cut.nii").write_bytes(b"x" * 400)
    user.open("pre", tmp_path / "cut.nii")
    assert "damaged" in user.panel.message.text()
    pre, _, templates = write_pair(tmp_path)
    user.choose_pair([pre, pre, templates])
    user.click(user.panel.run)
    user.wait()
    assert "same scan" in user.panel.message.text()
    assert user.panel.message.isVisible()


@pytest.fixture
def held(user, tmp_path, monkeypatch):
    """A run that is under way, and goes on only when the event is set."""
    release, run = threading.Event(), Request.run

    def slow(self, progress, keeper):
        progress.stage("Waiting", 0.5, 0.5)
        release.wait(60)
        return run(self, progress, keeper)

    monkeypatch.setattr(Request, "run", slow)
    user.choose_pair(write_pair(tmp_path))
    user.click(user.panel.run)
    user.qtbot.waitUntil(lambda: "Waiting" in user.panel.bar.text())
    yield release
    release.set()


def finish(user, release):
    release.set()
    user.qtbot.waitUntil(
        lambda: not any(isinstance(t, tasks.Job) for t in threading.enumerate()), timeout=60_000
    )
    user.qtbot.wait(100)


def test_cancel_frees_the_panel_at_once_and_drops_the_result(user, held):
    user.click(user.panel.cancel)
    assert user.panel.run.isVisible()
    finish(user, held)
    assert len(user.viewer.layers) == 2
    assert user.panel.message.text() == "Cancelled."


def test_closing_the_dock_mid_run_does_no_harm(user, held):
    user.viewer.window.remove_dock_widget(user.panel)
    finish(user, held)
    assert len(user.viewer.layers) == 2
    user.viewer.layers.clear()
    user.panel = open_panel(user.viewer)


def test_closing_the_viewer_mid_run_does_no_harm(user, held):
    job = next(job for job in tasks._jobs if job.state[0] == "Waiting")
    user.viewer.close()
    finish(user, held)
    assert job.progress.cancelled
    assert not user.viewer.layers


def test_a_save_is_not_abandoned_for_other_work(user, tmp_path):
    release, finished = threading.Event(), []
    user.panel.session.runner.start(lambda _: release.wait(60), finished.append, cancellable=False)
    user.panel.open(write_pair(tmp_path)[:1])
    assert "still being saved" in user.panel.message.text()
    release.set()
    user.wait()
    assert finished == [True]


def test_every_setting_has_a_control_that_gives_it_back(user):
    step = user.panel.fit
    elsewhere = {"aligned", "threshold", "brain_centre", "brain_pose"}
    assert {*step.fields, *elsewhere} == set(asdict(Settings()))
    odd = Settings(
        trim=0.4, tol=1e-7, template_fwhm_mm=0, phi=2.5, states=(2, 4), smooth_noise=False
    )
    for settings in (odd, Settings(remove_bias=True, null="rft", rank_by="peak"), Settings()):
        step.show_settings(settings)
        assert step.settings(aligned=False) == settings
    step.fields["tol"].value = "small"
    with pytest.raises(InputError, match=r"for Tolerance\. Write a number"):
        step.settings(aligned=False)


@pytest.mark.parametrize(
    "names",
    ["gm wm csf", "a_pve_1 a_pve_2 a_pve_0", "c1 c2 c3", "c1_gm_study c2_gm_study c3_gm_study"],
)
def test_template_files_are_put_in_tissue_order(names):
    files = [Path(f"{name}.nii") for name in names.split()]
    assert in_tissue_order(files[::-1]) == files


def test_frames_of_two_visits_are_not_paired_by_guesswork(user, tmp_path):
    pair, paths = small_pair(), [tmp_path / "first.nii", tmp_path / "second.nii"]
    for role, path in zip(("pre", "post"), paths, strict=True):
        write_volume(pair[role].with_data(np.stack([pair[role].data] * 2, axis=-1)), path)
    user.panel.open(paths)
    user.wait()
    assert [user.panel.scans.pickers[role].choice.value for role in ("pre", "post")] == [None, None]
    assert "Choose which" in user.panel.message.text()


@pytest.mark.filterwarnings("ignore:projection mode")  # napari's, on any conversion
def test_a_mask_is_used_as_it_was_painted(user, tmp_path):
    scan = small_pair()["pre"]
    write_volume(scan.with_data(scan.data > 0.2), tmp_path / "mask.nii")
    user.open("mask", tmp_path / "mask.nii")
    _convert(user.viewer.layers, "labels")  # what the layer list's Convert to Labels does
    labels = user.viewer.layers[-1]
    labels.data[..., :18] = 0
    expected = (scan.data > 0.2) & (np.arange(36) >= 18)[:, None, None]
    np.testing.assert_array_equal(source_of(labels).data, expected)


def test_every_control_has_a_tooltip_and_fits_a_small_screen(user, analysis):
    panel = user.panel
    panel.fit.advanced.expand(animate=False)
    for result in (follow(**small_course()), analysis):
        user.show(result)
        panel.scans.task.choose(result.kind)
        for index in range(panel.tabs.count()):
            panel.tabs.setCurrentIndex(index)
            user.qtbot.wait(20)
            page = panel.tabs.currentWidget()
            assert page.widget().width() <= page.viewport().width()
        panel.tabs.setCurrentIndex(LESIONS)
        user.qtbot.wait(20)
        table = user.reviewer.table
        assert table.columnAt(table.viewport().width() - 1) > user.reviewer.model.columns.index(
            "status"
        )
        assert not panel.tabs.currentWidget().verticalScrollBar().isVisible()
    kinds = (QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox, QLineEdit)
    for control in (
        x for kind in kinds for part in (panel, panel.results.view) for x in part.findChildren(kind)
    ):
        inner = isinstance(control, QScrollBar) or control.parent().inherits("QAbstractSpinBox")
        assert (
            control.toolTip()
            or inner
            or control.parent().inherits("QTabBar")
            or control.parent().inherits("QTableView")
        )
    assert panel.minimumSizeHint().height() < 600
    assert panel.width() < 480
    assert panel.window().width() <= 1366


def test_a_dropped_dicom_folder_of_two_frames_gives_no_change(user, tmp_path):
    pair = small_pair(changes=())
    write_series(tmp_path / "dicom", pair["pre"], pair["post"])
    user.viewer.open(tmp_path / "dicom", plugin="napari-bgadjust")
    user.open("templates", write_pair(tmp_path)[2])
    user.panel.scans.aligned.setChecked(True)
    user.run()
    assert user.lesions.controls.count.text() == "No change found."
    assert user.panel.session.shown.request.inputs["post"] == Scan(tmp_path / "dicom", 2)


def test_a_dynamic_series_asks_for_frames(user, tmp_path):
    pair, paths = small_pair(), write_pair(tmp_path)
    frames = np.stack([pair["pre"].data] * 3 + [pair["post"].data] * 3, axis=-1)
    write_volume(pair["pre"].with_data(frames), paths[1])
    user.choose_pair(paths)
    user.click(user.panel.run)
    assert "Type which frames" in user.panel.message.text()
    user.type_into(user.panel.scans.pickers["post"].frames, "4-6")
    user.run()
    assert len(user.analysis.lesions) == 2


def test_segmenting_has_live_significance_sliders(user, tmp_path):
    arguments, lesion = three_contrasts()
    user.panel.scans.task.choose("segment")
    for role in ("t1", "t2", "flair"):
        write_volume(arguments[role], tmp_path / f"{role}.nii")
        user.open(role, tmp_path / f"{role}.nii")
    user.open("templates", write_pair(tmp_path)[2])
    user.panel.scans.aligned.setChecked(True)
    user.run()
    assert np.count_nonzero(user.layer("lesions").data) == pytest.approx(lesion.sum(), rel=0.3)
    for slider in user.lesions.controls.sliders:
        slider.slider.setValue(slider.slider.maximum())
    user.settle()
    assert (user.analysis.threshold.value, user.analysis.threshold.t2_value) == (0.02, 0.02)
    np.testing.assert_array_equal(
        user.layer("lesions").data.T, user.analysis.volume("lesions").data
    )


def test_layers_come_by_themselves_but_not_while_the_user_scrolls(user, analysis, monkeypatch):
    user.show(analysis)
    user.qtbot.wait(50)
    monkeypatch.setattr(layers, "_BETWEEN_MS", 0)
    user.panel.session.layers.go_on()
    user.viewpoint.scroll("axial", 1)
    user.qtbot.wait(100)
    assert not len(user.viewer.layers)
    user.panel.session.layers.go_on()
    user.qtbot.waitUntil(lambda: "lesions" in user.viewer.layers, timeout=30_000)


def test_a_scan_that_is_opened_over_a_result_is_really_drawn(reader):
    drawn, canvas = [], reader.viewer.window._qt_viewer.canvas
    reader.panel.session.layers.flush()
    reader.qtbot.wait(100)
    reader.panel.open(sample_visits()[:2])
    reader.wait()
    reader.qtbot.wait(300)
    canvas.events.draw.connect(note := lambda _: drawn.append(True))
    reader.viewer.dims.set_point(0, 30)
    reader.qtbot.waitUntil(lambda: bool(drawn), timeout=5000)
    canvas.events.draw.disconnect(note)
