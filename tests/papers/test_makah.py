"""The IWC's 2012 trials of the Makah hunt."""

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.papers import iwc_2013_makah as paper

DRAW = {"age_at_first_birth": 7, "survival": 0.983467, "birth_interval": 1 / 0.481814, "event_survival": 0.874483}
DRAW |= {"K_north": 21_894.5, "K_pcfg": 209.38}
TRAJECTORY = {1968: [12_953.7, 146.55], 1998: [20_805.6, 194.47], 2000: [15_921.3, 194.12], 2010: [19_123.7, 191.77]}


def assert_the_iwcs_trajectory(hypothesis, **values):
    found = gw.build(hypothesis).simulate(DRAW | values, quantities=["abundance"])["abundance"]
    np.testing.assert_allclose(found.sel(year=list(TRAJECTORY)).squeeze(), list(TRAJECTORY.values()), rtol=0.015)


def test_one_of_the_iwcs_draws_gives_its_trajectory_from_1968():
    assert_the_iwcs_trajectory("makah-2012", north_1968_as_counted=12_953.7, pcfg_1968=146.55)


@pytest.mark.slow
def test_with_the_iwcs_own_catches_it_does_so_from_1930(outside):
    catches = pd.read_csv(outside / "iwc_catches_by_area.csv", index_col="year")
    share = catches.pop("area").map({"north": 0, "south": 0.01, "bc_nca_migration": 0.3, "bc_nca_feeding": 1})
    north, pcfg = (catches.mul(each, axis=0).groupby("year").sum().reset_index() for each in (1 - share, share))
    changes = {
        "stocks.eastern.groups.north.start": {"abundance": 2511.82, "year": None},
        "stocks.eastern.groups.pcfg.start": {"abundance": 40.754, "year": None},
        "parameters": dict.fromkeys(("north_1968", "north_1968_as_counted", "pcfg_1968")),
        "fleets": {"chukotka": {"catches": north}, "coastal": {"area": "pcfg_survey", "catches": pcfg}},
    }
    assert_the_iwcs_trajectory(gw.load("makah-2012", changes=changes))


def test_every_family_number_and_letter_combine():
    for family, number, letter in np.ndindex(2, 5, 4):
        hypothesis, _ = paper.declared(f"G{'BP'[family]}0{number + 1}{'ABCD'[letter]}-may")
        assert gw.load(hypothesis).number("immigrants") == (2, 0, 1, 4, 6)[number]


@pytest.mark.slow
def test_gb01a_and_why_its_seasons_close(fitted):
    outcome = gw.evaluate(fitted("makah-2012", effective_samples=500), "makah-hunt")
    rows = outcome.summary().set_index(["quantity", "group"])
    closed = rows.loc["closed_by", "estimate"].tolist()
    assert closed == pytest.approx([0.703, 0.16, 0.004, 0.133, 0, 0], abs=0.03)
    assert rows.loc[("mean_strikes", "makah"), "estimate"] == pytest.approx(4.9, abs=0.15)
    assert rows.loc[("mean_deaths", "makah: pcfg"), "estimate"] == pytest.approx(1.33, abs=0.1)
    assert rows.loc[[("D1", "pcfg"), ("rescaled_depletion", "pcfg"), ("D8", "pcfg")], "q50"].tolist() == pytest.approx(
        [0.88, 0.881, 0.941], abs=0.025
    )


@pytest.mark.slow
@pytest.mark.parametrize("scenario", gw.load_trial("makah-hunt").scenarios)
def test_each_scenario_of_the_trial_changes_its_results(fitted, scenario):
    fit = fitted("makah-2012", effective_samples=500)
    plain, changed = (gw.evaluate(fit, each, replicates=64) for each in ("makah-hunt", f"makah-hunt:{scenario}"))
    assert not changed.failures and not changed.replicates["D1"].equals(plain.replicates["D1"])
