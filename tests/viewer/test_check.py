import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt

from napari_bgadjust import compare
from napari_bgadjust.viewer.panel import CHECK
from tests.scans import small_brain, small_pair

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def check(user):
    """The Check step, on a pair with one slice that is too bright."""
    pair = small_pair()
    pair["post"].data[:, :, 22] += 0.06
    user.show(compare(**pair))
    user.panel.tabs.setCurrentIndex(CHECK)
    user.settle()
    return user.panel.results.check


def test_flagged_slices_are_reached_by_key_and_by_clicking_the_plot(user, check):
    assert check.flags.text() == "1 slice flagged"
    user.press(Qt.Key.Key_Period)
    assert user.viewpoint.slice == 22
    marker = check.profile.marker.x()
    user.viewpoint.to_slice(5)
    assert check.profile.marker.x() < marker
    user.qtbot.mouseClick(check.profile, LEFT, pos=QPoint(marker, 40))
    assert user.viewpoint.slice == 22
    user.click(user.panel.view.planes["coronal"])
    user.settle()
    assert check.profile.figure.axes[-1].get_xlabel() == "coronal slice (mm)"


def test_the_plots_follow_the_slice_and_the_theme(user, check):
    def centre():
        histogram = check.fit.figure.axes[0].patches[0].get_data()
        return np.average(histogram.edges[1:], weights=histogram.values) - 0.2

    assert abs(centre()) < 0.6
    check.scope.choose(False)
    user.viewpoint.to_slice(22)
    user.viewer.theme = "light"
    user.settle()
    assert centre() > 0.6
    assert min(check.fit.figure.get_facecolor()) > 0.8


def test_alignment_checks_and_further_maps_come_on_request(user, check):
    count, states = len(user.panel.session.layers.by_role()), []
    user.layer("post").events.visible.connect(lambda: states.append(user.layer("post").visible))
    check.alignment.choose("flicker")
    user.qtbot.waitUntil(lambda: states[:2] == [False, True])
    for role in ("checkerboard", "contours"):
        check.alignment.choose(role)
        assert user.layer(role).data.any()
    check.alignment.choose(None)
    assert len(user.viewer.layers) == count
    assert (user.layer("pre").visible, user.layer("post").visible) == (False, True)

    check.more.menu().aboutToShow.emit()
    next(x for x in check.more.menu().actions() if x.text() == "raw difference").trigger()
    assert user.layer("difference").visible
    user.type_into(user.panel.fit.level.box, "0.99")
    layer = user.layer("confidence")
    assert (layer.visible, layer.contrast_limits[0]) == (True, 0.99)
    assert layer.colormap.map([-0.01, 0.5])[:, 3].tolist() == [0, 1]


def test_movement_is_stated_and_can_be_seen_with_and_without_the_warp(user):
    (head, own), rng = small_brain(4), np.random.default_rng(0)
    scans = head.scan(rng), head.scan(rng, head.widening(4))
    user.show(compare(*scans, **own))
    user.settle()
    assert user.lesions.controls.movement.text().startswith("The ventricles widened")
    check = user.panel.results.check
    check.alignment.choose("unwarped")
    assert [user.layer(role).visible for role in ("pre", "post")] == [True, False]
    show = user.panel.session.shown.rows.display.show
    brain, as_scanned = show(user.analysis.mask), show(scans[1].data)
    assert np.array_equal(user.layer("unwarped").data[brain], as_scanned[brain])
    assert not np.array_equal(user.layer("post").data[brain], as_scanned[brain])
    user.qtbot.waitUntil(lambda: not user.layer("unwarped").visible)
    check.alignment.choose("flicker")
    assert user.layer("unwarped") is None

    check.more.menu().aboutToShow.emit()
    for action in check.more.menu().actions():
        if action.text() in ("displacement (mm)", "change of volume (%)"):
            action.trigger()
    assert 2 < user.layer("displacement").data.max() < 6
    assert user.layer("volume_change").data.max() > 50
