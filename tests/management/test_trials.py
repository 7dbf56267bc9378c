import dataclasses
import pickle

import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.io import shipped
from graywhale_spatial.management.defaults import default_trials
from graywhale_spatial.management.loop import TrialPlan, run_batch
from graywhale_spatial.runtime import parallel

TRIAL = {
    "years": 12,
    "fleets": {"boats": {"rule": "pbr", "need": {2010: 20, 2020: 40}, "interval": 3}},
    "surveys": {"count": {"every": 2}},
}


def changed(trial, **changes):
    return gw.load_trial(trial, changes={path.replace("__", "."): value for path, value in changes.items()})


def future(outcome, name, **labels):
    return outcome.paths[name].sel(year=slice(outcome.first_year, None), **labels).squeeze()


def test_statistics_by_hand(toy):
    outcome = gw.evaluate(toy, TRIAL, rule=15)
    hunted, spared = (gw.project(toy, catch, years=12).replicates for catch in (15, 0))
    np.testing.assert_allclose(outcome.replicates["D1"], hunted["final_depletion"])
    np.testing.assert_allclose(outcome.replicates["D8"], hunted["final_abundance"] / spared["final_abundance"])
    np.testing.assert_allclose(outcome.replicates["D10"], hunted["final_over_first"])
    met = [45 / (20 + 22 + 24), 45 / (26 + 28 + 30), 45 / (32 + 34 + 36), 30 / (38 + 40)]
    np.testing.assert_allclose(outcome.replicates["N9"].sel(fleet="boats"), np.mean(met))
    np.testing.assert_allclose(gw.evaluate(toy, TRIAL, rule="need").replicates["N9"].sel(fleet="boats"), 1)


@pytest.mark.parametrize("interval", [1, 5])
def test_a_surplus_in_one_block_does_not_make_up_for_another(toy, interval):
    def in_turn(known):
        return 2 * known.need * ((known.year - 2010) // known.interval % 2)

    trial = changed(TRIAL, years=21, fleets__boats={"need": 10, "interval": interval})
    boats = gw.evaluate(toy, trial, rule=in_turn).replicates.sel(fleet="boats")
    np.testing.assert_allclose(boats["mean_catch"], 10)
    np.testing.assert_allclose(boats["N9"], 0.5)


def test_no_catch_counts_that_the_final_state_does_not_show(toy):
    def all_in(year):
        trial = changed(TRIAL, fleets__boats__interval=1)
        outcome = gw.evaluate(toy, trial, rule=lambda known: 5000 * (known.year == year))
        return outcome.replicates.sel(replicate=2, group="large", fleet="boats")

    last, before = all_in(2021), all_in(2020)
    assert [last[name] for name in ("D8", "N9", "mean_catch", "total_catch")] == [1, 0, 0, 0]
    assert before["D8"] < 0.9
    assert [before[name] for name in ("N9", "mean_catch", "total_catch")] == pytest.approx([1 / 11, 5000 / 11, 5000])


def test_the_depletion_of_mature_females_shows_a_hunt_of_females(icy):
    def run(catch):
        hunt = {"rule": "need", "need": catch, "female_share": 1}
        return gw.evaluate(icy, changed("H0-BN", replicates=4, last_year=2030, fleets__hunt=hunt))

    hunted, found = run(300), run(300).replicates.squeeze()
    females, spared = (future(each, "mature_females").values for each in (hunted, run(0)))
    capacity = gw.build(icy.hypothesis).simulate(icy.draws, quantities=["mature_female_capacity"])
    depletion = females / capacity["mature_female_capacity"].values
    np.testing.assert_allclose(found["D1_mature_females"], depletion[:, -1])
    np.testing.assert_allclose(found["D8_mature_females"], females[:, -1] / spared[:, -1])
    np.testing.assert_allclose(found["D10_mature_females"], females[:, -1] / females[:, 0])
    np.testing.assert_allclose(found["lowest_depletion_mature_females"], depletion.min(1))
    np.testing.assert_allclose(found["lowest_mature_females"], females.min(1))
    np.testing.assert_array_equal(found["ends_below_0.6_K_mature_females"], depletion[:, -1] < 0.6)
    assert (found["D8_mature_females"] < found["D8"] - 0.05).all()


def test_a_pbr_rule_states_its_settings_and_minds_a_groups_recovery_factor(two_groups, fit_with_draws):
    fit = fit_with_draws(two_groups.with_changes({"stocks.stock.groups.large.recovery_factor": 0.1}), K=[1000, 2000])
    (careful,) = default_trials(fit)
    assert careful.fleets["boats"].recovery_factor == 0.1
    bold = gw.evaluate(fit, TRIAL)
    assert any("R_max of 0.04 and a recovery factor of 0.5" in note for note in bold.notes)
    assert "hunts 'large', which declares 0.1" in bold.warnings[0]
    assert gw.evaluate(fit, changed(TRIAL, fleets__boats__recovery_factor=0.1)).warnings == bold.warnings[1:]


def test_pbr_follows_the_latest_estimate_up_to_the_need(toy):
    def pbr(estimate, cv):
        return estimate / np.exp(0.842 * np.sqrt(np.log(1 + cv**2))) * 0.04 / 2 * 0.5

    outcome = gw.evaluate(toy, TRIAL)
    limits, estimates = future(outcome, "limit", fleet="boats"), future(outcome, "estimate")
    np.testing.assert_allclose(limits.sel(year=[2010, 2011, 2012]), pbr(1000, 0.2))
    from_2014 = pbr(estimates.sel(year=2014).values, np.sqrt(0.025))  # That of 2016 comes too late for 2016.
    np.testing.assert_allclose(limits.sel(year=2016), np.minimum(from_2014, 34))
    assert from_2014[0] < 34 < from_2014[2]


def test_surveys_have_their_timing_bias_and_error(toy):
    trial = changed(TRIAL, surveys__count={"first_year": 2011, "every": 4, "bias": {2011: 1, 2019: 2}})
    outcome = gw.evaluate(toy, trial, rule="need", replicates=1000)
    errors = np.log(future(outcome, "estimate") / future(outcome, "abundance", group="large")).dropna("year")
    assert errors["year"].values.tolist() == [2011, 2015, 2019]
    sd = np.sqrt((0.1**2 + 0.2**2) / 2 + 0.3**2)
    np.testing.assert_allclose(errors.mean("replicate"), np.log([1, 1.5, 2]), atol=4 * sd / np.sqrt(1000))
    np.testing.assert_allclose(errors.std("replicate"), sd, rtol=4 / np.sqrt(2000))


def test_surveys_keep_the_bias_and_conventions_of_the_fitted_series(toy, fit_with_draws):
    settings = {"bias": {"by_year": {2000: 0.5, 2020: 0.9}}, "log_variance": "exact", "mean_unbiased": True}
    biased = fit_with_draws(toy.hypothesis.with_changes({"observations.count": settings}), K=toy.draws["K"].values[0])
    trial = changed(TRIAL, surveys__count={"first_year": 2015, "cv": 0.8})
    plain, ours = (
        np.log(future(each, "estimate").sel(year=2015) / future(each, "abundance", group="large").sel(year=2015))
        for each in (gw.evaluate(fit, trial, rule="need") for fit in (toy, biased))
    )
    variance = np.log(1.64) + 0.09
    np.testing.assert_allclose(ours, np.log(0.8) - variance / 2 + plain * np.sqrt(variance / 0.73))


def test_a_rule_sees_only_its_own_copies_of_what_a_manager_knows(toy):
    seen = []

    def spoiling(known):
        seen.append(pickle.loads(pickle.dumps(known)))
        for value in vars(known).values():
            if isinstance(value, np.ndarray):
                assert value.base is None
                value[:] = -1
        for array in (*known.surveys["count"], *known.fleets["boats"], known.needs["boats"]):
            array[:] = -1
        return 7

    outcome = gw.evaluate(toy, TRIAL, rule=spoiling)
    assert not outcome.failures
    fields = "year interval need catch_years catches survey_years estimates cvs seasons memory random"
    fields += " surveys fleets needs season_limits multipliers catches_of"
    assert list(vars(seen[0])) == [field.name for field in dataclasses.fields(gw.Knowledge)] == fields.split()
    assert len({pickle.dumps(vars(known) | {"random": 0}) for known in seen[:3]}) == 1  # The draws differ forty-fold.
    known = seen[7]
    assert (known.year, known.interval, known.need) == (2016, 3, 34)
    np.testing.assert_array_equal(known.fleets["boats"].total[-16:], known.catches)
    np.testing.assert_array_equal(known.surveys["count"].estimates, known.estimates)
    assert known.catch_years.tolist() == list(range(2000, 2016))
    np.testing.assert_allclose(known.catches, [10] * 10 + [7] * 6)
    assert known.survey_years.tolist() == [2002, 2008, 2010, 2012, 2014]
    np.testing.assert_array_equal(known.estimates[2:], future(outcome, "estimate", replicate=1).dropna("year")[:3])
    np.testing.assert_allclose(known.cvs, [0.1, 0.2, *[np.sqrt(0.025)] * 3])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: -1, "returned -1;"),
        (lambda: np.float64("nan"), "returned nan;"),
        (lambda: float("inf"), "returned inf;"),
        (lambda: None, "returned None;"),
        (lambda: np.ones(2), "returned array([1., 1.]);"),
        (lambda: 1 / 0, "raised ZeroDivisionError: division by zero"),
    ],
)
def test_a_failed_replicate_is_kept_counted_and_named(toy, fault, words):
    def mine(known):
        return fault() if known.estimates[-1] > 8000 else 5

    outcome = gw.evaluate(toy, TRIAL, rule=mine)
    (failure,) = outcome.failures
    assert failure.startswith(f"replicate 2, year 2013: for the fleet 'boats', the rule mine() {words}")
    assert outcome.warnings[0].startswith("1 of 3 replicates failed") and failure in outcome.warnings[0]
    assert outcome.replicates["D1"].isnull().all("group").values.tolist() == [False, False, True]
    assert future(outcome, "abundance", replicate=2, group="large").notnull().sum() == 3
    assert outcome.summary()[["replicates", "failed"]].drop_duplicates().values.tolist() == [[2, 1]]
    assert outcome.trajectories["abundance"].notnull().all()


def test_a_rule_that_always_fails_raises(toy):
    with pytest.raises(gw.FitError, match=r"replicate 0, year 2010: .* returned -3"):
        gw.evaluate(toy, TRIAL, rule=lambda known: -3)


def test_fleets_follow_their_own_rules_and_surveys(toy):
    new = gw.Hunt(area="bay", rule=lambda known: len(known.estimates) + known.catches.sum(), interval=4, survey="photo")
    photo = gw.Survey(area="bay", years=[2011], cv=0.1)
    outcome = gw.evaluate(toy, changed(TRIAL, fleets__new=new, surveys__photo=photo, fleets__boats__survey="count"))
    alone = gw.evaluate(toy, TRIAL)
    np.testing.assert_allclose(future(outcome, "limit", fleet="boats"), future(alone, "limit", fleet="boats"))
    # It sees the 3 that the closed fleet took in the bay, and its own catches.
    np.testing.assert_allclose(future(outcome, "limit", fleet="new", replicate=0), np.repeat([3, 16, 80], 4), rtol=1e-3)


def test_all_rules_meet_the_same_futures_on_any_number_of_workers(toy):
    trial = changed(TRIAL, events={"storm": {"survival": 0.5, "chance": 0.2, "groups": ["small"]}}, replicates=600)
    one, other = (gw.evaluate(toy, trial, rule=rule) for rule in ("pbr", 0))
    errors = [future(each, "estimate") / future(each, "abundance", group="large") for each in (one, other)]
    np.testing.assert_allclose(*errors)
    assert one.paths["no_catch_abundance"].identical(other.paths["no_catch_abundance"])
    small = future(one, "abundance", group="small").values
    assert (small[:, 1:] < 0.6 * small[:, :-1]).mean() == pytest.approx(0.2, abs=0.02)
    with parallel.using(parallel.Threads(1)):
        assert gw.evaluate(toy, trial, rule="pbr").paths.identical(one.paths)
    assert not gw.evaluate(toy, trial, rule="pbr", seed=2).paths.equals(one.paths)


def test_a_replicate_is_the_same_alone_and_on_another_machine(toy):
    trial = changed(TRIAL, replicates=300)
    sent = pickle.loads(pytest.importorskip("cloudpickle").dumps(TrialPlan(toy, trial, 1, with_no_catch=True)))
    lone = run_batch(sent, range(290, 291)).future["abundance"][..., 0]
    np.testing.assert_allclose(lone, future(gw.evaluate(toy, trial), "abundance", replicate=290), rtol=1e-12)


def test_without_a_trial_there_is_a_default(toy, icy):
    (trial,) = default_trials(toy)
    assert trial.to_dict()["fleets"] == {"boats": {"rule": "pbr", "need": 10, "survey": "shelf"}}
    assert len(default_trials(icy)) == 12


def test_future_deviations(icy):
    def deviations(name, **changes):
        outcome = gw.evaluate(icy, changed(name, **changes), rule="need", replicates=256)
        return future(outcome, "deviation").values, outcome.replicates["draw"].values

    random, draws = deviations("H5-BN")
    np.testing.assert_array_equal(random[:, 0], 0.5 * icy.draws["ice_scores"].sel(year=2009).values[0, draws])
    assert (random[:, 1:].mean(), random[:, 1:].std()) == pytest.approx((0, 0.5), abs=0.015)

    ice = np.loadtxt(shipped.folder("data") / "bering_ice_index.csv", delimiter=",", skiprows=1)[:, 1]
    area = ice.mean() * np.interp(range(2009, 2099), [2009, 2050, 2098], [0.9, 0.6, 0.4])
    signal = (area - ice.mean()) / ice.std(ddof=1) / icy.draws["beta"].values[0, draws, None]
    icebound = deviations("H1-BN")[0]
    np.testing.assert_allclose((icebound - signal)[:, 1:], random[:, 1:] * 0.3 / 0.5, atol=1e-12)
    reversed_ = deviations("H1-BN", environment__ice__slope_reverses_in=2040)[0]
    np.testing.assert_allclose(icebound - reversed_, 2 * signal * (np.arange(2009, 2099) >= 2040), atol=1e-12)

    events = (deviations("H2-BN")[0] - icebound).round(9)
    assert set(events.ravel()) == {0, -2}
    assert (events < 0).mean() == pytest.approx(0.0625, abs=0.006)


def test_historical_events_strike_as_often_as_before_and_only_above_the_threshold(icy):
    trial = changed("H4-BN", replicates=512, fleets__hunt__need=900)
    outcome, calm = (
        gw.evaluate(icy, changed(trial, environment__ice__event_chance=p), rule="need") for p in ("historical", 0)
    )
    struck = (future(outcome, "deviation") < future(calm, "deviation") - 1).values
    above = (future(outcome, "depletion") > 0.4).values
    assert 0.1 < above.mean() < 0.9
    assert not struck[~above].any()
    chance = 2 / (outcome.paths["depletion"].sel(year=slice(1930, 2008)) > 0.4).sum("year").values
    assert struck.sum() == pytest.approx((chance * above).sum(), rel=4 / np.sqrt(struck.sum()))


def test_the_plain_rates_have_no_link(icy):
    """The model is in balance at K on its plain rates. The link, even with no deviation, would lower survival."""
    outcome = gw.evaluate(icy, changed("H0-BN", years=400, replicates=4), rule=0)
    np.testing.assert_allclose(outcome.replicates["D1"], 1, atol=1e-4)


@pytest.fixture(scope="module")
def decline():
    loss = {"survival": 0.94, "years": {"from": 2015, "to": 2098}}
    return changed("H5-HN", replicates=4, events={"decline": loss})


def test_limits_in_the_loop_are_those_of_the_standalone_function(icy, decline):
    outcome = gw.evaluate(icy, decline)
    files = ("enp_catches_1846_2008.csv", "enp_aboriginal_catches_1600_1943.csv", "enp_abundance_unrevised.csv")
    *tables, counts = (shipped.folder("data") / name for name in files)
    recorded = dict.fromkeys(range(1930, 2009), 0.0)
    for row in (row for table in tables for row in gw.read_table(table, "catches").rows if row["year"] >= 1930):
        recorded[row["year"]] += row["female"] + row["male"] + row["unsexed"]
    past = [dict(row) for row in gw.read_table(counts, "abundance").rows]
    cv = np.sqrt(np.mean([row["cv"] ** 2 for row in past]))
    needs = np.linspace(150, 530, 90).reshape(18, 5).sum(1)
    for replicate in (0, 3):
        catches = recorded | future(outcome, "fleet_catch", replicate=replicate).to_series().to_dict()
        estimates = future(outcome, "estimate", replicate=replicate).to_series().dropna()
        assert list(estimates.index) == list(range(2017, 2098, 10))
        surveys = past + [{"year": year, "estimate": each, "cv": cv} for year, each in estimates.items()]
        replayed = [
            gw.strike_limit(catches, surveys, year=year, need=need).strike_limit
            for year, need in zip(range(2009, 2099, 5), needs, strict=True)
        ]
        assert (replayed < 0.9 * needs).sum() >= 5
        np.testing.assert_allclose(future(outcome, "limit", replicate=replicate), np.repeat(replayed, 5) / 5, atol=1e-6)


def test_the_algorithm_cuts_catches_from_a_declining_stock(icy, decline):
    managed, unmanaged = (gw.evaluate(icy, decline, rule=rule) for rule in ("strike_limit", "need"))
    assert not managed.failures
    assert (future(managed, "limit", fleet="hunt").sel(year=2098) < 530 / 2).all()
    assert (managed.replicates["D1"] > unmanaged.replicates["D1"] + 0.05).all()


def test_a_failure_of_the_algorithm_costs_only_its_own_replicates(icy):
    """Errors this wild give some estimates above any that the algorithm accepts."""
    wild = {"cv": 0.1, "additional_cv": 0.3, "bias": 5e4, "first_year": 2012, "every": 100}
    outcome = gw.evaluate(icy, changed("H5-BN", replicates=8, last_year=2023, surveys__california=wild))
    too_large = (future(outcome, "estimate").sel(year=2012) > 1e9).values
    assert 0 < too_large.sum() < 8
    np.testing.assert_array_equal(outcome.replicates["status"] != "ok", too_large)
    assert outcome.failures[0].startswith(
        f"replicate {too_large.argmax()}, year 2014: for the fleet 'hunt', the strike"
    )
    assert outcome.replicates["D1"][~too_large].notnull().all()


def test_additional_variance_grows_when_the_fitted_series_says_so(two_groups, fit_with_draws):
    by_density = {"reference_year": 2002, "base": 0.1, "slope": 0.5}
    hypotheses = two_groups, two_groups.with_changes({"observations.count.variance_by_density": by_density})
    outcomes = [gw.evaluate(fit_with_draws(each, K=[1000, 2000]), TRIAL, rule=40) for each in hypotheses]
    plain, scaled = (
        np.log(future(each, "estimate") / future(each, "abundance", group="large")).dropna("year") for each in outcomes
    )
    factor = 0.1 + 0.5 / outcomes[0].paths["depletion"].sel(group="large")
    variance = 0.025 + 0.09 * factor.sel(year=plain["year"]) / factor.sel(year=2002)
    np.testing.assert_allclose(scaled / plain, np.sqrt(variance / (0.025 + 0.09)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rangewide-3a", "rangewide-3e", "rangewide-5a"])
def test_the_shipped_rangewide_futures_reach_only_the_exposed_groups(fit_with_draws, name):
    fit = fit_with_draws(name, K_pcfg=[200, 300])
    outcome = gw.evaluate(fit, "rangewide-strike-limit")
    assert not outcome.failures
    hunted = outcome.replicates["group"].isin(["north", "pcfg"]).values
    assert ((outcome.replicates["D8"] < 1 - 1e-9).values == hunted).all()
    np.testing.assert_allclose(future(outcome, "catch").sum("group"), future(outcome, "limit").sum("fleet"))
    taken = gw.project(fit, trial="rangewide-projection").replicates["mean_catch"]
    np.testing.assert_allclose(taken.sel(fleet=["aboriginal", "feeding_grounds"]), [[127, 1]] * 2)
