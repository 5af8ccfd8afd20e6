import numpy as np
import pytest

from napari_bgadjust import InputError, Threshold, classify, segment
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.mrf import potts
from napari_bgadjust.pipelines.classify import enhancement_map
from napari_bgadjust.simulate.fields import POTTS_MEANS, activation_set, potts_scene
from napari_bgadjust.simulate.phantom import smooth_noise
from tests.reference import dice
from tests.scans import FADED, GRID, GROWN, small_pair, three_contrasts


def flat(image):
    return Volume(np.float32(image)[..., None], Grid((*image.shape, 1), np.eye(4)))


@pytest.mark.parametrize("mrf", [None, "potts"])
def test_segment_finds_the_tissues_and_the_lesion(mrf):
    arguments, lesion = three_contrasts()
    analysis = segment(**arguments, mrf=mrf)
    assert dice(analysis.volume("lesions").data > 0, lesion) > 0.95
    truth = arguments["templates"][0].data.argmax(axis=3)[analysis.mask]
    assert np.mean(analysis.maps["posteriors"].argmax(axis=1) == truth) > 0.99
    assert not analysis.warnings


def test_without_the_atlas_the_rule_is_the_papers():
    analysis = segment(**three_contrasts()[0])
    rule = Threshold("significance", 1e-4, "increase", t2_value=1e-3, use_atlas=False)
    means, sds = analysis.fit.means[1], np.sqrt(np.diag(analysis.fit.covariances[1]))
    t2, flair = (analysis.scans[role].data[analysis.mask] for role in ("t2", "flair"))
    expected = (
        analysis.maps["outliers"]
        & (t2 > means[1] + 3.0902 * sds[1])
        & (flair > means[2] + 3.719 * sds[2])
    )
    np.testing.assert_array_equal(analysis.with_threshold(rule).lesion_ids > 0, expected)
    assert analysis.maps["outliers"].mean() == pytest.approx(0.3, abs=0.001)


def test_swapped_sequences_are_noticed():
    arguments, _ = three_contrasts()
    swapped = arguments | {"t1": arguments["t2"], "t2": arguments["t1"]}
    assert "right place" in segment(**swapped).warnings[-1]


@pytest.mark.parametrize("mrf", ["potts", "adaptive"])
def test_classify_takes_a_map_in_any_units(mrf):
    image, labels = activation_set("small", 0)
    plain, scaled = (classify(flat(x), mrf=mrf) for x in (image, 1e-3 * image + 5))
    assert dice(plain.volume("change").data[:, :, 0, 0] > 0.5, labels == 0) > 0.85
    assert dice(plain.lesion_ids > 0, scaled.lesion_ids > 0) > 0.95


def test_free_states_recover_a_scene_and_its_regions():
    image, labels = potts_scene(0)
    truth = POTTS_MEANS[labels]
    tumour, baseline = (
        truth > 2,
        (truth > 8) * 5 + np.random.default_rng(0).standard_normal(truth.shape),
    )
    options = {"mrf": "potts", "states": (10, 10), "change_threshold": 5, "smooth_noise": False}
    analysis = classify(flat(image), tumour=flat(tumour), baseline=flat(baseline), **options)
    assert np.mean((analysis.maps["scene"] - truth.ravel()) ** 2) < 0.05
    regions = analysis.details["regions"]
    assert regions["healthy"]["estimated_percent"] < 0.1
    assert regions["tumour"]["estimated_percent"] == pytest.approx(
        100 * np.mean(truth[tumour] > 5), abs=1
    )


def test_the_uptake_index_can_be_classified_or_subtracted():
    plain, noise = small_pair()["pre"], np.random.default_rng(0).normal(0, 0.03, GRID.shape)
    inside = GRID.distance_from(GROWN) < 9
    enhanced = plain.with_data(np.float32(50 * plain.data * np.exp(noise + 0.4 * inside)))
    analysis = classify(enhanced, plain=plain, aligned=True)
    assert dice(analysis.volume("lesions").data > 0, inside) > 0.95
    assert analysis.lesions[0].uptake["map"].mean == pytest.approx(0.4, abs=0.02)
    assert (
        np.nanmax(
            np.abs(enhancement_map(plain, enhanced, minus=analysis.scans["map"], aligned=True).data)
        )
        < 1e-5
    )


def test_a_thresholded_map_is_refused():
    image = activation_set("large", 0)[0]
    with pytest.raises(InputError, match="before it was thresholded"):
        classify(flat(image * (image > 3)), mask=flat(np.ones_like(image)))


def noisy(*spheres):
    image = smooth_noise(GRID, 5, np.random.default_rng(0))
    return Volume(
        image + sum(h * (GRID.distance_from(c) < r) for c, r, h in spheres).astype(np.float32), GRID
    )


@pytest.mark.parametrize(
    ("radius", "height", "others"),
    [(18, 3, []), (10, 5, [(FADED, 20, 14)])],
    ids=["faint", "beside a strong one"],
)
def test_the_adaptive_model_keeps_a_weak_lesion(radius, height, others):
    found = classify(noisy((GROWN, radius, height), *others)).volume("lesions").data > 0
    assert found[GRID.distance_from(GROWN) < radius].mean() > 0.7


def test_a_map_around_zero_has_no_ratio_to_its_background(analysis):
    assert analysis.lesions[0].uptake["post"].ratio > 1
    lesions = classify(analysis.volume("z").with_data(analysis.z + 0.05 * analysis.mask)).lesions
    assert np.isnan([lesion.uptake["map"].ratio for lesion in lesions]).tolist() == [True, True]


def test_segmenting_says_when_its_mrf_did_not_converge(monkeypatch):
    monkeypatch.setattr(potts, "_WINDOW", 50)  # longer than it may run
    assert "did not converge" in segment(**three_contrasts()[0], mrf="potts").doubts[0]
