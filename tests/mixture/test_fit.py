import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.mixture import GaussianMixture

from napari_bgadjust.errors import Cancelled, FitWarning, InputError
from napari_bgadjust.mixture import fit_mixture
from napari_bgadjust.mixture.em import settled
from napari_bgadjust.mixture.packing import thinned_rows
from napari_bgadjust.mixture.weighting import huber_shrinkage
from napari_bgadjust.progress import Progress
from tests import reference
from tests.reference import COVARIANCES, MEANS, draw


def assert_matches(fit, expected, tolerance):
    for ours, theirs in zip((fit.means, fit.covariances, fit.weights), expected, strict=True):
        assert_allclose(ours, theirs, atol=tolerance, rtol=tolerance)


@given(st.integers(1, 4), st.integers(1, 4), st.integers(300, 2500), st.integers(0, 99))
def test_plain_steps_match_the_reference_for_any_channels_and_classes(p, n_classes, n, seed):
    y, templates, _ = draw(n, seed, *reference.random_classes(n_classes, p, seed))
    fit = fit_mixture(y, templates, "ml", max_iter=4, tol=0, warn=False)
    assert_matches(fit, reference.em(y, templates, 4), 2e-4)


def test_trace_is_the_log_likelihood_in_the_units_of_the_data():
    y, templates, _ = draw(3000)
    fit = fit_mixture(y, templates, "ml", max_iter=4, tol=0, warn=False)
    joint = reference.joint_densities(y, templates, *reference.em(y, templates, 3))
    assert fit.trace[-1] == pytest.approx(np.log(joint.sum(axis=1)).mean(), abs=1e-5)


@pytest.mark.parametrize("quantile", [0.99, 0.8])
def test_one_pass_huber_has_the_fixed_point_of_the_papers_two_passes(quantile):
    y, templates, _ = draw(3000)
    y[:40] = np.random.default_rng(1).normal(15, 1, (40, 2))
    options = {"quantile": quantile, "consistent": False, "tol": 0, "warn": False}
    fit = fit_mixture(y, templates, max_iter=200, **options)
    assert_matches(fit, reference.em(y, templates, 200, quantile), 1e-3)


def test_without_templates_it_agrees_with_scikit_learn():
    means, covariances = np.array([[0.0, 0], [4, 1], [9, -3]]), np.array([np.eye(2)] * 3)
    y, _, _ = draw(4000, 0, means, covariances, gamma=[3, 1, 1])
    fit = fit_mixture(y, method="ml", n_classes=3, tol=1e-8)
    peer = GaussianMixture(3, tol=1e-8, means_init=means, max_iter=500).fit(y)
    assert_matches(fit, (peer.means_, peer.covariances_, peer.weights_), 3e-3)


@pytest.mark.parametrize("method", ["ml", "huber", "trimmed"])
def test_recovers_the_parameters_of_a_large_image(method):
    y, templates, _ = draw(150_000, gamma=[0.5, 0.3, 0.2])
    fit = fit_mixture(y, templates, method)
    assert fit.converged
    assert_allclose(fit.means, MEANS, atol=0.05)
    assert_allclose(np.linalg.eigvalsh(fit.covariances), np.linalg.eigvalsh(COVARIANCES), rtol=0.06)
    assert_allclose(fit.weights, [0.5, 0.3, 0.2], atol=0.02)


def test_huber_resists_a_lesion_that_bends_the_plain_fit():
    y, templates, _ = draw(30_000)
    y[:200] = np.random.default_rng(1).normal(15, 1, (200, 2))
    plain, huber = (fit_mixture(y, templates, m).covariances[1] for m in ("ml", "huber"))
    assert np.abs(huber - COVARIANCES[1]).max() < np.abs(plain - COVARIANCES[1]).max() / 3


@pytest.mark.parametrize("p", [1, 2, 3, 5])
def test_huber_shrinkage_matches_quadrature(p):
    c, density = stats.chi2.ppf(0.7, p), stats.chi2(p).pdf

    def mean_of(f):
        return integrate.quad(f, 0, c)[0] + integrate.quad(f, c, np.inf)[0]

    expected = mean_of(lambda x: min(x, c) * density(x)) / p
    expected /= mean_of(lambda x: min(1, c / x) * density(x))
    assert huber_shrinkage(p, 0.7) == pytest.approx(expected, rel=1e-6)


@given(st.floats(-8, 8), st.floats(-8, 8))
def test_parameters_follow_the_units(log_a, log_b):
    y, templates, _ = draw(2000)
    units = 10.0 ** np.array([log_a, log_b])
    fit, scaled = fit_mixture(y, templates), fit_mixture(y * units, templates)
    assert_allclose(scaled.means / units, fit.means, rtol=1e-4)
    assert_allclose(scaled.covariances / np.outer(units, units), fit.covariances, rtol=1e-3)


@pytest.mark.parametrize("method", ["huber", "trimmed"])
def test_any_thread_count_gives_the_same_bits(monkeypatch, method):
    y, templates, _ = draw(170_001)
    fits = []
    for threads in "135":
        monkeypatch.setenv("BGADJUST_THREADS", threads)
        fits.append(fit_mixture(y, templates, method))
    for fit in fits[1:]:
        assert_array_equal(fit.covariances, fits[0].covariances)
        assert fit.trace == fits[0].trace


def test_posteriors_follow_bayes_rule_and_respect_zero_templates():
    y, templates, _ = draw(1500)
    fit = fit_mixture(y, templates)
    templates[:500, 1] = 0
    joint = reference.joint_densities(y, templates, fit.means, fit.covariances, fit.weights)
    w = fit.posteriors(y, templates)
    assert_allclose(w, joint / joint.sum(axis=1, keepdims=True), atol=1e-4)
    assert not w[:500, 1].any()


def test_student_posteriors_match_scipy():
    y, templates, _ = draw(1500)
    fit = fit_mixture(y, templates)
    classes = zip(fit.means, fit.covariances, strict=True)
    joint = np.stack([stats.multivariate_t(m, c, df=3).pdf(y) for m, c in classes], axis=1)
    joint *= templates * fit.weights
    expected = joint / joint.sum(axis=1, keepdims=True)
    assert_allclose(fit.posteriors(y, templates, dof=3), expected, atol=1e-4)


def test_an_absurd_value_leaves_everything_finite():
    y, templates, _ = draw(5000)
    y[0] = [1e30, -1e30]
    fit = fit_mixture(y, templates, warn=False)
    assert np.isfinite(fit.covariances).all()
    assert np.isfinite(fit.posteriors(y, templates)).all()


@pytest.mark.parametrize("method", ["ml", "huber", "trimmed", "fast-tle"])
def test_an_empty_class_is_named_and_harmless(method):
    y, templates, _ = draw(3000)
    templates = np.column_stack([templates, np.zeros(len(y))])
    with pytest.warns(FitWarning, match="Class bone is empty"):
        fit = fit_mixture(y, templates, method, class_names=["a", "b", "c", "bone"])
    assert_allclose(fit.means[:3], MEANS, atol=0.4)
    assert np.isfinite(fit.posteriors(y, templates)).all()


def test_a_class_of_identical_voxels_is_called_singular():
    y, templates, labels = draw(3000)
    y[labels == 2] = 0
    with pytest.warns(FitWarning, match="Class 3 has a singular covariance"):
        fit = fit_mixture(y, templates)
    assert np.isfinite(fit.posteriors(y, templates)).all()


def test_no_convergence_is_a_warning():
    y, templates, _ = draw(1000)
    with pytest.warns(FitWarning, match="did not converge in 2 iterations"):
        fit = fit_mixture(y, templates, max_iter=2)
    assert (fit.converged, fit.n_iter) == (False, 2)


def test_held_weights_stay_equal():
    y, templates, _ = draw(2000, gamma=[5, 1, 1])
    assert_allclose(fit_mixture(y, templates, fit_weights=False).weights, 1 / 3)


Y, B, _ = draw(200)


@pytest.mark.parametrize(
    ("y", "templates", "options", "message"),
    [
        (np.where(Y > 9, np.nan, Y), B, {}, "NaN"),
        (Y, B[:-1], {}, "a row for each"),
        (Y, -B, {}, "negative"),
        (Y, None, {}, "n_classes"),
        (Y[:5], B[:5], {}, "too few"),
        (Y * [1, 0], B, {}, "Scan 2 has the same value"),
        (Y[:, :1] * [1, 3], B, {}, "same scan"),
        (Y, B, {"method": "best"}, "Choose one of"),
        (Y, B, {"trim": 0.9}, "trimming fraction"),
        (Y, np.ones_like(B), {"start": "templates"}, "differ from voxel to voxel"),
    ],
)
def test_bad_input_names_the_cause(y, templates, options, message):
    with pytest.raises(InputError, match=message):
        fit_mixture(y, templates, **options)


def test_cancelling_stops_at_the_next_iteration():
    reports = []
    progress = Progress(lambda *report: (reports.append(report), progress.cancel()))
    with pytest.raises(Cancelled):
        fit_mixture(Y, B, progress=progress)
    assert len(reports) == 1


def test_jitter_has_settled_and_a_slow_climb_has_not():
    steps = np.arange(200)
    jitter = 1e-4 * (-1.0) ** steps
    assert settled(jitter, 1e-5)
    assert not settled(jitter[:50], 1e-5)
    assert not settled(jitter + 2e-5 * steps, 1e-5)


@given(st.integers(0, 4999))
def test_one_voxel_less_changes_a_sample_by_at_most_that_voxel(dropped):
    places = np.arange(0, 15_000, 3)
    fewer = np.delete(places, dropped)
    before, after = (set(x[thinned_rows(x, 500)]) for x in (places, fewer))
    assert len(before) == len(after) == 500
    assert before - after <= {places[dropped]}
