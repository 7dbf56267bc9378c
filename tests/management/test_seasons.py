"""Hunts of whole animals."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.runtime import parallel

LOSS, LOST_MORTALITY, MISSED, FALSE = 0.3, 0.6, 0.2, 0.1
SEASON = {
    "loss_chance": LOSS,
    "lost_mortality": LOST_MORTALITY,
    "catalogue": ["rare"],
    "missed_match": MISSED,
    "false_match": FALSE,
    "limits": {
        "lost": {"of": "lost", "at_most": 2},
        "matched": {"of": "matched", "at_most": 2, "lost_counts_as": 0.5},
        "females": {"of": "deaths", "sex": "female", "groups": ["common"], "at_most": 2},
        "strikes": {"of": "strikes", "at_most": 4},
    },
}


def hunt(years=2, replicates=64, **fleets):
    return {
        "years": years,
        "replicates": replicates,
        "fleets": {name: {"area": "bay"} | each for name, each in fleets.items()},
    }


def future(outcome, name, **labels):
    return outcome.paths[name].sel(year=slice(outcome.first_year, None), **labels).values


def enumerated(animals, chance=1.0, strikes=0, lost=0, matched=0, dead=()):
    """Every way that SEASON can go: its strikes, losses, rare and common deaths and reason, and its chance."""
    counts = {"lost": lost, "matched": matched + 0.5 * lost, "females": dead.count(("common", "f")), "strikes": strikes}
    for name, count in counts.items():
        if count + 1 > SEASON["limits"][name]["at_most"]:
            groups = [group for group, _ in dead]
            yield (strikes, lost, groups.count("rare"), groups.count("common"), name), chance
            return
    weights = {
        kind: (number - dead.count(kind)) * (1 if kind[0] == "rare" else 0.5) for kind, number in animals.items()
    }
    for kind, weight in ((kind, weight) for kind, weight in weights.items() if weight):
        match = 1 - MISSED if kind[0] == "rare" else FALSE
        fates = [
            ((1 - LOSS) * match, 0, 1, (kind,)),
            ((1 - LOSS) * (1 - match), 0, 0, (kind,)),
            (LOSS * LOST_MORTALITY, 1, 0, (kind,)),
            (LOSS * (1 - LOST_MORTALITY), 1, 0, ()),
        ]
        for share, is_lost, is_matched, dies in fates:
            share *= chance * weight / sum(weights.values())
            yield from enumerated(animals, share, strikes + 1, lost + is_lost, matched + is_matched, dead + dies)


@pytest.mark.parametrize("demographic_chance", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_seasons_outcomes_are_those_of_an_exact_enumeration(steady, demographic_chance):
    exact = Counter()
    for result, chance in enumerated({("rare", "f"): 2, ("rare", "m"): 2, ("common", "f"): 3, ("common", "m"): 3}):
        exact[result] += chance
    assert sum(exact.values()) == pytest.approx(1)
    trial = hunt(replicates=20_000, boats={"season": SEASON}) | {"demographic_chance": demographic_chance}
    found = gw.project(steady(4, 6), trial=trial).replicates.sel(fleet="boats")
    reasons = found["closed_by"].idxmax("reason").str.replace("boats: ", "")
    numbers = [found["mean_strikes"], found["mean_lost"], *found["mean_deaths"].T]
    seen = Counter(zip(*(each.values.round().astype(int).tolist() for each in numbers), reasons.values, strict=True))
    assert seen.keys() <= exact.keys()
    assert stats.chisquare([seen[each] for each in exact], [20_000 * each for each in exact.values()]).pvalue > 0.001
    kills = sum(chance for result, chance in exact.items() if result[2])
    assert found["any_killed"].sel(group="rare").mean() == pytest.approx(kills, abs=0.012)


def test_the_dead_leave_the_population_and_a_season_ends_with_the_last_animal(steady):
    outcome = gw.project(steady(4, 6), trial=hunt(boats={"catch": 5, "area": "home", "season": {}}))
    assert (future(outcome, "strikes", fleet="boats")[:, 0] == 4).all()
    assert (outcome.replicates["closed_by"].sel(reason="boats: no animal left") == 1).all()
    assert "ended because no animal was left" in " ".join(outcome.warnings)
    calves_that_survive = 4 * (1 - 0.8)
    np.testing.assert_allclose(future(outcome, "abundance")[:, 1], [[calves_that_survive, 6]] * 64)


def test_blocks_alternate_years_and_a_limit_that_two_hunts_share(steady):
    block = {"of": "landed", "at_most": 7, "block": 4, "shared_with": ["summer"]}
    winter = {"catch": 3, "every": 2, "season": {"limits": {"block": block}}}
    summer = {"catch": 2, "every": 2, "first_year": 2011, "area": "home", "season": {}}
    outcome = gw.project(steady(400, 600), trial=hunt(9, winter=winter, summer=summer))
    assert future(outcome, "landed")[0].T.tolist() == [[3, 0, 2, 0] * 2 + [3], [0, 2, 0, 0] * 2 + [0]]
    closed = outcome.replicates["closed_by"].mean("replicate").to_series()
    assert closed["winter: block"] == closed["summer: block of winter"] == 0.5


def test_a_chosen_share_of_the_strikes_is_female(steady):
    seen = []

    def rule(known):
        seen.extend(known.seasons["boats"])
        return 50

    gw.evaluate(steady(4000, 6000), hunt(boats={"rule": rule, "interval": 1, "season": {"female_chance": 0.8}}))
    assert np.mean([each["landed_females"] for each in seen]) == pytest.approx(40, abs=4 * np.sqrt(50 * 0.16 / 64))


@pytest.mark.parametrize(("key", "level"), [("stop_below", 200), ("stop_below_minimum", 184)])
def test_a_trigger_stops_the_hunt_while_the_latest_usable_estimate_is_low(steady, key, level):
    trial = hunt(12, boats={"catch": 1, key: level, "season": {}}) | {"surveys": {"count": {"delay": 2}}}
    outcome = gw.evaluate(steady(205, 600), trial)
    estimates = future(outcome, "estimate", survey="count")[:, :-2]
    minimum = estimates / np.exp(0.842 * np.sqrt(np.log(1 + 0.1**2)))
    is_open = (estimates if key == "stop_below" else minimum) >= level
    assert 0.2 < is_open.mean() < 0.8
    np.testing.assert_array_equal(future(outcome, "strikes", fleet="boats")[:, 2:], is_open)


def test_a_rule_has_a_memory_a_stream_and_what_a_manager_saw(steady):
    records = []

    def rule(known):
        known.memory["calls"] = known.memory.get("calls", 0) + 1
        past = known.seasons["boats"]
        assert known.memory["calls"] == len(past) + 1 == known.year - 2009
        assert (past["strikes"] == past["landed"] + past["lost"]).all() and (past["matched"] <= past["landed"]).all()
        assert known.catches[len(known.catches) - len(past) :].tolist() == past["strikes"].tolist()
        records.append(past)
        return {"all": int(known.random.integers(1, 6)), "matched": 2}

    limits = {"all": {"of": "strikes"}, "matched": {"of": "matched"}}
    trial = hunt(4, boats={"rule": rule, "interval": 1, "season": SEASON | {"limits": limits}})
    outcome = gw.evaluate(steady(400, 600), trial)
    assert not outcome.failures and "group" not in records[-1].dtype.names
    assert records[-1]["landed"].tolist() == future(outcome, "landed", fleet="boats")[-1, :3].tolist()
    assert max(each["matched"].max(initial=0) for each in records) == 2
    limit = future(outcome, "limit", fleet="boats")
    assert set(limit.ravel()) == {1, 2, 3, 4, 5} and (future(outcome, "strikes", fleet="boats") <= limit).all()
    assert gw.evaluate(steady(400, 600), trial).replicates.equals(outcome.replicates)


def test_the_futures_do_not_depend_on_the_workers_the_replicates_or_the_rule(steady):
    fit, boats = steady(40, 60), {"rule": "pbr", "recovery_factor": 1, "max_growth_rate": 0.2, "season": SEASON}
    trial = hunt(8, 1000, boats=boats) | {"surveys": {"count": {}}, "demographic_chance": True}
    many = gw.evaluate(fit, trial)
    with parallel.using(parallel.Threads(1)):
        assert gw.evaluate(fit, trial).paths.equals(many.paths)
    assert gw.evaluate(fit, trial, replicates=70).paths.equals(many.paths.isel(replicate=slice(70)))
    closed = gw.evaluate(fit, trial, rule=0)
    np.testing.assert_array_equal(future(closed, "abundance"), future(many, "no_catch_abundance"))
    assert many.replicates["D8"].mean() < 0.95


@pytest.mark.parametrize(
    ("boats", "message"),
    [
        ({"season": {}}, "give either a 'catch' or a 'rule', or each limit its 'at_most'"),
        ({"catch": 1, "season": {"false_match": 0.1}}, "matching needs a 'catalogue'"),
        ({"catch": 1, "season": {"catalogue": ["rar"]}}, "season.catalogue: no group 'rar'; did you mean 'rare'"),
        ({"catch": 1, "season": {"loss_chance": 50}}, "give a number from 0 to 0.99"),
        ({"catch": 1, "season": {"loss_chance": "0.5"}}, "write the number without quotes"),
        ({"catch": 1, "stop_below": 100}, "its trigger needs estimates"),
        ({"season": {"limits": {"lost": {"of": "lost", "at_most": 2}}}}, "would close it"),
    ],
)
def test_a_bad_season_is_refused(steady, boats, message):
    with pytest.raises(gw.InputError, match=message):
        gw.evaluate(steady(4, 6), hunt(boats=boats))
