"""What a future keeps of the fit: its surveys' correlation, its deviations, and one PBR for one stock."""

import numpy as np
import pytest

import graywhale_spatial as gw

REPLICATES = 4000
SURVEYS = {"years": 5, "fleets": {"boats": {"catch": 0}}, "surveys": {"count": {"cv": 0.2}}}
PAST = np.array([900, 1000])


def errors_under(hypothesis, fit_with_draws, **settings):
    """The errors of the past estimates [estimate], and of the future ones [year, replicate]."""
    changes = {f"observations.count.{name}": value for name, value in settings.items()}
    fit = fit_with_draws(hypothesis.with_changes(changes), K=[1000, 1000])
    paths = gw.evaluate(fit, SURVEYS, replicates=REPLICATES).paths
    number = paths["abundance"].sel(group="large")
    future = np.log(paths["estimate"].squeeze() / number).sel(year=slice(2011, 2013)).transpose("year", "replicate")
    return np.log(PAST / number.sel(year=[2002, 2008]).isel(replicate=0).values), future.values


def assert_conditional_normal(past, future, covariance):
    slopes = np.linalg.solve(covariance[:2, :2], covariance[:2, 2:]).T
    np.testing.assert_allclose(future.mean(1), slopes @ past, atol=0.02)
    np.testing.assert_allclose(np.cov(future), covariance[2:, 2:] - slopes @ covariance[:2, 2:], atol=0.008)


def test_future_errors_carry_on_a_serial_correlation(two_groups, fit_with_draws):
    years = np.array([2002, 2008, 2011, 2012, 2013])
    sd = np.hypot([0.1, 0.2, 0.2, 0.2, 0.2], 0.3)
    covariance = 0.8 ** np.abs(years[:, None] - years) * np.outer(sd, sd)
    assert_conditional_normal(*errors_under(two_groups, fit_with_draws, correlation=0.8), covariance)


ROWS = [{"year": 2002, "estimate": 900, "cv": 0.3}, {"year": 2008, "estimate": 1000, "cv": 0.3}]
MATRIX = [{"year": 2002, "2002": 0.09, "2008": 0.035}, {"year": 2008, "2002": 0.035, "2008": 0.09}]


@pytest.mark.parametrize("shared", [{"shared_covariance": [{"covariance": 0.035}]}, {"covariance": MATRIX}])
def test_future_errors_share_what_the_past_ones_shared(two_groups, fit_with_draws, shared):
    covariance = 0.035 + np.diag(np.array([0.09, 0.09, 0.04, 0.04, 0.04]) - 0.035)
    found = errors_under(two_groups, fit_with_draws, table=ROWS, additional_cv=0, **shared)
    assert_conditional_normal(*found, covariance)


def test_fleets_share_one_pbr(toy):
    def limits(boats, canoes):
        fleets = {"boats": {"rule": "pbr"} | boats, "canoes": {"rule": "pbr", "area": "shelf"} | canoes}
        outcome = gw.evaluate(toy, {"years": 5, "fleets": fleets, "surveys": {"count": {}}})
        return outcome.paths["limit"].sel(year=[2010, 2011], fleet=list(fleets)).isel(replicate=0).values.ravel()

    pbr = 1000 / np.exp(0.842 * np.sqrt(np.log(1.04))) * 0.02 * 0.5
    assert limits({}, {}) == pytest.approx([pbr / 2] * 4)
    assert limits({"need": 30}, {"need": 10}) == pytest.approx([0.75 * pbr, 0.25 * pbr] * 2)
    assert limits({"need": 3}, {"need": 1}) == pytest.approx([3, 1] * 2)
    assert limits({}, {"every": 2}) == pytest.approx([pbr / 2, pbr / 2, pbr, 0])


def test_a_hunt_of_every_second_year_has_its_share_of_the_pbr_in_every_block(toy):
    fleets = {"boats": {"rule": "pbr"}, "canoes": {"rule": "pbr", "area": "shelf", "every": 2}}
    outcome = gw.evaluate(toy, {"years": 10, "fleets": fleets, "surveys": {"count": {}}})
    limits = outcome.paths["limit"].isel(replicate=0).sel(year=range(2010, 2020), fleet=list(fleets))
    assert (limits.sel(fleet="canoes") / limits.sum("fleet")).values == pytest.approx([0.5, 0] * 5)


@pytest.mark.parametrize(("last", "goes_on"), [(2010, True), (2009, True), (2005, False)])
def test_deviations_that_end_only_with_the_model_go_on(two_groups, fit_with_draws, last, goes_on):
    environment = {"sea": {"moves": ["growth"], "sd": 0.1, "years": {"from": 2002, "to": last}}}
    fit = fit_with_draws(two_groups.with_changes({"environment": environment}), K=[1000, 1000])
    deviations = gw.project(fit, 0, years=5, replicates=400).paths["deviation"].sel(year=2012)
    assert deviations.std() == pytest.approx(0.1 * goes_on, abs=0.012)
