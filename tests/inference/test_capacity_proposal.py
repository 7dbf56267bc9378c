"""A likelihood whose mass lies on two narrow ridges that move with the other parameter, against its integral."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from graywhale_spatial.inference.sir.capacity_proposal import CapacityProposal

SLOPES = (4000.0, 1000.0)  # standard errors for each unit of the capacity's share


def ridges(values):
    """Predictions rise through the data at one share, and fall back through them at another."""
    share, other = values
    level = np.maximum(SLOPES[0] * (0.2 + 0.1 * other - share), SLOPES[1] * (share - 0.6 - 0.3 * other))
    return -(level**2) / 2, level


def proposal_for(function):
    return CapacityProposal(
        SimpleNamespace(space=SimpleNamespace(from_z=special.ndtr), log_likelihood_and_level=function), 0
    )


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
    transformed, log_jacobian = proposal_for(lambda values: (values[0] - np.inf, values[0] + 50)).transform(scores)
    assert transformed == pytest.approx(scores) and log_jacobian == pytest.approx(0, abs=1e-9)
