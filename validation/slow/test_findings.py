"""Findings that take several registrations to cause and to mend."""

import numpy as np
import pytest

from napari_bgadjust import compare
from napari_bgadjust.imaging.resample import resample
from tests.pipelines.test_findings import codes
from tests.scans import rigid


@pytest.mark.parametrize(
    "move", [rigid([0, 0, 0], [2, 0, 0]), rigid([2.5, 0, 0])], ids=["shift", "nod"]
)
def test_a_rim_from_misalignment(phantom, move):
    post = resample(phantom.post, phantom.post.grid, move, "cubic")
    analysis = compare(phantom.pre, post, templates=phantom.tissues, aligned=True)
    assert "rim" in codes(analysis)
    mm = analysis.grid.to_mm(np.argwhere(analysis.mask))
    true = np.sqrt(np.square(mm @ (move[:3, :3] - np.eye(3)).T + move[:3, 3]).sum(axis=1).mean())
    assert analysis.details["quality"]["apparent_motion_mm"] == pytest.approx(true, rel=0.3)
    assert not codes(compare(phantom.pre, post, templates=phantom.tissues))
