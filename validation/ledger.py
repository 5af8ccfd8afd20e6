"""Holding each figure to its limit, so that a run can fail."""

import math
import sys
from typing import Self


class Ledger:
    """The figures of one run. Leaving its `with` block exits, with status 1 after any miss."""

    def __init__(self) -> None:
        self.count = 0
        self.misses: list[str] = []

    def expect(
        self, what: str, value: float, least: float = -math.inf, most: float = math.inf
    ) -> float:
        """Gives `value` back. NaN is always a miss."""
        self.count += 1
        if not least <= value <= most:
            bound = f"at most {most:g}" if value > most else f"at least {least:g}"
            self.misses.append(f"{what}: {value:.4g}, but it should be {bound}")
        return value

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error:
            return
        print(f"\n{self.count - len(self.misses)} of {self.count} figures are within their limits.")
        for miss in self.misses:
            print(f"MISSED {miss}")
        sys.exit(1 if self.misses else 0)
