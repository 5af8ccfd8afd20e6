"""An MRF on any change or statistic map."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..detection.calibration import find_suspects, robust_sd
from ..detection.inference import measure_noise
from ..errors import require
from ..imaging.files import Source, read_scan
from ..imaging.registration import register_rigid
from ..imaging.resample import resample
from ..imaging.templates import without_padding
from ..imaging.volume import Volume, fill
from ..measurement.enhancement import enhancement_index, tumour_shares
from ..mrf import choose_potts
from ..progress import Progress
from ..results.analysis import Analysis
from ..results.catalogue import CLASSIFY
from ..results.kinds import Classification
from ..results.log import Log
from ..results.settings import Settings
from ..study.geometry import Geometry
from ..study.study import Study
from ..study.visit import Visit
from .steps.masking import check_for_a_face, mask_on, middle_of
from .steps.mrf import FREE_STATES, with_mrf
from .steps.reading import take_stock


def classify(
    image: Source,
    *,
    plain: Source | None = None,
    mask: Source | None = None,
    tumour: Source | None = None,
    baseline: Source | None = None,
    percentile: float = 95,
    settings: Settings | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Analysis:
    """Find where a map is above or below its own background, borrowing from neighbours.

    Args:
        image: Any map in which most voxels show no change.
        plain: A T1 without contrast. `image` is then the enhanced T1, and what is classified is
            their log-ratio uptake index.
        mask: The voxels to analyse; by default all but the zeros around the map.
        tumour: A mask. With the Potts model, `details["regions"]` then compares it with the rest.
        baseline: The uptake before treatment, by which to split the tumour in two.
        percentile: Of healthy baseline uptake, above which the tumour was enhanced.
        settings: As for `compare`. `mrf` defaults to "adaptive".
        progress: For reports and cancelling.
        **changes: Single settings, such as `mrf="potts"`.

    Returns:
        The lesions, and in the "change" map each voxel's probability of each class.

    Examples:
        >>> found = classify(analysis.image("z"))
        >>> found.lesions[0].direction
        'decrease'
    """
    changes.setdefault("mrf", (settings and settings.mrf) or CLASSIFY.mrf)
    settings, progress = Settings.of(settings, changes), progress or Progress()
    require(settings.mrf, "Classifying a map needs an MRF. Choose potts or adaptive.")
    require(tumour is None or settings.mrf == "potts", "The region analysis needs the Potts MRF.")
    require(baseline is None or tumour is not None, "A baseline is only used with a tumour mask.")
    reading, log = progress.stage("Reading", 0, 0.1), Log()
    sources = {"map": image, "plain": plain, "mask": mask, "tumour": tumour, "baseline": baseline}
    volumes = {
        name: read_scan(s, settings.units, reading) for name, s in sources.items() if s is not None
    }
    study = _map_study(volumes, settings, log, reading)
    z, centre, sd = _rescaled(study.scans["map"].data[study.mask], log)
    inside, suspect = study.mask, find_suspects(z, study.mask, study.grid)
    noise = measure_noise(fill(inside, z), inside, fill(inside, ~suspect), study.grid)
    unsmoothed = Classification.of(study, settings, log, {"z": z, "suspect": suspect}, noise=noise)
    analysis = with_mrf(unsmoothed, progress.stage("Fitting the MRF", 0.1, 0.8), centre, sd)
    if tumour is not None:
        comparing = progress.stage("Comparing regions", 0.8, 1)
        shares = _tumour_parts(analysis, volumes, percentile, comparing)
        analysis = analysis.with_log(Log(details={"regions": shares}))
    progress.report(1)
    return analysis


def _map_study(
    volumes: dict[str, Volume], settings: Settings, log: Log, progress: Progress
) -> Study:
    """One visit of one channel, with no tissues."""
    checksums, volume = take_stock(volumes, log), volumes["map"]
    if unenhanced := volumes.get("plain"):
        volume = enhancement_map(unenhanced, volume, aligned=settings.aligned, progress=progress)
    grid = volume.grid
    if "mask" in volumes:
        inside = mask_on(grid, volumes["mask"]) & np.isfinite(volume.data)
    else:
        inside = np.isfinite(without_padding(volume).data)
    require(inside.sum() >= 50, "The map has fewer than 50 voxels to analyse. Use a larger mask.")
    check_for_a_face(inside.sum() * grid.voxel_ml, log)
    visits, geometry = (Visit({"map": volume}),), Geometry(midline=middle_of(inside, grid))
    return Study(
        visits, inside, np.empty((inside.sum(), 0)), (), geometry, {"map": grid}, checksums
    )


def _rescaled(values: np.ndarray, log: Log) -> tuple[np.ndarray, float, float]:
    """z, and the centre and SD of the background that it is measured from."""
    centre = float(np.median(values))
    require(
        np.mean(values == centre) < 0.4,
        "Much of the map has one value, so its noise cannot be measured. Give the map before it "
        "was thresholded, or a mask that leaves the padding out.",
    )
    sd = robust_sd((values - centre) / np.ptp(values)) * float(np.ptp(values))
    log.details["null"] = {"centre": centre, "sd": sd}
    return ((values - centre) / sd).astype(np.float32), centre, sd


def enhancement_map(
    unenhanced: Source,
    enhanced: Source,
    *,
    minus: Source | None = None,
    aligned: bool = False,
    progress: Progress | None = None,
) -> Volume:
    """The log-ratio uptake index of one visit, on the grid of the scan without contrast.

    `minus` is an earlier visit's index, already in the same space, to give the change since.
    """
    first, second = read_scan(unenhanced), read_scan(enhanced)
    part = (progress or Progress()).stage("Registering", 0, 1)
    transform = None if aligned else register_rigid(first, second, part)
    second = resample(without_padding(second), first.grid, transform, "cubic", np.nan)
    index = enhancement_index(first.data, second.data)
    if minus is not None:
        index -= resample(read_scan(minus), first.grid, outside=np.nan).data
        require(
            np.isfinite(index).any(),
            "The earlier index does not overlap this one. Check its space.",
        )
    return Volume(index, first.grid, first.notes + second.notes)


def _tumour_parts(
    analysis: Analysis, volumes: dict[str, Volume], percentile: float, progress: Progress
) -> dict[str, dict[str, float]]:
    grid, mask, settings = analysis.grid, analysis.mask, analysis.settings
    baseline = None
    if "baseline" in volumes:
        image = resample(volumes["baseline"], grid, outside=np.nan).data
        known = np.isfinite(image[mask])
        require(
            known.mean() > 0.5, "The baseline covers less than half of the map. Check its space."
        )
        image = np.nan_to_num(image, nan=float(np.median(image[mask][known])))
        low, high = settings.states or FREE_STATES
        quiet = replace(progress, watcher=None)
        baseline = choose_potts(
            image, range(low, high + 1), mask, seed=settings.seed, progress=quiet
        ).scene
    observed, tumour = analysis.scans["map"].data[mask], mask_on(grid, volumes["tumour"])[mask]
    threshold = analysis.details["mrf"]["threshold"]
    return tumour_shares(observed, analysis.maps["scene"], threshold, tumour, baseline, percentile)
