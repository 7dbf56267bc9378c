"""Monte Carlo errors, and tuning."""

import json

import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.management import monte_carlo

TRIAL = {"years": 2, "fleets": {"boats": {"area": "home", "catch": 1}}}


@pytest.mark.parametrize("each_draw", [1, 10])
def test_stated_errors_match_the_scatter_of_repeated_runs(each_draw):
    """Replicates of one draw share most of their error."""
    random, draw_of, figures, errors = np.random.default_rng(1), np.arange(2000) // each_draw, [], []
    for _ in range(300):
        draws = random.normal(size=(1, 2000 // each_draw))
        values, batches = draws[0, draw_of] + 0.3 * random.normal(size=2000), monte_carlo.batches_of(draws, draw_of)
        figures.append([values.mean(), *np.quantile(values, [0.05, 0.5])])
        quantiles = monte_carlo.errors_of_quantiles(values, batches, [0.05, 0.5])
        errors.append([monte_carlo.error_of_mean(values, batches), *quantiles])
    np.testing.assert_allclose(np.mean(errors, 0), np.std(figures, 0), rtol=0.15)


def test_the_summary_gives_a_chance_its_binomial_error(steady):
    trial = {"years": 2, "events": {"fall": {"survival": 0.1, "chance": 0.3}}}
    rows = gw.project(steady(np.linspace(100, 200, 2000), 100), trial=trial).summary().set_index(["quantity", "group"])
    assert rows.loc[("ends_below_0.2_K", "rare"), "estimate_error"] == pytest.approx(np.sqrt(0.21 / 2000), rel=0.2)


def test_a_catch_is_tuned_to_the_value_worked_by_hand(steady):
    """A catch of C leaves 100 − 0.8·C."""
    tuned = gw.tune(steady(100, 100), TRIAL, "fleets.boats.catch", (0, 50), "median of D1[rare] >= 0.9")
    assert 12.5 - 0.05 <= tuned.value <= 12.5 and not tuned.warnings
    assert tuned.outcome.replicates["D1"].sel(group="rare") >= 0.9


@pytest.mark.parametrize(
    ("objective", "catch"),
    [
        ("q10 of final_abundance[rare] >= 100", 10 / 0.8),
        ("q975 of final_abundance[rare] >= 190", 7.5 / 0.8),
        ("chance of (final_abundance[rare] < 100) <= 0.2", 20 / 0.8),
        ("q10 of final_over_highest_all_ages[rare] >= 0.7", 0.3 * 110 / 0.8),
        ("q10 of final_all_ages[rare] >= 0.7 * median of highest_past_all_ages[rare]", (110 - 0.7 * 150) / 0.8),
    ],
)
def test_any_quantile_or_chance_is_tuned_to_the_value_worked_by_hand(steady, objective, catch):
    """K is 100, 110, ... 200. A catch of C leaves K − 0.8·C, and calves are in proportion to those."""
    fit = steady(np.linspace(100, 200, 11), 100)
    assert gw.tune(fit, TRIAL, "fleets.boats.catch", (0, 50), objective).value == pytest.approx(catch, abs=0.05)


def test_the_summary_has_any_quantile_of_all_ages(steady):
    """Calves replace the fifth that dies, and 0.6 of them survive: so there is one for every three older animals."""
    low = {"kind": "below", "of": "all_ages", "level": 0.9, "unit": "highest", "reference_years": {"from": 2005}}
    trial = TRIAL | {"quantiles": [0.1], "statistics": {"low": low}}
    outcome = gw.project(steady(np.linspace(100, 200, 11), 100), {"boats": 18}, trial=trial)
    rows = outcome.summary([0.025]).set_index(["group", "quantity"]).loc["rare"]
    assert rows.loc["final_all_ages", ["q10", "q025"]].tolist() == pytest.approx(np.array([95.6, 88.1]) * 4 / 3)
    assert rows.loc["low", "estimate"] == pytest.approx(5 / 11)


def test_a_python_rule_is_tuned(steady):
    def rule_for(share):
        return {"boats": lambda known: share * known.estimates[-1]}

    trial = TRIAL | {"surveys": {"count": {}}}
    tuned = gw.tune(steady(100, 100), trial, rule_for, (0.2, 0), "q05 of D1[rare] >= 0.9", replicates=10)
    assert tuned.value == pytest.approx(12.5 / 200, abs=2e-4)


@pytest.mark.parametrize(
    ("between", "objective", "message"),
    [
        ((0, 5), "median of D1[rare] >= 0.9", "both ends meet"),
        ((20, 50), "median of D1[rare] >= 0.9", "neither end meets"),
        ((0, 50), "D1 above 0.9", "cannot read the objective"),
        ((0, 50), "median of D1[rar] >= 0.9", "did you mean 'rare'"),
        ((0, 50), "q5 of D1[rare] >= 0.9", "q05 for 5%"),
        ((0, 50), "chance of D1[rare] >= 0.9", "what it is to be compared with"),
        ((0, 50), "chance of (D1[rare] < 0.9) <= 0.1", "a single draw gives no probabilities"),
    ],
)
def test_what_cannot_be_tuned_says_why(steady, between, objective, message):
    with pytest.raises((gw.InputError, gw.FitError), match=message):
        gw.tune(steady(100, 100), TRIAL, "fleets.boats.catch", between, objective)


@pytest.mark.slow
def test_the_command(two_groups, command, tmp_path):
    gw.fit_from_draws(two_groups, [{"K": 1000}, {"K": 2000}]).save(tmp_path / "fit.nc")
    (tmp_path / "trial.json").write_text(json.dumps({"years": 10, "fleets": {"boats": {"catch": 1}}}))
    options = [
        "--setting",
        "fleets.boats.catch",
        "--between",
        0,
        40,
        "--whole",
        "--out",
        tmp_path / "tuned",
        "--no-cache",
    ]
    objective = ["--objective", "mean of mean_catch[boats] <= 12.5", "--json"]
    status, printed, _ = command("tune", tmp_path / "fit.nc", "--trial", tmp_path / "trial.json", *options, *objective)
    assert (status, json.loads(printed)["value"]) == (0, 12)
    assert "fleets.boats.catch is tuned to 12" in (tmp_path / "tuned/index.html").read_text(encoding="utf-8")
