import os
import shutil
import subprocess
import sys
from fnmatch import fnmatch
from importlib.metadata import metadata
from pathlib import Path

import pytest
from npe2 import PluginManifest

import napari_bgadjust

_USE_A_KERNEL = """
import numpy as np
from napari_bgadjust.detection.tree import ClusterTree
print(ClusterTree(np.array([3.0, 0, 4, 5]), np.ones((1, 1, 4), bool), 1).at(2).size.tolist())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_run_where_no_cache_can_be_written_beside_them(tmp_path, home_is_writable):
    """A file in a folder's place stops even root, whom permissions do not."""
    package, cache = tmp_path / "napari_bgadjust", tmp_path / "cache"
    source = Path(napari_bgadjust.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    if not home_is_writable:
        cache.touch()
    environment = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
    }
    printed = subprocess.check_output(
        [sys.executable, "-c", _USE_A_KERNEL],
        cwd=tmp_path,
        env=environment | {"XDG_CACHE_HOME": str(cache)},
        text=True,
    )
    assert printed.strip() == "[2, 1]"
    assert any(cache.rglob("*.nbc")) == home_is_writable


def test_napari_finds_every_command_of_the_manifest():
    manifest = PluginManifest.from_distribution("napari-bgadjust")
    manifest.validate_imports()
    assert manifest.contributions.widgets
    patterns = manifest.contributions.readers[0].filename_patterns
    claimed = [
        any(fnmatch(name, p.lower()) for p in patterns)
        for name in ("DICOMDIR", "IM0001", "a.png", "a.tif")
    ]
    assert claimed == [True, True, False, False]
    assert "Framework :: napari" in metadata("napari-bgadjust").get_all("Classifier")
