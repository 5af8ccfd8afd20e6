"""Bringing a saved record of any format version up to today's.

Each step writes out what its version did. None may take a value from today's defaults, or an old
result would change its meaning whenever one of those changed.
"""

from collections.abc import Callable
from typing import Any

Record = dict[str, Any]

FORMAT_VERSION = 2


def upgraded(record: Record) -> Record:
    """`record` as this version would have saved it."""
    for version in range(record["format_version"], FORMAT_VERSION):
        record = _STEPS[version](record) | {"format_version": version + 1}
    return record


def _from_1(record: Record) -> Record:
    """Version 1 placed the atlas by itself, matched nothing, and ranked by height."""
    added = {
        "brain_centre": None,
        "brain_pose": None,
        "match_resolution": False,
        "remove_bias": False,
        "null": "rft",
        "rank_by": "peak",
    }
    return record | {"settings": record["settings"] | added}


_STEPS: dict[int, Callable[[Record], Record]] = {1: _from_1}
