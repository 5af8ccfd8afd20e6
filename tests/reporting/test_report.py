import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from napari_bgadjust import Threshold, open_analysis
from napari_bgadjust.detection.review import ERASE, Mark, Review
from napari_bgadjust.reporting.description import methods
from napari_bgadjust.reporting.document import Figure, Table, Text, Verdict
from napari_bgadjust.reporting.report import analysis_report
from tests.reporting.test_pictures import green


def test_page_one_answers_the_question_however_many_lesions_there_are(analysis):
    report = analysis_report(many := analysis.with_threshold(Threshold("z", 2.5)))
    assert len(many.lesions) > 30
    assert [type(block) for block in report.answer] == [Text, Text, Verdict, *[Figure] * 3, Text]
    assert any(isinstance(block, Table) for block in report.rest)
    assert " 0.0 mL" not in report.html()
    assert "suv" not in report.html().partition("Settings and inputs")[2]


def test_the_report_is_pictured_the_way_that_was_asked(analysis):
    sides = []
    for radiological in (False, True):
        report = analysis_report(analysis.judged(2, "rejected").labelled("", radiological))
        whole_slice = green(report.answer[3].image)[:, 900:]
        sides.append(np.argwhere(whole_slice)[:, 1].mean() > 150)
        assert ("radiological" in report.answer[-1].text) == radiological
    assert sides == [True, False]


def test_it_says_reviewed_only_of_what_was(analysis):
    elsewhere = Review((Mark((0, 0, 0), "rejected"),), regions=analysis.mask.astype(np.uint8))
    for idle in (analysis, analysis.judged(1, note="look again"), analysis.with_review(elsewhere)):
        assert "reviewed" not in methods(idle)
    erased = Review(corrections=ERASE * (analysis.volume("lesions").data == 2).astype(np.uint8))
    for judged in (analysis.judged(1, "accepted"), replace(analysis, review=erased)):
        assert "reviewed" in methods(judged)


def test_the_label_stays_text_in_the_page_and_the_pdf(tmp_path, analysis):
    label = "<b>Zoë</b> & 7"
    analysis.labelled(label).judged(1, note="<i>x").save(tmp_path, pdf=True)
    assert open_analysis(tmp_path).label == label
    assert "&lt;b&gt;Zoë" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")
    if not shutil.which("pdftotext"):
        pytest.skip("reading the PDF needs poppler")
    pages = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True).split(
        "\f"
    )
    assert all(text in pages[0] for text in (label, analysis.summary, "Lesion 2: decrease"))
    assert "<i>x" in pages[1]
