"""Movement through the whole pipeline: the search for the brain, registration, PET and courses."""

from dataclasses import replace

import numpy as np
import pytest

from napari_bgadjust import InputError, compare, follow, open_analysis
from napari_bgadjust.imaging.volume import Acquisition, Grid
from napari_bgadjust.pipelines.request import Request
from napari_bgadjust.simulate.movement import moved
from tests.scans import rigid, small_brain

HEAD, PLACE = small_brain(2)[0], (-36, -20, 20)
LESION, MOVEMENT = HEAD.ball(PLACE, 16), HEAD.widening(3.5)
ELSEWHERE = HEAD.ball(PLACE, 34) == 0


def elsewhere(scan, degrees, shift):
    """As another scanner would place it."""
    return replace(scan, grid=Grid(scan.grid.shape, rigid(degrees, shift) @ scan.grid.affine))


@pytest.fixture(scope="module")
def scans():
    rng, fdg = np.random.default_rng(0), Acquisition(modality="PT", tracer="FDG")
    pre, post = HEAD.pet(rng), HEAD.pet(rng, MOVEMENT, carried=1 + 1.5 * LESION)
    return {
        "pre": replace(pre, acquisition=fdg),
        "post": elsewhere(replace(post, acquisition=fdg), (3, -2, 4), (5, -3, 2)),
        "anatomy": elsewhere(HEAD.scan(rng), (-4, 0, 2), (0, 9, -5)),
        "later_anatomy": elsewhere(HEAD.scan(rng, MOVEMENT), (2, 3, -5), (-7, 2, 4)),
    }


def false_ml(labels):
    return np.count_nonzero(labels[ELSEWHERE]) * HEAD.t1.grid.voxel_ml


def test_pet_is_warped_through_each_visits_own_t1(scans, tmp_path):
    analysis = compare(**scans)
    assert false_ml(compare(scans["pre"], scans["post"]).volume("lesions").data) > 10
    assert false_ml(analysis.volume("lesions").data) < 2
    assert (analysis.lesions[0].side, analysis.shifts[0].direction) == ("left", "widened")
    analysis.save(tmp_path)
    opened = open_analysis(tmp_path)
    assert all(visit.anatomy for visit in opened.visits)
    assert "--later-anatomy" in Request.behind(opened).command()


def test_a_later_t1_that_is_not_the_patients_is_not_used(scans):
    other = scans["later_anatomy"]
    analysis = compare(**scans | {"later_anatomy": other.with_data(other.data[:, ::-1])})
    assert not analysis.warped
    assert "later anatomy" in {finding.code for finding in analysis.findings}


def test_a_course_allows_for_movement_but_keeps_each_visit_unwarped(scans, tmp_path):
    visits, t1 = [scans["pre"], scans["post"]], {"anatomy": scans["anatomy"]}
    course, plain = (
        follow(visits, **t1, later_anatomy=[scans["later_anatomy"]]),
        follow(visits, **t1),
    )
    assert np.array_equal(course.visits[1].values, plain.visits[1].values, equal_nan=True)
    assert any("The ventricles widened" in text for text in course.warnings)
    labels = np.zeros(course.mask.shape)
    labels[course.mask] = course.visits[1].differences[1].lesions
    assert false_ml(labels) < 2
    later = moved(LESION, MOVEMENT)
    offset = np.argwhere(labels == 1).mean(axis=0) - np.argwhere(later > 0.5).mean(axis=0)
    assert np.linalg.norm(offset) < 1

    course.save(tmp_path)
    assert open_analysis(tmp_path).visits[1].anatomy is not None
    with pytest.raises(InputError, match="that is 1, not 2"):
        follow(visits, **t1, later_anatomy=[scans["later_anatomy"]] * 2)


def test_mri_is_warped_by_default(scans):
    assert compare(scans["anatomy"], scans["later_anatomy"]).shifts[0].direction == "widened"
