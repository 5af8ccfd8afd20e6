from functools import cache
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Volume, bounding_box
from napari_bgadjust.progress import Progress
from napari_bgadjust.simulate.body import Contrast, make_person
from napari_bgadjust.simulate.phantom import Sphere
from napari_bgadjust.study import head_fit
from napari_bgadjust.study.brain import Brain
from napari_bgadjust.study.head import Head
from napari_bgadjust.study.head_model import head_model
from tests.reference import dice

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


@pytest.mark.parametrize(("contrast", "added"), [("fdg", 1.5), ("contrast t1", -0.55)])
def test_a_large_tumour_or_cavity_at_the_surface_is_inside(contrast, added):
    person, tumour = person_of(21), Sphere((32, -15, 25), (56, 56), (added, added))
    grid = person.field_of_view()
    head = assert_found(person.scan(contrast, grid, [tumour]), person.brain(grid))
    inside = (grid.distance_from(tumour.centre_mm) < 28) & person.brain(grid)
    assert head.brain.mask(grid)[inside].mean() > 0.95


def test_a_stripped_brain():
    person = person_of(21)
    grid = person.field_of_view()
    scan, truth = person.scan("t1", grid), person.brain(grid)
    assert_found(scan.with_data(scan.data * truth), truth, 0.95)


def test_the_likelihood_and_its_gradient_match_scipys_interpolation():
    rng, model = np.random.default_rng(0), head_model(8)
    mm, bins = rng.uniform(-80, 80, (200, 3)), rng.uniform(0, 23, 200).astype(np.float32)
    table = rng.uniform(0.1, 2, (24, model.data.shape[3])).astype(np.float32)

    def logs(points):
        voxels = model.grid.to_indices(points).T
        spline = {"output": float, "order": 2, "prefilter": False}
        shares = [ndimage.map_coordinates(f.data, voxels, **spline) for f in model.frames()]
        odds = [np.interp(bins, range(24), column) for column in table.T]
        return np.log(np.sum(np.multiply(shares, odds), axis=0))

    flat = model.data.ravel(), model.grid.shape, model.grid.affine[:3, 3].copy()
    slopes, counts = np.empty((200, 12)), np.zeros(table.shape)
    total = head_fit._likelihood(*flat, np.eye(4), mm, bins, table.ravel(), slopes, counts.ravel())
    counts *= table
    assert total == pytest.approx(logs(mm).sum(), rel=1e-5)
    numeric = np.column_stack([(logs(mm + step) - logs(mm)) / 1e-5 for step in 1e-5 * np.eye(3)])
    assert_allclose(slopes[:, 3::4], numeric, atol=1e-4)
    assert_allclose(slopes[:, 4:7], numeric[:, [1]] * mm, atol=1e-2)
    assert counts.sum() == pytest.approx(200, rel=1e-4)
    whole, counts[:] = bins.round().clip(0, 22), 0
    head_fit._likelihood(*flat, np.eye(4), mm, whole, table.ravel(), slopes, counts.ravel())
    assert_allclose((counts * table).sum(1), np.bincount(whole.astype(int), None, 24), rtol=1e-4)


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
