"""Figures 4, 5 and 7 of Li and Schwartzman: the true size of the test over its nominal size."""

import argparse
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri, softmax

from napari_bgadjust.mixture import fit_mixture
from napari_bgadjust.mixture.scores import whiten
from napari_bgadjust.mixture.theory import relative_size

from .common import draw_mixture, print_table, save
from .ledger import Ledger

DIRECTIONS = {1: np.array([1.0, 1]), 2: np.array([2, 1]) / np.sqrt(5)}
TRANSFORMS = ("T1", "T2", "T3", "hard")


def heatmaps(ledger: Ledger) -> None:
    separations, shares = np.linspace(0, 5, 16), np.linspace(0.02, 0.98, 13)
    priors, rows = np.column_stack([shares, 1 - shares]), []
    figure = Figure((11, 7), layout="constrained")
    panels = iter(figure.subplots(4, 6, sharex=True, sharey=True).flat)
    for case, transform in product(DIRECTIONS, ("hard", "T1")):
        every = []
        for rho, scale in product((0, 0.5), (0.1, 1, 10)):
            covariances = [scale * np.array([[1, rho], [rho, 1]]), np.eye(2)]
            sizes = [
                relative_size(
                    [k * DIRECTIONS[case], [0, 0]],
                    covariances,
                    priors,
                    transform=transform,
                    n_draws=4096,
                )
                for k in separations
            ]
            axes, colours = next(panels), colormaps["RdBu_r"].with_extremes(over="black")
            drawn = axes.pcolormesh(
                separations, shares, np.transpose(sizes), cmap=colours, vmin=0, vmax=2
            )
            axes.set_title(f"Case {case}, {transform}, ρ {rho}, κ₂ {scale}", size=8)
            every.append(sizes)
        bounds = (1.2, 2) if transform == "hard" else (0.95, 1.03)
        ledger.expect(f"Case {case}, {transform}: greatest R", np.max(every), *bounds)
        rows.append(
            [
                f"Case {case} (Figure {case + 3})",
                transform,
                float(np.min(every)),
                float(np.max(every)),
            ]
        )
    figure.supxlabel("κ₁")
    figure.supylabel("π₁")
    figure.colorbar(drawn, ax=figure.axes, extend="max", label="R(0.001)", shrink=0.6)
    save(figure, "relative-size.png")
    print_table(["Setting", "Score", "Least R", "Greatest R"], rows)


def along_a_line(ledger: Ledger, replicates: int) -> None:
    """Each replicate is fitted anew, and its right tail counted in 25 stretches of the line."""
    t = np.linspace(0, 1, 1000)
    templates = np.column_stack([ndtr(10 * t - 4), ndtr(4 - 10 * t)])
    priors = templates * [0.2, 0.8] / (templates @ [0.2, 0.8])[:, None]
    means, covariances = np.array([[0.1], [0.2]]), np.full((2, 1, 1), 0.01)
    rng, counts = np.random.default_rng(0), np.zeros((3, len(TRANSFORMS), len(t)))
    for _ in range(replicates):
        y, _ = draw_mixture(priors, means, covariances, rng)
        models = []
        for given in (None, templates):
            fit = fit_mixture(y, given, "ml", n_classes=2, warn=False)
            models.append((fit.posteriors(y, given), fit.means, fit.covariances))
        oracle = softmax(np.log(priors) - (y - means.T) ** 2 / 0.02, axis=1)
        for row, model in zip(counts, [*models, (oracle, means, covariances)], strict=True):
            row += [whiten(y, *model, transform)[:, 0] > -ndtri(0.01) for transform in TRANSFORMS]
    sizes = counts.reshape(3, -1, 25, 40).mean(axis=3) / (0.01 * replicates)
    ledger.expect(
        "Figure 7: SGMM's R off the oracle's", np.abs(sizes[1] - sizes[2]).mean(), most=0.1
    )
    figure, names = Figure((11, 2.8), layout="constrained"), ("GMM", "SGMM", "oracle")
    for axes, name, curves in zip(figure.subplots(1, 3, sharey=True), names, sizes, strict=True):
        axes.axhline(1, color="grey", lw=0.6)
        axes.plot(t[20::40], curves.T, label=TRANSFORMS)
        axes.set(title=name, xlabel="location")
    figure.axes[0].set_ylabel("R(0.01), right tail")
    figure.axes[-1].legend(frameon=False, ncols=2)
    save(figure, "relative-size-line.png")
    ranges = (
        [name, *(f"{c.min():.2f} to {c.max():.2f}" for c in s)]
        for name, s in zip(names, sizes, strict=True)
    )
    print_table(["Figure 7", *TRANSFORMS], ranges)


def main(ledger: Ledger, replicates: int = 400) -> None:
    heatmaps(ledger)
    along_a_line(ledger, replicates)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    with Ledger() as ledger:
        main(ledger, parser.parse_args().replicates)
