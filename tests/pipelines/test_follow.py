import csv
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_bgadjust import Criteria, InputError, compare, follow, open_analysis
from napari_bgadjust.detection.review import ERASE
from napari_bgadjust.imaging.files import read_scan, write_volume
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.reporting.course_report import course_report
from tests.dicoms import BQML_PER_SUV, write_series
from tests.scans import CENTRE, FADED, GRID, RESPONDING, flat_scan, small_course, small_pair


@pytest.fixture(scope="module")
def course():
    return follow(**small_course())


def categories(course):
    return [response.category for response in course.responses]


def volumes(course):
    return [[measure.volume_ml for measure in tumour.visits] for tumour in course.tumours]


def test_measures_match_plain_numpy(course):
    background = course.volume("background").data
    assert course.grid.to_mm(np.argwhere(background))[:, 0].min() > 0  # opposite the left tumour
    for index, scan in enumerate(small_course()["scans"]):
        level, found = scan.data[background].mean(), course.tumours[0].visits[index]
        inside = scan.data[(scan.data > 1.6 * level) & (GRID.distance_from(FADED) < 25)]
        expected = len(inside) * GRID.voxel_ml, inside.max() / level, inside.mean() / level
        assert_allclose(found.size, expected, rtol=0.01)
        assert found.mean < found.peak < found.max == inside.max()
    assert categories(course) == ["PR", "PD"]
    assert [(m.volume_ml > 0, m.event) for m in course.tumours[1].visits] == [
        (False, ""),
        (False, ""),
        (True, "new"),
    ]


def test_the_adjusted_change_tells_a_real_one_from_a_gain(course):
    verdicts = [
        (m.since_baseline.verdict, m.since_previous.verdict) for m in course.tumours[0].visits
    ]
    assert verdicts == [("", ""), ("decrease", "decrease"), ("decrease", "none")]
    assert course.tumours[0].visits[2].since_previous.percent == pytest.approx(0, abs=4)
    assert course.tumours[1].visits[2].since_previous.verdict == "increase"


def test_maxima_come_from_the_scans_own_voxels():
    arguments, shifted = small_course(), Grid(GRID.shape, GRID.affine + 1.4 * np.eye(4, k=3))
    second = flat_scan([(FADED, 9, 1.5)], 5, grid=shifted)
    second.data[tuple(np.rint(shifted.to_indices(FADED)).astype(int))] = 9
    first = arguments["scans"][0]
    assert follow(**arguments | {"scans": [first, second]}).tumours[0].visits[1].max == 9
    analysis = compare(first, second, templates=arguments["templates"], aligned=True)
    assert analysis.scans["post"].data[analysis.mask].max() < 8
    inside = (GRID.distance_from(FADED) < 9).astype(np.uint8)
    assert (
        analysis.with_review(replace(analysis.review, regions=inside)).regions[0].uptake["post"].max
        == 9
    )


def test_tumours_keep_their_ids_through_merging_splitting_and_vanishing():
    a, b, between = (-22, -30, 10), (-22, 4, 10), (-22, -13, 10)
    two = [(a, 10, 1.6), (b, 8, 1.6)]
    merged = follow(**small_course([two, [*two, (between, 9, 1.6)], two, [two[1]], two]))
    assert [m.event for m in merged.tumours[0].visits] == [
        "",
        "merged with 2",
        "",
        "vanished",
        "returned",
    ]
    assert (np.array(volumes(merged)) > 0).tolist() == [[1, 1, 1, 0, 1], [1] * 5]
    split = follow(**small_course([[*two, (between, 9, 1.6)], two]))
    assert ([x.visits[1].event for x in split.tumours], categories(split)[0] != "PD") == (
        ["split in 2"],
        True,
    )


def test_a_tumour_under_a_hot_scalp_counts_and_the_scalp_does_not():
    arguments = small_course([[((-39, -8.5, 10), 9, 1.6)]] * 2)
    for scan in arguments["scans"]:
        scan.data[:] *= np.where(GRID.distance_from(CENTRE) > 47.5, 3, 1)
    course = follow(**arguments)
    assert (len(course.tumours), categories(course)) == (1, ["SD"])
    assert 3 < course.tumours[0].visits[0].volume_ml < 9


BY_THE_SINUS = (3, -8.5, 54), 7, 1.6


def with_sinus(visits, uptakes):
    """A ridge runs over the midline, just inside the brain."""
    arguments = small_course(visits)
    x, _, z = np.moveaxis(GRID.to_mm(np.moveaxis(np.indices(GRID.shape), 0, -1)), -1, 0)
    ridge = np.exp(-(x**2 + (GRID.distance_from(CENTRE) - 46) ** 2) / 24) * (z > 15)
    for k, (scan, uptake) in enumerate(zip(arguments["scans"], uptakes, strict=True)):
        scan.data[:] += (1 + 0.3 * k) * uptake * ridge
    return follow(**arguments)


@pytest.mark.parametrize(
    ("visits", "expected"),
    [([[], [BY_THE_SINUS]], "PD"), ([[BY_THE_SINUS]] * 2, "SD"), ([[BY_THE_SINUS], []], "CR")],
)
def test_a_tumour_beside_the_sinus_counts_and_the_sinus_does_not(visits, expected):
    course = with_sinus(visits, [1.1, 1.1])
    assert (categories(course), course.doubts) == ([expected], ())
    assert 1 < max(*volumes(course)) < 3
    assert "along a sinus" in course.left_out[0].reason


def test_a_sinus_that_changed_is_a_doubt_and_one_step_from_being_counted(tmp_path):
    course = with_sinus([[], []], [0.3, 1.5])
    assert (course.tumours, "may be tumour: piece 1" in course.doubts[0]) == ((), True)
    course.save(tmp_path)
    assert "it changed between visits" in (tmp_path / "left_out.csv").read_text("utf-8")
    course = course.with_counted(1)
    assert (categories(course), volumes(course)[0][0], course.doubts) == (["PD"], 0, ())
    assert course.reader_changes.endswith("Before that, the category was SD at visit 2.")


def test_the_conclusion_owns_to_the_readers_rejections(course, tmp_path):
    rejected = course.judged(1, "rejected").judged(2, "rejected")
    assert rejected.summary.endswith("No tumour over 3 visits (2 rejected).")
    said = "The reader rejected 2 tumours. Before that, the category was PR at visit 2, PD at"
    assert any(said in getattr(block, "text", "") for block in course_report(rejected).answer)
    assert not course.reader_changes


def test_the_user_rejects_redraws_moves_the_background_and_sets_the_rules(course):
    assert categories(course.judged(2, "rejected")) == ["PR", "PR"]
    erased = {2: ERASE * (GRID.distance_from(FADED) < 25).astype(np.uint8)}
    assert categories(course.with_review(replace(course.review, redrawn=erased)))[0] == "CR"
    moved = course.with_background((20, -30, 25))
    centre = moved.grid.to_mm(np.argwhere(moved.volume("background").data)).mean(axis=0)
    assert np.linalg.norm(centre - (20, -30, 25)) < 8
    assert volumes(course.with_criteria(Criteria(tbr=2)))[0][0] < volumes(course)[0][0]
    with pytest.raises(InputError, match="outside the brain"):
        course.with_background((0, 0, 200))


def test_where_healthy_brain_passes_the_threshold_changed_regions_are_followed():
    pair = small_pair()
    course = follow([pair["pre"], pair["post"]], templates=pair["templates"], aligned=True)
    assert (categories(course), course.summary[:20]) == ([""], "No response category")
    assert "Healthy brain itself can pass" in course.responses[0].reason
    drawn = replace(course.review, regions=(GRID.distance_from((0, 20, 10)) < 8).astype(np.uint8))
    found = [
        (x.id, x.kind, x.visits[1].since_baseline.verdict)
        for x in course.with_review(drawn).tumours
    ]
    assert found == [
        (1, "changed region", "increase"),
        (2, "changed region", "decrease"),
        (1001, "drawn region", "none"),
    ]


def dicom_visits(folder, *tags):
    arguments = small_course(RESPONDING[: len(tags)])
    for k, (scan, own) in enumerate(zip(arguments["scans"], tags, strict=True)):
        day = own.pop("day", f"20240{3 + 2 * k}01")
        own = {
            "drug": {"Radiopharmaceutical": "FET"},
            "AcquisitionDate": day,
            "SeriesDate": day,
        } | own
        write_series(folder / str(k), scan.with_data(scan.data * BQML_PER_SUV), **own)
    return arguments | {"scans": [folder / str(k) for k in range(len(tags))]}


def test_dates_become_days_and_another_tracer_gets_no_category(tmp_path):
    other, same = ({"drug": {"Radiopharmaceutical": name}} for name in ("FDOPA", "18F-FET"))
    course = follow(**dicom_visits(tmp_path, {}, other, same))
    assert ([visit.days for visit in course.visits], categories(course)) == (
        [0, 61, 122],
        ["", "PD"],
    )
    assert "tracer differs" in course.responses[0].reason
    course.save(tmp_path / "out")
    texts = [
        (tmp_path / "out" / name).read_text("utf-8") for name in ("analysis.json", "tumours.csv")
    ]
    added = dicom_visits(tmp_path / "more", {}, {"day": "20240401"})["scans"][1]
    added = Volume(read_scan(added).data[::-1], GRID, acquisition=read_scan(added).acquisition)
    assert "cannot be dated" in "".join(follow([open_analysis(tmp_path / "out"), added]).warnings)
    assert "meant for FET at 20 to 40 minutes" in "".join(course.warnings)
    assert "cannot be dated" not in "".join(course.warnings)
    assert not any(secret in "".join(texts) for secret in ("2024-", "202403", "SECRET"))


@pytest.mark.parametrize(
    ("second", "message", "remedy"),
    [
        ({"day": "20240220"}, "10 days before visit 1", {"days": [0, 30]}),
        ({"PatientID": "OTHER"}, "different patient IDs", {"one_patient": True}),
    ],
)
def test_the_wrong_order_or_patient_is_refused_unless_overruled(tmp_path, second, message, remedy):
    arguments = dicom_visits(tmp_path, {}, dict(second))
    with pytest.raises(InputError, match=message):
        follow(**arguments)
    assert categories(follow(**arguments, **remedy)) == ["PR"]


def test_one_scan_or_the_same_one_twice_is_refused():
    arguments = small_course()
    a, b, _ = arguments["scans"]
    for scans, message in (
        ([a], "two or more"),
        ("a.nii", "two or more"),
        ([a, b, b], "as visits 2 and 3"),
        ([a, Volume(2 * a.data, GRID)], "as visits 1 and 2"),
    ):
        with pytest.raises(InputError, match=message):
            follow(**arguments | {"scans": scans})


def test_a_tumour_that_a_scan_does_not_reach_has_not_responded():
    arguments = small_course([RESPONDING[0]] * 2)
    arguments["scans"][1] = arguments["scans"][1].cropped(np.s_[0:36, 0:42, 13:30])
    course = follow(**arguments)
    assert (categories(course), "outside the scan" in course.responses[0].reason) == ([""], True)
    assert "outside the scan" in course.doubts[0]


def test_a_tumour_that_was_not_scanned_once_is_not_new_afterwards():
    arguments = small_course([[((-20, 0, 40), 7, 1.6)]] * 3)
    arguments["scans"][1] = arguments["scans"][1].cropped(np.s_[0:36, 0:42, 0:20])
    course = follow(**arguments)
    assert categories(course) == ["", "SD"]
    assert [m.coverage for m in course.tumours[0].visits] == [1, 0, 1]
    assert np.isnan(volumes(course)[0]).tolist() == [False, True, False]


def test_an_unchanged_tumour_on_a_sharper_scanner_is_stable():
    arguments = small_course([[(FADED, 6, 2.5)]] * 2)
    arguments["scans"][0] = arguments["scans"][0].blurred(8)
    course = follow(**arguments)
    before, after = course.tumours[0].visits
    assert (categories(course), course.responses[0].category_by_cutoffs) == (["SD"], "SD")
    assert after.as_scanned.tbr_mean > 1.15 * before.as_scanned.tbr_mean
    assert_allclose(after.size, before.size, rtol=0.1)
    added = follow([follow(**small_course([[(FADED, 6, 2.5)]] * 2)), arguments["scans"][0]])
    assert "sharpness cannot be matched" in "".join(added.doubts)


def test_a_tracer_that_is_no_amino_acid_gets_a_category_only_on_demand(tmp_path):
    arguments = dicom_visits(
        tmp_path, *({"drug": {"Radiopharmaceutical": "DOTATOC"}} for _ in "12")
    )
    course = follow(**arguments)
    assert (categories(course), "its tracer is DOTATOC" in course.warnings[0]) == ([""], True)
    assert categories(course.with_criteria(Criteria(tracer="amino-acid"))) == ["PR"]


@pytest.mark.parametrize("from_folder", [True, False])
def test_the_command_adds_a_visit_and_keeps_the_decisions(tmp_path, bgadjust, from_folder):
    arguments, out = (
        small_course([[*balls, ((0, 22, 10), 7, 1.5)] for balls in RESPONDING]),
        tmp_path / "out",
    )
    paths = [tmp_path / f"{k}.nii" for k in range(4)]
    for volume, path in zip([*arguments["scans"], *arguments["templates"]], paths, strict=True):
        write_volume(volume, path)
    flags = "-o", out, "--aligned", "--template", paths[3]
    assert bgadjust("follow", *paths[:2], *flags, "--reject", 2, "--volume-change", 50)[0] == 0
    assert bgadjust("follow", *paths[:2], *flags)[0] == 2  # nothing new, so it would only lose work
    words = (out, paths[2], "-o", out) if from_folder else (*paths[:3], *flags)
    status, printed, _ = bgadjust("follow", *words)
    assert (status, "Visit 3: PD. Tumour 3 is new" in printed, "50% in volume" in printed) == (
        0,
        True,
        True,
    )
    assert [x.status for x in open_analysis(out).tumours] == ["", "rejected", ""]
    with (out / "tumours.csv").open() as tumours, (out / "response.csv").open() as response:
        tumours, response = list(csv.reader(tumours)), list(csv.reader(response))
    assert tumours[0][:5] == ["tumour", "visit", "volume_ml", "tbr_max", "tbr_mean"]
    assert [row[:3] for row in tumours[7:9]] == [["3", "1", "0"], ["3", "2", "0"]]
    assert [row[:2] for row in response] == [["visit", "category"], ["2", "PR"], ["3", "PD"]]
