"""How often a simulated pair with no change shows a lesion, under four kinds of noise."""

import argparse
from collections.abc import Iterator
from typing import get_args

import numpy as np

from napari_bgadjust.simulate.noise import Noise, with_noise
from napari_bgadjust.simulate.phantom import make_phantom

from .common import compared, print_table, study_of
from .ledger import Ledger

_BRAINS = 10


def rows(ledger: Ledger, pairs: int) -> Iterator[list[object]]:
    cleans = [make_phantom(2000 + seed, (), noise=0) for seed in range(_BRAINS)]
    brains = [(c, study_of(*with_noise(c, "even", k), aligned=True)) for k, c in enumerate(cleans)]
    for number, kind in enumerate(get_args(Noise), 1):
        counts = []
        for seed in range(pairs):
            clean, study = brains[seed % _BRAINS]
            result = compared(study.with_scans(*with_noise(clean, kind, 100_000 * number + seed)))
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
