"""A warp in words: how the ventricles changed, and where else the brain moved."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..imaging.volume import Grid
from ..study.geometry import Geometry
from ..study.movement import Movement
from ..study.tissues import grown
from .names import locations, side_of

VENTRICLES, MIDLINE = "ventricles", "midline"
SWELLED, SHRANK = "swelled", "shrank"

_LEAST_MM = 2.0  # scanners' distortions and thick slices give less
_LEAST_WALL_MM, _LEAST_SWELLING, _LEAST_SWELLING_ML = 0.75, 0.1, 1.5
_LEAST_REGION_ML = 5.0
_WALL_REACH_MM = 10.0  # this far from a ventricle, tissue moves with its wall
_MOST_REGIONS = 3
# Solid tissue keeps its volume. A change by this factor, under this blur, is not the warp's noise.
_SOLID_SWELLING, _SWELLING_FWHM_MM, _LEAST_SOLID_ML = 1.4, 10.0, 2.0
_HEADINGS = (("to the left", "to the right"), ("backwards", "forwards"), ("down", "up"))


@dataclass(frozen=True)
class Shift:
    """One row of the table of movement.

    Attributes:
        part: "ventricles", "midline", or a region's anatomical name.
        direction: "widened" or "narrowed" for the ventricles; "swelled" or "shrank" for solid
            tissue that changed its volume; otherwise such as "to the left".
        distance_mm: What the tenth of the part that moved most exceeds.
        x_mm: Where it moved or swelled most, in the first scan.
        y_mm: Likewise.
        z_mm: Likewise.
        volume_ml: The part's, in the first scan.
        volume_after_ml: The same tissue's, in the later one.
    """

    part: str
    direction: str
    distance_mm: float
    x_mm: float
    y_mm: float
    z_mm: float
    volume_ml: float
    volume_after_ml: float

    def __str__(self) -> str:
        about = f"by about {self.distance_mm:.0f} mm"
        sizes = f"from {self.volume_ml:.0f} to {self.volume_after_ml:.0f} mL"
        if self.part == VENTRICLES:
            return f"The ventricles {self.direction} {about}, {sizes}."
        subject = "The midline" if self.part == MIDLINE else f"Tissue ({self.part})"
        if self.direction in (SWELLED, SHRANK):
            return f"{subject} {self.direction} {sizes}."
        return f"{subject} moved {self.direction} {about}."


def shifts_of(movement: Movement, geometry: Geometry) -> list[Shift]:
    """The ventricles and the midline if they moved, then swellings, then other regions."""
    field, brain = movement.deformation.field, movement.brain
    grid, lengths = field.grid, movement.deformation.lengths.data
    across = np.zeros(grid.shape)
    across[brain] = grid.to_mm(np.argwhere(brain)) @ geometry.midline[:3] + geometry.midline[3]
    shifts, rest = [], brain
    if widening := _of_ventricles(movement):
        shifts.append(widening)
        rest = brain & ~grown(movement.ventricles, _WALL_REACH_MM, grid)

    sideways, middle = field.data[..., 0], brain & (np.abs(across) < grid.spacing.min())
    for sign, heading in zip((-1, 1), _HEADINGS[0], strict=True):
        part = middle & (sign * sideways > _LEAST_MM)
        if part.sum() > 0.05 * middle.sum():
            shifts.append(_shift(movement, MIDLINE, heading, part, sign * sideways))

    def name(part: np.ndarray) -> str:
        side = side_of(float(np.mean(across[part] > 0)))
        if geometry.to_atlas is None:
            return "middle of the brain" if side == MIDLINE else f"{side} side"
        return locations(grid.to_mm(np.argwhere(part)), [0], [side], geometry.to_atlas)[0]

    jacobian = movement.deformation.jacobian
    solid = jacobian.with_data(np.where(movement.solid, np.log(jacobian.data.clip(0.01)), 0))
    swelling, sources = solid.blurred(_SWELLING_FWHM_MM).data, np.zeros_like(brain)
    for sign, direction in ((1, SWELLED), (-1, SHRANK)):
        marked = movement.solid & (sign * swelling > np.log(_SOLID_SWELLING))
        for part in _pieces(marked, _LEAST_SOLID_ML, grid):
            found = _shift(movement, name(part), direction, part, sign * swelling)
            shifts.append(replace(found, distance_mm=float(np.quantile(lengths[part], 0.9))))
            sources |= part
    for part in _pieces(rest & (lengths > _LEAST_MM), _LEAST_REGION_ML, grid):
        if not (part & sources).any():
            most = part & (lengths >= np.quantile(lengths[part], 0.9))
            shifts.append(_shift(movement, name(most), _heading(movement, part), part, lengths))
    return shifts


def _pieces(region: np.ndarray, least_ml: float, grid: Grid) -> list[np.ndarray]:
    """The few largest."""
    labels = ndimage.label(region)[0]
    sizes = np.bincount(labels.ravel())[1:] * grid.voxel_ml
    return [labels == k + 1 for k in np.argsort(-sizes)[:_MOST_REGIONS] if sizes[k] >= least_ml]


def _of_ventricles(movement: Movement) -> Shift | None:
    field, inside = movement.deformation.field, movement.ventricles
    swelling = movement.deformation.jacobian.data[inside] - 1
    change_ml = swelling.sum() * field.grid.voxel_ml
    if abs(change_ml) < _LEAST_SWELLING_ML or abs(swelling.mean()) < _LEAST_SWELLING:
        return None
    inward = np.stack(np.gradient(field.with_data(inside).blurred(4).data), axis=-1)
    inward = inward @ np.linalg.inv(field.grid.affine[:3, :3])
    outward = -np.sum(inward * field.data, axis=-1) / (np.linalg.norm(inward, axis=-1) + 1e-9)
    wall = ndimage.binary_dilation(inside) & ~inside
    direction = "widened" if change_ml > 0 else "narrowed"
    found = _shift(movement, VENTRICLES, direction, wall, np.sign(change_ml) * outward, inside)
    return found if found.distance_mm >= _LEAST_WALL_MM else None


def _heading(movement: Movement, part: np.ndarray) -> str:
    moves = movement.deformation.field.data[part]
    mean = moves.mean(axis=0)
    if np.linalg.norm(mean) < 0.5 * np.linalg.norm(moves, axis=1).mean():
        places = movement.deformation.field.grid.to_mm(np.argwhere(part))
        return "outwards" if np.sum((places - places.mean(axis=0)) * moves) > 0 else "inwards"
    axis = np.abs(mean).argmax()
    return _HEADINGS[axis][int(mean[axis] > 0)]


def _shift(
    movement: Movement,
    name: str,
    direction: str,
    part: np.ndarray,
    distances: np.ndarray,
    whole: np.ndarray | None = None,
) -> Shift:
    """The distance is taken over the `part`, and the volumes over the `whole` if that is given."""
    jacobian, whole = movement.deformation.jacobian, part if whole is None else whole
    x, y, z = jacobian.grid.to_mm(np.argwhere(part)[distances[part].argmax()]).tolist()
    before, after = (
        float(n * jacobian.grid.voxel_ml) for n in (whole.sum(), jacobian.data[whole].sum())
    )
    return Shift(name, direction, float(np.quantile(distances[part], 0.9)), x, y, z, before, after)
