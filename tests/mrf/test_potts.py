from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

from napari_bgadjust import InputError
from napari_bgadjust.mrf import choose_potts, fit_potts
from napari_bgadjust.mrf.lattice import Lattice
from napari_bgadjust.mrf.partition import tabulate, tabulate_with_field
from napari_bgadjust.mrf.sampler import agreement, site_by_site, swendsen_wang
from napari_bgadjust.mrf.states import States
from napari_bgadjust.progress import Progress
from napari_bgadjust.simulate.fields import POTTS_MEANS, potts_field, potts_scene

TINY = {
    "2-D with a hole": np.array([[1, 1, 1], [1, 0, 1], [1, 1, 0]], bool),
    "3-D": np.ones((2, 2, 2), bool),
}


def enumerated(mask, n_states):
    """Every labelling, and its count of agreeing neighbours."""
    points = np.argwhere(mask)
    first, second = np.nonzero(np.triu(np.abs(points[:, None] - points).sum(axis=2) == 1))
    labellings = np.array(list(product(range(n_states), repeat=len(points))))
    return labellings, (labellings[:, first] == labellings[:, second]).sum(axis=1)


@pytest.mark.parametrize("mask", TINY.values(), ids=TINY)
@pytest.mark.parametrize(("beta", "gibbs"), [(0.0, False), (0.9, False), (0.9, True)])
def test_the_samplers_match_exact_enumeration(mask, beta, gibbs):
    lattice, rng = Lattice.of(mask), np.random.default_rng(0)
    field = rng.normal(0, 0.7, (lattice.n_sites, 3)).astype(np.float32)
    labellings, counts = enumerated(mask, 3)
    exact = softmax(beta * counts + field[np.arange(len(field)), labellings].sum(axis=1))
    labels, draws, agreements = np.zeros(len(field), np.uint8), [], []
    for _ in range(25_000):
        if gibbs:
            site_by_site(labels, lattice.neighbours, beta, field, rng, False, np.zeros_like(field))
        else:
            swendsen_wang(labels, lattice.neighbours, beta, field, rng)
        draws.append(labels.copy())
        agreements.append(agreement(labels, lattice.neighbours))
    assert_allclose(
        np.eye(3)[draws].mean(axis=0), np.tensordot(exact, np.eye(3)[labellings], 1), atol=0.025
    )
    histogram = np.bincount(agreements, minlength=counts.max() + 1) / len(draws)
    assert_allclose(histogram, np.bincount(counts, exact), atol=0.012)


@pytest.mark.parametrize("beta", [0.3, 0.8, 1.3])
def test_the_table_matches_exact_enumeration(beta):
    lattice = Lattice.of(TINY["3-D"])
    prior, (_, counts) = tabulate(lattice, 3), enumerated(TINY["3-D"], 3)
    assert prior.beta_for(softmax(beta * counts) @ counts / lattice.n_edges) == pytest.approx(
        beta, abs=0.06
    )
    assert prior.log_g_at(beta) == pytest.approx(
        logsumexp(beta * counts) / lattice.n_edges, abs=0.02
    )


@pytest.mark.parametrize(
    ("shape", "n_states", "beta"),
    [((96, 96), 2, 0.6), ((96, 96), 10, 1.2), ((96, 96), 10, 1.5), ((30, 30, 30), 3, 0.4)],
)
def test_beta_is_recovered_from_a_noisy_potts_field(shape, n_states, beta):
    means = 4.0 * np.arange(n_states)
    image = means[potts_field(1, shape, n_states, beta)] + np.random.default_rng(2).standard_normal(
        shape
    )
    start = States(means[:, None] + 0.5, np.full((n_states, 1, 1), 2.0))
    assert fit_potts(image, n_states, start=start, n_draws=20).beta == pytest.approx(beta, abs=0.04)


def test_several_channels_with_templates_recover_classes_and_beta():
    rng, shape = np.random.default_rng(0), (90, 90)
    templates = softmax(np.linspace(-1, 1, 8100)[:, None] * [2, 0, -2], axis=1).astype(np.float32)
    labels = potts_field(1, shape, 3, 0.7, np.log(templates))
    means = np.array([[4.0, 0], [0, 0], [0, 4]])
    fit = fit_potts(
        means[labels] + rng.standard_normal((*shape, 2)),
        3,
        np.ones(shape),
        templates=templates,
        n_draws=20,
    )
    assert_allclose(fit.means, means, atol=0.1)
    assert fit.beta == pytest.approx(0.7, abs=0.05)
    prior = tabulate_with_field(Lattice.of(np.ones(shape)), np.log(templates), Progress())
    assert prior.log_g_at(0) == 0


def test_the_ten_class_scene_is_recovered_and_bic_counts_its_classes():
    image, labels = potts_scene(0)
    choice, truth = choose_potts(image, [9, 10, 11], n_draws=60), POTTS_MEANS[labels.ravel()]
    fit = choice.best
    assert len(fit.means) == 10
    assert np.mean(fit.posteriors.argmax(axis=1) != labels.ravel()) < 0.016
    assert np.mean((choice.scene - truth) ** 2) < 0.05
    assert np.mean((choice.exceedance(5) > 0.5) != (truth > 5)) < 0.005
    assert_allclose(fit.errors.means[:, 0], np.bincount(labels.ravel()) ** -0.5, rtol=0.1)
    assert (fit.errors.sds > 0.9 * (2 * np.bincount(labels.ravel())) ** -0.5).all()  # labels known
    assert np.mean(fit.scene_sd[np.abs(fit.scene - truth) > 0.5]) > 10 * np.median(fit.scene_sd)
    rough = fit_potts(image, 10, algorithm="icm")
    assert np.mean((fit.scene - truth) ** 2) < np.mean((rough.scene - truth) ** 2) < 0.3


def test_louis_errors_match_the_curvature_of_a_mixtures_likelihood():
    rng = np.random.default_rng(0)
    image = 3 * rng.integers(0, 2, (60, 60)) + rng.standard_normal((60, 60))
    fit = fit_potts(image, 2, beta=0, n_draws=3000)

    def log_likelihood(theta):
        means, sds = theta[:2], theta[2:]
        return logsumexp(-0.5 * ((image[..., None] - means) / sds) ** 2 - np.log(sds), axis=2).sum()

    theta, steps = np.r_[fit.means[:, 0], np.sqrt(fit.covariances.ravel())], 1e-3 * np.eye(4)
    signs = list(product((1, -1), repeat=2))
    curvature = [
        [sum(s * t * log_likelihood(theta + s * a + t * b) for s, t in signs) for a in steps]
        for b in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 4e-6)))
    assert_allclose(np.r_[fit.errors.means[:, 0], fit.errors.sds], expected, rtol=0.06)


def test_a_small_state_is_found_by_splitting_and_merging():
    labels = np.repeat([0, 1], 48)[:, None] * np.ones(96, int)
    labels[10:14, 10:14] = 2
    image = np.array([0, 4.0, 9])[labels] + np.random.default_rng(0).standard_normal(labels.shape)
    assert_allclose(fit_potts(image, 3, n_draws=10).means[:, 0], [0, 4, 9], atol=0.6)


def test_the_seed_decides_the_result():
    image = potts_scene(1)[0][:40, :40]
    first, again, other = (fit_potts(image, 3, n_draws=5, seed=s).posteriors for s in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("image", "cause"),
    [(np.zeros((9, 9)), "one value"), (np.full((9, 9), np.nan), "NaN"), (np.arange(9), "2-D")],
)
def test_bad_images_are_refused(image, cause):
    with pytest.raises(InputError, match=cause):
        fit_potts(image, 2)


@pytest.mark.parametrize("beta", [1.6, 50])
def test_a_held_beta_may_lie_beyond_the_table(beta):
    image = np.random.default_rng(0).standard_normal((12, 12, 12)) + 6 * (np.arange(12) < 6)
    fit = fit_potts(image, 2, beta=beta)
    np.testing.assert_allclose(fit.errors.means.ravel(), 1 / np.sqrt(12**3 / 2), rtol=0.1)
    assert np.isnan(fit.errors.beta)
