"""No edit to `analysis.json` ends in a raw exception."""

import json
import shutil
from pathlib import Path

import pytest

from napari_bgadjust import InputError, open_analysis
from napari_bgadjust.reporting import description, tables

HERE = Path(__file__).parent
GONE = object()


def edits(value, wrong=(GONE, None, "x", [], -1, {"a": 1})):
    """Copies with one field spoiled. Of a list, only the first item is."""
    keys = value if isinstance(value, dict) else [0] if isinstance(value, list) and value else ()
    for key in keys:
        for new in (*wrong, *edits(value[key], wrong)):
            copy = value.copy()
            copy[key] = new
            if new is GONE:
                del copy[key]
            yield copy


def copied(tmp_path, name):
    path = shutil.copytree(HERE / name, tmp_path / "copy") / "analysis.json"
    return path, json.loads(path.read_text("utf-8"))


@pytest.mark.parametrize(
    "name", ["version_1/compare-adaptive", "version_2/compare-reviewed", "version_2/classify-potts"]
)
def test_an_edited_record_opens_or_is_refused_in_words(tmp_path, name):
    path, record = copied(tmp_path, name)
    refused = 0
    for edited in list(edits(record))[::5]:
        path.write_text(json.dumps(edited))
        try:
            opened = open_analysis(path)
        except InputError:
            refused += 1
        else:
            assert description.parameters(opened)
            assert description.methods(opened)
            assert len(tables.rows(opened, opened.lesions)) == len(opened.lesions)
    assert refused > 50


def test_the_message_names_the_field(tmp_path):
    path, record = copied(tmp_path, "version_2/compare-reviewed")
    record["marks"][1]["voxel"] = [1, 2]
    path.write_text(json.dumps(record))
    with pytest.raises(InputError, match=r"marks\.1\.voxel: .*at least 3"):
        open_analysis(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_record_saved_again_by_a_windows_editor(tmp_path, encoding):
    path, record = copied(tmp_path, "version_1/compare-reviewed")
    path.write_text(json.dumps(record), encoding)
    assert open_analysis(path).summary == record["summary"]
