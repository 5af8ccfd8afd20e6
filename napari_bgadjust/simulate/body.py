"""A seeded person to scan: a brain in a skull and scalp, with a face, a neck and perhaps a trunk.

The layers round the brain vary in thickness from place to place and from seed to seed, and hold
what misleads a search for the brain: fat, marrow, eyes, and a heart and bladder hotter than it. In
PET the brain may be brighter than what surrounds it, as bright or darker, and any of four organs of
the head may be made hotter still.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from ..imaging.atlas import make_atlas
from ..imaging.resample import resample
from ..imaging.volume import Grid, Volume
from .phantom import RESOLUTION_MM, Sphere, smooth_noise

Contrast = Literal[
    "t1",
    "contrast t1",
    "t2",
    "flair",
    "fdg",
    "water",
    "amyloid",
    "amino acid",
    "hypoxia",
    "somatostatin",
]
Organ = Literal["marrow", "glands", "mucosa", "muscle"]

# Grey matter, white matter, CSF, bone, marrow, scalp, muscle, eyes, and hot organs.
_SIGNALS: dict[Contrast, tuple[float, ...]] = {
    "t1": (0.75, 1.0, 0.25, 0.08, 1.2, 2.4, 0.7, 0.25, 0.7),
    "contrast t1": (0.9, 1.0, 0.4, 0.1, 1.5, 2.8, 1.1, 0.35, 1.2),
    "t2": (1.0, 0.7, 2.4, 0.05, 0.6, 1.6, 0.4, 2.5, 0.6),
    "flair": (1.0, 0.8, 0.1, 0.05, 0.3, 0.8, 0.4, 0.1, 0.5),
    "fdg": (1.0, 0.3, 0.03, 0.02, 0.05, 0.12, 0.12, 0.05, 5.0),
    "water": (1.0, 0.4, 0.02, 0.05, 0.1, 0.2, 0.15, 0.05, 2.0),
    "amyloid": (0.55, 1.0, 0.05, 0.1, 0.3, 0.45, 0.35, 0.1, 3.0),
    "amino acid": (1.0, 0.85, 0.35, 0.25, 0.6, 1.6, 1.1, 0.3, 6.0),
    "hypoxia": (1.0, 0.9, 0.4, 0.4, 0.7, 0.9, 1.0, 0.5, 3.0),
    "somatostatin": (0.15, 0.08, 0.08, 0.4, 0.8, 1.0, 0.9, 0.2, 8.0),
}
# Ellipsoids in mm, each a centre and its radii, and each with a twin across the midline.
_ORGANS: dict[Organ, tuple[tuple[tuple[float, ...], tuple[float, ...]], ...]] = {
    # The clivus, the petrous bones, and the first two vertebrae.
    "marrow": (
        ((0, 0, -52), (14, 11, 20)),
        ((30, -12, -48), (18, 9, 9)),
        ((0, -22, -92), (30, 22, 16)),
    ),
    # The parotid, submandibular, lacrimal and pituitary glands.
    "glands": (
        ((54, -8, -68), (11, 15, 24)),
        ((32, 18, -110), (11, 14, 12)),
        ((42, 58, -26), (6, 7, 5)),
        ((0, 4, -33), (6, 5, 5)),
    ),
    # Of the nose, the throat and the mouth.
    "mucosa": (
        ((0, 58, -55), (12, 28, 17)),
        ((0, 14, -78), (14, 10, 24)),
        ((0, 48, -92), (22, 26, 10)),
    ),
    # The temporal, masseter and neck muscles, and those of the eye.
    "muscle": (
        ((68, 18, -18), (9, 26, 30)),
        ((50, 28, -75), (10, 18, 26)),
        ((24, -66, -82), (20, 18, 30)),
        ((26, 42, -36), (9, 14, 8)),
    ),
}
_MRI = ("t1", "contrast t1", "t2", "flair")
_HEAD = Grid((88, 104, 100), from_matvec(np.eye(3) * 2.5, [-110, -146, -142]))
_SHOULDERS_MM = -165.0


@dataclass(frozen=True, eq=False)
class Person:
    """`head` holds the share of each kind of tissue. `size` is 1 for a brain of about 1.4 L."""

    head: Volume
    size: float
    trunk: bool

    def field_of_view(self, spacing_mm: float | Sequence[float] = 3.0) -> Grid:
        """Room for the head and neck, or for the whole body."""
        low, high = ((-210, -150, -760), (210, 130, 130)) if self.trunk else _HEAD_VIEW
        spacing = np.broadcast_to(spacing_mm, 3).astype(float)
        shape = tuple(int(n) for n in self.size * np.subtract(high, low) // spacing)
        return Grid(shape, from_matvec(np.diag(spacing), self.size * np.array(low)))

    def brain(self, grid: Grid, turn: np.ndarray | None = None) -> np.ndarray:
        """The true mask, with the head moved by the 4×4 `turn`."""
        shares = self.head.with_data(self.head.data[..., :3].sum(axis=3))
        return _moved(shares, grid, turn) > 0.5

    def scan(
        self,
        contrast: Contrast,
        grid: Grid,
        lesions: Sequence[Sphere] = (),
        *,
        visit: int = 0,
        turn: np.ndarray | None = None,
        noise: float = 0.05,
        seed: int = 0,
        hot: Mapping[Organ, float] | None = None,
    ) -> Volume:
        """The first (0) or second `visit`. `turn` moves the head, and the trunk stays.

        `hot` gives organs a signal of their own, where the contrast's usual tissue has about 1.
        """
        rng, signals = (
            np.random.default_rng([seed, visit]),
            np.array(_SIGNALS[contrast], np.float32),
        )
        head = self.head.data @ signals
        for organ, signal in (hot or {}).items():
            head += self._share_of(organ) * (np.float32(signal) - head)
        for lesion in lesions:
            inside = self.head.grid.distance_from(lesion.centre_mm) < lesion.diameter_mm[visit] / 2
            head += np.float32(lesion.uptake[visit]) * inside
        image = _moved(self.head.with_data(head).blurred(grid.spacing.min()), grid, turn)
        if self.trunk:
            image = np.maximum(image, _trunk(grid, self.size, *signals[[6, 8]]))
        if contrast in _MRI:
            image = image * np.exp(0.06 * smooth_noise(grid, 120, rng))
            real, imaginary = noise * rng.standard_normal((2, *grid.shape), np.float32)
            return Volume(np.hypot(image + real, imaginary), grid)
        image = Volume(image, grid).blurred(RESOLUTION_MM).data
        return Volume(
            image + noise * np.sqrt(np.abs(image) + 0.02) * smooth_noise(grid, 5, rng), grid
        )

    def _share_of(self, organ: Organ) -> np.ndarray:
        """How much of each voxel is this organ. None of it is in the brain, or in the air."""
        mm = _HEAD.to_mm(np.moveaxis(np.indices(_HEAD.shape), 0, -1))
        mm[..., 0] = np.abs(mm[..., 0])
        inside = np.any([_ellipsoid(mm, *part) for part in _ORGANS[organ]], axis=0)
        shares = self.head.data
        clear = ~ndimage.binary_dilation(shares[..., :3].sum(axis=3) > 0.5)
        vault = shares[..., 4] if organ == "marrow" else 0
        return np.maximum(shares[..., 3:].sum(axis=3) * (inside & clear), vault)


_HEAD_VIEW = ((-108, -138, -110), (108, 114, 112))


def make_person(seed: int = 0, size: float = 1.0, *, trunk: bool = False) -> Person:
    """Simulate one anatomy. A `size` of 0.85 is a child of about one year."""
    rng = np.random.default_rng(seed)
    mm = _HEAD.to_mm(np.moveaxis(np.indices(_HEAD.shape), 0, -1)).astype(np.float32)
    warped = mm * rng.uniform(1.05, 1.15, 3)
    warped += np.stack([2.5 * smooth_noise(_HEAD, 40, rng) for _ in range(3)], axis=-1)
    where = np.moveaxis(_HEAD.to_indices(warped), -1, 0)
    *shares, height = (
        ndimage.map_coordinates(frame, where, order=1, mode="nearest") for frame in _atlas()
    )
    tissues = np.stack(shares, axis=-1) ** 2  # an average of brains is vaguer than any one
    tissues *= (sum(shares) / (tissues.sum(axis=3) + 1e-9))[..., None]

    def thickness(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high) * np.exp(0.2 * smooth_noise(_HEAD, 60, rng))

    skull, scalp = thickness(6, 10), thickness(5, 9)
    neck = _ellipsoid(mm, (0, -20, -110), (55, 62, 110))
    face = _ellipsoid(mm, (0, 35, -65), (62, 52, 70)) | _ellipsoid(mm, (0, 88, -55), (10, 18, 25))
    sinus = _ellipsoid(mm, (0, 48, -55), (22, 26, 16))
    eyes = _ellipsoid(np.abs(mm), (31, 62, 38), (12, 12, 12)) & (mm[..., 1] > 0) & (mm[..., 2] < 0)
    layers = [
        np.abs(height - skull / 2) < skull / 7,
        (height < skull) | sinus,
        eyes,
        (neck | face) & (mm[..., 2] < -30),
        height < skull + scalp,
    ]
    kind = np.select(layers, [1, 0, 4, 3, 2], 6)
    outside = np.eye(7, 6, dtype=np.float32)[kind] * (1 - tissues.sum(axis=3, keepdims=True))
    grid = Grid(_HEAD.shape, np.diag([size, size, size, 1]) @ _HEAD.affine)
    return Person(
        Volume(np.concatenate([tissues, outside], 3, dtype=np.float32), grid), size, trunk
    )


@cache
def _atlas() -> list[np.ndarray]:
    """The three tissues, and the distance from the brain."""
    tissues = resample(make_atlas(2).tissues, _HEAD).data
    height = ndimage.distance_transform_edt(tissues.sum(axis=3) < 0.5, _HEAD.spacing)
    return [*np.moveaxis(tissues, 3, 0), height]


def _moved(head: Volume, grid: Grid, turn: np.ndarray | None) -> np.ndarray:
    return resample(head, grid, None if turn is None else np.linalg.inv(turn)).data


def _ellipsoid(mm: np.ndarray, centre: Sequence[float], radii: Sequence[float]) -> np.ndarray:
    return (
        np.square((mm - np.array(centre, np.float32)) / np.array(radii, np.float32)).sum(axis=-1)
        < 1
    )


def _trunk(grid: Grid, size: float, muscle: float, hot: float) -> np.ndarray:
    """A neck, a chest with lungs, arms at its sides, a heart, a liver and a bladder."""
    mm = apply_affine(grid.affine / size, np.moveaxis(np.indices(grid.shape, np.float32), 0, -1))
    mirrored, z = mm * [0, 1, 1] + np.abs(mm) * [1, 0, 0], mm[..., 2]
    chest = _ellipsoid(mm, (0, -20, 0), (150, 100, np.inf))
    arms = _ellipsoid(mirrored, (175, -20, 0), (35, 35, np.inf))
    neck = _ellipsoid(mm, (0, -20, 0), (52, 58, np.inf)) & (z < -100)
    parts = {
        hot: _ellipsoid(mm, (-30, 10, -320), (40, 38, 45))
        | _ellipsoid(mm, (0, 10, -690), (35, 35, 35)),
        2.5 * muscle: _ellipsoid(mm, (55, -15, -420), (80, 65, 60)),
        0.3 * muscle: _ellipsoid(mirrored, (70, -25, -280), (55, 65, 90)),
        muscle: neck | ((chest | arms) & (z < _SHOULDERS_MM)),
    }
    return np.select(list(parts.values()), list(parts), 0).astype(np.float32)
