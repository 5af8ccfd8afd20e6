import gzip

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from napari_bgadjust import InputError, Scan
from napari_bgadjust.imaging.display import Display, MaskDisplay
from napari_bgadjust.imaging.files import read_scan, read_volume, to_nifti, write_volume
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume
from tests.scans import rigid, stored_as

GRID = Grid((6, 7, 8), rigid([0, 0, 0], [-5, -9, 4]) @ np.diag([2.0, 3, 4, 1]))
SCAN = Volume(np.arange(1, 337, dtype=np.float32).reshape(GRID.shape), GRID)
CODES = ["RAS", "LAS", "LPI", "SLP", "AIR"]


def assert_same_scan(volume, atol=0):
    assert_allclose(volume.to_ras().grid.affine, GRID.affine, atol=1e-4)
    assert_allclose(volume.to_ras().data, SCAN.data, atol=atol)


def test_minc_keeps_time_first_on_disk(tmp_path):
    with netcdf_file(tmp_path / "a.mnc", "w") as file:
        axes = {"time": (2, 1, 0), "zspace": (8, 4, 4), "yspace": (7, 3, -9), "xspace": (6, 2, -5)}
        for name, (length, step, start) in axes.items():
            file.createDimension(name, length)
            axis = file.createVariable(name, "d", (name,))
            axis.spacing, axis.step, axis.start = b"regular__", step, start
        file.createVariable("image", "f", tuple(axes))[:] = np.stack([0 * SCAN.data.T, SCAN.data.T])
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ("time",))[:] = 0
    assert_same_scan(read_scan(Scan(tmp_path / "a.mnc", 2)))


def test_big_endian_scaled_integers_in_an_odd_path(tmp_path):
    image = nib.Nifti1Image(SCAN.data[..., None], GRID.affine, nib.Nifti1Header(endianness=">"))
    image.set_data_dtype(np.int16)
    path = tmp_path / "Zoë's scans" / "PRÉ 1.NII.GZ"
    path.parent.mkdir()
    path.write_bytes(gzip.compress(image.to_bytes()))
    assert_same_scan(read_scan(path), atol=0.01)


def test_lengths_in_metres_become_mm():
    image = nib.Nifti1Image(SCAN.data, np.diag([1e-3, 1e-3, 1e-3, 1]) @ GRID.affine)
    image.header.set_xyzt_units("meter")
    assert_same_scan(read_scan(image))


def test_doubts_about_orientation_say_what_was_used(tmp_path):
    image = to_nifti(SCAN)
    image.header.set_qform(np.diag([-1, 1, 1, 1]) @ GRID.affine)
    nib.save(image, tmp_path / "both.nii")
    nib.save(nib.Nifti1Image(SCAN.data, None), tmp_path / "neither.nii")
    nib.save(nib.AnalyzeImage(SCAN.data, GRID.affine), tmp_path / "old.img")
    assert_same_scan(read_scan(tmp_path / "both.nii"))
    for name, used in (
        ("both.nii", "sform was used"),
        ("neither.nii", "L, A, S"),
        ("old.img", "L, A, S"),
    ):
        (note,) = read_scan(tmp_path / name).notes
        assert used in note
        assert "Check left and right" in note


def test_frames_are_asked_for_counted_from_one_and_averaged(tmp_path):
    path = tmp_path / "dynamic.nii.gz"
    write_volume(SCAN.with_data(SCAN.data[..., None] * np.float32([1, 2, 3, 10])), path)
    with pytest.raises(InputError, match="There are 4 frames"):
        read_scan(path)
    for choice, factor in ((1, 1), ("2-3", 2.5), ("1,4", 5.5), ("mean", 4)):
        assert_allclose(read_scan(Scan(path, choice)).data, factor * SCAN.data)
    for choice in (0, 5, "3-2", "last"):
        with pytest.raises(InputError, match="counted from 1"):
            read_scan(Scan(path, choice))
    assert read_volume(path).data.shape == (6, 7, 8, 4)


def test_a_huge_header_is_refused_before_anything_is_allocated(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(4))
    nrrd = (
        "NRRD0004\ntype: float\ndimension: 3\nsizes: 30000 30000 30000\nendian: "
        "little\nencoding: raw\n\n"
    )
    (tmp_path / "huge.nrrd").write_text(nrrd)
    for name in ("huge.nii", "huge.nrrd"):
        with pytest.raises(InputError, match="more than the limit"):
            read_scan(tmp_path / name)


def test_other_things_are_refused_by_name(tmp_path):
    (tmp_path / "photo.png").write_bytes(b"png")
    colour = nib.Nifti1Image(np.ones((3, 3, 3), [(c, "u1") for c in "RGB"]), np.eye(4))
    for source, cause in (
        (tmp_path / "photo.png", "not supported"),
        (tmp_path, "no 3-D scan"),
        (colour, "colours"),
        (SCAN.data, "no position"),
    ):
        with pytest.raises(InputError, match=cause):
            read_scan(source)


@pytest.mark.parametrize("order", ["linear", "cubic"])
def test_resampling_reproduces_a_ramp_and_marks_what_is_outside(order):
    grid = Grid((30, 32, 34), np.diag([2.0, -2, 2, 1]))

    def ramp(g, transform):
        mm = g.to_mm(np.moveaxis(np.indices(g.shape), 0, -1))
        return nib.affines.apply_affine(transform, mm) @ [1.0, 2, 3]

    move, target = (
        rigid([5, -8, 12], [3, 1, -2]),
        Grid((8, 9, 40), rigid([0, 0, 0], [25, -35, 15]) @ np.diag([1.5, 1.5, 2, 1])),
    )
    moved = resample(Volume(ramp(grid, np.eye(4)), grid), target, move, order, np.nan).data
    assert_allclose(moved[..., :15], ramp(target, move)[..., :15], atol=0.01)
    assert np.isnan(moved[..., -1]).all()


@given(st.sampled_from(CODES), st.tuples(*[st.floats(-25, 25)] * 3))
def test_every_voxel_is_displayed_at_its_place_and_comes_back(codes, degrees):
    volume = read_scan(
        stored_as(Volume(SCAN.data, Grid(GRID.shape, rigid(degrees) @ GRID.affine)), codes)
    )
    display = Display.of(volume.grid)
    shown = display.show(volume.data)
    assert_array_equal(display.restore(shown), volume.data)
    voxel = np.argwhere(volume.data == 100)[0]
    where = display.translate + display.scale * np.argwhere(shown == 100).mean(axis=0)
    assert np.linalg.norm(where[::-1] - volume.grid.to_mm(voxel)) < 1.5

    mask = volume.data > 90
    rows, values = MaskDisplay(display, mask), volume.data[mask]
    assert_array_equal(rows.show(values), shown * (shown > 90))
    places, repeated = rows.locate(np.array([7, 3]), values[[7, 3]])
    assert_array_equal(shown.ravel()[places], repeated)
    assert len(places) == np.isin(shown, values[[7, 3]]).sum()
