"""One patient's visits, ready to be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..imaging.deformation import Deformation
from ..imaging.volume import Grid, Volume
from .geometry import Geometry
from .head import Head
from .visit import Visit, channels_of


@dataclass(frozen=True, eq=False)
class Study:
    """Visits whose scans are all on the first one's grid, and NaN where not measured.

    Attributes:
        visits: Oldest first.
        mask: The voxels to analyse.
        priors: Each class's probability (n, K) in them.
        class_names: Of those classes.
        geometry: How the scans came to this grid.
        own_grids: The grid that each channel came on.
        checksums: Of every input, by its name.
        highest: For each resampled channel, the maxima (n,) of its own voxels.
        head: The first scan's, if the brain was found in it.
        deformation: What the later scan of a pair was warped by, if it was.
    """

    visits: tuple[Visit, ...]
    mask: np.ndarray
    priors: np.ndarray
    class_names: tuple[str, ...]
    geometry: Geometry
    own_grids: Mapping[str, Grid]
    checksums: Mapping[str, str]
    highest: Mapping[str, np.ndarray] = field(default_factory=dict)
    head: Head | None = None
    deformation: Deformation | None = None

    @property
    def scans(self) -> dict[str, Volume]:
        return channels_of(self.visits)

    @property
    def grid(self) -> Grid:
        return self.visits[0].scan.grid

    def origin(self, channel: str) -> tuple[Grid, np.ndarray]:
        """A channel's own grid, and the matrix from this study's mm to that grid's."""
        first = next(iter(self.own_grids))
        return self.own_grids[channel], self.geometry.between(first, channel).matrix

    def with_scans(self, *scans: Volume) -> "Study":
        """With other values for each channel, in order."""
        named = dict(zip(self.scans, scans, strict=True))
        return replace(self, visits=tuple(visit.with_scans(named) for visit in self.visits))
