"""One simulated patient's amino-acid PET at several visits, with a scalp and venous sinuses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..imaging.resample import resample
from ..imaging.volume import Grid, Volume
from .body import Person
from .phantom import RESOLUTION_MM, smooth_noise

_SINUS_UPTAKE = 2.2  # added, which blur brings to about twice the brain's


@dataclass(frozen=True)
class Ball:
    """A tumour at one visit. Its uptake is added, as a multiple of grey matter's."""

    centre_mm: tuple[float, float, float]
    diameter_mm: float
    uptake: float


# The left one is stable, responds and then regrows, when a second appears on the right.
SAMPLE = (
    [Ball((-30, 14, 24), 32, 1.7)],
    [Ball((-30, 14, 24), 32, 1.7)],
    [Ball((-30, 14, 24), 21, 1.25)],
    [Ball((-30, 14, 24), 27, 1.6), Ball((32, -50, 24), 17, 1.6)],
)


@dataclass(frozen=True, eq=False)
class Patient:
    """A person, scanned on `grid`."""

    person: Person
    grid: Grid

    def clean(self, balls: Sequence[Ball], turn: np.ndarray | None = None) -> Volume:
        """Without noise, and with the head moved by the 4×4 `turn`."""
        turn = np.eye(4) if turn is None else turn
        healthy = resample(self._healthy, self.grid, np.linalg.inv(turn))
        added, step = np.zeros(self.grid.shape, np.float32), self.grid.spacing.min()
        for ball in balls:
            distance = self.grid.distance_from(apply_affine(turn, ball.centre_mm))
            inside = np.clip((ball.diameter_mm / 2 - distance) / step + 0.5, 0, 1)
            added = np.maximum(added, ball.uptake * inside)
        return healthy.with_data(
            healthy.data + Volume(added, self.grid).blurred(RESOLUTION_MM).data
        )

    def visits(
        self, course: Sequence[Sequence[Ball]], seed: int = 0, noise: float = 0.06
    ) -> Iterator[Volume]:
        """Each with its own noise and gain and, after the first, its own position."""
        for number, balls in enumerate(course):
            rng = np.random.default_rng([seed, number])
            rotation = Rotation.from_rotvec(rng.uniform(-6, 6, 3), degrees=True).as_matrix()
            turn = from_matvec(rotation, rng.uniform(-6, 6, 3))
            image = self.clean(balls, turn if number else None).data
            image += noise * np.sqrt(image + 0.02) * smooth_noise(self.grid, 5, rng)
            yield Volume((rng.uniform(0.75, 1.35) * image).astype(np.float32), self.grid)

    @cached_property
    def _healthy(self) -> Volume:
        """The sinuses lie on the brain's surface: over the midline, and round the back."""
        grid = self.person.head.grid
        brain = ndimage.binary_fill_holes(self.person.brain(grid))
        skin = ndimage.binary_dilation(brain) & ~ndimage.binary_erosion(brain)
        mm = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) / self.person.size
        x, y, z = np.moveaxis(mm, -1, 0)
        sagittal = (np.abs(x) < 4) & ((z > 20) | ((y < -70) & (z > -24)))
        lateral = (np.abs(z + 23) < 4) & (y < -45)
        sinuses = Volume(_SINUS_UPTAKE * (skin & (sagittal | lateral)), grid).blurred(RESOLUTION_MM)
        return sinuses.with_data(sinuses.data + self.person.scan("amino acid", grid, noise=0).data)
