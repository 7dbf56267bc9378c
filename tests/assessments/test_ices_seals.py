"""The ICES model of harp and hooded seals (Øigård and Biuw), declared in JSON alone, against their TMB program."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import graywhale_spatial as gw

ESTIMATES = {"N_start": (1_710_731, 141_568), "M": (0.128630, 0.005783), "M0": (0.269139, 0.049789)}


@pytest.fixture
def barents(beside):
    return beside("ices-seals/barents-harp", "ices-seals.json")


def by_hand(folder, start, mortality, pup_mortality):
    """Pups and older seals [year from 1945 to 2019]."""
    catches = pd.read_csv(folder / "catches.csv", index_col="year").reindex(range(1945, 2020), fill_value=0)
    pregnancy, maturity = pd.read_csv(folder / "pregnancy.csv"), pd.read_csv(folder / "maturity.csv")
    ogives = maturity.melt(["age", "mature"], value_name="year").pivot_table("mature", "year", "age")
    survival, pup_survival = np.exp([-mortality, -pup_mortality])
    numbers = survival ** np.arange(20)
    numbers[-1] /= 1 - survival
    numbers *= start / numbers.sum()
    found = []
    for year in catches.index:
        rate = np.interp(year, pregnancy["year"], pregnancy["pregnancy"])
        mature = np.array([np.interp(year, ogives.index, ogives[age]) for age in range(1, 21)])
        pups = 0.5 * (rate if year < 2019 else pregnancy["pregnancy"].mean()) * mature @ numbers
        pups = start * (1 - survival) / pup_survival if year == 1945 else pups
        found.append((pups, numbers.sum()))
        left = numbers * (1 - catches.at[year, "older"] / numbers.sum()) * survival
        numbers = np.array([(pups - catches.at[year, "pups"]) * pup_survival, *left[:-2], left[-2:].sum()])
    return np.transpose(found)


@pytest.mark.parametrize(
    ("stock", "start"),
    [
        ("barents-harp", 1.71e6),
        *(pytest.param(each, 1.5e6, marks=pytest.mark.slow) for each in ("greenland-harp", "hooded")),
    ],
)
def test_each_stocks_trajectory_by_hand(beside, stock, start):
    path = beside(f"ices-seals/{stock}", "ices-seals.json")
    run = gw.build(path).simulate({"N_start": start, "M": 0.128, "M0": 0.27}, quantities=["calves", "abundance"])
    np.testing.assert_allclose(
        run[["calves", "abundance"]].to_dataarray()[..., 0], by_hand(path.parent, start, 0.128, 0.27)
    )


@pytest.mark.slow
def test_the_estimates_and_their_standard_errors(barents):
    fit = gw.fit(barents)
    for name, (estimate, error) in ESTIMATES.items():
        assert fit.parameters.at[name, "estimate"] == pytest.approx(estimate, rel=1e-4)
        assert fit.parameters.at[name, "sd"] == pytest.approx(error, rel=5e-3)
    theirs = pd.read_csv(barents.with_name("target_trajectory.csv"), index_col="year")
    ours = fit.trajectories[["calves", "abundance"]].to_dataarray().sel(group="seals")
    np.testing.assert_allclose(ours.sel(statistic="estimate").T, theirs.loc[:2019], rtol=1e-4)
    np.testing.assert_allclose(ours.sel(statistic="sd", year=2019), [14_792, 89_820], rtol=5e-3)

    def older(pups, adults):
        outcome = gw.project(fit, {"pups": pups, "older": adults}, last_year=2035, uncertainty=False)
        return outcome.paths["abundance"].sel(year=[2020, 2035]).values.ravel()

    assert older(0, 0)[1] == pytest.approx(1_614_016, rel=1e-4)
    assert older(0, 20_000)[1] == pytest.approx(1_301_708, rel=1e-4)
    assert optimize.newton(lambda catch: np.diff(older(0, catch))[0], 2e4, tol=1) == pytest.approx(21_251, rel=5e-3)
    assert optimize.newton(lambda catch: np.diff(older(catch, 0))[0], 4e4, tol=1) == pytest.approx(41_949, rel=5e-3)


@pytest.mark.slow
def test_the_catch_that_holds_the_ten_percent_point_at_seventy_percent(barents):
    """As the source finds it, by the delta method: the model runs on, with the future catch among its tables."""
    rows = [{"year": year, "total": 1} for year in range(2020, 2035)]
    derived = {name: {"quantity": name, "year": 2034} for name in ("abundance", "calves")}
    changes = {f"derived.{name}_2034": each for name, each in derived.items()}
    changes |= {"years.to": 2035, "derived.total": {"formula": "abundance_2034 + calves_2034"}}

    def run_on(catch):
        future = {"area": "ice", "catches": rows, "multipliers": {"size": {"factor": catch}}}
        return gw.fit(gw.load(barents, changes=changes | {"fleets.future": future})).trajectories

    def margin(saved):
        past = (saved["abundance"] + saved["calves"]).sel(statistic="estimate", year=slice(1946, 2019))
        estimate, sd = saved["total"].sel(statistic=["estimate", "sd"]).values
        return estimate - 1.2816 * sd - 0.7 * float(past.max())

    unhunted = run_on(0).sel(year=2035, group="seals")
    assert float(unhunted["abundance"].sel(statistic="sd")) == pytest.approx(196_370, rel=5e-3)
    assert margin(run_on(6160 * 0.995)) > 0 > margin(run_on(6160 * 1.005))


@pytest.mark.slow
def test_the_report_opens_with_pups_and_trend_and_names_no_capacity(barents, tmp_path):
    page = gw.fit(barents).report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "219,000 births" in page and "Since 2009 it has risen" in page and "0.74 of its highest" in page
    assert not re.search("carrying capacity|depletion|MSYL", page, re.IGNORECASE)


@pytest.mark.slow
def test_pup_mortality_rests_on_its_prior(barents):
    fit = gw.fit(barents)
    status = gw.identifiability(fit).table.set_index("parameter")["status"]
    assert "prior" in status["M0"] and "prior" not in status["M"]
    assert gw.bootstrap(fit, replicates=100).fits[0].parameters.at["M0", "sd"] == pytest.approx(0.05, rel=0.25)
