from pathlib import Path

import openpyxl
import pytest

from napari_bgadjust import InputError
from napari_bgadjust.cohort.table import read_cohort

TABLE = "subject,pre,post\n007,é/a.nii,b.nii\n"
SAVED_AS = {
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": TABLE.encode("utf-16-be"),
    "Windows-1252": TABLE.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": ("sep=;\n" + TABLE.replace(",", ";")).encode(),
    "title, case, gaps": (
        "My trial, 2024\n,,\n\n Subject ,PRE,Post,\n,,\n007, é/a.nii ,b.nii,\n,,\n"
    ).encode(),
    "quoted paths": 'subject,pre,post\n007,"""é/a.nii""",\'b.nii\'\n'.encode(),
    "kept zeros, backslashes": 'post,subject,pre\rb.nii,"=""007""",é\\a.nii\r'.encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_as_spreadsheets_save_them(tmp_path, form):
    (tmp_path / "é").mkdir()
    (tmp_path / "é" / "a.nii").touch()
    (tmp_path / "t.csv").write_bytes(SAVED_AS[form])
    (row,), notes = read_cohort(tmp_path / "t.csv")
    assert (row.subject, row.inputs["pre"].path, row.inputs["post"].path) == (
        "007",
        tmp_path / "é/a.nii",
        tmp_path / "b.nii",
    )
    assert bool(notes) == (form == "Windows-1252")


@pytest.mark.parametrize(
    "subject", ["..", "../x", "/tmp/x", "a\\b", "C:x", ".hidden", "NUL", "lesions.csv", "", "OK"]
)
def test_an_id_that_could_escape_or_collide_fails_its_row(tmp_path, subject):
    (tmp_path / "t.csv").write_text(f"subject,pre,post\n{subject},a,b\nok,a,b\nfine,a,b\n")
    rows, _ = read_cohort(tmp_path / "t.csv")
    assert rows[0].error
    assert not rows[2].error


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"id,a,b\n1,2,3", "no header row"),
        (b"PK\x03\x04", "workbook"),
        (b"subject,pre,post", "no subjects"),
    ],
)
def test_an_unusable_table_is_refused(tmp_path, content, cause):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_cohort(tmp_path / "t.csv")


def read(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    return read_cohort(tmp_path / "t.csv")[0]


@pytest.mark.parametrize("later", ["c,a,b", 'c,"a",b', 'c,a",b'])
def test_an_unclosed_quote_spoils_only_its_own_row(tmp_path, later):
    rows = read(tmp_path, f'subject,pre,post\na,a,b\nb,"a,b\n{later}\nd,a,b\n')
    assert [(row.subject, "quote" in row.error) for row in rows] == [
        ("a", 0),
        ("b", 1),
        ("c", 0),
        ("d", 0),
    ]


def test_a_cell_of_several_lines_a_home_folder_and_decimal_frames(tmp_path):
    (row,) = read(
        tmp_path, 'subject,pre,post,pre_frame,pre_series,templates\n1,~/a,b,1.0,2.0,"g\nw"\n'
    )
    pre = row.inputs["pre"]
    assert (pre.path, pre.frames, pre.series) == (Path.home() / "a", "1", 2)
    assert [path.name for path in row.inputs["templates"]] == ["g", "w"]


def test_a_workbook_is_read_as_excel_shows_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the trial"])
    sheet = book.create_sheet()
    for cells in (["Subject", "Pre", "Post", "Pre frame"], [7, "a.nii", "b.nii", 2.0]):
        sheet.append(cells)
    sheet["A2"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    (row,), _ = read_cohort(tmp_path / "t.xlsx")
    assert (row.subject, row.inputs["pre"].frames) == ("007", "2")


@pytest.mark.parametrize(
    ("visits", "order"),
    [
        ("10 2 1", "cba"),
        ("V2 V10 V1", "cab"),
        ("2024-05-01 2023-12-01 2024-06-01", "bac"),
        ("base M3 end", "abc"),
    ],
)
def test_a_long_tables_visits_are_put_in_order(tmp_path, visits, order):
    lines = [
        f"s,{visit},{scan}\nother,{visit},x"
        for visit, scan in zip(visits.split(), "abc", strict=True)
    ]
    row, _ = read(tmp_path, "\n".join(["subject,visit,scan", *lines]))
    assert (row.kind, "".join(scan.path.name for scan in row.inputs["scans"])) == ("follow", order)


def test_a_visit_that_is_doubled_or_has_no_scan_fails_its_subject_alone(tmp_path):
    rows = read(tmp_path, "subject,visit,scan\na,1,x\na,1.0,y\nb,1,x\nb,2,\nc,1,x\nc,2,y\n")
    assert [bool(row.error) for row in rows] == [True, True, False]


def test_a_no_break_space_does_not_make_two_subjects_of_one(tmp_path):
    (tmp_path / "t.csv").write_text("subject,visit,scan\nP 1,1,a\nP\u00a01,2,b\n", "utf-8")
    (row,), _ = read_cohort(tmp_path / "t.csv")
    assert (row.subject, len(row.inputs["scans"])) == ("P 1", 2)
