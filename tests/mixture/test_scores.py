import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from napari_bgadjust.errors import InputError
from napari_bgadjust.mixture import contrast, fit_mixture, p_values, standardize, theory
from tests import reference
from tests.reference import COVARIANCES, MEANS, draw

TRANSFORMS = ["T1", "T2", "T3", "hard"]


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("p", [1, 2, 3])
def test_scores_match_the_equations(transform, p):
    means, covariances = reference.random_classes(3, p, seed=p)
    y, templates, _ = draw(600, 0, means / 3, covariances)
    fit = fit_mixture(y, templates, warn=False)
    w, s = fit.posteriors(y, templates).astype(float), fit.scales
    classes = fit.means / s, fit.covariances / np.outer(s, s)
    expected = [reference.score(y[i] / s, w[i], *classes, transform) for i in range(40)]
    assert_allclose(standardize(fit, y, w, transform)[:40], expected, atol=1e-5)


@given(st.sampled_from(TRANSFORMS), st.floats(-6, 6), st.floats(-6, 6))
def test_z_does_not_depend_on_either_scans_units(transform, log_a, log_b):
    y, templates, _ = draw(1500)

    def z(data):
        fit = fit_mixture(data, templates)
        return contrast(standardize(fit, data, fit.posteriors(data, templates), transform))

    assert_allclose(z(y * 10.0 ** np.array([log_a, log_b])), z(y), atol=2e-3)


def test_positive_is_an_increase_and_contrasts_have_unit_length():
    assert contrast([[0.0, 1.0]]) == pytest.approx(2**-0.5)
    assert contrast([[1.0, 2.0, 3.0]], [0, 0, 5]) == pytest.approx(3)
    with pytest.raises(InputError, match="2 finite weights"):
        contrast([[0.0, 1.0]], [1, 1, 1])


def test_p_values_hold_in_the_far_tail():
    z = np.array([-12, -1, 0, 3.29])
    assert_allclose(p_values(z), 2 * stats.norm.sf(abs(z)))
    assert_allclose(p_values(z, "increase"), stats.norm.sf(z))
    assert_allclose(p_values(z, "decrease"), stats.norm.cdf(z))


def hard_scores(means, covariances, pi1, n=400_000):
    rng = np.random.default_rng(0)
    classes = [stats.multivariate_normal(m, c) for m, c in zip(means, covariances, strict=True)]
    first = rng.random((n, 1)) < pi1
    y = np.where(first, *(c.rvs(n, rng).reshape(n, -1) for c in classes))
    chosen = (pi1 * classes[0].pdf(y) < (1 - pi1) * classes[1].pdf(y)).astype(int)
    values, axes = np.linalg.eigh(covariances)
    roots = axes / np.sqrt(values)[:, None] @ axes.mT
    return (roots[chosen] @ (y - means[chosen])[..., None])[..., 0], roots


@pytest.mark.parametrize(
    ("delta", "tau", "pi1"),
    [(1, 2, 0.5), (-0.7, 1.3, 0.2), (1.5, 1, 0.3), (-1.5, 1, 0.6), (1, 0.5, 0.4), (0.1, 2, 0.95)],
)
def test_theorem_2_8_matches_simulation_and_theorem_2_5(delta, tau, pi1):
    t = np.linspace(-3, 3, 13)
    scores, _ = hard_scores(np.array([[delta * tau], [0]]), np.array([[[tau**2]], [[1.0]]]), pi1)
    exact = theory.hard_cdf(t, delta, tau, pi1)
    assert_allclose(exact, (scores <= t).mean(axis=0), atol=2.5e-3)
    assert_allclose(theory.hard_contrast_cdf(t, [1], delta, tau, pi1), exact, atol=1e-4)


def test_theorem_2_5_matches_simulation_for_two_channels():
    means, t = np.array([[1.5, 0.5], [0, 0]]), np.linspace(-3, 3, 13)
    covariances = np.array([[[2, 0.8], [0.8, 1]], [[0.7, -0.2], [-0.2, 1.2]]])
    scores, roots = hard_scores(means, covariances, 0.4)
    delta, tau = roots[0] @ means[0], roots[1] @ np.linalg.inv(roots[0])
    simulated = (contrast(scores)[:, None] <= t).mean(axis=0)
    assert_allclose(theory.hard_contrast_cdf(t, [-1, 1], delta, tau, 0.4), simulated, atol=2.5e-3)


@given(st.floats(-3, 3), st.floats(0.4, 3), st.floats(0.05, 0.95))
def test_simulated_size_matches_the_exact_one(delta, tau, pi1):
    cut = stats.norm.isf(0.005)
    low, high = theory.hard_cdf([-cut, cut], delta, tau, pi1)
    classes = [[delta * tau], [0]], [[[tau**2]], [[1]]]
    size = theory.relative_size(*classes, [pi1, 1 - pi1], 0.01, weights=[1], transform="hard")
    assert size[0] == pytest.approx((low + 1 - high) / 0.01, abs=0.02)


def test_a_pure_class_has_the_nominal_size():
    assert_allclose(theory.relative_size(MEANS, COVARIANCES, np.eye(3)), 1, atol=0.06)


def test_the_size_map_predicts_the_tails_that_a_fit_has():
    y, templates, _ = draw(500_000)
    fit = fit_mixture(y, templates, "ml")
    z = contrast(standardize(fit, y, fit.posteriors(y, templates, dof=3)))
    sizes = theory.relative_size_map(fit, templates, "T1", 3)
    for half in (sizes < np.median(sizes), sizes >= np.median(sizes)):
        assert np.mean(abs(z[half]) > 3.2905) * 1000 == pytest.approx(sizes[half].mean(), rel=0.2)
