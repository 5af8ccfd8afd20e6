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
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.course import SAMPLE, Patient
from napari_bgadjust.simulate.phantom import Sphere, make_phantom
from validation.cases import ms_visit
from validation.common import draw_mixture
from validation.li_table1 import COVARIANCES, MEANS

TENTH_MM = 10 ** (1 / 3)  # voxels of this size are a tenth as many as at 1 mm
_MOVE = from_matvec(Rotation.from_rotvec([4, -3, 5], degrees=True).as_matrix(), [3, -4, 2])


def write_all(folder: Path) -> None:
    write_phantoms(folder)
    write_bodies(folder)
    write_visits(folder)


def write_phantoms(folder: Path) -> None:
    """A 1 mm brain from the paper's mixture, and phantom pairs whose second scan has moved."""
    tissues = make_atlas(1).tissues.data
    mask = tissues.sum(axis=3) > 0.5
    priors = floored(tissues[mask][:, [1, 0, 2]], 1e-3)
    y, truth = draw_mixture(priors, MEANS, COVARIANCES, np.random.default_rng(0))
    np.savez(folder / "mixture.npz", y=y, priors=priors, truth=truth, mask=mask)

    for name, spacing in (("1", 1), ("2", 2), ("tenth", TENTH_MM)):
        phantom = make_phantom(spacing_mm=spacing)
        write_volume(phantom.pre, folder / f"pre-{name}.nii.gz")
        write_volume(
            resample(phantom.post, phantom.post.grid, np.linalg.inv(_MOVE), "cubic"),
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
            moved=apply_affine(_MOVE, points),
        )
        if name != "tenth":
            result.save(folder / f"results-{name}")


def write_bodies(folder: Path) -> None:
    """One pair at 2 mm: its head alone, its whole body, and that in a grid four times as large."""
    person, lesion = make_person(32, trunk=True), Sphere((-28, 8, 22), (22, 22), (1.5, 0.4))
    for visit, role in enumerate(("pre", "post")):
        body = person.scan(
            "fdg", person.field_of_view(2), [lesion], visit=visit, turn=_MOVE if visit else None
        )
        padding = np.array([(45, 45), (80, 80), (90, 0)])
        data = np.pad(body.data, padding)
        wide = Grid(data.shape, body.grid.affine @ from_matvec(np.eye(3), -padding[:, 0]))
        head = body.cropped(np.s_[51:159, 6:132, 325:436])
        for name, scan in (("head", head), ("body", body), ("wide", Volume(data, wide))):
            write_volume(scan, folder / f"{role}-{name}.nii.gz")


def write_visits(folder: Path) -> None:
    person = make_person(1)
    for number, scan in enumerate(Patient(person, person.field_of_view(3)).visits(SAMPLE * 10)):
        write_volume(scan, folder / f"visit-{number}.nii.gz")


def write_real(folder: Path, scans: Path) -> None:
    """One MS patient's whole head at two visits, resampled to 1 mm."""
    for role, name in (("pre", "flair1"), ("post", "flair2")):
        scan = ms_visit(scans, "19", name)
        shape = tuple((scan.grid.shape * scan.grid.spacing).astype(int).tolist())
        grid = Grid(shape, scan.grid.affine @ np.diag([*1 / scan.grid.spacing, 1]))
        write_volume(resample(scan, grid), folder / f"{role}-real.nii.gz")
