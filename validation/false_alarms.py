"""How often a simulated pair with no change shows a lesion, under four kinds of noise."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from napari_bgadjust import Settings
from napari_bgadjust.pipelines.compare import score_change
from napari_bgadjust.pipelines.steps.preparing import align
from napari_bgadjust.progress import Progress
from napari_bgadjust.simulate.noise import Noise, with_noise
from napari_bgadjust.simulate.phantom import make_phantom

from .common import print_table
from .ledger import Ledger

_BRAINS = 10


def rows(ledger: Ledger, pairs: int) -> Iterator[list[object]]:
    settings, brains = Settings(aligned=True), []
    for seed in range(_BRAINS):
        clean = make_phantom(2000 + seed, (), noise=0)
        scans = dict(zip(("pre", "post"), with_noise(clean, "even", seed), strict=True))
        brains.append((clean, align(scans, None, None, None, settings, Progress())))
    for number, kind in enumerate(get_args(Noise), 1):
        counts = []
        for seed in range(pairs):
            clean, aligned = brains[seed % _BRAINS]
            scans = with_noise(clean, kind, 100_000 * number + seed)
            pair = replace(aligned, scans=dict(zip(aligned.scans, scans, strict=True)))
            result = score_change(pair, settings, Progress())
            counts.append([len(result.selection), len(result.finder.possible(result.threshold))])
        lesions, possible = np.transpose(counts)
        share = ledger.expect(f"False alarms, {kind}", np.mean(lesions > 0), 0.02, 0.08)
        yield [kind, f"{share:.1%}", f"{possible.mean():.1f}"]


def main(ledger: Ledger, pairs: int = 200) -> None:
    print_table(["Noise", "Pairs with a lesion", "Possible lesions a pair"], rows(ledger, pairs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=200, help="for each kind of noise")
    with Ledger() as ledger:
        main(ledger, parser.parse_args().pairs)
