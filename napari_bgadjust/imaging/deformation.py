"""A smooth deformation, and SimpleITK's demons to find one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import SimpleITK as sitk

from .filters import along_axis
from .resample import displaced
from .volume import Grid, Volume

_MOST_STEP = 1.0  # voxels in one iteration
_UNMATCHABLE = 1e12  # a demon's force falls to nothing where no movement could explain a difference


@dataclass(frozen=True, eq=False)
class Deformation:
    """The tissue that lay at x in the first scan lies at x + `field`(x) in the second.

    `field` has the three components, in mm to the right, front and top, on a fourth axis.
    """

    field: Volume

    @classmethod
    def none(cls, grid: Grid) -> "Deformation":
        return cls(Volume(np.zeros((*grid.shape, 3), np.float32), grid))

    @cached_property
    def voxels(self) -> np.ndarray:
        """The displacements along the axes of the field's own grid, in voxels."""
        to_voxels = np.linalg.inv(self.field.grid.affine[:3, :3]).astype(np.float32)
        return self.field.data @ to_voxels.T

    @cached_property
    def lengths(self) -> Volume:
        """How far each voxel's tissue moved, in mm."""
        return self.field.with_data(np.linalg.norm(self.field.data, axis=-1))

    @cached_property
    def jacobian(self) -> Volume:
        """The volume that each voxel's tissue has in the second scan, over that in the first."""
        rows = [np.gradient(self.voxels[..., axis]) for axis in range(3)]
        (a, b, c), (d, e, f), (g, h, i) = (
            [slope + (j == k) for k, slope in enumerate(row)] for j, row in enumerate(rows)
        )
        return self.field.with_data(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))

    def on(self, grid: Grid) -> "Deformation":
        """The same, sampled on another grid whose axes run along this one's."""
        return Deformation(extended_to(self.field, grid))

    def undo(self, second: Volume) -> Volume:
        """The second scan, on the field's grid, with its tissue where it lay in the first."""
        return displaced(second, self.voxels)


def extended_to(volume: Volume, grid: Grid) -> Volume:
    """A smooth, finite map on a grid whose axes run along its own, by linear interpolation.

    Its outermost values continue beyond it.
    """
    indices = np.linalg.inv(volume.grid.affine) @ grid.affine
    sources = np.abs(indices[:3, :3]).argmax(axis=0)
    assert np.count_nonzero(np.abs(indices[:3, :3]) > 1e-3) == 3, "the grids' axes differ"
    data = np.moveaxis(volume.data.astype(np.float32, copy=False), sources.tolist(), range(3))
    for axis in (2, 1, 0):
        (step, first), count = indices[sources[axis], [axis, 3]], data.shape[axis]
        places = np.clip(first + step * np.arange(grid.shape[axis]), 0, count - 1)
        weights = np.maximum(1 - np.abs(np.arange(count)[:, None] - places), 0)
        data = along_axis(data, axis, weights.astype(np.float32))
    return Volume(data, grid)


def demons(
    first: Volume,
    second: Volume,
    driving: np.ndarray,
    start: Deformation,
    stiffness_mm: float,
    viscosity_mm: float,
    iterations: int,
) -> Deformation:
    """Improve on `start`, for two finite scans of the same contrast on its grid.

    Only the `driving` voxels of the first scan pull. After each step the whole field is blurred by
    a Gaussian whose SD is `stiffness_mm`, and before it the step is, by `viscosity_mm`. The first
    makes the warp spring back like rubber, and the second lets it flow like syrup.
    """
    spacing = first.grid.spacing
    method = sitk.FastSymmetricForcesDemonsRegistrationFilter()
    method.SetUseGradientType(method.WarpedMoving)  # the first's has the edges of `driving` in it
    method.SetNumberOfIterations(iterations)
    method.SetMaximumRMSError(0)
    method.SetMaximumUpdateStepLength(_MOST_STEP)
    method.SetSmoothDisplacementField(stiffness_mm > 0)
    method.SetStandardDeviations((stiffness_mm / spacing)[::-1].tolist())
    method.SetSmoothUpdateField(viscosity_mm > 0)
    method.SetUpdateFieldStandardDeviations((viscosity_mm / spacing)[::-1].tolist())
    found = method.Execute(
        _to_image(np.where(driving, first.data, np.float32(_UNMATCHABLE)), spacing),
        _to_image(second.data, spacing),
        _to_image((start.voxels * spacing)[..., ::-1], spacing),
    )
    voxels = sitk.GetArrayViewFromImage(found)[..., ::-1] / spacing
    return Deformation(first.with_data((voxels @ first.grid.affine[:3, :3].T).astype(np.float32)))


def _to_image(data: np.ndarray, spacing: np.ndarray) -> sitk.Image:
    """In the grid's own axes, which SimpleITK counts in the reverse of NumPy's order."""
    image = sitk.GetImageFromArray(np.ascontiguousarray(data), isVector=data.ndim == 4)
    image.SetSpacing(spacing[::-1].tolist())
    return image
