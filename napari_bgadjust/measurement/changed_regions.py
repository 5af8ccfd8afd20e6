"""What is followed where no threshold can outline a tumour: the regions that changed."""

from collections.abc import Sequence

import numpy as np

from ..detection.review import ADD, ERASE
from .terrain import Terrain
from .tumours import FollowedVisit

_TOUCHING_MM = 6.0


def changed_regions(
    terrain: Terrain, visits: Sequence[FollowedVisit], painted: np.ndarray
) -> np.ndarray:
    """Each row's region, or 0. A change joins the region that it overlaps most, if any."""
    owners, count = np.zeros(len(terrain.mm), np.uint16), 0
    for visit in visits:
        for difference in visit.differences.values():
            rows = np.flatnonzero(difference.lesions)
            ids = np.abs(difference.lesions[rows])
            for part in (rows[ids == number] for number in np.unique(ids)):
                held = owners[part]
                count += not held.any()
                number = np.bincount(held[held > 0]).argmax() if held.any() else count
                owners[part[held == 0]] = number
    for part in terrain.parts((painted == ADD) & (owners == 0)):
        touched = owners[terrain.near(terrain.chosen([part]), owners > 0, _TOUCHING_MM)]
        count += not len(touched)
        owners[part] = touched.min() if len(touched) else count
    return np.where(painted == ERASE, np.uint16(0), owners)
