"""What lies where in a head: the atlas's brain, with layers put round it.

The atlas is a stripped brain. Matched to a whole head as a picture, its edge goes to the skin. As
classes, each with intensities of its own to be learnt, it fits any contrast and stays in the skull.
"""

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.special import expit

from ..imaging.atlas import TISSUES, load_atlas, read_atlas_file
from ..imaging.resample import resample
from ..imaging.volume import Grid, Volume
from ..parallel import once

CENTRE_MM = np.array([0.0, -22, 9])  # the centroid of the atlas's brain
RADIUS_MM = 78.0  # of a ball of its volume
USUAL_SIZE = 0.9  # the atlas holds 1.87 L, and most brains about 1.35
SPACING_MM = 3.0

_GRID = Grid((73, 85, 71), from_matvec(np.eye(3) * SPACING_MM, [-108, -147, -99]))
# Where each layer ends, in mm from the brain. Over the vault they are roughly the inner bone, the
# rest of the skull, the scalp and the skin; beneath it, the skull base and the face or neck. Bone
# and fat vary in thickness, so no layer is told what it is, and the further ones are vaguer.
_VAULT_LAYERS_MM, _BASE_LAYERS_MM = (4, 9, 15, 22), (5, 15)
_VAGUENESS = 0.2  # of a layer's end, as a share of its distance

CLASSES = len(TISSUES) + len(_VAULT_LAYERS_MM) + len(_BASE_LAYERS_MM) + 2
AIR, FLESH = len(TISSUES) + len(_VAULT_LAYERS_MM), CLASSES - 1  # beyond each set of layers


@once
def head_model(fwhm_mm: float) -> Volume:
    """The probability of each tissue and layer on a fourth axis, in the atlas's mm."""
    classes = [part.blurred(fwhm_mm) if fwhm_mm else part for part in _classes()]
    stacked = np.stack([part.data for part in classes], dtype=np.float32)
    return Volume(np.ascontiguousarray(np.moveaxis(stacked, 0, 3)), _GRID)


@once
def height_map() -> Volume:
    """`measure_heights`, as the package holds it."""
    return read_atlas_file("height")


def measure_heights() -> Volume:
    """The distance in mm from the surface of the atlas's brain; negative inside it."""
    brain = resample(load_atlas().brain, _GRID).data > 0.5
    outside, inside = (ndimage.distance_transform_edt(part) for part in (~brain, brain))
    return Volume(SPACING_MM * np.where(brain, 0.5 - inside, outside - 0.5), _GRID).blurred(4)


def height_at(mm: np.ndarray) -> np.ndarray:
    """`height_map` at points (n, 3)."""
    return ndimage.map_coordinates(
        height_map().data, _GRID.to_indices(mm).T, order=1, mode="nearest"
    )


def above_base(mm: np.ndarray) -> np.ndarray:
    """Height over the plane from the brow to the back of the skull. Above it is only the vault."""
    return mm[..., 2] + 22 - 0.28 * mm[..., 1]


@once
def surface() -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 3) on the brain, about 4 mm apart, and the outward direction at each."""
    height = height_map()
    voxels = tuple(np.argwhere(np.abs(height.data) < SPACING_MM / 2)[::2].T)
    normals = np.column_stack([slope[voxels] for slope in np.gradient(height.blurred(12).data)])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return _GRID.to_mm(np.column_stack(voxels)) - normals * height.data[voxels][:, None], normals


@once
def _classes() -> list[Volume]:
    tissues = [resample(tissue, _GRID).data for tissue in load_atlas().tissues.frames()]
    height, rest = height_map().data, np.clip(1 - np.sum(tissues, axis=0), 0, 1)
    x, y, z = np.ogrid[tuple(map(slice, _GRID.shape))]
    vault = expit(above_base(_GRID.to_mm(np.stack(np.broadcast_arrays(x[:1], y, z), -1))) / 5)
    layers = []
    for share, ends in ((vault, _VAULT_LAYERS_MM), (1 - vault, _BASE_LAYERS_MM)):
        left = rest * share.astype(np.float32)
        beyond = [
            (1 + np.tanh((height - end) / np.float32(2 * _VAGUENESS * end))) / 2 for end in ends
        ]
        for further in [*(left * part for part in beyond), 0]:
            layers.append(np.maximum(left - further, 0))
            left = left - layers[-1]
    return [Volume(part, _GRID) for part in (*tissues, *layers)]
