"""A result type for each kind of analysis."""

from functools import cached_property
from typing import Any

import numpy as np

from ..detection.candidates import Candidates
from ..detection.finder import Hyperintensity
from ..detection.thresholds import DEFAULT_VALUES, Threshold
from ..imaging.atlas import WHITE
from ..measurement.artefacts import Inspector
from .analysis import Analysis
from .catalogue import CLASSIFY, COMPARE, SEGMENT
from .course import Course
from .settings import Settings


class Comparison(Analysis):
    """The change from one visit to the next."""

    about = COMPARE
    needed_maps = (*Analysis.needed_maps, "priors", "expected", "standardized", "test_size")
    extra_columns = ("change_percent", "adjusted_change_percent")
    z_title = "standardized difference"

    def _evidence(self) -> dict[str, Any]:
        if not self.searched:
            return {}
        by_chance = np.array(self.details["search"]["by_chance"], float)
        return {"candidates": Candidates(self.maps["candidate"], self.maps["outline_z"], by_chance)}

    @cached_property
    def _inspector(self) -> Inspector | None:
        if not (self.searched and self.noise):
            return None
        z, expected, at_end = (self.maps[name] for name in ("z", "expected", "at_end"))
        post, finest_mm = self.measurer.scans["post"], min(self.noise.fwhm_mm)
        allowance = self.maps.get("allowance")
        return Inspector(self.mask, self.grid, z, post, expected, at_end, finest_mm, allowance)


class Segmentation(Analysis):
    """Tissues and bright lesions at one visit."""

    about = SEGMENT
    needed_maps = (*Analysis.needed_maps, "priors", "t2_z", "outliers", "candidates")
    nothing_found = "No lesion found"
    signed = False

    @classmethod
    def default_threshold(cls, settings: Settings) -> Threshold:
        return Threshold("significance", DEFAULT_VALUES["significance"], "increase", 0.02)

    def _evidence(self) -> dict[str, Any]:
        maps, white = self.maps, self.maps["priors"][:, WHITE]
        return {"bright": Hyperintensity(maps["t2_z"], maps["outliers"], maps["candidates"], white)}


class Classification(Analysis):
    """Increases and decreases in a map that the user gave."""

    about = CLASSIFY
    needed_maps = (*Analysis.needed_maps, "change")


Result = Analysis | Course

RESULT_TYPES = {made.about.name: made for made in Analysis.__subclasses__()}


def default_threshold(kind: str, settings: Settings) -> Threshold:
    """A course's visits are compared as a pair is."""
    return RESULT_TYPES.get(kind, Comparison).default_threshold(settings)
