"""A shared thread pool for kernels that release the GIL.

numba's own `parallel=True` is avoided: its workqueue layer aborts the process when two threads
enter it at once, and napari runs such kernels too.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, wraps
from itertools import pairwise
from typing import Any, TypeVar

from .errors import require

T = TypeVar("T")


def thread_count() -> int:
    """`BGADJUST_THREADS` if it is set, otherwise every core that this process may use."""
    if text := os.environ.get("BGADJUST_THREADS"):
        require(
            text.isdecimal() and int(text) > 0,
            f"BGADJUST_THREADS is {text!r}. Set it to a whole number above 0, or unset it.",
        )
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_split(work: Callable[[int, int], object], count: int, grain: int = 1) -> None:
    """Call `work(first, last)` on ranges that tile `range(count)`, none shorter than `grain`."""
    parts = max(1, min(thread_count(), count // grain))
    mine, *others = pairwise(count * i // parts for i in range(parts + 1))
    futures = [_pool().submit(work, *bounds) for bounds in others]
    work(*mine)
    for future in futures:
        future.result()


def run_all(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """The results of tasks that do not use the pool themselves, run side by side."""
    if thread_count() == 1:
        return [task() for task in tasks]
    futures = [_pool().submit(task) for task in tasks]
    try:
        return [future.result() for future in futures]
    finally:  # after an error, leave nothing running behind the caller's back
        for future in futures:
            future.cancel()
        wait(futures)


@contextmanager
def meanwhile(task: Callable[[], T]) -> Iterator[Future[T]]:
    """Run `task` on a thread of its own during the block, after which its result is ready."""
    with ThreadPoolExecutor(1, "bgadjust") as thread:
        future = thread.submit(task)
        if thread_count() == 1:
            wait([future])
        yield future
        future.result()


def once(function: Callable[..., T]) -> Callable[..., T]:
    """`functools.cache`, except that a second thread waits for the first one's result."""
    cached, lock = cache(function), threading.RLock()

    @wraps(function)
    def call(*arguments: Any) -> T:
        with lock:
            return cached(*arguments)

    return call


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, thread_count()), "bgadjust")


if hasattr(os, "register_at_fork"):  # a forked child inherits the pool but not its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
