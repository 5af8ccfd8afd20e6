"""A seeded pair of brain PET scans whose changes are known.

Nothing here is drawn from the mixture model. Uptake follows a warped, sharpened atlas with
regional variation, a scalp and a neck. The scanner blurs it and adds smooth noise whose variance
follows the counts, and healthy uptake changes between visits by a factor that differs by tissue.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from ..imaging.atlas import make_atlas
from ..imaging.resample import resample
from ..imaging.volume import Grid, Volume

RESOLUTION_MM = 6.0
_NOISE_FWHM_MM = 5.0
_CORNER_MM, _EXTENT_MM = np.array([-96.0, -126, -90]), np.array([192, 222, 192])
_GREY_SUV = 8.0
_SCALP_UPTAKE = 0.15


@dataclass(frozen=True)
class Sphere:
    """A lesion. Each pair is (before, after); uptake is added, as a multiple of grey matter's."""

    centre_mm: tuple[float, float, float]
    diameter_mm: tuple[float, float]
    uptake: tuple[float, float]


SHRINKING = Sphere((-32, 18, 28), (26, 18), (1.1, 0.4))
NEW = Sphere((34, -52, 28), (16, 16), (0.0, 0.8))
STABLE = Sphere((28, 24, 26), (18, 18), (0.9, 0.9))


@dataclass(frozen=True)
class Phantom:
    """Two scans in SUV, lesions numbered from 1 as they were given, and the true tissue shares."""

    pre: Volume
    post: Volume
    truth: Volume
    tissues: Volume


def make_phantom(
    seed: int = 0,
    lesions: Sequence[Sphere] = (SHRINKING, NEW, STABLE),
    *,
    spacing_mm: float = 3.0,
    noise: float = 0.05,
    end_noise: float = 1.5,
    uptake: tuple[float, float, float] = (1.0, 0.3, 0.03),
    change: tuple[float, float, float] = (1.3, 1.1, 1.0),
) -> Phantom:
    """Simulate one patient's two visits.

    Args:
        seed: Decides the anatomy and the noise.
        lesions: What to add. In the atlas's mm, so +x is the patient's right.
        spacing_mm: The voxel size.
        noise: The noise's SD over the signal, in grey matter of the central slices.
        end_noise: How many times noisier the brain's top and bottom slices are.
        uptake: Of grey matter, white matter and CSF at the first visit.
        change: The factor on each of them at the second. Lesions follow grey matter.
    """
    rng = np.random.default_rng(seed)
    shape = tuple(int(n) for n in _EXTENT_MM // spacing_mm)
    grid = Grid(shape, from_matvec(np.eye(3) * spacing_mm, _CORNER_MM))
    tissues, scalp = _anatomy(grid, rng)
    regional = 1 + 0.07 * smooth_noise(grid, 30, rng)
    height = _CORNER_MM[2] + spacing_mm * np.arange(shape[2])
    by_slice = 1 + (end_noise - 1) * np.minimum(np.abs(height - 10) / 65, 1) ** 2

    truth = np.zeros(shape, np.uint8)
    distances = [grid.distance_from(lesion.centre_mm) for lesion in lesions]
    for number, (lesion, distance) in enumerate(zip(lesions, distances, strict=True), 1):
        truth[distance <= max(lesion.diameter_mm) / 2] = number

    scans = []
    for visit, gains in enumerate([(1.0, 1.0, 1.0), change]):
        activity = regional * (tissues @ np.multiply(uptake, gains)) + _SCALP_UPTAKE * scalp
        for lesion, distance in zip(lesions, distances, strict=True):
            inside = np.clip((lesion.diameter_mm[visit] / 2 - distance) / spacing_mm + 0.5, 0, 1)
            activity += gains[0] * lesion.uptake[visit] * inside
        clean = Volume(activity, grid).blurred(RESOLUTION_MM).data
        spread = noise * by_slice * np.sqrt(clean + 0.05)
        scan = _GREY_SUV * (clean + spread * smooth_noise(grid, _NOISE_FWHM_MM, rng))
        scans.append(Volume(scan.astype(np.float32), grid))
    return Phantom(scans[0], scans[1], Volume(truth, grid), Volume(tissues, grid))


def smooth_noise(grid: Grid, fwhm_mm: float, rng: np.random.Generator) -> np.ndarray:
    """A stationary Gaussian field of unit variance."""
    sigma = grid.sigmas(fwhm_mm)
    field = ndimage.gaussian_filter(rng.standard_normal(grid.shape, np.float32), sigma, mode="wrap")
    return field / field.std()


def _anatomy(grid: Grid, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One person's tissue shares (…, 3), and their scalp and neck."""
    head = _head()
    mm = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) * rng.uniform(1.02, 1.1, 3)
    mm += np.stack([2.5 * smooth_noise(grid, 35, rng) for _ in range(3)], axis=-1)
    where = np.moveaxis(head.grid.to_indices(mm), -1, 0)
    *shares, scalp = (
        ndimage.map_coordinates(frame.data, where, order=1, mode="nearest")
        for frame in head.frames()
    )
    tissues = np.stack(shares, axis=-1)
    crisp = tissues**2  # an average of many brains is vaguer than any one of them
    crisp *= tissues.sum(axis=3, keepdims=True) / (crisp.sum(axis=3, keepdims=True) + 1e-9)
    return crisp, scalp


@cache
def _head() -> Volume:
    """The atlas's tissues and, fourth, soft tissue outside the skull."""
    grid = Grid((110, 125, 110), from_matvec(np.eye(3) * 2, [-110, -142, -110]))
    tissues, brain = (resample(v, grid).data for v in (make_atlas(2).tissues, make_atlas(2).brain))
    depth = ndimage.distance_transform_edt(brain < 0.5, sampling=2)
    x, y, z = np.moveaxis(grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)), -1, 0)
    neck = (z < -30) & (np.hypot(x / 58, (y + 5) / 75) < 1)
    soft = (depth > 6) & ((depth < 12) | neck)
    return Volume(np.concatenate([tissues, soft[..., None]], axis=3, dtype=np.float32), grid)
