"""The size, place and uptake of lesions and of regions that users draw."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..detection.review import Mark, Voxel, note_of, status_of
from ..imaging.volume import Grid, bounding_box, fill
from .names import locations, side_of
from .peaks import PeakSphere


@dataclass(frozen=True)
class Uptake:
    """One scan's values in one lesion.

    Attributes:
        max: The highest voxel.
        mean: Over the lesion.
        peak: The highest mean of a 1 mL sphere centred in it.
        total: The mean times the volume in mL.
        ratio: The mean over the median of healthy brain.
    """

    max: float
    mean: float
    peak: float
    total: float
    ratio: float


@dataclass(frozen=True)
class Lesion:
    """One row of the lesion table. `voxel` and the mm (RAS) are those of the peak of |z|.

    The two changes are of mean uptake: against the first scan, and against what the background
    model expects of the second. Anything that does not apply is NaN. `artefacts` name what
    else it may be, and `location` is its anatomical name. If the later scan was warped,
    `volume_after_ml` is the volume that the same tissue has in it as it was scanned.
    """

    id: int
    direction: str
    volume_ml: float
    peak_z: float
    x_mm: float
    y_mm: float
    z_mm: float
    mean_z: float
    side: str
    voxel: Voxel
    uptake: Mapping[str, Uptake]
    change_percent: float
    adjusted_change_percent: float
    p_fwe: float = np.nan
    edited: bool = False
    marks: tuple[Mark, ...] = field(default=(), repr=False)
    artefacts: tuple[str, ...] = ()
    location: str = ""
    volume_after_ml: float = np.nan

    @property
    def mass(self) -> float:
        """The evidence by which lesions are ranked: volume times mean |z|, in mL."""
        return self.volume_ml * abs(self.mean_z)

    @property
    def status(self) -> str:
        """Empty, "accepted", "rejected" or, if lesions judged differently have merged, "mixed"."""
        return status_of(self.marks)

    @property
    def note(self) -> str:
        return note_of(self.marks)


@dataclass(frozen=True, eq=False)
class Measurer:
    """Measures regions of one analysis. Arrays have a row for each voxel of the mask.

    `midline` is a plane (4,) that is positive on the patient's right. `expected` is the scan
    called "post" as the background model predicts it. `highest` has the own voxels' maxima of
    any scan that was resampled. `to_atlas` takes the grid's mm to the atlas's. `swelling` is
    each voxel's volume in "post", as it was scanned, over that on the grid, if "post" was warped.
    """

    mask: np.ndarray
    grid: Grid
    z: np.ndarray
    scans: Mapping[str, np.ndarray]
    healthy: np.ndarray
    midline: np.ndarray
    expected: np.ndarray | None = None
    highest: Mapping[str, np.ndarray] = field(default_factory=dict)
    to_atlas: np.ndarray | None = None
    swelling: np.ndarray | None = None

    @cached_property
    def places(self) -> np.ndarray:
        """Each row's flat index on the grid."""
        return np.flatnonzero(self.mask)

    def measure(self, ids: np.ndarray) -> list[Lesion]:
        """One for each number above 0 in `ids` (n,)."""
        rows = np.flatnonzero(ids)
        if not len(rows):
            return []
        rows = rows[np.lexsort((-np.abs(self.z[rows]), ids[rows]))]
        numbers, starts, sizes = np.unique(ids[rows], return_index=True, return_counts=True)
        voxels = np.column_stack(np.unravel_index(self.places[rows], self.mask.shape))
        mm, volumes = self.grid.to_mm(voxels), sizes * self.grid.voxel_ml

        def mean(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values.astype(float), starts) / sizes

        means = {name: mean(values[rows]) for name, values in self.scans.items()}
        later = np.full(len(numbers), np.nan)
        totals = {name: values * volumes for name, values in means.items()}
        if self.swelling is not None:
            later = mean(self.swelling[rows]) * volumes
            totals["post"] = mean(self.swelling[rows] * self.scans["post"][rows]) * volumes
        uptakes = {
            name: np.column_stack(
                [
                    np.maximum.reduceat(self.highest.get(name, values)[rows], starts),
                    means[name],
                    np.maximum.reduceat(self._sphere_means(name, voxels), starts),
                    totals[name],
                    _ratio(means[name], self._backgrounds[name]),
                ]
            ).tolist()
            for name, values in self.scans.items()
        }
        raw = adjusted = np.full(len(numbers), np.nan)
        if self.expected is not None:
            raw = 100 * (_ratio(means["post"], means["pre"]) - 1)
            adjusted = 100 * (_ratio(means["post"], mean(self.expected[rows])) - 1)
        mean_z, right = mean(self.z[rows]), mean(mm @ self.midline[:3] + self.midline[3] > 0)
        names = locations(mm, starts, [side_of(share) for share in right], self.to_atlas)
        return [
            Lesion(
                id=int(numbers[i]),
                direction="increase" if mean_z[i] > 0 else "decrease",
                volume_ml=float(volumes[i]),
                peak_z=float(self.z[rows[start]]),
                x_mm=float(mm[start, 0]),
                y_mm=float(mm[start, 1]),
                z_mm=float(mm[start, 2]),
                mean_z=float(mean_z[i]),
                side=side_of(right[i]),
                voxel=tuple(voxels[start].tolist()),
                uptake={name: Uptake(*table[i]) for name, table in uptakes.items()},
                change_percent=float(raw[i]),
                adjusted_change_percent=float(adjusted[i]),
                location=names[i],
                volume_after_ml=float(later[i]),
            )
            for i, start in enumerate(starts)
        ]

    @cached_property
    def _backgrounds(self) -> dict[str, float]:
        """NaN for a map that lies around zero, to which a ratio would mean nothing."""
        healthy = {name: values[self.healthy] for name, values in self.scans.items()}
        return {
            name: float(np.median(values)) if np.mean(values > 0) > 0.75 else np.nan
            for name, values in healthy.items()
        }

    @cached_property
    def _cropped(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        box = bounding_box(self.mask)
        mask = np.ascontiguousarray(self.mask[box])
        images = {
            name: fill(mask, values.astype(np.float32)) for name, values in self.scans.items()
        }
        return np.array([part.start for part in box]), mask, images

    @cached_property
    def _sphere(self) -> PeakSphere:
        return PeakSphere(self.grid)

    def _sphere_means(self, name: str, voxels: np.ndarray) -> np.ndarray:
        corner, mask, images = self._cropped
        return self._sphere.means(images[name], mask, voxels - corner)


def _ratio(values: np.ndarray, references: np.ndarray | float) -> np.ndarray:
    return np.divide(
        values, references, np.full(len(values), np.nan), where=np.greater(references, 0)
    )
