"""Categories that allow for noise, their support, and the intervals."""

from dataclasses import replace

import numpy as np
import pytest

from napari_bgadjust import Criteria, follow
from napari_bgadjust.measurement.allowance import Evidence, allowing_for_noise
from napari_bgadjust.measurement.scatter import DRAWS
from napari_bgadjust.reporting.description import verdict_tone
from tests.scans import FADED, flat_scan, small_course


def judged(volumes, error, contrast=0.0, seconded=()):
    """One tumour whose volume alone moves. Its place is `contrast` z hotter at the last visit."""
    rng, count = np.random.default_rng(0), len(volumes)
    sizes = np.column_stack([volumes, np.full(count, 3), np.full(count, 2)])
    errors = np.tile([error, 0.01, 0.01], (count, 1))
    draws = (sizes + errors * rng.standard_normal((DRAWS, count, 3))).clip(0.01)
    contrasts = np.zeros((count, count))
    contrasts[-1, :-1] = contrast
    luck = rng.standard_normal((DRAWS, count))
    evidence = Evidence(sizes, errors, draws, contrasts, luck, frozenset(seconded))
    return allowing_for_noise({1: evidence}, [""] * count, Criteria())[-1]


def test_a_change_within_its_noise_is_shown_both_ways():
    found = judged([2, 2.9], 0.3)
    assert (found.category, found.category_by_cutoffs, found.doubtful) == ("SD", "PD", True)
    assert "By the cut-offs alone it is PD" in found.reason
    assert judged([2, 2.9], 0.03).category == "PD"


def test_the_comparison_of_two_visits_seconds_a_change_but_makes_none():
    assert judged([2, 2.9], 0.3, seconded=[(2, 1)]).category == "PD"
    assert judged([2, 2.9], 0.3, seconded=[(1, 2)]).category == "SD"
    assert judged([2, 2.6], 0.03, contrast=9, seconded=[(2, 1)]).category == "SD"


def test_a_spot_that_flickers_round_the_measurable_size_is_not_new():
    found = judged([0.45, 0.55], 0.08, contrast=2)
    assert (found.category, found.category_by_cutoffs) == ("SD", "PD")
    assert judged([0.45, 0.55], 0.08, contrast=8).category == "PD"


def test_the_nadir_is_not_the_luckiest_of_many_visits():
    found = judged([2.2, 2.1, 1.85, 2.2, 2.15, 2.7], 0.15)
    assert (found.category, found.category_by_cutoffs) == ("SD", "PD")
    assert judged([4, 4.1, 1.85, 2.7], 0.15).category == "PD"


@pytest.mark.parametrize(("later", "support"), [(14, 0.5), (14.35, 0.84), (16, 1)])
def test_support_is_the_chance_of_the_same_side_of_the_cut_off(later, support):
    """The margin, later - 1.4 × earlier, has an SD of 0.2 × √(1 + 1.4²) = 0.34."""
    assert judged([10, later], 0.2).support == pytest.approx(support, abs=0.08)


def test_intervals_match_the_scatter_of_real_repeats():
    arguments = small_course([[]] * 2)
    scans = [flat_scan([(FADED, 9, 1.2)], seed, noise=0.12) for seed in range(32)]
    course = follow(**arguments | {"scans": scans[:2]})
    visits = [
        replace(course.visits[0], values=(rows := scan.data[course.mask]), highest=rows)
        for scan in scans
    ]
    course = course.extended(visits=tuple(visits))
    seen = np.std([m.size for m in course.tumours[0].visits], axis=0, ddof=1)
    due = course.measurements.evidence[1].errors.mean(axis=0)
    assert seen / due == pytest.approx([1, 1, 1], abs=0.35)
    mean = np.mean([m.size for m in course.tumours[0].visits], axis=0)
    inside = [(m.low <= mean) & (mean <= m.high) for m in course.tumours[0].visits]
    assert np.mean(inside) > 0.9
    assert {x.category for x in course.responses} == {"SD"}


def test_weak_support_is_never_a_green_verdict():
    course = follow(**small_course([[(FADED, 10, 1.6)], [(FADED, 11.2, 1.6)]]))
    assert 0.3 < course.responses[0].support < 0.9
    assert (verdict_tone(course), "support of only" in course.doubts[0]) == ("warning", True)
