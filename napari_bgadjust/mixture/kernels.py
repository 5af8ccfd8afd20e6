"""The per-voxel work of the EM loop, compiled by numba.

Data are float32, and are taken `BLOCK` voxels at a time so that every temporary stays in cache.
Each step is one loop over a block, which LLVM vectorises. `y` is a tuple of channels: its length is
part of its type, so loops over channels unroll, at the price of one compilation for each length.
Every block writes sums of its own, so totals do not depend on how blocks are shared among threads.

`model` is a tuple of float32 arrays: means (K, p); whiteners (K, p, p), the lower-triangular
inverses of the Cholesky factors; offsets (K,), the log of each weight times its density's peak;
weights (K,); and the degrees of freedom (1,) of Student densities, or 0 for Gaussian ones.

numba's disk cache notices changes to this file only, so all that the kernels call lives here.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..compiled import inlined, kernel

BLOCK = 2048

# Columns of a block's sums for one class, where w is the posterior and u the Huber weight.
# After them come Σwu·z (p), Σwu²·z (p) and Σwu²·zzᵀ (p·p, lower triangle), for the whitened z.
SUM_W, SUM_WU, SUM_WUU, SUM_PRIOR, MOMENTS = range(5)

# What `rank` orders voxels by; a higher score is a worse fit.
BY_POSTERIOR_CLASS, BY_NEAREST_CLASS, BY_LIKELIHOOD = range(3)

f32 = np.float32
UNLIMITED = f32(1e18)
_IMPOSSIBLE = f32(-1e30)
_NEGLIGIBLE = f32(-40.0)  # exp of less is taken as 0, which keeps slow denormals out of the sums
# A class's reach ends softly, over this share of it on either side. At a hard edge voxels cross and
# come back for ever, and where EM stops is then a matter of rounding.
_SOFTNESS = f32(0.1)
_LN2 = f32(np.log(2.0))

# Of r to r⁵ in 2ʳ − 1 for |r| ≤ ½, to a relative error of 1e-7.
_EXP2 = tuple(map(f32, (0.693146978, 0.240222421, 0.0555073374, 0.00967151266, 0.00132647269)))

_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "nnan"}}
_kernel, _inline = kernel(**_OPTIONS), inlined(**_OPTIONS)
_step = inlined(**_OPTIONS, forceinline=False)


@intrinsic
def _registers(_context: Any, y: Any) -> Any:
    """Room on the stack for a row of sums. LLVM keeps it in registers, as it cannot an array."""

    def emit(context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
        size = MOMENTS + 2 * len(y) + len(y) ** 2
        return cgutils.alloca_once(builder, context.get_data_type(types.float32), size)

    return types.CPointer(types.float32)(y), emit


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


@_inline
def _exp(x: Any) -> Any:
    """exp(x) for x ≤ 0 as 2ⁿ·2ʳ, with a minimax polynomial in r; libm's would not vectorise."""
    power = max(x, _NEGLIGIBLE) * f32(1 / _LN2)
    n = np.rint(power)
    r = power - n
    a, b, c, d, e = _EXP2
    fraction = f32(1) + r * (a + r * (b + r * (c + r * (d + r * e))))
    value = _as_float(np.int32(_as_bits(fraction) + (np.int32(n) << 23)))
    return value if x > _NEGLIGIBLE else f32(0)


@_inline
def _log(x: Any) -> Any:
    """log(x) for normal x > 0 as n·log 2 + 2·atanh(s), with the mantissa between √½ and √2."""
    bits = _as_bits(x)
    n = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = _as_float(np.int32(bits - (n << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    t = s * s
    return f32(n) * _LN2 + s * (f32(2) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * f32(2 / 7))))


@_inline
def _load(y: Any, model: Any, k: int, out: Any) -> None:
    """Copy a class's mean and whitener to registers, so that no loop has to reread them."""
    p, mean, whitener = len(y), model[0][k], model[1][k]
    for a in range(p):
        out[a] = mean[a]
        for c in range(p):
            out[p + a * p + c] = whitener[a, c]


@_inline
def _whiten(y: Any, voxel: Any, loaded: Any, z: Any) -> Any:
    """Put a voxel's whitened residual in `z`, and return its squared length."""
    p, d2 = len(y), f32(0)
    for a in range(p):
        total = f32(0)
        for c in range(p):
            if c <= a:
                total += loaded[p + a * p + c] * (y[c][voxel] - loaded[c])
        z[a] = total
        d2 += total * total
    return d2


@_step
def _log_density(
    y: Any, start: int, b: Any, model: Any, k: int, d2: Any, w: Any, peak: Any
) -> None:
    """Fill `d2` and `w` for a class whose template is `b`, and raise `peak` to `w`."""
    offset, dof = model[2][k], model[4][0]
    loaded, z = _registers(y), _registers(y)
    _load(y, model, k, loaded)
    power, inverse = f32((dof + len(y)) / 2), f32(1) / max(dof, f32(1e-30))
    for i in range(len(b)):
        distance = _whiten(y, np.uint64(start + i), loaded, z)
        misfit = power * _log(f32(1) + distance * inverse) if dof > 0 else f32(0.5) * distance
        density = offset - misfit if b[i] > 0 else _IMPOSSIBLE
        d2[i], w[i], peak[i] = distance, density, max(peak[i], density)


@_step
def _workspace(n_classes: int) -> Any:
    """Squared distances and joint probabilities by class, and four rows for all classes."""
    by_class = np.empty((2, n_classes, BLOCK), f32)
    rows = np.empty((4, BLOCK), f32)
    return by_class[0], by_class[1], rows[0], rows[1], rows[2], rows[3]


@_step
def _expect(y: Any, templates: Any, model: Any, block: int, work: Any) -> Any:
    """Fill all but the last row of `work` for one block, and return the block's start and size.

    The rows are each voxel's log-likelihood, what scales its joint probabilities to posteriors, and
    its 1 / Σₖ γₖbₖ.
    """
    d2, joint, peak, total, norm, _ = work
    weights = model[3]
    start = block * BLOCK
    size = min(BLOCK, templates.shape[1] - start)

    for i in range(size):
        peak[i], total[i], norm[i] = _IMPOSSIBLE, 0, 0
    for k in range(len(weights)):
        _log_density(y, start, templates[k, start : start + size], model, k, d2[k], joint[k], peak)
    for k in range(len(weights)):
        b, w, weight = templates[k, start : start + size], joint[k], weights[k]
        for i in range(size):
            prior = b[i]
            value = prior * _exp(w[i] - peak[i])
            w[i] = value
            total[i] += value
            norm[i] += weight * prior
    for i in range(size):
        inverse = f32(1) / norm[i]
        peak[i] += _log(total[i] * inverse)
        norm[i] = inverse
        total[i] = f32(1) / total[i]
    return start, size


@_inline
def _within(d2: Any, reach: Any) -> Any:
    """How much a voxel at the squared distance `d2` counts: 1 well inside `reach`, 0 beyond."""
    slope = f32(0.5) / _SOFTNESS
    return min(max(f32(0.5) + slope - d2 * (slope / max(reach, f32(1e-20))), f32(0)), f32(1))


@_step
def _moments(
    y: Any, start: int, b: Any, model: Any, k: int, work: Any, limits: Any, out: Any
) -> None:
    """The sums over one block for a class whose template is `b`."""
    p, joint, scale, norm = len(y), work[1][k], work[3], work[4]
    limit, reach, _ = limits
    loaded, z, sums = _registers(y), _registers(y), _registers(y)
    _load(y, model, k, loaded)
    for column in range(MOMENTS + 2 * p + p * p):
        sums[column] = 0
    for i in range(len(b)):
        d2 = _whiten(y, np.uint64(start + i), loaded, z)
        u = min(f32(1), limit / np.sqrt(d2 + f32(1e-20)))
        w = joint[i] * scale[i] * _within(d2, reach)
        wu = w * u
        wuu = wu * u
        sums[SUM_W] += w
        sums[SUM_WU] += wu
        sums[SUM_WUU] += wuu
        sums[SUM_PRIOR] += b[i] * norm[i]
        for a in range(p):
            sums[MOMENTS + a] += wu * z[a]
            sums[MOMENTS + p + a] += wuu * z[a]
            for c in range(p):
                if c <= a:
                    sums[MOMENTS + 2 * p + a * p + c] += wuu * z[a] * z[c]
    for column in range(MOMENTS + 2 * p + p * p):
        out[column] = sums[column]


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

    `limits` are the distance beyond which Huber's weight applies, the squared distance beyond which
    a class ignores a voxel, and that beyond which a voxel's prior is ignored too. `kept` marks the
    voxels that count, or is empty. Fills `sums` (block, class, column) and `totals` (block;
    log-likelihood, count).
    """
    work = _workspace(len(templates))
    d2, _, log_likelihood, scale, norm, nearest = work
    _, reach, outlying = limits
    nearest[:] = 0
    for block in range(first, last):
        start, size = _expect(y, templates, model, block, work)
        if len(kept):
            flags = kept[start : start + size]
            for i in range(size):
                nearest[i] = f32(0) if flags[i] else f32(2) * UNLIMITED
        elif reach < UNLIMITED:
            for i in range(size):
                nearest[i] = UNLIMITED
            for dk in d2:
                for i in range(size):
                    nearest[i] = min(nearest[i], dk[i])
        total = count = f32(0)
        for i in range(size):
            counts = _within(nearest[i], reach)
            total += counts * log_likelihood[i]
            count += counts
            scale[i] *= f32(counts > 0)
            norm[i] *= f32(nearest[i] <= outlying)
        totals[block, 0], totals[block, 1] = total, count
        for k in range(len(templates)):
            b = templates[k, start : start + size]
            _moments(y, start, b, model, k, work, limits, sums[block, k])


@_kernel
def posteriors(y: Any, templates: Any, model: Any, out: Any, first: int, last: int) -> None:
    """Fill `out` (class, voxel) with posterior probabilities."""
    work = _workspace(len(templates))
    _, joint, _, scale, _, _ = work
    for block in range(first, last):
        start, size = _expect(y, templates, model, block, work)
        for k in range(len(templates)):
            source, target = joint[k], out[k, start : start + size]
            for i in range(size):
                target[i] = source[i] * scale[i]


@_kernel
def rank(y: Any, templates: Any, model: Any, rule: int, out: Any, first: int, last: int) -> None:
    """Fill `out` (voxel) with a squared distance to one class, or minus the log-likelihood."""
    work = _workspace(len(templates))
    d2, joint, log_likelihood, _, _, best = work
    for block in range(first, last):
        start, size = _expect(y, templates, model, block, work)
        score = out[start : start + size]
        if rule == BY_LIKELIHOOD:
            for i in range(size):
                score[i] = -log_likelihood[i]
            continue
        for i in range(size):
            best[i] = _IMPOSSIBLE
        for k in range(len(templates)):
            wk, dk = joint[k], d2[k]
            for i in range(size):
                merit = wk[i] if rule == BY_POSTERIOR_CLASS else -dk[i]
                distance, so_far = dk[i], score[i]
                score[i] = distance if merit > best[i] else so_far
                best[i] = max(best[i], merit)
