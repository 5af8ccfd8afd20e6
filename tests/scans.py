"""Small scans with known changes, quick enough to analyse in every test."""

from dataclasses import replace
from functools import cache

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from napari_bgadjust.imaging.files import to_nifti
from napari_bgadjust.imaging.templates import atlas_templates
from napari_bgadjust.imaging.volume import Acquisition, Grid, Volume
from napari_bgadjust.simulate.movement import Anatomy
from napari_bgadjust.simulate.phantom import smooth_noise

GRID = Grid((36, 42, 30), from_matvec(np.diag([3.0, 3, 3.5]), [-52.5, -70, -40]))
CENTRE = (0, -8.5, 10.75)
GROWN, FADED = (25.5, 8, 19.5), (-22.5, -31, 2)  # on the patient's right, and left
FAINT = ((-20, 20, 22), 5, 0.1)  # a change that is only a possible lesion


def small_pair(seed=0, changes=((GROWN, 9, 0.8), (FADED, 7, -0.4)), grid=GRID):
    """The arguments of `compare`: a ball of three tissues, and spheres (centre, radius, change)."""
    rng, radius = np.random.default_rng(seed), grid.distance_from(CENTRE)
    brain, core, inner = (1 / (1 + np.exp((radius - edge) / 2)) for edge in (50, 12, 26))
    shares = np.stack([brain - inner, inner - core, core], axis=-1).astype(np.float32)
    pre, post = (
        shares @ levels + 0.03 * smooth_noise(grid, 4, rng) + 0.1
        for levels in ([1.0, 0.5, 0.2], [1.4, 0.6, 0.2])
    )
    for centre, size, change in changes:
        post += change * (grid.distance_from(centre) <= size)
    pre, post = (Volume(x.astype(np.float32), grid) for x in (pre, post))
    return {"pre": pre, "post": post, "templates": [Volume(shares, grid)], "aligned": True}


def stored_as(volume, codes):
    """The same scan as a nibabel image whose axes run towards `codes`, such as "LAS"."""
    image = to_nifti(volume)
    turn = nib.orientations.ornt_transform(
        nib.io_orientation(image.affine), nib.orientations.axcodes2ornt(codes)
    )
    return image.as_reoriented(turn)


def rigid(degrees, shift=(0, 0, 0)):
    return from_matvec(Rotation.from_rotvec(degrees, degrees=True).as_matrix(), shift)


def write_pair(folder, pair=None, codes="RAS"):
    """The paths of pre, post and the templates."""
    pair, paths = pair or small_pair(), []
    folder.mkdir(parents=True, exist_ok=True)
    for name, volume in (
        ("a", pair["pre"]),
        ("b", pair["post"]),
        ("tissues", pair["templates"][0]),
    ):
        paths.append(folder / f"{name}.nii.gz")
        nib.save(stored_as(volume, codes), paths[-1])
    return paths


def position(lesion):
    return np.array([lesion.x_mm, lesion.y_mm, lesion.z_mm])


def three_contrasts():
    """The arguments of `segment`, and where its white-matter lesion is."""
    pair, rng = small_pair(), np.random.default_rng(0)
    shares = pair["templates"][0].data
    brain = GRID.distance_from(CENTRE) < 49
    lesion = GRID.distance_from((19, -8.5, 10.75)) <= 6
    scans = {}
    contrasts = {
        "t1": ([260, 330, 100], 250),
        "t2": ([290, 230, 600], 420),
        "flair": ([95, 78, 30], 135),
    }
    for role, (levels, inside) in contrasts.items():
        clean = np.where(lesion, inside, np.take(levels, shares.argmax(axis=3)))
        noise = 0.04 * levels[1] * rng.standard_normal(GRID.shape)
        scans[role] = Volume(((clean + noise) * brain).astype(np.float32), GRID)
    return scans | {"templates": pair["templates"], "aligned": True}, lesion


def flat_scan(balls=(), seed=0, gain=1.0, grid=GRID, noise=0.04):
    """Amino-acid PET of the small brain, with balls (centre, radius, added uptake)."""
    image = 0.2 + 0.8 / (1 + np.exp((grid.distance_from(CENTRE) - 53) / 1.5))
    for centre, radius, uptake in balls:
        image += uptake / (1 + np.exp((grid.distance_from(centre) - radius) / 1.2))
    image += noise * smooth_noise(grid, 4, np.random.default_rng(seed))
    return Volume((gain * image).astype(np.float32), grid)


RESPONDING = ([(FADED, 13, 1.6)], [(FADED, 9, 1.5)], [(FADED, 9, 1.5), (GROWN, 8, 1.6)])


def small_course(visits=RESPONDING, grid=GRID):
    """The arguments of `follow`. By default a left tumour responds; then a right one appears."""
    scans = [flat_scan(balls, k, 1 + 0.3 * k, grid) for k, balls in enumerate(visits)]
    return {"scans": scans, "templates": small_pair(grid=grid)["templates"], "aligned": True}


@cache
def small_brain(spacing_mm=3):
    """The atlas's T1 as MRI, and the arguments of `compare` that skip the search for a brain."""
    head = Anatomy.of_atlas(spacing_mm)
    head = Anatomy(replace(head.t1, acquisition=Acquisition(modality="MR")), head.brain)
    grid = head.t1.grid
    tissues = atlas_templates(grid, np.eye(4), 2, head.brain, 1800).maps * head.brain[..., None]
    return head, {"templates": [Volume(tissues, grid)], "aligned": True, "deform": True}
