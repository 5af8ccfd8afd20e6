import numpy as np
import pytest

from napari_bgadjust.measurement.names import locations

LANDMARKS = {  # in MNI mm
    (-20, 30, 50): "frontal, superior frontal gyrus",
    (38, -20, 60): "frontal, precentral gyrus",  # the hand's knob
    (-12, -18, 8): "thalamus",
    (28, -20, -14): "limbic, hippocampus",
    (25, -65, -35): "cerebellum",
    (0, -28, -32): "brain stem",
    (24, 30, 10): "frontal, white matter",
}


@pytest.mark.parametrize("point", LANDMARKS)
def test_landmarks_are_named_through_the_atlass_placement(point):
    moved = np.eye(4) + 40 * np.eye(4, k=3)
    mm = np.array([point]) - (40, 0, 0)
    assert locations(mm, [0], ["left"], moved) == [f"left {LANDMARKS[point]}"]


def test_a_lesion_is_named_for_most_of_it_and_with_no_atlas_by_its_side():
    mm = np.array([(25, -65, -35), (-12, -18, 8), (-12, -20, 8), (0, -28, -32)])
    assert locations(mm, [0, 3], ["left", "midline"], np.eye(4)) == [
        "left thalamus",
        "midline brain stem",
    ]
    assert locations(mm, [0], ["right"], None) == ["right"]
