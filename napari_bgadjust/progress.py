"""The one way that long work reports progress and is cancelled."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from .errors import Cancelled

COMPILING = "compiling, for this first run only"


@dataclass(frozen=True)
class Progress:
    """Passes `(stage, fraction done)` to a listener; `cancel` may be called from any thread.

    A `watcher` is also handed unfinished results, to show while the work goes on.
    """

    listener: Callable[[str, float], None] | None = None
    watcher: Callable[[Any], None] | None = None
    _stage: str = ""
    _span: tuple[float, float] = (0.0, 1.0)
    _fixed: bool = False
    _stop: threading.Event = field(default_factory=threading.Event)

    @property
    def cancelled(self) -> bool:
        return self._stop.is_set()

    def cancel(self) -> None:
        """Make the work raise `Cancelled` at its next report."""
        self._stop.set()

    def report(self, fraction: float) -> None:
        """Say how much of this stage is done, and stop here if the work was cancelled."""
        if self.cancelled:
            raise Cancelled("Cancelled.")
        if self.listener:
            self.listener(self._stage, self._overall(fraction))

    def preview(self, make: Callable[[], Any]) -> None:
        """Hand over an unfinished result, which is made only if someone is watching."""
        if self.watcher:
            self.watcher(make())

    def converting(self, convert: Callable[[Any], Any]) -> "Progress":
        """The same, with previews passed through `convert` on their way out."""
        watcher = self.watcher
        return replace(self, watcher=lambda value: watcher(convert(value))) if watcher else self

    def stage(self, name: str | None, start: float, end: float) -> "Progress":
        """Begin the part of this work that runs from `start` to `end`; `None` keeps the name."""
        span = (self._overall(start), self._overall(end))
        part = replace(self, _stage=self._stage if self._fixed else name or self._stage, _span=span)
        part.report(0.0)
        return part

    def named_for_good(self) -> "Progress":
        """The same, but its parts keep its name."""
        return replace(self, _fixed=True)

    def _overall(self, fraction: float) -> float:
        start, end = self._span
        return start + (end - start) * min(max(fraction, 0.0), 1.0)
