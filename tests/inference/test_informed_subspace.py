"""SIR with more yearly deviations than it could learn one by one, against a Kalman filter."""

import kalman
import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.inference.sir.proposal import Proposal, log_prior
from graywhale_spatial.inference.sir.subspace import Subspace

ROWS = kalman.surveys(80)[::7]


@pytest.mark.parametrize("seed", [1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 6))])
def test_a_few_surveys_that_say_much_about_many_deviations(seed):
    """Of a million draws of the deviations from their prior, hardly one would fit."""
    fit = gw.fit(kalman.wandering(ROWS, first=1000, sd=0.1), method="sir", seed=seed)
    assert fit.verdict != "not converged" and fit.draws.sizes["year"] > 60
    log_likelihood, means, sd = kalman.smoothed(ROWS, 1000, 0.1)
    error = fit.statistics["log_evidence_error"]
    assert fit.statistics["log_evidence"] == pytest.approx(log_likelihood, abs=4 * error) and error < 0.03
    found = np.log(fit.trajectories["abundance"].sel(statistic=["q05", "q95"]).squeeze().values)
    expected = means[:, 0] + np.outer([-1.645, 1.645], sd[:, 0])
    assert np.all(np.abs(found - expected) <= 0.2 * sd[:, 0] + 1e-9)


@pytest.mark.slow
def test_data_that_inform_too_many_deviations_are_refused_with_a_method_that_works():
    with pytest.raises(gw.InputError, match=r"'sir' does not suit wandering.*Use the method 'nuts'"):
        gw.fit(kalman.wandering(kalman.surveys(300), first=1000), method="sir")


def test_a_proposal_in_a_subspace_is_a_density_of_all_the_deviations():
    random = np.random.default_rng(0)
    basis = np.linalg.qr(random.normal(size=(20, 2)))[0]
    subspace = Subspace(np.array([True]), basis)
    z = subspace.complete(0.5 + 0.7 * random.normal(size=(3, 2000)), random)
    proposal = Proposal.learn(z, np.ones(2000), subspace, 2, random)
    draws, log_ratio = proposal.sample(100_000, random)
    np.testing.assert_allclose(np.exp(log_ratio), np.exp(log_prior(draws) - proposal.log_density(draws)), atol=1e-6)
    for values in (np.exp(log_ratio), np.exp(log_ratio) * (draws**2).mean(0)):
        assert values.mean() == pytest.approx(1, abs=4 * values.std() / np.sqrt(len(values)))
