"""Find what really changed between two brain scans of one patient. For research only."""

import lazy_loader

# The names in __init__.pyi are imported on first use, so that napari and `--help` start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
