"""Results saved by every release, of every kind, open as they were."""

import csv
import json
import shutil
from dataclasses import asdict
from html import unescape
from pathlib import Path

import nibabel as nib
import pytest
from numpy.testing import assert_array_equal

from napari_bgadjust import InputError, Threshold, open_analysis
from napari_bgadjust.storage.migrations import FORMAT_VERSION

HERE = Path(__file__).parent
FOLDERS = sorted(path.parent for path in HERE.glob("version_*/*/analysis.json"))


def cells_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def record_in(folder):
    return json.loads((folder / "analysis.json").read_text("utf-8"))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_version_has_a_fixture_of_every_kind(version):
    records = [record_in(f) for f in FOLDERS if f.parent.name == f"version_{version}"]
    assert {record["format_version"] for record in records} == {version}
    assert {(record["kind"], record["settings"]["mrf"]) for record in records} == {
        *(("compare", mrf) for mrf in (None, "potts", "adaptive")),
        *(("segment", mrf) for mrf in (None, "potts")),
        *(("classify", mrf) for mrf in ("potts", "adaptive")),
        *[("follow", None)] * (version >= 3),
    }


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda f: f"{f.parent.name}-{f.name}")
def test_saved_results_open_whole_and_save_again_unchanged(tmp_path, folder):
    opened, record = open_analysis(folder), record_in(folder)
    assert (opened.summary, list(opened.warnings)) == (record["summary"], record["warnings"])
    if threshold := record["settings"].pop("threshold"):
        assert threshold.items() <= asdict(opened.threshold).items()
    assert record["settings"].items() <= json.loads(json.dumps(asdict(opened.settings))).items()
    opened.save(tmp_path)
    assert record_in(tmp_path)["files"] == record["files"]
    for name in record["files"]:
        if name.endswith(".nii.gz"):
            assert_array_equal(*(nib.load(place / name).dataobj for place in (tmp_path, folder)))
        elif name.endswith(".csv"):
            now, then = (cells_in(place / name) for place in (tmp_path, folder))
            assert [row[: len(then[0])] for row in now] == then  # new columns come last
    assert open_analysis(tmp_path).settings == opened.settings


def test_a_version_3_course_keeps_its_judgement_until_it_is_judged_again(tmp_path, bgadjust):
    folder = HERE / "version_3" / "follow-reviewed"
    opened = open_analysis(folder)
    assert [x.support for x in opened.responses] == [None, None]
    assert opened.judged(1, "accepted", "a note").as_saved
    assert not opened.judged(1, "rejected").as_saved
    opened.save(tmp_path / "copy")
    assert "Judge again" in (tmp_path / "copy" / "report.html").read_text("utf-8")
    assert open_analysis(tmp_path / "copy").responses == opened.responses

    assert bgadjust("follow", folder, "-o", tmp_path / "again", "--judge-again")[0] == 0
    again = open_analysis(tmp_path / "again")
    assert min(x.support for x in again.responses) > 0.5
    assert [(x.status, x.note) for x in again.tumours[:2]] == [("", ""), ("rejected", "a vein")]


def test_a_version_1_review_comes_back():
    opened = open_analysis(HERE / "version_1" / "compare-reviewed")
    assert [(x.direction, x.status, x.note, x.edited) for x in opened.lesions] == [
        ("increase", "accepted", "", True),
        ("decrease", "rejected", "an artefact", False),
    ]
    assert (opened.threshold, len(opened.regions)) == (Threshold("z", 5.5), 1)


def test_version_1_gains_its_visits_geometry_and_methods():
    folder = HERE / "version_1" / "compare-atlas"
    opened, saved = open_analysis(folder), record_in(folder)["details"]["registration"]
    assert [list(visit.scans) for visit in opened.visits] == [["pre"], ["post"]]
    assert_array_equal(opened.geometry.between("pre", "atlas").matrix, saved["atlas"]["matrix"])
    assert " ".join(opened.methods) in unescape((folder / "report.html").read_text("utf-8"))


def test_a_missing_setting_is_not_taken_from_todays_defaults(tmp_path):
    folder = shutil.copytree(HERE / "version_1" / "compare-atlas", tmp_path / "copy")
    record = record_in(folder)
    del record["settings"]["calibrate"]
    (folder / "analysis.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=r"damaged \(settings\.calibrate: Field required"):
        open_analysis(folder)
