"""Covariates with gaps or errors, against the conditional normal distribution worked out with whole matrices."""

import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood

YEARS = np.arange(2000, 2012)
SEEN = {2002: 3.1, 2003: 2.2, 2004: 4.0, 2007: 5.5, 2008: 4.6, 2010: 3.0}
ERRORS = {2002: 0.5, 2003: 0.0, 2004: 0.2, 2007: 0.9, 2008: 0.1, 2010: 0.4}


def rows(by_year):
    return [{"year": year, "value": value} for year, value in by_year.items()]


def declared(covariates, **parameters):
    return {
        "years": {"from": 2000, "to": 2011},
        "form": "aggregated",
        "method": "laplace",
        "areas": ["sea"],
        "stocks": {"all": {"groups": {"whales": {"start": {"abundance": 500}}}}},
        "life_history": {"log_growth_rate": 0.01},
        "mixing": {"whales": {"sea": 1}},
        "environment": {"food": {"moves": ["growth"], "covariates": covariates}},
        "parameters": parameters,
    }


def conditional(covariance, seen, errors):
    """The series' mean and covariance given the values, and their log-likelihood."""
    at, mean = np.isin(YEARS, list(SEEN)), np.mean(seen)
    of_values = covariance[at][:, at] + np.diag(np.square(errors))
    gain = covariance[:, at] @ np.linalg.inv(of_values)
    log_likelihood = stats.multivariate_normal(np.full(len(seen), mean), of_values).logpdf(seen)
    return mean + gain @ (seen - mean), covariance - gain @ covariance[at], log_likelihood


def test_latent_series_are_the_normal_distribution_given_their_values():
    seen, table = np.array(list(SEEN.values())), rows(SEEN)
    covariates = {
        "ice": {"table": table, "slope": 0.01, "sd": "sd", "autocorrelation": 0.6, "error_table": rows(ERRORS)},
        "prey": {"table": table, "slope": 0.02, "sd": "step", "random_walk": True},
        "scaled": {"table": table, "slope": 0.03, "standardise": True},
    }
    model = gw.build(declared(covariates, sd={"uniform": [1, 2]}, step={"uniform": [0.4, 1]}))
    assert [len(each) for each in model.space.years_of.values()] == [12, 6, 6]
    draws = np.vstack([np.tile([[1.5], [0.7]], 25), np.eye(24, 25, 1)])  # no random effect, and then each alone
    names = [f"food.covariate_{name}" for name in covariates]
    found = Likelihood(model).evaluate(draws, ["abundance", *names])
    since = YEARS - YEARS[0]
    expected = [
        conditional(1.5**2 * 0.6 ** abs(since - since[:, None]), seen, list(ERRORS.values())),
        conditional(seen.var(ddof=1) + 0.7**2 * np.minimum(since, since[:, None]), seen, 0 * seen),
    ]
    ice, prey, scaled = (found.outputs[name][:, 0] for name in names)
    for series, (mean, covariance, _) in zip((ice, prey), expected, strict=True):
        loadings = series[:, 1:] - series[:, :1]
        np.testing.assert_allclose(series[:, 0], mean)
        np.testing.assert_allclose(loadings @ loadings.T, covariance, atol=1e-12)
    np.testing.assert_allclose(found.terms.declared_penalties, -sum(each[2] for each in expected))
    np.testing.assert_allclose([scaled.mean(0), scaled.std(0, ddof=1) - 1], 0, atol=1e-12)
    growth = np.diff(np.log(found.outputs["abundance"][:, 0]), axis=0)
    np.testing.assert_allclose(growth, 0.01 + (0.01 * ice + 0.02 * prey + 0.03 * scaled)[:-1])


@pytest.mark.parametrize(
    ("covariate", "message"),
    [
        ({"table": rows({1990: 1.0})}, "has no value from 2000 to 2011"),
        ({"table": rows({2003: 1.0, 2004: 2.0})}, "too few values"),
        ({"table": rows(SEEN), "error_table": rows({2002: 0.1})}, "has no SD of 0 or more for 2003"),
        ({"table": rows(SEEN), "error_sd": "noise"}, "give the true series' sd"),
    ],
)
def test_a_series_that_cannot_be_completed_is_refused(covariate, message):
    with pytest.raises(gw.InputError, match=message):
        gw.load(declared({"ice": covariate | {"slope": 1}}))


@pytest.mark.slow
def test_gaps_are_fitted_and_the_future_goes_on_from_each_draws_own_series():
    document = declared({"ice": {"table": rows(SEEN | {2013: 9.0}), "slope": "b", "standardise": True}})
    counts = [{"year": year, "estimate": 500 * 1.02 ** (year - 2000), "cv": 0.05} for year in YEARS.tolist()]
    document["observations"] = {"counts": {"kind": "abundance", "area": "sea", "table": counts}}
    document["environment"]["food"]["sd"] = 0.02
    fit = gw.fit(document | {"parameters": {"b": {"normal": [0, 0.05]}}}, method="nuts", draws=200)
    assert fit.draws["food_scores"].sizes["year"] == 12
    assert fit.draws["food_ice_scores_year"].values.tolist() == [2000, 2001, 2005, 2006, 2009, 2011]
    outcome = gw.project(fit, first_year=2011, years=6, replicates=40)
    ice = outcome.paths["food.covariate_ice"].sel(group="whales").transpose("replicate", "year").values
    np.testing.assert_allclose(ice[:, :12].std(1, ddof=1), 1)  # 2011 is the fit's own, though the future runs it.
    np.testing.assert_allclose((ice[:, 13] - ice[:, 2]) / (ice[:, 3] - ice[:, 2]), (9.0 - 3.1) / (2.2 - 3.1))
    assert np.isclose(ice[:, 14:, None], ice[:, None, :12]).any(2).all()
    assert "repeats their fitted years at random" in " ".join(outcome.notes)
