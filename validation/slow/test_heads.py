"""Whole analyses of awkward heads and bodies."""

import numpy as np
import pytest
from nibabel.affines import apply_affine

from napari_bgadjust import InputError, compare, segment
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.progress import Progress
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.phantom import Sphere
from napari_bgadjust.study.head import Head
from tests.pipelines.test_heads import FADING, assert_only_the_fading, person, serious, visits
from tests.reference import dice
from tests.scans import position, rigid

__all__ = ["person"]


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


def test_a_wrong_voxel_size_is_named(person):
    pair = visits(person, "fdg")
    large = Grid(pair[0].grid.shape, np.diag([1.3, 1.3, 1.3, 1]) @ pair[0].grid.affine)
    analysis = compare(*(Volume(scan.data, large) for scan in pair), aligned=True)
    assert "litres, which no brain does" in analysis.doubts[0]
    assert "voxel size" in analysis.doubts[0]


def test_a_cut_off_crown_is_reported(person):
    pre, post = (scan.cropped(np.s_[0:, 0:, 0:37]) for scan in visits(person, "flair"))
    analysis = compare(pre, post)
    assert serious(analysis) == {"coverage"}
    assert dice(analysis.mask, person.brain(pre.grid)) > 0.9


def test_the_patients_t1_gives_the_outline_of_a_scan_too_blurred_to_show_the_skull(person):
    pre, post = (scan.blurred(17) for scan in visits(person, "amino acid"))
    turn = rigid((10, 0, -6), (5, 8, -6))
    t1 = person.scan("t1", person.field_of_view(2.5), turn=turn)
    alone, helped = (compare(pre, post, aligned=True, anatomy=a) for a in (None, t1))
    to_t1 = helped.geometry.between("pre", "anatomy").matrix
    of_t1 = Head.of(t1, Progress()).brain.seen_from(to_t1).mask(pre.grid)
    assert dice(helped.mask, of_t1) > 0.99 > dice(alone.mask, of_t1)
    assert dice(helped.mask, person.brain(pre.grid)) > 0.92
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
