"""Rigid registration by SimpleITK.

A transform is a 4×4 matrix that takes mm in the fixed image to mm in the moving one. Each search
runs on one thread and samples no voxels at random, so it is exactly repeatable.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from nibabel.affines import from_matvec
from scipy import ndimage

from ..errors import is_out_of_memory, require
from ..progress import Progress
from .resample import coarsened, resample
from .volume import Volume, bounding_box, open_to_outside

_FEWEST_SLICES = 4
# Lengths go to SimpleITK in this unit, about a brain's radius. A radian then moves tissue as far
# as a unit of translation, and gradient descent needs no parameter scales.
_UNIT_MM = 45.0
_FAILED = (
    "Registration failed: the images have too little in common. Check that each shows a head, and "
    "that its voxel size is right."
)


@dataclass(frozen=True)
class Level:
    """One step from coarse to fine: points `spacing` mm apart, on images blurred by `fwhm` mm."""

    spacing: float
    fwhm: float
    precision: float  # stop when steps are shorter than this many mm
    sparse: bool = False  # use alternate points, as on a chessboard; close ones repeat each other


_LEVELS = (Level(8, 12, 0.2), Level(4, 5, 0.002, sparse=True))


def register_rigid(
    fixed: Volume,
    moving: Volume,
    progress: Progress,
    region: Volume | None = None,
    starts: Sequence[np.ndarray] = (),
    close: bool = False,
) -> np.ndarray:
    """Align two scans of one head, whatever their scanners' origins, by mutual information.

    Only `region` counts: by default the whole head. A coarse search picks the best of `starts`,
    of the scans as they lie, and of their centres together. Skip it if the starts are `close`: two
    contrasts, both blurred, can have so little in common that it wanders off.
    """
    fixed, moving, candidates = prepared(fixed), prepared(moving), list(starts)
    levels = _LEVELS[-1:] if close else _LEVELS
    if not close:
        shift = centre_of(foreground(moving)) - centre_of(foreground(fixed))
        candidates += [from_matvec(np.eye(3), shift), np.eye(4)]
    region = region or dilated(foreground(fixed), 8)
    for number, level in enumerate(levels):
        part = progress.stage(None, number / len(levels), (number + 1) / len(levels))
        points, inside = _points(fixed, region, level)
        target = coarsened(moving, level.spacing / 2, level.fwhm)
        results = [_search(points, target, inside, start, level, part) for start in candidates]
        cost, best = min(results, key=lambda result: result[0])
        require(np.isfinite(cost), _FAILED)
        candidates = [best]
    return best


class _Prepared(Volume):
    """Marks a scan that `prepared` made."""


def prepared(volume: Volume) -> Volume:
    """A scan at about 2 mm, with hot spots clipped so that they cannot steer the search."""
    if isinstance(volume, _Prepared):
        return volume
    require_slices(volume)
    small = coarsened(volume.with_data(np.nan_to_num(volume.data)).to_ras(), 2)
    low = np.percentile(small.data, 2)
    typical, high = np.percentile(small.data[bright(small.data)], [50, 97])
    high = min(high, low + 1.6 * (typical - low))  # a tumour can be far more than 3% of a brain
    return _Prepared(np.clip(small.data, low, high) - np.float32(low), small.grid)


def require_slices(volume: Volume) -> None:
    require(
        min(volume.grid.shape) >= _FEWEST_SLICES,
        f"An image with fewer than {_FEWEST_SLICES} slices cannot be registered. Give scans that "
        "are already aligned, say so, and give your own templates.",
    )


def foreground(volume: Volume) -> Volume:
    """The largest bright object, with its holes filled, at about 4 mm."""
    volume = coarsened(volume, 4)
    labels, _ = ndimage.label(bright(volume.blurred(6).data))
    largest = labels == np.bincount(labels.ravel())[1:].argmax() + 1
    return volume.with_data(~open_to_outside(~largest))


def dilated(mask: Volume, margin_mm: float) -> Volume:
    reach = 2 * np.round(margin_mm / mask.grid.spacing).astype(int) + 1
    return mask.with_data(ndimage.maximum_filter(mask.data, reach))


def centre_of(mask: Volume) -> np.ndarray:
    return mask.grid.to_mm(np.argwhere(mask.data).mean(axis=0))


def bright(data: np.ndarray) -> np.ndarray:
    """Voxels above the midpoint of the dark and the bright half's medians."""
    values = np.sort(data.ravel()[:: max(1, data.size // 100_000) | 1])
    cut = values.mean()
    for _ in range(10):
        dark = np.searchsorted(values, cut, side="right")
        if dark in (0, len(values)):
            return data >= data.max()
        cut = (values[(dark - 1) // 2] + values[(dark + len(values)) // 2]) / 2
    return data > cut


def _points(fixed: Volume, region: Volume, level: Level) -> tuple[Volume, Volume]:
    """The fixed image as one level sees it, and which of its voxels count."""
    points = coarsened(fixed, level.spacing, level.fwhm)
    inside = resample(region, points.grid).data > 0.5
    if level.sparse:
        inside &= sum(np.indices(inside.shape, sparse=True)) % 2 == 0
    require(inside.any(), _FAILED)
    box = bounding_box(inside)
    return points.cropped(box), points.with_data(inside).cropped(box)


def _search(
    fixed: Volume, moving: Volume, inside: Volume, start: np.ndarray, level: Level, part: Progress
) -> tuple[float, np.ndarray]:
    transform = _to_transform(start, centre_of(inside))
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricFixedMask(sitk.Cast(_to_image(inside), sitk.sitkUInt8))
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetMetricUseMovingImageGradientFilter(not level.sparse)  # else found at each point
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        learningRate=level.spacing / 2 / _UNIT_MM,
        minStep=level.precision / _UNIT_MM,
        numberOfIterations=150,
        relaxationFactor=0.6,
        gradientMagnitudeTolerance=1e-9,
    )
    method.SetInitialTransform(transform, inPlace=True)
    if threading.current_thread() is not threading.main_thread():  # a callback would swallow Ctrl+C
        method.AddCommand(
            sitk.sitkIterationEvent, lambda: part.cancelled and method.StopRegistration()
        )
    try:
        method.Execute(_to_image(fixed), _to_image(moving))
        cost = method.GetMetricValue()
    except RuntimeError as error:  # from this start the images do not overlap
        if is_out_of_memory(error):
            raise MemoryError from error
        cost = np.inf
    finally:
        method.RemoveAllCommands()
    part.report(0.5)
    matrix, centre = np.reshape(transform.GetMatrix(), (3, 3)), np.array(transform.GetCenter())
    shift = centre + transform.GetTranslation() - matrix @ centre
    return cost, from_matvec(matrix, shift * _UNIT_MM)


def _to_transform(matrix: np.ndarray, centre: np.ndarray) -> sitk.Transform:
    transform = sitk.Euler3DTransform()
    transform.SetCenter(centre / _UNIT_MM)
    transform.SetMatrix(matrix[:3, :3].ravel())
    transform.SetTranslation((matrix[:3, :3] @ centre + matrix[:3, 3] - centre) / _UNIT_MM)
    return transform


def _to_image(volume: Volume) -> sitk.Image:
    """SimpleITK's world is taken to be ours (RAS); it never meets a file here."""
    image = sitk.GetImageFromArray(np.ascontiguousarray(volume.data.T, np.float32))
    image.SetSpacing(volume.grid.spacing / _UNIT_MM)
    image.SetOrigin(volume.grid.affine[:3, 3] / _UNIT_MM)
    image.SetDirection((volume.grid.affine[:3, :3] / volume.grid.spacing).ravel())
    return image
