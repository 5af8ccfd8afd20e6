"""Analyses of heads and bodies as a scanner gives them."""

import shlex

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from numpy.testing import assert_array_equal

from napari_bgadjust import InputError, Settings, Threshold, compare, open_analysis, segment
from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.pipelines.request import Request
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


def test_a_whole_body_is_registered_by_its_brain_and_its_trunk_is_refused():
    person, turn = make_person(32, trunk=True), rigid((5, 0, 12), (4, -3, 2))
    pre, post = visits(person, "fdg", [FADING], 4.5, turn)
    analysis = compare(pre, post)
    assert analysis.grid is pre.grid
    assert analysis.image("post").shape == pre.grid.shape
    assert_only_the_fading(analysis)
    mm = pre.grid.to_mm(np.argwhere(analysis.mask))
    found = np.array(analysis.details["registration"]["post"]["matrix"])
    assert np.linalg.norm(apply_affine(found, mm) - apply_affine(turn, mm), axis=1).mean() < 0.5

    trunks = [scan.cropped(np.s_[0:, 0:, 0:130]) for scan in (pre, post)]
    with pytest.raises(InputError, match=r"No brain was found in the before scan.*--brain-centre"):
        compare(*trunks)
    with pytest.raises(InputError, match="No brain was found in the after scan"):
        compare(pre, trunks[1])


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


def test_a_wrong_voxel_size_is_named(person):
    pair = visits(person, "fdg")
    large = Grid(pair[0].grid.shape, np.diag([1.3, 1.3, 1.3, 1]) @ pair[0].grid.affine)
    analysis = compare(*(Volume(scan.data, large) for scan in pair), aligned=True)
    assert "litres, which no brain does" in analysis.doubts[0]
    assert "voxel size" in analysis.doubts[0]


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


def test_a_cut_off_crown_is_reported(person):
    pre, post = (scan.cropped(np.s_[0:, 0:, 0:37]) for scan in visits(person, "flair"))
    analysis = compare(pre, post)
    assert serious(analysis) == {"coverage"}
    assert dice(analysis.mask, person.brain(pre.grid)) > 0.9


def test_the_patients_t1_betters_the_outline_of_a_scan_too_blurred_to_show_the_skull(person):
    pre, post = (scan.blurred(14) for scan in visits(person, "amino acid"))
    t1 = person.scan("t1", person.field_of_view(2.5), turn=rigid((10, 0, -6), (5, 8, -6)))
    alone, helped = (compare(pre, post, aligned=True, anatomy=a) for a in (None, t1))
    truth = person.brain(pre.grid)
    assert dice(helped.mask, truth) > dice(alone.mask, truth) + 0.01
    assert not serious(helped)


def test_three_sequences_of_a_raw_head_are_segmented(person):
    grid, plaque = person.field_of_view(3), (24, -10, 28)
    t1, t2, flair = (
        person.scan(name, grid, [Sphere(plaque, (14, 14), (added, added))], turn=turn, noise=0.03)
        for name, added, turn in (
            ("t1", -0.2, None),
            ("t2", 0.9, rigid((2, 0, 3), (1, 2, 0))),
            ("flair", 0.7, rigid((-3, 1, 0), (0, -2, 2))),
        )
    )
    analysis = segment(t1, t2, flair)
    assert not serious(analysis)
    assert np.linalg.norm(position(analysis.lesions[0]) - plaque) < 7
    assert person.brain(grid)[analysis.volume("lesions").data > 0].all()


@pytest.mark.parametrize(
    "placement",
    [{"brain_centre": (-2.5, -20, 8)}, {"brain_pose": (-1, -20, 8, -2, 0, 1.5, 0.9, 0.91, 0.88)}],
)
def test_a_placement_is_saved_and_repeated_by_its_command(person, tmp_path, bgadjust, placement):
    paths = {role: tmp_path / f"{role}.nii" for role in ("pre", "post")}
    for scan, path in zip(visits(person, "fdg"), paths.values(), strict=True):
        write_volume(scan, path)
    request = Request("compare", paths, Settings(aligned=True, **placement))
    assert bgadjust(*shlex.split(request.command(str(tmp_path / "out")))[1:])[0] == 0
    opened = open_analysis(tmp_path / "out")
    assert {name: getattr(opened.settings, name) for name in placement} == placement
    assert_array_equal(opened.mask, request.run().mask)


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
