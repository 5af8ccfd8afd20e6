"""Slow, plain float64 versions of the models, written from the papers' equations."""

import numpy as np
from scipy import linalg, stats

MEANS = np.array([[4.91, 6.68], [8.04, 10.77], [2.76, 3.71]])
COVARIANCES = np.array(
    [[[1.23, 1.63], [1.63, 2.21]], [[1.28, 1.34], [1.34, 1.61]], [[0.24, 0.31], [0.31, 0.44]]]
)


def draw(n, seed=0, means=MEANS, covariances=COVARIANCES, gamma=None):
    """Observations, templates and true labels from a spatial mixture."""
    rng = np.random.default_rng(seed)
    templates = rng.dirichlet(np.full(len(means), 0.5), n)
    priors = templates * (1 if gamma is None else np.asarray(gamma))
    priors /= priors.sum(axis=1, keepdims=True)
    labels = (rng.random((n, 1)) > priors.cumsum(axis=1)[:, :-1]).sum(axis=1)
    noise = rng.standard_normal((n, means.shape[1], 1))
    return (
        means[labels] + (np.linalg.cholesky(covariances)[labels] @ noise)[..., 0],
        templates,
        labels,
    )


def random_classes(n_classes, p, seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(n_classes, p, p))
    return 4 * rng.normal(size=(n_classes, p)), roots @ roots.mT + 0.5 * np.eye(p)


def joint_densities(y, templates, means, covariances, gamma):
    priors = templates * gamma / (templates @ gamma)[:, None]
    densities = [
        stats.multivariate_normal(m, c).pdf(y) for m, c in zip(means, covariances, strict=True)
    ]
    return priors * np.stack(densities, axis=1)


def distances(y, mean, covariance):
    return np.sqrt(np.einsum("na,ab,nb->n", y - mean, np.linalg.inv(covariance), y - mean))


def em(y, templates, iterations, quantile=None, keep=None):
    """The paper's algorithm, with its two Huber passes. `keep` picks voxels before each step."""
    means = np.array([np.average(y, axis=0, weights=b) for b in templates.T])
    covariances = np.array([np.atleast_2d(np.cov(y.T, aweights=b, bias=True)) for b in templates.T])
    gamma = np.full(len(means), 1 / len(means))
    limit = np.sqrt(stats.chi2.ppf(quantile, y.shape[1])) if quantile else np.inf
    for _ in range(iterations):
        joint = joint_densities(y, templates, means, covariances, gamma)
        rows = slice(None) if keep is None else keep(y, joint, means, covariances)
        x, b, w = y[rows], templates[rows], joint[rows] / joint[rows].sum(axis=1, keepdims=True)
        gamma = w.sum(axis=0) / (b / (b @ gamma)[:, None]).sum(axis=0)
        gamma /= gamma.sum()
        for k in range(len(means)):
            u = np.minimum(1, limit / distances(x, means[k], covariances[k]))
            means[k] = np.average(x, axis=0, weights=w[:, k] * u)
            weights = w[:, k] * np.minimum(1, limit / distances(x, means[k], covariances[k])) ** 2
            covariances[k] = (weights * (x - means[k]).T) @ (x - means[k]) / weights.sum()
    return means, covariances, gamma


def score(y, w, means, covariances, transform):
    """One voxel's standardized score."""
    if transform == "hard":
        w = np.eye(len(w))[w.argmax()]
    centre = w @ means
    if transform in ("T1", "hard"):
        root = sum(a * np.linalg.inv(linalg.sqrtm(c)) for a, c in zip(w, covariances, strict=True))
        return root @ (y - centre)
    spread = [np.outer(m - centre, m - centre) * (transform == "T3") for m in means]
    pooled = sum(a * (c + s) for a, c, s in zip(w, covariances, spread, strict=True))
    return np.linalg.solve(linalg.sqrtm(pooled), y - centre)


def dice(a, b):
    return 2 * np.sum(a & b) / (np.sum(a) + np.sum(b))
