"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import event


class _Compiler(event.Listener):
    """Watches numba. `busy` while it compiles a kernel of ours, and `used` once it has."""

    busy = used = False
    _depth = 0

    def on_start(self, happening: Any) -> None:
        self._count(happening, 1)

    def on_end(self, happening: Any) -> None:
        self._count(happening, -1)

    def _count(self, happening: Any, step: int) -> None:
        if str(happening.data["dispatcher"].py_func.__module__).startswith(__package__):
            self._depth += step
            self.busy, self.used = self._depth > 0, True


compiler = _Compiler()
event.register("numba:compile", compiler)


def kernel(signature: Any = None, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`, releasing the GIL and cached on disk. With a `signature` it compiles at once.

    The cache is beside the source or, if that is read-only, in the user's cache folder. Where
    neither can be written, as in some containers, each process compiles for itself.
    """
    options |= {"nogil": True, "no_cfunc_wrapper": True}

    def wrap(function: Callable[..., Any]) -> Any:
        try:
            return njit(signature, cache=True, **options)(function)
        except RuntimeError:
            return njit(signature, **options)(function)

    return wrap


def inlined(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a function that only kernels of its own file call. It needs less compiling."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return njit(**unwrapped | options)
