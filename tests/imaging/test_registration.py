import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_bgadjust.errors import Cancelled
from napari_bgadjust.imaging.atlas import load_atlas, make_atlas, read_atlas_file
from napari_bgadjust.imaging.registration import register_rigid
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.progress import Progress
from napari_bgadjust.simulate.phantom import Sphere, make_phantom
from napari_bgadjust.study.head_model import height_map, measure_heights
from tests.scans import rigid


def mean_error(phantom, found, true):
    points = phantom.pre.grid.to_mm(np.argwhere(phantom.tissues.data.sum(axis=3) > 0.5))
    moved = (nib.affines.apply_affine(m, points) for m in (found, true))
    return np.linalg.norm(np.subtract(*moved), axis=1).mean()


@pytest.mark.parametrize(
    ("degrees", "origin"), [((20, 0, 0), (0, 0, 0)), ((-8, 12, 14), (400, -250, 900))]
)
def test_rigid_registration_recovers_a_large_movement_despite_a_large_lesion(degrees, origin):
    phantom = make_phantom(2, [Sphere((25, 0, 20), (60, 40), (1.5, 0.3))], spacing_mm=4)
    move, shift = rigid(degrees, (18, -20, 13)), rigid((0, 0, 0), origin)
    wide = Grid((64, 70, 64), rigid((0, 0, 0), (-110, -160, -110)) @ np.diag([4.0, 4, 4, 1]))
    moved = resample(phantom.post, wide, np.linalg.inv(move), "cubic")
    elsewhere = Volume(moved.data, Grid(wide.shape, shift @ wide.affine))
    found = register_rigid(phantom.pre, elsewhere, Progress())
    assert mean_error(phantom, found, shift @ move) < 0.5


def test_registration_repeats_exactly_and_can_be_cancelled(phantom):
    assert_array_equal(*(register_rigid(phantom.pre, phantom.post, Progress()) for _ in range(2)))
    progress = Progress(lambda _, done: done > 0 and progress.cancel())
    with pytest.raises(Cancelled):
        register_rigid(phantom.pre, phantom.post, progress)


def test_the_atlas_lies_in_mni_space_and_its_derived_files_are_up_to_date():
    t1 = read_atlas_file("t1")
    assert_allclose(t1.grid.corners_mm()[[0, -1]], [(-98, -134, -72), (98, 98, 116)])
    kept, made = load_atlas(), make_atlas(2)
    assert kept.brain.grid.matches(made.brain.grid)
    assert_allclose(kept.tissues.data, made.tissues.data, atol=2e-4)
    assert_allclose(kept.brain.data, made.brain.data, atol=5e-4)
    assert_allclose(height_map().data, measure_heights().data, atol=0.005)
