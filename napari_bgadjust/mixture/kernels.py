"""The per-voxel work of the EM loop, compiled by numba.

Data are float32 and channel-major, and are taken `BLOCK` voxels at a time so that every
temporary stays in cache. Each step is one plain loop over a block, which LLVM vectorises.
Every block writes sums of its own, so totals do not depend on how blocks are shared among threads.

`model` is a tuple of float32 arrays: means (K, p); whiteners (K, p, p), the lower-triangular
inverses of the Cholesky factors; offsets (K,), the log of each weight times its density's peak;
weights (K,); and the degrees of freedom (1,) of Student densities, or 0 for Gaussian ones.

numba's disk cache notices changes to this file only, so all that the kernels call lives here.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

BLOCK = 1024

# Columns of a block's sums for one class, where w is the posterior and u the Huber weight.
# After them come Σwu·z (p), Σwu²·z (p) and Σwu²·zzᵀ (p·p, lower triangle), for the whitened z.
SUM_W, SUM_WU, SUM_WUU, SUM_PRIOR, MOMENTS = range(5)

# What `rank` orders voxels by; a higher score is a worse fit.
BY_POSTERIOR_CLASS, BY_NEAREST_CLASS, BY_LIKELIHOOD = range(3)

f32 = np.float32
UNLIMITED = f32(1e18)
_IMPOSSIBLE = f32(-1e30)
_NEGLIGIBLE = f32(-40.0)  # exp of less is taken as 0, which keeps slow denormals out of the sums
_LN2 = f32(np.log(2.0))

_kernel = njit(
    nogil=True, cache=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz", "nnan"}
)


@intrinsic
def _as_float(_context: Any, _bits: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float32))

    return types.float32(types.int32), emit


@intrinsic
def _as_bits(_context: Any, _value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int32))

    return types.int32(types.float32), emit


@_kernel
def _exp(x: Any) -> Any:
    """exp(x) for x ≤ 0 as 2ⁿ·exp(r) with a Taylor series in r; libm's would not vectorise."""
    clipped = max(x, _NEGLIGIBLE)
    n = np.floor(clipped * f32(1 / _LN2) + f32(0.5))
    r = clipped - n * _LN2
    series = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(0.5) + r * (f32(1 / 6) + r * series)))
    power = _as_float(np.int32((np.int32(n) + 127) << 23))
    return series * power if x > _NEGLIGIBLE else f32(0)


@_kernel
def _log(x: Any) -> Any:
    """log(x) for normal x > 0 as n·log 2 + 2·atanh(s), with the mantissa between √½ and √2."""
    bits = _as_bits(x)
    n = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = _as_float(np.int32(bits - (n << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    t = s * s
    return f32(n) * _LN2 + s * (f32(2) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * f32(2 / 7))))


@_kernel
def _workspace(n_classes: int, n_channels: int) -> Any:
    """Whitened residuals, squared distances, posteriors, and four spare rows."""
    return (
        np.empty((n_classes, n_channels, BLOCK), f32),
        np.empty((n_classes, BLOCK), f32),
        np.empty((n_classes, BLOCK), f32),
        np.empty((4, BLOCK), f32),
    )


@_kernel
def _whiten(y: Any, start: int, size: int, mean: Any, whitener: Any, z: Any, d2: Any) -> None:
    for i in range(size):
        d2[i] = 0
    for a in range(len(mean)):
        row = z[a]
        for i in range(size):
            row[i] = 0
        for c in range(a + 1):
            channel, centre, factor = y[c, start : start + size], mean[c], whitener[a, c]
            for i in range(size):
                row[i] += factor * (channel[i] - centre)
        for i in range(size):
            d2[i] += row[i] * row[i]


@_kernel
def _expect(y: Any, templates: Any, model: Any, block: int, work: Any) -> Any:
    """Fill `work` for one block.

    Returns the block's start and size, each voxel's log-likelihood, and its 1 / Σₖ γₖbₖ.
    """
    means, whiteners, offsets, weights, dof = model
    z, d2, w, spare = work
    peak, total, norm = spare[0], spare[1], spare[2]
    start = block * BLOCK
    size = min(BLOCK, y.shape[1] - start)

    for i in range(size):
        peak[i], total[i], norm[i] = _IMPOSSIBLE, 0, 0
    for k in range(len(means)):
        b, wk, dk, offset = templates[k, start : start + size], w[k], d2[k], offsets[k]
        _whiten(y, start, size, means[k], whiteners[k], z[k], dk)
        if dof[0] > 0:
            power, inverse = f32((dof[0] + len(y)) / 2), f32(1) / dof[0]
            for i in range(size):
                wk[i] = offset - power * _log(f32(1) + dk[i] * inverse)
        else:
            for i in range(size):
                wk[i] = offset - f32(0.5) * dk[i]
        for i in range(size):
            density = wk[i]
            density = density if b[i] > 0 else _IMPOSSIBLE
            wk[i] = density
            peak[i] = max(peak[i], density)
    for k in range(len(means)):
        b, wk, weight = templates[k, start : start + size], w[k], weights[k]
        for i in range(size):
            joint = b[i] * _exp(wk[i] - peak[i])
            wk[i] = joint
            total[i] += joint
            norm[i] += weight * b[i]
    for i in range(size):
        inverse = f32(1) / norm[i]
        peak[i] += _log(total[i] * inverse)
        norm[i] = inverse
        total[i] = f32(1) / total[i]
    for k in range(len(means)):
        wk = w[k]
        for i in range(size):
            wk[i] *= total[i]
    return start, size, peak, norm


@_kernel
def _dot(a: Any, b: Any, size: int) -> Any:
    total = f32(0)
    for i in range(size):
        total += a[i] * b[i]
    return total


@_kernel
def _moments(z: Any, d2: Any, w: Any, keep: Any, limits: Any, size: int, out: Any) -> None:
    """One class's sums over one block. Overwrites `w` and `d2`."""
    p = len(z)
    limit, reach = limits
    wu, wuu = w, d2
    sum_w = sum_wu = sum_wuu = f32(0)
    for i in range(size):
        u = min(f32(1), limit / np.sqrt(d2[i] + f32(1e-20)))
        kept = w[i] * keep[i]
        kept = kept if d2[i] <= reach else f32(0)
        wu[i], wuu[i] = kept * u, kept * u * u
        sum_w += kept
        sum_wu += kept * u
        sum_wuu += kept * u * u
    out[SUM_W], out[SUM_WU], out[SUM_WUU] = sum_w, sum_wu, sum_wuu
    for a in range(p):
        za = z[a]
        out[MOMENTS + a] = _dot(wu, za, size)
        out[MOMENTS + p + a] = _dot(wuu, za, size)
        for c in range(a + 1):
            zc, total = z[c], f32(0)
            for i in range(size):
                total += wuu[i] * za[i] * zc[i]
            out[MOMENTS + 2 * p + a * p + c] = total


@_kernel
def accumulate(
    y: Any,
    templates: Any,
    model: Any,
    limits: Any,
    kept: Any,
    sums: Any,
    totals: Any,
    first: int,
    last: int,
) -> None:
    """One EM pass over blocks `first` to `last`.

    `limits` are the distance beyond which Huber's weight applies, and the squared distance beyond
    which a class ignores a voxel. `kept` marks the voxels that count, or is empty if all within
    some class's reach do. Fills `sums` (block, class, column) and `totals` (block;
    log-likelihood, count).
    """
    work = _workspace(len(templates), len(y))
    z, d2, w, spare = work
    keep = spare[3]
    keep[:] = 1
    for block in range(first, last):
        start, size, log_likelihood, norm = _expect(y, templates, model, block, work)
        if len(kept):
            flags = kept[start : start + size]
            for i in range(size):
                keep[i] = f32(flags[i])
        elif limits[1] < UNLIMITED:
            for i in range(size):
                keep[i] = 0
            for dk in d2:
                for i in range(size):
                    keep[i] = max(keep[i], f32(dk[i] <= limits[1]))
        for i in range(size):
            norm[i] *= keep[i]
        totals[block, 0] = _dot(log_likelihood, keep, size)
        totals[block, 1] = _dot(keep, keep, size)
        for k in range(len(templates)):
            sums[block, k, SUM_PRIOR] = _dot(templates[k, start : start + size], norm, size)
            _moments(z[k], d2[k], w[k], keep, limits, size, sums[block, k])


@_kernel
def posteriors(y: Any, templates: Any, model: Any, out: Any, first: int, last: int) -> None:
    """Fill `out` (class, voxel) with posterior probabilities."""
    work = _workspace(len(templates), len(y))
    for block in range(first, last):
        start, size, _, _ = _expect(y, templates, model, block, work)
        for k in range(len(templates)):
            source, target = work[2][k], out[k, start : start + size]
            for i in range(size):
                target[i] = source[i]


@_kernel
def rank(y: Any, templates: Any, model: Any, rule: int, out: Any, first: int, last: int) -> None:
    """Fill `out` (voxel) with a squared distance to one class, or minus the log-likelihood."""
    work = _workspace(len(templates), len(y))
    _, d2, w, spare = work
    best = spare[3]
    for block in range(first, last):
        start, size, log_likelihood, _ = _expect(y, templates, model, block, work)
        score = out[start : start + size]
        if rule == BY_LIKELIHOOD:
            for i in range(size):
                score[i] = -log_likelihood[i]
            continue
        for i in range(size):
            best[i] = _IMPOSSIBLE
        for k in range(len(templates)):
            wk, dk = w[k], d2[k]
            for i in range(size):
                merit = wk[i] if rule == BY_POSTERIOR_CLASS else -dk[i]
                distance, so_far = dk[i], score[i]
                score[i] = distance if merit > best[i] else so_far
                best[i] = max(best[i], merit)
