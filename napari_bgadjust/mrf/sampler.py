"""Sweeps over a Potts field P(z) ∝ exp(β·U(z) + Σᵢ field[i, zᵢ]), compiled by numba.

U counts the neighbouring pairs that agree. `field` is (n, M), or (0, M) for none.
"""

from typing import Any

import numpy as np

from ..compiled import kernel

_kernel = kernel(error_model="numpy")
_NEGLIGIBLE = -16.0


@_kernel
def _normalise(scores: Any) -> None:
    """Turn log-weights into probabilities, in place."""
    peak, total = scores[0], 0.0
    for score in scores:
        peak = max(peak, score)
    for k in range(len(scores)):
        gap = scores[k] - peak
        scores[k] = 1.0 if gap == 0 else np.exp(gap) if gap > _NEGLIGIBLE else 0.0
        total += scores[k]
    for k in range(len(scores)):
        scores[k] /= total


@_kernel
def _pick(probabilities: Any, uniform: float) -> int:
    for k in range(len(probabilities) - 1):
        uniform -= probabilities[k]
        if uniform < 0:
            return k
    return len(probabilities) - 1


@_kernel
def swendsen_wang(labels: Any, neighbours: Any, beta: float, field: Any, rng: Any) -> None:
    """Bond agreeing neighbours with probability 1 − e^(−β), and relabel each bonded cluster."""
    n, n_states = len(labels), field.shape[1]
    root = np.arange(n, dtype=np.int32)  # always an earlier site, or the site itself
    # Counting down to the next broken bond takes one draw for each, not one for every edge.
    scale = -1 / np.log1p(-np.exp(-beta)) if beta > 0 else 0.0
    intact = int(min(rng.standard_exponential() * scale, 1e15))
    for i in range(n):
        for side in range(neighbours.shape[1] // 2, neighbours.shape[1]):
            j = neighbours[i, side]
            if j < 0 or labels[j] != labels[i]:
                continue
            if intact == 0:
                intact = int(min(rng.standard_exponential() * scale, 1e15))
                continue
            intact -= 1
            while root[j] != j:
                root[j] = root[root[j]]
                j = root[j]
            mine = root[i]
            root[max(j, mine)] = root[i] = min(j, mine)

    cluster, count = np.empty(n, np.int32), 0
    for i in range(n):
        cluster[i] = count if root[i] == i else cluster[root[i]]
        count += root[i] == i
    chosen = np.empty(count, np.uint8)
    if len(field):
        scores = np.zeros((count, n_states))
        for i in range(n):
            for k in range(n_states):
                scores[cluster[i], k] += field[i, k]
        for c in range(count):
            _normalise(scores[c])
            chosen[c] = _pick(scores[c], rng.random())
    else:
        for c in range(count):
            chosen[c] = int(rng.random() * n_states)
    for i in range(n):
        labels[i] = chosen[cluster[i]]


@_kernel
def site_by_site(
    labels: Any, neighbours: Any, beta: float, field: Any, rng: Any, greedy: bool, totals: Any
) -> None:
    """A Gibbs sweep or, if `greedy`, one of ICM. Adds each site's conditional to `totals`.

    Under a strong field a large cluster hardly ever flips, so it is this that moves boundaries.
    """
    scores = np.empty(field.shape[1])
    for i in range(len(labels)):
        for k in range(len(scores)):
            scores[k] = field[i, k]
        for side in range(neighbours.shape[1]):
            if neighbours[i, side] >= 0:
                scores[labels[neighbours[i, side]]] += beta
        _normalise(scores)
        labels[i] = np.argmax(scores) if greedy else _pick(scores, rng.random())
        for k in range(len(scores)):
            totals[i, k] += scores[k]


@_kernel
def agreement(labels: Any, neighbours: Any) -> int:
    """U: how many neighbouring pairs share a label."""
    total = 0
    for i in range(len(labels)):
        for side in range(neighbours.shape[1] // 2):
            total += neighbours[i, side] >= 0 and labels[neighbours[i, side]] == labels[i]
    return total
