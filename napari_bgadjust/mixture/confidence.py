"""Confidence levels for a class of any distribution (Galimzianova et al., section 2.3).

A point's level is the probability that the class gives to all points denser than it. For a
Gaussian class it is a χ² probability, which `MixtureFit.confidence_levels` gives exactly.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .packing import as_observations

Density = Callable[[np.ndarray], np.ndarray]  # points (n, p) to densities (n,)

_MOST_CELLS = 2**23


def levels_by_sampling(density: Density, points: ArrayLike, draws: ArrayLike) -> np.ndarray:
    """The density-quantile method: the share of `draws` from the class that are denser.

    Args:
        density: Takes points (n, p) to the class's density (n,).
        points: Those (n, p) whose levels are wanted.
        draws: A large sample (m, p) of the class.

    Returns:
        Levels (n,), from 0 at the mode to 1.

    Examples:
        >>> from scipy.stats import norm
        >>> draws = np.random.default_rng(0).normal(size=100_000)
        >>> levels_by_sampling(norm.pdf, [1.96], draws).round(2).tolist()
        [0.95]
    """
    drawn = np.sort(np.ravel(density(as_observations(draws))))
    return 1 - np.searchsorted(drawn, np.ravel(density(as_observations(points)))) / len(drawn)


def levels_by_integration(
    density: Density, points: ArrayLike, precision: float = 1e-3
) -> np.ndarray:
    """The paper's Algorithm 1: rectangle sums, refined until no level moves by `precision`.

    The grid starts on the points' bounding box and is widened to hold their confidence regions, so
    the density must be normalised and its bulk near the points.

    Args:
        density: Takes points (n, p) to the class's density (n,).
        points: Those (n, p) whose levels are wanted.
        precision: Of the levels.

    Returns:
        Levels (n,), from 0 at the mode to 1.

    Examples:
        >>> from scipy.stats import norm
        >>> levels_by_integration(norm.pdf, [-1, 1.96]).round(2).tolist()
        [0.68, 0.95]
    """
    points = as_observations(points)
    heights = np.ravel(density(points))
    low, high = _box(density, points, heights, precision)
    previous, cells = None, 32
    while cells ** len(low) <= _MOST_CELLS:
        values = np.sort(np.ravel(density(_centres(low, high, cells))))
        denser = np.append(np.cumsum(values[::-1])[::-1], 0) * np.prod((high - low) / cells)
        levels = np.minimum(denser[np.searchsorted(values, heights)], 1)
        if previous is not None and np.abs(levels - previous).max() < precision:
            return levels
        previous, cells = levels, int(cells * 1.5) + 1
    raise InputError(
        f"A precision of {precision} needs too fine a grid in {len(low)} dimensions. Ask for less, "
        "or use levels_by_sampling."
    )


def _box(
    density: Density, points: np.ndarray, heights: np.ndarray, precision: float
) -> tuple[np.ndarray, np.ndarray]:
    """A box around every region that is denser than the least typical point worth resolving."""
    floor = max(heights.min(), heights.max() * precision**2)
    inner = points[heights >= floor]
    low, high = inner.min(axis=0), inner.max(axis=0)
    step = np.where(high > low, high - low, 1e-3) / 8
    for _ in range(60):
        low, high = low - step, high + step
        probe = _centres(low, high, 32)
        on_face = ((probe == probe.min(axis=0)) | (probe == probe.max(axis=0))).any(axis=1)
        if np.max(density(probe[on_face])) < floor:
            break
        step = step * 1.5
    return low, high


def _centres(low: np.ndarray, high: np.ndarray, cells: int) -> np.ndarray:
    axes = low[:, None] + (high - low)[:, None] * (np.arange(cells) + 0.5) / cells
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(low))
