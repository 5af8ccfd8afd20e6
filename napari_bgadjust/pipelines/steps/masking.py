"""Which voxels are analysed, and what that leaves out or gives away."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...errors import require
from ...imaging.resample import resample
from ...imaging.templates import Templates, brain_mask
from ...imaging.volume import Grid, Volume, open_to_outside
from ...results.catalogue import coordinates, millilitres
from ...results.log import Log
from ...study.brain_check import LARGEST_BRAIN_ML, beneath_the_face
from ...study.head import Head

_LEAST_COVERAGE = 0.9  # many scanners lose a little of the cerebellum
_MORE_THAN_A_BRAIN_ML = 2500  # a whole head is 3,500 or more
_MORE_THAN_A_MARGIN_ML = 400  # 5 mm all round a brain is about 330
_LARGE_HOLE_ML = 0.5  # a measurable tumour could be in it
_SMALL_MASK_ML = 250  # a 50 mL tumour is a fifth of this, which is as much as a fit trims


def voxels_to_analyse(
    scans: Sequence[Volume],
    tissue: Templates,
    given: np.ndarray | None,
    head: Head | None,
    log: Log,
) -> tuple[np.ndarray, np.ndarray]:
    """The brain, or the `given` mask, where every scan measured it; and where the first did."""
    grid, in_first = scans[0].grid, np.isfinite(scans[0].data)
    wanted = brain_mask(in_first, tissue, grid) if given is None else given & in_first
    analysed = wanted & np.all([np.isfinite(scan.data) for scan in scans], axis=0)
    analysed &= np.any([scan.data != 0 for scan in scans], axis=0)
    require(
        analysed.sum() > 0.05 * wanted.sum(),
        "The scans hardly overlap within the brain. If they are not in the same position, let "
        "them be registered (leave out --aligned); and check the mask, if you gave one.",
    )
    check_holes(scans, tissue.brain > 0.5 if given is None else given, log)
    if given is not None:
        beyond_ml = np.count_nonzero(analysed & (tissue.brain < 0.5)) * grid.voxel_ml
        check_coverage(analysed.sum() / given.sum(), log)
        check_for_a_face(analysed.sum() * grid.voxel_ml, log, beyond_ml)
        _check_size(given, grid, log)
        return analysed, wanted

    check_coverage(np.count_nonzero(analysed & (tissue.brain > 0.5)) / tissue.brain_voxels, log)
    stripped = in_first.sum() * grid.voxel_ml < LARGEST_BRAIN_ML and (wanted == in_first).all()
    if head and head.check.faults and not stripped:
        analysed &= beneath_the_face(head.scan, grid)
        require(
            analysed.sum() > 0.05 * wanted.sum(),
            f"The brain was not found: {head.check.reasons}. Check the scan's voxel size, "
            "place the brain again, or give your own mask.",
        )
        text = "As the brain is in doubt, all near the skin was left out, so that no face is saved."
        log.note("face", text)
    else:
        check_for_a_face(analysed.sum() * grid.voxel_ml, log)
    return analysed, wanted


def check_for_a_face(volume_ml: float, log: Log, beyond_brain_ml: float = 0) -> None:
    if volume_ml > _MORE_THAN_A_BRAIN_ML or beyond_brain_ml > _MORE_THAN_A_MARGIN_ML:
        text = (
            f"{volume_ml / 1000:.1f} litres were analysed, which is more than a brain, so the "
            "saved images may show the patient's face. Give a brain mask before you share them."
        )
        log.note("face", text)


def mask_on(grid: Grid, mask: Volume) -> np.ndarray:
    """A user's mask on the grid. It holds labels, or probabilities that are cut at a half."""
    values = np.nan_to_num(mask.data)
    inside = values != 0 if np.array_equal(values, values.round()) else values > values.max() / 2
    placed = resample(mask.with_data(inside), grid).data > 0.5
    require(
        placed.any(), "The mask does not overlap the first scan. It must be in that scan's space."
    )
    return placed


def middle_of(mask: np.ndarray, grid: Grid) -> tuple[float, ...]:
    """The sagittal plane through a mask's centre, for want of an atlas."""
    return 1.0, 0.0, 0.0, -float(grid.to_mm([index.mean() for index in np.nonzero(mask)])[0])


def check_coverage(covered: float, log: Log) -> None:
    if covered < _LEAST_COVERAGE:
        text = (
            f"{1 - covered:.0%} of the brain is outside one of the scans and was not analysed, so "
            "a change there would be missed."
        )
        log.doubt("coverage", text)


def check_holes(scans: Sequence[Volume], brain: np.ndarray, log: Log) -> None:
    """Tell of voxels inside the brain that one scan lacks, and another shows as tissue."""
    missing = np.any([np.isnan(scan.data) for scan in scans], axis=0)
    if not (missing & brain).any():
        return
    holes, seen = brain & missing & ~open_to_outside(missing), np.zeros_like(brain)
    if not holes.any():
        return
    for scan in scans:
        seen |= scan.data > np.nanmedian(scan.data[brain][::7]) / 2
    labels, count = ndimage.label(holes & seen)
    if count:
        grid, sizes = scans[0].grid, np.bincount(labels.ravel())[1:]
        place = grid.to_mm(np.argwhere(labels == sizes.argmax() + 1).mean(axis=0))
        text = (
            f"{millilitres(sizes.sum() * grid.voxel_ml)} inside the brain has no usable value in "
            "one scan: it is missing, or drops to zero or overflows with a sheer edge. It was not "
            "analysed, so a change there would be missed. "
            f"Look at the scans at {coordinates(place)}."
        )
        (log.doubt if sizes.max() * grid.voxel_ml > _LARGE_HOLE_ML else log.note)("holes", text)


def _check_size(given: np.ndarray, grid: Grid, log: Log) -> None:
    if (volume_ml := given.sum() * grid.voxel_ml) < _SMALL_MASK_ML:
        text = (
            f"Your mask holds only {volume_ml:.3g} mL. The background is learnt inside it, so "
            "unless it is mostly healthy, changes will be missed or false. To measure a tumour, "
            "leave the mask out and paint a region."
        )
        (log.doubt if min(grid.shape) > 1 else log.note)("mask", text)  # one slice is always small
