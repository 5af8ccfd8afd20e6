"""A brain that moved is told from a brain that changed."""

import csv
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_bgadjust import InputError, Settings, compare, open_analysis
from napari_bgadjust.imaging.deformation import Deformation
from napari_bgadjust.imaging.volume import Acquisition, Volume
from napari_bgadjust.measurement.shifts import shifts_of
from napari_bgadjust.pipelines.steps import deforming
from napari_bgadjust.results.cautions import of_warp
from napari_bgadjust.simulate.movement import moved
from napari_bgadjust.study.geometry import Geometry
from napari_bgadjust.study.matching import looks_like_mri, shows_anatomy
from napari_bgadjust.study.movement import Movement
from napari_bgadjust.study.warping import origins
from tests.scans import small_brain, small_pair, stored_as, write_pair

HEAD, OWN = small_brain()
PLACE = np.array([28, -12, 24])  # in the right hemisphere's white matter


def pair(movement, before=1, after=1):
    rng = np.random.default_rng(0)
    return HEAD.scan(rng, carried=before), HEAD.scan(rng, movement, carried=after)


def listed_ml(analysis, region):
    return np.count_nonzero(analysis.volume("lesions").data[region]) * analysis.grid.voxel_ml


@pytest.fixture(scope="module")
def widened():
    """Wider ventricles, and a new dark lesion that they carry along."""
    lesion, movement = HEAD.ball(PLACE, 16), HEAD.widening(3)
    scans = pair(movement, after=1 - 0.4 * lesion)
    return scans, lesion, movement, compare(*scans, **OWN)


def test_wider_ventricles_are_movement_and_the_lesion_keeps_its_contrast(widened):
    scans, lesion, movement, analysis = widened
    elsewhere = HEAD.ball(PLACE, 28) == 0
    assert listed_ml(compare(*scans, **OWN | {"deform": False}), elsewhere) > 20
    assert listed_ml(analysis, elsewhere) < 1
    assert (analysis.lesions[0].side, analysis.lesions[0].direction) == ("right", "decrease")
    pre, post = (scan.data[lesion == 1].mean() for scan in analysis.scans.values())
    assert 1 - post / pre > 0.85 * 0.4

    ventricles = analysis.shifts[0]
    assert analysis.movement.startswith("The ventricles widened by about 3 mm, from")
    true_ml = (moved(HEAD.ventricles * 1.0, movement).sum() - HEAD.ventricles.sum()) * 0.027
    assert ventricles.volume_after_ml - ventricles.volume_ml == pytest.approx(true_ml, rel=0.2)
    assert "warped by a smooth deformation" in " ".join(analysis.methods)


@pytest.mark.parametrize("contrast", [0.6, -0.5])
def test_a_new_lesion_in_the_cortex_is_not_closed_by_the_edges_beside_it(contrast):
    lesion = HEAD.ball(np.array([50, -12, 10]), 16)
    analysis = compare(*pair(HEAD.widening(3), after=1 + contrast * lesion), **OWN)
    pre, post = (scan.data[lesion == 1].mean() for scan in analysis.scans.values())
    assert analysis.warped
    assert (post / pre - 1) / contrast > 0.85


def test_the_warp_is_saved_reported_and_opens_again(widened, tmp_path):
    scans, *_, analysis = widened
    analysis.save(tmp_path, pdf=True)
    opened = open_analysis(tmp_path)
    assert opened.shifts == analysis.shifts
    assert nib.load(tmp_path / "displacement.nii.gz").shape == (*analysis.grid.shape, 3)
    assert_array_equal(opened.maps["unwarped"], scans[1].data[analysis.mask])
    with (tmp_path / "movement.csv").open() as file:
        assert next(csv.DictReader(file))["direction"] == "widened"
    assert (tmp_path / "lesions.csv").read_text().splitlines()[0].endswith(",volume_after_ml")
    assert analysis.movement in (tmp_path / "report.html").read_text("utf-8")


def test_a_push_keeps_its_side_and_volumes_are_each_visits_own():
    lesion, movement = HEAD.ball(PLACE, 16), HEAD.push(PLACE, 4)
    scans = [stored_as(scan, "LSP") for scan in pair(movement, after=1 + 0.6 * lesion)]
    analysis = compare(*scans, **OWN, remove_bias=True)
    assert "The midline moved to the left" in analysis.movement
    assert not analysis.doubts
    found = analysis.lesions[0]
    assert found.volume_after_ml > 1.05 * found.volume_ml
    shifts = analysis.maps["displacement"] @ np.linalg.inv(analysis.grid.affine[:3, :3]).T
    in_later_scan = analysis.lesion_ids[origins(analysis.mask, shifts)] == 1
    assert found.volume_after_ml == pytest.approx(in_later_scan.sum() * 0.027, rel=0.06)
    post = found.uptake["post"]
    assert post.total == pytest.approx(post.mean * found.volume_after_ml, rel=0.02)
    assert post.max == scans[1].get_fdata().max()

    true = stored_as(HEAD.t1.with_data(np.moveaxis(movement, 0, -1)), "LSP").get_fdata()[
        analysis.mask
    ]
    for axis in range(3):
        assert np.corrcoef(true[:, axis], analysis.maps["displacement"][:, axis])[0, 1] > 0.7


@pytest.mark.parametrize(("contrast", "direction"), [(0.8, "increase"), (-0.35, "decrease")])
def test_a_tumour_that_grew_by_pushing_is_not_warped_away(contrast, direction):
    tumour, movement = HEAD.ball(PLACE, 22), HEAD.push(PLACE, 3.5, 15)
    analysis = compare(*pair(movement, *[1 + contrast * tumour] * 2), **OWN)
    assert analysis.warped
    assert analysis.lesions[0].direction == direction
    assert listed_ml(analysis, moved(tumour, movement) - tumour > 0.5) > 0.7 * 0.027 * np.sum(
        moved(tumour, movement) - tumour > 0.5
    )


def test_swelling_is_a_doubt_unless_a_lesion_accounts_for_it(widened):
    grid, lesion = HEAD.t1.grid, widened[-1].lesions[0]
    push = Deformation(Volume(3 * np.moveaxis(HEAD.push(PLACE, 4, 16), 0, -1), grid))
    shifts = shifts_of(Movement(push, HEAD.brain, HEAD.ventricles, HEAD.brain, (0, 0)), Geometry())
    (swelling,) = (x for x in shifts if x.direction == "swelled")
    assert_allclose([swelling.x_mm, swelling.y_mm, swelling.z_mm], HEAD.centre_mm + PLACE, atol=3)
    assert not list(of_warp(shifts, [lesion]))
    assert [x.code for x in of_warp(shifts, [replace(lesion, x_mm=-28)])] == ["swelling"]


def test_a_lesion_on_an_edge_that_moved_far_is_doubted_until_it_is_judged(widened):
    analysis = widened[-1]
    assert not analysis.doubts
    allowed, mm = analysis.maps["allowance"], np.linalg.norm(analysis.maps["displacement"], axis=1)
    assert np.median(allowed[mm > 2]) > 3 * np.median(allowed[mm < 0.3])
    unsure = replace(analysis, maps=analysis.maps | {"allowance": np.abs(analysis.maps["z"]) / 4})
    assert "moved edge" in unsure.lesions[0].artefacts
    assert "lesion 1 lies on an edge" in unsure.doubts[0]
    assert not unsure.judged(1, "accepted").doubts


def test_a_brain_that_did_not_move_is_not_warped():
    scans = pair(None, after=1 - 0.4 * HEAD.ball(PLACE, 20))
    analysis = compare(*scans, **OWN)
    assert "did not improve the match" in " ".join(analysis.methods)
    assert_array_equal(analysis.z, compare(*scans, **OWN | {"deform": False}).z)


@pytest.mark.parametrize(("factor", "fault"), [(-3, "folds"), (0, "moves half of the brain")])
def test_an_implausible_warp_falls_back_to_rigid_with_a_doubt(widened, monkeypatch, factor, fault):
    def spoilt(*arguments):
        movement = find(*arguments)
        field = movement.deformation.field
        return replace(movement, deformation=Deformation(field.with_data(factor * field.data + 3)))

    find = deforming.find_movement
    monkeypatch.setattr(deforming, "find_movement", spoilt)
    analysis = compare(*widened[0], **OWN)
    assert not analysis.warped
    assert any(fault in text for text in analysis.doubts)


def test_only_mri_is_warped_by_default_and_rigid_turns_that_off(tmp_path, bgadjust):
    assert [Settings(**x).may_deform for x in ({}, {"aligned": True}, {"calibrate": False})] == [
        *(True, False, False)
    ]
    assert "movement" not in compare(**small_pair() | {"aligned": False}).details
    pre, post, tissues = write_pair(tmp_path)
    words = "compare", pre, post, "--template", tissues, "--aligned", "-o", tmp_path / "out"
    assert bgadjust(*words, "--rigid")[0] == 0
    assert open_analysis(tmp_path / "out").settings.deform is False
    with pytest.raises(InputError, match="Give that one too"):
        compare(pre, post, later_anatomy=post)


@pytest.mark.parametrize(("fwhm", "mri"), [(0, True), (4, False)])
def test_mri_on_coarse_voxels_is_known_by_the_edges_that_both_scans_share(fwhm, mri):
    rng, grid = np.random.default_rng(0), replace(HEAD.t1.grid, affine=np.diag([2.0, 2, 2, 1]))
    folds = Volume(ndimage.gaussian_filter(rng.standard_normal(grid.shape), 1.5) > 0, grid)
    scans = [
        folds.with_data(1 + folds.blurred(fwhm).data + rng.normal(0, 0.2, grid.shape))
        for _ in range(2)
    ]
    assert (shows_anatomy(*scans, HEAD.brain), looks_like_mri(*scans, HEAD.brain)) == (mri, False)
    named = replace(scans[0], acquisition=Acquisition(tracer="FDG"))
    assert not shows_anatomy(named, scans[1], HEAD.brain)
