"""Sweeps over the adaptive model's three fields of weights, compiled by numba.

A field is stored (place, class) on the padded mask, with zeros outside it, so that a sum over
neighbours needs no test. Its prior is exp(−φ/2 · Σ (difference between neighbours)²).
"""

from typing import Any

import numpy as np

from ..compiled import kernel

GAMMA = 0.05  # the softmax's temperature, which makes weights nearly 0 or 1
BOUND = 10.0
GUMBEL_VARIANCE = np.pi**2 / 6  # of the noise that turns taking the largest into a softmax

_kernel = kernel(error_model="numpy", fastmath={"reassoc", "contract"})


@_kernel
def _exp(x: float) -> float:
    """For x ≤ 0. Most calls are at one end or the other, and need no work."""
    return 1.0 if x == 0 else np.exp(x) if x > -30 else 1e-13


@_kernel
def _softmax(a: float, b: float, c: float) -> tuple[float, float, float]:
    peak = max(a, b, c)
    a, b, c = _exp(a - peak), _exp(b - peak), _exp(c - peak)
    scale = 1 / (a + b + c)
    return a * scale, b * scale, c * scale


@_kernel
def _neighbour_sums(field: Any, place: int, offsets: Any) -> tuple[Any, Any, Any]:
    a = b = c = np.float32(0)
    for offset in offsets:
        at = np.uintp(place + offset)
        a, b, c = a + field[at, 0], b + field[at, 1], c + field[at, 2]
    return a, b, c


@_kernel
def metropolis(
    field: Any,
    weights: Any,
    places: Any,
    offsets: Any,
    degree: Any,
    phi: float,
    likelihoods: Any,
    steps: Any,
    accepted: Any,
    rng: Any,
) -> None:
    """Propose a Gaussian jump for each voxel's three values; `weights` (3, n) follows them."""
    for i, place in enumerate(places):
        a, b, c = field[place, 0], field[place, 1], field[place, 2]
        x = a + steps[i] * rng.standard_normal()
        y = b + steps[i] * rng.standard_normal()
        z = c + steps[i] * rng.standard_normal()
        if max(abs(x), abs(y), abs(z)) >= BOUND:
            continue
        sa, sb, sc = _neighbour_sums(field, place, offsets)
        squares = x * x + y * y + z * z - a * a - b * b - c * c
        rise = phi * (0.5 * degree[i] * squares - (x - a) * sa - (y - b) * sb - (z - c) * sc)
        u, v, w = _softmax(x / GAMMA, y / GAMMA, z / GAMMA)
        fa, fb, fc = likelihoods[0, i], likelihoods[1, i], likelihoods[2, i]
        before = weights[0, i] * fa + weights[1, i] * fb + weights[2, i] * fc
        if rng.random() * before < (u * fa + v * fb + w * fc) * np.exp(min(-rise, 50.0)):
            field[place, 0], field[place, 1], field[place, 2] = x, y, z
            weights[0, i], weights[1, i], weights[2, i] = u, v, w
            accepted[i] += 1


@_kernel
def roughness(field: Any, places: Any, offsets: Any, degree: Any) -> float:
    """Σ (difference)² over the classes and over each pair of neighbours once."""
    total = 0.0
    for i, place in enumerate(places):
        sums = _neighbour_sums(field, place, offsets)
        for k in range(3):
            value = np.float64(field[place, k])
            total += value * (degree[i] * value - sums[k])
    return total


@_kernel
def redraw(
    field: Any,
    weights: Any,
    places: Any,
    offsets: Any,
    degree: Any,
    phi: float,
    likelihoods: Any,
    chances: Any,
    rng: Any,
) -> None:
    """Propose each voxel's values afresh from their prior given its neighbours.

    Away from a boundary this is always accepted, so it mixes far faster than small jumps.
    `chances` (3, n) gets each voxel's class probabilities given its neighbours and its data, with
    a softmax standing in for the chance that each of three Gaussians is the largest.
    """
    for i, place in enumerate(places):
        a, b, c = _neighbour_sums(field, place, offsets)
        share = 1 / max(degree[i], 1)
        a, b, c, sd = a * share, b * share, c * share, np.sqrt(share / phi)
        fa, fb, fc = likelihoods[0, i], likelihoods[1, i], likelihoods[2, i]
        sharpness = 1 / np.sqrt(sd * sd / GUMBEL_VARIANCE + GAMMA**2)
        u, v, w = _softmax(a * sharpness, b * sharpness, c * sharpness)
        scale = 1 / (u * fa + v * fb + w * fc)
        chances[0, i], chances[1, i], chances[2, i] = u * fa * scale, v * fb * scale, w * fc * scale

        a += sd * rng.standard_normal()
        b += sd * rng.standard_normal()
        c += sd * rng.standard_normal()
        u, v, w = _softmax(a / GAMMA, b / GAMMA, c / GAMMA)
        before = weights[0, i] * fa + weights[1, i] * fb + weights[2, i] * fc
        if max(abs(a), abs(b), abs(c)) < BOUND and rng.random() * before < u * fa + v * fb + w * fc:
            field[place, 0], field[place, 1], field[place, 2] = a, b, c
            weights[0, i], weights[1, i], weights[2, i] = u, v, w
