"""From visits as they were read to a study: one grid, a mask and tissue priors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from nibabel.affines import apply_affine

from ...errors import require
from ...imaging.faults import measured
from ...imaging.maxima import own_maxima
from ...imaging.resample import resample
from ...imaging.templates import Templates, atlas_templates, own_templates
from ...imaging.transform import Transform
from ...imaging.volume import Grid, Volume, bounding_box, embedded
from ...parallel import meanwhile
from ...progress import Progress
from ...results.catalogue import input_title
from ...results.log import Log
from ...results.settings import Settings
from ...study.geometry import ANATOMY
from ...study.head import HEAD_MARGIN_MM
from ...study.matching import averaged_for
from ...study.study import Study
from ...study.visit import channels_of
from .masking import mask_on, middle_of, voxels_to_analyse
from .placing import Placement, later_anatomy, place
from .reading import Inputs, check_suv

ATLAS_FWHM_MM = 6.0  # a PET scanner's blur, and about as far as an affine fit is out


def prepare_study(inputs: Inputs, settings: Settings, log: Log, progress: Progress) -> Study:
    """Find the brain, bring every scan onto the first, and choose the voxels."""
    scans = channels_of(inputs.visits)
    (first, reference), *later = scans.items()
    grid = reference.grid
    given = None if inputs.mask is None else mask_on(grid, inputs.mask)
    placed = place(inputs, settings, log, progress.stage(None, 0, 0.75))
    geometry = placed.geometry

    progress.stage("Resampling", 0.75, 1)
    box = _head_box(placed, given, grid)
    head = measured(reference.cropped(box))
    with meanwhile(partial(_templates, inputs.templates, placed, head.grid, settings)) as made:
        parts = {c: needed_part(scan, head.grid, geometry.between(first, c)) for c, scan in later}
        moved = {first: head} | {
            channel: resampled(part, head.grid, geometry.between(first, channel), settings)
            for channel, part in parts.items()
        }
    tissue = made.result()
    for note in tissue.notes:
        log.note("templates", note)
    progress.report(0.9)

    given = None if given is None else given[box]
    analysed, wanted = voxels_to_analyse(list(moved.values()), tissue, given, placed.head, log)
    if placed.head is None:
        geometry = replace(geometry, midline=middle_of(wanted, head.grid))
    for channel, scan in moved.items():
        check_suv(input_title(channel), scan.data[analysed], scan, log)
    highest = {
        channel: highest_on(part, moved[channel], geometry.between(first, channel))[analysed]
        for channel, part in parts.items()
    }
    whole = {
        channel: replace(scan, data=embedded(scan.data, box, grid.shape, np.nan), grid=grid)
        for channel, scan in moved.items()
    }
    visits = [visit.with_scans(whole) for visit in inputs.visits]
    if anatomy := visits[0].anatomy:
        brain, to_first = head.with_data(analysed), geometry.between(ANATOMY, first)
        visits[0] = replace(visits[0], anatomy=faceless(anatomy, brain, to_first))
        for k, visit in enumerate(visits[1:], 1):
            if visit.anatomy:
                own = later_anatomy(anatomy, visit.anatomy, log, progress.stage(None, 0.9, 1))
                visits[k] = replace(visit, anatomy=own and faceless(own, brain, to_first))
    return Study(
        tuple(visits),
        embedded(analysed, box, grid.shape, False),
        tissue.priors(analysed),
        tissue.names,
        geometry,
        {channel: scan.grid for channel, scan in scans.items()},
        inputs.checksums,
        highest,
        placed.head,
    )


def highest_on(part: Volume, moved: Volume, transform: Transform) -> np.ndarray:
    """The own maxima of a scan's `needed_part`, wherever its `moved` copy has a value."""
    highest = own_maxima(part, moved.grid, transform.matrix)
    return np.where(np.isnan(highest) | np.isnan(moved.data), moved.data, highest)


def _head_box(placed: Placement, given: np.ndarray | None, grid: Grid) -> tuple[slice, ...]:
    """The part of the first scan to work in. A whole body has many times a head's voxels."""
    if placed.head is None:
        return tuple(slice(0, n) for n in grid.shape)
    if given is not None:
        return bounding_box(given, HEAD_MARGIN_MM / grid.spacing)
    box = placed.head.brain.box(grid, HEAD_MARGIN_MM)
    require(
        all(part.stop > part.start for part in box),
        "The brain was placed outside the scan. Place it again, or leave the placement out.",
    )
    return box


def resampled(part: Volume, grid: Grid, transform: Transform, settings: Settings) -> Volume:
    """A scan's `needed_part` on the grid."""
    if settings.matches_resolution:
        part = averaged_for(part, grid)
    return resample(part, grid, transform.matrix, "cubic", np.nan)


def needed_part(scan: Volume, grid: Grid, transform: Transform) -> Volume:
    """Just the part of the scan that the grid needs, with room for a spline to settle."""
    corners = scan.grid.to_indices(apply_affine(transform.matrix, grid.corners_mm()))
    shape = np.array(scan.grid.shape)
    low = np.clip(corners.min(axis=0) - 6, 0, shape - 1).astype(int)
    high = np.clip(corners.max(axis=0) + 7, low + 1, shape).astype(int)
    return measured(scan.cropped(tuple(map(slice, low, high))))


def _templates(
    own: Sequence[Volume], placed: Placement, grid: Grid, settings: Settings
) -> Templates:
    fwhm = settings.template_fwhm_mm
    if placed.head is None:
        return own_templates(
            own, grid, 2 * float(np.median(grid.spacing)) if fwhm is None else fwhm
        )
    brain, fwhm = placed.head.brain, ATLAS_FWHM_MM if fwhm is None else fwhm
    return atlas_templates(grid, brain.to_atlas, fwhm, brain.mask(grid), brain.volume_ml)


def faceless(anatomy: Volume, analysed: Volume, transform: Transform) -> Volume:
    """Just the part that was analysed, at its own resolution."""
    inside = resample(analysed, anatomy.grid, transform.matrix).data > 0.5
    return anatomy.with_data(np.where(inside, np.nan_to_num(anatomy.data), np.float32(0)))
