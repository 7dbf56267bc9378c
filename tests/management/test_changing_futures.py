"""Events, processes, incidental deaths and surveys that a trial declares; and draws from a table."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import graywhale_spatial as gw


def future(outcome, name="abundance", **labels):
    return outcome.paths[name].sel(year=slice(outcome.first_year, None), **labels).values


def test_an_exact_number_of_events_falls_evenly_on_the_years(steady):
    events = {"loss": {"survival": 0.5, "count": 3}, "gain": {"gain": 0.25, "years": [2012], "groups": ["common"]}}
    numbers = future(gw.project(steady(800, 800), trial={"years": 11, "events": events}))
    np.testing.assert_allclose(numbers[:, -1], [[100, 125]] * 1000)
    struck = (numbers[:, 1:, 0] < 0.6 * numbers[:, :-1, 0]).sum(0)
    assert struck.sum() == 3000 and stats.chisquare(struck).pvalue > 0.001


def test_mortality_and_capacity_change_only_in_the_future(steady, toy):
    doubled = {"kind": "natural_mortality", "multiplier": {"by_year": {2000: 2}}}
    outcome = gw.project(steady(100, 100), trial={"years": 2, "processes": {"worse": doubled}})
    np.testing.assert_allclose(outcome.paths["abundance"].sel(year=2010), 100)
    np.testing.assert_allclose(future(outcome)[0, 1], 100 * (0.8**2 + 0.6**2 / 3))
    halved = {"kind": "capacity", "multiplier": {"by_year": {2010: 1, 2110: 0.5}}}
    plain, fallen = (gw.project(toy, 0, years=600, trial={"processes": each}) for each in ({}, {"less": halved}))
    np.testing.assert_allclose(future(fallen)[:, 0], future(plain)[:, 0])
    np.testing.assert_allclose(fallen.replicates["final_depletion"].sel(group="large"), 0.5, rtol=1e-6)


def test_incidental_deaths_are_scaled_in_each_draw_and_spared_only_by_rescaled_depletion(steady):
    trial = {"years": 3, "incidental": {"nets": {"area": "bay", "deaths": 6}}}
    outcome = gw.evaluate(steady([100, 500], [400, 200]), trial)
    np.testing.assert_allclose(future(outcome, "bycatch")[:, 0], [[2, 4], [5, 1]])
    assert not future(outcome, "catch").any()
    rate = 6 / np.array([300, 600])
    np.testing.assert_allclose(outcome.replicates["D8"], 1)
    np.testing.assert_allclose(outcome.replicates["rescaled_depletion"].sel(group="rare"), (1 - 0.8 * rate) ** 2)


@pytest.mark.slow
def test_known_past_deaths_go_on_at_their_rate(steady):
    nets = {"area": "home", "incidental": True, "catches": [{"year": 2000 + each, "total": 2} for each in range(10)]}
    outcome = gw.project(steady(100, 100, {"fleets.nets": nets}), years=2)
    rare = outcome.paths.sel(group="rare", replicate=0)
    np.testing.assert_allclose(rare["bycatch"][:10], 2)
    assert rare["bycatch"][10] == pytest.approx(2 * rare["abundance"][10] / rare["abundance"][:10].mean())


@pytest.mark.parametrize("depletion", [1, 0.05])
def test_the_iwc_generator_against_a_plain_one(steady, depletion):
    seen = []

    def rule(known):
        seen.extend([(known.estimates[-1], known.cvs[-1])] * (known.year == 2012))
        return 0

    survey = {"generator": "iwc", "cv": 0.2, "additional_cv": 0.1, "bias": 0.7, "bias_sd": 0.11, "years": [2011]}
    trial = {"years": 3, "replicates": 4000, "fleets": {"boats": {"area": "bay", "rule": rule, "interval": 1}}}
    trial |= {"surveys": {"count": survey}, "events": {"fall": {"years": [2010], "survival": depletion}}}
    gw.evaluate(steady(1000, 1000), trial)
    random, size = np.random.default_rng(1), 40_000
    eta, theta = 0.1**2 / 0.113, 0.2**2 / 0.032
    alpha, beta = 0.02 * theta + 0.1 * eta, 0.012 * theta + 0.013 * eta
    sightings = random.poisson(depletion / beta, size)
    errors = np.exp(random.normal(-(0.11**2) / 2, 0.11, size) + random.normal(0, np.sqrt(np.log(1 + alpha)), size))
    cvs = np.sqrt(
        np.log(1 + theta * (0.02 + 0.012 / (beta * np.maximum(sightings, 1)))) * random.chisquare(19, size) / 19
    )
    for ours, plain in zip(
        np.transpose(seen), (np.maximum(0.7 * beta * 1000 * sightings * errors, 1e-3), cvs), strict=True
    ):
        assert stats.ks_2samp(ours, plain).pvalue > 0.001


def test_a_rule_sees_its_own_past_series_and_only_estimates_that_are_old_enough(steady):
    seen = {}

    def rule(known):
        seen[known.year] = known.survey_years.tolist(), known.estimates[:1].tolist()
        return 0

    past = [{"year": year, "estimate": 150 + year - 2007, "cv": 0.1} for year in (2007, 2008)]
    trial = {"years": 5, "replicates": 1, "fleets": {"boats": {"area": "bay", "rule": rule, "interval": 1}}}
    gw.evaluate(steady(100, 100), trial | {"surveys": {"count": {"past": past, "delay": 4}}})
    assert seen[2010] == ([], []) and seen[2011] == ([2007], [150]) and seen[2014] == ([2007, 2008, 2010], [150])


def test_a_trial_may_change_only_exposures_that_the_past_does_not_use(steady, toy):
    trial = {"years": 2, "fleets": {"boats": {"area": "bay", "catch": 10}}, "mixing": {"common": {"bay": 0.25}}}
    np.testing.assert_allclose(future(gw.project(steady(100, 100), trial=trial), "catch")[0, 0], [8, 2])
    with pytest.raises(gw.InputError, match=r"mixing\.small\.shelf: the past may depend on this area"):
        gw.project(toy, 5, trial={"mixing": {"small": {"shelf": 1}}})


def test_a_trials_scenarios_combine_unless_they_clash():
    trial = gw.load_trial("makah-hunt:number-11+may")
    season = trial.fleets["makah"].season
    assert (trial.name, season.loss_chance) == ("makah-hunt:number-11+may", 0.25)
    assert season.limits["PCFG limit"].lost_counts_as == 1
    assert gw.load_trial(json.loads(json.dumps(trial.to_dict()))) == trial
    with pytest.raises(gw.InputError, match="'number-11' and 'number-12' change the same entry"):
        gw.load_trial("makah-hunt:number-11+number-12")


@pytest.mark.slow
def test_a_table_of_draws_is_an_operating_model(two_groups, toy, command, tmp_path):
    pd.DataFrame({"Capacity": [1000, 2000, 40000]}).to_csv(table := tmp_path / "draws.csv", index=False)
    two_groups.save(file := tmp_path / "two.json")
    status, printed, _ = command("import-draws", file, table, "--column", "K=Capacity", "--out", tmp_path, "--no-cache")
    given = gw.open_fit(tmp_path / "two")
    assert (status, given.method) == (0, "given") and "were not fitted here" in " ".join(printed.split())
    assert gw.project(given, 15, years=12).replicates.equals(gw.project(toy, 15, years=12).replicates)


def test_draws_that_do_not_suit_the_hypothesis_are_refused_or_flagged(two_groups):
    with pytest.raises(gw.InputError, match="no K column"):
        gw.fit_from_draws(two_groups, [{"size": 1000}])
    assert "their priors rule out" in " ".join(gw.fit_from_draws(two_groups, [{"K": 90_000}]).warnings)
    fixed = two_groups.with_changes({"parameters.q": 0.01, "bycatch.bay.catchability": "q"})
    with pytest.raises(gw.InputError, match="its column 'q' differs"):
        gw.fit_from_draws(fixed, [{"K": 1000, "q": 0.02}])
