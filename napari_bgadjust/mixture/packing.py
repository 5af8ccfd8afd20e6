"""Observations checked and laid out for the kernels, and the passes that run over them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from ..errors import require
from ..parallel import run_split
from . import kernels

PILOT_SIZE = 2**16  # enough to fix a mean to under 1% of its SD
_SKETCH_SIZE = 2**14
_BLOCKS_PER_THREAD = 16  # less work than this is not worth waking a thread for
_FARTHEST = 1e6  # in spreads from the centre; squared distances then stay finite in float32
_LEAST_PRIOR = 1e-12
_OUTLYING = 1e-3  # the share of a Gaussian class that is taken for outliers


@dataclass(frozen=True)
class Classes:
    """A mixture's parameters: means (K, p), covariances (K, p, p) and weights (K,)."""

    means: np.ndarray
    covariances: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Sums:
    """What one pass gathers for the M-step. Moments are about the current means."""

    mass: np.ndarray  # Σw
    prior_mass: np.ndarray  # Σ bₖ / Σⱼγⱼbⱼ
    shift: np.ndarray  # the u-weighted mean, less the current mean
    scatter: np.ndarray  # the u²-weighted covariance about the new mean
    log_likelihood: float  # mean over the voxels kept


@dataclass(frozen=True)
class Packed:
    """Values (p, n) as `(y − centre) / spread`, and templates (K, n) that sum to 1, in float32.

    `places` (n,) are what `thinned_rows` draws its samples by.
    """

    values: np.ndarray
    templates: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    places: np.ndarray | None = None

    def __len__(self) -> int:
        return self.values.shape[1]

    @classmethod
    def pack(
        cls,
        y: ArrayLike,
        templates: ArrayLike | None,
        n_classes: int | None,
        places: ArrayLike | None = None,
    ) -> "Packed":
        """Check observations (n, p) and templates (n, K); with no templates, all are equal."""
        y = as_observations(y)
        places = np.arange(len(y)) if places is None else np.asarray(places)
        require(
            places.shape == (len(y),) and places.dtype.kind in "iu",
            f"places must be a whole number for each of the {len(y)} voxels, as "
            "np.flatnonzero(mask) gives.",
        )
        pilot = y[thinned_rows(places)].astype(float)
        centre = np.median(pilot, axis=0)
        spread = typical_size(pilot - centre)
        values = np.empty(y.shape[::-1], np.float32)
        for channel, row in enumerate(values):
            scaled = (y[:, channel] - centre[channel]) / spread[channel]
            np.clip(scaled, -_FARTHEST, _FARTHEST, out=row, casting="same_kind")
        return cls(values, _pack_templates(templates, len(y), n_classes), centre, spread, places)

    @cached_property
    def _pilot(self) -> "Packed":
        return self.thinned(PILOT_SIZE)

    @property
    def pilot(self) -> "Packed":
        """Enough of the voxels to stand for all of them."""
        return self if len(self) <= PILOT_SIZE else self._pilot

    @cached_property
    def sketch(self) -> "Packed":
        """Fewer still: enough to place a quantile to within a percent."""
        return self.pilot.thinned(_SKETCH_SIZE)

    def thinned(self, size: int) -> "Packed":
        """At most `size` of the voxels."""
        return self.take(thinned_rows(len(self) if self.places is None else self.places, size))

    def take(self, rows: np.ndarray) -> "Packed":
        """The voxels at these indices."""
        values, templates = self.values.take(rows, axis=1), self.templates.take(rows, axis=1)
        places = None if self.places is None else self.places[rows]
        return replace(self, values=values, templates=templates, places=places)

    def to_packed_units(self, classes: Classes) -> Classes:
        scale = np.outer(self.spread, self.spread)
        means = (classes.means - self.centre) / self.spread
        return Classes(means, classes.covariances / scale, classes.weights)

    def to_data_units(self, classes: Classes) -> Classes:
        scale = np.outer(self.spread, self.spread)
        means = classes.means * self.spread + self.centre
        return Classes(means, classes.covariances * scale, classes.weights)

    def posteriors(self, classes: Classes, dof: float | None = None) -> np.ndarray:
        """Class probabilities (K, n), from Student densities if `dof` is given."""
        out = np.empty_like(self.templates)
        self._run(kernels.posteriors, classes, out, dof=dof)
        return out

    def rank(self, classes: Classes, rule: int) -> np.ndarray:
        """Each voxel's misfit (n,) by one of the `kernels.BY_…` rules."""
        out = np.empty(len(self), np.float32)
        self._run(kernels.rank, classes, rule, out)
        return out

    def sums(
        self,
        classes: Classes,
        limit: float = np.inf,
        reach: float = np.inf,
        kept: np.ndarray | None = None,
    ) -> Sums:
        """One pass over the voxels `kept`.

        Huber's weight applies beyond the distance `limit`, and a class ignores voxels beyond the
        squared distance `reach`. Their priors still count unless they are outliers to every class:
        if only the voxels within reach did, classes that overlap would get too little weight.
        """
        n_classes, p = classes.means.shape
        by_block = np.zeros((self._n_blocks, n_classes, kernels.MOMENTS + 2 * p + p * p))
        totals = np.zeros((self._n_blocks, 2))
        flags = np.empty(0, np.uint8) if kept is None else kept.view(np.uint8)
        outlying = max(reach, chdtri(p, _OUTLYING))
        limits = tuple(min(np.float32(x), kernels.UNLIMITED) for x in (limit, reach, outlying))
        self._run(kernels.accumulate, classes, limits, flags, by_block, totals)

        sums = by_block.sum(axis=0)
        first, weighted_first, second = np.split(sums[:, kernels.MOMENTS :], [p, 2 * p], axis=1)
        tiny = np.finfo(float).tiny
        shift = first / (sums[:, kernels.SUM_WU, None] + tiny)
        squared_mass = sums[:, kernels.SUM_WUU, None] + tiny
        lower = (second / squared_mass).reshape(n_classes, p, p)
        cross = _outer(weighted_first / squared_mass, shift)
        scatter = lower + np.tril(lower, -1).mT - cross - cross.mT + _outer(shift, shift)
        root = np.linalg.cholesky(classes.covariances)
        log_likelihood, count = totals.sum(axis=0)
        return Sums(
            mass=sums[:, kernels.SUM_W],
            prior_mass=sums[:, kernels.SUM_PRIOR],
            shift=np.einsum("kac,kc->ka", root, shift),
            scatter=root @ scatter @ root.mT,
            log_likelihood=float(log_likelihood / count),
        )

    @property
    def _n_blocks(self) -> int:
        return -(-len(self) // kernels.BLOCK)

    def _run(
        self, kernel: Callable[..., None], classes: Classes, *args: object, dof: float | None = None
    ) -> None:
        root = np.linalg.cholesky(classes.covariances)
        offsets = np.log(classes.weights) + log_peak_density(classes.covariances)
        parts = (classes.means, np.linalg.inv(root), offsets, classes.weights, [dof or 0])
        model = tuple(np.ascontiguousarray(part, np.float32) for part in parts)
        work = partial(kernel, tuple(self.values), self.templates, model, *args)
        run_split(work, self._n_blocks, _BLOCKS_PER_THREAD)


def log_peak_density(covariances: np.ndarray) -> np.ndarray:
    """The log of each Gaussian's density at its own mean."""
    return -0.5 * np.linalg.slogdet(2 * np.pi * covariances).logabsdet


def thinned_rows(places: np.ndarray | int, size: int = PILOT_SIZE) -> np.ndarray:
    """At most `size` rows, scattered but always the same, of the voxels at these flat indices.

    Each voxel's lot is drawn from its place, so one voxel more or less in a mask changes the sample
    by one voxel. A count stands for that many places in a row.
    """
    lots = (places if isinstance(places, np.ndarray) else np.arange(places)).astype(np.uint32)
    if len(lots) <= size:
        return np.arange(len(lots))
    for _ in range(2):  # Knuth's multiplicative hash, with its high bits folded into the low
        lots *= np.uint32(2654435761)
        lots ^= lots >> 15
    return np.flatnonzero(lots <= np.partition(lots, size - 1)[size - 1])[:size]


def typical_size(y: np.ndarray) -> np.ndarray:
    """Each column's median magnitude, leaving out zeros; 1 if there is nothing else."""
    magnitudes = (np.abs(column[column != 0]) for column in y.T)
    return np.array(
        [np.median(m, overwrite_input=True) if m.size else 1 for m in magnitudes], float
    )


def as_observations(y: ArrayLike) -> np.ndarray:
    """`y` as a finite real array (n, p); a vector is one channel."""
    y = np.asarray(y)
    y = y[:, None] if y.ndim == 1 else y
    require(
        y.ndim == 2 and y.size and y.dtype.kind in "fiu",
        f"y must be real numbers with a row per voxel and a column per channel, not {y.dtype} "
        f"of shape {y.shape}. For images use np.stack([a[mask], b[mask]], axis=1).",
    )
    require(np.isfinite(y).all(), "y holds NaN or infinite values. Leave those voxels out.")
    return y if y.dtype.kind == "f" else y.astype(float)


def _pack_templates(templates: ArrayLike | None, n: int, n_classes: int | None) -> np.ndarray:
    if templates is None:
        count = n_classes or 0
        require(count > 0, "Give templates, or n_classes of at least 1 for a fit without them.")
        return np.full((count, n), 1 / count, np.float32)
    given = np.asarray(templates)
    require(
        given.ndim == 2 and len(given) == n and given.size and n_classes in (None, given.shape[1]),
        f"templates has shape {given.shape}. It needs a row for each of the {n} voxels and a "
        "column for each class.",
    )
    packed = np.array(given.T, np.float32, order="C")
    total = packed.sum(axis=0)
    require(
        np.isfinite(total).all() and packed.min() >= 0,
        "templates holds negative, NaN or infinite values. Give each class's probability.",
    )
    packed[:, total == 0] = 1  # no prior knowledge here
    total[total == 0] = len(packed)
    packed /= total
    packed[packed < _LEAST_PRIOR] = 0
    return packed


def _outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, :, None] * b[:, None, :]
