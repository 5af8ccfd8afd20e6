"""The MRFs at the edge of what they can find."""

import pytest

from napari_bgadjust import classify
from napari_bgadjust.imaging.volume import Volume
from tests.pipelines.test_segment_and_classify import noisy
from tests.scans import GRID, GROWN


def test_a_lesion_that_the_mrf_drops_is_mentioned():
    image = noisy((GROWN, 10, 5))
    analysis = classify(image, mrf="potts", change_threshold=8)
    assert not analysis.lesions
    assert "significant without it" in analysis.warnings[-1]


@pytest.mark.parametrize(("threshold", "share"), [(1, 100), (2.8, 0)])
def test_a_change_threshold_near_the_noise_is_honoured(threshold, share):
    inside = GRID.distance_from(GROWN) < 20
    options = {"mrf": "potts", "change_threshold": threshold, "tumour": Volume(inside, GRID)}
    regions = classify(noisy((GROWN, 20, 2)), **options).details["regions"]
    assert regions["tumour"]["estimated_percent"] == pytest.approx(share, abs=20)
