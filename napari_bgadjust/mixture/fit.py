"""Fitting a Gaussian mixture, with or without spatial templates."""

import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtr

from ..errors import FitWarning, require, require_choice
from ..progress import Progress
from . import kernels, starts
from .concentration import Concentration
from .em import LEAST_VARIANCE, Run, is_empty, run_em
from .packing import Classes, Packed, as_observations, typical_size
from .weighting import ConfidenceTrim, Huber, LikelihoodTrim, Weighting

Method = Literal["huber", "trimmed", "fast-tle", "ml"]
Assignment = Literal["posterior", "mahalanobis"]
Start = Literal["auto", "templates", "robust", "otsu", "random"]


@dataclass(frozen=True)
class MixtureFit(Classes):
    """A fitted mixture, in the units of the data and with classes in template order.

    Attributes:
        means: (K, p).
        covariances: (K, p, p).
        weights: (K,), summing to 1. The template weights γ, or without templates the classes'
            shares.
        scales: (p,), each channel's median magnitude: the units in which scores are standardized.
        n_iter: Iterations, the first of them on a pilot sample if the image is large.
        converged: Whether the likelihood settled before the iteration limit.
        trace: The mean log-likelihood of the voxels kept, before each iteration.
        warnings: What went wrong, in plain words.

    Examples:
        >>> fit.converged, fit.covariances.shape
        (True, (2, 2, 2))
    """

    scales: np.ndarray
    n_iter: int
    converged: bool
    trace: tuple[float, ...]
    warnings: tuple[str, ...]

    def posteriors(
        self, y: ArrayLike, templates: ArrayLike | None = None, dof: float | None = None
    ) -> np.ndarray:
        """How likely each voxel is to be of each class.

        Args:
            y: Observations (n, p).
            templates: Pass them if the fit was made with them.
            dof: Use Student densities with these degrees of freedom. Gaussian ones give every
                outlier to the widest class, where it looks ordinary.

        Returns:
            Probabilities (n, K).

        Examples:
            >>> fit.posteriors([[20, 28]], [[0.5, 0.5]]).round(2).tolist()
            [[0.0, 1.0]]
        """
        require(dof is None or dof > 0, f"dof is {dof}. It must be above 0, or None.")
        sample = self._pack(y, templates)
        return sample.posteriors(sample.to_packed_units(self), dof).T

    def confidence_levels(
        self, y: ArrayLike, templates: ArrayLike | None = None, assignment: Assignment = "posterior"
    ) -> np.ndarray:
        """How unusual each voxel is for its own class.

        Args:
            y: Observations (n, p).
            templates: Pass them if the fit was made with them.
            assignment: A voxel's class is its likeliest ("posterior") or its nearest
                ("mahalanobis").

        Returns:
            The share (n,) of that class that is more typical: 1 is an outlier.

        Examples:
            >>> fit.confidence_levels([[20, 40]], [[0.5, 0.5]]).round(2).tolist()
            [1.0]
        """
        sample = self._pack(y, templates)
        distances = sample.rank(sample.to_packed_units(self), _rule(assignment))
        return chdtr(len(sample.values), distances)

    def _pack(self, y: ArrayLike, templates: ArrayLike | None) -> Packed:
        n_classes, p = self.means.shape
        sample = Packed.pack(y, templates, n_classes)
        require(len(sample.values) == p, f"This fit is of {p} channels. Give y {p} columns.")
        return sample


def fit_mixture(
    y: ArrayLike,
    templates: ArrayLike | None = None,
    method: Method = "huber",
    *,
    n_classes: int | None = None,
    quantile: float = 0.99,
    trim: float = 0.2,
    assignment: Assignment = "posterior",
    monotone: bool = False,
    consistent: bool = True,
    fit_weights: bool = True,
    start: Start | Classes = "auto",
    n_starts: int = 10,
    tol: float = 1e-5,
    max_iter: int = 1000,
    seed: int = 0,
    places: ArrayLike | None = None,
    class_names: Sequence[str] | None = None,
    warn: bool = True,
    progress: Progress | None = None,
) -> MixtureFit:
    """Fit the spatial Gaussian mixture of Li and Schwartzman.

    Args:
        y: Observations (n, p): a row per voxel of an image of any dimension.
        templates: Prior class probabilities (n, K) on any scale, or None for an ordinary mixture.
        method: "huber" down-weights outliers. "trimmed" leaves out each class's least typical
            voxels (Galimzianova et al.), and "fast-tle" the whole mixture's least likely ones.
            "ml" is maximum likelihood.
        n_classes: K, when there are no templates.
        quantile: The share of a Gaussian class to which Huber's rule gives full weight.
        trim: The share of voxels that the two trimming methods leave out.
        assignment: Whether "trimmed" takes a voxel's class to be its likeliest or its nearest.
        monotone: Make "trimmed" the paper's Algorithm 2 to the letter: refit each subset in full,
            and trim further whenever the likelihood would fall.
        consistent: Undo the shrinkage of covariances that robust weights cause.
        fit_weights: Estimate the weights, or hold them at their start, which with templates is
            to take the templates as they are.
        start: "templates", "robust" (the same without the whole brain's outliers), "otsu" (bands
            of the first channel), "random" (the best of `n_starts`), or an earlier fit. "auto" is
            "robust" for the trimming methods and "templates" for the others, or without
            templates "otsu".
        n_starts: How many random starts to try.
        tol: Stop when the mean log-likelihood per voxel changes by less than this.
        max_iter: Give up, with a warning, after this many iterations.
        seed: For the random starts.
        places: Each voxel's flat index in its image. A large image is sampled by them, so that
            nearly the same mask gives nearly the same fit.
        class_names: What warnings call the classes.
        warn: Also issue the fit's `warnings` as `FitWarning`.
        progress: For reports and cancelling.

    Returns:
        The classes, in the order of the templates.

    Raises:
        InputError: The data or a setting cannot be used.

    Examples:
        >>> fit_mixture(y, templates, "trimmed").means.round().tolist()
        [[10.0, 12.0], [20.0, 28.0]]
    """
    require_choice("method", method, get_args(Method))
    require(0 < quantile < 1, f"The Huber quantile is {quantile}. It must be between 0 and 1.")
    require(0 <= trim <= 0.5, f"The trimming fraction is {trim}. It must be from 0 to 0.5.")
    require(tol >= 0, f"The tolerance is {tol}. It must be 0 or more.")
    require(max_iter >= 1 and n_starts >= 1, "max_iter and n_starts must be at least 1.")
    progress = progress or Progress()
    y = as_observations(y)
    sample = Packed.pack(y, templates, n_classes, places)
    pilot = sample.pilot
    _require_fittable(pilot)
    trims = method in ("trimmed", "fast-tle")
    by_confidence = Concentration if monotone else ConfidenceTrim
    weighting = {
        "huber": Huber(quantile, consistent),
        "trimmed": by_confidence(trim, _rule(assignment), consistent),
        "fast-tle": LikelihoodTrim(trim, consistent),
        "ml": Weighting(),
    }[method]

    def run_on(data: Packed, guess: Classes, limit: int, part: Progress) -> Run:
        # One voxel changing sides moves a trimmed likelihood by about 1/n, for ever.
        resolvable = max(tol, 1 / len(data)) if trims and tol else tol
        return run_em(data, guess, copy(weighting), resolvable, limit, part, fit_weights)

    # Most iterations are spent on a pilot sample; a large image then needs only a few of its own.
    guesses = _guesses(pilot, start, trims, n_starts, np.random.default_rng(seed))
    spans = pairwise(np.linspace(0, 0.7, len(guesses) + 1))
    first, limit = (
        (sample, max_iter) if pilot is sample or max_iter < 10 else (pilot, max_iter // 2)
    )
    runs = [
        run_on(first, g, limit, progress.stage(None, *s))
        for g, s in zip(guesses, spans, strict=True)
    ]
    run = max(runs, key=lambda r: (not _collapsed(r).any(), r.trace[-1]))
    if first is not sample:
        rest = run_on(sample, run.classes, max_iter - len(run.trace), progress.stage(None, 0.7, 1))
        run = replace(rest, trace=run.trace + rest.trace)

    faults = _faults(run, class_names or [f"{k + 1}" for k in range(len(run.mass))])
    if warn:
        for fault in faults:
            warnings.warn(fault, FitWarning, stacklevel=2)
    classes = sample.to_data_units(weighting.finish(run.classes, run.mass))
    log_jacobian = float(np.log(sample.spread).sum())
    return MixtureFit(
        classes.means,
        classes.covariances,
        classes.weights,
        scales=typical_size(y),
        n_iter=len(run.trace),
        converged=run.converged,
        trace=tuple(value - log_jacobian for value in run.trace),
        warnings=faults,
    )


def _rule(assignment: Assignment) -> int:
    require_choice("class assignment", assignment, get_args(Assignment))
    return kernels.BY_POSTERIOR_CLASS if assignment == "posterior" else kernels.BY_NEAREST_CLASS


def _require_fittable(sample: Packed) -> None:
    p, n_classes = len(sample.values), len(sample.templates)
    needed = 2 * n_classes * (p + 1)
    require(
        len(sample) >= needed,
        f"{len(sample)} voxels are too few for {n_classes} classes: at least {needed} are needed. "
        "Use a larger mask or fewer classes.",
    )
    for channel, values in enumerate(sample.values, 1):
        require(
            np.ptp(values) > 0,
            f"Scan {channel} has the same value in every voxel analysed. Check the scan and mask.",
        )
    require(
        np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(sample.values)))[0] > LEAST_VARIANCE,
        "One scan is an exact copy or multiple of another, so there is no noise to measure a "
        "change against. Check that the same scan was not given twice.",
    )


def _guesses(
    sample: Packed, start: Start | Classes, trims: bool, n_starts: int, rng: np.random.Generator
) -> list[Classes]:
    shape = (len(sample.templates), len(sample.values))
    if isinstance(start, Classes):
        require(start.means.shape == shape, f"The start's means must have shape {shape}.")
        return [sample.to_packed_units(start)]
    require_choice("start", start, get_args(Start))
    informative = shape[0] == 1 or np.ptp(sample.templates, axis=1).max() > 1e-6
    if start == "auto":
        fallback: Start = "otsu" if shape[0] <= starts.MOST_OTSU_CLASSES else "random"
        start = ("robust" if trims else "templates") if informative else fallback
    if start == "otsu":
        return [starts.from_otsu(sample)]
    if start == "random":
        return [starts.at_random(sample, rng) for _ in range(n_starts)]
    require(
        informative,
        "This start needs templates that differ from voxel to voxel. Use 'otsu' or 'random'.",
    )
    return [starts.from_inliers(sample) if start == "robust" else starts.from_templates(sample)]


def _collapsed(run: Run) -> np.ndarray:
    return np.linalg.eigvalsh(run.classes.covariances)[:, 0] < 2 * LEAST_VARIANCE


def _faults(run: Run, names: Sequence[str]) -> tuple[str, ...]:
    faults = []
    empty = is_empty(run.mass, run.classes)
    for name, unused, flat in zip(names, empty, _collapsed(run), strict=True):
        if unused:
            faults.append(
                f"Class {name} is empty and plays no part in the fit. Check its template, or "
                "leave it out."
            )
        elif flat:
            faults.append(
                f"Class {name} has a singular covariance: its voxels hold identical or exactly "
                "proportional values, so their scores mean nothing. Mask out padding and "
                "saturated voxels, or use fewer classes."
            )
    if not run.converged:
        faults.append(
            f"The fit did not converge in {len(run.trace)} iterations. Allow more iterations, "
            "and check the alignment and the templates."
        )
    return tuple(faults)
