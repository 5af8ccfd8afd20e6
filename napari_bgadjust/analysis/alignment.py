"""From inputs as they arrive to scans on one grid, with a mask and tissue priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from ..errors import require
from ..imaging import agreement
from ..imaging.atlas import place_atlas
from ..imaging.files import Source, describe, read_scan, read_volume
from ..imaging.formats.series import CHECK_SIDES
from ..imaging.registration import prepared, register_rigid
from ..imaging.resample import resample
from ..imaging.templates import (
    Templates,
    atlas_templates,
    brain_mask,
    own_templates,
    without_padding,
)
from ..imaging.volume import Grid, Volume
from ..parallel import meanwhile, run_all
from ..progress import Progress
from .result import SCAN_TITLES, Finding
from .settings import Settings

_NEGLIGIBLE_MM = 0.1  # a smaller movement is not worth blurring a scan's noise for
_ATLAS_FWHM_MM = 6.0
_PLAUSIBLE_SCALES = (0.7, 1.6)
_MIRROR_TRIED_BELOW, _MIRROR_MARGIN = 0.93, 0.05
_LEAST_COVERAGE = 0.9


@dataclass(frozen=True)
class Aligned:
    """Scans by role on the first one's grid, NaN where not measured, and priors (n, K)."""

    scans: dict[str, Volume]
    mask: np.ndarray
    priors: np.ndarray
    class_names: tuple[str, ...]
    inputs: dict[str, dict[str, str]]
    details: dict[str, Any]
    findings: tuple[Finding, ...]

    @property
    def grid(self) -> Grid:
        return next(iter(self.scans.values())).grid


@dataclass(frozen=True)
class _Placement:
    transform: np.ndarray
    agreement: float | None = None
    findings: tuple[Finding, ...] = ()

    def record(self) -> dict[str, Any]:
        return {"matrix": self.transform.tolist(), "agreement": self.agreement}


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

    part = progress.stage("Registering", 0.15, 0.8)
    small = prepared(first) if not (settings.aligned and maps) else first
    tasks = {
        role: partial(_place_scan, small, s, role, settings.aligned, part) for role, s in later
    }
    if not maps:
        tasks["atlas"] = partial(_place_atlas, small, extras.get("anatomy"), part)
    placed = dict(zip(tasks, run_all(list(tasks.values())), strict=True))

    progress.stage("Resampling", 0.8, 1)
    own = list(maps.values())
    with meanwhile(partial(_templates, own, placed.get("atlas"), grid, settings)) as templating:
        moved = {first_role: without_padding(first)} | {
            role: resample(without_padding(scan), grid, placed[role].transform, "cubic", np.nan)
            for role, scan in later
        }
    tissue = templating.result()
    progress.report(0.9)
    in_first = np.isfinite(moved[first_role].data)
    wanted = brain_mask(in_first, tissue, grid) if given is None else given & in_first
    analysed = wanted & np.all([np.isfinite(scan.data) for scan in moved.values()], axis=0)
    analysed &= np.any([scan.data != 0 for scan in moved.values()], axis=0)
    require(
        analysed.sum() > 0.05 * wanted.sum(),
        "The scans hardly overlap within the brain. If they are not in the same position, let "
        "them be registered (leave out --aligned); and check the mask, if you gave one.",
    )

    everything = scans | maps | extras
    findings = [
        *reading_findings(everything),
        *(Finding("templates", note, serious=False) for note in tissue.notes),
        *(finding for placement in placed.values() for finding in placement.findings),
    ]
    if given is None:
        covered = np.count_nonzero(analysed & (tissue.brain > 0.5)) / tissue.brain_voxels
    else:
        covered = analysed.sum() / given.sum()
    if covered < _LEAST_COVERAGE:
        text = (
            f"{1 - covered:.0%} of the brain is outside one of the scans and was not analysed, so "
            "a change there would be missed."
        )
        findings.append(Finding("coverage", text))
    midline = placed["atlas"].transform[0] if "atlas" in placed else middle_of(wanted, grid)
    details = {
        "registration": {role: placement.record() for role, placement in placed.items()},
        "midline": midline.tolist(),
    }
    priors = tissue.priors(analysed)
    return Aligned(
        moved, analysed, priors, tissue.names, checksums(everything), details, tuple(findings)
    )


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
        Finding("input", f"{_title(role)}: {note}", serious=CHECK_SIDES in note)
        for role, volume in volumes.items()
        for note in volume.notes
    ]


def _templates(
    own: Sequence[Volume], atlas: _Placement | None, grid: Grid, settings: Settings
) -> Templates:
    fwhm = settings.template_fwhm_mm
    if atlas:
        return atlas_templates(grid, atlas.transform, _ATLAS_FWHM_MM if fwhm is None else fwhm)
    return own_templates(own, grid, 2 * float(np.median(grid.spacing)) if fwhm is None else fwhm)


def _title(role: str) -> str:
    named = role in SCAN_TITLES and role != "map"
    return f"The {SCAN_TITLES[role]} scan" if named else role.capitalize()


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


def _place_scan(
    first: Volume, scan: Volume, role: str, aligned: bool, progress: Progress
) -> _Placement:
    if aligned:
        return _Placement(np.eye(4))
    scan = prepared(scan)
    transform = register_rigid(first, scan, progress)
    score = agreement.scan_agreement(first, scan, transform)
    findings = []
    if score < agreement.POOR_SCANS:
        text = (
            f"{_title(role)} registered poorly to the first (agreement {score:.2f}; good is above "
            f"{agreement.POOR_SCANS}). Changes may be false. Check that both show the same head, "
            "the same way up."
        )
        findings.append(Finding("registration", text))
    if score < _MIRROR_TRIED_BELOW:
        flip = from_matvec(np.diag([-1.0, 1, 1]), [2 * scan.grid.corners_mm()[:, 0].mean(), 0, 0])
        mirror = Volume(scan.data, Grid(scan.grid.shape, flip @ scan.grid.affine))
        mirrored = agreement.scan_agreement(first, mirror, register_rigid(first, mirror, progress))
        if mirrored > max(score + _MIRROR_MARGIN, agreement.POOR_SCANS):
            text = (
                f"{_title(role)} fits the first better when mirrored (agreement {mirrored:.2f} "
                f"against {score:.2f}), so one has left and right swapped. Export both again."
            )
            findings.append(Finding("mirrored", text))
    brain = first.grid.to_mm(2 * np.argwhere(first.data[::2, ::2, ::2] > first.data.max() / 4))
    movement = np.linalg.norm(apply_affine(transform, brain) - brain, axis=1)
    return _Placement(
        np.eye(4) if movement.mean() < _NEGLIGIBLE_MM else transform, score, tuple(findings)
    )


def _place_atlas(first: Volume, anatomy: Volume | None, progress: Progress) -> _Placement:
    target, to_target = first, _Placement(np.eye(4))
    if anatomy is not None:
        target = prepared(anatomy)
        to_target = _place_scan(first, target, "anatomy", False, progress)
    transform = place_atlas(target, progress)
    score = agreement.atlas_agreement(target, transform)
    scales, findings = np.linalg.svdvals(transform[:3, :3]), to_target.findings
    if (
        score < agreement.POOR_ATLAS
        or not _PLAUSIBLE_SCALES[0] < scales.min() <= scales.max() < _PLAUSIBLE_SCALES[1]
    ):
        text = (
            f"The atlas fits poorly (agreement {score:.2f}; good is above {agreement.POOR_ATLAS}; "
            f"scaled by {1 / scales.max():.2f} to {1 / scales.min():.2f}). Part of the brain may "
            "have been left out. Check the scan's orientation, or give the patient's T1, or your "
            "own templates and mask."
        )
        findings += (Finding("atlas", text),)
    return _Placement(transform @ to_target.transform, score, findings)
