"""Experiments A and B of Galimzianova et al.: median misclassification among the inliers."""

import argparse
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from napari_bgadjust.mixture import MixtureFit, fit_mixture
from napari_bgadjust.mixture.packing import Classes

from .common import draw_mixture, print_table
from .ledger import Ledger

N = 10_000
START_VARIANCE = 30.0  # the paper's 0.3, taken to be before its rescaling of lengths by 10
FRACTIONS = np.arange(11) / 20
METHODS = {
    "Algorithm 2": {"method": "trimmed", "monotone": True, "consistent": False},
    "Our trimmed": {"method": "trimmed"},
    "FAST-TLE": {"method": "fast-tle", "consistent": False},
}


def distances(y: np.ndarray, mixture: Classes) -> np.ndarray:
    residuals = y - mixture.means[:, None]
    return np.einsum("kna,kab,knb->nk", residuals, np.linalg.inv(mixture.covariances), residuals)


def likeliest(y: np.ndarray, mixture: Classes | MixtureFit) -> np.ndarray:
    offsets = 2 * np.log(mixture.weights) - np.linalg.slogdet(mixture.covariances).logabsdet
    return (offsets - distances(y, mixture)).argmax(axis=1)


def random_mixture(rng: np.random.Generator, least: tuple[float, float]) -> Classes:
    """Section 3.1, with the smallest weight in the range `least`."""
    while True:
        weights, means = rng.random(3), rng.uniform(-1, 1, (3, 2))
        roots = rng.uniform(-1, 1, (3, 2, 2))
        covariances = roots @ roots.mT * (np.eye(2) + 1) / 15
        means, weights = means[np.argsort(means[:, 0])], weights / weights.sum()
        apart = np.diff(means[:, 0]).min() >= 1 / 3
        if (
            apart
            and least[0] <= weights.min() <= least[1]
            and np.linalg.det(covariances).min() >= 5e-5
        ):
            mixture = Classes(10 * means, 100 * covariances, weights)
            y, labels = draw_mixture(
                np.tile(weights, (N, 1)), mixture.means, mixture.covariances, rng
            )
            if np.mean(likeliest(y, mixture) != labels) <= 0.05:
                return mixture


def trial(
    rng: np.random.Generator, least: tuple[float, float], h: float, alphas: np.ndarray
) -> Iterator[tuple[str, float]]:
    """Each method's misclassification at each α, for one sample with a share `h` of outliers."""
    mixture, ellipse = random_mixture(rng, least), chdtri(2, 0.05)
    y, labels = draw_mixture(
        np.tile(mixture.weights, (N, 1)), mixture.means, mixture.covariances, rng
    )
    scattered = rng.uniform(-20, 20, (4 * N, 2))
    outliers = scattered[distances(scattered, mixture).min(axis=1) > ellipse][
        : round(N * h / (1 - h))
    ]
    within = distances(y, mixture) < ellipse
    seeds = [y[rng.choice(np.flatnonzero((labels == k) & within[:, k]))] for k in range(3)]
    start = Classes(np.array(seeds), np.array([START_VARIANCE * np.eye(2)] * 3), np.full(3, 1 / 3))
    sample = np.vstack([y, outliers])
    for alpha in alphas:
        for name, options in METHODS.items():
            fit = fit_mixture(
                sample, n_classes=3, trim=alpha, start=start, max_iter=50, warn=False, **options
            )
            yield name, 100 * float(np.mean(likeliest(y, fit) != labels))


def rows(ledger: Ledger, mixtures: int) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    experiments = {
        "A: α = 0.5, outliers 0 to 50%": (
            "3.2, 11.3",
            [((0.001, 1), h, FRACTIONS[-1:]) for h in FRACTIONS] * mixtures,
        ),
        "B: least weight 0.01 to 0.07, α 0 to 0.5": (
            "3.2, 15.6",
            [((0.01, 0.07), 1 / 11, FRACTIONS)] * (2 * mixtures),
        ),
    }
    for title, (paper, trials) in experiments.items():
        results = defaultdict(list)
        for arguments in trials:
            for name, error in trial(rng, *arguments):
                results[name].append(error)
        for name, most in (("Algorithm 2", 4.2), ("Our trimmed", 2.6)):
            ledger.expect(f"{title}, {name}", np.median(results[name]), most=most)
        yield [title, *(f"{np.median(results[name]):.1f}" for name in METHODS), paper]


def main(ledger: Ledger, mixtures: int = 12) -> None:
    print_table(["Experiment", *METHODS, "Paper: Algorithm 2, FAST-TLE"], rows(ledger, mixtures))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixtures", type=int, default=12, help="for each share of outliers")
    with Ledger() as ledger:
        main(ledger, parser.parse_args().mixtures)
