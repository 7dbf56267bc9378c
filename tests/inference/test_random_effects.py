"""Posterior modes, penalties, the Laplace approximation, and the evidence of fits with deviations."""

import kalman
import numpy as np
import pytest
from known import CV, ESTIMATES, by_quadrature, steady
from scipy import optimize, special, stats

import graywhale_spatial as gw
from graywhale_spatial.inference.best_fit import spread
from graywhale_spatial.inference.best_fit.laplace import Laplace
from graywhale_spatial.inference.best_fit.random_effects import laplace_check
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.methods import LAPLACE

ROWS = kalman.surveys(30)


@pytest.fixture(scope="module")
def integrated():
    return gw.fit(kalman.wandering(ROWS), method="laplace", starts=2)


def minus_log_likelihood(values):
    return -kalman.smoothed(ROWS, np.exp(values[0]), values[1])[0]


def test_the_laplace_fit_is_the_kalman_filters(integrated):
    best = optimize.minimize(
        minus_log_likelihood, [7, 0.1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}
    )
    assert integrated.statistics["objective"] == pytest.approx(best.fun, abs=1e-7)
    assert integrated.statistics["aic"] == pytest.approx(2 * best.fun + 4, abs=1e-6)
    first, sd = integrated.parameters["estimate"]
    assert [np.log(first), sd] == pytest.approx(best.x, abs=1e-4)
    assert abs(integrated.statistics["laplace_error"]) < 1e-7
    assert (integrated.verdict, integrated.method) == ("converged", "laplace")


def test_states_and_their_errors_are_the_smoothers_with_the_parameters_error_added(integrated):
    best, steps = integrated.parameters["estimate"].to_numpy(copy=True), 1e-4 * np.eye(2)
    best[0] = np.log(best[0])

    def states(values):
        return kalman.smoothed(ROWS, np.exp(values[0]), values[1])[1:]

    hessian = [
        [sum(a * b * minus_log_likelihood(best + a * i + b * j) for a in (1, -1) for b in (1, -1)) for i in steps]
        for j in steps
    ]
    covariance = np.linalg.inv(np.array(hessian) / 4e-8)
    slopes = np.stack([(states(best + each)[0] - states(best - each)[0]) / 2e-4 for each in steps], -1)
    means, given = states(best)
    sd = np.sqrt(given**2 + np.einsum("ysi,ij,ysj->ys", slopes, covariance, slopes))
    number, deviation = (integrated.trajectories[name].squeeze().to_pandas() for name in ("abundance", "deviation"))
    np.testing.assert_allclose(np.log(number.loc["estimate"]), means[:, 0], atol=1e-7)
    np.testing.assert_allclose(deviation.loc["estimate"], means[:, 1], atol=1e-7)
    np.testing.assert_allclose(number.loc["sd"] / number.loc["estimate"], sd[:, 0], rtol=2e-3)
    np.testing.assert_allclose(deviation.loc["sd"], sd[:, 1], rtol=2e-3)
    assert integrated.parameters.loc["sd", "sd"] == pytest.approx(covariance[1, 1] ** 0.5, rel=2e-3)


def test_residuals_are_the_filters_innovations(integrated):
    innovations = kalman.filtered(ROWS, *integrated.parameters["estimate"])[1]
    np.testing.assert_allclose(integrated.residuals["residual"], innovations, atol=1e-4)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
def test_intervals_hold_those_with_the_spread_integrated_out(seed):
    """With little process error, its SD is often estimated as 0. The quadrature has it and ln `first` uniform."""
    rows = kalman.surveys(30, sd=0.004, seed=seed)
    fit = gw.fit(kalman.wandering(rows), method="laplace", starts=2)
    grid = [
        kalman.smoothed(rows, first, sd)
        for sd in np.arange(0.001, 0.06, 0.002)
        for first in 1000 * np.exp(np.linspace(-0.2, 0.2, 25))
    ]
    weights = special.softmax([each[0] for each in grid])
    means, sd = (np.array([each[part][-1, 0] for each in grid]) for part in (1, 2))
    exact = np.array(
        [
            optimize.brentq(lambda log, share=share: weights @ stats.norm.cdf(log, means, sd) - share, 6, 8)
            for share in (0.025, 0.05, 0.95, 0.975)
        ]
    )
    last = fit.trajectories["abundance"].isel(year=-1, group=0)
    ends = np.log(last.sel(statistic=["q025", "q05", "q95", "q975"]).values)
    outward = np.array([-1, -1, 1, 1]) * (ends - exact) / (exact[2] - exact[1])
    assert outward.min() > -0.05 and outward.max() < 0.2


@pytest.mark.parametrize(("sd", "seed"), [(0.1, 3), (0.03, 1), (0.004, 1), (0.015, 15)])
def test_the_ends_of_intervals_are_on_the_filters_profile(sd, seed, monkeypatch):
    """Many are only a Newton step. In the last two cases the SD is estimated as 0, and is not 0 at the ends."""
    estimated = []
    estimate = Laplace.estimated
    monkeypatch.setattr(Laplace, "estimated", lambda *given: estimated.append(1) or estimate(*given))
    rows = kalman.surveys(30, sd=sd, seed=seed)
    fit = gw.fit(kalman.wandering(rows), method="laplace", starts=2)
    bounds = {"first": (300, 3000), "sd": (0, 0.5)}

    def rise(name, value):
        (other,) = bounds.keys() - {name}
        best = optimize.minimize_scalar(
            lambda each: -kalman.filtered(rows, **{name: value, other: each})[0], bounds=bounds[other]
        )
        return best.fun - fit.statistics["objective"]

    for name in bounds:
        for column, share in (("q025", 0.025), ("q05", 0.05), ("q25", 0.25), ("q75", 0.75), ("q95", 0.95)):
            end, cut_off = fit.parameters.loc[name, column], special.ndtri(share) ** 2 / 2
            assert rise(name, end) < cut_off + 0.025
            assert rise(name, end) > cut_off - 0.05 or end < 1e-6
    assert len(estimated) > 3 or sd < 0.02


def test_quantiles_of_a_mixture_are_those_of_its_distribution_function():
    weights, shares = np.array([0.2, 0.5, 0.3]), np.array([0.025, 0.25, 0.95])
    means, sds = np.array([[0.0, 0, 5], [0, 0.1, 5], [0, 0.2, 5]]), np.array([[0.0, 0.5, 0], [1, 1, 0], [3, 2, 0]])
    found = spread.mixture_quantiles(np.log(weights), means, sds, shares)
    with_cells = np.sqrt(sds[:, :2] ** 2 + np.array([0, 0.1]) ** 2 / 12) + 1e-12
    reached = weights @ special.ndtr((found[:, None, :2] - means[:, :2]) / with_cells)
    np.testing.assert_allclose(reached, np.tile(shares[:, None], 2), atol=1e-3)
    assert (found[:, 2] == 5).all()


def test_the_gradient_is_exact_where_the_approximation_is_not():
    curved = gw.load(kalman.wandering(ROWS), changes={"life_history.productivity.growth_rate": 0.4})
    objective, x = Laplace(Likelihood(gw.build(curved), method=LAPLACE)), np.array([0.6, 0.3])
    differences = [(objective.value(x + step) - objective.value(x - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(objective(x)[1], differences, rtol=1e-4)


def with_index(**changes):
    """The first count is absolute, and the others an index."""
    index = {"kind": "abundance", "area": "bay", "table": ROWS[1:], "relative": True}
    return gw.load(
        kalman.wandering(ROWS), changes={"observations.counts.table": ROWS[:1], "observations.index": index} | changes
    )


def test_the_scale_of_an_index_is_a_fixed_effect_of_the_marginal_likelihood():
    def at_scale(log):
        scaled = [row | {"estimate": row["estimate"] / np.exp(log)} for row in ROWS[1:]]
        return -kalman.smoothed([ROWS[0], *scaled], 900, 0.1)[0]

    objective = Laplace(Likelihood(gw.build(with_index()), method=LAPLACE))
    values = np.array([900, 0.1])
    assert objective.approximation(values)[1] == pytest.approx(optimize.minimize_scalar(at_scale).fun, abs=1e-7)
    assert abs(laplace_check(objective, values, [], 1)[0]["laplace_error"]) < 1e-6


def test_a_lone_best_start_calls_for_more_unless_their_number_was_given(monkeypatch):
    monkeypatch.setattr(type(LAPLACE), "default_starts", lambda *_: 1)
    likelihood = Likelihood(gw.build(kalman.wandering(ROWS)), method=LAPLACE)
    assert [LAPLACE.run(likelihood, 1, **each).statistics["starts"] for each in ({}, {"starts": 1})] == [3, 1]


def test_the_gradient_is_exact_with_an_index():
    changes = {"life_history.productivity.growth_rate": 0.4, "observations.index.additional_cv": "sd"}
    objective, x = Laplace(Likelihood(gw.build(with_index(**changes)), method=LAPLACE)), np.array([0.6, 0.3])
    differences = [(objective.value(x + step) - objective.value(x - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(objective(x)[1], differences, rtol=1e-4)


def test_a_mode_is_the_smoother_and_is_refused_if_the_spread_is_free():
    fit = gw.fit(kalman.wandering(ROWS, sd=0.1), method="mode", starts=2)
    first = fit.parameters.loc["first", "estimate"]
    best = optimize.minimize_scalar(lambda log: minus_log_likelihood([log, 0.1]), (6, 8))
    assert np.log(first) == pytest.approx(best.x, abs=1e-5)
    found = fit.trajectories["abundance"].sel(statistic="estimate").squeeze()
    np.testing.assert_allclose(np.log(found), kalman.smoothed(ROWS, first, 0.1)[1][:, 0], atol=1e-6)
    # For a linear smoother, the effective parameters are the trace of its hat matrix.
    fitted = fit.trajectories["abundance"].squeeze().sel(year=[row["year"] for row in ROWS]).to_pandas()
    leverage = (fitted.loc["sd"] / fitted.loc["estimate"] / kalman.CV) ** 2
    assert fit.statistics["effective_parameters"] == pytest.approx(leverage.sum(), rel=1e-3)
    with pytest.raises(gw.InputError, match=r"would overstate sd.*Use the method 'laplace'"):
        gw.fit(kalman.wandering(ROWS), method="mode")
    free = gw.fit(kalman.wandering(ROWS, sd=0.1, correlation={"uniform": [0, 0.9]}), method="mode", starts=2)
    assert "spread_at_mode" in {each.code for each in free.notices} - {each.code for each in fit.notices}


def test_a_mode_counts_priors_and_penalties_and_maximum_likelihood_only_penalties():
    """Normal terms in ln K, so that each answer is a weighted mean. The prior's median is 800, and its SD 0.8."""
    document = steady(times=2.6) | {"penalties": {"near": "(log(K) - log(500))**2 / 2 / 0.05**2"}}
    logs = np.log([*ESTIMATES, 1000, 500, 800])
    sd = np.array([CV] * len(ESTIMATES) + [0.25, 0.05, 0.8])
    for method, count in (("mode", 9), ("ml", 8)):
        fit = gw.fit(document, method=method, starts=2)
        best = np.average(logs[:count], weights=sd[:count] ** -2)
        terms = -stats.norm.logpdf(logs, best, sd)[:count]
        terms[7] = (best - logs[7]) ** 2 / 2 / 0.05**2
        assert np.log(fit.parameters.loc["K", "estimate"]) == pytest.approx(best, abs=1e-5)
        assert fit.statistics["objective"] == pytest.approx(terms.sum(), abs=1e-6)
        charged = (sd[:7] ** -2).sum() / (sd**-2).sum() if method == "mode" else 1
        assert fit.statistics["aic"] == pytest.approx(2 * terms[:7].sum() + 2 * charged, abs=1e-3)


def test_a_penalty_in_place_of_a_prior_gives_the_same_evidence():
    document = steady(K={"log_uniform": [10, 64000]}) | {"penalties": {"prior": "log(K / 800)**2 / 2 / 0.8**2 + 5"}}
    figures = gw.fit(document, method="sir").statistics
    known = by_quadrature(np.linspace(1, 5, 201)[:-1] + 0.01)[0]
    assert abs(figures["log_evidence"] - known) < 3 * figures["log_evidence_error"] < 0.15


def test_comparison_and_a_saved_report(integrated, tmp_path):
    level = gw.fit(
        gw.load(kalman.wandering(ROWS), changes={"environment": None, "sd": None, "correlation": None}), starts=2
    )
    ranking = gw.compare([level, integrated]).table
    assert ranking["delta"].tolist() == pytest.approx([level.statistics["aic"] - integrated.statistics["aic"], 0])
    mode = gw.fit(kalman.wandering(ROWS, sd=0.1), method="mode", starts=2)
    assert gw.compare([mode, integrated]).table["weight"].isna().all()
    assert "ΔAIC" not in gw.report([mode, integrated], tmp_path / "index.html").read_text(encoding="utf-8")
    integrated.save(tmp_path / "fit.nc")
    page = gw.open_fit(tmp_path).report(tmp_path / "report.html").read_text()
    assert "Deviations, integrated out" in page and "allow for the deviations" in page and "one step ahead" in page


def test_a_profile_is_of_the_marginal_likelihood(integrated):
    def rise(sd):
        best = optimize.minimize_scalar(lambda log: minus_log_likelihood([log, sd]), (6, 8))
        return best.fun - integrated.statistics["objective"]

    interval = gw.profile(integrated, "sd").table.iloc[0]
    assert [rise(interval["low"]), rise(interval["high"])] == pytest.approx([1.353, 1.353], abs=0.05)


def test_a_profile_crosses_to_the_valley_where_there_are_no_deviations():
    """These counts are fitted best with an SD of 0.06. At the lower end of the interval, an SD of 0 does better."""
    rows = kalman.surveys(20, sd=0.05, seed=353)
    fit = gw.fit(kalman.wandering(rows), method="laplace")
    result = gw.profile(fit, "first")
    curve = result.tables["profiles"].query("data_set == 'all data'")
    last_inside = curve[curve["value"] > result.table["low"].item()].iloc[0]
    exact = [-kalman.filtered(rows, last_inside["value"], sd)[0] for sd in np.linspace(0, 0.2, 41)]
    assert np.argmin(exact) == 0
    assert last_inside["change"] == pytest.approx(exact[0] - fit.statistics["objective"], abs=1e-3)


def test_a_profile_leaves_an_sd_of_0_for_a_small_one():
    rows = kalman.surveys(30, sd=0.015, seed=46)
    fit = gw.fit(kalman.wandering(rows), method="laplace", starts=2)
    assert fit.parameters.loc["sd", "estimate"] < 1e-6
    low = gw.profile(fit, "first").table["low"].item()
    exact = min(-kalman.filtered(rows, low, sd)[0] for sd in np.linspace(0, 0.03, 61))
    assert exact - fit.statistics["objective"] == pytest.approx(1.353, abs=0.1)


def test_a_profile_of_abundance_moves_the_deviations_and_the_parameters(integrated):
    def rise(log):
        def at(values):
            log_likelihood, means, sd = kalman.smoothed(ROWS, np.exp(values[0]), values[1])
            return ((log - means[-1, 0]) / sd[-1, 0]) ** 2 / 2 - log_likelihood

        return optimize.minimize(at, [7, 0.1], method="Nelder-Mead").fun - integrated.statistics["objective"]

    interval = gw.profile(integrated, "abundance").table.iloc[0]
    assert [rise(np.log(interval[end])) for end in ("low", "high")] == pytest.approx([1.353, 1.353], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "mode"])
def test_every_diagnostic_runs(method, tmp_path):
    fit = gw.fit(kalman.wandering(ROWS, **({"sd": 0.1} if method == "mode" else {})), method=method)
    diagnosis = gw.diagnose(fit, replicates=100)
    assert not diagnosis.failed and set(diagnosis.skipped) == {"influence", "prior_sensitivity"}
    assert diagnosis.write(tmp_path).exists()
    assert diagnosis.results["self_test"].table["coverage"].min() > 0.75
    if method == "laplace":  # The refits see new deviations, so their SDs centre on the fitted one.
        table = diagnosis.results["bootstrap"].table.set_index("quantity")
        assert table.loc["sd", "mean"] == pytest.approx(table.loc["sd", "estimate"], rel=0.1)
        now = fit.trajectories["abundance"].isel(year=-1, group=0).sel(statistic=["estimate", "sd"])
        assert table.iloc[0][["mean", "sd"]].tolist() == pytest.approx(now.values.tolist(), rel=0.2)


@pytest.mark.slow
def test_a_poor_approximation_is_caught():
    """A count of one or no animal says little about a large deviation, and what it says is far from normal."""
    rows = [{"year": 2001 + index, "count": int(index % 5 == 0)} for index in range(40)]
    document = {
        "years": {"from": 2000, "to": 2041},
        "max_age": 4,
        "areas": ["bay"],
        "stocks": {"stock": {"groups": {"whales": {"capacity": "K"}}}},
        "life_history": {
            "survival": 0.999,
            "calf_survival": 0.999,
            "maturity": {"age_at_first_birth": 3},
            "productivity": {"resilience": 0, "compensation": 1},
        },
        "mixing": {"whales": {"bay": 1}},
        "environment": {"luck": {"moves": ["survival"], "link": "log", "sd": 3}},
        "observations": {"dead": {"kind": "strandings", "table": rows, "reported_share": 1, "dispersion": 1000}},
        "parameters": {"K": {"log_uniform": [1, 1000]}},
    }
    fit = gw.fit(document, method="laplace", starts=1)
    assert "poor_laplace" in {each.code for each in fit.notices}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "years", "sd"), [("nuts", 30, 0.3), ("nuts", 300, 0.3), ("sir", 300, 0.01)])
def test_the_evidence_is_the_kalman_filters(method, years, sd):
    rows = kalman.surveys(years, sd=sd / 3)[-25:] if years > 30 else ROWS
    fit = gw.fit(kalman.wandering(rows, first=1000, sd={"uniform": [sd / 10, sd]}), method=method)
    figures = fit.statistics
    assert fit.verdict != "not converged"
    assert (
        abs(figures["log_evidence"] - kalman.log_evidence(rows, sd / 10, sd)) < 3 * figures["log_evidence_error"] < 0.6
    )


@pytest.mark.slow
def test_chains_under_a_limit_have_the_posterior_and_the_evidence_within_it():
    fit = gw.fit(steady(ceiling=1000), method="nuts")
    evidence, capacity, _ = by_quadrature(np.linspace(1, 5, 201)[:-1] + 0.01, 1000)
    assert fit.statistics["divergences"] == 0 and fit.draws["K"].max() <= 1000
    assert abs(fit.statistics["log_evidence"] - evidence) < 3 * fit.statistics["log_evidence_error"] < 0.1
    assert abs(fit.parameters.loc["K", "estimate"] - capacity) < 3 * fit.parameters.loc["K", "mean_error"]
    rival = gw.fit(steady(), method="sir")
    ranking = gw.compare([fit, rival], by="evidence").table
    assert ranking["delta"].max() == pytest.approx(2 * abs(gw.bayes_factor(fit, rival).log))


@pytest.mark.parametrize("share", [0.95, 0.8])
def test_a_limit_that_holds_the_deviations_costs_what_the_smoother_says_and_narrows_nothing(share):
    last = ROWS[-1]["year"] + 1
    limit = share * np.exp(kalman.smoothed(ROWS, 1000, 0.1)[1][-1, 0])
    derived = {"last": {"quantity": "abundance", "year": last, "at_most": limit}}
    fit = gw.fit(kalman.wandering(ROWS, sd=0.1) | {"derived": derived}, method="laplace", starts=1)

    def objective(log_first):
        log_likelihood, means, sd = kalman.smoothed(ROWS, np.exp(log_first), 0.1)
        return ((np.log(limit) - means[-1, 0]) / sd[-1, 0]) ** 2 / 2 - log_likelihood

    best = optimize.minimize_scalar(objective, (6, 8))
    assert fit.verdict != "not converged" and fit.statistics["objective"] == pytest.approx(best.fun, abs=0.02)
    traced = gw.profile(fit, "first").table.iloc[0]
    ends = [*fit.parameters.loc["first", ["q05", "q95"]], traced["low"], traced["high"]]
    assert [objective(np.log(end)) - best.fun for end in ends] == pytest.approx([1.353] * 4, abs=0.05)
