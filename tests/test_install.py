from fnmatch import fnmatch
from importlib.metadata import metadata

from npe2 import PluginManifest

_USE_A_KERNEL = """
import numpy as np
from napari_bgadjust.detection.tree import ClusterTree
print(ClusterTree(np.array([3.0, 0, 4, 5]), np.ones((1, 1, 4), bool), 1).at(2).size.tolist())
"""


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
