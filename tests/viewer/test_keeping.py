"""Saving, and all the ways in which work could be lost."""

import shlex
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_bgadjust import compare, open_analysis
from napari_bgadjust.cohort.index import Outcome, write_index
from napari_bgadjust.viewer import guard, preferences
from napari_bgadjust.viewer.orientation import set_radiological
from napari_bgadjust.viewer.plugin import open_panel
from napari_bgadjust.viewer.window import main_window
from tests.dicoms import write_series
from tests.scans import small_pair, write_pair


def reject_first(user):
    user.select_row(0)
    user.click(user.reviewer.reject)


def reopen_panel(user):
    user.viewer.window.remove_dock_widget(user.panel)
    user.panel = open_panel(user.viewer)


def test_saved_means_saved_and_the_work_reopens_without_the_inputs(reader, tmp_path):
    state, message = reader.panel.case.state, reader.panel.message
    assert "Not saved" in state.text()
    reject_first(reader)
    reader.type_into(reader.panel.case.label, "Case 7")
    reader.type_into(reader.lesions.controls.sliders[0].box, "4.5")
    reader.click(reader.panel.view.radiological)
    (tmp_path / "other.txt").touch()  # so the results get a folder of their own
    reader.save_to(tmp_path)
    reader.settle()
    assert (state.text(), message.text()[:8]) == ("Saved", "Saved to")
    reader.click(reader.reviewer.accept)
    assert ("not saved" in state.text(), message.text()) == (True, "")
    reader.click(reader.reviewer.undo)
    assert state.text() == "Saved"
    reader.save_to(out := tmp_path / "bgadjust-results")
    assert "Replace the results" in reader.questions.pop()

    reader.viewer.open(out, plugin="napari-bgadjust")
    reader.settle()
    assert (reader.panel.session.shown.request, reader.questions) == (None, [])
    assert (reader.cells("status")[0], reader.lesions.controls.sliders[0].value) == (
        "rejected",
        4.5,
    )
    assert (reader.panel.case.label.text(), reader.analysis.radiological) == ("Case 7", True)


def test_nothing_that_would_lose_work_goes_ahead_unasked(reader, tmp_path):
    compare(**small_pair(seed=1)).save(tmp_path)
    reject_first(reader)
    reader.panel.open([tmp_path])
    assert (main_window(reader.viewer).close(), len(reader.questions)) == (False, 2)

    reader.viewer.window.remove_dock_widget(reader.panel)
    reader.viewer.layers.clear()
    assert (main_window(reader.viewer).close(), len(reader.questions)) == (False, 3)
    reader.panel = open_panel(reader.viewer)
    assert reader.cells("status")[0] == "rejected"

    reader.will_answer(True)
    reader.panel.open([tmp_path])
    reader.wait()
    assert reader.cells("status")[0] == ""


def test_a_recovery_copy_is_offered_after_a_crash_and_goes_once_saved(reader, tmp_path):
    keeper, copies = reader.panel.session.guard, preferences.home() / "recovery"
    for row, status in enumerate(["rejected"] * 2):
        reader.select_row(row)
        reader.click(reader.reviewer.reject)
        keeper._soon.start(0)
        reader.qtbot.waitUntil(
            lambda: keeper._kept is reader.analysis and not keeper._job.is_alive()
        )
        assert open_analysis(next(copies.iterdir())).lesions[row].status == status
    assert guard.recoverable() == []  # this napari is still running

    crashed = shutil.copytree(
        next(copies.iterdir()), copies / "x", ignore=shutil.ignore_patterns(".lock")
    )
    reader.panel.session.layers.flush()
    keeper.watch(None)
    reader.viewer.layers.clear()
    reopen_panel(reader)
    assert "never saved" in reader.panel.case.recovered.text()
    reader.click(reader.panel.case.restore)
    reader.wait()
    assert (reader.cells("status")[:2], "Not saved" in reader.panel.case.state.text()) == (
        ["rejected"] * 2,
        True,
    )
    reader.save_to(tmp_path)
    assert (crashed.exists(), list(copies.iterdir())) == (False, [])


def test_the_layout_the_convention_and_folders_are_remembered(reader, tmp_path):
    reader.press("t")
    reader.click(reader.panel.view.radiological)
    reader.will_pick(tmp_path / "figure")
    reader.click(reader.panel.save.png)
    reader.wait()
    with Image.open(tmp_path / "figure.png") as picture:
        assert (picture.width, round(picture.info["dpi"][0])) == (3000, 300)
    set_radiological(reader.viewer, False)
    reopen_panel(reader)
    assert (reader.viewpoint.layout, reader.viewpoint.radiological) == ("planes", True)
    assert preferences.recall("folders/exports") == str(tmp_path)


def test_a_pdf_and_a_seg_are_written_on_request(reader, tmp_path, monkeypatch):
    reader.will_pick(tmp_path / "report.pdf")
    reader.click(reader.panel.save.pdf)
    reader.wait()
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")
    reader.click(reader.panel.save.seg)
    assert "patient's name" in reader.questions.pop()

    write_series(tmp_path / "dicom", small_pair()["pre"])
    reader.will_answer(True)
    reader.will_pick(tmp_path / "seg.dcm")
    monkeypatch.setattr(
        "qtpy.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: str(tmp_path / "dicom")
    )
    reader.click(reader.panel.save.seg)
    reader.wait()
    assert b"Lesion 2, decrease" in (tmp_path / "seg.dcm").read_bytes()


def test_a_seg_refers_to_the_zip_that_the_scan_came_in(user, tmp_path, monkeypatch):
    write_series(tmp_path / "dicom", small_pair()["pre"])
    packed = Path(shutil.make_archive(str(tmp_path / "pacs"), "zip", tmp_path / "dicom"))
    user.choose_pair([packed, *write_pair(tmp_path)[1:]])
    user.run()
    user.will_answer(True)
    user.will_pick(tmp_path / "seg.dcm")
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: "")
    user.click(user.panel.save.seg)
    user.wait()
    assert b"Lesion 2, decrease" in (tmp_path / "seg.dcm").read_bytes()


def test_copy_as_command_repeats_the_analysis(fitted, tmp_path, bgadjust, monkeypatch):
    fitted.panel.fit.fields["transform"].value = "T3"
    fitted.run()
    fitted.lesions.controls.rule.choose("fdr")
    fitted.settle()
    fitted.click(fitted.panel.save.copy)
    monkeypatch.chdir(tmp_path)
    assert bgadjust(*shlex.split(QApplication.clipboard().text())[1:])[0] == 0
    assert open_analysis("results").settings == fitted.analysis.settings
    np.testing.assert_array_equal(
        nib.load("results/lesions.nii.gz").dataobj, fitted.layer("lesions").data.T
    )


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
    user.click(user.reviewer.reject)
    user.will_pick(tmp_path / "good")
    user.will_answer(True)
    user.click(user.panel.save.save)
    user.wait()
    assert (tmp_path / "lesions.csv").read_text().count("rejected") == 1
    assert "1 rejected" in (tmp_path / "index.html").read_text()
