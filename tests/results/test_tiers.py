"""Possible lesions, and the signs of an artefact, from the fit to the saved files."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from napari_bgadjust import Threshold, compare, open_analysis
from napari_bgadjust.cohort.index import Outcome, write_index
from napari_bgadjust.detection.review import ERASE
from napari_bgadjust.imaging.volume import Volume
from napari_bgadjust.measurement.artefacts import EDGE, MEANINGS, MOVEMENT, THIN
from tests.scans import CENTRE, FAINT, GRID, GROWN, position, small_pair


@pytest.fixture(scope="module")
def two_tiers():
    return compare(**small_pair(changes=[(GROWN, 9, 0.8), FAINT]))


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_possible_lesion_is_saved_apart_and_never_counted(two_tiers, tmp_path):
    (lesion,), faint = two_tiers.lesions, two_tiers.possible[0]
    assert np.linalg.norm(position(faint) - FAINT[0]) < 6
    assert lesion.p_fwe < 0.05 < faint.p_fwe
    assert two_tiers.summary == f"1 lesion, {lesion.volume_ml:.1f} mL."
    two_tiers.save(tmp_path)
    counted, apart = (rows_of(tmp_path / f"{name}.csv") for name in ("lesions", "possible"))
    assert (len(counted), len(apart)) == (1, len(two_tiers.possible))
    assert list(counted[0]) == list(apart[0])
    opened = open_analysis(tmp_path)
    assert [opened.volume(name).data[faint.voxel] for name in ("lesions", "possible")] == [0, 1]
    assert "Possible lesions" in (tmp_path / "report.html").read_text("utf-8")


def test_an_accepted_one_counts_at_any_threshold_and_after_saving(two_tiers, tmp_path):
    faint = two_tiers.possible[0]
    two_tiers.judged(1, "accepted", possible=True).save(tmp_path)
    opened = open_analysis(tmp_path).with_threshold(Threshold(value=1e-4))
    assert [(x.id, x.status) for x in opened.lesions] == [(1, ""), (2, "accepted")]
    assert (opened.lesions[1].voxel, opened.lesions[1].p_fwe) == (faint.voxel, faint.p_fwe)
    assert not opened.possible_at(faint.voxel)


def test_a_cohorts_table_takes_subjects_with_different_columns(two_tiers, tmp_path):
    two_tiers.save(tmp_path / "new")
    compare(**small_pair(), null="rft").save(tmp_path / "old")
    write_index([Outcome("new"), Outcome("old")], tmp_path)
    rows = rows_of(tmp_path / "lesions.csv")
    for subject in ("new", "old"):
        own, merged = rows_of(tmp_path / subject / "lesions.csv")[0], rows.pop(0)
        assert own.items() <= merged.items()


def with_added(before, after):
    pair = small_pair(changes=())
    pair["pre"].data[:] += before
    pair["post"].data[:] += 1.36 * after
    return compare(**pair)


def test_a_tumour_that_only_moved_is_marked_and_a_new_one_beside_a_healed_one_is_not(tmp_path):
    def tumour(shift):
        distance = GRID.distance_from(np.add(CENTRE, (0, 33, 0)) + shift)
        return Volume(np.clip((9 - distance) / 3 + 0.5, 0, 1), GRID).blurred(5).data

    moved = with_added(tumour((0, 0, 0)), tumour((3, 0, 0)))
    assert {(x.direction, MOVEMENT in x.artefacts) for x in moved.lesions} == {
        ("increase", True),
        ("decrease", True),
    }
    moved.save(tmp_path)
    assert MOVEMENT in rows_of(tmp_path / "lesions.csv")[0]["artefacts"]
    assert MEANINGS[MOVEMENT] in (tmp_path / "report.html").read_text("utf-8")
    unrelated = with_added(tumour((-14, -4, 0)), tumour((14, -4, 0)))
    assert [x.artefacts for x in unrelated.lesions] == [(), ()]


def test_a_vessel_is_thin_and_a_patch_of_dura_is_at_the_edge():
    vessel = np.zeros(GRID.shape)
    vessel[10:24, 30, 14] = 1
    dura = (GRID.distance_from(CENTRE) > 47) & (
        GRID.distance_from(np.add(CENTRE, (0, -50, 0))) < 14
    )
    found = with_added(0, vessel + 0.6 * dura)
    in_front, behind = sorted(found.lesions, key=lambda lesion: -lesion.y_mm)
    assert in_front.artefacts == (THIN,)
    assert EDGE in behind.artefacts


def test_erasing_the_voxel_under_a_mark_keeps_the_decision_and_the_note(analysis):
    judged, erased = (
        analysis.judged(1, "rejected", "a vein"),
        np.zeros(analysis.grid.shape, np.uint8),
    )
    erased[judged.lesions[0].voxel] = ERASE
    painted = judged.with_review(replace(judged.review, corrections=erased))
    assert (painted.lesions[0].status, painted.lesions[0].note) == ("rejected", "a vein")
    assert (painted.lesions[0].edited, painted.unplaced_marks) == (True, ())
