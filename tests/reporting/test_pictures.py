import numpy as np
import pytest
from PIL import ImageColor

from napari_bgadjust import compare
from napari_bgadjust.imaging.display import Display
from napari_bgadjust.reporting import pictures
from tests.scans import small_pair, stored_as


@pytest.mark.parametrize("codes", ["RAS", "LPI", "SLA"])
def test_the_report_draws_a_right_upper_front_lesion_by_the_r(codes):
    pair = small_pair()
    analysis = compare(**pair | {"pre": stored_as(pair["pre"], codes)})
    sheet = np.asarray(
        pictures.Pictures(analysis, Display.of(analysis.grid)).of(analysis.lesions[0])
    )
    cell = pictures._CELL
    for row in np.split(sheet[-3 * cell :], 3):  # R is at the right of two, and A of the third
        outline = (row[:, :cell] == ImageColor.getrgb(pictures.OUTLINE)).all(axis=2)
        down, across = np.argwhere(outline).mean(axis=0).round().astype(int)
        assert across > 0.55 * cell
        assert down < 0.48 * cell
        red, _, blue = row[down, 2 * cell + across]
        assert red > blue  # the z map shows the increase at the same place
