import csv
import errno
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_bgadjust import InputError, Threshold, classify, compare, open_analysis, segment
from napari_bgadjust.detection.review import ERASE
from napari_bgadjust.pipelines.request import Request
from napari_bgadjust.reporting import tables
from napari_bgadjust.storage import saving
from napari_bgadjust.storage.record import read_record
from tests.scans import GRID, GROWN, small_pair, three_contrasts, write_pair

HOSTILE = '=HYPERLINK("x")<script>alert(1)</script>, é\n2'


@pytest.fixture(scope="module")
def reviewed(analysis):
    judged = (
        analysis.with_threshold(Threshold("z", 5.5))
        .judged(2, "rejected", HOSTILE)
        .judged(1, "accepted")
    )
    near = (GRID.distance_from(GROWN) < 4).astype(np.uint8)
    return replace(judged, review=replace(judged.review, corrections=ERASE * near, regions=near))


def table(analysis):
    return str(tables.rows(analysis, analysis.lesions + analysis.regions))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


MAKERS = {
    "potts": lambda: compare(**small_pair(), mrf="potts", states=(3, 3)),
    "segment": lambda: segment(**three_contrasts()[0]),
    "classify": lambda: classify(compare(**small_pair()).image("z")),
}


@pytest.mark.parametrize("kind", ["reviewed", *MAKERS])
def test_everything_comes_back(tmp_path, reviewed, kind):
    original = MAKERS[kind]() if kind in MAKERS else reviewed
    original.save(tmp_path / "a")
    opened = open_analysis(tmp_path / "a")
    assert table(opened) == table(original)
    assert (opened.threshold, opened.findings, opened.noise) == (
        original.threshold,
        original.findings,
        original.noise,
    )
    for name, values in original.maps.items():
        assert_array_equal(opened.maps[name], values, strict=True)
    opened.save(tmp_path / "b")
    assert contents(tmp_path / "b")["analysis.json"] == contents(tmp_path / "a")["analysis.json"]


def test_notes_and_file_names_stay_text(tmp_path, reviewed):
    request = Request("compare", {"pre": tmp_path / "<img src=x onerror=alert(1)>.nii"})
    request.named_in(reviewed).save(tmp_path / "out")
    with (tmp_path / "out" / "lesions.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[1]["note"] == f"'{HOSTILE}"
    assert float(rows[1]["peak_z"]) < 0

    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    page.handle_data = texts.append
    page.feed((tmp_path / "out" / "report.html").read_text("utf-8"))
    assert HOSTILE in texts
    assert any("<img src=x" in text for text in texts)
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert all(attributes["src"].startswith("data:") for tag, attributes in tags if tag == "img")


def test_a_moved_input_is_mentioned_and_the_results_open(tmp_path):
    pre, post, templates = write_pair(tmp_path)
    request = Request("compare", {"pre": pre, "post": post})
    request.named_in(compare(pre, post, templates=templates, aligned=True)).save(tmp_path / "out")
    assert not open_analysis(tmp_path / "out").warnings
    post.rename(tmp_path / "elsewhere.nii.gz")
    opened = open_analysis(tmp_path / "out")
    assert "b.nii.gz' has moved" in opened.warnings[0]
    assert len(opened.lesions) == 2


def test_nothing_is_overwritten_unasked_and_other_files_never(tmp_path, analysis, reviewed):
    (tmp_path / "mine.txt").write_text("keep")
    reviewed.save(tmp_path)
    with pytest.raises(InputError, match="already holds results"):
        analysis.save(tmp_path)
    analysis.save(tmp_path, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        "mine.txt",
        *read_record(tmp_path)["files"],
    }
    assert not (tmp_path / "regions.csv").exists()

    (tmp_path / "inputs").mkdir()
    (tmp_path / "inputs" / "mask.nii.gz").write_text("the user's own")
    with pytest.raises(InputError, match="not our results"):
        analysis.save(tmp_path / "inputs", overwrite=True)


def test_a_full_disk_leaves_the_previous_save_whole(tmp_path, analysis, reviewed, monkeypatch):
    reviewed.save(tmp_path)
    before, write = contents(tmp_path), saving.write_volume

    def fill_up(volume, path):
        if path.name == "scale.nii.gz":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(volume, path)

    monkeypatch.setattr(saving, "write_volume", fill_up)
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(InputError, match="No space left"):
            analysis.save(folder, overwrite=True)
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == len(before)


KILLED_AT = """
import os, pathlib, sys
from napari_bgadjust import Threshold, open_analysis
calls, original = [], getattr(pathlib.Path, sys.argv[2])
def dying(*arguments):
    calls.extend([arguments] * (arguments[0] != arguments[1]))  # not the check that it is free
    return os._exit(9) if len(calls) == int(sys.argv[3]) else original(*arguments)
setattr(pathlib.Path, sys.argv[2], dying)
open_analysis(sys.argv[1]).with_threshold(Threshold("z", 7)).save(sys.argv[1], overwrite=True)
"""


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 5}, "format version 5.*Update"), ({"settings": {}}, "damaged")],
)
def test_a_newer_or_damaged_record_is_refused(tmp_path, analysis, change, message):
    analysis.save(tmp_path)
    (tmp_path / "analysis.json").write_text(json.dumps(read_record(tmp_path) | change))
    with pytest.raises(InputError, match=message):
        open_analysis(tmp_path)


def test_marks_on_lesions_that_merge_are_all_kept():
    twins = compare(
        **small_pair(
            changes=[((25, 0, 20), 7, 0.8), ((25, -20, 20), 7, 0.8), ((25, -10, 20), 5, 0.25)]
        )
    )
    apart = (
        twins.with_threshold(Threshold("z", 13, min_volume_ml=0.5))
        .judged(1, "accepted", "a")
        .judged(2, "rejected", "b")
    )
    merged = apart.with_threshold(Threshold("z", 4))
    assert (merged.lesions[0].status, merged.lesions[0].note) == ("mixed", "a; b")
    assert [x.status for x in merged.with_threshold(apart.threshold).lesions] == [
        "accepted",
        "rejected",
    ]
