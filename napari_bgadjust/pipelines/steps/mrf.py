"""From a z map to each voxel's probability of increase, no change and decrease, by an MRF."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...detection.thresholds import Threshold
from ...mrf import PottsChoice, PottsFit, choose_potts, fit_adaptive, fit_potts
from ...mrf.states import Limits, States
from ...progress import Progress
from ...results.analysis import CHANGE_CLASSES, Analysis
from ...results.log import Log
from ...results.settings import Settings

# A class is not a finding: smooth noise is easily cut into thirds. To count as change, a class
# must lie this many SDs of the noise from it.
_CLEARLY_AWAY = 3.0
_DRAWS = 40  # they give each probability to within about 0.08
_ICM_BETA = 1.3  # on change maps EM learns one above 1; at 1, lone voxels of noise become lesions
FREE_STATES = (2, 5)  # as many as no change and two on each side


@dataclass(frozen=True)
class Preview:
    """An MRF on its way to converging: the analysis without it, and probabilities (n, 3) so far."""

    analysis: Analysis
    change: np.ndarray


def with_mrf(analysis: Analysis, progress: Progress, centre: float = 0, sd: float = 1) -> Analysis:
    """Add the MRF of the settings. The map's own units are `centre + sd * z`."""
    settings, z = analysis.settings, analysis.z
    assert analysis.noise is not None
    progress = progress.converting(lambda change: Preview(analysis, change))
    resel = analysis.noise.voxels_per_resel if settings.smooth_noise else 1.0
    options = {"voxels_per_resel": resel, "seed": settings.seed}
    if settings.mrf == "potts":
        maps, details = _potts(z, analysis.mask, settings, centre, sd, options, progress)
    else:
        maps, details = _adaptive(z, analysis.mask, settings, options, progress)
    log = Log(details={"mrf": details | options})
    describe_mrf(settings, log)
    if not details["converged"]:
        text = (
            "The MRF did not converge. Try another seed or the other MRF, and see if the map holds."
        )
        log.doubt("mrf", text)
    _check_overlooked(analysis, maps["change"].astype(np.float32), log)
    class_names = analysis.class_names
    if analysis.fit is None:  # with no tissues, the classes are the MRF's own
        maps["posteriors"] = maps.pop("states", maps["change"])
        states = tuple(f"state {k + 1}" for k in range(maps["posteriors"].shape[1]))
        class_names = states if settings.mrf == "potts" else CHANGE_CLASSES
    added = {name: values.astype(np.float32) for name, values in maps.items()}
    return analysis.with_log(log, maps={**analysis.maps, **added}, class_names=class_names)


def describe_mrf(settings: Settings, log: Log) -> None:
    if settings.mrf == "potts":
        algorithm = "ICM" if settings.mrf_algorithm == "icm" else "Monte Carlo EM"
        log.describe(f"A hidden Potts model (Zhang, Johnson and Little) was fitted by {algorithm}.")
    else:
        algorithm = "MCMC" if settings.mrf_algorithm == "mcmc" else "an approximation to its MCMC"
        log.describe(
            f"A spatial mixture (Woolrich et al.; {settings.mrf_model}) was fitted by {algorithm}."
        )


def _check_overlooked(analysis: Analysis, change: np.ndarray, log: Log) -> None:
    """An MRF smooths faint lesions away, so say when a test on z is sure of one that it dropped."""
    sure = analysis.finder.select(Threshold("fwe", 0.001))
    changed = change[sure.rows][:, ::2].max(axis=1) >= 0.5
    missed = ~np.isin(sure.ids, sure.ids[changed])
    if missed.any():
        text = (
            f"The MRF leaves out {missed.sum() * analysis.grid.voxel_ml:.2g} mL that is "
            "significant without it. Look at the threshold corrected per lesion too (--fwe)."
        )
        log.doubt("overlooked", text)


def potts_details(fit: PottsFit) -> dict[str, Any]:
    """What `analysis.json` records of a Potts fit."""
    errors = fit.errors
    return {
        "model": "potts",
        "means": fit.means.tolist(),
        "covariances": fit.covariances.tolist(),
        "shares": fit.posteriors.mean(axis=0, dtype=float).tolist(),
        "beta": fit.beta,
        "standard_errors": errors
        and {"means": errors.means.tolist(), "sds": errors.sds.tolist(), "beta": errors.beta},
        "trace": list(fit.trace),
        "converged": fit.converged,
    }


def _adaptive(
    z: np.ndarray, mask: np.ndarray, settings: Settings, options: dict[str, Any], progress: Progress
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    fit = fit_adaptive(
        z,
        mask,
        model=settings.mrf_model,
        algorithm="mcmc" if settings.mrf_algorithm == "mcmc" else "fast",
        phi=settings.phi,
        gap=_CLEARLY_AWAY,
        progress=progress,
        **options,
    )
    return {"change": fit.probabilities}, {
        "model": "adaptive",
        "means": fit.means.tolist(),
        "variances": fit.variances.tolist(),
        "shares": fit.probabilities.mean(axis=0, dtype=float).tolist(),
        "phi": fit.phi.tolist(),
        "r_hat": fit.r_hat,
        "trace": list(fit.trace),
        "converged": fit.converged,
    }


def _potts(
    z: np.ndarray,
    mask: np.ndarray,
    settings: Settings,
    centre: float,
    sd: float,
    options: dict[str, Any],
    progress: Progress,
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    above = _CLEARLY_AWAY * (1 - 1e-9)
    below = -above
    if settings.change_threshold is not None:
        above, below = ((side * abs(settings.change_threshold) - centre) / sd for side in (1, -1))
    grouped = _grouping(below, above)
    progress = progress.converting(lambda preview: grouped(*preview))
    algorithm = "icm" if settings.mrf_algorithm == "icm" else "mcem"
    options = options | {"algorithm": algorithm, "n_draws": _DRAWS}
    options |= {"beta": _ICM_BETA} if algorithm == "icm" else {}
    if settings.states or settings.change_threshold is not None:  # limits would bias the scene
        fewest, most = settings.states or FREE_STATES
        counts = range(fewest, most + 1)
        fits = choose_potts(z, counts, mask, progress=progress, **options).fits
    else:
        parts = {1: progress.stage(None, 0, 0.5), 2: progress.stage(None, 0.5, 1)}
        fits = tuple(
            fit_potts(z, 2 * per_side + 1, mask, **_around_null(per_side), progress=part, **options)
            for per_side, part in parts.items()
        )
    choice = PottsChoice(fits, settings.criterion)
    maps = {
        "change": np.tensordot(choice.weights, [grouped(f.means, f.posteriors) for f in fits], 1),
        "states": choice.best.posteriors,
        "scene": centre + sd * choice.scene,
        "scene_sd": sd * choice.scene_sd,
    }
    candidates = [
        {"states": len(fit.means), "aic": fit.aic, "bic": fit.bic, "weight": float(weight)}
        for fit, weight in zip(fits, choice.weights, strict=True)
    ]
    extra = {"candidates": candidates, "threshold": centre + sd * above}
    return maps, potts_details(choice.best) | extra


def _grouping(below: float, above: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    def grouped(means: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
        up, down = means[:, 0] > above, means[:, 0] < below
        return posteriors @ np.column_stack([up, ~up & ~down, down & ~up]).astype(np.float32)

    return grouped


def _around_null(per_side: int) -> dict[str, Any]:
    """The start and limits of one state of no change, with `per_side` states of each change."""
    steps = np.arange(-per_side, per_side + 1)
    start = States((_CLEARLY_AWAY + 1.5) * steps[:, None], (1.0 + np.abs(steps))[:, None, None])
    lowest = np.select([steps > 0, steps == 0], [_CLEARLY_AWAY, -1], -np.inf)
    return {"start": start, "limits": Limits(lowest, -lowest[::-1], np.where(steps, 0.5, 0.05))}
