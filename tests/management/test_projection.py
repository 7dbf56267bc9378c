import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.management import running


def logistic(capacity, losses):
    """From half of K in 2000. Each loss is a function of the year's number."""
    numbers = [capacity / 2]
    for loss in losses:
        now = numbers[-1]
        numbers.append(now + 0.04 * now * (1 - (now / capacity) ** 2) - loss(now))
    return numbers


def test_constant_catch_and_effort_by_hand(toy):
    outcome = gw.project(toy, 15, years=12, effort={"bay": 3})
    assert (outcome.first_year, outcome.last_year) == (2010, 2021)
    small = logistic(200, [lambda n: 0.01 * n] * 10 + [lambda n: 0.03 * n] * 11)
    for draw, capacity in enumerate([1000, 2000, 40000]):
        large = logistic(capacity, [lambda _: 10] * 10 + [lambda _: 15] * 11)
        np.testing.assert_allclose(outcome.paths["abundance"][draw], np.transpose([small, large]), rtol=1e-10)
        figures = outcome.replicates.sel(replicate=draw, group="large")
        assert figures["final_depletion"] == pytest.approx(large[-1] / capacity)
        assert figures["lowest_depletion"] == pytest.approx(min(large[10:]) / capacity)
        assert figures["final_over_first"] == pytest.approx(large[-1] / large[10])


def test_a_projection_is_the_same_model_run_for_longer(fit_with_draws):
    """With dispersal, events, bycatch, uneven sexes, and a new fleet whose ages change the engine's age bands."""
    fit = fit_with_draws("rangewide-3e", K_pcfg=[220, 300])
    future = range(2013, 2031)
    new = {"area": "bc_nca_feeding", "ages": {"from": 3}}
    storm = {"groups": ["pcfg"], "years": [2020], "survival": 0.8, "timing": "start"}
    hunts = {"aboriginal": gw.Hunt(catch=127, female_share=0.7), "new": gw.Hunt(catch=2, **new)}
    outcome = gw.project(fit, hunts, last_year=2030, trial={"events": {"storm": storm}})

    past = fit.hypothesis.fleets["aboriginal"].catches
    rows = [[row for row in table.rows if row["year"] < 2013] for table in past]
    rows.append([{"year": year, "female": 0.7 * 127, "male": 0.3 * 127} for year in future])
    fleets = {
        "aboriginal": {"catches": [{"rows": each} for each in rows]},
        "new": new | {"catches": [{"year": year, "total": 2} for year in future]},
    }
    longer = fit.hypothesis.with_changes({"years.to": 2030, "fleets": fleets, "events.storm": storm})
    names = ["abundance", "mature_females", "catch", "bycatch"]
    expected = gw.build(longer).simulate(fit.draws, quantities=names)
    for name in names:
        np.testing.assert_allclose(outcome.paths[name], expected[name], rtol=1e-10)


@pytest.mark.parametrize("policy", ["smooth", "exhaust"])
def test_a_catch_that_exhausts_some_draws(two_groups, fit_with_draws, policy):
    fit = fit_with_draws(two_groups.with_changes({"untaken_catch": policy}), K=[1000, 2000, 40000])
    outcome = gw.project(fit, 200, years=40, trial={"abundance_levels": [500]})
    large, boats = outcome.replicates.sel(group="large"), outcome.replicates.sel(fleet="boats")
    assert not outcome.failures
    assert (outcome.paths["abundance"] >= 0).all()
    assert large["died_out"].values.tolist() == large["ever_below_500_animals"].values.tolist() == [1, 1, 0]
    np.testing.assert_allclose(39 * boats["mean_catch"] + boats["untaken_catch"], 39 * 200)
    chances = outcome.summary().set_index(["quantity", "group"])["estimate"]
    assert chances["died_out", "large"] == chances["fell_short", "boats"] == pytest.approx(2 / 3)
    assert chances["died_out", "small"] == 0
    assert (np.diff(outcome.trajectories["died_out"].sel(statistic="estimate", group="large")[10:]) >= 0).all()
    assert "could not take all its catch in 2 of 3" in outcome.warnings[0]


def test_where_the_future_begins(toy, two_groups, fit_with_draws):
    def taken(outcome):
        return outcome.paths["fleet_catch"].sel(replicate=0, fleet="boats", year=[2009, 2010, 2011]).values

    np.testing.assert_allclose(taken(gw.project(toy, 15, years=5)), [10, 15, 15])
    whole = two_groups.with_changes({"fleets.boats.catches": [{"year": y, "total": 10} for y in range(2000, 2011)]})
    assert gw.project(fit_with_draws(whole), 15, years=5).first_year == 2011
    late = gw.project(toy, 15, first_year=2011, years=5)
    np.testing.assert_allclose(taken(late), [10, 0, 15])
    assert any("end in 2009: it takes nothing from then until 2011" in note for note in late.notes)


def test_no_fleet_stops_or_goes_on_unnoticed(toy):
    with pytest.raises(gw.InputError, match=r"fleets\.boats: this fleet has recent catches"):
        gw.project(toy, {"closed": 1})
    assert any("'closed' has caught nothing since 1990" in note for note in gw.project(toy, 0, years=5).notes)
    unasked = gw.project(toy, years=5)
    np.testing.assert_allclose(unasked.replicates["mean_catch"].sel(fleet="boats"), 10)
    assert "10 a year for 'boats'" in unasked.warnings[0]


def test_paths_are_thinned_and_statistics_are_not(two_groups, fit_with_draws, monkeypatch):
    fit = fit_with_draws(two_groups, K=np.linspace(1000, 3000, 600))
    whole = gw.project(fit, 15, years=10)
    monkeypatch.setattr(running, "PATH_BYTES", 400_000)
    thinned = gw.project(fit, 15, years=10)
    assert thinned.replicates.identical(whole.replicates)
    assert thinned.paths.nbytes < 400_000
    assert thinned.paths.identical(whole.paths.sel(replicate=thinned.paths["replicate"]))
    assert "one replicate in" in thinned.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"catch": -1}, "fleets.boats.catch: give a number from 0"),
        ({"catch": float("nan")}, "fleets.boats.catch: give a number from 0"),
        ({"catch": {"baots": 1}}, "did you mean 'boats'"),
        ({"catch": {"boats": 1, "new": {"catch": 1, "area": "bya"}}}, "did you mean 'bay'"),
        ({"catch": {"boats": {"catch": 1, "area": "bay"}}}, "keeps its area"),
        ({"first_year": 2012}, "give a year from 2001 to 2011"),
        ({"last_year": 2005}, "last_year: give a year from 2010"),
        ({"years": 5, "last_year": 2020}, "not both"),
        ({"effort": {"shelf": 2}}, "no bycatch in 'shelf'"),
        ({"trial": {"fleets": {"boats": {"rule": "need", "need": 5}}}}, "run it with evaluate"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input(toy, options, message):
    with pytest.raises(gw.InputError, match=message):
        gw.project(toy, **options)
