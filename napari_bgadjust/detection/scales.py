"""A z map under several blurs, each scaled by its own background.

A blur brings out changes about its own size. How much it quietens the noise is measured, never
worked out from one smoothness: real noise has several.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..imaging.volume import Grid, blur
from .calibration import robust_sd
from .inference import NoiseField, measure_noise

BLURS_MM = (3.0, 7.0, 16.0)  # FWHM; steps much closer than this would repeat each other

CLIP = 5.0  # before a blur, so that a thin, intense vessel does not become a wide change
_SURE_Z, _SKIRT_Z = 5.5, 2.0  # noise does not reach the first; its surroundings go with it


@dataclass(frozen=True, eq=False)
class Scale:
    """One blur of a z map. Images are 0 outside the mask.

    Attributes:
        fwhm_mm: Of the blur; 0 for the map itself.
        z: With mean 0 and SD 1 where nothing changed.
        sd: What it was divided by, so `sd * z` is the local mean of the unblurred map.
        noise: Its smoothness.
        changed: What is so plainly a change, here or at a wider blur, that it is not background.
    """

    fwhm_mm: float
    z: np.ndarray
    sd: np.ndarray | float
    noise: NoiseField
    changed: np.ndarray


def scales_of(z: np.ndarray, mask: np.ndarray, grid: Grid, noise: NoiseField) -> list[Scale]:
    """The image `z`, and each blur that adds much to its own smoothness, finest first."""
    own = float(np.exp(np.mean([np.log(width) for width in noise.fwhm_mm if width] or [0])))
    scales, changed = [], np.zeros_like(mask)
    for fwhm in reversed([width for width in BLURS_MM if width > own]):
        scales.append(_blurred(z, mask, grid, fwhm, own, changed))
        changed = scales[-1].changed
    return [Scale(0.0, z, 1.0, noise, changed), *reversed(scales)]


def lessened(scale: Scale, z: np.ndarray, less: np.ndarray, mask: np.ndarray, grid: Grid) -> Scale:
    """A scale of the image `z`, as it shows the image `less` in the same units."""
    if not scale.fwhm_mm:
        return replace(scale, z=less)
    sigmas = grid.sigmas(scale.fwhm_mm) * (np.array(mask.shape) > 1)
    share = np.where(mask, blur(mask, sigmas, "constant"), 1)
    taken = blur(z.clip(-CLIP, CLIP) - less.clip(-CLIP, CLIP), sigmas, "constant") / share
    return replace(scale, z=scale.z - taken / scale.sd * mask)


def _blurred(
    z: np.ndarray, mask: np.ndarray, grid: Grid, fwhm: float, own: float, changed: np.ndarray
) -> Scale:
    sigmas = grid.sigmas(fwhm) * (np.array(mask.shape) > 1)
    share = np.where(mask, blur(mask, sigmas, "constant"), 1)
    mean = blur(z.clip(-CLIP, CLIP), sigmas, "constant") / share
    # At a flat edge half of the blur is missing. The variance of what is left is an orthant
    # probability, from a half for white noise to a quarter for very smooth noise.
    left = 1 / 4 + np.arcsin(fwhm**2 / (fwhm**2 + own**2)) / (2 * np.pi)
    spread = share ** np.float32(-np.log2(left) / 2 - 1)
    even = mean / spread
    centre = np.median(mean[mask & ~changed])
    sd = robust_sd((even - centre)[mask & ~changed])
    for _ in range(2):
        standard = (mean - centre) / (spread * np.float32(sd)) * mask
        left_out = changed | _standing_out(standard)
        healthy = mask & ~left_out if left_out.sum() < mask.sum() / 2 else mask
        centre = mean[healthy].mean()
        sd = max(float(np.sqrt(np.square(((mean - centre) / spread)[healthy]).mean())), 1e-6)
    standard = (mean - centre) / (spread * np.float32(sd)) * mask
    noise = measure_noise(standard, mask, healthy, grid)
    return Scale(fwhm, standard, spread * np.float32(sd), noise, mask & ~healthy)


def _standing_out(z: np.ndarray) -> np.ndarray:
    sure = np.abs(z) > _SURE_Z
    if not sure.any():
        return sure
    labels, count = ndimage.label(np.abs(z) > _SKIRT_Z)
    return np.bincount(labels[sure], minlength=count + 1).astype(bool)[labels]
