"""The clusters of a map at every threshold at once, so that a slider never has to relabel.

Voxels are added from the strongest down. Each becomes the root of the clusters that it touches
by a face, so the clusters at a threshold are the subtrees whose parents are not yet added.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiled import kernel


@dataclass(frozen=True)
class Clusters:
    """The clusters among a tree's first `len(member)` voxels, strongest peak first."""

    member: np.ndarray  # each voxel's cluster
    size: np.ndarray  # in voxels
    peak: np.ndarray  # the position in the tree of each cluster's strongest voxel


class ClusterTree:
    """Clusters of one sign in `score` (n,), the mask's voxels, for any cut from `floor` up.

    Attributes:
        rows: Indices into `score`, strongest first.
        scores: `score[rows]`.
    """

    def __init__(self, score: np.ndarray, mask: np.ndarray, floor: float) -> None:
        self.floor = floor
        rows = np.flatnonzero(np.abs(score) >= floor)
        self.rows = rows[np.argsort(-np.abs(score[rows]), kind="stable")]
        self.scores = score[self.rows]
        self._rising = np.abs(self.scores[::-1]).astype(float)
        padded = np.pad(mask, 1)  # so that every voxel has six neighbours
        strides = np.array([padded.shape[1] * padded.shape[2], padded.shape[2], 1])
        places = np.flatnonzero(padded)[self.rows]
        self._parent = _grow(places, self.scores > 0, strides, padded.size)

    def at(self, cut: float) -> Clusters:
        count = len(self.rows) - int(np.searchsorted(self._rising, cut))
        return Clusters(*_harvest(self._parent, count))


@kernel()
def _grow(places: Any, positive: Any, strides: Any, n_places: int) -> Any:
    added = np.zeros(n_places, np.int32)  # position in the tree plus 1
    parent = np.full(len(places), len(places), np.int32)
    root = np.arange(len(places), dtype=np.int32)
    for i, place in enumerate(places):
        added[place] = i + 1
        for stride in strides:
            for neighbour in (place - stride, place + stride):
                j = added[neighbour] - 1
                if j < 0 or positive[j] != positive[i]:
                    continue
                while root[j] != j:
                    root[j] = root[root[j]]
                    j = root[j]
                if j != i:
                    parent[j] = root[j] = i
    return parent


@kernel()
def _harvest(parent: Any, count: int) -> Any:
    root = np.empty(count, np.int32)
    for i in range(count - 1, -1, -1):
        root[i] = root[parent[i]] if parent[i] < count else i
    number = np.full(count, -1, np.int32)
    size, peak, n_clusters = np.zeros(count, np.int64), np.empty(count, np.int64), 0
    for i in range(count):
        if number[root[i]] < 0:
            number[root[i]], peak[n_clusters] = n_clusters, i
            n_clusters += 1
        root[i] = number[root[i]]
        size[root[i]] += 1
    return root, size[:n_clusters], peak[:n_clusters]
