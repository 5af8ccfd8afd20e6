"""The user's placement of the brain, run again from its command."""

import shlex

import pytest
from numpy.testing import assert_array_equal

from napari_bgadjust import Settings, open_analysis
from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.pipelines.request import Request
from tests.pipelines.test_heads import person, visits

__all__ = ["person"]


@pytest.mark.parametrize(
    "placement",
    [{"brain_centre": (-2.5, -20, 8)}, {"brain_pose": (-1, -20, 8, -2, 0, 1.5, 0.9, 0.91, 0.88)}],
)
def test_a_placement_is_saved_and_repeated_by_its_command(person, tmp_path, bgadjust, placement):
    paths = {role: tmp_path / f"{role}.nii" for role in ("pre", "post")}
    for scan, path in zip(visits(person, "fdg"), paths.values(), strict=True):
        write_volume(scan, path)
    request = Request("compare", paths, Settings(aligned=True, **placement))
    assert bgadjust(*shlex.split(request.command(str(tmp_path / "out")))[1:])[0] == 0
    opened = open_analysis(tmp_path / "out")
    assert {name: getattr(opened.settings, name) for name in placement} == placement
    assert_array_equal(opened.mask, request.run().mask)
