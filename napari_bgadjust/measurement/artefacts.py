"""Signs that a lesion is one of the usual artefacts. They are for the reader, and change no p."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..detection.candidates import rim_of
from ..imaging.volume import Grid, Volume, bounding_box, fill

MOVEMENT, EDGE, THIN, END = "movement", "brain's edge", "thin", "end of field of view"
MOVED_EDGE = "moved edge"
MEANINGS = {
    MOVEMENT: "an increase beside a matching decrease, as when something has moved",
    EDGE: "mostly within 4 mm of the outline",
    THIN: "thin like a vessel or the dura",
    END: "in the last slices of either scan",
    MOVED_EDGE: "on an edge that moved far, where the warp may have fallen short",
}

_MOST_EXAMINED = 200  # a low threshold gives thousands, and the slider must not wait for them
_VESSEL_MM, _ELONGATION = 5.0, 4.0  # few veins are wider
_NEAR_MM = 15.0  # the two sides of a small tumour that moved
_CLEAR_Z = 2.5
_ALLOWED_SHARE = 0.2  # of |z|; inserted lesions had less, and what the warp left had more
_LEAST_BALANCE, _LEAST_EXPLAINED = 0.35, 0.5  # lenient: a pure shift gives 1 and 1


@dataclass(frozen=True, eq=False)
class Inspector:
    """Arrays have a row for each voxel of the mask.

    Attributes:
        mask: The voxels analysed.
        grid: Theirs.
        z: The standardized change.
        post: The second scan.
        expected: That scan as the background model predicts it.
        at_end: Whether a field of view ends close by.
        resolution_mm: Nothing looks thinner than this.
        allowance: The z that an error in the warp could give, if there was a warp.
    """

    mask: np.ndarray
    grid: Grid
    z: np.ndarray
    post: np.ndarray
    expected: np.ndarray
    at_end: np.ndarray
    resolution_mm: float
    allowance: np.ndarray | None = None

    def artefacts(self, ids: np.ndarray) -> dict[int, tuple[str, ...]]:
        """What each lesion numbered in `ids` (n,) resembles."""
        mask, rim, rows = self._images
        labels, found = fill(mask, ids), {}
        for number, box in enumerate(ndimage.find_objects(labels, _MOST_EXAMINED), 1):
            if box is not None:
                inside = labels[box] == number
                signs = {
                    MOVEMENT: self._moved(box, self.z[rows[box][inside]].sum()),
                    EDGE: rim[box][inside].mean() > 0.5,
                    THIN: self._thin(inside),
                    END: self.at_end[rows[box][inside]].mean() > 0.1,
                    MOVED_EDGE: self._on_moved_edge(rows[box][inside]),
                }
                found[number] = tuple(name for name, seen in signs.items() if seen)
        return found

    @cached_property
    def _images(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mask = self.mask[bounding_box(self.mask)]
        return mask, rim_of(mask, self.grid), fill(mask, np.arange(len(self.z), dtype=np.int32))

    def _on_moved_edge(self, rows: np.ndarray) -> bool:
        if self.allowance is None:
            return False
        return bool(self.allowance[rows].sum() > _ALLOWED_SHARE * np.abs(self.z[rows]).sum())

    def _thin(self, inside: np.ndarray) -> bool:
        spacing = self.grid.spacing
        # Depth runs to the next voxel's centre, half a voxel beyond each face.
        depth = ndimage.distance_transform_edt(np.pad(inside, 1), spacing).max()
        thickness = 2 * depth - spacing.min()
        mm = np.argwhere(inside) * spacing
        length = np.sqrt(12 * np.linalg.eigvalsh(np.cov(mm.T, bias=True))[-1].clip(0))
        most = max(_VESSEL_MM, self.resolution_mm)
        return bool(thickness <= most and length >= _ELONGATION * max(thickness, _VESSEL_MM / 2))

    def _moved(self, box: tuple[slice, ...], mass: float) -> bool:
        """A shift leaves the image's gradient times its length: equal amounts up and down."""
        size_mm = np.array([part.stop - part.start for part in box]) * self.grid.spacing
        reach = np.ceil(max(_NEAR_MM, size_mm.max()) / self.grid.spacing).astype(int)
        near = tuple(
            slice(max(p.start - r, 0), p.stop + r) for p, r in zip(box, reach, strict=True)
        )
        mask, rows = self._images[0][near], self._images[2][near]
        z = self.z[rows] * mask
        clear = np.abs(z) > _CLEAR_Z
        if -np.sign(mass) * z[clear & (z * mass < 0)].sum() < _LEAST_BALANCE * abs(mass):
            return False
        post, expected = self.post[rows], self.expected[rows]
        mean = Volume(np.where(mask, (post + expected) / 2, np.nan), self.grid).smoothed(2).data
        axes = [axis for axis in range(3) if mask.shape[axis] > 1]
        slopes = np.column_stack([np.nan_to_num(np.gradient(mean, axis=k)[clear]) for k in axes])
        change = (post - expected)[clear].astype(float)
        left = change - slopes @ np.linalg.lstsq(slopes, change)[0]
        return bool(left @ left < (1 - _LEAST_EXPLAINED) * (change @ change))
