"""Each verdict, by causing it."""

import numpy as np
import pydicom
import pytest

from napari_bgadjust import InputError, classify, compare
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.reporting.description import verdict
from napari_bgadjust.simulate.phantom import Sphere, make_phantom
from tests.dicoms import write_series
from tests.reference import dice
from tests.scans import GRID, GROWN, small_pair


def codes(analysis):
    return {finding.code for finding in analysis.findings}


def test_a_good_fit_raises_none(analysis):
    assert not codes(analysis)
    assert "nothing wrong" in verdict(analysis)


def test_heavy_tails_are_allowed_for_or_else_doubted():
    pair = small_pair(changes=())
    pair["post"].data[:] += 0.03 * np.random.default_rng(0).standard_t(2.5, GRID.shape)
    pair["post"].data.clip(0.01, out=pair["post"].data)  # below zero, they would be dropouts
    theory, plain = compare(**pair, null="rft"), compare(**pair, calibrate=False)
    assert codes(theory) == codes(plain) == {"heavy tails"}
    assert "caution" in verdict(theory)
    assert "null=background" in theory.doubts[0]
    assert "no --plain" in plain.doubts[0]
    remedied = compare(**pair)
    assert codes(remedied) == {"heavy tails"}
    assert len(remedied.lesions) <= len(theory.lesions) / 5


def test_a_fit_that_a_lesion_has_bent():
    pair, inside = small_pair(changes=[(GROWN, 12, 0.8)]), GRID.distance_from(GROWN) < 9
    bent, remedied = compare(**pair, method="ml"), compare(**pair)
    assert bent.z[inside].mean() < 0.75 * remedied.z[inside].mean()
    assert ("bent" in codes(bent), codes(remedied)) == (True, set())


def test_a_class_that_swallowed_a_lesion():
    phantom = make_phantom(4, [Sphere((22, 0, 22), (60, 60), (1, 0.5))], spacing_mm=4)
    pair = {"templates": phantom.tissues, "aligned": True}
    assert "swallowed" in codes(compare(phantom.pre, phantom.post, **pair, method="huber"))
    assert not codes(compare(phantom.pre, phantom.post, **pair))


def test_a_tissue_that_changed_alone_is_not_called_swallowed():
    phantom = make_phantom(4, (), spacing_mm=4, noise=0.02, change=(1.0, 2.0, 1.0))
    assert "swallowed" not in codes(
        compare(phantom.pre, phantom.post, templates=phantom.tissues, aligned=True)
    )


def test_a_change_of_half_the_brain_is_not_passed_over(phantom):
    right = np.arange(phantom.post.grid.shape[0])[:, None, None] > 24
    post = phantom.post.with_data(phantom.post.data * (1 - np.float32(0.35) * right))
    assert "uneven" in codes(compare(phantom.pre, post, templates=phantom.tissues, aligned=True))


def test_more_trimming_finds_a_tumour_too_large_for_the_default():
    phantom = make_phantom(4, [Sphere((15, -10, 18), (95, 95), (1, 0.5))], spacing_mm=4)
    pair = {"pre": phantom.pre, "post": phantom.post, "templates": phantom.tissues, "aligned": True}
    missed, remedied = compare(**pair), compare(**pair, trim=0.5)
    assert missed.summary == "No conclusion: the background could not be learnt."
    assert "trimming fraction to 0.5" in missed.doubts[-1]
    assert dice(remedied.volume("lesions").data > 0, (phantom.truth.data > 0) & missed.mask) > 0.9


def test_a_mask_of_little_but_the_tumour():
    mask = Volume(GRID.distance_from(GROWN) < 12, GRID)
    assert "mask holds only" in compare(**small_pair(), mask=mask).doubts[0]


def test_a_mask_of_a_slab_of_the_whole_head_may_show_the_face(phantom):
    slab = np.zeros(phantom.pre.grid.shape, bool)
    slab[..., 14:26] = True
    assert slab.sum() * phantom.pre.grid.voxel_ml < 2500
    mask = phantom.pre.with_data(slab)
    assert "face" in codes(compare(phantom.pre, phantom.post, mask=mask, aligned=True))


def test_a_brain_placed_back_to_front_does_not_swap_the_sides(phantom):
    pose = (0, -20, 8, 0, 0, 180, 0.95, 0.95, 0.95)
    lesions = compare(phantom.pre, phantom.post, aligned=True, brain_pose=pose).lesions[:2]
    assert {(x.x_mm > 0, x.side) for x in lesions} == {(False, "left"), (True, "right")}


def test_no_convergence():
    assert "did not converge" in compare(**small_pair(), max_iter=2).warnings[0]


@pytest.mark.parametrize(("axis", "code"), [(2, "registration"), (0, "mirrored")])
def test_a_second_scan_that_is_the_wrong_way_round(phantom, axis, code):
    post = phantom.post.with_data(np.flip(phantom.post.data, axis))
    assert code in codes(compare(phantom.pre, post, templates=phantom.tissues))


def test_an_atlas_that_does_not_fit(phantom):
    upside_down = (scan.with_data(scan.data[..., ::-1]) for scan in (phantom.pre, phantom.post))
    with pytest.raises(InputError, match="the right way up"):
        compare(*upside_down, aligned=True)
    askew = (20, -20, 25, 30, 0, 0, 0.9, 0.9, 0.9)
    assert "atlas" in codes(compare(phantom.pre, phantom.post, aligned=True, brain_pose=askew))


@pytest.mark.parametrize("short", ["pre", "post"])
def test_brain_that_either_scan_leaves_out(phantom, short):
    scans = {"pre": phantom.pre, "post": phantom.post}
    scans[short] = scans[short].cropped(np.s_[0:, 0:, 0:32])
    brain = phantom.tissues.data.sum(axis=3) > 0.5
    (text,) = (f.text for f in compare(**scans, aligned=True).findings if f.code == "coverage")
    assert int(text.partition("%")[0]) == pytest.approx(
        100 * brain[..., 32:].sum() / brain.sum(), abs=4
    )


@pytest.mark.parametrize(
    ("day", "found"), [("20240229", {"order"}), ("20240302", set()), ("ANON", set())]
)
def test_visits_given_in_the_wrong_order(tmp_path, day, found):
    pair = small_pair()
    write_series(tmp_path / "a", pair["pre"], Modality="MR")
    with pydicom.config.disable_value_validation():
        write_series(
            tmp_path / "b", pair["post"], Modality="MR", SeriesDate=day, AcquisitionDate=day
        )
    analysis = compare(**pair | {"pre": tmp_path / "a", "post": tmp_path / "b"})
    assert codes(analysis) == {"shading", *found}
    assert "2024" not in " ".join(analysis.warnings)


@pytest.mark.parametrize(("voxel_mm", "found"), [(5, False), (8, True)])
def test_a_map_of_the_whole_head_may_show_the_face(voxel_mm, found):
    noise = np.random.default_rng(0).standard_normal((20, 20, 20), np.float32)
    image = Volume(noise, Grid(noise.shape, np.diag([voxel_mm] * 3 + [1.0])))
    assert ("face" in codes(classify(image))) == found
