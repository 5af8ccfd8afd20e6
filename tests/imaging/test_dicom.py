import gzip
import shutil
import warnings

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose

from napari_bgadjust import InputError, Scan, compare
from napari_bgadjust.imaging.files import read_scan, read_volume, to_nifti
from napari_bgadjust.imaging.volume import Doubt, Grid, Volume
from napari_bgadjust.pipelines.steps.reading import check_protocols
from napari_bgadjust.results.log import Log
from tests.dicoms import BQML_PER_SUV, DOSE, HALF_LIFE, WEIGHT, edit, write_enhanced, write_series
from tests.scans import rigid, small_pair, stored_as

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
OTHER_CREATOR = {0x70530010: ("LO", "SOMEONE ELSE"), 0x00090010: ("LO", "SOMEONE ELSE")}
GE = {"Manufacturer": "GE MEDICAL SYSTEMS"}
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
    "colons": (BQML_PER_SUV, {"drug": {"RadiopharmaceuticalStartTime": "10:00:00"}}),
    "UTC beside local": (
        BQML_PER_SUV,
        {"drug": {"RadiopharmaceuticalStartDateTime": "20240301090000+0000"}},
    ),
    "UTC a day ahead": (
        BQML_PER_SUV,
        {"drug": {"RadiopharmaceuticalStartDateTime": "20240229230000+0000"}},
    ),
    "stale GE time": (BQML_PER_SUV, GE | {"private": {0x0009100D: ("DT", "20240301100000")}}),
    "GE's tag, another's block": (
        BQML_PER_SUV,
        GE
        | {
            "SeriesTime": "150000",
            "private": OTHER_CREATOR | {0x0009100D: ("DT", "20240301103000")},
        },
    ),
    "series long before its frame": (BQML_PER_SUV, {"AcquisitionTime": "113000"}),
    "long frame timed by its start": (
        BQML_PER_SUV,
        {"SeriesTime": "150000", "ActualFrameDuration": 3_600_000},
    ),
    "long GE frame timed by its middle": (
        BQML_PER_SUV,
        GE
        | {"SeriesTime": "150000", "ActualFrameDuration": 1_200_000, "FrameReferenceTime": 600_000},
    ),
    "decay factor": (
        BQML_PER_SUV,
        {
            "SeriesTime": "150000",
            "AcquisitionTime": "112000",
            "DecayFactor": f"{2 ** (1349.6 / HALF_LIFE):.5f}",
        },
    ),
    "Philips, moved block": (
        2000,
        PHILIPS
        | {
            "private": OTHER_CREATOR
            | {0x70530011: ("LO", "Philips PET Private Group"), 0x70531100: ("DS", "0.0005")}
        },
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
    with warnings.catch_warnings(action="ignore"):  # pydicom's, of the colons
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
        (
            "suv",
            {"drug": {"RadionuclideHalfLife": 282_276, "Radiopharmaceutical": "89Zr"}},
            "does not give the day",
        ),
        ("suv", {"drug": {"RadiopharmaceuticalStartTime": "000000"}}, "or long before"),
        ("suv", {"drug": {"RadiopharmaceuticalStartTime": "114500"}}, "is after the scan"),
        ("suv", PHILIPS, "Philips scale factors"),
        ("suv", PHILIPS | {"private": OTHER_CREATOR | {0x70531000: ("DS", "2")}}, "Philips scale"),
        ("suv", {"PatientWeight": 1}, "is 1 kg"),
        ("suv", {"PatientWeight": 700}, "is 700 kg"),
        ("suv", {"drug": {"RadionuclideTotalDose": DOSE / 1000}}, "may be in kBq"),
        ("suv", {"drug": {"RadionuclideHalfLife": 109.77}}, "seems to be in minutes"),
        ("suv", {"drug": {"RadionuclideHalfLife": 1221.8}}, "not F-18's"),
        ("suv", {"CorrectedImage": ["DECY", "NORM"]}, "no attenuation correction"),
        ("suv", {"CorrectedImage": ["ATTN", "NORM"]}, "disagree on whether decay"),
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


def test_what_the_user_gives_mends_an_suv_and_is_on_record(tmp_path, bgadjust):
    write_series(
        tmp_path / "in", times(BQML_PER_SUV), PatientWeight=1, drug={"RadionuclideTotalDose": 3e5}
    )
    flags = "--suv", "--weight", WEIGHT, "--dose", DOSE / 1e6
    status, printed, _ = bgadjust("convert", tmp_path / "in", tmp_path / "out.nii", *flags)
    assert status == 0
    assert "weight 80 kg (as you gave it), dose 300 MBq" in printed
    assert "injected at 10:00, values as of 11:00, uptake time 60 min" in printed
    assert_is_suv(read_scan(tmp_path / "out.nii"))


@pytest.mark.parametrize(
    ("factor", "drug", "said"),
    [
        (1000, {}, "which no patient's has"),
        (1, {"RadiopharmaceuticalStartDateTime": "20240301093000"}, "two times of injection"),
        (
            1,
            {
                "RadiopharmaceuticalStartDateTime": "20240301090000+0000",
                "RadiopharmaceuticalStartTime": None,
            },
            "in UTC",
        ),
    ],
)
def test_an_suv_that_may_be_wrong_is_put_in_doubt(tmp_path, factor, drug, said):
    write_series(tmp_path, times(factor * BQML_PER_SUV), drug=drug)
    (note,) = read_scan(tmp_path).notes
    assert isinstance(note, Doubt)
    assert said in note


def test_a_brains_suv_must_suit_its_tracer(tmp_path):
    pair = small_pair()
    for role, level in (("pre", 8), ("post", 0.3)):
        write_series(tmp_path / role, pair[role].with_data(pair[role].data * level * BQML_PER_SUV))
    (doubt,) = compare(**pair | {role: tmp_path / role for role in ("pre", "post")}).doubts
    assert doubt.startswith("The after scan: The brain's median SUV is 0.")
    assert "weight 80 kg" in doubt


def test_jitter_a_bad_neighbour_and_ges_time_slices_go_unnoticed(tmp_path):
    paths = write_series(
        tmp_path, times(BQML_PER_SUV), NumberOfTimeSlices=7, SeriesType=["STATIC", "IMAGE"]
    )
    for k, path in enumerate(paths):  # on both sides of any rounding
        edit(path, ImageOrientationPatient=[1, 0, 0, 0, 0.992282, 0.124 + (-1) ** k * 1e-6])
    (bad, *_) = write_series(tmp_path, SUV, PixelSpacing=["0.75", "0.75"])
    for path in (bad, *_):
        path.write_bytes(path.read_bytes().replace(b"0.75", b"0,75"))
    volume = read_scan(tmp_path)
    assert (volume.grid.shape, volume.notes) == (GRID.shape, ())


def test_two_visits_in_one_folder_are_listed_with_their_dates(tmp_path):
    for number, day in enumerate(("20240301", "20240607")):
        write_series(tmp_path, SUV, SeriesNumber=number, AcquisitionDate=day, SeriesDate=day)
    with pytest.raises(InputError, match=r"1: PT 2024-03-01.*2: PT 2024-06-07"):
        read_scan(tmp_path)


def test_a_gantry_tilt_is_written_with_no_false_qform(tmp_path):
    tilted = Grid(GRID.shape, GRID.affine + 1.5 * np.outer([0, 1, 0, 0], [0, 0, 1, 0]))
    write_series(tmp_path / "in", Volume(SUV.data, tilted))
    image = to_nifti(read_scan(tmp_path / "in"))
    assert_allclose(image.get_sform(), tilted.affine, atol=1e-4)
    assert image.header["qform_code"] == 0
    assert to_nifti(SUV).header["qform_code"] > 0


@pytest.mark.parametrize("packed", [False, True])
def test_a_huge_header_is_refused_before_any_memory_is_taken(tmp_path, packed):
    for path in write_series(tmp_path, SUV):
        edit(path, Rows=6000, Columns=6000)
        if packed:
            path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
    with pytest.raises(InputError, match="more than the file holds"):
        read_scan(tmp_path)
