"""Tiny jobs that have code imported, compiled and cached before it is needed."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

import numpy as np

from ..compiled import compiler
from ..detection.tree import ClusterTree
from ..imaging.volume import Grid, Volume
from ..parallel import meanwhile, thread_count
from ..progress import Progress
from ..study.head import Head
from .compare import compare

_done = False


_SMALL_FIT = """
import numpy as np
from napari_bgadjust.mixture import fit_mixture
y, share = np.random.default_rng(0).normal(size=(999, 2)), np.linspace(0.1, 0.9, 999)
priors = np.column_stack([share, 1 - share])
fit_mixture(y, priors, "trimmed", max_iter=2, warn=False).posteriors(y, priors)
"""


@contextmanager
def getting_ready() -> Iterator[None]:
    """For a command's one analysis: do the slow starts beside the search for the brain.

    A process compiles one kernel at a time. So on a first run a second one compiles the mixture's,
    and this one finds them in the cache.
    """

    def start() -> None:
        ClusterTree(np.ones(1), np.ones((1, 1, 1), bool), 0)
        if compiler.used and thread_count() > 1:
            words, quiet = [sys.executable, "-c", _SMALL_FIT], subprocess.DEVNULL
            helper = ending.enter_context(subprocess.Popen(words, stdout=quiet, stderr=quiet))
            ending.callback(helper.kill)
        import_module("..storage.saving", __package__)

    with ExitStack() as ending, meanwhile(start):
        yield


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
