"""What every format must do."""

import gzip
import json
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_bgadjust import InputError, Scan
from napari_bgadjust.imaging.files import read_scan, write_volume
from napari_bgadjust.imaging.formats.sniff import files_under
from napari_bgadjust.imaging.volume import Doubt, Grid, Volume
from napari_bgadjust.viewer.opening import is_ours
from tests.dicoms import BQML_PER_SUV, DOSE, HALF_LIFE, WEIGHT
from tests.imaging.writers import PLACED, UNPLACED, ecat, legacy_enhanced
from tests.scans import rigid, stored_as

GRID = Grid((6, 7, 8), rigid([0, 0, 0], [-5, -9, 4]) @ np.diag([2.0, 3, 4, 1]))
SCAN = Volume(np.arange(1, 337, dtype=np.float32).reshape(GRID.shape), GRID)
FORMATS = PLACED | UNPLACED


@pytest.mark.parametrize("codes", ["RAS", "LPS", "SLP"])
@pytest.mark.parametrize("name", FORMATS)
def test_each_value_is_where_it_was_in_the_patient(tmp_path, name, codes):
    (tmp_path / "plain").mkdir()
    path = FORMATS[name](tmp_path / "plain", read_scan(stored_as(SCAN, codes)))
    path = (tmp_path / "plain").rename(tmp_path / "Zoë's 脑") / path.relative_to(tmp_path / "plain")
    volume = read_scan(path, "file").to_ras()
    assert volume.data.dtype == np.float32
    assert_allclose(volume.data, SCAN.data, atol=1 if "12-bit" in name else 0.01)
    assert_allclose(volume.grid.affine[:3, :3], GRID.affine[:3, :3], atol=1e-4)
    assert is_ours(path)
    if name in PLACED:
        assert_allclose(volume.grid.affine, GRID.affine, atol=1e-4)
        assert not volume.notes
    else:
        assert isinstance(volume.notes[0], Doubt)
        assert "Check left and right" in volume.notes[0]


@pytest.mark.filterwarnings(
    "ignore::RuntimeWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("name", FORMATS)
def test_files_that_are_cut_short_get_a_message(tmp_path, name):
    path = FORMATS[name](tmp_path, SCAN)
    for file in files_under(tmp_path):
        file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 5])
    with pytest.raises(InputError):
        read_scan(path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.mha", "a.nrrd"])
def test_a_tiny_file_with_a_huge_header_costs_no_memory(tmp_path, name):
    header = nib.Nifti1Header()
    header.set_data_shape((640,) * 3)
    stored = {
        "a.nii": header.binaryblock + bytes(1000),
        "a.nii.gz": gzip.compress(header.binaryblock + bytes(1000)),
        "a.mha": b"DimSize = 640 640 640\nElementType = MET_FLOAT\nElementDataFile = LOCAL\n",
        "a.nrrd": b"NRRD0005\ntype: float\ndimension: 3\nsizes: 640 640 640\nencoding: gzip\n\n",
    }
    (tmp_path / name).write_bytes(stored[name])
    tracemalloc.start()
    with pytest.raises(InputError, match="more than the file holds"):
        read_scan(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


SIDECAR = {
    "FrameDuration": [100, 200, 600],
    "FrameTimesStart": [0, 100, 300],
    "Units": "kBq/mL",
    "BodyWeight": WEIGHT,
    "InjectedRadioactivity": DOSE / 3.7e7,
    "InjectedRadioactivityUnits": "mCi",
    "InjectionStart": -3600,
    "TracerRadionuclide": "F18",
    "ImageDecayCorrected": True,
    "ImageDecayCorrectionTime": 0,
}
WEIGHTED = (100 * 1 + 200 * 2 + 600 * 3) / 900


def write_bids(folder, text):
    write_volume(
        SCAN.with_data(SCAN.data[..., None] * np.float32([1, 2, 3])), folder / "sub-01_pet.nii.gz"
    )
    (folder / "sub-01_pet.json").write_text(text)
    return Scan(folder / "sub-01_pet.nii.gz", "mean")


def test_a_sidecar_weights_the_frames_and_gives_suv(tmp_path):
    volume = read_scan(write_bids(tmp_path, json.dumps(SIDECAR)))
    assert_allclose(volume.data, SCAN.data * WEIGHTED * 1000 / BQML_PER_SUV, rtol=1e-4)
    assert (volume.units, volume.acquisition.uptake_minutes) == ("SUV", 60)


@pytest.mark.parametrize(
    ("text", "said", "factor"),
    [
        (json.dumps(SIDECAR | {"BodyWeight": "n/a"}), "BodyWeight is missing", WEIGHTED),
        (json.dumps(SIDECAR | {"ImageDecayCorrected": False}), "ImageDecayCorrected", WEIGHTED),
        (json.dumps(SIDECAR | {"AttenuationCorrection": "none"}), "no attenuation", WEIGHTED),
        (json.dumps({"FrameDuration": [1, 2]}), "times 2 frames", 2),
        ("{", "sidecar is damaged", 2),
        ("{}", "averaged equally", 2),
    ],
)
def test_a_sidecar_that_falls_short_says_how(tmp_path, text, said, factor):
    volume = read_scan(write_bids(tmp_path, text))
    assert said in volume.notes[0]
    assert_allclose(volume.data, factor * SCAN.data, rtol=1e-5)


def test_ecat_weights_its_frames_and_gives_suv(tmp_path):
    facts = {"patient_weight": WEIGHT, "dosage": DOSE, "isotope_halflife": HALF_LIFE}
    facts |= {"data_units": b"kBq/cc", "dose_start_time": 10**9, "scan_start_time": 10**9 + 3600}
    path = ecat(3, lengths_s=(100, 200, 600), corrections=512 + 2, **facts)(tmp_path, SCAN)
    volume = read_scan(Scan(path, "mean")).to_ras()
    assert_allclose(volume.data, SCAN.data * WEIGHTED * 1000 / BQML_PER_SUV, rtol=1e-4)


def test_a_legacy_conversion_keeps_its_suv(tmp_path):
    volume = read_scan(legacy_enhanced(tmp_path, SCAN.with_data(SCAN.data * 30)))
    step = SCAN.data.max() * 30 / BQML_PER_SUV / 2**14  # of the file's 16-bit values
    assert_allclose(volume.to_ras().data, SCAN.data * 30 / BQML_PER_SUV, atol=step)
