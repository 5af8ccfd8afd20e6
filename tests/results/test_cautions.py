"""The verdict agrees with the checks beneath it, and says what could have been found."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from napari_bgadjust import Threshold, compare, open_analysis
from napari_bgadjust.reporting.description import verdict, verdict_tone, voxel_text
from tests.scans import GRID, small_pair


def codes(analysis):
    return [finding.code for finding in analysis.all_findings]


@pytest.fixture(scope="module")
def lenient(analysis):
    return analysis.with_threshold(Threshold("z", 2.5))


def test_only_a_result_with_nothing_to_read_is_good(analysis):
    assert (codes(analysis), verdict_tone(analysis)) == ([], "good")
    pair = small_pair()
    pair["post"].data[:, :, 22] += 0.06
    streaked = compare(**pair)
    assert verdict_tone(streaked) != "good"
    assert "nothing wrong" not in verdict(streaked)
    (note,) = (x.text for x in streaked.all_findings if x.code == "slices")
    assert f"axial at {GRID.to_mm((0, 0, 22))[2]:.0f} mm, the whole slice is up" in note


def test_lesions_that_chance_could_give_are_a_doubt_until_they_are_judged(lenient):
    count = len(lenient.lesions)
    assert count > 5
    assert verdict_tone(lenient) == "warning"
    assert f" of {count} lesions may be noise" in lenient.doubts[0]
    few = lenient.with_threshold(Threshold("z", 3.8))
    assert few.doubts
    for lesion in few.lesions[2:]:
        few = few.judged(lesion.id, "rejected")
    assert not few.doubts
    assert not lenient.with_threshold(Threshold()).doubts


def test_a_saved_doubt_is_in_the_report_and_goes_with_its_threshold(lenient, tmp_path):
    lenient.save(tmp_path)
    assert "caution" in json.loads((tmp_path / "analysis.json").read_text("utf-8"))["verdict"]
    assert "may be noise" in (tmp_path / "report.html").read_text("utf-8")
    opened = open_analysis(tmp_path)
    assert codes(opened) == ["by chance"]
    assert codes(opened.with_threshold(Threshold())) == []


def test_the_sentence_the_crosshair_and_the_file_give_one_map(analysis, tmp_path):
    analysis.save(tmp_path)
    percent = nib.load(tmp_path / "detectable.nii.gz").get_fdata()
    usual = np.quantile(percent[analysis.mask], 0.9)
    sentence = f"a 15 mm lesion that changed by {usual:.0f}% would have been found."
    assert analysis.sensitivity == f"Over 90% of the brain, {sentence}"
    assert sentence in (tmp_path / "report.html").read_text("utf-8")
    assert f"detectable {percent[18, 21, 22]:.0f}%" in voxel_text(analysis, (18, 21, 22))
    assert "at the default threshold" in analysis.with_threshold(Threshold(value=0.01)).sensitivity


def test_a_result_without_the_map_claims_nothing(analysis):
    maps = {name: values for name, values in analysis.maps.items() if name != "detectable"}
    assert replace(analysis, maps=maps).sensitivity == ""
