"""Table 1 of Li and Schwartzman: errors in the parameters, without (A) and with (B) a lesion.

In place of the authors' template slice, this uses an ICBM152 slice at the same 320×256, with
the lesion in central grey matter (the thalamus).
"""

import argparse
from collections.abc import Iterator

import numpy as np
from nibabel.affines import from_matvec

from napari_bgadjust.imaging.atlas import make_atlas
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid
from napari_bgadjust.mixture import MixtureFit, fit_mixture

from .common import draw_mixture, print_table
from .ledger import Ledger

# The paper's class 1 is white matter, whatever its text says.
MEANS = np.array([[4.91, 6.68], [8.04, 10.77], [2.76, 3.71]])
COVARIANCES = np.array(
    [[[1.23, 1.63], [1.63, 2.21]], [[1.28, 1.34], [1.34, 1.61]], [[0.24, 0.31], [0.31, 0.44]]]
)
GAMMA = np.array([0.94, 0.01, 0.05])
PAPER = {
    ("A", "GMM"): (2.42, 3.39, 5.46, 0.80, 0.54, 2.23, 122.56),
    ("A", "SGMM"): (0.01, 0.01, 0.03, 0.04, 0.03, 0.03, 1.58),
    ("A", "RB-SGMM"): (0.01, 0.01, 0.02, 0.06, 0.03, 0.03, 1.63),
    ("B", "GMM"): (6.26, 4.57, 9.63, 1.29, 1.13, 2.24, 139.44),
    ("B", "SGMM"): (0.03, 0.19, 0.03, 0.08, 1.39, 0.03, 1.44),
    ("B", "RB-SGMM"): (0.01, 0.07, 0.02, 0.04, 0.21, 0.03, 0.83),
}


def weighted(templates: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    return templates * gamma / (templates @ gamma)[:, None]


def errors(
    fit: MixtureFit, templates: np.ndarray, true: np.ndarray, order: np.ndarray
) -> list[float]:
    return [
        *np.linalg.norm(fit.means[order] - MEANS, axis=1),
        *np.linalg.norm(fit.covariances[order] - COVARIANCES, 2, axis=(1, 2)),
        np.linalg.norm(weighted(templates, fit.weights)[:, order] - true, 2),
    ]


def rows(ledger: Ledger, replicates: int) -> Iterator[list[object]]:
    grid = Grid((256, 320, 1), from_matvec(np.eye(3) * 0.65, [-83, -122, 10]))
    tissues = resample(make_atlas(1).tissues, grid).data
    brain = tissues.sum(axis=3) > 0.5
    templates = tissues[brain][:, [1, 0, 2]].astype(float)
    lesion, priors = grid.distance_from((-9, -20, 10))[brain] <= 6.5, weighted(templates, GAMMA)
    rng, results = np.random.default_rng(0), {key: [] for key in PAPER}
    for _ in range(replicates):
        for scenario in "AB":
            y, _ = draw_mixture(priors, MEANS, COVARIANCES, rng)
            if scenario == "B":
                y[lesion] = rng.normal(15, 1, (lesion.sum(), 2))
            plain = fit_mixture(y, None, "ml", n_classes=3, warn=False)
            order = np.argsort(plain.means[:, 0])[[1, 2, 0]]
            results[scenario, "GMM"].append(errors(plain, np.ones_like(templates), priors, order))
            for name, method in (("SGMM", "ml"), ("RB-SGMM", "huber")):
                fit = fit_mixture(y, templates, method, consistent=False)
                results[scenario, name].append(errors(fit, templates, priors, np.arange(3)))
    means = {key: np.mean(values, axis=0) for key, values in results.items()}
    for name in ("SGMM", "RB-SGMM"):
        ledger.expect(f"Table 1, A, {name}: largest error", means["A", name][:6].max(), most=0.07)
    gain = means["B", "RB-SGMM"][4] / means["B", "SGMM"][4]
    ledger.expect("Table 1, B: Huber's error in Σ₂ over the plain fit's", gain, most=0.5)
    for key, theirs in PAPER.items():
        ours = means[key]
        yield [*key, *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, theirs, strict=True))]


def main(ledger: Ledger, replicates: int = 40) -> None:
    head = ["Scenario", "Method", "μ₁", "μ₂", "μ₃", "Σ₁", "Σ₂", "Σ₃", "π"]
    print_table(head, rows(ledger, replicates))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    with Ledger() as ledger:
        main(ledger, parser.parse_args().replicates)
