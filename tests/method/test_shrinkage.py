"""The correction for the search, against integrals and against z drawn from a known prior."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from binacox_torch.method.inference.shrinkage import Prior


@pytest.mark.parametrize("z", [0.4, 3.6, 9.0])
def test_the_posterior_matches_its_integrals(z):
    prior = Prior(np.array([1.0, 4.0, 16.0]), np.array([0.9, 0.09, 0.01]))

    def density(mean):
        return norm.pdf(z - mean) * (prior.weights / prior.reaches)[abs(mean) < prior.reaches].sum()

    def area(function, limit=16):
        return quad(function, -16, limit, points=[point for point in (-4, -1, 1, 4, z) if point < limit])[0]

    limits = [brentq(lambda end, own: area(density, end) / area(density) - own, -9, 15, own) for own in (0.025, 0.975)]
    mean = area(lambda mean: mean * density(mean)) / area(density)
    np.testing.assert_allclose(prior.posterior(np.array([z]))[0], [mean, *limits], atol=0.025)  # the grid's spacing


@pytest.mark.parametrize("truth", ["sparse", "short tails", "long tails"])
def test_the_largest_of_many_z_are_corrected_to_their_true_means(truth):
    rng = np.random.default_rng(0)
    means = {
        "sparse": rng.normal(0, 3, 20_000) * (rng.random(20_000) < 0.03),
        "short tails": rng.uniform(-3, 3, 20_000),
        "long tails": rng.laplace(size=20_000),
    }[truth]
    z = means + rng.normal(size=20_000)
    top = np.argsort(-abs(z))[:300]
    true = (means * np.sign(z))[top]
    mean, low, high = Prior.fit(abs(z)).posterior(abs(z[top])).T
    assert abs(z[top]).mean() - true.mean() > 0.6
    assert mean.mean() == pytest.approx(true.mean(), abs=0.2)
    assert ((low < true) & (true < high)).mean() > 0.91


def test_features_that_were_left_out_count_against_a_finding():
    z = np.array([4.0, 3.5, 3.2])
    assert Prior.fit(z, 5000).posterior(z)[0, 0] < 0.5 * Prior.fit(z).posterior(z)[0, 0]


def test_a_ratio_scales_with_its_z_unless_its_likelihood_is_lopsided():
    prior = Prior.fit(np.zeros(50))
    heights = np.full(3, 4.0)
    logs = prior.corrected(np.array([2.0, -2.0, 2.0]), np.array([0.5, 0.5, 0.75]), heights, heights)
    z = prior.posterior(heights)[0]
    np.testing.assert_allclose(logs[0], 0.5 * z)
    np.testing.assert_allclose(logs[1], -0.5 * z[[0, 2, 1]])
    assert logs[2, 0] == pytest.approx(2 * (z[0] / 4) ** 1.5)
    assert logs[2, 2] == pytest.approx(2 + 0.75 * (z[2] - 4))
