"""Left and right, checked on the pixels that the viewer really draws."""

import nibabel as nib
import numpy as np
import pytest
from napari.layers._source import layer_source
from qtpy.QtGui import QImage

from napari_bgadjust.imaging.volume import Grid
from tests.scans import GRID, GROWN, position, rigid, small_pair, write_pair

OBLIQUE = Grid(GRID.shape, rigid([15, 10, 5]) @ GRID.affine)


def marks(viewer):
    overlays = [viewer.canvas.overlays.get(f"bgadjust_middle_{side}") for side in ("left", "right")]
    return "".join(overlay.text for overlay in overlays if overlay and overlay.visible)


def marker_on_screen(user):
    """Where the increase is drawn: (right of centre, above centre), in the picture's own size."""
    user.layer("z").colorbar.visible = False
    user.viewer.fit_to_view()
    user.qtbot.wait(50)
    red, _, blue = user.viewer.screenshot(flash=False)[..., :3].astype(int).transpose(2, 0, 1)
    rows, columns = np.nonzero(red - blue > 50)
    return np.median(columns) / red.shape[1] - 0.5, 0.5 - np.median(rows) / red.shape[0]


def marker_in_reading_view(user):
    """The same in the pane of change, and the letter on that side of it."""
    image = user.canvas.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    frame = user.canvas.sheet().frames[0][-1]
    left, top, right, bottom = frame.box
    red, _, blue, _ = pixels.reshape(image.height(), -1, 4)[top:bottom, left:right].astype(int).T
    across = np.median(np.nonzero(red - blue > 50)[0]) / (right - left) - 0.5
    return across, frame.view.letters[int(across > 0)]


@pytest.mark.parametrize(("codes", "grid"), [("SLP", GRID), ("LAS", OBLIQUE)])
def test_a_marker_on_the_right_is_drawn_by_the_r(user, tmp_path, codes, grid):
    user.choose_pair(write_pair(tmp_path, small_pair(changes=[(GROWN, 9, 0.8)], grid=grid), codes))
    user.run()
    assert user.analysis.lesions[0].side == "right"
    for side in (1, -1):
        across, letter = marker_in_reading_view(user)
        assert (side * across > 0.05, letter) == (True, "R")
        user.click(user.panel.view.radiological)
    user.lay_out("layers")
    for plane in ("axial", "coronal"):
        user.click(user.panel.view.planes[plane])
        across, up = marker_on_screen(user)
        assert (marks(user.viewer), across > 0.05, up > 0.02) == ("LR", True, True)
        user.click(user.panel.view.radiological)
        assert (marks(user.viewer), marker_on_screen(user)[0] < -0.05) == ("RL", True)
        user.click(user.panel.view.radiological)
    user.click(user.panel.view.planes["sagittal"])
    assert (marks(user.viewer), marker_on_screen(user)[0] > 0.02) == ("PA", True)

    for role in ("z", "lesions", "post"):  # and napari's own menu saves it where it was
        user.viewer.layers.selection.active = user.layer(role)
        (saved,) = user.viewer.layers.save(str(tmp_path / f"{role}.nii.gz"), selected=True)
        np.testing.assert_allclose(
            nib.load(saved).affine, nib.load(tmp_path / "a.nii.gz").affine, atol=1e-4
        )
        np.testing.assert_array_equal(nib.load(saved).get_fdata(), user.analysis.volume(role).data)


@pytest.mark.filterwarnings("ignore:Contours are not displayed during 3D")
def test_proportions_are_true_and_marks_follow_naparis_own_buttons(reader):
    reader.lay_out("layers")
    assert all(np.allclose(layer.scale, [3.5, 3, 3]) for layer in reader.viewer.layers)
    reader.viewer.dims.transpose()
    assert marks(reader.viewer) == "PA"
    reader.viewer.dims.ndisplay = 3
    assert marks(reader.viewer) == ""


def test_another_readers_layers_are_read_again_from_their_files(user, tmp_path):
    *scans, templates = write_pair(tmp_path, codes="LAS")
    for path in scans:
        with layer_source(path=str(path), reader_plugin="other"):
            user.viewer.add_image(nib.load(path).get_fdata()[::-1, ::-1, ::-1].T)
    assert marks(user.viewer) == ""
    user.open("templates", templates)
    user.panel.scans.aligned.setChecked(True)
    user.run()
    assert np.linalg.norm(position(user.analysis.lesions[0]) - GROWN) <= 9
    user.lay_out("layers")
    assert marks(user.viewer) == "LR"

    user.panel.scans.pickers["pre"].choice.value.data *= 2
    user.click(user.panel.run)
    assert "left and right are unknown" in user.panel.message.text()


def test_a_layer_with_no_file_is_taken_as_shown_with_a_warning(user, tmp_path):
    pair = small_pair()
    for role in ("pre", "post"):
        user.viewer.add_image(pair[role].data.T, scale=(3.5, 3, 3), translate=(-40, -70, -52.5))
    user.open("templates", write_pair(tmp_path)[2])
    user.panel.scans.aligned.setChecked(True)
    user.run()
    assert np.linalg.norm(position(user.analysis.lesions[0]) - GROWN) <= 9
    assert "Check left and right" in user.panel.message.text()
