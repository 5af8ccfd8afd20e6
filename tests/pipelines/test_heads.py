"""Analyses of heads and bodies as a scanner gives them."""

import nibabel as nib
import numpy as np
import pytest

from napari_bgadjust import InputError, Threshold, compare, open_analysis
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.phantom import Sphere
from tests.reference import dice
from tests.scans import position, rigid, small_pair

FADING = Sphere((-28, 8, 22), (22, 22), (1.5, 0.4))


@pytest.fixture(scope="module")
def person():
    return make_person(31)


def visits(person, contrast, lesions=(), spacing=4, turn=None):
    grid = person.field_of_view(spacing)
    return [
        person.scan(contrast, grid, lesions, visit=visit, turn=moved)
        for visit, moved in enumerate((None, turn))
    ]


def serious(analysis):
    return {finding.code for finding in analysis.findings if finding.serious}


def assert_only_the_fading(analysis):
    (lesion,) = analysis.lesions
    assert (lesion.direction, lesion.side) == ("decrease", "left")
    assert np.linalg.norm(position(lesion) - FADING.centre_mm) < 11


def test_a_flat_brain_under_a_warm_scalp(person):
    pre, post = visits(person, "amino acid", [FADING], 3, rigid((4, -3, 5), (3, -4, 2)))
    analysis = compare(pre, post)
    assert dice(analysis.mask, person.brain(pre.grid)) > 0.9
    assert_only_the_fading(analysis)
    assert not serious(analysis)


@pytest.mark.parametrize("kind", ["noise", "leg", "ball"])
def test_what_is_no_brain_never_gets_a_clean_result(kind):
    grid, rng = Grid((50, 55, 50), np.diag([4.0, 4, 4, 1])), np.random.default_rng(0)
    mm = grid.to_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - 100
    radii = {"noise": np.inf, "leg": (65, 70, np.inf), "ball": (68, 85, 65)}[kind]
    shape = np.linalg.norm(mm / radii, axis=-1) < 1
    pair = (Volume(shape + 0.1 * rng.random(grid.shape, np.float32), grid) for _ in range(2))
    try:
        outcome = compare(*pair, aligned=True).summary
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(("No brain was found", "No conclusion"))


def test_an_outline_in_the_scalp_is_doubted_and_no_skin_is_saved(person, tmp_path):
    pre, post = visits(person, "t1", spacing=3)
    *place, x, y, z = compare(pre, post, aligned=True).geometry.outline.pose
    swollen = compare(pre, post, aligned=True, brain_pose=(*place, 1.14 * x, 1.14 * y, 1.14 * z))
    assert "runs through the scalp" in swollen.doubts[0]

    in_the_face = compare(pre, post, aligned=True, brain_pose=(0, 45, -50, 0, 0, 0, 0.9, 0.9, 0.9))
    in_the_face.with_threshold(Threshold("z", 50)).save(tmp_path)
    assert open_analysis(tmp_path).summary.startswith("No conclusion")
    assert "No change found" not in (tmp_path / "report.html").read_text()
    saved = np.asarray(nib.load(tmp_path / "scan_pre.nii.gz").dataobj) != 0
    nose = pre.grid.distance_from((0, 95, -55)) < 14
    assert saved.any()
    assert not saved[nose].any()


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        ({"brain_centre": (1, 2)}, "numbers X,Y,Z"),
        ({"brain_centre": (1, 2, np.nan)}, "numbers X,Y,Z"),
        ({"brain_pose": (0,) * 9}, "multiples of the atlas"),
        ({"brain_pose": (1,) * 9, "brain_centre": (0, 0, 0)}, "not both"),
        ({"brain_centre": (0, 0, 900)}, "outside the scan"),
        ({"brain_pose": (0, 0, 900, 0, 0, 0, 1, 1, 1)}, "outside the scan"),
        ({"brain_centre": (0, 0, 0), "templates": small_pair()["templates"]}, "own templates"),
    ],
)
def test_a_placement_that_cannot_be_used(phantom, placement, message):
    with pytest.raises(InputError, match=message):
        compare(phantom.pre, phantom.post, aligned=True, **placement)
