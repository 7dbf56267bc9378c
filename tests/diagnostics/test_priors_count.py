"""The priors of a posterior mode count in its bootstrap, and in what is said to be determined."""

import kalman
import numpy as np
import pytest
from known import CV, ESTIMATES, steady
from scipy import stats

import graywhale_spatial as gw

pytestmark = pytest.mark.xdist_group("priors count")


def seen_in_part(prior):
    """The bay's surveys give K·seen closely, and nothing else tells them apart. The shelf's says nothing."""
    document = steady(K={"log_uniform": [10, 1e6], "start": 2000}, seen=prior, times=1)
    document["mixing"]["whales"]["bay"] = "seen"
    del document["observations"]["shelf"]
    return document


def statuses(fit):
    result = gw.identifiability(fit)
    return result, result.table.set_index("parameter")


@pytest.mark.parametrize(
    ("prior", "plain"),
    [
        ({"log_normal": [0.5, 0.3]}, stats.lognorm(0.3, scale=0.5)),
        ({"gamma": {"shape": 2, "rate": 4}}, stats.gamma(2, scale=0.25)),
    ],
)
def test_a_parameter_that_the_data_say_nothing_of_keeps_its_prior(prior, plain):
    fit = gw.fit(seen_in_part(prior), method="mode", starts=2)
    draws = gw.bootstrap(fit, replicates=200).fits[0].draws
    assert stats.kstest(draws["seen"].values.ravel(), plain.cdf).pvalue > 0.01
    assert np.log(draws["K"] * draws["seen"]).std() == pytest.approx(CV / len(ESTIMATES) ** 0.5, rel=0.15)
    result, table = statuses(fit)
    assert result.flag and table.loc["seen", "status"] == "rests on its prior"
    assert table.loc["seen", "sd_over_prior"] == pytest.approx(1, abs=0.02)


def test_a_prior_and_data_together_give_the_posteriors_spread():
    fit = gw.fit(steady(K={"log_normal": [1000, 0.05]}, times=2.6), method="mode", starts=2)
    sd = (len(ESTIMATES) / CV**2 + 1 / 0.25**2 + 1 / 0.05**2) ** -0.5
    logs = np.log(gw.bootstrap(fit, replicates=400).fits[0].draws["K"])
    assert logs.std() == pytest.approx(sd, rel=0.1)
    assert logs.mean() == pytest.approx(np.log(fit.parameters.estimate["K"]), abs=0.15 * sd)
    result, table = statuses(fit)
    assert table.loc["K", "sd_over_prior"] == pytest.approx(sd / 0.05, rel=0.02)
    assert not result.flag and "K only weakly" in result.reading


def test_a_prior_that_the_data_pull_against_is_not_taken_for_one_that_decides():
    fit = gw.fit(steady(K={"normal": [500, 70]}, times=2.6), method="mode", starts=2)
    ratio = statuses(fit)[1].loc["K", "sd_over_prior"]
    assert ratio == pytest.approx(fit.parameters.loc["K", "sd"] / 70, rel=0.02)


def test_a_penalty_counts_as_a_prior():
    document = seen_in_part({"uniform": [0.1, 1]}) | {"penalties": {"near": "(seen - 0.5)**2 / 2 / 0.03**2"}}
    fit = gw.fit(document, starts=2)
    assert statuses(fit)[1].loc["seen", "status"] == "rests on its prior"
    with pytest.raises(gw.InputError, match="fit it by 'nuts'"):
        gw.bootstrap(fit)


def test_a_posterior_that_is_piled_against_a_bound_is_said_to_be():
    result, table = statuses(gw.fit(steady(K={"uniform": [100, 900]}), method="sir"))
    assert result.flag and table.loc["K", "status"] == "pressed against a bound"


def test_a_spread_of_zero_is_said_to_be_on_its_bound():
    rows = [{"year": 2000 + index, "estimate": 1000 + (-1) ** index * 30, "cv": 0.08} for index in range(30)]
    fit = gw.fit(kalman.wandering(rows), method="laplace", starts=2)
    assert "widen" not in next(each.text for each in fit.notices if each.code == "on_bounds")
    result = gw.identifiability(fit)
    assert result.flag and "rests on a bound, that of sd" in result.reading and "none rests" not in result.reading


@pytest.mark.slow
def test_the_bootstrap_of_a_mode_with_deviations_has_the_smoothers_errors():
    fit = gw.fit(kalman.wandering(kalman.surveys(30), sd=0.1), method="mode", starts=2)
    refits = gw.bootstrap(fit, replicates=300).fits[0]
    ours, wanted = (each.trajectories["abundance"].sel(statistic="sd").squeeze() for each in (refits, fit))
    np.testing.assert_allclose(ours, wanted, rtol=0.16)
