"""A likelihood whose mass lies on two narrow ridges that move with the other parameter, against its integral."""

import numpy as np
import pytest
from scipy import special

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.capacity_proposal import CapacityProposal

SLOPES = (4000.0, 1000.0)  # standard errors for each unit of the capacity's share


def ridges(values):
    """Predictions rise through the data at one share, and fall back through them at another."""
    share, other = values
    level = np.maximum(SLOPES[0] * (0.2 + 0.1 * other - share), SLOPES[1] * (share - 0.6 - 0.3 * other))
    return -(level**2) / 2, level, 0 * level


def proposal_for(function):
    class OfFormulas(CapacityProposal):
        def _evaluate(self, z):
            return function(special.ndtr(z))

    return OfFormulas(None, 0, 32)


def test_each_ridge_gets_its_exact_mass_and_the_weights_are_even():
    scores, log_jacobian = proposal_for(ridges).transform(np.random.default_rng(0).standard_normal((2, 4000)))
    weights = np.exp(ridges(special.ndtr(scores))[0] + log_jacobian)
    for slope, inside in zip(SLOPES, (scores[0] < 0, scores[0] > 0), strict=True):
        found = weights * inside
        assert found.mean() == pytest.approx(np.sqrt(2 * np.pi) / slope, abs=4 * found.std() / np.sqrt(len(found)))
    assert weights.sum() ** 2 / (weights @ weights) > 0.7 * len(weights)


def test_the_jacobian_is_the_derivative_of_the_map_and_no_draw_depends_on_another():
    def shares(positions, other):
        scores, log_jacobian = proposal_for(ridges).transform(np.array([special.ndtri(positions), other]))
        return special.ndtr(scores[0]), log_jacobian

    positions, other = np.array([0.01, 0.1, 0.3, 0.7, 0.99]), np.linspace(-1, 1, 5)
    (below, _), (at, log_jacobian), (above, _) = (shares(positions + step, other) for step in (-1e-6, 0, 1e-6))
    assert np.log((above - below) / 2e-6) == pytest.approx(log_jacobian, abs=1e-4)
    assert shares(positions[3:4], other[3:4])[0] == pytest.approx(at[3], abs=1e-12)


def test_where_nothing_is_possible_the_map_is_the_prior():
    scores = np.random.default_rng(0).standard_normal((2, 50))
    transformed, log_jacobian = proposal_for(
        lambda values: (values[0] - np.inf, values[0] + 50, 0 * values[0])
    ).transform(scores)
    assert transformed == pytest.approx(scores) and log_jacobian == pytest.approx(0, abs=1e-9)


def test_a_finer_mesh_measures_the_mass_of_a_ridge_that_gives_no_sign():
    def with_a_spike(values):
        log_likelihood, level, lifespan = ridges(values)
        is_spike = np.abs(values[0] - 0.97 + 0.02 * values[1]) < 0.002
        return np.where(is_spike, np.log(10), log_likelihood), level, lifespan

    z = np.random.default_rng(0).standard_normal((2, 200))
    on_ridges = sum(np.sqrt(2 * np.pi) / slope for slope in SLOPES)
    assert proposal_for(ridges).missed_mass(z, np.log(on_ridges)) == 0
    assert proposal_for(with_a_spike).missed_mass(z, np.log(on_ridges)) == pytest.approx(0.04 / (0.04 + on_ridges), 0.1)


def test_from_1600_the_mesh_finds_the_island_of_capacities_that_survive():
    """The stock dies out at any K below 17,500, but for 18 whales near 11,800. Half a whale of them fits."""
    likelihood = Likelihood(gw.build("enp-2003-inertia:start-1600"))
    values = {"iota": 3.5, "gamma": 3e-5, "survival": 0.98, "juvenile_survival": 0.92, "b_max": 0.37}
    draw = likelihood.space.to_draws(values | {"age_at_first_birth": 7, "additional_cv": 0.13})[0]
    draws = np.repeat(draw, 2000, 1)
    draws[0] = np.linspace(11_780, 11_820, 2000)
    by_brute_force = np.exp(likelihood.log_likelihood(draws)[0]).mean() * 40 / 10_000
    z = np.repeat(likelihood.space.to_z(draw), 50, 1)
    z[0] = special.ndtri((np.arange(50) + 0.5) / 50)
    z, log_jacobian = CapacityProposal(likelihood, 0, 32).transform(z)
    weights = np.exp(likelihood.log_likelihood(likelihood.space.from_z(z))[0] + log_jacobian)
    assert weights.mean() == pytest.approx(by_brute_force, rel=0.05) and by_brute_force > 0.1
