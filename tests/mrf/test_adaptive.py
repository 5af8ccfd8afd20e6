import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

from napari_bgadjust.mrf import fit_adaptive, weights
from napari_bgadjust.mrf.lattice import Lattice
from napari_bgadjust.mrf.problem import r_hat
from napari_bgadjust.mrf.tails import Tails
from napari_bgadjust.simulate.fields import activation_set, misclassified


def error(fit, labels):
    return misclassified(fit.probabilities, labels)


def test_densities_match_scipy_and_modes_keep_their_distance():
    tails, y = Tails(np.array([4, 0.2, -3]), np.array([3, 1.5, 3]), 0), np.linspace(-6, 6, 12)
    expected = [
        stats.gamma.pdf(y, 16 / 3, scale=3 / 4),
        stats.norm.pdf(y, 0.2, 1.5**0.5),
        stats.gamma.pdf(-y, 3),
    ]
    assert_allclose(np.exp(tails.log_densities(y)), expected)
    assert tails.is_allowed()
    assert not Tails(tails.means, tails.variances, 2).is_allowed()  # the lower mode is at −2


@pytest.mark.parametrize(("shape", "neighbours"), [((5, 4), 8), ((4, 3, 5), 26)])
def test_roughness_sums_over_each_pair_of_neighbours_once(shape, neighbours):
    rng = np.random.default_rng(0)
    lattice = Lattice.of(np.ones(shape))
    values, points = rng.normal(size=(lattice.n_sites, 3)), np.argwhere(lattice.mask)
    touching = np.abs(points[:, None] - points).max(axis=2) == 1
    field = np.zeros((lattice.n_places, 3), np.float32)
    field[lattice.places] = values
    expected = np.square(values[:, None] - values).sum(axis=2)[touching].sum() / 2
    assert len(lattice.offsets) == neighbours
    assert weights.roughness(
        field, lattice.places, lattice.offsets, touching.sum(axis=1).astype(np.float32)
    ) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kernel", ["metropolis", "redraw"])
def test_both_sweeps_sample_one_voxels_exact_conditional(kernel):
    rng, around, likelihoods, phi = (
        np.random.default_rng(0),
        np.float32([0.1, 0.4, 0]),
        np.array([[3.0], [1], [0.2]]),
        2.0,
    )
    prior = softmax((around + rng.normal(0, (2 * phi) ** -0.5, (10**6, 3))) / weights.GAMMA, axis=1)
    exact = np.average(prior, axis=0, weights=prior @ likelihoods[:, 0])
    field, w, total = (
        np.tile(around, (3, 1)),
        softmax(around / weights.GAMMA)[:, None].astype(float),
        0,
    )
    state = field, w, np.array([1]), np.array([-1, 1]), np.float32([2]), phi, likelihoods
    extra = (
        (np.array([0.5]), np.zeros(1, np.int32)) if kernel == "metropolis" else (np.zeros((3, 1)),)
    )
    for _ in range(40_000):
        getattr(weights, kernel)(*state, *extra, rng)
        total = total + w[:, 0]
    assert_allclose(total / 40_000, exact, atol=0.015)


@pytest.mark.parametrize("name", ["large", "small", "checker", "gaussian"])
def test_borrowing_from_neighbours_beats_the_histogram(name):
    image, labels = activation_set(name, 0)
    spatial, alone = (
        fit_adaptive(image, model=m, algorithm="fast") for m in ("adaptive", "non-spatial")
    )
    assert error(spatial, labels) < error(alone, labels)


def test_mcmc_recovers_the_classes_and_the_fast_fit_agrees_with_it():
    image, labels = activation_set("large", 0)
    full, fast = (
        fit_adaptive(image, burn_in=300, n_draws=200),
        fit_adaptive(image, algorithm="fast"),
    )
    assert_allclose(full.means, [4, 0, -3], atol=0.15)
    assert_allclose(full.variances, [3, 1, 3], rtol=0.15)
    assert error(full, labels) < 0.01
    assert error(fast, full.probabilities.argmax(axis=1)) < 0.005
    assert full.converged
    assert (
        full.phi.mean()
        > 1.5 * fit_adaptive(activation_set("checker", 0)[0], burn_in=300, n_draws=50).phi.mean()
    )


def test_the_non_spatial_mcmc_follows_bayes_rule():
    image = activation_set("checker", 0)[0][:50]
    fit = fit_adaptive(image, model="non-spatial", burn_in=300, n_draws=1400)
    densities = np.exp(Tails(fit.means, fit.variances, 0).log_densities(image.ravel())).T
    joint = densities * fit.probabilities.mean(axis=0)
    assert np.abs(fit.probabilities - joint / joint.sum(axis=1, keepdims=True)).mean() < 0.02
    assert not len(fit.phi)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "fast"},
        {"burn_in": 200, "n_draws": 100},
        {"model": "fixed", "burn_in": 200, "n_draws": 100},
    ],
)
def test_an_empty_image_stays_empty_and_the_seed_decides(options):
    image = activation_set("none", 0)[0][:60, :60]
    fit = fit_adaptive(image, **options)
    assert fit.probabilities[:, ::2].max() < 0.5
    assert_array_equal(fit.probabilities, fit_adaptive(image, **options).probabilities)


def test_a_drifting_chain_is_not_called_converged():
    noise, shares = np.random.default_rng(0).normal(0, 0.01, 200), np.full((200, 3), 1 / 3)
    assert r_hat(noise, shares) < 1.05
    assert r_hat(noise + np.linspace(0, 0.2, 200), shares) > 1.2
