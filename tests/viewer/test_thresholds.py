import numpy as np
import pytest
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from qtpy.QtCore import Qt
from scipy import ndimage

from tests.scans import GRID


def test_the_mask_count_and_overlay_follow_the_slider_without_a_fit(reader):
    reader.lay_out("layers")
    controls, fit, z = reader.lesions.controls, reader.analysis.fit, reader.analysis.z
    controls.rule.choose("z")
    registered, slider = len(AVAILABLE_COLORMAPS), controls.sliders[0]
    for key in (Qt.Key.Key_Home, Qt.Key.Key_PageUp, Qt.Key.Key_End, Qt.Key.Key_Home):
        reader.qtbot.keyClick(slider.slider, key)
        above = np.abs(z) >= slider.value
        count = ndimage.label(z >= slider.value)[1] + ndimage.label(z <= -slider.value)[1]
        np.testing.assert_array_equal(reader.layer("lesions").data.T > 0, above)
        assert controls.count.text().startswith(f"{count} lesion")
        assert f"{above.sum() * GRID.voxel_ml:.1f} mL" in controls.count.text()
        low, high = reader.layer("z").contrast_limits
        values = (slider.value * np.array([-1.02, -0.98, 0.98, 1.02]) - low) / (high - low)
        assert reader.layer("z").colormap.map(values)[:, 3].tolist() == [1, 0, 0, 1]
    assert reader.analysis.fit is fit
    assert len(AVAILABLE_COLORMAPS) == registered


def test_each_rule_shows_its_z_and_p_and_direction_and_volume_filter(reader):
    controls = reader.lesions.controls
    for rule in ("fdr", "bonferroni"):
        controls.rule.choose(rule)
        assert f"|z| ≥ {reader.analysis.selection.cut:.2f}, p ≤ " in controls.equivalent.text()
    controls.direction.choose("decrease")
    reader.settle()
    assert set(reader.cells("direction")) == {"decrease"}
    reader.type_into(controls.volume.box, "20")
    assert controls.count.text() == "No change found."


def test_a_decimal_comma_is_a_decimal_mark(reader):
    volume, trim = reader.lesions.controls.volume, reader.panel.fit.fields["trim"]
    for text, value in (("0,5", 0.5), ("0.25", 0.25)):
        reader.type_into(volume.box, text)
        assert reader.analysis.threshold.min_volume_ml == value
    reader.type_into(trim.native, "0,15")
    assert trim.value == pytest.approx(0.15)


def test_sliders_survive_deleted_layers_and_a_run_brings_them_back(fitted):
    fitted.viewer.layers.remove(fitted.layer("lesions"))
    fitted.viewer.layers.remove(fitted.layer("z"))
    fitted.type_into(fitted.lesions.controls.sliders[0].box, "5")
    fitted.settle()
    fitted.run()
    assert fitted.analysis.threshold.cluster_z == 5
    assert fitted.layer("lesions").data.max() == 2
