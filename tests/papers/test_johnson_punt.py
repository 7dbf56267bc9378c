"""The single-stock trials, against runs of the IWC's program and the table of Johnson & Punt (2015)."""

import json
from pathlib import Path

import numpy as np
import pytest

import graywhale_spatial as gw

pytestmark = pytest.mark.slow

RUNS = json.loads(Path(__file__).with_name("single-stock-runs.json").read_text(encoding="utf-8"))["without_noise"]


@pytest.mark.core
@pytest.mark.parametrize("name", RUNS)
def test_without_noise(name):
    outcome, target = gw.evaluate(name, "T1:no-noise"), RUNS[name]
    assert 2 * outcome.paths["mature_female_capacity"].item() == pytest.approx(100 * target["K_mature"], rel=2e-4)
    assert outcome.replicates["final"].item() == pytest.approx(target["final_depletion"], abs=0.0005)
    assert outcome.replicates["catch_over_K"].item() == pytest.approx(target["total_catch_over_K"], rel=0.003)


def test_the_published_table():
    table = gw.reproduce("johnson-punt-2015", analyses=["T1-D1", "T1-R1", "T1-S4-norway", "T1-D1-one-plus"]).table
    assert table["within"].dropna().all()
    aav = table[table["quantity"] == "AAV"]
    np.testing.assert_allclose(aav["computed"], aav["value"], rtol=0.1)


def test_tuning_recovers_the_iwcs_probability():
    """The probability 0.402 gives 0.723 in the paper, and a change of 0.01 in it moves that by 0.01."""
    tuned = gw.tune("T1-D1", "T1", "rules.cla.probability", (0.35, 0.5), "median of final[whales] >= 0.72")
    assert tuned.value == pytest.approx(0.402, abs=0.012)


@pytest.mark.parametrize("scenario", gw.load("T1-R1").scenarios)
def test_each_scenario_of_the_stock_starts_where_it_says(scenario):
    outcome = gw.evaluate(f"T1-R1:{scenario}", "T1", replicates=10)
    year, depletion = {"T4": (2000, 0.05), "T5": (1975, 0.3)}.get(scenario, (2000, 0.3))
    reached = outcome.paths["mature_females"].sel(year=year) / outcome.paths["mature_female_capacity"]
    np.testing.assert_allclose(reached, depletion, rtol=1e-4)
    assert not outcome.failures


def test_an_estimate_of_zero_is_as_likely_as_no_sighting_and_ends_the_hunt():
    trial = gw.load_trial("T1", changes={"years": 61, "surveys.count.smallest_estimate": 0})
    outcome = gw.evaluate("T1-R4:T4", trial)
    paths = outcome.paths.squeeze()
    expected = (paths["depletion"].sel(year=2004) / 0.025).mean().item()
    is_zero = paths["estimate"].sel(year=2004, drop=True) == 0
    assert is_zero.mean().item() == pytest.approx(np.exp(-expected), abs=0.035) and is_zero.any()
    assert paths["limit"].sel(year=slice(2005, None))[is_zero].max() == 0 < paths["limit"].max()


def test_the_trial_that_matches_t1_is_t1():
    """So the usual tuning just reaches its own threshold, and bolder ones fall short by one level or two."""
    trial = gw.load_trial("T1", changes={"review": {"matching_replicates": 100}, "replicates": 100})
    outcomes = {rule: gw.evaluate("T1-D1", trial, rule=rule) for rule in ("cla", "cla-0.66", "cla-norway")}
    usual = outcomes["cla"].verdicts.iloc[0]
    assert usual["final_depletion"] == pytest.approx(usual["acceptable_final_depletion"], abs=1e-5)
    assert [outcomes[rule].verdict for rule in ("cla-0.66", "cla-norway")] == ["borderline", "unacceptable"]
