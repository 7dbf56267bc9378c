"""How often each flag is raised, with a fault and without, and what the real fits show. `-s` prints the rates."""

from functools import partial

import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.backend.compilation import compilations

pytestmark = pytest.mark.slow

DATA_SETS = range(101, 151)
STUDIES = {
    "residual_tests": (
        gw.residual_tests,
        "ml",
        ["trend", "biased series", "understated errors", "correlated errors", "halved"],
    ),
    "profile": (gw.profile, "ml", ["biased series"]),
    "retrospective": (gw.retrospective, "ml", ["late decline"]),
    "influence": (gw.influence, "ml", ["biased series"]),
    "identifiability": (gw.identifiability, "ml", ["confounded"]),
    "bootstrap": (partial(gw.bootstrap, replicates=40), "ml", ["biased series"]),
    "self_test": (partial(gw.self_test, replicates=20), "ml", ["overweighted"]),
    "identifiability by sir": (gw.identifiability, "sir", ["confounded"]),
    "prior_sensitivity": (gw.prior_sensitivity, "sir", ["confounded"]),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_flag_is_raised_by_its_fault_and_seldom_without(toy, name):
    diagnostic, method, faults = STUDIES[name]
    rates = {
        fault: np.mean([diagnostic(toy.case(fault, seed, method)).flag for seed in DATA_SETS]).item()
        for fault in ["clean", *faults]
    }
    print(name, rates)
    assert rates.pop("clean") <= 0.15 and min(rates.values()) >= 0.8


@pytest.mark.parametrize(
    ("fault", "code", "named"),
    [
        ("halved", "latest_misfit", "bay"),
        ("one survey halved", "latest_misfit", "bay"),
        ("correlated errors", "serial_correlation", "bay"),
        ("large additional CV", "large_additional_cv", "bay"),
        ("outlier", "outliers", "shelf"),
        ("low bound", "bound_decides", "K"),
    ],
)
def test_a_fit_warns_of_its_fault_and_names_the_data_set(toy, fault, code, named):
    fits = [toy.case(fault, seed) for seed in DATA_SETS]
    rate = np.mean([any(each.code == code and named in each.problem for each in fit.notices) for fit in fits])
    print(fault, rate)
    assert rate >= 0.8


@pytest.mark.parametrize("method", ["ml", "sir"])
def test_clean_data_seldom_get_a_serious_warning(toy, method):
    """Each fit has a seed of its own, or all would share one sampler's luck."""
    fits = [toy.fit(toy.hypothesis(*toy.surveys(seed)), method, seed) for seed in DATA_SETS]
    codes = [[each.code for each in fit.notices if each.is_serious] for fit in fits]
    print(method, [each for each in codes if each])
    assert np.mean(list(map(bool, codes))) <= 0.1


def test_the_rangewide_intervals_cover_the_truth_unless_they_are_marked(fitted):
    status = gw.self_test(fitted("rangewide-3e"), replicates=100).table[:8]
    print(status[["quantity", "coverage", "bound_decides"]])
    marked = status["bound_decides"]
    assert status["quantity"][marked].tolist() == [f"depletion of {group} in 2012" for group in ("western", "wfg")]
    assert (status["coverage"][~marked] >= 0.8).all()


def test_the_rangewide_intervals_are_those_of_profiles_traced_point_by_point(fitted):
    fit = fitted("rangewide-3e")
    for quantity, group, year in (
        ("depletion", "western", 2012),
        ("abundance", "wfg", 2012),
        ("depletion", "wfg", 1990),
    ):
        traced = gw.profile(fit, f"{quantity}:{group}:{year}").table[["low", "high"]].to_numpy()[0]
        ours = fit.trajectories[quantity].sel(group=group, year=year, statistic=["q05", "q95"])
        assert np.abs(np.log(ours / traced)).max() < 0.02 * np.log(traced[1] / traced[0])


def test_the_cross_test_flags_hypotheses_that_are_nearly_alike(toy):
    def flag(seed, start):
        other = toy.fit(toy.hypothesis(*toy.surveys(seed, steady=True), **toy.STEADY | {"start": start}))
        return gw.cross_test([toy.case("steady", seed), other], replicates=10, seed=seed).flag

    alike, apart = (np.mean([flag(seed, start) for seed in DATA_SETS]) for start in (0.99, 0.7))
    print("cross_test", {"apart": apart, "alike": alike})
    assert apart <= 0.15 and alike >= 0.8


def test_intervals_of_a_well_determined_fit_cover_the_truth(toy):
    result = gw.self_test(toy.case("clean"), replicates=200)
    print(result.table[["quantity", "coverage"]])
    coverage = result.table.set_index("quantity")["coverage"]
    assert not result.failures and coverage.drop("extra").between(0.84, 0.96).all()
    assert 0.84 <= coverage["extra"] <= 0.99  # Near a bound, a profile interval misses on one side only.


def test_a_likelihood_with_jumps_gives_the_same_answers_without_gradients(toy):
    document = toy.hypothesis(*toy.surveys(1, steady=True), **toy.STEADY) | {"untaken_catch": "exhaust"}
    document["fleets"] = {"hunt": {"area": "bay", "catches": [{"year": 2010, "total": 1}]}}
    with_jumps, smooth = (
        gw.diagnose(each, quantities=["K"], replicates=3) for each in (toy.fit(document), toy.case("steady"))
    )
    for name, column in (("profile", "high"), ("bootstrap", "mean"), ("retrospective", "rho")):
        found, expected = (each.results[name].table[column].tolist() for each in (with_jumps, smooth))
        assert found == pytest.approx(expected, rel=1e-3, abs=1e-4)


def test_a_profile_with_several_valleys_lies_below_every_posterior_draw(fitted):
    fit = fitted("enp-2009")
    curve = gw.profile(fit, "K").tables["profiles"].query("data_set == 'all data'")
    scores = fit.tree["sample_stats"]["total_log_likelihood"].values.ravel()
    profile = np.interp(fit.draws["K"].values.ravel(), curve["value"], curve["change"], np.inf, np.inf)
    assert np.mean(profile > scores.max() - scores + 1) < 0.01


def test_the_rangewide_fit_shows_its_known_faults_with_no_new_compilation(fitted):
    fit = fitted("rangewide-3e")
    gw.retrospective(fit, peels=1)
    before = compilations()
    results = gw.diagnose(fit, replicates=20).results
    assert compilations() == before
    assert "japan_2007 conflicts with japan_2012" in results["influence"].reading
    assert "japan_2007 would have it lower, and japan_2012 higher" in results["profile"].reading
    assert "no upper limit on K_western" in results["profile"].reading
    assert "do not determine K_western" in results["identifiability"].reading
    assert "Every peel keeps japan_2007, japan_2012, eastern_mixing, bycatch" in results["retrospective"].reading


def test_the_rangewide_hypotheses_differ_only_in_the_sakhalin_proportion(fitted):
    fits = [fitted(f"rangewide-{name}") for name in ("3a", "3e", "5a")]
    result = gw.compare(fits)
    assert result.flag and result.table["data"].tolist() == ["A", "A", "B"]
    assert result.tables["unshared_observations"]["data_set"].tolist() == ["sakhalin_mixing"]
    assert set(result.tables["read_differently"]["data_set"]) == {"japan_2012"}
    assert gw.compare(fits[:2]).table["weight"].sum() == pytest.approx(1)
