"""How much sharper one scan is than another, and blurs that are right even below a voxel."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import fft, ndimage

from ..imaging.resample import coarsened
from ..imaging.volume import FWHM_PER_SIGMA, Grid, Volume, blur
from ..mixture.packing import thinned_rows
from ..parallel import run_all

# The scans are compared under this blur. Under a wider one, a change in the contrast between
# tissues passes for a change in sharpness.
_VIEW_FWHM_MM = 2.0
_ROUNDS = 4
_KNOTS = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
_MOST_VARIANCE = (14.0 / FWHM_PER_SIGMA) ** 2  # no two brain scanners differ by more
_NEGLIGIBLE_VARIANCE = (2.2 / FWHM_PER_SIGMA) ** 2  # equally sharp scans gave up to 1.4 mm
_FEWEST_VOXELS = 500


def extra_blur(first: Volume, second: Volume, mask: np.ndarray) -> np.ndarray:
    """The FWHM in mm, along each axis, by which `second` is blurrier; negative if `first` is.

    A little blur adds its variance times half the image's curvature. So the difference is regressed
    on the mean scan's curvatures, beside a curve in its level that takes up each tissue's own gain.
    A scan that is only noisier passes for sharper, so that explanation is tried first.
    """
    measured = np.isfinite(first.data) & np.isfinite(second.data)
    scans = [
        coarsened(s.with_data(np.where(measured, s.data, 0) / typical(s.data[mask])), 1.2).data
        for s in (first, second)
    ]
    share = coarsened(first.with_data(measured), 1.2)
    # A flat brain has few edges of its own, so the skull and scalp are taken in.
    head = coarsened(first.with_data(mask), 1.2).blurred(12).data > 0.02
    voxels, shape = np.argwhere(head & (share.blurred(8).data > 0.98)), np.array(head.shape)
    axes, variances = np.flatnonzero(shape > 2), np.zeros(3)
    voxels = voxels[((voxels > 0) & (voxels < shape - 1))[:, axes].all(axis=1)]
    if len(voxels) < _FEWEST_VOXELS:
        return variances
    rows = thinned_rows(np.ravel_multi_index(tuple(voxels.T), head.shape), 2**15)
    sites = _Sites(voxels[rows], axes, share.grid.spacing, head.shape)

    def viewed() -> list[np.ndarray]:
        view = share.grid.sigmas(_VIEW_FWHM_MM) ** 2
        widths = (view + np.maximum(sign * variances, 0) / sites.spacing**2 for sign in (1, -1))
        return run_all([partial(diffused, *x) for x in zip(scans, widths, strict=True)])

    a, b = viewed()
    # If the noise differs only in strength, this mean's noise is unrelated to the difference's.
    grains = np.array([sites.grain(a), sites.grain(b)]) + 1e-12
    beyond_noise = sites.extra_variances(a, b, float(grains[1] / grains.sum()))
    for number in range(_ROUNDS):
        a, b = viewed() if number else (a, b)
        variances = (variances + sites.extra_variances(a, b, 0.5)).clip(
            -_MOST_VARIANCE, _MOST_VARIANCE
        )
    along = variances[axes] * np.sign(variances.sum())  # noise would show along every axis
    if along.min() > along.max() / 8 and np.abs(beyond_noise[axes]).mean() < _NEGLIGIBLE_VARIANCE:
        variances = np.median([variances, beyond_noise, np.zeros(3)], axis=0)  # the one nearer 0
    return np.sign(variances) * np.sqrt(np.abs(variances)) * FWHM_PER_SIGMA


@dataclass(frozen=True, eq=False)
class _Sites:
    """The `voxels` (n, 3) at which scans are compared. Each has both neighbours along `axes`."""

    voxels: np.ndarray
    axes: np.ndarray
    spacing: np.ndarray
    shape: tuple[int, ...]

    def extra_variances(self, a: np.ndarray, b: np.ndarray, share_of_a: float) -> np.ndarray:
        """Of the blur from `a` to `b`, in mm², going by a mean of the two."""
        mean, steps = b + np.float32(share_of_a) * (a - b), np.eye(3, dtype=int)[self.axes]
        level = self._read(mean)
        sides = np.column_stack([self._read(mean, s) + self._read(mean, -s) for s in steps])
        curvatures = (sides - 2 * level[:, None]) / self.spacing[self.axes] ** 2
        curve = np.maximum(level[:, None] - np.quantile(level, _KNOTS), 0)
        design = np.column_stack([curvatures, np.ones(len(level)), level, curve])
        variances = np.zeros(3)
        variances[self.axes] = 2 * _robust_fit(design, self._read(b) - self._read(a))[: len(steps)]
        return variances

    def grain(self, image: np.ndarray) -> float:
        """The power of the finest detail, which is noise: a second difference along every axis."""
        units = np.eye(3, dtype=int)[self.axes]
        steps = np.array(list(np.ndindex(*(3,) * len(units)))) - 1
        detail = sum((-2) ** np.sum(step == 0) * self._read(image, step @ units) for step in steps)
        return float(np.median(np.abs(detail)) ** 2)

    def _read(self, image: np.ndarray, step: np.ndarray | int = 0) -> np.ndarray:
        strides = np.array([self.shape[1] * self.shape[2], self.shape[2], 1])
        return image.take(self._places + np.sum(step * strides))

    @cached_property
    def _places(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.voxels.T), self.shape)


def diffused(data: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Blurred by these variances in voxels. A sampled Gaussian falls short below half a voxel."""
    narrow = variances < 0.4
    for axis in np.flatnonzero(narrow & (variances > 1e-3)):
        side = variances[axis] / 2
        data = ndimage.correlate1d(data, [side, 1 - 2 * side, side], axis, np.float32, "nearest")
    return data if narrow.all() else blur(data, np.sqrt(variances) * ~narrow)


def as_if_resampled(
    grid: Grid, source: Grid, transform: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """Finite `data` on `grid`, with the fine detail dimmed as in a scan resampled from `source`.

    A cubic spline read midway between voxels loses a quarter of the variance of white noise along
    each axis. The other scan has to lose the same, or its noise stands out.
    """
    to_source = np.linalg.inv(source.affine) @ transform @ grid.affine
    voxels = np.random.default_rng(0).integers(0, grid.shape, (64, 3))
    fractions = (voxels @ to_source[:3, :3].T + to_source[:3, 3]) % 1
    data = data.astype(np.float32)
    for axis, count in enumerate(grid.shape):
        nearest = np.abs(to_source[:3, axis]).argmax()
        frequencies = np.pi * np.arange(count) / count / np.linalg.norm(to_source[:3, axis])
        gains = _spline_gain(frequencies, fractions[:, nearest])
        if gains.min() < 0.999:
            data = _with_gains(data, axis, gains)
    return data


def read_midway(data: np.ndarray, axis: int) -> np.ndarray:
    """Finite `data`, dimmed as by a cubic spline read midway between its voxels along an axis."""
    frequencies = np.pi * np.arange(data.shape[axis]) / data.shape[axis]
    return _with_gains(data, axis, _spline_gain(frequencies, np.array([0.5])))


def _with_gains(data: np.ndarray, axis: int, gains: np.ndarray) -> np.ndarray:
    waves = fft.dct(np.eye(len(gains)), axis=0, norm="ortho")
    weights = ((waves.T * gains) @ waves).astype(np.float32)
    return np.moveaxis(np.tensordot(data, weights, (axis, 0)), -1, axis)


def typical(values: np.ndarray) -> np.float32:
    return np.float32(np.median(np.abs(values), overwrite_input=True) or 1)


def _spline_gain(frequencies: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The RMS gain of cubic interpolation at these offsets; beyond Nyquist, what gets through."""
    aliases = frequencies[:, None] + 2 * np.pi * np.arange(-8, 9)
    responses = np.sinc(aliases / (2 * np.pi)) ** 4
    responses /= responses.sum(axis=1, keepdims=True)
    gains = np.abs(responses @ np.exp(2j * np.pi * np.outer(np.arange(-8, 9), fractions)))
    return np.where(frequencies <= np.pi, np.sqrt(np.square(gains).mean(axis=1)), responses[:, 8])


def _robust_fit(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares with Cauchy weights, so that a lesion hardly counts."""
    design, weights = design.astype(float), np.ones(len(target))
    for _ in range(6):
        weighted = design.T * weights
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ target, 1e-10)[0]
        residuals = target - design @ coefficients
        weights = 1 / (1 + np.square(residuals / (3.5 * np.median(np.abs(residuals)) + 1e-12)))
    return coefficients
