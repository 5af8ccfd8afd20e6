import csv
import os
import signal
import threading
import time

import pytest
from distributed import Client, LocalCluster

from napari_bgadjust import InputError, Scan, Settings, open_analysis
from napari_bgadjust.cohort import run as cohort
from napari_bgadjust.cohort.index import read_index
from napari_bgadjust.cohort.table import Row, read_cohort
from tests.scans import small_pair, write_pair

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # dask's own sockets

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


def write_cohort(folder, subjects):
    lines = ["subject,pre,post,templates"]
    for seed, subject in enumerate(subjects):
        write_pair(folder / f"Smith{seed}", small_pair(seed))
        lines.append(
            f"{subject},Smith{seed}/a.nii.gz,Smith{seed}/b.nii.gz,Smith{seed}/tissues.nii.gz"
        )
    (folder / "t.csv").write_text("\n".join(lines))
    return "batch", folder / "t.csv", "-o", folder / "out", "--aligned"


def test_a_bad_row_stops_nothing_and_a_second_run_redoes_only_what_changed(tmp_path, bgadjust):
    command, out = write_cohort(tmp_path, ["007", "=1+1", "lost"]), tmp_path / "out"
    (tmp_path / "Smith2" / "b.nii.gz").unlink()
    status, printed, _ = bgadjust(*command)
    assert (status, "2 done, 1 failed" in printed) == (1, True)
    with (out / "lesions.csv").open() as file:
        assert {row["subject"] for row in csv.DictReader(file)} == {"007", "'=1+1"}
    assert read_index(out)[0].subject == "lost"
    page = (out / "index.html").read_text()
    assert "./%3D1%2B1/report.html" in page
    assert "Smith" not in page + (out / "cohort.json").read_text()

    open_analysis(out / "=1+1").judged(1, "accepted").save(out / "=1+1", overwrite=True)
    write_pair(tmp_path / "Smith1", small_pair(1) | {"post": small_pair(9)["post"]})
    write_pair(tmp_path / "Smith2", small_pair(2))
    status, printed, _ = bgadjust(*command)
    assert status == 0
    assert [line.split(":")[0] for line in printed.splitlines() if "already done" in line] == [
        "007"
    ]
    assert open_analysis(out / "=1+1").lesions[0].status == "accepted"


def test_a_killed_worker_of_a_real_cluster_does_not_lose_its_subject(tmp_path, bgadjust):
    command = write_cohort(tmp_path, ["a", "b", "c"])
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_one():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                killed.extend(
                    [address for address, jobs in client.processing().items() if jobs][:1]
                )
                time.sleep(0.05)
            os.kill(pids[killed[0]], getattr(signal, "SIGKILL", signal.SIGTERM))

        killer = threading.Thread(target=kill_a_busy_one)
        killer.start()
        status, printed, _ = bgadjust(*command, "--scheduler", cluster.scheduler_address)
        killer.join()
    assert killed
    assert (status, "3 done, 0 failed" in printed) == (0, True)


def test_an_unforeseen_error_leaves_no_path_in_the_cohorts_files(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied", "/scans/Secret/pre/IM1")

    monkeypatch.setattr(cohort, "fingerprint_of", refuse)
    row = Row("007", {"pre": Scan("/scans/Secret/pre")})
    outcome = cohort._run_subject(row, tmp_path, Settings(), overwrite=False)
    assert "IM1" in outcome.error  # the terminal may have it
    assert "Secret" not in cohort._without_paths(outcome, row, tmp_path).error
