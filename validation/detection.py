"""False alarms and detection on simulated PET, for our default, the paper's method and subtraction.

Every method is judged by its strongest cluster, at the cut that gives it a false alarm in 5% of
pairs with no change. The pairs are simulated in register, and the atlas is placed on each.
"""

import argparse
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from napari_bgadjust.detection.diagnostics import TAIL_Z, tail_ratio
from napari_bgadjust.imaging.volume import fill
from napari_bgadjust.simulate.phantom import Phantom, Sphere, make_phantom
from napari_bgadjust.study.study import Study

from .common import compared, print_table, save, study_of
from .ledger import Ledger
from .subtraction import difference

METHODS = ("Our default", "The paper's method", "Normalised subtraction")
BACKGROUNDS = {"differs by tissue": (1.3, 1.1, 1.0), "the same everywhere": (1.3, 1.3, 1.3)}
DIAMETERS, CONTRASTS = (6, 9, 13, 20, 60), (0.15, 0.3, 0.6)
PLACES = [(-28, 15, 25), (30, -45, 25), (38, 0, 15), (-20, -60, 20)]


def z_maps(phantom: Phantom, reuse: Study | None = None) -> tuple[list[np.ndarray], Study, int]:
    """Each method's z, the pair as prepared, and how many lesions the default reports."""
    scans = phantom.pre, phantom.post
    pair = reuse.with_scans(*scans) if reuse else study_of(*scans, aligned=True)
    ours, paper = compared(pair), compared(pair, method="huber", calibrate=False)
    return [ours.z, paper.z, fill(pair.mask, difference(pair))], pair, len(ours.lesions)


def strongest(z: np.ndarray, signs: tuple[int, ...], region: np.ndarray | None = None) -> float:
    """The greatest mass above the outline's z of any cluster, or of one that touches `region`."""
    best = 0.0
    for sign in signs:
        labels, _ = ndimage.label(sign * z > TAIL_Z)
        masses = np.bincount(labels.ravel(), np.maximum(sign * z - TAIL_Z, 0).ravel())
        best = max(best, (masses if region is None else masses[labels[region]]).max())
    return best


def main(ledger: Ledger, n_null: int = 100, n_lesions: int = 6) -> None:
    figure, rows, pairs = Figure((10, 5.2), layout="constrained"), [], {}
    panels = figure.subplots(2, len(CONTRASTS), sharex=True, sharey=True)
    for (name, change), panel_row in zip(BACKGROUNDS.items(), panels, strict=True):
        null, tails, alarms, options = [], [], 0, {"change": change, "end_noise": 2}
        for seed in range(n_null):
            maps, pairs[seed], count = z_maps(
                make_phantom(1000 + seed, (), **options), pairs.get(seed)
            )
            null.append([strongest(z, (1, -1)) for z in maps])
            tails.append([tail_ratio(z[pairs[seed].mask]) for z in maps])
            alarms += count > 0
        ledger.expect(f"False alarms, background {name}", alarms / n_null, most=0.08)
        cuts = np.quantile(null, 0.95, axis=0)
        print(
            f"Background {name}: the default reports a lesion in {alarms} of {n_null} "
            "unchanged pairs."
        )
        print(
            "Median tail ratios: "
            f"{dict(zip(METHODS, np.median(tails, axis=0).round(2).tolist(), strict=True))}"
        )
        hits = np.zeros((len(CONTRASTS), len(DIAMETERS), len(METHODS)))
        for (i, contrast), (j, size), seed in product(
            enumerate(CONTRASTS), enumerate(DIAMETERS), range(n_lesions)
        ):
            lesion = Sphere(PLACES[seed % len(PLACES)], (size, size), (0.6, 0.6 - contrast))
            phantom = make_phantom(1000 + seed, [lesion], **options)
            maps, region = z_maps(phantom, pairs[seed])[0], phantom.truth.data > 0
            hits[i, j] += [strongest(z, (-1,), region) for z in maps] > cuts
        ours, *others = hits.mean(axis=(0, 1)) / n_lesions
        ledger.expect(f"Detected over the next best, background {name}", ours - max(others), 0)
        for axes, contrast, rates in zip(panel_row, CONTRASTS, hits / n_lesions, strict=True):
            for method, curve, style in zip(METHODS, rates.T, ("o-", "s--", "^:"), strict=True):
                axes.plot(DIAMETERS, curve, style, label=method)
            axes.set_xscale("log")
            axes.set_xticks(DIAMETERS, map(str, DIAMETERS))
            axes.minorticks_off()
            axes.set_title(
                f"Background change {name}\nLesion falls by {contrast:.0%} of grey matter's uptake",
                size=9,
            )
            rows.append(
                [name, f"{contrast:.0%}", *(" / ".join(f"{r:.0%}" for r in row) for row in rates)]
            )
    lines, names = panels[0, 0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("Lesion diameter (mm)")
    figure.supylabel("Share detected")
    save(figure, "detection.png")
    print_table(["Background", "Fall", *(f"{size} mm" for size in DIAMETERS)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unchanged", type=int, default=100, help="pairs with no change")
    parser.add_argument(
        "--lesions", type=int, default=6, help="pairs for each point, at most as many"
    )
    arguments = parser.parse_args()
    with Ledger() as ledger:
        main(ledger, arguments.unchanged, arguments.lesions)
