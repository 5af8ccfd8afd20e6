"""How a brain moved between two scans, found without explaining away what changed.

Three things keep a lesion out of the warp. A difference that no nearby tissue could account for
exerts no force. The warp starts stiff, so such differences are known before it is supple. And a
tumour, which a warp could inflate to its later size, is carried along but held at its own.
"""

from dataclasses import dataclass

import numpy as np

from ..imaging.deformation import Deformation, demons, extended_to
from ..imaging.filters import highest_within, lowest_within
from ..imaging.resample import coarsened
from ..imaging.volume import Volume
from ..progress import Progress
from .bias import relative_bias
from .holding import holding
from .resolution import typical
from .tissues import Tissues, grown, joined_to

SPACING_MM = 2.0  # of the grid on which the warp is found

_VIEW_FWHM_MM = 3.0  # differences are judged under this blur
_CLEAR_SDS, _FAINT_SDS = 4.0, 2.5  # of the noise: a difference's core, and its margin
_SHADING_MM = 5.4  # the most for its voxels: two of 2 mm or of 3 mm
_LEAST_NOISE = 0.01  # of the brain's level; interpolation alone errs by this much
_EDGE_MM = 0.7  # only an edge that noise displaces by less than this may pull
_WALL_MM = 3.0  # round the ventricles, where a difference is their own widening


@dataclass(frozen=True)
class _Stage:
    """One run of the demons. A difference is suspect if no shift within `reach_mm` explains it."""

    spacing_mm: float
    stiffness_mm: float
    viscosity_mm: float
    iterations: int
    reach_mm: float


_STAGES = (_Stage(4, 4, 0, 20, 4), _Stage(2, 0, 5, 8, 2), _Stage(2, 0, 3.5, 8, 1.5))


@dataclass(frozen=True, eq=False)
class Movement:
    """What `find_movement` gives. All is on the scans' grid.

    Attributes:
        deformation: From the first scan to the second.
        brain: Where it was sought.
        ventricles: In the first scan.
        solid: The tissue that is clear of them.
        mismatch_ml: The volume that differs clearly without the warp and with it, apart from what
            is suspected of being a lesion.
    """

    deformation: Deformation
    brain: np.ndarray
    ventricles: np.ndarray
    solid: np.ndarray
    mismatch_ml: tuple[float, float]


def find_movement(
    first: Volume,
    second: Volume,
    tissues: Tissues,
    ends: np.ndarray,
    progress: Progress,
    tumours: np.ndarray | None = None,
) -> Movement:
    """For two finite MRI scans of one contrast, in rigid register on the grid of the `tissues`.

    Nothing pulls in the `ends` of a field of view, where a scan fades. Any other `tumours` of the
    first visit are held as those in the scan are.
    """
    brain, grid = tissues.brain, first.grid
    first, scanned = (
        scan.with_data(scan.data / typical(scan.data[brain])) for scan in (first, second)
    )
    second = _like(first, scanned, scanned, brain, ends)
    seen, unmoved = (scan.blurred(_VIEW_FWHM_MM) for scan in (first, second))
    ventricles, later = (tissues.ventricles(scan) for scan in (seen, unmoved))
    walls = grown(ventricles | later, _WALL_MM, grid)
    # Where the ventricles widened or narrowed, a change in that direction is their own.
    wider, narrower = (
        grown(a & ~b, _WALL_MM, grid) for a, b in ((later, ventricles), (ventricles, later))
    )
    bright_csf = ventricles.any() and np.median(seen.data[ventricles]) > 1
    may_rise, may_fall = (wider, narrower) if bright_csf else (narrower, wider)
    edges, tumour = seen.slope(), tissues.abnormal(seen) & ~grown(ventricles, _WALL_MM, grid)
    tumour |= tumours is not None and tumours

    found, moved = Deformation.none(grid), unmoved
    for number, stage in enumerate(_STAGES):
        progress.report(number / len(_STAGES))
        noise = max(1.48 * np.median(np.abs(moved.data - seen.data)[brain]), _LEAST_NOISE)
        suspect = _brighter(moved, seen, brain & ~may_rise, stage.reach_mm, noise)
        suspect |= _brighter(seen, moved, brain & ~may_fall, stage.reach_mm, noise)
        suspect |= joined_to(suspect, tumour)
        driving = brain & ~ends & ~grown(suspect, SPACING_MM, grid)
        driving &= np.minimum(edges, moved.slope()) * _EDGE_MM > noise
        fixed, moving, share = (
            coarsened(x, stage.spacing_mm) for x in (first, second, first.with_data(driving))
        )
        start = found.on(fixed.grid)
        found = demons(
            fixed,
            moving,
            share.data > 0.5,
            start,
            stage.stiffness_mm,
            stage.viscosity_mm,
            stage.iterations,
        )
        found = found.on(grid)
        # Squeezed sulci pass for shading until they are undone, so it is judged afresh.
        second = _like(first, scanned, found.undo(scanned), brain, ends)
        moved = found.undo(second).blurred(_VIEW_FWHM_MM)

    unmoved = second.blurred(_VIEW_FWHM_MM)
    before, after = (
        np.count_nonzero((np.abs(x.data - seen.data) > _CLEAR_SDS * noise)[brain & ~suspect])
        for x in (unmoved, moved)
    )
    found = holding(found, tumour, tissues.masses(seen) & ~tumour & ~walls, suspect)
    solid = brain & ~grown(walls, _WALL_MM, grid)
    return Movement(
        found, brain, ventricles, solid, (before * grid.voxel_ml, after * grid.voxel_ml)
    )


def _like(
    first: Volume, second: Volume, aligned: Volume, brain: np.ndarray, ends: np.ndarray
) -> Volume:
    """The second scan in the first one's shading and contrast, as judged by its `aligned` copy."""
    a, b, inside, near_end = (
        coarsened(first.with_data(x), _SHADING_MM) for x in (first.data, aligned.data, brain, ends)
    )
    coarse = relative_bias(a, b, inside.data > 0.75, near_end.data > 0)
    shading = extended_to(a.with_data(coarse), first.grid).data
    values, x, y = second.data / shading, first.data[brain], (aligned.data / shading)[brain]
    bins = np.digitize(x + y, np.quantile(x + y, np.linspace(0, 1, 13)[1:-1]))
    old, new = (np.array([np.median(v[bins == k]) for k in np.unique(bins)]) for v in (y, x))
    return second.with_data((values + np.interp(values, old, new - old)).astype(np.float32))


def _brighter(
    high: Volume, low: Volume, region: np.ndarray, reach_mm: float, noise: float
) -> np.ndarray:
    """Where one scan is brighter than the other by more than a shift within reach could explain.

    The fainter margin of such a place goes with it.
    """
    reach = np.rint(reach_mm / high.grid.spacing)
    above = high.data - highest_within(low.data, reach)
    below = lowest_within(high.data, reach) - low.data
    cores = region & (np.maximum(above, below) > _CLEAR_SDS * noise)
    near = grown(cores, reach_mm + SPACING_MM, high.grid)
    return region & near & (high.data - low.data > _FAINT_SDS * noise)
