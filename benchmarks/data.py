"""The data that every contender is given."""

from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from napari_bgadjust import compare
from napari_bgadjust.imaging.atlas import make_atlas
from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.templates import floored
from napari_bgadjust.simulate.phantom import make_phantom
from validation.common import draw_mixture
from validation.li_table1 import COVARIANCES, MEANS

TENTH_MM = 10 ** (1 / 3)  # voxels of this size are a tenth as many as at 1 mm


def write_all(folder: Path) -> None:
    """A 1 mm brain from the paper's mixture, and phantom pairs whose second scan has moved."""
    tissues = make_atlas(1).tissues.data
    mask = tissues.sum(axis=3) > 0.5
    priors = floored(tissues[mask][:, [1, 0, 2]], 1e-3)
    y, truth = draw_mixture(priors, MEANS, COVARIANCES, np.random.default_rng(0))
    np.savez(folder / "mixture.npz", y=y, priors=priors, truth=truth, mask=mask)

    move = from_matvec(Rotation.from_rotvec([4, -3, 5], degrees=True).as_matrix(), [3, -4, 2])
    for name, spacing in (("1", 1), ("2", 2), ("tenth", TENTH_MM)):
        phantom = make_phantom(spacing_mm=spacing)
        write_volume(phantom.pre, folder / f"pre-{name}.nii.gz")
        write_volume(
            resample(phantom.post, phantom.post.grid, np.linalg.inv(move), "cubic"),
            folder / f"post-{name}.nii.gz",
        )
        result = compare(phantom.pre, phantom.post, aligned=True)
        points = result.grid.to_mm(np.argwhere(result.mask)[::100])
        np.savez(
            folder / f"change-{name}.npz",
            z=result.z,
            mask=result.mask,
            truth=np.isin(phantom.truth.data, [1, 2]),
            points=points,
            moved=apply_affine(move, points),
        )
        if name != "tenth":
            result.save(folder / f"results-{name}")
