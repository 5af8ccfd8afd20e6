import csv
import os
import time

import pytest
from distributed import Client, LocalCluster

from napari_bgadjust import Scan, Settings, open_analysis
from napari_bgadjust.cohort import run as cohort
from napari_bgadjust.cohort import workers
from napari_bgadjust.cohort.index import _best_change, read_index
from napari_bgadjust.cohort.table import Row
from napari_bgadjust.imaging.files import write_volume
from tests.scans import RESPONDING, small_course, small_pair, write_pair

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # dask's own sockets

LOCAL = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
    "silence_logs": 50,
}


@pytest.fixture(scope="module")
def scheduler():
    """Of threads in this process, which has the analysis code loaded."""
    with LocalCluster(1, threads_per_worker=1, processes=False, protocol="tcp", **LOCAL) as cluster:
        yield "--scheduler", cluster.scheduler_address


def write_cohort(folder, subjects):
    lines = ["subject,pre,post,templates"]
    for seed, subject in enumerate(subjects):
        write_pair(folder / f"Smith{seed}", small_pair(seed))
        lines.append(
            f"{subject},Smith{seed}/a.nii.gz,Smith{seed}/b.nii.gz,Smith{seed}/tissues.nii.gz"
        )
    (folder / "t.csv").write_text("\n".join(lines))
    return "batch", folder / "t.csv", "-o", folder / "out", "--aligned"


def test_a_bad_row_stops_nothing_and_a_second_run_redoes_only_what_changed(
    tmp_path, bgadjust, scheduler
):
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
    status, printed, _ = bgadjust(*command, *scheduler)
    assert status == 0
    assert [line.split(":")[0] for line in printed.splitlines() if "already done" in line] == [
        "007"
    ]
    assert open_analysis(out / "=1+1").lesions[0].status == "accepted"


def test_a_long_table_gives_one_response_table_and_a_waterfall(tmp_path, bgadjust, scheduler):
    lines, out = ["subject,visit,scan,templates"], tmp_path / "out"
    for subject, visits in (("better", RESPONDING[:2]), ("worse", RESPONDING[1::-1])):
        arguments = small_course(visits)
        write_volume(arguments["templates"][0], tmp_path / "tissues.nii")
        for number, scan in enumerate(arguments["scans"], 1):
            write_volume(scan, tmp_path / f"{subject}{number}.nii")
            lines.insert(1, f"{subject},{number},{subject}{number}.nii,tissues.nii")
    (tmp_path / "t.csv").write_text("\n".join(lines))
    assert (
        bgadjust("batch", tmp_path / "t.csv", "-o", out, "--aligned", "--tbr", 1.7, *scheduler)[0]
        == 0
    )
    with (out / "response.csv").open() as file:
        assert [row[:3] for row in csv.reader(file)][1:] == [
            ["worse", "2", "PD"],
            ["better", "2", "PR"],
        ]
    assert (out / "waterfall.png").stat().st_size > 5000
    assert "above 1.7 × background" in (out / "index.html").read_text("utf-8")


def test_the_best_response_stops_at_the_first_progression():
    def best(volumes, *categories):
        responses = [{"category": name} for name in categories]
        return _best_change("a", {"volumes_ml": volumes, "responses": responses})[1:]

    assert best([10, 9, 15, 1], "SD", "PD", "PR") == (pytest.approx(-10), "SD")
    assert best([10, None, 5, 4], "", "PR", "PD") == (pytest.approx(-60), "PR")


def test_a_job_that_kills_its_worker_fails_alone_and_nothing_is_run_again(tmp_path):
    def work(name):
        with (tmp_path / "started").open("a") as file:
            file.write(f"{name} ")
        if name == "deadly" or (
            name == "unlucky" and (tmp_path / "started").read_text().count(name) == 1
        ):
            os._exit(1)
        time.sleep(0.2)
        return name

    jobs = ["a", "deadly", "b", "unlucky", "c"]
    with (
        LocalCluster(2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        results = dict(workers.results_of(client, work, jobs))
    assert isinstance(results.pop(1), workers.WorkerLost)
    assert results == {0: "a", 2: "b", 3: "unlucky", 4: "c"}
    assert sorted((tmp_path / "started").read_text().split()) == sorted(
        [*jobs, "deadly", "unlucky"]
    )


def test_workers_are_limited_by_memory_as_well_as_cores(tmp_path, monkeypatch):
    monkeypatch.setenv("BGADJUST_THREADS", "32")
    rows = [Row(str(k), {"pre": Scan(write_pair(tmp_path)[0])}) for k in range(2)] * 20
    assert [workers.local_workers(rows, free) for free in (1e8, 4e9, 1e12)] == [1, 5, 16]


def test_an_unforeseen_error_leaves_no_path_in_the_cohorts_files(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied", "/scans/Secret/pre/IM1")

    monkeypatch.setattr(cohort, "fingerprint_of", refuse)
    row = Row("007", {"pre": Scan("/scans/Secret/pre")})
    outcome = cohort._run_subject(row, tmp_path, Settings(), overwrite=False)
    assert "IM1" in outcome.error  # the terminal may have it
    assert "Secret" not in cohort._without_paths(outcome, row, tmp_path).error
