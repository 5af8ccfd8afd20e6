"""Tiny jobs that have code imported, compiled and cached before it is needed."""

import numpy as np

from ..detection.tree import ClusterTree
from ..imaging.volume import Grid, Volume
from ..progress import Progress
from ..study.head import Head
from .compare import compare

_done = False


def start_numba() -> None:
    """Start numba, which can go on beside a registration."""
    ClusterTree(np.ones(1), np.ones((1, 1, 1), bool), 0)


def warm_up(progress: Progress) -> None:
    """A whole comparison, for a viewer to run while the user chooses scans."""
    global _done
    if _done:
        return
    _done = True
    rng, grid = np.random.default_rng(0), Grid((16, 16, 16), np.diag([4.0, 4, 4, 1]))
    share = np.broadcast_to(np.linspace(0, 1, 16, dtype=np.float32), grid.shape)
    pre, post = 2 + share + 0.1 * rng.standard_normal((2, *grid.shape), np.float32)
    post[6:9, 6:9, 6:9] += 2
    templates = [Volume(share, grid), Volume(1 - share, grid)]
    other = Grid(grid.shape, np.diag([4.01, 4, 4, 1]))  # so that it has to be resampled
    scans = Volume(pre, grid), Volume(post, other)
    _ = compare(*scans, templates=templates, aligned=True, progress=progress).lesions
    Head.of(scans[0], progress)
