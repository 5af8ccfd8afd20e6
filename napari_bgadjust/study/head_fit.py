"""Moving the head model onto a scan, by maximum likelihood with a prior on a head's size and shape.

The scan is read at fixed points, so every placement has to explain the same data. Each class has a
histogram of intensities, learnt by EM while the placement takes Gauss-Newton steps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import from_matvec
from scipy.linalg import expm

from ..compiled import inlined, kernel
from ..imaging.resample import coarsened
from ..imaging.volume import Volume
from .head_model import (
    AIR,
    CENTRE_MM,
    CLASSES,
    FLESH,
    RADIUS_MM,
    SPACING_MM,
    USUAL_SIZE,
    head_model,
)

RIGID, AFFINE = 6, 12  # how many of the placement's parameters are free

f32 = np.float32
_RUN = 3 * CLASSES

_BINS, _BORDER_WIDTH = 24, 0.1
_STRAY = 0.03  # the share of any class that may look like anything: a tumour, a cavity, a clip
_INDEPENDENT_ML = 2.7  # neighbours err together, so this much tissue counts as one observation
# SDs of the logarithm of a brain's size (wide enough for an infant's), of its proportions, and of
# its shear. The last two are narrower than brains vary: tissue that the model lacks, such as hot
# marrow, pulls a whole side of it one way, and would outvote a wider prior.
_SIZE_SD, _SHAPE_SD, _SHEAR_SD = 0.1, 0.02, 0.02
_LONGEST_STEP_MM = 8.0  # the model's blur; a longer step could cross the skull
_STRIDE, _MOMENTUM = 1.1, 0.65  # the curvature is overstated, so plain steps only creep


@dataclass(frozen=True)
class Points:
    """A scan's `values` at places `mm` (n, 3), each standing for `volume_ml`."""

    mm: np.ndarray
    values: np.ndarray
    volume_ml: float

    @classmethod
    def of(cls, scan: Volume, spacing_mm: float, fwhm_mm: float = 0) -> "Points":
        coarse = coarsened(scan, spacing_mm / 2, fwhm_mm)
        steps = np.maximum(np.rint(spacing_mm / coarse.grid.spacing), 1).astype(int)
        values = coarse.data[tuple(slice(None, None, step) for step in steps)]
        mm = coarse.grid.to_mm(np.indices(values.shape).reshape(3, -1).T * steps)
        return cls(mm, values.ravel(), coarse.grid.voxel_ml * steps.prod())

    def where(self, wanted: np.ndarray) -> "Points":
        return Points(self.mm[wanted], self.values[wanted], self.volume_ml)


@dataclass(frozen=True)
class HeadFit:
    """`to_atlas` takes the scan's mm to the atlas's. Scores compare only on the same points."""

    to_atlas: np.ndarray
    score: float


class HeadLikelihood:
    """How well the model, blurred by `fwhm_mm`, explains some points.

    With `any_neck`, a point under the skull base is flesh or air, whichever suits it. No atlas
    knows where a neck or a jaw is, and if their outline counts, the brain stretches down to explain
    it. That freedom makes the brain a little small, so it is for points that reach far beyond it.
    """

    def __init__(self, points: Points, fwhm_mm: float, any_neck: bool = False) -> None:
        self._mm, self._bins = np.ascontiguousarray(points.mm), _binned(points.values)
        self._weight = points.volume_ml / _INDEPENDENT_ML
        self._model, self._any_neck = head_model(fwhm_mm), any_neck
        self._slopes = np.empty((len(self._bins), 12))
        lower, upper = self._bins.astype(int), self._bins % 1
        seen = np.bincount(lower, 1 - upper, _BINS) + np.bincount(lower + 1, upper, _BINS)
        self._overall = (seen[:, None] + 1e-3) / len(lower)

    def climb(self, start: np.ndarray, free: int, steps: int, precision_mm: float) -> HeadFit:
        """The nearest maximum to `start`, moving the first `free` of the parameters.

        No step depends on a test, so scans that hardly differ take nearly the same path.
        """
        moves, prior = _MOVES[:free], _PRIOR_PRECISION[:free, :free]
        flat, reach = moves[:, :3].reshape(free, 12), np.where(np.arange(free) < 3, 1, RADIUS_MM)
        to_atlas, last = start, np.zeros(free)
        table = np.ones((_BINS, CLASSES), np.float32)
        for _ in range(3):
            table = self._evaluate(to_atlas, table)[1]
        for _ in range(steps):
            table, slopes = self._evaluate(to_atlas, table)[1], self._slopes
            curvature = self._weight * flat @ (slopes.T @ slopes) @ flat.T + prior
            gradient = np.ones(len(slopes)) @ slopes
            pull = self._weight * flat @ gradient - prior @ _strain(to_atlas)[:free]
            step = np.linalg.solve(curvature + 1e-6 * np.eye(free), pull)
            last = _STRIDE * step + _MOMENTUM * last
            length = float(np.linalg.norm(last * reach))
            last *= _LONGEST_STEP_MM / max(length, _LONGEST_STEP_MM)
            to_atlas = expm(np.tensordot(last, moves, 1)) @ to_atlas
            if length < precision_mm:
                break
        strain = _strain(to_atlas)
        fit = self._weight * self._evaluate(to_atlas, table)[0]
        return HeadFit(to_atlas, float(fit - strain @ _PRIOR_PRECISION @ strain / 2))

    def _evaluate(self, to_atlas: np.ndarray, table: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood and the next EM `table`: each class's histogram over all points'.

        It leaves each point's gradient, in a 3×4 change of the placement, in `_slopes`.
        """
        grid, counts = self._model.grid, np.zeros(table.shape)
        model = self._model.data.ravel(), grid.shape, grid.affine[:3, 3].copy()
        points = np.ascontiguousarray(to_atlas), self._mm, self._bins
        used, airy = table.copy(), (table[:, AIR] > table[:, FLESH]) & self._any_neck
        used[airy, FLESH] = table[airy, AIR]
        total = _likelihood(*model, *points, used.ravel(), self._slopes, counts.ravel())
        counts *= used
        counts[airy, AIR] += counts[airy, FLESH]
        counts[airy, FLESH] = 0
        counts += 1e-3 * self._overall
        learnt = (1 - _STRAY) * counts / counts.sum(axis=0) / self._overall + _STRAY
        return total, learnt.astype(np.float32)


def resized(to_atlas: np.ndarray, factor: float) -> np.ndarray:
    """The placement with the brain `factor` times as large."""
    return from_matvec(np.eye(3) / factor, CENTRE_MM * (1 - 1 / factor)) @ to_atlas


def _binned(values: np.ndarray) -> np.ndarray:
    """Half by value and half by rank in the body, so neither fat nor air takes all the bins.

    A point on the border of two bins gets a number between theirs, and is shared between them.
    """
    low, high = np.percentile(values, [1, 99])
    level = np.clip((values - low) / max(high - low, 1e-30), 0, 1)
    shares = np.linspace(0, 1, _BINS // 2)  # between so few quantiles, ties make no steps
    rank = np.interp(level, np.quantile(level[level >= level.mean() / 2], shares), shares)
    place = _BINS * (level + rank) / 2
    border = np.rint(place)
    shared = border - 1 + np.clip(0.5 + (place - border) / _BORDER_WIDTH, 0, 1)
    return np.clip(shared, 0, _BINS - 1.001).astype(f32)


def _strain(to_atlas: np.ndarray) -> np.ndarray:
    """How far each parameter is from a usual head's; place and turn are free."""
    squares, axes = np.linalg.eigh(to_atlas[:3, :3] @ to_atlas[:3, :3].T)
    log = axes * np.log(squares) / 2 @ axes.T
    stretch, shear = np.diag(log) + np.log(USUAL_SIZE), 2 * log[np.triu_indices(3, 1)]
    return np.concatenate([np.zeros(RIGID), stretch, shear])


def _moves() -> np.ndarray:
    """The generators (12, 4, 4) of shifts, turns, stretches and shears about the brain's centre."""
    unit, moves = np.eye(3), np.zeros((AFFINE, 4, 4))
    pairs = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
    moves[3:6, :3, :3] = [np.cross(unit, axis) for axis in unit]
    moves[6:, :3, :3] = [np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i]) for i, j in pairs]
    moves[6:] /= 2
    moves[:, :3, 3] = np.eye(AFFINE, 3) - moves[:, :3, :3] @ CENTRE_MM
    return moves


_MOVES = _moves()
_PRIOR_PRECISION = np.zeros((AFFINE, AFFINE))
_PRIOR_PRECISION[6:9, 6:9] = np.linalg.inv(_SIZE_SD**2 + np.eye(3) * _SHAPE_SD**2)
_PRIOR_PRECISION[9:, 9:] = np.eye(3) / _SHEAR_SD**2


@inlined(fastmath=True)
def _spline(position: Any, count: int) -> Any:
    """The first of three nodes, a quadratic B-spline's weights on them, and the weights' slopes.

    Linear interpolation would make the gradient jump whenever a point enters another cell, and the
    search would magnify a rounding error to tenths of a millimetre.
    """
    held = min(max(position, 0.5), count - 1.501)
    middle = int(held + 0.5)
    t, half = f32(held - middle), f32(0.5)
    weights = half * (half - t) * (half - t), f32(0.75) - t * t, half * (half + t) * (half + t)
    return middle - 1, weights, (t - half, -t - t, t + half)


@inlined(fastmath=True)
def _mixed(weights: Any, a: Any, b: Any, c: Any) -> Any:
    return weights[0] * a + weights[1] * b + weights[2] * c


@inlined(fastmath=True)
def _along_z(weights: Any, run: Any, c: int) -> Any:
    return _mixed(weights, run[c], run[CLASSES + c], run[2 * CLASSES + c])


@kernel(fastmath=True, error_model="numpy")
def _likelihood(
    model: Any,
    shape: Any,
    corner: Any,
    m: Any,
    mm: Any,
    bins: Any,
    table: Any,
    slopes: Any,
    counts: Any,
) -> float:
    total, (nx, ny, nz) = 0.0, shape
    step_x, step_y = ny * nz * CLASSES, nz * CLASSES
    level, along_x, along_y = np.empty(_RUN, f32), np.empty(_RUN, f32), np.empty(_RUN, f32)
    for n in range(len(bins)):
        u, v, w = mm[n, 0], mm[n, 1], mm[n, 2]
        ax = m[0, 0] * u + m[0, 1] * v + m[0, 2] * w + m[0, 3]
        ay = m[1, 0] * u + m[1, 1] * v + m[1, 2] * w + m[1, 3]
        az = m[2, 0] * u + m[2, 1] * v + m[2, 2] * w + m[2, 3]
        i, wx, sx = _spline((ax - corner[0]) / SPACING_MM, nx)
        j, wy, sy = _spline((ay - corner[1]) / SPACING_MM, ny)
        k, wz, sz = _spline((az - corner[2]) / SPACING_MM, nz)
        # Three nodes along z lie side by side, so x and y are interpolated for all of them at once.
        # Flat arrays, unsigned indices and a fixed count make this several times as fast.
        first = i * step_x + j * step_y + k * CLASSES
        for e in range(_RUN):
            mean = by_x = by_y = f32(0)
            for p in range(3):
                at = first + p * step_x
                a = model[np.uint64(at) + np.uint64(e)]
                b = model[np.uint64(at + step_y) + np.uint64(e)]
                c = model[np.uint64(at + 2 * step_y) + np.uint64(e)]
                line = _mixed(wy, a, b, c)
                mean += wx[p] * line
                by_x += sx[p] * line
                by_y += wx[p] * _mixed(sy, a, b, c)
            level[e], along_x[e], along_y[e] = mean, by_x, by_y
        row, upper = int(bins[n]) * CLASSES, f32(bins[n] - int(bins[n]))
        value = dx = dy = dz = f32(0)
        for c in range(CLASSES):
            odds = (f32(1) - upper) * table[np.uint32(row + c)]
            odds += upper * table[np.uint32(row + CLASSES + c)]
            dx += odds * _along_z(wz, along_x, c)
            dy += odds * _along_z(wz, along_y, c)
            dz += odds * _along_z(sz, level, c)
            level[c] = _along_z(wz, level, c)
            value += odds * level[c]
        to_lower, to_upper = (f32(1) - upper) / value, upper / value
        for c in range(CLASSES):
            counts[np.uint32(row + c)] += level[c] * to_lower
            counts[np.uint32(row + CLASSES + c)] += level[c] * to_upper
        total += np.log(value)
        for axis, change in ((0, dx), (4, dy), (8, dz)):
            slope = change / (value * SPACING_MM)
            slopes[n, axis], slopes[n, axis + 1] = slope * ax, slope * ay
            slopes[n, axis + 2], slopes[n, axis + 3] = slope * az, slope
    return total
