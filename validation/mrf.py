"""The simulations of Zhang, Johnson and Little, and of Woolrich et al."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_bgadjust.imaging.volume import FWHM_PER_SIGMA
from napari_bgadjust.mrf import PottsFit, choose_potts, fit_adaptive, fit_potts
from napari_bgadjust.simulate.fields import (
    ACTIVATION_SETS,
    POTTS_MEANS,
    activation_set,
    misclassified,
    potts_field,
    potts_scene,
)

from .common import print_table
from .ledger import Ledger

PAPER_SQUARED_ERRORS = {0: 298, 1: 252, 2: 2231, 4: 5593, 8: 12140}
MOST_WRONG = {"checker": 0.043, "none": 0}
_STIFF = 2.5  # a β at which lone voxels are as rare as in a scene of straight-edged cells


def covering(fit: PottsFit, means: np.ndarray) -> np.ndarray:
    """Whether each 95% interval holds the truth: a row for the means and one for the unit SDs."""
    misses = fit.means[:, 0] - means, np.sqrt(fit.covariances.ravel()) - 1
    return np.abs(misses) < 1.96 * np.array([fit.errors.means[:, 0], fit.errors.sds])


def ten_states(ledger: Ledger) -> Iterator[list[object]]:
    wrong, squared, quick, picks, covered = [], [], [], {"bic": 0, "aic": 0}, []
    stiff, betas = [], []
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
        covered.append(covering(fit, POTTS_MEANS))
        stiff.append(covering(fit_potts(image, 10, beta=_STIFF, seed=seed), POTTS_MEANS))
        betas.append(fit.beta)
    ledger.expect("Potts: most misclassified, %", max(wrong), most=0.6)
    ledger.expect("Potts: most squared error, %", max(squared), most=3.5)
    ledger.expect("Potts: seeds in which AIC and BIC pick 10", min(picks.values()), least=10)
    yield ["Misclassified", f"{min(wrong):.2f}% to {max(wrong):.2f}%", "1.6%"]
    yield ["The same by ICM", f"{min(quick):.2f}% to {max(quick):.2f}%", "3.7%"]
    yield ["Squared error over the noise's", f"{min(squared):.1f}% to {max(squared):.1f}%", "1.8%"]
    yield ["BIC, AIC pick 10 of 6 to 16", f"{picks['bic']}, {picks['aic']} of 10 seeds", "both"]
    for title, found in ((f"β fitted, at {np.mean(betas):.2f}", covered), (f"β {_STIFF}", stiff)):
        shares = ", ".join(f"{share:.0%}" for share in np.mean(found, axis=(0, 2)))
        yield [f"95% intervals that cover, with {title}: means, SDs", shares, "all 20"]


def true_fields(ledger: Ledger) -> Iterator[list[object]]:
    """Where the model is exactly right: three states, 3 SDs apart, at β = 0.9."""
    means, covered = np.array([-3.0, 0, 3]), []
    for seed in range(60):
        labels = potts_field(seed, (96, 96), 3, 0.9)
        noise = np.random.default_rng([seed, 1]).standard_normal(labels.shape)
        fit = fit_potts(means[labels] + noise, 3, seed=seed)
        covered.append(
            [*covering(fit, means).mean(axis=1), abs(fit.beta - 0.9) < 1.96 * fit.errors.beta]
        )
    ledger.expect("Potts fields: least cover", np.mean(covered, axis=0).min(), least=0.87)
    yield [f"{share:.0%}" for share in np.mean(covered, axis=0)]


def smoothed() -> Iterator[list[object]]:
    image, labels = potts_scene(0)
    truth = POTTS_MEANS[labels.ravel()]
    for fwhm, theirs in PAPER_SQUARED_ERRORS.items():
        seen = ndimage.gaussian_filter(image, fwhm / FWHM_PER_SIGMA)
        estimates = seen.ravel(), fit_potts(seen, 10).scene
        yield [fwhm, *(round(np.sum((scene - truth) ** 2)) for scene in estimates), theirs]


def five_sets(ledger: Ledger) -> Iterator[list[object]]:
    for name in ACTIVATION_SETS:
        image, labels = activation_set(name, 0)
        fits = [fit_adaptive(image, model=model) for model in ("non-spatial", "fixed", "adaptive")]
        full, fast = fits[-1], fit_adaptive(image, algorithm="fast")
        errors = [f"{misclassified(fit.probabilities, labels):.2%}" for fit in (*fits, fast)]
        differ = misclassified(fast.probabilities, full.probabilities.argmax(axis=1))
        worst = max(misclassified(fit.probabilities, labels) for fit in (full, fast))
        ledger.expect(f"Adaptive, {name}: misclassified", worst, most=MOST_WRONG.get(name, 0.006))
        low, high = np.quantile(full.phi, [0.025, 0.975])
        yield [name, *errors, f"{differ:.2%}", f"{low:.2f} to {high:.2f}"]


def main(ledger: Ledger) -> None:
    print_table(["Ten states", "Ours", "Paper"], ten_states(ledger))
    print_table(["Cover on Potts fields: means", "SDs", "β"], true_fields(ledger))
    print_table(["FWHM", "Squared error of the image", "Of our fit", "Paper's fit"], smoothed())
    head = [
        "Set",
        "Non-spatial",
        "Fixed φ",
        "Adaptive",
        "Fast",
        "Fast differs from MCMC",
        "φ (95%)",
    ]
    print_table(head, five_sets(ledger))


if __name__ == "__main__":
    with Ledger() as ledger:
        main(ledger)
