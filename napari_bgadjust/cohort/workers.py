"""Running jobs on dask.distributed, so that one that kills its worker fails alone."""

import logging
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from math import prod
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from ..errors import InputError, require
from ..imaging.files import open_series
from ..parallel import thread_count
from .table import Row

_TRIES = 2  # a worker can die for no fault of its job's
_PATIENCE_S = 60  # for a worker to come back, when none is left
_BASE_BYTES, _BYTES_PER_VOXEL = 600e6, 110  # a worker's peak, from those in docs/speed.md
_SAMPLED = 8  # subjects, whose headers stand for the rest


class WorkerLost(Exception):
    """A job has no result. The text says why."""


def local_workers(rows: Sequence[Row], free_bytes: float) -> int:
    """As many as there are pairs of cores, subjects, and memory for the largest scan."""
    voxels = 0
    for row in rows[:: -(-len(rows) // _SAMPLED)]:
        with suppress(InputError):  # its worker will say what is wrong
            found = open_series(Path(next(row.scans())[1].path))
            voxels = max(voxels, *(prod(series.grid.shape) for series in found))
    by_memory = int(0.8 * free_bytes / (_BASE_BYTES + _BYTES_PER_VOXEL * voxels))
    return max(min(len(rows), thread_count() // 2, by_memory), 1)


@contextmanager
def client_for(rows: Sequence[Row], workers: int | None, scheduler: str | None) -> Iterator[Any]:
    try:
        import psutil
        from distributed import Client, system
    except ImportError:
        raise InputError(
            'A cohort needs dask.distributed. Install it with: pip install ".[batch]"'
        ) from None
    options: dict[str, Any] = {"address": scheduler, "timeout": 15}
    if not scheduler:
        free = min(psutil.virtual_memory().available, system.MEMORY_LIMIT)
        workers = min(workers or local_workers(rows, free), len(rows))
        options = {
            "n_workers": workers,
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
            "worker_dashboard_address": None,
            "preload": ["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)\n"],  # Windows
            "memory_limit": 0,
            "silence_logs": logging.CRITICAL,
            "env": {"BGADJUST_THREADS": str(max(thread_count() // workers, 1))},
        }
    with ExitStack() as ending:
        try:
            with nullcontext() if scheduler else _shielded():
                client = ending.enter_context(Client(**options))
        except (OSError, ValueError) as error:
            where = f"reach a scheduler at {scheduler}. Check the address"
            raise InputError(
                f"Cannot {where if scheduler else f'start workers ({error})'}."
            ) from error
        require(
            client.nthreads() or not scheduler,
            f"The scheduler at {scheduler} has no workers. Start some with: dask worker "
            f"{scheduler}",
        )
        yield client


@contextmanager
def _shielded() -> Iterator[None]:
    """Threads begun in here, and the workers that they start, never hear a terminal's Ctrl+C.

    Each would print a traceback. This process stops them instead, once they are all up.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # whose start would lift the block
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def results_of(
    client: Any, work: Callable[[Any], Any], jobs: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Each job's index and its result, or a `WorkerLost`, as they finish.

    dask would queue several jobs on a worker and blame them all for its death. Here each worker
    holds one, so the blame is clear; and a long table costs no memory.
    """
    from distributed import wait

    waiting, running, deaths = deque(range(len(jobs))), dict[str, tuple[int, Any]](), Counter[int]()
    last_seen = time.monotonic()
    while waiting or running:
        alive = _workers_of(client)
        for address, (index, future) in list(running.items()):
            if future.done() or address not in alive:
                del running[address]
                try:
                    result = future.result(timeout=_PATIENCE_S if address in alive else 0.1)
                except Exception:  # it was lost with its worker
                    future.cancel()
                    deaths[index] += 1
                    if deaths[index] < _TRIES:
                        waiting.append(index)
                        continue
                    result = WorkerLost(
                        "It stopped its worker twice, perhaps by running out of memory."
                    )
                future.release()
                yield index, result
        for address in sorted(_workers_of(client) - set(running))[: len(waiting)]:
            index = waiting.popleft()
            running[address] = (
                index,
                client.submit(work, jobs[index], workers=[address], pure=False),
            )
        if running:
            last_seen = time.monotonic()
            with suppress(Exception):  # a timeout, or a loss that the next round will see
                wait([future for _, future in running.values()], 0.5, "FIRST_COMPLETED")
        elif time.monotonic() - last_seen < _PATIENCE_S:
            time.sleep(0.2 * bool(waiting))
        else:
            lost = WorkerLost("No worker was left to run it. Start some, and run the batch again.")
            yield from ((waiting.popleft(), lost) for _ in range(len(waiting)))


def _workers_of(client: Any) -> set[str]:
    try:
        return set(client.nthreads())
    except Exception:  # the scheduler itself has gone
        return set()
