from functools import cache
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume, bounding_box
from napari_bgadjust.progress import Progress
from napari_bgadjust.simulate.body import Contrast, make_person
from napari_bgadjust.simulate.phantom import Sphere, make_phantom
from napari_bgadjust.study import head_fit
from napari_bgadjust.study.brain import Brain
from napari_bgadjust.study.head import Head
from napari_bgadjust.study.head_model import head_model
from tests.reference import dice
from tests.scans import rigid

person_of = cache(make_person)


def assert_found(scan, truth, least=0.9):
    head = Head.of(scan, Progress())
    assert dice(head.brain.mask(scan.grid), truth) > least
    assert not head.check.faults
    return head


@pytest.mark.parametrize("contrast", get_args(Contrast))
def test_every_contrast_in_a_whole_head(contrast):
    person = person_of(21)
    grid = person.field_of_view()
    assert_found(person.scan(contrast, grid), person.brain(grid))


@pytest.mark.parametrize("uptake", [(1, 0.3, 0.03), (0.25, 0.25, 0.1), (0.6, 0.9, 0.15)])
@pytest.mark.parametrize("top", [None, 34])
def test_a_phantom_that_is_tilted_and_far_from_the_origin(uptake, top):
    phantom, box = make_phantom(3, (), spacing_mm=4, uptake=uptake), np.s_[0:, 0:, 0:top]
    scan = phantom.pre.cropped(box)
    tilted = Grid(scan.grid.shape, rigid((15, 0, 5), (80, -40, 300)) @ scan.grid.affine)
    assert_found(Volume(scan.data, tilted), phantom.tissues.data[box].sum(axis=3) > 0.5, 0.93)


@pytest.mark.parametrize("degrees", [(25, 0, 0), (-25, 0, 0), (0, 25, 0), (0, 0, -25)])
def test_a_tilted_head_in_thick_slices(degrees):
    person = person_of(22)
    grid, turn = person.field_of_view((2, 2, 6.5)), rigid(degrees)
    assert_found(person.scan("contrast t1", grid, turn=turn), person.brain(grid, turn))


@pytest.mark.parametrize(("low", "high"), [(-999, 55), (-999, 35), (-25, 999)])
@pytest.mark.parametrize("blank", [False, True], ids=["cropped", "zeroed"])
def test_a_field_of_view_without_the_crown_or_the_cerebellum(low, high, blank):
    person = person_of(22)
    grid = person.field_of_view()
    heights = grid.affine[2, 3] + 3 * np.arange(grid.shape[2])
    seen = (low < heights) & (heights < high)
    scan, truth = person.scan("t1", grid), person.brain(grid)
    box = np.s_[0:, 0:, seen.argmax() : seen.argmax() + seen.sum()]
    head = Head.of(scan.with_data(scan.data * seen) if blank else scan.cropped(box), Progress())
    assert dice(head.brain.mask(grid)[box], truth[box]) > 0.9
    assert head.check.volume_ml == pytest.approx(truth.sum() * grid.voxel_ml, rel=0.15)


@pytest.mark.parametrize(("contrast", "added"), [("fdg", 1.5), ("contrast t1", -0.55)])
def test_a_large_tumour_or_cavity_at_the_surface_is_inside(contrast, added):
    person, tumour = person_of(21), Sphere((32, -15, 25), (56, 56), (added, added))
    grid = person.field_of_view()
    head = assert_found(person.scan(contrast, grid, [tumour]), person.brain(grid))
    inside = (grid.distance_from(tumour.centre_mm) < 28) & person.brain(grid)
    assert head.brain.mask(grid)[inside].mean() > 0.95


@pytest.mark.parametrize(("seed", "uptake"), [(9, 1), (12, 3)])
def test_a_hot_tumour_does_not_make_the_cortex_pass_for_scalp(seed, uptake):
    phantom = make_phantom(seed, [Sphere((22, 0, 22), (66, 66), (uptake, uptake))], spacing_mm=4)
    assert_found(phantom.pre, phantom.tissues.data.sum(axis=3) > 0.5, 0.93)


@pytest.mark.parametrize("contrast", ["t1", "flair", "fdg"])
def test_a_childs_head(contrast):
    person = person_of(23, 0.8)
    grid = person.field_of_view(2.5)
    assert_found(person.scan(contrast, grid), person.brain(grid))


def test_a_stripped_brain():
    person = person_of(21)
    grid = person.field_of_view()
    scan, truth = person.scan("t1", grid), person.brain(grid)
    assert_found(scan.with_data(scan.data * truth), truth, 0.95)


@pytest.mark.parametrize("contrast", ["fdg", "amino acid"])
def test_a_whole_body_with_its_arms_raised(contrast):
    person = person_of(24, trunk=True)
    low = person.field_of_view(5)
    grid = Grid((*low.shape[:2], low.shape[2] + 40), low.affine)
    scan = person.scan(contrast, grid)
    x, y, z = np.moveaxis(grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)), -1, 0)
    arms = (np.hypot(np.abs(x) - 135, y + 20) < 38) & (z > -170)
    scan.data[arms] = np.median(scan.data[(np.hypot(x, y) < 40) & (np.abs(z + 200) < 20)])
    assert_found(scan, person.brain(grid))


def test_the_likelihood_and_its_gradient_match_scipys_interpolation():
    rng, model = np.random.default_rng(0), head_model(8)
    mm, bins = rng.uniform(-80, 80, (200, 3)), rng.integers(0, 24, 200).astype(np.int32)
    table = rng.uniform(0.1, 2, (24, model.data.shape[3])).astype(np.float32)

    def logs(points):
        voxels = model.grid.to_indices(points).T
        shares = [ndimage.map_coordinates(f.data, voxels, float, order=1) for f in model.frames()]
        return np.log((np.column_stack(shares) * table[bins]).sum(axis=1))

    corner = model.grid.affine[:3, 3].copy()
    total, slopes, counts = head_fit._likelihood(model.data, corner, mm, bins, table)
    assert total == pytest.approx(logs(mm).sum(), rel=1e-5)
    numeric = np.column_stack([(logs(mm + step) - logs(mm)) / 1e-5 for step in 1e-5 * np.eye(3)])
    assert_allclose(slopes[:, 3::4], numeric, atol=1e-4)
    assert_allclose(slopes[:, 4:7], numeric[:, [1]] * mm, atol=1e-2)
    assert_allclose(counts.sum(axis=1), np.bincount(bins, minlength=24), rtol=1e-4)


@given(
    st.tuples(*[st.floats(-500, 500)] * 3, *[st.floats(-60, 60)] * 3, *[st.floats(0.6, 1.2)] * 3)
)
def test_a_pose_comes_back_and_scales_the_volume(pose):
    brain = Brain.from_pose(pose)
    assert_allclose(brain.pose, pose, atol=1e-6)
    whole = Brain.posed((0, 0, 0), sizes=(1, 1, 1)).volume_ml
    assert brain.volume_ml == pytest.approx(whole * np.prod(pose[6:]))


def test_the_box_holds_the_mask():
    grid, brain = person_of(21).field_of_view(), Brain.posed((5, -20, 0), (20, 10, -15))
    mask = Volume(brain.mask(grid), grid)
    part = mask.cropped(brain.box(grid, 0))
    assert resample(part, grid).data.sum() == mask.data.sum()
    assert_allclose(part.data.shape, mask.data[bounding_box(mask.data)].shape, atol=4)
