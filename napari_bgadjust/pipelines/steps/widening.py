"""Making room in a course for brain that a later scan shows, and its baseline did not."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...imaging.resample import resample
from ...imaging.templates import atlas_templates
from ...imaging.transform import Transform
from ...imaging.volume import Grid, Volume, bounding_box, fill
from ...measurement.tumours import Difference, FollowedVisit
from ...results.course import Course
from ...results.log import Log
from ...study.brain import Brain
from .preparing import ATLAS_FWHM_MM, needed_part

_MOST_CUT_MM = 120.0  # with more missing, no brain would have been found
_GAP_MM = 8.0  # an outline strays this far from the atlas's, and a head moves as much
_LEAST_ML = 5.0  # more than the tip of a brainstem


def widened(course: Course, scan: Volume, transform: Transform, log: Log) -> Course:
    """The course with the rest of the brain, if `scan` reaches well beyond what it has.

    Its grid grows where it must. The earlier visits count as not scanned there.
    """
    outline, to_atlas = course.geometry.outline, course.geometry.to_atlas
    if to_atlas is None or outline is None or outline.doubtful or "mask" in course.inputs:
        return course
    brain, room = Brain(to_atlas), np.ceil(_MOST_CUT_MM / course.grid.spacing).astype(int)
    around = course.grid.window(-room, course.grid.shape + room)
    first, last = np.transpose([(x.start, x.stop) for x in brain.box(around, 0)]) - room
    grid = course.grid.window(first, last)
    beyond = ~_on(grid, Volume(course.mask, course.grid))
    missing = brain.mask(grid) & beyond
    far = missing & (ndimage.distance_transform_edt(beyond, grid.spacing) > _GAP_MM)
    if not far.any():
        return course
    shown = resample(needed_part(scan, grid, transform), grid, transform.matrix, outside=np.nan)
    if np.isfinite(shown.data[far]).sum() * grid.voxel_ml < _LEAST_ML:
        return course
    near = ndimage.distance_transform_edt(~far, grid.spacing) <= 2 * _GAP_MM
    added = Volume(missing & near, grid)
    text = (
        "A later scan shows brain that the baseline does not. It is followed from that visit on, "
        "so the images may reach beyond the baseline's grid."
    )
    log.note("widened", text)
    return _with_voxels(course, added.cropped(bounding_box(added.data)), brain)


def _on(grid: Grid, mask: Volume) -> np.ndarray:
    return resample(mask, grid, order="nearest").data > 0


def _with_voxels(course: Course, added: Volume, brain: Brain) -> Course:
    first = np.rint(course.grid.to_indices(added.grid.to_mm((0, 0, 0)))).astype(int)
    last = np.maximum(first + added.grid.shape, course.grid.shape)
    grid = course.grid.window(np.minimum(first, 0), last)
    old, new = _on(grid, Volume(course.mask, course.grid)), _on(grid, added)
    kept = old[old | new]

    def spread(rows: np.ndarray, unscanned: float = 0) -> np.ndarray:
        values = fill(kept, rows)
        values[~kept] = unscanned
        return values

    def visit_in(visit: FollowedVisit) -> FollowedVisit:
        differences = {
            earlier: Difference(spread(x.z), spread(x.expected, np.nan), spread(x.lesions))
            for earlier, x in visit.differences.items()
        }
        return replace(
            visit,
            values=spread(visit.values, np.nan),
            highest=spread(visit.highest, np.nan),
            spill=spread(visit.spill),
            prominence=None if visit.prominence is None else spread(visit.prominence),
            differences=differences,
        )

    fwhm, priors = course.settings.template_fwhm_mm, spread(course.priors)
    fwhm = ATLAS_FWHM_MM if fwhm is None else fwhm
    atlas = atlas_templates(added.grid, brain.to_atlas, fwhm, added.data, brain.volume_ml)
    priors[~kept] = atlas.priors(added.data)
    return replace(
        course,
        grid=grid,
        mask=old | new,
        priors=priors,
        visits=tuple(map(visit_in, course.visits)),
        review=course.review.moved(course.grid, grid),
    )
