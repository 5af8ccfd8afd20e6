import shutil
import subprocess

import nibabel as nib
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_array_equal

from napari_bgadjust import Scan, compare, follow
from napari_bgadjust.imaging.files import read_scan
from napari_bgadjust.storage.dicom_seg import export_seg
from tests.dicoms import write_enhanced, write_series
from tests.imaging.writers import spect
from tests.scans import small_course, small_pair, stored_as


def painted(path, grid):
    """Each voxel's segment, decoded with nothing but the standard."""
    seg, found = pydicom.dcmread(path), np.zeros(grid.shape, int)
    shared = seg.SharedFunctionalGroupsSequence[0]
    across, down = np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3))
    between_rows, between_columns = map(float, shared.PixelMeasuresSequence[0].PixelSpacing)
    planes = seg.pixel_array.reshape(-1, seg.Rows, seg.Columns)
    for plane, group in zip(planes, seg.PerFrameFunctionalGroupsSequence, strict=True):
        lps = np.argwhere(plane) @ [between_rows * down, between_columns * across]
        lps += np.array(group.PlanePositionSequence[0].ImagePositionPatient, float)
        voxels = np.rint(grid.to_indices(lps * [-1, -1, 1])).astype(int)
        (segment,) = (
            group.get("SegmentIdentificationSequence") or shared.SegmentIdentificationSequence
        )
        found[tuple(voxels.T)] = segment.ReferencedSegmentNumber
    return found


def counts(scan, codes="LPS"):
    return read_scan(stored_as(scan.with_data(np.rint(5000 * scan.data)), codes))


SOURCES = {
    "classic": lambda folder, pair: write_series(folder, counts(pair["pre"]))[0].parent,
    "coronal": lambda folder, pair: write_series(folder, counts(pair["pre"], "RIA"))[0].parent,
    "two frames": lambda folder, pair: (
        write_series(folder, counts(pair["post"]), counts(pair["pre"]))[0].parent
    ),
    "enhanced": lambda folder, pair: write_enhanced(folder / "a.dcm", counts(pair["pre"])),
    "enhanced, two frames": lambda folder, pair: write_enhanced(
        folder / "a.dcm", counts(pair["post"]), counts(pair["pre"])
    ),
    "SPECT": lambda folder, pair: spect(folder, counts(pair["pre"])),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_segments_lie_on_exactly_the_lesions_voxels(tmp_path, analysis, kind):
    source, target = SOURCES[kind](tmp_path / "in", small_pair()), tmp_path / "seg.dcm"
    assert export_seg(analysis, Scan(source), target) == 2
    assert_array_equal(painted(target, analysis.grid), analysis.volume("lesions").data)
    if shutil.which("dciodvfy"):
        checked = subprocess.run(["dciodvfy", target], capture_output=True, text=True).stderr
        assert "Segmentation" in checked
        assert [line for line in checked.splitlines() if line.startswith("Error")] == []


def test_the_command_leaves_out_the_rejected_and_refuses_another_scan(tmp_path, bgadjust):
    pair, out = small_pair(), tmp_path / "seg.dcm"
    for role in ("pre", "post"):
        write_series(tmp_path / role, counts(pair[role]), drug={"Radiopharmaceutical": None})
    analysis = compare(**pair | {"pre": tmp_path / "pre", "post": tmp_path / "post"}).judged(
        1, "rejected"
    )
    analysis.save(results := tmp_path / "results")
    nib.save(analysis.image("pre"), tmp_path / "pre.nii")
    for wrong, said in (
        ("post", "does not hold the first scan"),
        ("pre.nii", "not a usable DICOM"),
    ):
        status, _, error = bgadjust("export", results, out, "--source", tmp_path / wrong)
        assert (status, said in error, out.exists()) == (2, True, False)

    status, printed, _ = bgadjust("export", results, out, "--source", tmp_path / "pre")
    seg = pydicom.dcmread(out)
    assert (status, "patient's name" in printed, seg.PatientID) == (0, True, "SECRET123")
    assert [x.SegmentLabel for x in seg.SegmentSequence] == ["Lesion 2, decrease, left"]
    assert_array_equal(painted(out, analysis.grid), analysis.volume("lesions").data == 2)
    assert not any(b"SECRET" in path.read_bytes() for path in results.iterdir())
    assert bgadjust("export", results, out, "--source", tmp_path / "pre")[0] == 2  # it exists


def test_a_course_exports_its_baselines_tumours(tmp_path):
    course = follow(**(arguments := small_course()))
    write_series(tmp_path / "in", counts(arguments["scans"][0]))
    assert export_seg(course, Scan(tmp_path / "in"), tmp_path / "seg.dcm") == 1
    assert_array_equal(painted(tmp_path / "seg.dcm", course.grid), course.volume("tumours").data)
