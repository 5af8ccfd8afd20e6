import numpy as np
import pytest
from PIL import ImageColor

from napari_bgadjust import compare
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.reporting.pictures import Look, Pictures
from napari_bgadjust.reporting.scene import OUTLINE, PLANE_AXES, Outline, Pane, Scale, View, Wash
from napari_bgadjust.reporting.sheet import Sheet
from tests.scans import GRID, GROWN, rigid, small_pair, stored_as

OBLIQUE = Grid(GRID.shape, rigid([15, 10, 5]) @ GRID.affine)


def green(image):
    return np.abs(np.asarray(image, int) - ImageColor.getrgb(OUTLINE)).sum(axis=2) < 90


@pytest.mark.parametrize(("codes", "grid"), [("RAS", GRID), ("SLA", GRID), ("LPI", OBLIQUE)])
def test_a_right_upper_front_lesion_is_drawn_by_the_r_in_every_view(codes, grid):
    pair = small_pair(changes=[(GROWN, 9, 0.8)], grid=grid)
    analysis = compare(**pair | {"pre": stored_as(pair["pre"], codes)})
    pictures = Pictures(analysis)
    for plane in PLANE_AXES:
        for flipped, projection in ((False, None), (True, None), (True, plane)):
            view = pictures.whole(plane, GROWN, flipped)
            pane = pictures.of_analysis(analysis, Look(projection=projection))[-1]
            sheet = Sheet([[(pane, view)]], (300, 360))
            image = np.asarray(sheet.draw(), int)[:320]
            for drawn in (green(image), image[..., 0] - image[..., 2] > 50):
                down, across = np.median(np.argwhere(drawn), axis=0)
                assert view.letters[int(across > 150)] == ("A" if plane == "sagittal" else "R")
                assert down < 165
            assert np.linalg.norm(sheet.frames[0][0].to_mm(across, down) - GROWN) < 3


def test_an_outline_is_a_thin_round_line_at_the_edge_of_its_voxels():
    ball = Volume((GRID.distance_from(GROWN) < 15).astype(np.uint8), GRID)
    pane = Pane(
        "", (Wash(ball.with_data(np.zeros(GRID.shape)), Scale("", 0, 1)),), (Outline(ball),)
    )
    sheet = Sheet([[(pane, View("axial", np.array(GROWN), np.full(3, 60)))]], (604, 664))
    radii = np.linalg.norm(np.argwhere(green(sheet.draw())) + 0.5 - (321, 302), axis=1) / 10
    assert radii.mean() == pytest.approx(np.sqrt(9 * ball.data[:, :, 17].sum() / np.pi), abs=0.4)
    assert np.ptp(radii) < 1.6  # the voxels' own corners and sides are 2.2 mm apart
    assert len(radii) < 2 * (2 * np.pi * 150)


def test_change_is_clear_below_its_threshold_and_in_the_other_direction():
    values = np.array([-9, -3.1, -2.9, 2.9, 3.1])
    assert Scale("", -9, 9, cut=3).rgba(values)[:, 3].tolist() == [255, 255, 0, 0, 255]
    assert Scale("", -9, 9, cut=3, direction="increase").rgba(values)[:, 3].tolist() == [
        0,
        0,
        0,
        0,
        255,
    ]
