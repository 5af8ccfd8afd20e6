import gc
import threading
import weakref
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from napari.layers._layer_actions import _convert
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QScrollBar,
)

from napari_bgadjust import InputError, Scan, Settings, compare
from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.pipelines.request import Request
from napari_bgadjust.viewer import tasks
from napari_bgadjust.viewer.inputs import source_of
from napari_bgadjust.viewer.plugin import open_panel
from napari_bgadjust.viewer.steps.scans import in_tissue_order
from tests.dicoms import write_series
from tests.scans import GROWN, position, small_pair, three_contrasts, write_pair


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


@pytest.mark.empty_viewer
def test_a_run_shows_what_matters_centred_on_the_strongest_lesion(fitted, analysis):
    viewer = fitted.viewer
    assert visible(viewer) == ["after", "standardized difference", "possible lesions", "lesions"]
    expected = {"before", "raw difference", "standardized before", "standardized after", "P(CSF)"}
    assert expected <= {layer.name for layer in viewer.layers}
    np.testing.assert_array_equal(fitted.analysis.z, analysis.z)
    peak = position(fitted.analysis.lesions[0])
    assert np.linalg.norm(peak - GROWN) < 9
    np.testing.assert_allclose(viewer.dims.point, peak[::-1])
    np.testing.assert_allclose(viewer.scene.camera.center[1:], peak[1::-1])
    assert fitted.layer("z").colorbar.visible
    assert fitted.panel.lesions.controls.count.text().startswith("2 lesions")
    fitted.panel.message.say("Saved", "good")
    viewer.open(fitted.panel.session.shown.request.inputs["pre"].path, plugin="napari-bgadjust")
    fitted.qtbot.waitUntil(lambda: "is not in use" in fitted.panel.message.text())


def test_the_sample_runs_with_no_choice_made(user):
    user.viewer.open_sample("napari-bgadjust", "phantom")
    user.run()
    found = [(x.direction, x.side) for x in user.analysis.lesions]
    assert found == [("decrease", "left"), ("increase", "right")]


def test_running_again_updates_the_same_layers_and_frees_the_last_fit(fitted):
    before, z = list(fitted.viewer.layers), fitted.layer("z").data.copy()
    arrays = [weakref.ref(x) for x in fitted.analysis.maps.values()]
    fitted.layer("z").name = "renamed"
    fitted.panel.fit.fields["method"].value = "huber"
    fitted.run()
    assert list(fitted.viewer.layers) == before
    assert not np.array_equal(fitted.layer("z").data, z)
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

    def slow(self, progress):
        progress.stage("Waiting", 0.5, 0.5)
        release.wait(60)
        return run(self, progress)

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


@pytest.mark.empty_viewer
def test_cancel_frees_the_panel_at_once_and_drops_the_result(user, held):
    user.click(user.panel.cancel)
    assert user.panel.run.isVisible()
    finish(user, held)
    assert len(user.viewer.layers) == 2
    assert user.panel.message.text() == "Cancelled."


@pytest.mark.empty_viewer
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


def test_deleting_the_inputs_mid_run_does_no_harm(user, held):
    user.viewer.layers.clear()
    held.set()
    user.wait()
    assert len(user.analysis.lesions) == 2


def test_a_reopened_panel_takes_up_where_it_was(fitted):
    fitted.select_row(1)
    fitted.click(fitted.panel.lesions.reject)
    fitted.click(fitted.panel.lesions.region)
    regions = fitted.layer("regions")
    fitted.viewer.window.remove_dock_widget(fitted.panel)
    regions.paint((15, 21, 18), 1)
    closed, fitted.panel = fitted.panel, open_panel(fitted.viewer)
    assert fitted.panel is not closed
    assert "1 rejected" in fitted.panel.lesions.controls.count.text()
    fitted.qtbot.waitUntil(lambda: len(fitted.analysis.regions) == 1)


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


def test_every_control_has_a_tooltip_and_fits_a_small_screen(fitted):
    panel = fitted.panel
    kinds = (QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox, QLineEdit)
    for control in (x for kind in kinds for x in panel.findChildren(kind)):
        inner = isinstance(control, QScrollBar) or control.parent().inherits("QAbstractSpinBox")
        assert (
            control.toolTip()
            or inner
            or control.parent().inherits("QTabBar")
            or control.parent().inherits("QTableView")
        )
    panel.fit.advanced.expand(animate=False)
    for index in range(panel.tabs.count()):
        panel.tabs.setCurrentIndex(index)
        fitted.qtbot.wait(20)
        page = panel.tabs.currentWidget()
        assert page.widget().width() <= page.viewport().width()
    assert panel.minimumSizeHint().height() < 600
    assert panel.width() < 480


def test_a_dropped_dicom_folder_of_two_frames_gives_no_change(user, tmp_path):
    pair = small_pair(changes=())
    write_series(tmp_path / "dicom", pair["pre"], pair["post"])
    user.viewer.open(tmp_path / "dicom", plugin="napari-bgadjust")
    user.open("templates", write_pair(tmp_path)[2])
    user.panel.scans.aligned.setChecked(True)
    user.run()
    assert user.panel.lesions.controls.count.text() == "No change found."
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


@pytest.mark.parametrize("mrf", ["potts", "adaptive"])
def test_an_mrf_is_one_more_choice_with_a_probability_slider(user, tmp_path, mrf, monkeypatch):
    monkeypatch.setattr(tasks, "_POLLS_PER_PREVIEW", 1)
    monkeypatch.setattr(tasks, "_POLL_MS", 1)
    user.panel.session.runner._timer.setInterval(1)
    names = []
    user.viewer.layers.events.inserted.connect(lambda event: names.append(event.value.name))
    user.choose_pair(write_pair(tmp_path))
    user.panel.fit.fields["mrf"].value = mrf
    user.run()
    assert "probability of change (fitting)" in names
    assert visible(user.viewer) == ["after", "probability of change", "lesions"]
    assert not any("fitting" in layer.name for layer in user.viewer.layers)
    assert user.panel.lesions.controls.sliders[0].value == 0.5
    np.testing.assert_array_equal(
        user.analysis.maps["change"], compare(**small_pair(), mrf=mrf).maps["change"]
    )


def test_a_map_from_one_task_can_be_classified_in_another(fitted):
    scans = fitted.panel.scans
    scans.task.choose("classify")
    scans.pickers["image"].choice.choose(fitted.layer("z"))
    fitted.run()
    assert [x.direction for x in fitted.analysis.lesions] == ["increase", "decrease"]
    assert fitted.layer("pre") is None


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
    for slider in user.panel.lesions.controls.sliders:
        slider.slider.setValue(slider.slider.maximum())
    assert (user.analysis.threshold.value, user.analysis.threshold.t2_value) == (0.02, 0.02)
    np.testing.assert_array_equal(
        user.layer("lesions").data.T, user.analysis.volume("lesions").data
    )
