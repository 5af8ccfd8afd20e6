"""The kinds of noise under which an error rate has to hold."""

from typing import Literal

import numpy as np

from ..imaging.volume import Volume
from .phantom import Phantom, smooth_noise

Noise = Literal["even", "uneven", "two scales", "unequal resolution"]


def with_noise(clean: Phantom, kind: Noise, seed: int) -> tuple[Volume, Volume]:
    """A noiseless phantom's two scans, with noise of 5% in grey matter that follows the counts.

    "even" is of 5 mm FWHM. "uneven" is the same, but up to 2.5 times as strong at the top and
    bottom, and half as strong again at the front. "two scales" has four fifths of its variance at
    12 mm and the rest white. "unequal resolution" is even, with one scan blurred by 4 to 6 mm more.
    """
    rng, grid, scans = np.random.default_rng(seed), clean.pre.grid, []
    _, y, z = np.ogrid[tuple(slice(-1, 1, 1j * n) for n in grid.shape)]
    by_place = (1 + 1.5 * np.minimum(np.abs(z - 0.05) / 0.7, 1) ** 2) * (1.25 + 0.25 * y)
    for scan in (clean.pre, clean.post):
        grey = np.quantile(scan.data, 0.98)
        spread = 0.05 * grey * np.sqrt(scan.data / grey + 0.05)
        if kind == "two scales":
            field = 0.8**0.5 * smooth_noise(grid, 12, rng) + 0.2**0.5 * rng.normal(size=grid.shape)
        else:
            field = smooth_noise(grid, 5, rng) * (by_place if kind == "uneven" else 1)
        scans.append(scan.with_data((scan.data + spread * field).astype(np.float32)))
    if kind == "unequal resolution":
        which = int(rng.integers(2))
        scans[which] = scans[which].blurred(rng.uniform(4, 6))
    return scans[0], scans[1]
