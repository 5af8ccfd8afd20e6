"""The hidden Potts model, fitted by Monte Carlo EM (Zhang, Johnson and Little)."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import require, require_choice
from ..progress import Progress
from .lattice import Lattice, sites
from .louis import StandardErrors, standard_errors
from .partition import Prior, tabulate, tabulate_with_field
from .sampler import agreement, site_by_site, swendsen_wang
from .states import Limits, Moments, States, first_guess, from_weights, merged_and_split

Algorithm = Literal["mcem", "icm"]

MOST_STATES = 32
_ICM_BETA = 1.0
_WINDOW = 4  # iterations whose mean is compared with that of the ones before


@dataclass(frozen=True)
class PottsFit(States):
    """A fitted model. Per-voxel arrays have a row for each voxel of the mask, in C order.

    Attributes:
        means: (M, p), rising in the first channel unless templates or a start set the order.
        covariances: (M, p, p).
        beta: How strongly neighbours agree.
        posteriors: (n, M).
        errors: Standard errors; None after ICM.
        log_likelihood: The mean complete-data log-likelihood, which the paper uses in place of
            the observed one. It also charges for uncertain labels, so it favours fewer states.
        trace: Its value per voxel at each iteration.
        converged: Whether it settled before the iteration limit.

    Examples:
        >>> potts.scene.reshape(image.shape)[16, 16].round().item()
        4.0
    """

    beta: float
    posteriors: np.ndarray
    errors: StandardErrors | None
    log_likelihood: float
    trace: tuple[float, ...]
    converged: bool

    @property
    def aic(self) -> float:
        """Akaike's criterion, from `log_likelihood`. Lower is better."""
        return -2 * self.log_likelihood + 2 * self._n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian one, likewise."""
        return -2 * self.log_likelihood + float(np.log(len(self.posteriors))) * self._n_parameters

    @property
    def scene(self) -> np.ndarray:
        """The estimated true value (n,) of the first channel."""
        return self.posteriors @ self.means[:, 0]

    @property
    def scene_sd(self) -> np.ndarray:
        """Its posterior SD (n,), which is largest at boundaries."""
        return np.sqrt(np.sum(self.posteriors * (self.means[:, 0] - self.scene[:, None]) ** 2, 1))

    def exceedance(self, threshold: float) -> np.ndarray:
        """How likely the true value is to be above a threshold.

        Args:
            threshold: In the first channel's units.

        Returns:
            Probabilities (n,).

        Examples:
            >>> round(potts.exceedance(2).mean().item(), 2)
            0.25
        """
        return self.posteriors[:, self.means[:, 0] > threshold].sum(axis=1)

    @property
    def _n_parameters(self) -> int:
        n_states, p = self.means.shape
        return n_states * (p + p * (p + 1) // 2) + 1


def fit_potts(
    image: ArrayLike,
    n_states: int,
    mask: ArrayLike | None = None,
    *,
    templates: ArrayLike | None = None,
    algorithm: Algorithm = "mcem",
    beta: float | None = None,
    start: States | None = None,
    limits: Limits | None = None,
    outliers: ArrayLike | None = None,
    voxels_per_resel: float = 1.0,
    max_iter: int = 100,
    n_draws: int = 100,
    seed: int = 0,
    progress: Progress | None = None,
) -> PottsFit:
    """Fit `n_states` Gaussian states that lie in patches.

    Args:
        image: 2-D or 3-D, with any channels on a further axis.
        n_states: M.
        mask: The voxels to fit; by default all.
        templates: Prior probabilities (n, M) of the mask's voxels, as an external field.
        algorithm: "mcem", or the quick but biased "icm", which does not estimate β.
        beta: Hold β here. By default it is estimated, or for "icm" is 1.
        start: First parameters. By default they come from the templates or, without those, from
            k-means improved by merging and splitting states.
        limits: Bounds on the states of one channel.
        outliers: Marks voxels (n,) whose values are to be ignored.
        voxels_per_resel: Above 1 for smooth noise; see `Lattice.tempering`.
        max_iter: The most EM iterations.
        n_draws: Posterior draws for the final estimates.
        seed: The same seed gives the same result.
        progress: For reports and cancelling. Previews are `(means, posteriors)`.

    Returns:
        The states, β and each voxel's posterior.

    Examples:
        >>> np.ptp(fit_potts(image, 2).means).round().item()
        4.0
    """
    require_choice("algorithm", algorithm, get_args(Algorithm))
    require(2 <= n_states <= MOST_STATES, f"The number of states must be from 2 to {MOST_STATES}.")
    require(beta is None or beta >= 0, f"beta is {beta}. It must be 0 or more.")
    require(max_iter >= 1 and n_draws >= 2, "max_iter must be at least 1, and n_draws 2.")
    mask, y = sites(image, mask)
    lattice, progress = Lattice.of(mask), progress or Progress()
    log_priors = None if templates is None else _log_priors(templates, (len(y), n_states))
    model = _Model(
        y,
        lattice,
        prior=tabulate(lattice, n_states)
        if log_priors is None
        else tabulate_with_field(lattice, log_priors, progress.stage(None, 0, 0.2)),
        log_priors=log_priors,
        counted=np.ones(len(y), bool) if outliers is None else ~np.asarray(outliers, bool),
        temper=lattice.tempering(voxels_per_resel),
        limits=limits,
        beta=_ICM_BETA if beta is None and algorithm == "icm" else beta,
        greedy=algorithm == "icm",
    )
    rng = np.random.default_rng(seed)
    unordered = start is None and log_priors is None
    if start is None:
        start = (
            first_guess(y, lattice, n_states)
            if log_priors is None
            else from_weights(y, np.exp(log_priors))
        )
    require(start.means.shape == (n_states, y.shape[1]), "The start has the wrong shape.")

    chain = _Chain(model, start, rng).run(max_iter, progress.stage(None, 0.2, 0.5))
    for _ in range(n_states if unordered and n_states > 2 and not model.greedy else 0):
        guess = merged_and_split(chain.states, chain.posteriors.sum(axis=0))
        rival = _Chain(model, guess, rng).run(max_iter, progress.stage(None, 0.5, 0.7))
        if rival.level <= chain.level + 1e-3:
            break
        chain = rival
    if unordered:
        chain.reorder(np.argsort(chain.states.means[:, 0]))
    return chain.finish(n_draws, voxels_per_resel, progress.stage(None, 0.7, 1))


def _log_priors(templates: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    priors = np.ascontiguousarray(templates, np.float32)
    require(
        priors.shape == shape and np.isfinite(priors).all() and priors.min() >= 0,
        f"templates must be probabilities of shape {shape}: a row per voxel, a column per state.",
    )
    priors = priors + np.float32(1e-12)
    return np.log(priors / priors.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class _Model:
    y: np.ndarray
    lattice: Lattice
    prior: Prior
    log_priors: np.ndarray | None
    counted: np.ndarray
    temper: float
    limits: Limits | None
    beta: float | None
    greedy: bool

    def field(self, states: States) -> np.ndarray:
        field = states.log_densities(self.y)
        field *= np.float32(self.temper)
        field[~self.counted] = 0
        return field if self.log_priors is None else field + self.log_priors


class _Chain:
    """One run of EM, and the labels that its sampler has reached."""

    def __init__(self, model: _Model, states: States, rng: np.random.Generator) -> None:
        self.model, self.states, self.rng = model, states, rng
        smooth = np.column_stack([model.lattice.local_median(channel) for channel in model.y.T])
        self.posteriors = replace(model, y=smooth).field(states)
        self.labels = self.posteriors.argmax(axis=1).astype(np.uint8)
        self.beta = self._estimate_beta([agreement(self.labels, model.lattice.neighbours)])
        self.trace: list[float] = []
        self.converged = False

    @property
    def level(self) -> float:
        return float(np.mean(self.trace[-_WINDOW:]))

    def run(self, max_iter: int, progress: Progress) -> "_Chain":
        """Iterate until the likelihood's drift is lost in its Monte Carlo noise."""
        model, floor = self.model, 1e-6 * self.model.y.var(axis=0)
        while len(self.trace) < max_iter and not self.converged:
            progress.report(len(self.trace) / (len(self.trace) + 10))
            agreements, _, log_likelihood = self._draw(1 if model.greedy else 2)
            moments = self.states.moments(model.y, self.posteriors * model.counted[:, None])
            self.states = self.states.updated(moments, model.limits, floor)
            self.beta = self._estimate_beta(agreements)
            self.trace.append(log_likelihood / len(model.y))
            progress.preview(lambda: (self.states.means, self.posteriors))
            if len(self.trace) >= 2 * _WINDOW:
                before, now = np.reshape(self.trace[-2 * _WINDOW :], (2, -1))
                noise = np.diff(now).std() / np.sqrt(_WINDOW)
                self.converged = bool(abs(now.mean() - before.mean()) < max(noise, 2e-4))
        return self

    def reorder(self, order: np.ndarray) -> None:
        self.states = States(self.states.means[order], self.states.covariances[order])
        self.labels = np.argsort(order).astype(np.uint8)[self.labels]

    def finish(self, n_draws: int, voxels_per_resel: float, progress: Progress) -> PottsFit:
        model, errors = self.model, None
        agreements, draws, log_likelihood = self._draw(1 if model.greedy else n_draws, progress)
        if not model.greedy:
            held = model.beta is not None
            variance = None if held else model.prior.variance_at(self.beta) * model.lattice.n_edges
            errors = standard_errors(self.states, draws, agreements, variance, model.temper)
            # Tempering keeps boundaries right, but a mean is less certain by the whole resel.
            widen = np.sqrt(voxels_per_resel * model.temper)
            errors = replace(errors, means=errors.means * widen, sds=errors.sds * widen)
        return PottsFit(
            self.states.means,
            self.states.covariances,
            self.beta,
            self.posteriors,
            errors,
            log_likelihood,
            tuple(self.trace),
            self.converged,
        )

    def _draw(
        self, count: int, progress: Progress | None = None
    ) -> tuple[list[int], list[Moments], float]:
        """The E-step: sets `posteriors`, and gives each draw's U and the mean log-likelihood.

        The final draws, which report `progress`, also give their moments.
        """
        model, neighbours = self.model, self.model.lattice.neighbours
        field = model.field(self.states)
        totals, agreements, draws = np.zeros_like(field), [], []
        for number in range(count):
            if not model.greedy:
                swendsen_wang(self.labels, neighbours, self.beta, field, self.rng)
            site_by_site(self.labels, neighbours, self.beta, field, self.rng, model.greedy, totals)
            agreements.append(agreement(self.labels, neighbours))
            if progress:
                progress.report(number / count)
                draws.append(self.states.moments_of(model.y, self.labels, model.counted))
        self.posteriors = totals / np.float32(count)
        log_prior = (
            self.beta * np.mean(agreements)
            - model.prior.log_g_at(self.beta) * model.lattice.n_edges
        )
        return agreements, draws, float((field * self.posteriors).sum(dtype=float) + log_prior)

    def _estimate_beta(self, agreements: list[int]) -> float:
        if self.model.beta is not None:
            return float(self.model.beta)
        return self.model.prior.beta_for(
            float(np.mean(agreements)) / max(self.model.lattice.n_edges, 1)
        )
