"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`, releasing the GIL and cached on disk.

    The cache is beside the source or, if that is read-only, in the user's cache folder. Where
    neither can be written, as in some containers, each process compiles for itself.
    """

    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return njit(function, nogil=True, cache=True, **options)
        except RuntimeError:
            return njit(function, nogil=True, **options)

    return compile_lazily
