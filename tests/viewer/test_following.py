import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QApplication

from napari_bgadjust import open_analysis
from napari_bgadjust.imaging.files import write_volume
from tests.pipelines.test_follow import with_sinus
from tests.scans import FADED, small_course
from tests.storage.test_migrations import HERE


@pytest.fixture
def paths(tmp_path):
    arguments = small_course()
    paths = [tmp_path / f"{name}.nii" for name in ("a", "b", "c", "tissues")]
    for volume, path in zip([*arguments["scans"], *arguments["templates"]], paths, strict=True):
        write_volume(volume, path)
    return paths


def test_a_patient_is_followed_reviewed_and_given_another_visit(user, paths):
    scans = user.panel.scans
    scans.task.choose("follow")
    user.panel.open([paths[1], paths[0]])
    user.wait()
    scans.visits.list.setCurrentRow(1)
    user.click(scans.visits.earlier)
    user.open("templates", paths[3])
    scans.aligned.setChecked(True)
    user.run()
    step = user.panel.results.course
    assert step.response.text().startswith("PR. In tumour 1 since baseline, volume fell")
    user.click(user.panel.save.copy)
    assert f"follow {paths[0]} {paths[1]} " in QApplication.clipboard().text()

    smaller = user.layer("lesions").data.sum()
    user.settle()
    x = step.chart.figure.axes[0].transData.transform((1, 0))[0]
    user.qtbot.mouseClick(step.chart, Qt.MouseButton.LeftButton, pos=QPoint(int(x), 50))
    assert (step.visit.value(), user.layer("lesions").data.sum() > 2 * smaller) == (1, True)
    user.press("]")
    panes = [pane for pane, _ in user.canvas.sheet().rows[0]]
    assert [pane.title for pane in panes] == ["Baseline", "Visit 2: PR", "Change since baseline"]
    assert panes[0].washes[0].scale == panes[1].washes[0].scale

    before = [m.volume_ml for m in user.analysis.tumours[0].visits]
    user.viewpoint.point_at(FADED)
    user.click(step.tools.buttons["erase"])
    user.drag(FADED)
    after = [m.volume_ml for m in user.analysis.tumours[0].visits]
    assert (after[0], after[1] < before[1]) == (before[0], True)
    user.viewpoint.point_at((20, -30, 25))
    user.click(step.move_background)
    assert np.linalg.norm(user.analysis.review.background_mm - np.array((20, -30, 25))) < 3
    user.type_into(user.panel.fit.criteria.boxes["volume_percent"], "90")
    assert "cut-off 40%" not in step.response.text()
    user.select_row(0)
    user.click(user.reviewer.accept)

    user.will_pick(paths[2])
    step.add.menu().actions()[0].trigger()
    user.wait()
    user.wait()
    assert (step.visit.value(), step.response.text()[:2]) == (3, "PD")
    assert (user.cells("status"), user.analysis.tumours[0].visits[1].volume_ml < before[1]) == (
        ["accepted", ""],
        True,
    )
    assert (user.analysis.criteria.volume_percent, user.questions) == (90, [])


def test_uptake_that_was_left_out_is_counted_by_one_click(user):
    user.show(with_sinus([[], []], [0.3, 1.5]))
    step = user.panel.results.course
    assert "changed between visits" in step.left_out.pieces.currentText()
    user.click(step.left_out.count)
    assert step.response.text().startswith("PD.")
    assert "the category was SD" in step.response.text()


def test_a_course_of_an_earlier_release_offers_to_be_judged_again(user):
    user.show(open_analysis(HERE / "version_3" / "follow-reviewed"))
    step = user.panel.results.course
    assert ("Support" in step.response.text(), step.again.isVisible()) == (False, True)
    user.click(step.again)
    assert ("Support" in step.response.text(), step.again.isVisible()) == (True, False)


def test_the_sample_of_four_visits_is_ready_to_run(user):
    user.viewer.open_sample("napari-bgadjust", "visits")
    assert [scan.path.name[:6] for scan in user.panel.scans.inputs()["scans"]] == [
        f"visit{k}" for k in "1234"
    ]
