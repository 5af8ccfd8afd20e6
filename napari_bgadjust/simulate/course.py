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


@dataclass(frozen=True)
class Scanner:
    """How one visit is scanned.

    Attributes:
        noise: Its SD in grey matter, as a share of the uptake there.
        extra_mm: The FWHM of a blur beyond the usual one.
        top_mm: The height at which its field of view ends.
    """

    noise: float = 0.06
    extra_mm: float = 0.0
    top_mm: float = np.inf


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
        return healthy.with_data(healthy.data + self.uptake_of(balls, turn).data)

    def uptake_of(self, balls: Sequence[Ball], turn: np.ndarray | None = None) -> Volume:
        """What the tumours alone add."""
        added, step = np.zeros(self.grid.shape, np.float32), self.grid.spacing.min()
        for ball in balls:
            centre = ball.centre_mm if turn is None else apply_affine(turn, ball.centre_mm)
            depth = ball.diameter_mm / 2 - self.grid.distance_from(centre)
            added = np.maximum(added, ball.uptake * np.clip(depth / step + 0.5, 0, 1))
        return Volume(added, self.grid).blurred(RESOLUTION_MM)

    def visits(
        self, course: Sequence[Sequence[Ball]], seed: int = 0, scanners: Sequence[Scanner] = ()
    ) -> Iterator[Volume]:
        """Each with its own noise and gain and, after the first, its own position."""
        heights = self.grid.to_mm(np.outer(np.arange(self.grid.shape[2]), (0, 0, 1)))[:, 2]
        for number, balls in enumerate(course):
            rng = np.random.default_rng([seed, number])
            scanner = scanners[number] if scanners else Scanner()
            rotation = Rotation.from_rotvec(rng.uniform(-6, 6, 3), degrees=True).as_matrix()
            turn = from_matvec(rotation, rng.uniform(-6, 6, 3))
            image = self.clean(balls, turn if number else None).blurred(scanner.extra_mm).data
            grain = smooth_noise(self.grid, np.hypot(5, scanner.extra_mm), rng)
            image += scanner.noise * np.sqrt(image + 0.02) * grain
            scan = Volume((rng.uniform(0.75, 1.35) * image).astype(np.float32), self.grid)
            yield scan.cropped(np.s_[0:, 0:, 0 : np.count_nonzero(heights < scanner.top_mm)])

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
