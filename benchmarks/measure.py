"""How a contender runs: in a process of its own, which prints its figures as one line of JSON.

Both environments import this, so it needs only NumPy.
"""

import json
import resource
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def memory_mb(field: str = "VmHWM") -> float:
    """Peak resident memory or, for "VmRSS", the present. Only Linux tells them apart."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return (
        next(
            int(line.split()[1])
            for line in status.read_text().splitlines()
            if line.startswith(field)
        )
        / 1024
    )


def share_right(labels: np.ndarray, truth: np.ndarray) -> str:
    return f"{np.mean(labels == truth):.3%} of labels right"


def overlap(found: np.ndarray, truth: np.ndarray) -> float:
    return float(2 * np.sum(found & truth) / (found.sum() + truth.sum()))


def serve(contenders: Mapping[str, Callable[..., dict[str, Any]]]) -> None:
    name, folder, *rest = sys.argv[1:]
    figures = contenders[name](Path(folder), *rest)
    print(json.dumps({"peak_mb": memory_mb()} | figures))
