"""Warping the later scan of a pair, where the brain has moved inside the skull."""

from dataclasses import asdict

import numpy as np

from ...imaging.atlas import TISSUES
from ...imaging.deformation import extended_to
from ...imaging.resample import coarsened, resample
from ...imaging.volume import Grid, Volume, bounding_box, fill
from ...measurement.shifts import shifts_of
from ...progress import Progress
from ...results.log import Log
from ...results.settings import Settings
from ...study.ends import END_MM, depth_mm
from ...study.geometry import ANATOMY
from ...study.matching import averaged_for, shows_anatomy
from ...study.movement import SPACING_MM, Movement, find_movement
from ...study.study import Study
from ...study.tissues import Tissues
from ...study.warping import warped
from .preparing import needed_part

_ROOM_MM = 6.0  # round the brain, for its edge to be seen
_FEWEST_SLICES, _LEAST_ML = 8, 100.0  # less shows too little anatomy
_LEAST_GAIN_ML, _LEAST_GAIN = 2.0, 0.1  # of the mismatch; fitting noise gains less
_LEAST_JACOBIAN, _MOST_JACOBIAN = 0.05, 10.0
_MOST_MM, _MOST_USUAL_MM = 20.0, 3.0  # anywhere, and over half of the brain


def deformed(study: Study, settings: Settings, log: Log, progress: Progress) -> Study:
    """The study with its later scan warped or, if that is not called for, as it is."""
    by_anatomy = all(visit.anatomy for visit in study.visits)
    if by_anatomy and settings.deform is False:
        log.note("warp", "The warp is turned off, so the later anatomical scan was not used.")
        return study
    box = bounding_box(study.mask, _ROOM_MM / study.grid.spacing)
    mask, scans = study.mask[box], [scan.cropped(box) for scan in study.scans.values()]
    enough = min(mask.shape) >= _FEWEST_SLICES and mask.sum() * study.grid.voxel_ml > _LEAST_ML
    if not enough or not (by_anatomy or settings.may_deform):
        return study
    if not (settings.deform or by_anatomy or shows_anatomy(scans[0], scans[1], mask)):
        return study

    progress.stage("Finding movement", 0, 1)
    movement = _movement(study, mask, scans, by_anatomy, progress)
    before, after = movement.mismatch_ml
    details = log.details["movement"] = {
        "warped": False,
        "mismatch_ml": [before, after],
        "shifts": [],
    }
    if before - after < max(_LEAST_GAIN_ML, _LEAST_GAIN * before):
        log.describe("A deformation did not improve the match, and was not applied.")
        return study
    if fault := _fault_of(movement):
        text = (
            f"The brain seems to have moved inside the skull, but the warp that would undo it "
            f"{fault}. The scans were compared in rigid register, so movement may be listed as "
            "lesions. Look at Flicker in step 4, and reject lesions that only follow an edge."
        )
        log.doubt("warp", text)
        log.describe("A deformation was rejected as implausible, and was not applied.")
        return study
    source = " to the two visits' anatomical scans" * by_anatomy
    log.describe(
        f"The later scan was then warped by a smooth deformation (SimpleITK's demons), fitted"
        f"{source} without suspected lesions and with the first visit's tumours held at their size."
    )
    shifts = shifts_of(movement, study.geometry)
    details |= {"warped": True, "shifts": [asdict(shift) for shift in shifts]}
    return warped(study, movement.deformation)


def maps_of_movement(rigid: Study, study: Study) -> dict[str, np.ndarray]:
    """The warp that led from one study to the other, if any, and the later scan without it."""
    if study.deformation is None:
        return {}
    brain = Volume(study.mask, study.grid).cropped(bounding_box(study.mask))
    ratio = extended_to(study.deformation.jacobian, brain.grid).data[brain.data]
    return {
        "displacement": study.deformation.on(brain.grid).field.data[brain.data],
        "volume_change": 100 * (ratio - 1),
        "unwarped": rigid.scans["post"].data[study.mask],
    }


def _movement(
    study: Study, mask: np.ndarray, scans: list[Volume], by_anatomy: bool, progress: Progress
) -> Movement:
    """It is found in RAS order, so that it does not depend on how a file stores its voxels."""

    def coarse(data: np.ndarray) -> Volume:
        return coarsened(scans[0].with_data(data).to_ras(), SPACING_MM)

    share = coarse(mask)
    priors = np.stack([coarse(fill(mask, prior)).data for prior in study.priors.T], axis=-1)
    tissues = Tissues(share.grid, share.data > 0.5, priors, study.class_names == TISSUES)
    first, second = (coarse(scan.filled().data) for scan in scans)
    if not by_anatomy:
        depth = depth_mm(tissues.brain, share.grid, map(study.origin, study.scans))
        return find_movement(first, second, tissues, fill(tissues.brain, depth < END_MM), progress)

    t1, later_t1 = (_anatomy_on(share.grid, study, visit.anatomy) for visit in study.visits)
    unseen, hot = np.isnan(t1.data + later_t1.data), tissues.abnormal(first)
    return find_movement(t1.filled(), later_t1.filled(), tissues, unseen, progress, hot)


def _anatomy_on(grid: Grid, study: Study, anatomy: Volume | None) -> Volume:
    assert anatomy is not None
    transform = study.geometry.between(next(iter(study.own_grids)), ANATOMY)
    part = averaged_for(needed_part(anatomy, grid, transform), grid)
    return resample(part, grid, transform.matrix, "cubic", np.nan)


def _fault_of(movement: Movement) -> str:
    """Why a warp cannot be believed, or nothing."""
    jacobian = movement.deformation.jacobian.data[movement.brain]
    lengths = movement.deformation.lengths.data[movement.brain]
    if jacobian.min() < _LEAST_JACOBIAN:
        return "folds the tissue over itself"
    if jacobian.max() > _MOST_JACOBIAN:
        return f"stretches tissue to {jacobian.max():.0f} times its volume"
    if lengths.max() > _MOST_MM:
        return f"moves tissue by {lengths.max():.0f} mm"
    if np.median(lengths) > _MOST_USUAL_MM:
        return f"moves half of the brain by {np.median(lengths):.0f} mm or more"
    return ""
