"""Finding the brain in a scan of a head, a whole body or a stripped brain, in any contrast."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..errors import require
from ..imaging.registration import bright, require_slices
from ..imaging.resample import coarsened
from ..imaging.volume import Volume, bounding_box
from ..progress import Progress
from .brain import Brain
from .brain_edge import follow_edge, trough_depth_mm
from .head_fit import AFFINE, RIGID, HeadFit, HeadLikelihood, Points, resized
from .head_model import RADIUS_MM, height_at

_HEAD_REACH_MM = 150.0  # from the brain's centre, past the scalp even if that is 40 mm wrong
_NODS = (-30, 0, 30)  # a head's pitch varies most; the fit finds roll and yaw by itself
_RAISES_MM = (0, 25)  # with the crown cut off, the centre is higher than it looks
_CLICK_MM = 35.0  # most of a brain is about this far from its centre, along each axis
_SLIP_MM = 12.0  # how far outside a rough fit a click on the cortex may lie
_THICKER_THAN_ARMS_MM = 45.0  # a radius; even a newborn's head has more
_SKIN_MM = 25.0  # from the brain; nothing further out says where its edge is
_HALF_SKULL_MM = 4.0
# Of the score. Going inside a skull cost at most 6%, and inside FDG's bright cortex 10% or more.
_NEARLY_AS_LIKELY = 0.93
_FEWEST_POINTS = 100


def searchable(scan: Volume) -> Volume:
    """The scan at about 2 mm with air at 0, less any blank slices that cut through the body."""
    require_slices(scan)
    if not np.isfinite(scan.data).all():  # a whole body is too large to copy for nothing
        scan = scan.with_data(np.nan_to_num(scan.data))
    scan = scan.to_ras()
    measured, box = scan.data != 0, []
    by_slice, upright = (np.count_nonzero(measured, axis) for axis in (0, 2))
    for areas in (upright.sum(axis=1), upright.sum(axis=0), by_slice.sum(axis=0)):
        (part,) = bounding_box(areas > 0)
        first, last = areas[[part.start, part.stop - 1]] > areas.max() / 6
        box.append(slice(part.start if first else 0, part.stop if last else len(areas)))
    small = coarsened(scan.cropped(tuple(box)), 2)
    if np.count_nonzero(small.data < 0) < small.data.size / 20:
        return small
    return small.with_data(small.data - np.float32(np.percentile(small.data, 5)))


def find_brain(scan: Volume, progress: Progress, centre_mm: Sequence[float] | None = None) -> Brain:
    """The likeliest brain in a `searchable` scan; given `centre_mm`, the one round that point.

    Any point of the brain will do. There is always a likeliest brain, so `brain_check` has to say
    whether it is a brain at all.
    """
    centre = top_of_body(scan) if centre_mm is None else _centre_near(scan, np.array(centre_mm))
    head = _round(scan, centre, _HEAD_REACH_MM)
    rough = HeadLikelihood(Points.of(head, 10, 4), 8, any_neck=True)
    fits = _rigid_fits(rough, centre + np.outer(_RAISES_MM, (0, 0, 1)))
    progress.report(0.4)
    fits = [rough.climb(fit.to_atlas, AFFINE, 15, 0.2) for fit in fits[:2]]
    to_atlas = max(fits, key=lambda fit: fit.score).to_atlas

    progress.report(0.6)
    points = Points.of(head, 6)
    points = points.where(height_at(apply_affine(to_atlas, points.mm)) < _SKIN_MM)
    if len(points.values) < _FEWEST_POINTS:
        return Brain(to_atlas)
    fine = HeadLikelihood(points, 0)
    fit = fine.climb(to_atlas, AFFINE, 25, 0.05)
    to_atlas = fit.to_atlas
    # A small head can pass for a brain of the usual size, with its skull inside the outline.
    if (depth := trough_depth_mm(head, to_atlas)) > 2:
        start = resized(to_atlas, 1 - (depth + _HALF_SKULL_MM) / RADIUS_MM)
        smaller = fine.climb(start, AFFINE, 25, 0.05)
        to_atlas = smaller.to_atlas if smaller.score > _NEARLY_AS_LIKELY * fit.score else to_atlas
    progress.report(0.9)
    return Brain(*follow_edge(head, to_atlas))


def _centre_near(scan: Volume, point: np.ndarray) -> np.ndarray:
    """The centre of the likeliest brain that holds `point`."""
    head = _round(scan, point, _HEAD_REACH_MM + _CLICK_MM)
    rough = HeadLikelihood(Points.of(head, 12, 4), 8, any_neck=True)
    corners = _CLICK_MM * np.array([(0, 0, 0), *product((-1, 1), repeat=3)])
    for fit in _rigid_fits(rough, point + corners):
        if height_at(apply_affine(fit.to_atlas, [point]))[0] < _SLIP_MM:
            return Brain(fit.to_atlas).centre_mm
    return point


def _round(scan: Volume, centre: np.ndarray, reach_mm: float) -> Volume:
    part = scan.cropped(Brain.posed(centre).box(scan.grid, reach_mm - RADIUS_MM))
    require(
        min(part.grid.shape) > 1,
        "The point of the brain was given outside the scan. Click it again, or leave it out.",
    )
    return part


def _rigid_fits(likelihood: HeadLikelihood, centres: np.ndarray) -> list[HeadFit]:
    """A brain of the usual size is started at each centre with each nod. The likeliest is first."""
    starts = [Brain.posed(centre, (nod, 0, 0)) for nod in _NODS for centre in centres]
    fits = [likelihood.climb(start.to_atlas, RIGID, 15, 0.4) for start in starts]
    return sorted(fits, key=lambda fit: -fit.score)


def body_of(scan: Volume) -> Volume:
    """Whatever is not air, at about 5 mm in a box round it, with the holes in each slice filled."""
    coarse = coarsened(scan, 5).blurred(8)
    within_slices = ndimage.generate_binary_structure(2, 1)[..., None]
    body = coarse.with_data(bright(coarse.data))
    body = body.cropped(bounding_box(body.data, 1))
    return body.with_data(ndimage.binary_fill_holes(body.data, within_slices))


def top_of_body(scan: Volume) -> np.ndarray:
    """The middle of the highest thick part of the body, which raised arms are not."""
    body = body_of(scan)
    # Air is put round the slices, but not above them: the crown may have been cut off.
    padded = np.pad(body.data, [(1, 1), (1, 1), (0, 0)])
    depth = ndimage.distance_transform_edt(padded, body.grid.spacing)[1:-1, 1:-1]
    least = min(_THICKER_THAN_ARMS_MM, 0.7 * depth.max())
    core = body.grid.to_mm(np.argwhere(depth >= least))
    crown = min(core[:, 2].max() + least, body.grid.corners_mm()[:, 2].max())
    centre = core[core[:, 2] >= core[:, 2].max() - 60].mean(axis=0)
    return np.array([*centre[:2], max(crown - RADIUS_MM, core[:, 2].min())])
