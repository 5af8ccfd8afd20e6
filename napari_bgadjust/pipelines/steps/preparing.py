"""From inputs as they arrive to scans on one grid, with a mask and tissue priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from ...errors import require
from ...imaging.files import Source, describe, read_scan, read_volume
from ...imaging.formats.series import CHECK_SIDES
from ...imaging.resample import resample
from ...imaging.templates import (
    Templates,
    atlas_templates,
    brain_mask,
    own_templates,
    without_padding,
)
from ...imaging.volume import Grid, Volume, bounding_box, embedded
from ...parallel import meanwhile, run_all
from ...progress import Progress
from ...results.analysis import Finding, input_title
from ...results.settings import Settings
from ...study.brain_check import LARGEST_BRAIN_ML, beneath_the_face
from ...study.head import HEAD_MARGIN_MM
from ...study.matching import averaged_for
from .placing import Placement, place

_ATLAS_FWHM_MM = 6.0
_LEAST_COVERAGE = 0.9
_MORE_THAN_A_BRAIN_ML = 2500
_MORE_THAN_A_MARGIN_ML = 400  # 5 mm all round a brain is about 330
_SMALL_MASK_ML = 250  # a 50 mL tumour is a fifth of this, which is as much as a fit trims


@dataclass(frozen=True)
class Aligned:
    """Scans by role on the first one's grid, NaN where not measured, and priors (n, K).

    `origins` are each scan's own grid, and the transform from the first's mm to that grid's.
    """

    scans: dict[str, Volume]
    mask: np.ndarray
    priors: np.ndarray
    class_names: tuple[str, ...]
    inputs: dict[str, dict[str, str]]
    details: dict[str, Any]
    findings: tuple[Finding, ...]
    origins: dict[str, tuple[Grid, np.ndarray]]

    @property
    def grid(self) -> Grid:
        return next(iter(self.scans.values())).grid


def align(
    sources: Mapping[str, Source],
    templates: Source | Sequence[Source] | None,
    mask: Source | None,
    anatomy: Source | None,
    settings: Settings,
    progress: Progress,
) -> Aligned:
    """Read everything, register the scans to the first, and place the templates."""
    reading = progress.stage("Reading", 0, 0.15)
    scans = {role: read_scan(source, settings.units, reading) for role, source in sources.items()}
    several = isinstance(templates, Sequence) and not isinstance(templates, str)
    listed: Any = templates if several else [] if templates is None else [templates]
    maps = {f"template {k}": read_volume(source) for k, source in enumerate(listed, 1)}
    require(anatomy is None or not maps, "Give templates or an anatomical scan, not both.")
    extras = {r: read_scan(s) for r, s in (("mask", mask), ("anatomy", anatomy)) if s is not None}
    (first_role, first), *later = scans.items()
    grid = first.grid
    for role, scan in later:
        _require_different(first, scan, sources[first_role], sources[role])
    given = mask_on(grid, extras["mask"]) if "mask" in extras else None

    require(
        not (maps and (settings.brain_pose or settings.brain_centre)),
        "Your own templates already say where the brain is. Leave out either them or the brain's "
        "placement.",
    )
    placing = progress.stage(None, 0.15, 0.8)
    placed = place(
        scans, extras.get("anatomy"), settings, placing, atlas=not maps, masked=given is not None
    )

    progress.stage("Resampling", 0.8, 1)
    box = _head_box(placed, given, grid)
    head = without_padding(first.cropped(box))
    transforms = {first_role: np.eye(4)} | {r: x.transform for r, x in placed.registrations.items()}
    templating = partial(_templates, list(maps.values()), placed, head.grid, settings)
    with meanwhile(templating) as made:
        moved = {first_role: head} | {
            role: _resampled(scan, head.grid, transforms[role], settings) for role, scan in later
        }
    tissue = made.result()
    progress.report(0.9)
    given = None if given is None else given[box]
    analysed, wanted, findings = _voxels_to_analyse(list(moved.values()), tissue, given, placed)

    everything = scans | maps | extras
    findings = [
        *reading_findings(everything),
        *(Finding("templates", note, serious=False) for note in tissue.notes),
        *placed.findings(),
        *findings,
    ]
    midline = placed.head.brain.to_atlas[0] if placed.head else middle_of(wanted, head.grid)
    midline = midline * np.copysign(1, midline[0])  # the header says which side is which
    whole = {
        role: replace(scan, data=embedded(scan.data, box, grid.shape, np.nan), grid=grid)
        for role, scan in moved.items()
    }
    return Aligned(
        whole,
        embedded(analysed, box, grid.shape, False),
        tissue.priors(analysed),
        tissue.names,
        checksums(everything),
        placed.details() | {"midline": midline.tolist()},
        tuple(findings),
        {role: (scan.grid, transforms[role]) for role, scan in scans.items()},
    )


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


def _resampled(scan: Volume, grid: Grid, transform: np.ndarray, settings: Settings) -> Volume:
    """From just the part of the scan that the grid needs, with room for the spline to settle."""
    corners = scan.grid.to_indices(apply_affine(transform, grid.corners_mm()))
    shape = np.array(scan.grid.shape)
    low = np.clip(corners.min(axis=0) - 6, 0, shape - 1).astype(int)
    high = np.clip(corners.max(axis=0) + 7, low + 1, shape).astype(int)
    part = without_padding(scan.cropped(tuple(map(slice, low, high))))
    if settings.matches_resolution:
        part = averaged_for(part, grid)
    return resample(part, grid, transform, "cubic", np.nan)


def _voxels_to_analyse(
    scans: Sequence[Volume], tissue: Templates, given: np.ndarray | None, placed: Placement
) -> tuple[np.ndarray, np.ndarray, list[Finding]]:
    """The brain that every scan measured, the brain that the first did, and what was left out."""
    grid, in_first = scans[0].grid, np.isfinite(scans[0].data)
    wanted = brain_mask(in_first, tissue, grid) if given is None else given & in_first
    analysed = wanted & np.all([np.isfinite(scan.data) for scan in scans], axis=0)
    analysed &= np.any([scan.data != 0 for scan in scans], axis=0)
    require(
        analysed.sum() > 0.05 * wanted.sum(),
        "The scans hardly overlap within the brain. If they are not in the same position, let "
        "them be registered (leave out --aligned); and check the mask, if you gave one.",
    )
    if given is None:
        covered = np.count_nonzero(analysed & (tissue.brain > 0.5)) / tissue.brain_voxels
    else:
        covered = analysed.sum() / given.sum()
    findings = []
    if covered < _LEAST_COVERAGE:
        text = (
            f"{1 - covered:.0%} of the brain is outside one of the scans and was not analysed, so "
            "a change there would be missed."
        )
        findings.append(Finding("coverage", text))
    stripped = in_first.sum() * grid.voxel_ml < LARGEST_BRAIN_ML and (wanted == in_first).all()
    if placed.head and placed.doubtful and given is None and not stripped:
        analysed &= beneath_the_face(placed.head.scan, grid)
        require(
            analysed.sum() > 0.05 * wanted.sum(),
            f"The brain was not found: {placed.head.check.reasons}. Check the scan's voxel size, "
            "place the brain again, or give your own mask.",
        )
        text = "As the brain is in doubt, all near the skin was left out, so that no face is saved."
        findings.append(Finding("face", text, serious=False))
    else:
        beyond_ml = np.count_nonzero(analysed & (tissue.brain < 0.5)) * grid.voxel_ml
        findings += more_than_a_brain(
            analysed.sum() * grid.voxel_ml, beyond_ml * (given is not None)
        )
    if given is not None and (volume_ml := given.sum() * grid.voxel_ml) < _SMALL_MASK_ML:
        text = (
            f"Your mask holds only {volume_ml:.3g} mL. The background is learnt inside it, so "
            "unless it is mostly healthy, changes will be missed or false. To measure a tumour, "
            "leave the mask out and paint a region."
        )
        findings.append(Finding("mask", text, serious=min(grid.shape) > 1))
    return analysed, wanted, findings


def more_than_a_brain(volume_ml: float, beyond_brain_ml: float = 0) -> list[Finding]:
    text = (
        f"{volume_ml / 1000:.1f} litres were analysed, which is more than a brain, so the saved "
        "images may show the patient's face. Give a brain mask before you share them."
    )
    too_much = volume_ml > _MORE_THAN_A_BRAIN_ML or beyond_brain_ml > _MORE_THAN_A_MARGIN_ML
    return [Finding("face", text, serious=False)] if too_much else []


def mask_on(grid: Grid, mask: Volume) -> np.ndarray:
    """A user's mask on the grid. It holds labels, or probabilities that are cut at a half."""
    values = np.nan_to_num(mask.data)
    inside = values != 0 if np.array_equal(values, values.round()) else values > values.max() / 2
    placed = resample(mask.with_data(inside), grid).data > 0.5
    require(
        placed.any(), "The mask does not overlap the first scan. It must be in that scan's space."
    )
    return placed


def middle_of(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The sagittal plane through a mask's centre, for want of an atlas."""
    return np.array([1, 0, 0, -grid.to_mm([index.mean() for index in np.nonzero(mask)])[0]])


def checksums(volumes: Mapping[str, Volume]) -> dict[str, dict[str, str]]:
    digests = run_all([volume.checksum for volume in volumes.values()])
    return {role: {"sha256": digest} for role, digest in zip(volumes, digests, strict=True)}


def reading_findings(volumes: Mapping[str, Volume]) -> list[Finding]:
    return [
        Finding("input", f"{input_title(role)}: {note}", serious=CHECK_SIDES in note)
        for role, volume in volumes.items()
        for note in volume.notes
    ]


def _templates(
    own: Sequence[Volume], placed: Placement, grid: Grid, settings: Settings
) -> Templates:
    fwhm = settings.template_fwhm_mm
    if placed.head is None:
        return own_templates(
            own, grid, 2 * float(np.median(grid.spacing)) if fwhm is None else fwhm
        )
    brain, fwhm = placed.head.brain, _ATLAS_FWHM_MM if fwhm is None else fwhm
    return atlas_templates(grid, brain.to_atlas, fwhm, brain.mask(grid), brain.volume_ml)


def _require_different(a: Volume, b: Volume, *sources: Source) -> None:
    first, second = a.to_ras().data, b.to_ras().data
    if first.shape != second.shape:
        return
    step = (slice(None, None, 2),) * 3
    x, y = (np.nan_to_num(data[step]).ravel().astype(float) for data in (first, second))
    require(
        np.square(x @ y) < (1 - 1e-12) * (x @ x) * (y @ y),
        f"The same scan was given twice ({' and '.join(map(describe, sources))}). Choose two "
        "different scans, or two different frames.",
    )
