"""Each distribution against SciPy's."""

import jax
import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.components.distributions.normal import Covariance

COUNTS = np.array([0.0, 1.0, 4.0, 12.0])
CASES = {
    "normal": (gw.Normal(3.0, 0.6, additional_sd=0.8), stats.norm(3, 1), np.array([-1.0, 2.5, 3.0, 6.0])),
    "beta": (gw.Beta(0.2, 15.0), stats.beta(3, 12), np.array([0.01, 0.15, 0.3, 0.6])),
    "poisson": (gw.Poisson(3.5), stats.poisson(3.5), COUNTS),
    "negative binomial": (gw.NegativeBinomial(3.0, 2.0), stats.nbinom(2, 2 / 5), COUNTS),
    "binomial": (gw.Binomial(12, 0.3), stats.binom(12, 0.3), COUNTS),
}
V = np.array([[4, 2, 1, 0.5], [2, 5, 2, 1], [1, 2, 6, 3], [0.5, 1, 3, 4]]) / 100
MEDIANS, OBSERVED = np.array([[10.0], [12], [15], [11]]), np.array([[11.0], [10], [19], [12]])


@pytest.mark.parametrize("name", CASES)
def test_density_distribution_function_and_moments(name):
    ours, theirs, values = CASES[name]
    expected = theirs.logpmf(values) if ours.discrete else theirs.logpdf(values)
    np.testing.assert_allclose(ours.log_density(values), expected, rtol=1e-12)
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(ours.log_density)(values), expected, rtol=1e-12)
    np.testing.assert_allclose(ours.cdf(values), theirs.cdf(values), rtol=1e-12)
    assert (ours.centre, ours.total_sd) == pytest.approx((theirs.mean(), theirs.std()))
    middle = (theirs.cdf(values) + theirs.cdf(values - ours.discrete)) / 2
    np.testing.assert_allclose(ours.residuals(values), stats.norm.ppf(middle), atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_samples(name):
    ours, theirs, values = CASES[name]
    many = object.__new__(type(ours))
    vars(many).update({key: np.full(20_000, each) for key, each in ours._parameters().items()})
    sample = many.sample(np.random.default_rng(0))
    np.testing.assert_allclose((sample[:, None] <= values).mean(0), theirs.cdf(values), atol=0.012)


def test_an_impossible_parameter_is_never_scored_as_a_possible_one():
    assert np.isnan([gw.Binomial(5, 1.2).log_density(5), gw.Poisson(-1.0).log_density(0)]).all()
    assert gw.Binomial(5, 0.5).log_density(6) == -np.inf
    assert gw.Binomial(5, 1.0).log_density(5) == pytest.approx(0)


@pytest.mark.parametrize("additional", [np.array([0.1]), np.array([[0.1], [0.3], [0.0], [0.2]])], ids=["one", "by row"])
@pytest.mark.parametrize("used", [[True] * 4, [True, False, True, True]], ids=["all", "masked"])
def test_a_correlated_series_is_multivariate_normal_on_logs(additional, used):
    used = np.array(used)
    whole = (V + np.diag(np.broadcast_to(additional, (4, 1))[:, 0] ** 2))[np.ix_(used, used)]
    errors, ours = np.log(OBSERVED / MEDIANS)[used, 0], gw.LogNormal(MEDIANS, 0, additional, Covariance.of(V, used))
    density, gradient, information = (np.sum(each) for each in ours._contributions(OBSERVED, used[:, None]))
    assert density == pytest.approx(stats.multivariate_normal.logpdf(errors, cov=whole))
    assert (gradient, information) == pytest.approx((np.linalg.solve(whole, errors).sum(), np.linalg.inv(whole).sum()))
    whitened = np.linalg.solve(np.linalg.cholesky(whole), errors)
    np.testing.assert_allclose(ours.residuals(OBSERVED, used[:, None])[used, 0], whitened)


def test_each_rows_density_is_conditional_on_those_before():
    errors = np.log(OBSERVED / MEDIANS)[:, 0]
    joint = [stats.multivariate_normal.logpdf(errors[:n], cov=V[:n, :n]) for n in range(1, 5)]
    np.testing.assert_allclose(gw.LogNormal(MEDIANS, 0, covariance=V).log_density(OBSERVED).cumsum(), joint)


@pytest.mark.parametrize("additional", [np.array([0.1]), np.array([[0.1], [0.3], [0.0], [0.2]])], ids=["one", "by row"])
@pytest.mark.parametrize("covariance", [V, None], ids=["correlated", "independent"])
@pytest.mark.parametrize("relative", [False, True], ids=["absolute", "relative"])
def test_a_row_given_the_others_has_the_joint_density_over_theirs(additional, covariance, relative):
    used, errors = np.array([True, False, True, True]), np.log(OBSERVED / MEDIANS)[:, 0]
    whole = (np.diag(V.diagonal()) if covariance is None else V) + np.eye(4) * additional**2
    whole = whole + 1e5 * relative  # A very wide normal prior on the shift stands for the flat one.

    def joint(rows):
        return stats.multivariate_normal.logpdf(errors[rows], cov=whole[np.ix_(rows, rows)])

    ours = gw.LogNormal(MEDIANS, V.diagonal()[:, None] ** 0.5, additional, covariance)
    found = ours._given_the_others(OBSERVED, used[:, None], relative=relative).log_density(OBSERVED)[used, 0]
    expected = [joint(used) - joint(used & (np.arange(4) != row)) for row in np.flatnonzero(used)]
    np.testing.assert_allclose(found, expected, atol=1e-5)
