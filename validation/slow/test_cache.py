"""Compiling where the package cannot be written to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_bgadjust
from tests.test_install import _USE_A_KERNEL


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
