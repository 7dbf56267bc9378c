"""Each diagnostic against an answer worked out by hand. With K alone free, its estimate is a geometric mean."""

import copy
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.backend.compilation import compilations
from graywhale_spatial.diagnostics import refitting
from graywhale_spatial.diagnostics.residuals import runs_test
from graywhale_spatial.diagnostics.retrospective import mohns_rho
from graywhale_spatial.diagnostics.search import Search
from graywhale_spatial.results.misfit import yearly_series
from graywhale_spatial.runtime.parallel import Threads, using

Z90 = stats.norm.ppf(0.95)


@pytest.fixture
def logs(toy):
    """Of the steady case's estimates [series, year]."""
    return np.log(toy.surveys(1, steady=True))


def test_the_runs_test_counts_every_order():
    orders = [np.isin(np.arange(9), chosen) - 0.5 for chosen in combinations(range(9), 4)]
    runs = np.array([1 + np.count_nonzero(np.diff(each)) for each in orders])
    for order, count in zip(orders, runs, strict=True):
        assert runs_test(order) == (count, pytest.approx(np.mean(runs <= count)))


def test_residuals_of_one_sign_are_as_rare_as_so_many_heads_or_tails():
    assert runs_test(np.ones(12)) == runs_test(-np.ones(12)) == (1, 2 / 2**12)


def test_a_series_too_short_ever_to_fail_the_runs_test_is_not_counted_as_tested(toy):
    tree = toy.case("steady").tree.copy(deep=True)
    tree["residuals"]["used"].values[7:30] = False
    result = gw.residual_tests(gw.Fit(tree))
    assert result.table["runs_p"].isna().tolist() == [True, False]
    assert "too little in bay to test for runs" in result.reading


def test_residual_tests_by_hand(toy, logs):
    residuals = (logs[1] - logs.mean()) / toy.CV
    shelf = gw.residual_tests(toy.case("steady")).table.set_index("data_set").loc["shelf"]
    assert shelf["spread"] == pytest.approx(np.sqrt(np.mean(residuals**2)), rel=1e-4)
    assert shelf["spread_p"] == pytest.approx(stats.chi2.sf(residuals @ residuals, 30), rel=1e-3)
    slope = np.polyfit(toy.YEARS, residuals, 1)[0] * toy.YEARS.std() * np.sqrt(30)
    assert shelf["trend_p"] == pytest.approx(2 * stats.norm.sf(abs(slope)), rel=1e-3)


def test_mohns_rho_by_hand():
    """Each peel is read in its own last year of data: 150 against 120, and 99 against 110."""
    years, full = np.arange(2001, 2005), np.array([100.0, 110, 120, 130])
    peels = {2003: np.array([100.0, 115, 150, 170]), 2002: np.array([90.0, 99, 100, 101])}
    assert mohns_rho(full, peels, years) == pytest.approx((30 / 120 - 11 / 110) / 2)


def test_the_retrospective_and_its_hindcasts_by_hand(toy, logs):
    result = gw.retrospective(toy.case("steady"), peels=3)
    peeled = np.array([logs[:, :-peel].mean() for peel in (1, 2, 3)])
    assert result.table["rho"].tolist() == pytest.approx([np.mean(np.exp(peeled - logs.mean()) - 1), 0], abs=1e-6)
    bay = logs[0, ::-1]
    mase = np.abs(bay[:3] - peeled).sum() / np.abs(bay[:3] - bay[1:4]).sum()
    assert result.tables["hindcast_skill"].set_index("data_set")["mase"]["bay"] == pytest.approx(mase, rel=1e-4)


def test_a_peel_ends_at_its_last_survey_and_keeps_what_is_not_a_series(toy):
    document = toy.hypothesis(*toy.surveys(2))
    document["observations"]["bay"]["skip_years"] = [2007, 2009]
    document["observations"]["shelf"]["table"] = document["observations"]["shelf"]["table"][-1:]
    fit = toy.fit(document)
    peels = gw.retrospective(fit, peels=2).tables["peels"].query("peel == 2 and year == 2006")
    document["observations"]["bay"]["skip_years"] = [2007, 2008, 2009, 2010]
    expected = toy.fit(document).trajectories["abundance"].sel(statistic="estimate", year=2006).item()
    assert peels["data_to"].item() == 2006 and peels["abundance"].item() == pytest.approx(expected, rel=1e-4)


def test_only_runs_of_single_years_are_series():
    spans = [
        ("a", "x", 1, 1),
        ("a", "x", 2, 2),
        ("a", "x", 3, 3),
        ("a", "y", 3, 3),
        *[("b", "x", 0, n) for n in (1, 2, 3)],
    ]
    frame = pd.DataFrame(spans, columns=["data_set", "area", "first_year", "year"]).assign(group="")
    assert yearly_series(frame).tolist() == [0, 0, 0, -1, -1, -1, -1]


@pytest.mark.parametrize("quantity", ["K", "abundance:whales:1990"])
def test_a_profile_of_a_mean_is_a_parabola_for_each_data_set(toy, logs, quantity):
    result = gw.profile(toy.case("steady"), quantity)
    ends = np.exp(logs.mean() + np.array([-1, 1]) * Z90 * toy.CV / np.sqrt(60))
    assert result.table[["low", "high"]].to_numpy()[0] == pytest.approx(ends, rel=1e-4)
    bay = result.tables["profiles"].query("data_set == 'bay'")
    squares = (np.log(bay["value"]) - logs[0].mean()) ** 2 - (logs.mean() - logs[0].mean()) ** 2
    assert bay["change"].tolist() == pytest.approx((30 * squares / toy.CV**2 / 2).tolist(), abs=1e-3)


def test_a_derived_number_has_the_profile_of_what_it_is_taken_from(toy):
    derived = {"then": {"quantity": "abundance", "year": 1990}}
    fit = toy.fit(toy.hypothesis(*toy.surveys(1)) | {"derived": derived})
    own, taken_from = gw.profile(fit, ["then", "abundance:whales:1990"]).table[["low", "high"]].to_numpy()
    assert own == pytest.approx(taken_from, rel=1e-3)


def test_a_fit_with_the_parameter_fixed_at_a_profiles_end_loses_the_cut_off(toy):
    fit = toy.case("clean")
    high = gw.profile(fit, "K").table["high"].item()
    fixed = toy.fit(toy.hypothesis(*toy.surveys(1), K={"log_uniform": [high, high * 1.000001]}))
    assert fixed.statistics["objective"] - fit.statistics["objective"] == pytest.approx(Z90**2 / 2, abs=0.02)


def test_influence_by_hand(toy, logs):
    rows = (
        gw.influence(toy.case("steady"))
        .tables["reweighted"]
        .query("data_set == 'bay' and quantity.str.contains('abund')")
    )
    expected = [np.exp(np.average(logs.mean(1), weights=[factor, 1])) for factor in rows["factor"]]
    assert rows["estimate"].tolist() == pytest.approx(expected, rel=1e-5)


def test_a_biased_series_is_named(toy):
    fit = toy.case("biased series")
    conflict = gw.profile(fit, "abundance").table.iloc[0]
    assert conflict["conflict"] and (conflict["pulls_lower"], conflict["pulls_higher"]) == ("bay", "shelf")
    assert gw.influence(fit).flag and "bay lie to one side" in gw.residual_tests(fit).reading


def test_confounded_parameters_are_named_with_what_is_determined(toy):
    result = gw.identifiability(toy.case("confounded"))
    assert result.flag and result.table.query("status == 'only in combination'")["parameter"].tolist() == ["K", "seen"]
    assert result.tables["combinations"]["determined"].item() == "ln K + ln seen"
    assert not gw.identifiability(toy.case("clean")).flag


def test_the_bootstrap_spreads_confounded_parameters_along_their_ridge(toy):
    draws = np.log(gw.bootstrap(toy.case("confounded"), replicates=12).fits[0].draws[["K", "seen"]])
    assert draws["K"].std() > 0.5 and (draws["K"] + draws["seen"]).std() < 0.1


def test_the_self_test_holds_the_truth_to_the_intervals_that_a_fit_reports(toy):
    """Each parameter in turn is put a little inside and a little outside each end of the fit's own interval."""
    fit = toy.case("clean")
    refitter = copy.copy(refitting.refitter_of(fit))
    best, names = refitter.draws[:, 0], refitter.likelihood.space.names
    for (row, name), end, share in product(enumerate(names), ("q05", "q95"), (0.97, 1.03)):
        refitter.draws = best[:, None].copy()
        refitter.draws[row] += share * (fit.parameters.loc[name, end] - best[row])
        if refitter.likelihood.space.low[row] < refitter.draws[row] < refitter.likelihood.space.high[row]:
            covered = refitter._covers(refitting.Change({}, 0, known=best))[len(refitter.labels) :]
            assert covered.tolist() == [share < 1 or each != name for each in names]


def test_the_self_test_holds_the_true_depletion_to_its_interval_too(toy):
    fit = toy.case("clean")
    refitter, seen = copy.copy(refitting.refitter_of(fit)), set()
    best, last = refitter.draws[:, 0], fit.trajectories["depletion"].isel(year=-1, group=0)
    low, high = last.sel(statistic=["q05", "q95"]).values
    space, scores = refitter.likelihood.space, np.random.default_rng(0).normal(0, 1.5, (30, len(best)))
    for draw in (best + scores * fit.parameters.loc[space.names, "sd"].to_numpy()).clip(space.low, space.high):
        refitter.draws = draw[:, None]
        truth = refitter.likelihood.evaluate(refitter.draws).outputs["depletion"][-1, 0, 0]
        if min(abs(truth - low), abs(truth - high)) > 0.02 * (high - low):
            covered = refitter._covers(refitting.Change({}, 0, known=best))[len(refitter.groups)]
            assert covered == (low < truth < high)
            seen.add(covered)
    assert seen == {True, False}


def test_the_bootstrap_includes_additional_variance_and_is_a_fit(toy, tmp_path):
    fit = toy.fit(toy.hypothesis(*toy.surveys(1, steady=True), **toy.STEADY | {"extra": 0.3}))
    refitter = refitting.refitter_of(fit)
    simulated = np.log([refitter.simulated(1, "test", number)[1] for number in range(200)])
    assert simulated.reshape(-1, 2, 30).std((0, 2)) == pytest.approx([np.hypot(0.1, 0.3), 0.1], rel=0.03)
    gw.bootstrap(fit, replicates=40).fits[0].save(tmp_path / "bootstrap.nc")
    drawn = gw.open_fit(tmp_path / "bootstrap.nc")
    assert drawn.method == "bootstrap" and drawn.draws.sizes["draw"] == 40
    assert np.log(drawn.draws["K"]).std() == pytest.approx((30 / 0.1 + 30 / 0.01) ** -0.5, rel=0.3)
    with pytest.raises(gw.InputError, match="bootstrap refits"):
        gw.diagnose(drawn)


def test_all_refits_share_the_fits_compilations_and_ignore_the_number_of_workers(toy):
    fit, again = (gw.Fit(toy.case("clean").tree) for _ in range(2))
    before = compilations()
    diagnosis = gw.diagnose(fit, replicates=5)
    assert compilations() == before and sum(each.refits for each in diagnosis.results.values()) > 30
    assert list(diagnosis.skipped) == ["prior_sensitivity"]
    with using(Threads(1)):
        pd.testing.assert_frame_equal(gw.self_test(again, replicates=5).table, diagnosis.results["self_test"].table)


def test_failed_refits_are_counted_and_shown(toy, monkeypatch, tmp_path):
    search, fit = Search.minimum, gw.Fit(toy.case("steady").tree)

    def unconverged_if_high(self, likelihood, **options):
        return search(self, likelihood, **options)._replace(
            converged=likelihood.observations.frame["observed"][0] < 1000
        )

    monkeypatch.setattr(Search, "minimum", unconverged_if_high)
    high = sum(refitting.refitter_of(fit).simulated(1, "replicate", number)[1][0] >= 1000 for number in range(12))
    diagnosis = gw.diagnose(fit, only=["bootstrap"], replicates=12)
    result = diagnosis.results["bootstrap"]
    assert result.flag and result.failures == {"the search did not converge": high}
    assert result.fits[0].draws.sizes["draw"] == 12 - high and result.fits[0].verdict == "not converged"
    assert f"{high} of 12 refits failed" in diagnosis.write(tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_refit_finds_the_best_whole_number(toy, logs):
    document = toy.hypothesis(
        *np.exp(logs) * [[1], [1.5]], **toy.STEADY | {"K": {"whole_numbers": [1, 9]}, "seen": 250}
    )
    document["parameters"] |= {"unit": {"uniform": [1, 1.0001]}, "capacity": {"formula": "K * unit"}}
    document["stocks"]["stock"]["groups"]["whales"]["capacity"] = "capacity"
    fit = gw.fit(document, starts=1)
    rows = gw.influence(fit, factors=[0]).tables["reweighted"].query("quantity.str.contains('abundance')")
    assert fit.parameters["estimate"]["K"] == 5 and rows["estimate"].tolist() == pytest.approx([6, 4], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": ["bootstap"]}, "did you mean 'bootstrap'"),
        ({"quantities": ["rate"]}, "it is fixed"),
        ({"quantities": ["abundance:wales"]}, "did you mean 'whales'"),
        ({"quantities": ["abundance:whales:1900"]}, "runs from 1981"),
        ({"quantities": ["catch"]}, "it is 0"),
        ({"peels": 0}, "peels must"),
        ({"replicates": 1}, "replicates"),
    ],
)
def test_bad_options_are_refused(toy, options, message):
    with pytest.raises(gw.InputError, match=message):
        gw.diagnose(toy.case("steady"), **options)
