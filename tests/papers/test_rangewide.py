"""What Punt (2015) says of the fits, and what two independent trial implementations found."""

import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import ML
from graywhale_spatial.papers import punt_2015
from graywhale_spatial.results.fitting import fit_likelihood

pytestmark = pytest.mark.xdist_group("rangewide")
NAMES = ["rangewide-3a", "rangewide-3e", "rangewide-5a"]
each_hypothesis = pytest.mark.parametrize(
    "name", [name if name == "rangewide-3e" else pytest.param(name, marks=pytest.mark.slow) for name in NAMES]
)


def observations(fit, *data_sets):
    return fit.residuals[fit.residuals.data_set.isin(data_sets)]


def best(fit):
    return fit.trajectories.sel(statistic="estimate")


def warning(fit, words):
    return next(text for text in fit.warnings if words in text)


@pytest.mark.slow
def test_the_two_japanese_proportions_meet_halfway_except_in_5a(fitted):
    gaps = [(observations(fitted(name), "japan_2007", "japan_2012").predicted - 0.5).abs().max() for name in NAMES]
    assert max(gaps[:2]) < 0.1 and gaps[2] > max(gaps[:2])


@each_hypothesis
def test_bycatch_immigration_and_eastern_mixing_are_matched(fitted, name):
    fit = fitted(name)
    bycatch = observations(fit, "bycatch")
    np.testing.assert_allclose(bycatch.predicted, bycatch.observed, rtol=0.01)
    np.testing.assert_allclose(observations(fit, "immigration").predicted, 2, atol=0.05)
    assert observations(fit, "eastern_mixing").residual.abs().max() < 1


@pytest.mark.slow
def test_the_sakhalin_proportion_is_matched_badly_in_5a(fitted):
    assert observations(fitted("rangewide-5a"), "sakhalin_mixing").predicted.item() < 0.25


@pytest.mark.slow
@each_hypothesis
def test_high_immigration_worsens_the_fit_to_the_pcfg_series(fitted, name):
    usual, high = (fitted(each).data_sets.loc["pcfg", "log_likelihood"] for each in (name, f"{name}:high-immigration"))
    assert usual - high > 3


@pytest.mark.slow
def test_the_western_stock_falls_in_3e_and_grows_in_5a(fitted):
    falling, growing = (best(fitted(name)).abundance.sel(group="western") for name in NAMES[1:])
    assert falling.sel(year=1960) < falling.sel(year=1930) / 2
    assert growing.sel(year=2012) > growing.sel(year=1995)


@each_hypothesis
def test_the_state_in_2012(fitted, name):
    run = best(fitted(name))
    now = run.sel(year=2012)
    found = [*now.abundance.sel(group=["north", "pcfg"]).values, now.area_abundance.sel(area="sakhalin")]
    np.testing.assert_allclose(found, [21_000, 195, 152], rtol=0.03)
    assert now.depletion.sel(group="wfg") < 0.5
    assert (run.abundance.sel(group="wfg", year=slice(1995, 2012)).diff("year") > 0).all()


@each_hypothesis
def test_the_traps_are_warnings(fitted, name):
    fit = fitted(name)
    assert fit.verdict == "converged with warnings"
    on_bounds = ["start_pcfg", "cv_pcfg", "gamma_3", "gamma_6"] + ["gamma_9"] * (name == "rangewide-5a")
    assert all(parameter in warning(fit, "end on a bound") for parameter in on_bounds)
    assert all(words in warning(fit, "implausibly few") for words in ("wfg", "pcfg", "floor"))
    assert all(words in warning(fit, "misses") for words in ("japan_2007", "japan_2012"))
    assert "bycatch.csv" in warning(fit, "stand-ins")
    assert "starts reached the best" in warning(fit, "local minima")
    assert name == "rangewide-3a" or "K_western" in warning(fit, "do not determine")


def test_the_warnings_of_3e_lead_with_its_misfit(fitted):
    fit = fitted("rangewide-3e")
    first, *_, last = fit.notices
    assert (first.code, first.level, last.code, last.level) == ("outliers", "serious", "untaken_catch", "note")
    assert "sakhalin (0.8" in warning(fit, "are correlated")
    assert "sakhalin" in gw.residual_tests(fit).table.query("flag and serial_p < 1e-3")["data_set"].tolist()


def test_western_depletion_is_marked_and_its_interval_holds_what_the_bounds_allow(fitted):
    fit = fitted("rangewide-3e")
    western = fit.trajectories.sel(group="western")
    now = western["depletion"].sel(year=2012).to_series()
    assert now["bound_decides"] == 1 and now["q95"] > 0.3
    assert now["q05"] == pytest.approx(western["abundance"].sel(year=2012, statistic="q05").item() / 5000, rel=0.02)
    assert western["abundance"].sel(year=2012, statistic="bound_decides") == 0
    assert fit.trajectories["stock_carrying_capacity"].sel(stock="western", statistic="q975") <= 5000 * (1 + 1e-12)
    first = fit.trajectories["depletion"].sel(year=1930, statistic=["q025", "q975"])
    assert first.min() >= 0.002 * (1 - 1e-6) and first.max() <= 1 + 1e-6


@pytest.mark.slow
def test_nearly_noise_free_data_give_back_the_parameters():
    truth = {"K_wfg": 220, "start_wfg": 0.03, "K_north": 24_000, "start_north": 0.2, "K_pcfg": 260, "start_pcfg": 0.05}
    truth |= {"event_survival": 0.9, "dispersal_rate": 2e-4, "start_western": 0.15}
    truth |= {"gamma_1": 90, "gamma_2": 700, "gamma_4": 40, "gamma_5": 30, "gamma_7": 15}
    truth |= dict.fromkeys(["cv_sakhalin", "cv_california", "cv_pcfg"], 0.0)
    likelihood = Likelihood(gw.build("rangewide-3e"))
    exact = likelihood.evaluate(likelihood.space.to_draws(truth)[0])
    noisy = likelihood.observations.simulate(exact.predictions, [0], np.random.default_rng(0))
    predicted = likelihood.observations.misfit(exact.predictions)[["predicted"]].to_numpy()
    observed = predicted + 0.01 * (noisy - predicted)
    fit = fit_likelihood(likelihood.with_observations(observed=observed[:, 0]), ML, starts=8)
    wanted = [name for name in truth if not name.startswith(("start", "cv"))]
    np.testing.assert_allclose(fit.parameters.loc[wanted, "estimate"], [truth[name] for name in wanted], rtol=0.05)


@pytest.mark.slow
@each_hypothesis
def test_five_seeds_reach_the_same_best_objective(name):
    assert np.ptp([gw.fit(name, seed=seed).statistics["objective"] for seed in range(1, 6)]) < 0.01


@pytest.mark.slow
@each_hypothesis
def test_every_scenario_converges(fitted, name):
    for scenario in gw.load(name).scenarios:
        assert fitted(f"{name}:{scenario}").verdict != "not converged", scenario


@pytest.mark.slow
def test_three_seeds_agree_on_the_posterior_of_3e():
    fits = [gw.fit("rangewide-3e", method="sir", effective_samples=1000, seed=seed) for seed in (1, 2, 3)]
    assert all(fit.statistics["effective_samples"] >= 1000 and fit.verdict != "not converged" for fit in fits)
    assert np.ptp([fit.statistics["log_evidence"] for fit in fits]) < 0.5
    now = [fit.trajectories.abundance.sel(year=2012) for fit in fits]
    medians, errors = (np.array([each.sel(statistic=name) for each in now]) for name in ("q50", "median_error"))
    assert (np.abs(medians - np.average(medians, 0, errors**-2)) < 3 * errors).all()


@pytest.mark.slow
def test_the_papers_statements_are_counted_with_those_that_fail(fitted, monkeypatch, tmp_path):
    monkeypatch.setattr(punt_2015, "fit", lambda name, seed: fitted(name))
    result = gw.reproduce("punt-2015", analyses=["3a", "3e", "5a", "3e:high-immigration"])
    result.save(tmp_path)
    table = result.table.set_index(["analysis", "quantity"])
    assert table.computed.notna().all() and table.within.notna().all()
    assert table.computed["3e", "north_depletion"] == best(fitted("rangewide-3e")).depletion.sel(group="north")[-1]
    assert table.within["3e", "western_fall"] and not table.within["3e", "north_depletion"]
    assert f"{table.within.sum()} of the paper's {len(table)} statements hold" in result.headline
    assert "north is far below K" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_correlated_errors_widen_the_interval_off_sakhalin(fitted):
    fits = [fitted(name) for name in ("rangewide-3e", "rangewide-3e:sakhalin-correlated")]
    ends = [
        fit.trajectories.area_abundance.sel(area="sakhalin", year=2012, statistic=["q05", "q50", "q95"]) for fit in fits
    ]
    assert np.ptp(ends[1].values) > 1.3 * np.ptp(ends[0].values)
    serial = [[each.text for each in fit.notices if each.code == "serial_correlation"] for fit in fits]
    assert "sakhalin" in "".join(serial[0]) and "sakhalin" not in "".join(serial[1])
