"""Placing and matching the scans once, for several fits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from typing import Any, TypeVar

from ...progress import Progress
from ...results.log import Log
from ...results.settings import Settings
from ...study.study import Study
from .deforming import deformed
from .matching import Pair, matched_pair
from .preparing import prepare_study
from .reading import Inputs

T = TypeVar("T")

_PLACING = ("aligned", "template_fwhm_mm", "brain_centre", "brain_pose", "matches_resolution")
_MATCHING = ("calibrate", "remove_bias", "matches_resolution")
_in_use: ContextVar["Keeper | None"] = ContextVar("keeper", default=None)


class Keeper:
    """Holds each step's last result, for as long as all that it depends on stays the same."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[object, Any, Log]] = {}

    @classmethod
    def current(cls) -> "Keeper":
        """The one that this thread has in use, or else an empty one."""
        return _in_use.get() or cls()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Offer it to the pipelines, whose arguments are public and have no place for it."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def study(self, inputs: Inputs, settings: Settings, log: Log, progress: Progress) -> Study:
        """As `prepare_study`."""
        facts = [(scan.units, scan.acquisition) for v in inputs.visits for scan in v.scans.values()]
        key = inputs.checksums, facts, [getattr(settings, name) for name in _PLACING]

        def prepare(told: Log) -> Study:
            self._kept.clear()  # so that two are never held at once
            return prepare_study(inputs, settings, told, progress)

        return self._step("study", key, prepare, log)

    def deformed(self, study: Study, settings: Settings, log: Log, progress: Progress) -> Study:
        """As `deformed`."""
        key = study, settings.deform, settings.may_deform
        return self._step("warp", key, lambda told: deformed(study, settings, told, progress), log)

    def pair(self, study: Study, settings: Settings, log: Log) -> Pair:
        """As `matched_pair`."""
        key = study, [getattr(settings, name) for name in _MATCHING]
        return self._step("pair", key, lambda told: matched_pair(study, settings, told), log)

    def _step(self, name: str, key: object, make: Callable[[Log], T], log: Log) -> T:
        kept = self._kept.get(name)
        if kept is None or kept[0] != key:
            kept, told = None, Log()
            self._kept[name] = kept = key, make(told), told
        log.include(deepcopy(kept[2]))
        return kept[1]
