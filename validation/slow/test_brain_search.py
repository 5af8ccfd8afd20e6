"""Finding the brain in awkward scans."""

from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.progress import Progress
from napari_bgadjust.simulate.body import Organ
from napari_bgadjust.simulate.phantom import Sphere, make_phantom
from napari_bgadjust.study.head import Head
from tests.reference import dice
from tests.scans import rigid
from tests.study.test_brain_search import assert_found, person_of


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


@pytest.mark.parametrize(("seed", "uptake"), [(9, 1), (12, 3)])
def test_a_hot_tumour_does_not_make_the_cortex_pass_for_scalp(seed, uptake):
    phantom = make_phantom(seed, [Sphere((22, 0, 22), (66, 66), (uptake, uptake))], spacing_mm=4)
    assert_found(phantom.pre, phantom.tissues.data.sum(axis=3) > 0.5, 0.93)


@pytest.mark.parametrize("contrast", ["t1", "flair", "fdg"])
def test_a_childs_head(contrast):
    person = person_of(23, 0.8)
    grid = person.field_of_view(2.5)
    assert_found(person.scan(contrast, grid), person.brain(grid))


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


@pytest.mark.parametrize("contrast", ["amyloid", "hypoxia", "somatostatin"])
@pytest.mark.parametrize("organ", get_args(Organ))
def test_an_organ_that_is_hotter_than_any_of_the_brain(contrast, organ):
    person, turn = person_of(25), rigid((20, 0, 0))
    grid = person.field_of_view(4)
    scan = person.scan(contrast, grid, turn=turn, hot={organ: 3})
    assert_found(scan, person.brain(grid, turn), 0.89)


@pytest.mark.parametrize("point", [(0, 55, 10), (-55, -20, 0), (25, -65, -35), (10, -30, 60)])
def test_any_point_of_the_brain_leads_to_the_same_brain(point):
    person = person_of(24, trunk=True)
    scan = person.scan("fdg", person.field_of_view(5), hot={"glands": 2})
    alone, helped = Head.of(scan, Progress()), Head.of(scan, Progress(), point)
    assert not helped.check.faults
    assert_allclose(helped.brain.centre_mm, alone.brain.centre_mm, atol=2)
    assert helped.check.volume_ml == pytest.approx(alone.check.volume_ml, rel=0.04)
