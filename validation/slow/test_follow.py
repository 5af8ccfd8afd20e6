"""The sample course against its noise-free truth."""

import pytest

from napari_bgadjust import follow
from napari_bgadjust.sample import sample_visits
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.course import SAMPLE, Patient
from tests.pipelines.test_follow import categories


def test_the_sample_with_its_scalp_sinuses_and_movement():
    course, person = follow(sample_visits()[:3]), make_person(1)
    course = follow([course, sample_visits()[3]])  # which registers to the saved brain alone
    assert categories(course) == ["SD", "PR", "PD"]
    assert [x.location.split(",")[0] for x in course.tumours] == ["left frontal", "right parietal"]
    assert course.survey.left_out(0).sum() * course.grid.voxel_ml > 2  # the sinuses are that hot
    assert not course.doubts
    patient = Patient(person, course.grid)
    healthy = patient.clean([]).data[course.grid.distance_from((30, 14, 24)) < 15].mean()
    for index, balls in enumerate(SAMPLE):
        hot = patient.clean(balls).data > 1.6 * healthy
        for ball, tumour in zip(balls, course.tumours, strict=False):
            truth = (
                hot & (course.grid.distance_from(ball.centre_mm) < 25)
            ).sum() * course.grid.voxel_ml
            assert tumour.visits[index].volume_ml == pytest.approx(truth, rel=0.15)
