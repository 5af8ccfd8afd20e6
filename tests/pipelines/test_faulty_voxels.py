"""No voxel that is zero, negative, clipped or missing may pass for a lesion."""

import numpy as np
import pytest

from napari_bgadjust import compare
from napari_bgadjust.imaging.faults import clipped, measured
from napari_bgadjust.imaging.volume import Grid, Volume
from tests.scans import FADED, GRID, GROWN, rigid, small_pair

SPOT = GRID.distance_from(FADED)


def with_stable_spot():
    pair = small_pair(changes=[(GROWN, 7, 0.3)])
    for role in ("pre", "post"):
        pair[role].data[:] *= 1 + 1.5 / (1 + np.exp((SPOT - 10) / 2))
    return pair


def findings(analysis):
    return {x.code: x.serious for x in analysis.findings}


@pytest.mark.parametrize("role", ["pre", "post"])
@pytest.mark.parametrize("value", [0, -0.02, -32768, 32767, np.nan, np.inf])
def test_a_few_faulty_voxels_are_left_out_with_a_note(role, value):
    pair = with_stable_spot()
    pair[role].data[SPOT < 3.2] = value
    pair["post"] = Volume(
        pair["post"].data, Grid(GRID.shape, rigid((0, 0, 0), (0.2, 0, 0)) @ GRID.affine)
    )
    analysis = compare(**pair)
    assert [lesion.side for lesion in analysis.lesions] == ["right"]
    assert np.abs(analysis.z[SPOT < 12]).max() < 4
    assert findings(analysis) == {"holes": False}


def test_a_large_hole_is_a_doubt_that_says_where():
    pair = with_stable_spot()
    pair["post"].data[SPOT < 8] = 0
    analysis = compare(**pair)
    assert [lesion.side for lesion in analysis.lesions] == ["right"]
    assert "at (-22, -31, 2) mm" in analysis.doubts[0]


def test_a_voxel_below_zero_that_is_analysed_gets_an_ordinary_z():
    pair = with_stable_spot()
    pair["pre"].data[SPOT < 4.5] = 0.1  # a rim, so that it is no dropout
    pair["pre"].data[SPOT.min() == SPOT] = -0.02
    analysis = compare(**pair)
    assert analysis.mask[SPOT < 4.5].all()
    assert analysis.z.max() < 1.5 * np.median(analysis.z[SPOT < 4.5])


def test_z_does_not_leap_as_a_voxel_in_a_stable_tumour_passes_zero():
    def z_with(value):
        pair = with_stable_spot()
        for role in ("pre", "post"):
            pair[role].data[SPOT < 14] *= 3
        pair["pre"].data[SPOT < 3.2] = 0.1
        pair["pre"].data[SPOT.min() == SPOT] = value
        return compare(**pair, match_resolution=False).z[SPOT.min() == SPOT]

    assert z_with(-0.02) == pytest.approx(z_with(0.02), rel=0.05)


@pytest.mark.parametrize("role", ["pre", "post"])
def test_clipping_is_no_change_but_is_doubted(role):
    pair = with_stable_spot()
    np.minimum(pair[role].data, 0.65 * pair[role].data.max(), out=pair[role].data)
    analysis = compare(**pair)
    assert [lesion.side for lesion in analysis.lesions] == ["right"]
    assert findings(analysis) == {"clipped": True}


def test_what_fades_to_zero_or_is_hot_and_large_is_kept():
    cavity = np.clip(SPOT / 10 - 1, 0, 1).astype(np.float32)
    cavity[GRID.distance_from(GROWN) < 9] = 20
    assert np.isfinite(measured(Volume(cavity, GRID)).data).all()


def test_an_even_tumour_and_a_repeated_maximum_are_not_clipping():
    healthy = np.random.default_rng(0).normal(1, 0.1, 999)
    assert not clipped(np.append(healthy, np.full(50, 3))).any()
    assert not clipped(healthy.repeat(8), repeats=8).any()
    assert clipped(healthy.clip(0, 1.2)).sum() == np.sum(healthy >= 1.2)
