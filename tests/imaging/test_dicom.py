import shutil

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose

from napari_bgadjust import InputError, Scan
from napari_bgadjust.imaging.files import read_scan, read_volume
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.pipelines.steps.reading import check_protocols
from napari_bgadjust.results.log import Log
from tests.dicoms import BQML_PER_SUV, DOSE, HALF_LIFE, WEIGHT, write_enhanced, write_series
from tests.scans import rigid, stored_as

GRID = Grid((5, 6, 7), rigid([8, -5, 12], [-5, -9, 4]) @ np.diag([2.0, 3, 4, 1]))
SUV = Volume(np.linspace(0.5, 4, 210).reshape(7, 6, 5).T, GRID)


def times(factor):
    return SUV.with_data(SUV.data * factor)


def assert_is_suv(volume, factor=1):
    assert_allclose(volume.to_ras().grid.affine, GRID.affine, atol=1e-4)
    assert_allclose(volume.to_ras().data, factor * SUV.data, rtol=1e-3)


@pytest.mark.parametrize("codes", ["LPS", "LPI", "PIR", "RSA"])
def test_geometry_and_slopes_agree_with_the_source_and_with_simpleitk(tmp_path, codes):
    write_series(tmp_path / "in", read_scan(stored_as(times(BQML_PER_SUV), codes)))
    assert_is_suv(read_scan(tmp_path / "in"))
    files = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path / "in"))
    sitk.WriteImage(sitk.ReadImage(files, sitk.sitkFloat32), tmp_path / "peer.nii")
    peer = nib.as_closest_canonical(nib.load(tmp_path / "peer.nii"))
    assert_allclose(read_scan(tmp_path / "in", "file").to_ras().data, peer.get_fdata(), rtol=1e-5)
    assert_allclose(peer.affine, GRID.affine, atol=1e-3)


def test_nested_folders_strays_and_copies_are_no_obstacle(tmp_path):
    paths = write_series(tmp_path / "a" / "b", times(BQML_PER_SUV))
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "junk").write_bytes(bytes(128) + b"DICM" + b"\xff" * 40)
    shutil.copy(paths[0], tmp_path / "copy")
    paths[3].rename(tmp_path / "a" / "moved")
    assert_is_suv(read_scan(tmp_path))


def test_several_series_are_listed_and_a_file_brings_its_own(tmp_path):
    write_series(tmp_path, times(BQML_PER_SUV), SeriesNumber=2, SeriesDescription="early")
    late = write_series(tmp_path, times(2 * BQML_PER_SUV), SeriesNumber=9, SeriesDescription="late")
    with pytest.raises(InputError, match=r"2 series: 1: PT early.*2: PT late"):
        read_scan(tmp_path)
    assert_is_suv(read_scan(Scan(tmp_path, series=1)))
    assert_is_suv(read_scan(late[2]), 2)


@pytest.mark.parametrize("write", [write_series, write_enhanced])
def test_frames_are_in_order_of_time(tmp_path, write):
    write(tmp_path / "in", times(BQML_PER_SUV), times(3 * BQML_PER_SUV))
    with pytest.raises(InputError, match="2 frames"):
        read_scan(tmp_path / "in")
    for frames, factor in ((1, 1), (2, 3), ("mean", 2)):
        assert_is_suv(read_scan(Scan(tmp_path / "in", frames)), factor)


def test_frames_are_averaged_by_their_lengths(tmp_path):
    for path in write_series(tmp_path, times(BQML_PER_SUV), times(5 * BQML_PER_SUV))[7:]:
        file = pydicom.dcmread(path)
        file.ActualFrameDuration = 900_000
        file.save_as(path)
    assert_is_suv(read_scan(Scan(tmp_path, "mean")), 4)


@pytest.mark.parametrize(("n_frames", "lost"), [(1, 3), (1, 1), (2, 9), (2, 0)])
def test_a_missing_slice_is_refused(tmp_path, n_frames, lost):
    write_series(tmp_path, *[SUV] * n_frames)[lost].unlink()
    with pytest.raises(InputError, match="A slice is missing"):
        read_volume(tmp_path)


def test_a_missing_end_slice_is_noted_and_a_cut_file_refused(tmp_path):
    paths = write_series(tmp_path, SUV, NumberOfSlices=7)
    paths[-1].unlink()
    assert "should have 7 slices but has 6" in read_scan(tmp_path).notes[0]
    paths[2].write_bytes(paths[2].read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_scan(tmp_path)


def test_lossless_jpeg_is_decoded(tmp_path):
    for path in write_series(tmp_path, times(BQML_PER_SUV)):
        file = pydicom.dcmread(path)
        writer = sitk.ImageFileWriter()
        writer.SetFileName(str(tmp_path / "packed.dcm"))
        writer.UseCompressionOn()
        writer.SetCompressor("JPEG")
        writer.Execute(sitk.GetImageFromArray(file.pixel_array))
        packed = pydicom.dcmread(tmp_path / "packed.dcm")
        assert packed.file_meta.TransferSyntaxUID.is_compressed
        file["PixelData"], file.file_meta.TransferSyntaxUID = (
            packed["PixelData"],
            packed.file_meta.TransferSyntaxUID,
        )
        file.save_as(path)
    (tmp_path / "packed.dcm").unlink()
    assert_is_suv(read_scan(tmp_path))


RATE = np.log(2) / HALF_LIFE
MEAN_OVER_FRAME = -np.expm1(-RATE * 300) / (RATE * 300)
PHILIPS = {"Units": "CNTS", "Manufacturer": "Philips Medical Systems"}
WAYS = {  # the stored value of SUV 1, and the tags that say so
    "MBq": (BQML_PER_SUV, {"drug": {"RadionuclideTotalDose": DOSE / 1e6}}),
    "to injection": (DOSE / WEIGHT / 1000, {"DecayCorrection": "ADMIN"}),
    "uncorrected": (BQML_PER_SUV * MEAN_OVER_FRAME, {"DecayCorrection": "NONE"}),
    "midnight": (
        BQML_PER_SUV,
        {
            "SeriesTime": "003000",
            "AcquisitionTime": "003000",
            "drug": {"RadiopharmaceuticalStartTime": "233000"},
        },
    ),
    "anonymised date": (
        BQML_PER_SUV,
        {"drug": {"RadiopharmaceuticalStartDateTime": "19990101100000"}},
    ),
    "reprocessed": (
        BQML_PER_SUV,
        {"SeriesTime": "150000", "AcquisitionTime": "110500", "FrameReferenceTime": 449_600},
    ),
    "GE": (
        BQML_PER_SUV,
        {
            "Manufacturer": "GE MEDICAL SYSTEMS",
            "SeriesTime": "150000",
            "private": {0x0009100D: ("DT", "20240301110000")},
        },
    ),
    "day alone": (BQML_PER_SUV, {"drug": {"RadiopharmaceuticalStartDateTime": "20240301"}}),
    "time zone": (
        BQML_PER_SUV,
        {
            "TimezoneOffsetFromUTC": "+0100",
            "drug": {"RadiopharmaceuticalStartDateTime": "20240301090000+0000"},
        },
    ),
    "blanked series": (
        BQML_PER_SUV,
        {"SeriesDate": "19000101", "SeriesTime": "000000", "FrameReferenceTime": "1.496e+05"},
    ),
    "Philips SUV": (2000, PHILIPS | {"private": {0x70531000: ("DS", "0.0005")}}),
    "Philips activity": (2 * BQML_PER_SUV, PHILIPS | {"private": {0x70531009: ("DS", "0.5")}}),
    "SUV": (1, {"Units": "GML"}),
    "James": (52.825 / WEIGHT, {"Units": "GML", "SUVType": "LBM"}),
    "ideal weight": (61.88 / WEIGHT, {"Units": "GML", "SUVType": "IBW"}),
    "surface": (19_153 / WEIGHT / 1000, {"Units": "CM2ML", "SUVType": "BSA"}),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_storing_activity_gives_the_same_suv(tmp_path, way):
    factor, tags = WAYS[way]
    write_series(tmp_path, times(factor), **tags)
    assert_is_suv(read_scan(tmp_path))
    assert read_scan(tmp_path).units == "SUV"


def test_sul_uses_janmahasatians_lean_mass(tmp_path):
    write_series(tmp_path, times(BQML_PER_SUV))
    assert_is_suv(read_scan(tmp_path, "sul"), 9270 / (8780 + 244 * WEIGHT / 1.7**2))


@pytest.mark.parametrize(
    ("units", "tags", "named"),
    [
        ("suv", {"PatientWeight": None}, "Weight (0010,1030) is missing"),
        ("suv", {"PatientWeight": 0}, "Weight (0010,1030) is not above 0"),
        ("suv", {"drug": {"RadionuclideTotalDose": None}}, "Total Dose (0018,1074)"),
        ("suv", {"drug": {"RadiopharmaceuticalStartTime": None}}, "Start Time (0018,1072)"),
        ("suv", {"drug": {"RadionuclideHalfLife": 282_276}}, "does not give the day"),
        ("suv", {"drug": {"RadiopharmaceuticalStartTime": "000000"}}, "or long before"),
        ("suv", {"drug": {"RadiopharmaceuticalStartTime": "114500"}}, "is after the scan"),
        ("suv", PHILIPS, "Philips scale factors"),
        ("sul", {"PatientSize": None}, "Size (0010,1020)"),
        ("sul", {"PatientSex": "O"}, "Sex (0010,0040)"),
    ],
)
def test_a_missing_tag_is_named_and_the_files_units_kept(tmp_path, units, tags, named):
    write_series(tmp_path, times(500), **tags)
    volume = read_scan(tmp_path, units)
    assert_is_suv(volume, 500)
    assert named in volume.notes[0]
    assert volume.units in ("Bq/mL", "counts")


@pytest.mark.parametrize(
    ("tags", "codes"),
    [
        ({"drug": {"RadiopharmaceuticalStartTime": "095000"}}, []),
        ({"drug": {"RadiopharmaceuticalStartTime": "093000"}}, ["uptake time"]),
        ({"drug": {"Radiopharmaceutical": "FET"}}, ["tracer"]),
        ({"ReconstructionMethod": "FBP"}, ["reconstruction"]),
        ({"PatientID": "OTHER"}, ["patient"]),
        ({"PatientWeight": None}, ["units"]),
    ],
)
def test_differences_between_visits_are_found(tmp_path, tags, codes):
    write_series(tmp_path / "a", SUV)
    write_series(tmp_path / "b", SUV, **tags)
    check_protocols(read_scan(tmp_path / "a"), read_scan(tmp_path / "b"), log := Log())
    assert [finding.code for finding in log.findings] == codes
