"""Placing the scans once, for several fits."""

from copy import deepcopy

from ...progress import Progress
from ...results.log import Log
from ...results.settings import Settings
from ...study.study import Study
from .preparing import prepare_study
from .reading import Inputs

_PLACING = ("aligned", "template_fwhm_mm", "brain_centre", "brain_pose", "matches_resolution")


class Keeper:
    """Holds the last study, for as long as its inputs' values and its placement stay the same."""

    def __init__(self) -> None:
        self._kept: tuple[object, Study, Log] | None = None

    def study(self, inputs: Inputs, settings: Settings, log: Log, progress: Progress) -> Study:
        """As `prepare_study`."""
        facts = [(scan.units, scan.acquisition) for v in inputs.visits for scan in v.scans.values()]
        key = inputs.checksums, facts, [getattr(settings, name) for name in _PLACING]
        kept = self._kept
        if kept is None or kept[0] != key:
            self._kept = kept = None  # so that two are never held at once
            told = Log()
            self._kept = kept = key, prepare_study(inputs, settings, told, progress), told
        log.include(deepcopy(kept[2]))
        return kept[1]
