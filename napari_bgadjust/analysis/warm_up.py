"""A tiny analysis whose only purpose is to have the code imported, compiled and cached."""

import numpy as np

from ..imaging.atlas import load_atlas
from ..imaging.volume import Grid, Volume
from ..progress import Progress
from .comparison import compare

_done = False


def warm_up(progress: Progress) -> None:
    global _done
    if _done:
        return
    _done = True
    rng, grid = np.random.default_rng(0), Grid((16, 16, 16), np.diag([4.0, 4, 4, 1]))
    share = np.broadcast_to(np.linspace(0, 1, 16, dtype=np.float32), grid.shape)
    pre, post = 2 + share + 0.1 * rng.standard_normal((2, *grid.shape), np.float32)
    post[6:9, 6:9, 6:9] += 2
    templates = [Volume(share, grid), Volume(1 - share, grid)]
    scans = Volume(pre, grid), Volume(post, grid)
    _ = compare(*scans, templates=templates, aligned=True, progress=progress).lesions
    load_atlas()
