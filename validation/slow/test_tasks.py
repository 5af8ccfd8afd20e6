"""Several fits in one window."""

import numpy as np

from napari_bgadjust import compare
from napari_bgadjust.viewer import tasks
from tests.scans import small_pair, write_pair
from tests.viewer.test_running import held, visible

__all__ = ["held"]


def test_deleting_the_inputs_mid_run_does_no_harm(user, held):
    user.viewer.layers.clear()
    held.set()
    user.wait()
    assert len(user.analysis.lesions) == 2


def test_an_mrf_is_one_more_choice_with_a_probability_slider(user, tmp_path, monkeypatch):
    mrf = "adaptive"
    monkeypatch.setattr(tasks, "_POLLS_PER_PREVIEW", 1)
    monkeypatch.setattr(tasks, "_POLL_MS", 1)
    user.panel.session.runner._timer.setInterval(1)
    names = []
    user.viewer.layers.events.inserted.connect(lambda event: names.append(event.value.name))
    user.choose_pair(write_pair(tmp_path))
    user.panel.fit.fields["mrf"].value = mrf
    user.run()
    assert "probability of change (fitting)" in names
    assert visible(user) == ["after", "probability of change", "lesions"]
    assert not any("fitting" in layer.name for layer in user.viewer.layers)
    assert user.lesions.controls.sliders[0].value == 0.5
    np.testing.assert_array_equal(
        user.analysis.maps["change"], compare(**small_pair(), mrf=mrf).maps["change"]
    )


def test_a_map_from_one_task_can_be_classified_in_another(fitted):
    scans = fitted.panel.scans
    scans.task.choose("classify")
    layer = fitted.layer("z")
    scans.refresh()
    scans.pickers["image"].choice.choose(layer)
    fitted.run()
    assert [x.direction for x in fitted.analysis.lesions] == ["increase", "decrease"]
    assert fitted.layer("pre") is None
