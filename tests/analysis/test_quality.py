"""Each verdict, by causing it."""

import numpy as np
import pytest

from napari_bgadjust import compare
from napari_bgadjust.analysis.quality import verdict
from napari_bgadjust.imaging.resample import resample
from napari_bgadjust.simulate.phantom import Sphere, make_phantom
from tests.scans import GRID, rigid, small_pair


def codes(analysis):
    return {finding.code for finding in analysis.findings}


def test_a_good_fit_raises_none(analysis):
    assert not codes(analysis)
    assert "nothing wrong" in verdict(analysis)


def test_heavy_tails():
    pair = small_pair(changes=())
    pair["post"].data[:] += 0.03 * np.random.default_rng(0).standard_t(2.5, GRID.shape)
    analysis = compare(**pair)
    assert codes(analysis) == {"heavy tails"}
    assert "caution" in verdict(analysis)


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


@pytest.mark.parametrize(
    "move", [rigid([0, 0, 0], [2, 0, 0]), rigid([2.5, 0, 0])], ids=["shift", "nod"]
)
def test_a_rim_from_misalignment(phantom, move):
    post = resample(phantom.post, phantom.post.grid, move, "cubic")
    analysis = compare(phantom.pre, post, templates=phantom.tissues, aligned=True)
    assert "rim" in codes(analysis)
    mm = analysis.grid.to_mm(np.argwhere(analysis.mask))
    true = np.sqrt(np.square(mm @ (move[:3, :3] - np.eye(3)).T + move[:3, 3]).sum(axis=1).mean())
    assert analysis.details["quality"]["apparent_motion_mm"] == pytest.approx(true, rel=0.3)


def test_no_convergence():
    assert "did not converge" in compare(**small_pair(), max_iter=2).warnings[0]


@pytest.mark.parametrize(("axis", "code"), [(2, "registration"), (0, "mirrored")])
def test_a_second_scan_that_is_the_wrong_way_round(phantom, axis, code):
    post = phantom.post.with_data(np.flip(phantom.post.data, axis))
    assert code in codes(compare(phantom.pre, post, templates=phantom.tissues))


def test_an_atlas_that_does_not_fit(phantom):
    upside_down = (scan.with_data(scan.data[..., ::-1]) for scan in (phantom.pre, phantom.post))
    assert "atlas" in codes(compare(*upside_down, aligned=True))
