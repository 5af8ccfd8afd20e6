"""First guesses at a mixture's parameters."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..errors import InputError
from ..progress import Progress
from . import kernels
from .em import invertible, run_em
from .packing import Classes, Packed
from .weighting import ConfidenceTrim

MOST_OTSU_CLASSES = 5  # the search is exhaustive, so its time is exponential in the classes
_FEWEST_VOXELS, _MOST_VOXELS = 40, 2**13  # for a minimum covariance determinant


def from_templates(sample: Packed) -> Classes:
    """Template-weighted moments, with equal weights."""
    return _weighted_moments(sample, sample.templates)


def from_inliers(sample: Packed) -> Classes:
    """As `from_templates`, from only the voxels that are ordinary for the brain as a whole.

    A lesion, however large, is not. A tissue may not be either; it is told from a lesion by
    lying where one template says, and is let back in.
    """
    inliers = _ordinary(sample, np.arange(len(sample)))
    likeliest = sample.templates.argmax(axis=0)
    for k, template in enumerate(sample.templates):
        own = np.flatnonzero(likeliest == k)
        if len(own) > _FEWEST_VOXELS and np.average(inliers[own], weights=template[own]) < 0.5:
            inliers = inliers | _ordinary(sample, own[template[own] >= np.median(template[own])])
    return _weighted_moments(sample, sample.templates * inliers)


def _ordinary(sample: Packed, rows: np.ndarray) -> np.ndarray:
    """Marks the voxels within the 97.5% ellipse of the tightest half of `rows`.

    That is the minimum covariance determinant, whose steps are a trimmed fit of one class.
    """
    p, rule = len(sample.values), kernels.BY_NEAREST_CLASS
    whole = replace(sample, templates=np.ones((1, len(sample)), np.float32))
    part = whole.take(rows).thinned(_MOST_VOXELS)
    guess = Classes(np.median(part.values, axis=1)[None].astype(float), np.eye(p)[None], np.ones(1))
    core = run_em(part, guess, ConfidenceTrim(0.5, rule, True), 1e-3, 30, Progress()).classes
    return whole.rank(core, rule) < chdtri(p, 0.025)


def from_otsu(sample: Packed) -> Classes:
    """Moments of the first channel's multi-Otsu bands, darkest first."""
    from skimage.filters import threshold_multiotsu

    n_classes, first = len(sample.templates), sample.values[0]
    if n_classes > MOST_OTSU_CLASSES:
        raise InputError(
            f"The Otsu start takes at most {MOST_OTSU_CLASSES} classes. Use the random start."
        )
    try:
        clipped = np.clip(first, *np.quantile(first, [0.005, 0.995]))
        cuts = threshold_multiotsu(clipped, n_classes, nbins=128) if n_classes > 1 else []
    except ValueError:
        raise InputError(
            f"The first channel has too few distinct values for {n_classes} classes. "
            "Ask for fewer classes, or give templates."
        ) from None
    return _from_labels(sample, np.digitize(first, cuts))


def at_random(sample: Packed, rng: np.random.Generator) -> Classes:
    """Moments of the cells around one random voxel for each class, drawn by its template."""
    priors = sample.templates.astype(float) + 1e-12
    seeds = [rng.choice(len(sample), p=prior / prior.sum()) for prior in priors]
    distances = [np.square(sample.values - sample.values[:, [i]]).sum(axis=0) for i in seeds]
    return _from_labels(sample, np.argmin(distances, axis=0))


def _from_labels(sample: Packed, labels: np.ndarray) -> Classes:
    members = labels == np.arange(len(sample.templates))[:, None]
    moments = _weighted_moments(sample, members)
    weights = (members.sum(axis=1) + 1) / (sample.templates.sum(axis=1, dtype=float) + 1)
    return Classes(moments.means, moments.covariances, weights / weights.sum())


def _weighted_moments(sample: Packed, memberships: np.ndarray) -> Classes:
    values = sample.values.astype(float)
    means, covariances = [], []
    for membership in memberships.astype(float):
        enough = membership.sum() > len(values) + 1
        weights = membership if enough else np.ones(len(sample))
        means.append(np.average(values, axis=1, weights=weights))
        covariances.append(np.atleast_2d(np.cov(values, aweights=weights, bias=True)))
    equal = np.full(len(means), 1 / len(means))
    return Classes(np.array(means), invertible(np.array(covariances)), equal)
