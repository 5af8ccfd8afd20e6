"""The sample course against its noise-free truth."""

import math

import pytest

from napari_bgadjust import follow, open_analysis
from napari_bgadjust.sample import sample_visits
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.course import SAMPLE, Ball, Patient, Scanner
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


def test_a_warm_striatum_does_not_hide_a_response():
    person = make_person(1)
    striatum = [Ball((24 * side, 2, 0), 15, 1.3) for side in (-1, 1)]
    visits = [[Ball((-28, -45, 28), diameter, 1.7), *striatum] for diameter in (28, 18)]
    course = follow(list(Patient(person, person.field_of_view(4)).visits(visits)))
    assert (categories(course), len(course.tumours)) == (["PR"], 1)
    assert sum("striatum" in piece.reason for piece in course.left_out) == 2


def test_a_tumour_above_a_baseline_that_was_cut_short_is_followed(tmp_path):
    person = make_person(1)
    patient, cut = Patient(person, person.field_of_view(4)), Scanner(top_mm=32)
    low, high = Ball((-30, 14, 8), 24, 1.7), Ball((24, -24, 54), 18, 1.8)
    first, healthy, ill = patient.visits(
        [[low], [low], [low, high]], 0, [cut, Scanner(), Scanner()]
    )
    short = follow([first, next(patient.visits([[low]], 1, [cut]))]).judged(1, "accepted")
    assert short.grid.matches(first.grid)
    short.save(tmp_path / "short")
    unknown = follow([open_analysis(tmp_path / "short"), ill])
    assert categories(unknown) == ["SD", ""]
    assert "whether it is new or has grown is not known" in "".join(unknown.doubts)
    assert [x.status for x in unknown.tumours] == ["accepted", ""]

    course = follow([first, healthy, ill])
    assert categories(course) == ["SD", "PD"]
    assert math.dist(course.tumours[1].centre_mm, high.centre_mm) < 6
    course.save(tmp_path / "whole")
    assert open_analysis(tmp_path / "whole").responses == course.responses
