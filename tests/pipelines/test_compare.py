import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal

from napari_bgadjust import InputError, Threshold, compare
from napari_bgadjust.detection.diagnostics import tail_ratio
from napari_bgadjust.imaging.files import to_nifti
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.simulate.phantom import Sphere, make_phantom
from tests.reference import dice
from tests.scans import CENTRE, FADED, GRID, GROWN, position, rigid, small_pair, stored_as


def assert_finds_both(analysis):
    grown, faded = analysis.lesions
    assert (grown.direction, grown.side, faded.direction, faded.side) == (
        "increase",
        "right",
        "decrease",
        "left",
    )
    labels = analysis.volume("lesions").data
    for number, centre in ((1, GROWN), (2, FADED)):
        assert_allclose(
            analysis.grid.to_mm(np.argwhere(labels == number).mean(axis=0)), centre, atol=1.5
        )


def test_the_phantoms_changes_are_found_and_its_stable_lesion_is_not():
    phantom = make_phantom(2, spacing_mm=4)
    analysis = compare(phantom.pre, phantom.post)
    labels, truth = analysis.volume("lesions").data, phantom.truth.data
    assert [(x.direction, x.side) for x in analysis.lesions] == [
        ("decrease", "left"),
        ("increase", "right"),
    ]
    assert min(dice(labels == k, truth == k) for k in (1, 2)) > 0.8
    assert not labels[truth == 3].any()
    assert not analysis.warnings
    assert not analysis.z[~analysis.mask].any()


@pytest.mark.parametrize(
    ("uptake", "least_dice"), [((1, 0.5), 0.9), ((1, 1), None), ((3, 3), None)]
)
def test_a_large_tumour_is_reported_only_if_it_changed(uptake, least_dice):
    phantom = make_phantom(4, [Sphere((22, 0, 22), (66, 66), uptake)], spacing_mm=4)
    analysis = compare(phantom.pre, phantom.post, aligned=True)
    if least_dice:
        assert dice(analysis.volume("lesions").data > 0, phantom.truth.data > 0) > least_dice
    else:
        assert analysis.summary == "No change found."
    assert not analysis.doubts


def test_calibration_mends_the_tails_that_uneven_noise_breaks():
    phantom = make_phantom(5, (), spacing_mm=4, end_noise=2.5)
    pair = {"templates": phantom.tissues, "aligned": True}
    ours, plain = (
        compare(phantom.pre, phantom.post, **pair, **o)
        for o in ({}, {"calibrate": False, "method": "huber"})
    )
    assert 0.5 < tail_ratio(ours.maps["z"]) < 1.5 < tail_ratio(plain.maps["z"])
    assert not ours.lesions
    assert "scale" not in plain.maps


def test_a_small_tissue_that_changes_in_its_own_way_is_not_a_lesion():
    core = GRID.distance_from(CENTRE) < 10
    for seed in range(4):
        assert abs(compare(**small_pair(seed, ())).z[core].mean()) < 1


def test_the_tails_hold_after_a_head_movement():
    wide = make_phantom(6, (), spacing_mm=3)
    moved = resample(wide.post, wide.post.grid, rigid([6, -4, 8], [4, -5, 3]), "cubic")
    analysis = compare(wide.pre, moved)
    assert 0.5 < tail_ratio(analysis.maps["z"]) < 1.5
    assert not analysis.lesions


@pytest.mark.parametrize("method", ["huber", "trimmed"])
def test_z_does_not_depend_on_units(method):
    pair = small_pair()
    scaled = pair | {
        r: pair[r].with_data(pair[r].data * np.float32(k))
        for r, k in (("pre", 1e-3), ("post", 1e4))
    }
    assert_allclose(compare(**scaled, method=method).z, compare(**pair, method=method).z, atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ml"},
        {"method": "fast-tle"},
        {"transform": "T2"},
        {"transform": "T3"},
        {"transform": "hard"},
        {"smooth_mm": 5},
    ],
)
def test_other_settings_find_the_strong_change(options):
    lesion = compare(**small_pair(changes=[(GROWN, 6, 0.4)]), **options).lesions[0]
    assert lesion.direction == "increase"
    assert np.linalg.norm(position(lesion) - GROWN) < 7


def test_smoothing_brings_out_a_faint_lesion():
    pair, inside = small_pair(changes=[(GROWN, 7, 0.08)]), GRID.distance_from(GROWN) < 5
    assert compare(**pair, smooth_mm=6).z[inside].mean() > 1.5 * compare(**pair).z[inside].mean()


def test_the_adjusted_change_discounts_what_healthy_tissue_did():
    pair, inside = small_pair(changes=()), GRID.distance_from((38, -8.5, 10.75)) < 7
    pair["post"].data[inside] *= 1.5
    (lesion,) = compare(**pair).lesions
    assert lesion.change_percent == pytest.approx(100 * (1.5 * 1.5 / 1.1 - 1), abs=4)
    assert lesion.adjusted_change_percent == pytest.approx(50, abs=4)


SHEAR = np.eye(4) + 0.02 * np.eye(4, k=1) * [[1], [1], [0], [0]]
GRIDS = {
    "straight": GRID,
    "oblique": Grid(GRID.shape, rigid([12, -9, 15]) @ GRID.affine),
    "sheared": Grid(GRID.shape, SHEAR @ GRID.affine),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("first", "second"), [("RAS", "LAS"), ("LAS", "SLP"), ("AIR", "RAS")])
def test_lesions_land_in_the_same_place_however_scans_are_stored(tmp_path, grid, first, second):
    pair = small_pair(grid=GRIDS[grid])
    image = stored_as(pair["pre"], first)
    image.set_qform(image.affine, 2, update_affine=False)  # ITK opens no sheared file without one
    nib.save(image, tmp_path / "pre.nii")
    analysis = compare(
        **pair | {"pre": tmp_path / "pre.nii", "post": stored_as(pair["post"], second)}
    )
    assert_finds_both(analysis)
    nib.save(analysis.image("lesions"), tmp_path / "lesions.nii")
    ours, theirs = (nib.load(tmp_path / name) for name in ("lesions.nii", "pre.nii"))
    assert ours.shape == theirs.shape
    assert_allclose(ours.affine, theirs.affine, atol=1e-5)
    ours, theirs = (sitk.ReadImage(tmp_path / name) for name in ("lesions.nii", "pre.nii"))
    assert ours.IsSameImageGeometryAs(theirs)


def test_voxels_outside_either_scan_are_left_out():
    pair = small_pair()
    finer = Grid((60, 70, 36), rigid([0, 0, 0], [-59, -72, -36]) @ np.diag([2.0, 2, 2, 1]))
    analysis = compare(**pair | {"post": resample(pair["post"], finer, order="cubic")})
    assert_finds_both(analysis)
    assert GRID.to_mm(np.argwhere(analysis.mask))[:, 2].max() < 35
    assert "outside one of the scans" in analysis.warnings[0]


def test_nan_backgrounds_masks_and_negative_values_as_spm_writes_them():
    pair, ball = small_pair(), GRID.distance_from(CENTRE) < 45
    for role in ("pre", "post"):
        pair[role] = pair[role].with_data(np.where(ball, pair[role].data - 0.5, np.nan))
    mask = Volume(np.where(GRID.distance_from(CENTRE) < 43, 1, np.nan), GRID)
    analysis = compare(**pair, mask=to_nifti(mask))
    assert_finds_both(analysis)
    assert_array_equal(analysis.mask, mask.data == 1)


SHARES = small_pair()["templates"][0].data
REST = 1 - SHARES.sum(axis=3, keepdims=True)
TEMPLATES = {
    "three files": [SHARES[..., k] for k in range(3)],
    "0 to 255 with zeros": [np.rint(255 * SHARES)],
    "not summing to one": [SHARES * [0.9, 0.6, 0.7]],
    "six classes": [np.concatenate([SHARES, REST / 4, REST / 4, REST / 2], axis=3)],
    "a class that never wins": [np.concatenate([SHARES, 0.02 * (1 - REST)], axis=3)],
    "a class of zeros": [np.concatenate([SHARES, 0 * REST], axis=3)],
}


@pytest.mark.parametrize("kind", TEMPLATES)
def test_templates_as_they_come(kind):
    templates = [Volume(data.astype(np.float32), GRID) for data in TEMPLATES[kind]]
    assert_finds_both(compare(**small_pair() | {"templates": templates}))


def test_two_dimensional_images():
    pair = small_pair()
    pre, post, shares = (
        v.cropped((slice(0, None), slice(0, None), slice(17, 18)))
        for v in (pair["pre"], pair["post"], *pair["templates"])
    )
    images = [nib.Nifti1Image(v.data[..., 0], v.grid.affine) for v in (pre, post)]
    lesion = compare(*images, templates=shares, aligned=True).lesions[0]
    assert np.linalg.norm(position(lesion) - GROWN) < 9
    with pytest.raises(InputError, match="cannot be registered"):
        compare(*images)


def test_the_atlas_can_be_placed_through_the_patients_t1():
    pet, t1 = (
        make_phantom(7, (), spacing_mm=4, uptake=u) for u in ((0.2, 0.2, 0.1), (0.6, 0.9, 0.15))
    )
    elsewhere = Volume(
        t1.pre.data,
        Grid(t1.pre.grid.shape, rigid([10, 0, -6], [50, 90, -200]) @ t1.pre.grid.affine),
    )
    analysis = compare(pet.pre, pet.post, anatomy=elsewhere, aligned=True)
    assert dice(analysis.mask, pet.tissues.data.sum(axis=3) > 0.5) > 0.93


@pytest.mark.parametrize(
    "mrf", [{"mrf": "potts"}, {"mrf": "potts", "mrf_algorithm": "icm"}, {"mrf": "adaptive"}]
)
def test_an_mrf_finds_the_changes_and_invents_none(mrf):
    assert_finds_both(compare(**small_pair(), **mrf))
    assert not compare(**small_pair(changes=()), **mrf).lesions


def test_a_new_threshold_shares_the_fit(analysis):
    only = analysis.with_threshold(Threshold(direction="decrease"))
    assert [x.direction for x in only.lesions] == ["decrease"]
    assert only.finder is analysis.finder
    with pytest.raises(InputError, match="Unknown setting 'methd'"):
        compare(**small_pair(), methd="huber")
