import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from napari_bgadjust.mixture import contrast, fit_mixture, standardize
from napari_bgadjust.mixture.confidence import levels_by_integration, levels_by_sampling
from tests import reference
from tests.reference import COVARIANCES, MEANS, draw

APART = np.array([[0.0, 0], [12, 0], [0, 14]])
SHAPES = np.array([[[1, 0.5], [0.5, 1]], [[2, 0], [0, 0.5]], [[1.5, -0.5], [-0.5, 1]]])


def misfit(rule, y, joint, means, covariances):
    d = np.stack([reference.distances(y, m, c) for m, c in zip(means, covariances, strict=True)], 1)
    by_class = d[np.arange(len(y)), joint.argmax(axis=1)]
    return {"posterior": by_class, "mahalanobis": d.min(axis=1), "tle": -joint.sum(axis=1)}[rule]


@pytest.mark.parametrize("rule", ["posterior", "mahalanobis", "tle"])
def test_steps_match_a_reference_that_sorts(rule):
    y, templates, _ = draw(2000)
    expected = reference.em(y, templates, 3, keep=lambda *a: np.argsort(misfit(rule, *a))[:1500])
    options = {"method": "fast-tle"} if rule == "tle" else {"method": "trimmed", "assignment": rule}
    fit = fit_mixture(
        y,
        templates,
        trim=0.25,
        consistent=False,
        start="templates",
        max_iter=3,
        warn=False,
        **options,
    )
    assert_allclose(fit.means, expected[0], atol=1e-3)
    assert_allclose(fit.covariances, expected[1], atol=1e-3)
    assert_allclose(fit.weights, expected[2], atol=1e-3)


@pytest.mark.parametrize("method", ["trimmed", "fast-tle"])
@pytest.mark.parametrize("trim", [0.1, 0.3])
def test_consistency_factors_restore_the_width(method, trim):
    y, templates, _ = draw(40_000, 0, APART, SHAPES)
    options = {"n_classes": 3, "trim": trim, "start": fit_mixture(y, templates, "ml")}
    assert_allclose(fit_mixture(y, None, method, **options).covariances, SHAPES, atol=0.13)
    raw = fit_mixture(y, None, method, consistent=False, **options)
    assert np.trace(raw.covariances.sum(axis=0)) < 0.8 * np.trace(SHAPES.sum(axis=0))


@pytest.mark.parametrize("outliers", [0, 2000])
def test_trimming_recovers_the_weights_of_overlapping_classes(outliers):
    y, templates, _ = draw(60_000, gamma=[0.2, 0.5, 0.3])
    y[np.argsort(-templates[:, 0])[:outliers]] = [40, 5]  # a lesion, all in one tissue
    assert_allclose(fit_mixture(y, templates, "trimmed").weights, [0.2, 0.5, 0.3], atol=0.012)


def test_confidence_trimming_keeps_a_small_class_that_fast_tle_loses():
    kept = []
    for seed in range(5):  # one estimate from 400 voxels scatters by an eighth
        y, _, labels = draw(20_000, seed, APART, SHAPES, gamma=[1, 1, 0.01])
        start = fit_mixture(y, np.eye(3)[labels], "ml")
        ours, theirs = (
            fit_mixture(y, None, method, n_classes=3, trim=0.4, start=start, warn=False)
            for method in ("trimmed", "fast-tle")
        )
        kept.append(ours.weights[2] / np.mean(labels == 2))
        assert theirs.weights[2] < 1e-6
    assert np.mean(kept) == pytest.approx(1, rel=0.125)


def test_a_large_lesion_captures_a_huber_class_but_not_a_trimmed_one():
    y, templates, _ = draw(30_000)
    y[:3600] = np.random.default_rng(1).multivariate_normal([16, 14], COVARIANCES[1], 3600)

    def lesion_z(method):
        fit = fit_mixture(y, templates, method, warn=False)
        return contrast(standardize(fit, y, fit.posteriors(y, templates)))[:3600].mean()

    assert abs(lesion_z("huber")) < 2
    assert lesion_z("trimmed") < -8


def test_the_robust_start_keeps_a_tissue_that_is_unlike_the_rest():
    y, templates, _ = draw(20_000, 0, APART, SHAPES)
    assert_allclose(fit_mixture(y, templates, "trimmed", start="robust").means, APART, atol=0.1)


@pytest.mark.parametrize("start", ["otsu", "random"])
def test_starts_without_templates_find_the_classes(start):
    means = np.array([[0.0, 0], [9, 3], [18, -2]])
    y, _, _ = draw(5000, 0, means, SHAPES)
    fit = fit_mixture(y, None, "trimmed", n_classes=3, start=start)
    assert_allclose(fit.means[np.argsort(fit.means[:, 0])], means, atol=0.2)


def test_the_monotone_rule_does_not_depend_on_units():
    y, templates, _ = draw(4000)
    fits = [fit_mixture(y * unit, templates, "trimmed", monotone=True) for unit in (1e-3, 1e3)]
    assert fits[0].n_iter == fits[1].n_iter
    assert_allclose(fits[0].means * 1e3, fits[1].means / 1e3, rtol=1e-4)
    assert_allclose(fits[0].means * 1e3, MEANS, atol=0.6)


def test_confidence_levels_of_clean_data_are_uniform():
    y, templates, _ = draw(20_000, 0, APART, SHAPES)
    levels = fit_mixture(y, templates, "ml").confidence_levels(y, templates)
    assert stats.kstest(levels, "uniform").statistic < 0.01


@pytest.mark.parametrize("p", [1, 2, 3])
def test_numerical_levels_match_the_exact_gaussian_ones(p):
    (mean,), (covariance,) = reference.random_classes(1, p, seed=p)
    gaussian = stats.multivariate_normal(mean, covariance, seed=0)
    points = np.vstack([gaussian.rvs(200).reshape(-1, p), mean + 50])
    exact = stats.chi2.cdf(reference.distances(points, mean, covariance) ** 2, p)
    assert_allclose(levels_by_integration(gaussian.pdf, points, 3e-3), exact, atol=6e-3)
    assert_allclose(levels_by_sampling(gaussian.pdf, points, gaussian.rvs(10**5)), exact, atol=6e-3)


def test_numerical_levels_of_a_laplace_class_match_the_closed_form():
    points = np.linspace(0.5, 4, 20)  # all on one side, so the grid has to grow past them
    exact = 1 - np.exp(-points)
    assert_allclose(levels_by_integration(stats.laplace.pdf, points), exact, atol=3e-3)
