"""Deviations carry on from the fitted ones."""

import kalman
import numpy as np
import pytest

import graywhale_spatial as gw

ROWS = kalman.surveys(12)
LAST = ROWS[-1]["year"] + 1


def future(changes, uncertainty=False):
    fit = gw.fit(gw.load(kalman.wandering(ROWS, first=1000, sd=0.1), changes=changes), method="mode", starts=1)
    outcome = gw.evaluate(fit, {"years": 6, "replicates": 2000}, uncertainty=uncertainty)
    return fit, outcome, outcome.paths["deviation"].isel(group=0).squeeze().transpose("year", ...)


def test_autoregressive_deviations_go_on_from_the_last_fitted_one():
    fit, outcome, deviations = future({})
    last = fit.trajectories["deviation"].sel(statistic="estimate", year=LAST).item()
    ahead, kept = deviations.sel(year=slice(LAST + 1, None)).values, 0.5 ** np.arange(1, 7)
    np.testing.assert_allclose(ahead.mean(1), last * kept, atol=0.008)
    np.testing.assert_allclose(ahead.std(1), 0.1 * np.sqrt(1 - kept**2), rtol=0.06)
    numbers = outcome.paths["abundance"].squeeze().transpose("year", ...).values
    np.testing.assert_allclose(np.diff(np.log(numbers), axis=0), deviations[:-1], atol=1e-12)


def test_a_span_that_ends_says_so_and_covariates_repeat_fitted_years():
    values = {year: (year - 2000) / 100 for year in range(2000, LAST + 1)} | {LAST + 2: 0.5}
    warmth = {"table": [{"year": year, "value": value} for year, value in values.items()], "slope": 1}
    changes = {"sd": 0, "environment.luck.covariates": {"warmth": warmth}, "environment.luck.years": {"to": LAST + 3}}
    _, outcome, deviations = future(changes)
    assert set(deviations.sel(year=LAST + 1).values.round(9)) == set(values.values()) - {0.5}
    assert set(deviations.sel(year=LAST + 2).values) == {0.5} and not deviations.sel(year=LAST + 4).any()
    assert f"ends in {LAST + 3}" in " ".join(outcome.notes) and "repeats their fitted years" in " ".join(outcome.notes)


def test_a_covariate_keeps_its_autocorrelation():
    values = 0.1 * np.sin(np.arange(LAST + 1 - 2000) / 1.5)
    warmth = {"table": [{"year": 2000 + index, "value": value} for index, value in enumerate(values)], "slope": 1}
    ahead = future({"sd": 0, "environment.luck.covariates": {"warmth": warmth}})[2].sel(year=slice(LAST + 1, None))
    centred = values - values.mean()
    wanted = centred[1:] @ centred[:-1] / (centred @ centred)
    found = [np.corrcoef(np.ravel(ahead[:-lag]), np.ravel(ahead[lag:]))[0, 1] for lag in (1, 3)]
    assert wanted > 0.6 and found == pytest.approx([wanted, wanted**3], abs=0.05)


def test_each_groups_exposure_deviates_in_the_future():
    """A fixed share of the exposed animals is bycatch, so that each year's shows that year's exposure."""
    changes = {"environment.luck": {"moves": ["exposure"], "areas": ["bay"], "shared": False}}
    _, outcome, deviations = future(changes | {"bycatch.bay.catchability": 0.01})
    paths = outcome.paths.squeeze().transpose("year", ...)
    np.testing.assert_allclose(paths["bycatch"] / paths["abundance"], 0.01 * np.exp(deviations))
    assert deviations.sel(year=LAST + 5).std() == pytest.approx(0.1, rel=0.06)


@pytest.mark.slow
def test_a_laplace_fit_whose_sd_is_zero_has_a_future_with_that_sds_uncertainty():
    rows = [{"year": year, "estimate": 1000.0, "cv": kalman.CV} for year in range(2000, 2012)]
    fit = gw.fit(kalman.wandering(rows, first=1000, sd={"uniform": [0, 0.2]}), method="laplace")
    assert fit.parameters.loc["sd", "estimate"] < 1e-3
    deviations = gw.project(fit, years=10).paths["deviation"].sel(year=2020)
    sds = 0.2 * (np.arange(200) + 0.5) / 200
    weights = np.exp([kalman.smoothed(rows, 1000, sd)[0] for sd in sds])
    assert deviations.std().item() == pytest.approx(np.sqrt(np.average(sds**2, weights=weights)), rel=0.15)


@pytest.mark.slow
def test_a_best_fits_future_has_the_smoothers_uncertainty():
    _, outcome, _ = future({}, uncertainty=True)
    _, means, sd = kalman.smoothed(ROWS, 1000, 0.1)
    found = np.log(outcome.paths["abundance"].sel(year=LAST))
    assert [found.mean(), found.std()] == pytest.approx([means[-1, 0], sd[-1, 0]], abs=0.012)
