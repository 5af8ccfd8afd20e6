import csv
import gzip
import json
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from napari_bgadjust import Scan, compare, open_analysis
from napari_bgadjust.imaging.files import read_volume, write_volume
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.sample import sample_folder
from napari_bgadjust.simulate.phantom import make_phantom
from tests.dicoms import BQML_PER_SUV, write_series
from tests.reference import dice
from tests.scans import GRID, rigid, small_pair, write_pair


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working folder that holds the small pair."""
    monkeypatch.chdir(tmp_path)
    write_pair(tmp_path, codes="LAS")
    return tmp_path


OWN = "--template", "tissues.nii.gz", "--aligned", "-o", "out"


def test_compare_writes_the_promised_files(here, bgadjust):
    status, printed, errors = bgadjust(
        "compare",
        "a.nii.gz",
        "b.nii.gz",
        *OWN,
        "--fdr",
        "0.001",
        "--min-volume",
        "0.5",
        "--seed",
        "3",
    )
    assert (status, errors) == (0, "")
    assert "2 lesions" in printed
    assert "not a medical device" in printed
    first, images = (
        nib.load("a.nii.gz"),
        {n: nib.load(f"out/{n}.nii.gz") for n in ("z", "mask", "posteriors", "lesions")},
    )
    assert all(np.array_equal(image.affine, first.affine) for image in images.values())
    assert images["posteriors"].shape == (*first.shape, 3)
    assert images["lesions"].get_data_dtype() == np.uint16
    with (here / "out/lesions.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:7] == ["id", "direction", "volume_ml", "peak_z", "x_mm", "y_mm", "z_mm"]
    for row in rows:
        mm = [float(row[f"{axis}_mm"]) for axis in "xyz"]
        peak = tuple(np.rint(nib.affines.apply_affine(np.linalg.inv(first.affine), mm)).astype(int))
        assert images["lesions"].dataobj[peak] == int(row["id"])
        assert images["z"].dataobj[peak] == pytest.approx(float(row["peak_z"]), rel=1e-5)
    record = json.loads((here / "out/analysis.json").read_text())
    assert (record["format_version"], record["seed"], record["warnings"]) == (4, 3, [])
    assert len(record["inputs"]["pre"]["sha256"]) == 64
    assert np.shape(record["fit"]["covariances"]) == (3, 2, 2)


def test_the_demo_without_a_display_writes_results_and_says_where(tmp_path, monkeypatch, bgadjust):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    (tmp_path / "bgadjust-demo").mkdir()
    status, printed, _ = bgadjust("demo")
    assert (status, str(tmp_path / "bgadjust-demo-2") in printed) == (0, True)
    found, truth = (
        open_analysis("bgadjust-demo-2").volume("lesions").data,
        read_volume(sample_folder() / "truth.nii.gz").data,
    )
    assert dice(found > 0, np.isin(truth, [1, 2])) > 0.85
    assert "no display" in bgadjust()[2]


def test_the_sample_is_the_seeded_phantom():
    np.testing.assert_allclose(
        read_volume(sample_folder() / "post.nii.gz").data, make_phantom(0).post.data, atol=0.006
    )


def test_no_identifier_reaches_the_results(here, bgadjust):
    pair = small_pair()
    write_series(here / "Secret_Patient", pair["pre"], pair["post"])
    assert (
        bgadjust(
            "compare", "Secret_Patient", "Secret_Patient", "--pre-frame", 1, "--post-frame", 2, *OWN
        )[0]
        == 0
    )
    for path in (here / "out").iterdir():
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert b"secret" not in content.lower()
        assert b"20240301" not in content
    assert (
        not nib.load("out/scan_pre.nii.gz")
        .get_fdata()[nib.load("out/mask.nii.gz").get_fdata() == 0]
        .any()
    )


def test_a_process_of_its_own_reads_dicom_and_agrees_with_python(here):
    pair = small_pair()
    write_series(here / "dicom", pair["pre"], pair["post"])
    words = "compare dicom dicom --pre-frame 1 --post-frame 2 --template tissues.nii.gz -o out"
    subprocess.run([sys.executable, "-m", "napari_bgadjust", *words.split()], check=True)
    expected = compare(Scan("dicom", 1), Scan("dicom", 2), templates="tissues.nii.gz")
    np.testing.assert_array_equal(open_analysis("out").z, expected.z)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.nii.gz gone.nii", "There is no file"),
        ("a.nii.gz cut.nii.gz", "cut short"),
        ("zero.nii b.nii.gz", "zero or missing"),
        ("a.nii.gz a.nii.gz", "same scan was given twice"),
        ("a.nii.gz tripled.nii", "same scan was given twice"),
        ("a.nii.gz b.nii.gz --mask zero.nii", "zero or missing"),
        ("a.nii.gz b.nii.gz --mask far.nii", "mask does not overlap"),
        ("a.nii.gz far.nii", "hardly overlap"),
        ("a.nii.gz tissues.nii.gz", "3 frames"),
        ("a.nii.gz b.nii.gz --method best", "Choose one of"),
        ("a.nii.gz b.nii.gz --fdr 0.1 --z 3", "one threshold"),
        ("a.nii.gz b.nii.gz --fwe 5", "between 0 and 1"),
        ("a.nii.gz b.nii.gz --probability 0.5", "needs an MRF"),
        ("a.nii.gz b.nii.gz --set tol=small", "not a value"),
        ("a.nii.gz b.nii.gz --set colour=red", "Unknown setting"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(here, bgadjust, words, cause):
    pair = small_pair()
    (here / "cut.nii.gz").write_bytes((here / "b.nii.gz").read_bytes()[:5000])
    write_volume(pair["pre"].with_data(0 * pair["pre"].data), here / "zero.nii")
    write_volume(pair["pre"].with_data(3 * pair["pre"].data), here / "tripled.nii")
    write_volume(
        Volume(pair["post"].data, Grid(GRID.shape, rigid([0, 0, 0], [500, 0, 0]) @ GRID.affine)),
        here / "far.nii",
    )
    status, printed, errors = bgadjust("compare", *words.split(), *OWN)
    assert (status, printed, errors.count("\n")) == (2, "", 1)
    assert cause in errors
    assert not (here / "out").exists()


def test_convert_keeps_frames_or_picks_one_in_suv(here, bgadjust):
    scan = small_pair()["pre"]
    write_series(here / "in", *(scan.with_data(k * BQML_PER_SUV * scan.data) for k in (1, 2)))
    assert "in Bq/mL" in bgadjust("convert", "in", "all.nii")[1]
    assert nib.load("all.nii").shape == (*GRID.shape, 2)
    assert bgadjust("convert", "in", "all.nii", "--suv", "--frame", 2)[0] == 2
    assert bgadjust("convert", "in", "all.nii", "--suv", "--frame", 2, "--overwrite")[0] == 0
    np.testing.assert_allclose(nib.load("all.nii").get_fdata(), 2 * scan.data, atol=1e-3)
    assert read_volume("all.nii").units == "SUV"
    assert "PET DICOM" in bgadjust("convert", "a.nii.gz", "c.nii", "--suv")[2]


def test_matching_can_be_turned_off(here, bgadjust):
    assert bgadjust("compare", "a.nii.gz", "b.nii.gz", *OWN, "--no-matching")[0] == 0
    assert open_analysis("out").details["matching"] == {}


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from napari_bgadjust.cli import main; main(['--help'])", {"numpy", "napari", "qtpy"}),
        ("from napari_bgadjust.cli import main; sys.argv[1:] = 'compare', '-h'; main()", {"numpy"}),
        ("from napari_bgadjust import *", {"napari", "qtpy", "matplotlib", "nilearn", "sklearn"}),
        ("import napari_bgadjust.viewer.panel", {"SimpleITK", "nibabel", "pydicom", "matplotlib"}),
    ],
)
def test_nothing_heavy_is_imported_before_it_is_needed(code, unwanted):
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); "
    loaded = subprocess.run(
        [sys.executable, "-c", listing + code], text=True, capture_output=True, check=True
    ).stderr.split()
    assert "napari_bgadjust" in loaded
    assert not unwanted & set(loaded)


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (MemoryError(), 2, "not enough memory"),
        (RuntimeError("ITK: Failed to allocate memory for image."), 2, "not enough memory"),
        (KeyboardInterrupt(), 130, "Cancelled"),
    ],
)
def test_no_memory_and_ctrl_c_get_one_line(tmp_path, bgadjust, monkeypatch, error, status, said):
    def fail(*_):
        raise error

    monkeypatch.setattr("napari_bgadjust.pipelines.request.Request.run", fail)
    code, _, printed = bgadjust("compare", "a.nii", "b.nii", "-o", tmp_path / "out")
    assert (code, said in printed, printed.count("\n")) == (status, True, 1)


def test_info_gives_versions_and_no_path(bgadjust):
    status, printed, _ = bgadjust("info")
    assert (status, f"numpy               {np.__version__}" in printed) == (0, True)
    assert "/" not in printed
