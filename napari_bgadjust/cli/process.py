"""Setting up a process that runs one analysis and exits. It is not for napari's or a library's."""

import atexit
import gc
import os
import sys


def tune_for_one_analysis() -> None:
    """Call before NumPy is imported."""
    # Importing makes many objects and little garbage, so most collections would find nothing.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # OpenBLAS's threads spin after each call, on the cores that ours are waiting for.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A thread that returns from compiled code waits this long for one that is importing.
    sys.setswitchinterval(2e-4)
    _import_nibabel_alone()


def _import_nibabel_alone() -> None:
    """It would import pydicom too, which is slow, for a NIfTI extension that we never read."""
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    try:
        import nibabel  # noqa: F401
    finally:
        del sys.modules["pydicom"]
