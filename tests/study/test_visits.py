"""What is known of each visit, and how its scans lie, from the files to a saved result."""

import numpy as np
import pytest
from nibabel.affines import apply_affine
from numpy.testing import assert_allclose, assert_array_equal

from napari_bgadjust import compare, open_analysis
from napari_bgadjust.imaging.transform import Transform
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.simulate.phantom import make_phantom
from tests.dicoms import write_series
from tests.scans import rigid, small_pair


def test_transforms_join_only_end_to_start():
    ab = Transform("a", "b", rigid([0, 0, 90]))
    bc = Transform("b", "c", rigid([0, 0, 0], [5, 0, 0]))
    ca = ab.then(bc).inverse()
    assert (ca.source, ca.target) == ("c", "a")
    assert_allclose(apply_affine(ca.matrix, [5, 1, 0]), [1, 0, 0], atol=1e-12)
    with pytest.raises(ValueError, match="into c cannot go on from a"):
        bc.then(ab)


def test_the_acquisition_and_the_interval_are_saved_but_no_date(tmp_path):
    pair = small_pair()
    for name, day in (("pre", "20240301"), ("post", "20240412")):
        write_series(
            tmp_path / name, pair[name], Modality="MR", SeriesDate=day, AcquisitionDate=day
        )
    compare(**pair | {name: tmp_path / name for name in ("pre", "post")}).save(tmp_path / "out")
    visits = open_analysis(tmp_path / "out").visits
    assert [(v.days, v.acquisition.modality) for v in visits] == [(0, "MR"), (42, "MR")]
    assert not any(
        form in (tmp_path / "out/analysis.json").read_text() for form in ("2024-", "202403")
    )


def test_the_anatomy_is_saved_in_its_own_space_without_the_scalp(tmp_path, phantom):
    t1 = make_phantom(1, (), spacing_mm=4, uptake=(0.6, 0.9, 0.15))
    move, brain = rigid([10, 0, -6], [50, 90, -200]), t1.tissues.data.sum(axis=3) > 0.5
    elsewhere = Volume(t1.pre.data, Grid(brain.shape, move @ t1.pre.grid.affine))
    compare(phantom.pre, phantom.post, anatomy=elsewhere, aligned=True).save(tmp_path)
    opened = open_analysis(tmp_path)
    kept = opened.visits[0].anatomy.data
    assert_array_equal(kept[kept != 0], elsewhere.data[kept != 0])
    assert (kept != 0)[brain].sum() == pytest.approx((opened.mask & brain).sum(), rel=0.01)
    assert (kept != 0)[~brain].sum() < 0.1 * brain.sum()
    back = opened.geometry.between("anatomy", "pre").matrix @ move
    assert np.linalg.norm(apply_affine(back, [0, -20, 10]) - [0, -20, 10]) < 1
