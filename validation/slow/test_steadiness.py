"""One pair gives one answer."""

import nibabel as nib
import numpy as np
import pytest

from napari_bgadjust import compare, open_analysis
from napari_bgadjust.simulate.body import make_person
from napari_bgadjust.simulate.phantom import NEW
from tests.scans import rigid, stored_as


@pytest.fixture(scope="module")
def scans():
    """Enough voxels that the fits work on samples of them."""
    person = make_person(31)
    grid, turn = person.field_of_view(2.5), rigid((3, -2, 4), (2, 1, -3))
    return person.scan("water", grid, [NEW]), person.scan("water", grid, [NEW], visit=1, turn=turn)


@pytest.fixture(scope="module")
def answer(scans):
    return compare(*scans)


def assert_same(one, other):
    first, second = (nib.as_closest_canonical(x.image("z")).get_fdata() for x in (one, other))
    assert np.quantile(np.abs(first - second)[first != 0], 0.99) < 0.02
    volumes = [[lesion.volume_ml for lesion in x.lesions] for x in (one, other)]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.02) != []


def test_in_another_voxel_order(scans, answer):
    assert_same(answer, compare(stored_as(scans[0], "SLP"), stored_as(scans[1], "LPI")))


@pytest.mark.parametrize("seed", range(2))
def test_changed_by_one_part_in_a_million(scans, answer, seed):
    rng = np.random.default_rng(seed)
    jitter = (1 + 1e-6 * rng.standard_normal(scans[0].grid.shape, np.float32) for _ in scans)
    assert_same(answer, compare(*(x.with_data(x.data * next(jitter)) for x in scans)))


def test_from_the_command_line(scans, answer, bgadjust, tmp_path):
    paths = tmp_path / "pre.nii", tmp_path / "post.nii"
    for scan, path in zip(scans, paths, strict=True):
        nib.save(stored_as(scan, "RAS"), path)
    assert bgadjust("compare", *paths, "-o", tmp_path / "results")[0] == 0
    assert_same(answer, open_analysis(tmp_path / "results"))
