"""Processes that are killed while they save."""

import subprocess
import sys

import nibabel as nib
import pytest
from numpy.testing import assert_array_equal

from napari_bgadjust import open_analysis
from tests.storage.test_saving import KILLED_AT, reviewed

__all__ = ["reviewed"]


@pytest.mark.parametrize(("call", "count", "level"), [("rename", 1, 5.5), ("replace", 5, 7)])
def test_a_kill_leaves_one_whole_save(tmp_path, reviewed, call, count, level):
    reviewed.save(tmp_path)
    assert subprocess.call([sys.executable, "-c", KILLED_AT, tmp_path, call, str(count)]) == 9
    opened = open_analysis(tmp_path)
    assert opened.threshold.value == level
    assert_array_equal(opened.volume("lesions").data, nib.load(tmp_path / "lesions.nii.gz").dataobj)
