"""The simulations of Zhang, Johnson and Little, and of Woolrich et al."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_bgadjust.imaging.volume import FWHM_PER_SIGMA
from napari_bgadjust.mrf import choose_potts, fit_adaptive, fit_potts
from napari_bgadjust.simulate.fields import (
    ACTIVATION_SETS,
    POTTS_MEANS,
    activation_set,
    misclassified,
    potts_scene,
)

from .common import print_table

PAPER_SQUARED_ERRORS = {0: 298, 1: 252, 2: 2231, 4: 5593, 8: 12140}


def ten_states() -> Iterator[list[object]]:
    wrong, squared, quick, picks, covered = [], [], [], {"bic": 0, "aic": 0}, []
    for seed in range(10):
        image, labels = potts_scene(seed)
        truth, fits = POTTS_MEANS[labels.ravel()], choose_potts(image, range(6, 17), seed=seed).fits
        for criterion in picks:
            picks[criterion] += len(min(fits, key=lambda f: getattr(f, criterion)).means) == 10
        fit = fits[4]
        wrong.append(100 * misclassified(fit.posteriors, labels))
        quick.append(100 * misclassified(fit_potts(image, 10, algorithm="icm").posteriors, labels))
        squared.append(
            100 * np.sum((fit.scene - truth) ** 2) / np.sum((image.ravel() - truth) ** 2)
        )
        misses = fit.means[:, 0] - POTTS_MEANS, np.sqrt(fit.covariances.ravel()) - 1
        covered.append(np.abs(misses) < 1.96 * np.array([fit.errors.means[:, 0], fit.errors.sds]))
    yield ["Misclassified", f"{min(wrong):.2f}% to {max(wrong):.2f}%", "1.6%"]
    yield ["The same by ICM", f"{min(quick):.2f}% to {max(quick):.2f}%", "3.7%"]
    yield ["Squared error over the noise's", f"{min(squared):.1f}% to {max(squared):.1f}%", "1.8%"]
    yield ["BIC, AIC pick 10 of 6 to 16", f"{picks['bic']}, {picks['aic']} of 10 seeds", "both"]
    yield [
        "95% intervals that cover: means, SDs",
        ", ".join(f"{c:.0%}" for c in np.mean(covered, axis=(0, 2))),
        "all 20",
    ]
    image, labels = potts_scene(0)
    for fwhm, theirs in PAPER_SQUARED_ERRORS.items():
        scene = fit_potts(ndimage.gaussian_filter(image, fwhm / FWHM_PER_SIGMA), 10).scene
        yield [
            f"Squared error, smoothed by FWHM {fwhm}",
            round(np.sum((scene - POTTS_MEANS[labels.ravel()]) ** 2)),
            theirs,
        ]


def five_sets() -> Iterator[list[object]]:
    for name in ACTIVATION_SETS:
        image, labels = activation_set(name, 0)
        fits = [fit_adaptive(image, model=model) for model in ("non-spatial", "fixed", "adaptive")]
        full, fast = fits[-1], fit_adaptive(image, algorithm="fast")
        errors = [f"{misclassified(fit.probabilities, labels):.2%}" for fit in (*fits, fast)]
        differ = misclassified(fast.probabilities, full.probabilities.argmax(axis=1))
        low, high = np.quantile(full.phi, [0.025, 0.975])
        yield [name, *errors, f"{differ:.2%}", f"{low:.2f} to {high:.2f}"]


if __name__ == "__main__":
    print_table(["Ten states", "Ours", "Paper"], ten_states())
    head = [
        "Set",
        "Non-spatial",
        "Fixed φ",
        "Adaptive",
        "Fast",
        "Fast differs from MCMC",
        "φ (95%)",
    ]
    print_table(head, five_sets())
