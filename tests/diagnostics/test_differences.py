"""What a ranking rests on. Two unhunted groups meet in a strait, and the hypotheses differ in how much."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import graywhale_spatial as gw
import graywhale_spatial.cli.diagnostics
from graywhale_spatial.cli.common import app
from graywhale_spatial.diagnostics.differences import scrutinise

pytestmark = pytest.mark.xdist_group("strait")
YEARS, SD = range(1999, 2011), 0.05
FAULTS = ("few observations", "by construction", "stand-ins", "badly fitted data")
TESTS = Path(__file__).parents[1]


def strait(fault, seed):
    """The true hypothesis and a rival. Without a fault, each of 12 shares is 1.3 SD from what the rival predicts."""
    random, visits = np.random.default_rng(seed), 0.0 if fault == "by construction" else 1.0
    sds = np.full(12, SD)
    if fault in ("few observations", "high Pareto k"):
        sds = np.where(np.arange(12) >= (10 if fault == "few observations" else 11), 0.015, 2.0)
    noise = sds * random.standard_normal(12) * (3 if fault == "badly fitted data" else 1)
    shares = np.clip(1 / (1 + visits) + noise, 0, 1)

    def survey(area):
        estimates = 1000 * np.exp(0.02 * random.standard_normal(12))
        rows = [{"year": year, "estimate": each, "cv": 0.02} for year, each in zip(YEARS, estimates, strict=True)]
        return {"kind": "abundance", "area": area, "table": rows}

    rows = [
        {"area": "strait", "year": year, "group": "east", "proportion": share, "sd": sd}
        for year, share, sd in zip(YEARS, shares, sds, strict=True)
    ]
    observations = {"bay": survey("bay"), "shelf": survey("shelf"), "shares": {"kind": "mixing", "table": rows}}
    made_up = observations["shares" if fault == "stand-ins" else "bay"]
    made_up["table"] = {"rows": made_up["table"], "stand_in": "Made up."}
    capacity = {"log_uniform": [800, 1250], "start": 1000}
    true = {
        "name": "true",
        "years": {"from": 1999, "to": 2010},
        "form": "aggregated",
        "areas": ["bay", "shelf", "strait"],
        "stocks": {"stock": {"groups": {"east": {"capacity": "K_east"}, "west": {"capacity": "K_west"}}}},
        "life_history": {"productivity": {"growth_rate": 0.05, "compensation": 2}},
        "mixing": {"east": {"bay": 1, "strait": 1}, "west": {"shelf": 1, "strait": "visits"}},
        "observations": observations,
        "parameters": {"K_east": capacity, "K_west": capacity, "visits": {"uniform": [0.3, 3]} if visits else 0},
    }
    wrong = {"by construction": 0.12, "badly fitted data": 1.8}.get(fault, 1.3)
    return true, true | {"name": "rival", "parameters": true["parameters"] | {"visits": wrong}}


@functools.cache
def fits_of(fault):
    return [gw.fit(each, starts=2) for each in strait(fault, 1)]


def flags(result):
    return set(", ".join(result.table["rests_on"]).split(", ")) - {""}


@pytest.mark.parametrize("fault", ["clean", *FAULTS])
def test_each_fault_is_named_and_the_ranking_is_then_not_called_clear(fault):
    result = gw.compare(fits_of(fault))
    assert result.table["weight"][0] > 0.9 and flags(result) == {fault} - {"clean"}
    assert ("clearly favour" in result.reading) == (fault == "clean")
    assert ("The lead of true over rival" in result.reading) == (fault != "clean")


def test_the_split_and_aicc_by_hand():
    fits = fits_of("few observations")
    result = gw.compare(fits)
    squares = (fits[1].residuals["residual"] ** 2 - fits[0].residuals["residual"] ** 2).to_numpy()
    split = result.tables["differences"].set_index("source")["difference"]
    assert split.tolist() == pytest.approx([*squares.reshape(3, 12).sum(1), -2], abs=1e-6)
    assert split.index.tolist() == ["bay", "shelf", "shares", "number of parameters"]
    assert split.sum() == pytest.approx(result.table["delta"][1])
    decisive = result.tables["observation_differences"].query("decisive").sort_values("year")
    assert decisive["difference"].tolist() == pytest.approx(squares[-2:])
    assert "decided by 2 observations: shares in 2009 and shares in 2010" in result.reading
    expected = [
        2 * fit.statistics["objective"] + 2 * k * 36 / (36 - k - 1) for fit, k in zip(fits, (3, 2), strict=True)
    ]
    assert result.table["aicc"].tolist() == [each.statistics["aicc"] for each in fits] == pytest.approx(expected)


def test_a_stand_in_that_is_no_data_set_cannot_be_cleared():
    rival = strait("clean", 1)[1]
    result = gw.compare([fits_of("clean")[0], gw.fit(rival | {"stand_ins": {"no hunting": "A guess."}}, starts=2)])
    assert "cannot be split off: no hunting" in result.reading and flags(result) == {"stand-ins"}


def test_any_parameter_or_derived_number_is_averaged():
    true = fits_of("clean")[0]
    estimate, sd = true.parameters.loc["visits", ["estimate", "sd"]]
    fixed = gw.fit(true.hypothesis.with_changes({"visits": estimate + 1.2 * sd}), starts=2)
    result = gw.compare([true, fixed])
    weights, table = result.table["weight"].to_numpy(), result.tables["averaged"]
    assert set(true.summary()["quantity"]) == set(table["quantity"]) and 0.3 < weights[0] < 0.5
    visits = table.set_index("quantity").loc["visits"]
    assert visits["estimate"] == pytest.approx(estimate + weights[1] * 1.2 * sd)
    assert visits["q50"] == pytest.approx(estimate + 1.2 * sd)  # The fixed value holds the middle of the mixture.
    ends = stats.lognorm.ppf([0.05 / weights[0], 1 - 0.05 / weights[0]], sd / estimate, scale=estimate)
    assert [visits["q05"], visits["q95"]] == pytest.approx(ends, abs=0.03 * sd)


@pytest.mark.slow
def test_warnings_and_doubts_reach_the_commands(tmp_path):
    def run(*arguments):
        finished = CliRunner().invoke(app, [*map(str, arguments), "--out", str(tmp_path / arguments[0]), "--json"])
        assert finished.exit_code == 0, finished.output
        return json.loads(finished.stdout), (tmp_path / arguments[0] / "index.html").read_text(encoding="utf-8")

    fits = fits_of("badly fitted data")
    for fit in fits:
        fit.save(tmp_path / f"{fit.name}.nc")
        fit.hypothesis.save(tmp_path / f"{fit.name}.json")
    compared = run("compare", tmp_path / "true.nc", tmp_path / "rival.nc", "--replicates", 0)
    for printed, page in (compared, run("grid", tmp_path / "true.json", tmp_path / "rival.json", "--starts", 2)):
        carried = {(each["hypothesis"], each["code"]) for each in printed["warnings"]}
        assert carried == {(fit.name, each.code) for fit in fits for each in fit.notices} >= {("true", "outliers")}
        assert "misses these observations badly" in page and "even true fits badly: shares" in page


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "sir", "nuts"])
def test_released_fits_are_ranked_and_split_too(method):
    result = gw.compare([gw.open_fit(TESTS / "released" / f"{method}.nc") for _ in range(2)])
    assert result.table["weight"].tolist() == pytest.approx([0.5, 0.5])
    assert {"count", "dead", "index", "share"} <= set(result.tables["differences"]["source"])
    assert result.tables["observation_differences"]["difference"].abs().max() < 1e-9


@pytest.mark.slow
def test_the_evidence_changes_as_stated_when_a_prior_is_really_doubled():
    """The data determine K_east and `visits`, and say nothing of `rate` or `shape`."""
    priors = {"visits": {"log_normal": [0.9, 0.1]}, "rate": {"uniform": [0.04, 0.06]}}
    wider = {"visits": {"log_normal": [0.9, 0.2]}, "rate": {"uniform": [0.03, 0.07]}}
    priors["shape"] = {"log_normal": [2, 0.1]}
    wider |= {"K_east": {"log_uniform": [640, 1562.5]}, "shape": {"log_normal": [2, 0.2]}}
    true, rival = strait("clean", 1)
    true["life_history"] = {"productivity": {"growth_rate": "rate", "compensation": "shape"}}

    def fit(**changes):
        return gw.fit(true | {"parameters": true["parameters"] | priors | changes}, method="sir")

    base = fit()
    result = gw.compare([base, gw.fit(rival, method="sir")])
    stated = result.tables["prior_widths"].query("hypothesis == 'true'").set_index("prior")["log_evidence_change"]
    for name, prior in wider.items():
        change = fit(**{name: prior}).statistics["log_evidence"] - base.statistics["log_evidence"]
        print(name, stated[name], change)
        assert stated[name] == pytest.approx(change, abs=0.06)
    assert "Evidence depends on the widths of the priors" in result.reading
    assert result.tables["differences"]["difference"].sum() == pytest.approx(result.table["delta"][1], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["clean", *FAULTS])
def test_each_flag_rises_with_its_fault_and_seldom_without(fault):
    def raised(seed):
        fits = {each["name"]: gw.fit(each, starts=2) for each in strait(fault, seed)}
        return "".join(scrutinise(fits, "AIC").rests_on.values())

    found = [raised(seed) for seed in range(101, 151)]
    rates = {name: float(np.mean([name in each for each in found])) for name in FAULTS}
    print(fault, rates)
    assert sum(rates.values()) <= 0.1 if fault == "clean" else rates[fault] >= 0.8


@pytest.mark.slow
def test_pareto_k_is_flagged_when_one_observation_determines_a_parameter():
    def flagged(fault, seed):
        fit = gw.fit(strait(fault, seed)[0], method="nuts", chains=2, warmup=200, draws=500, seed=seed)
        return "Pareto k is too high" in "".join(scrutinise({"one": fit, "other": fit}, "LOO").warnings)

    raised, false = (
        np.mean([flagged(fault, seed) for seed in range(101, 151)]) for fault in ("high Pareto k", "clean")
    )
    print(raised, false)
    assert raised >= 0.8 and false <= 0.1


def one_sakhalin_stock():
    """The Sakhalin whales are one stock that winters off both Asia and Mexico, and no other group is off Japan."""
    sakhalin = gw.load("rangewide-3e").to_dict()["stocks"]["eastern"]["groups"]["wfg"]
    exposures = dict.fromkeys(("vietnam", "korea", "japan"), "asian") | {"okhotsk": 1}
    exposures |= dict.fromkeys(("mexico", "california_survey"), "mexican")
    parameters = dict.fromkeys(("K_western", "start_western", "chi_2"))
    return {
        "name": "6b",
        "extends": "rangewide-3e",
        "stocks": {"western": {"groups": {"western": None, "wfg": sakhalin}}, "eastern": {"groups": {"wfg": None}}},
        "mixing": {"western": None, "wfg": exposures},
        "observations": {"japan_2012": {"rename": {"western": "wfg"}}},
        "parameters": parameters | {"asian": 0.5, "mexican": {"formula": "1 - asian"}},
    }


@pytest.mark.slow
def test_two_shares_that_one_stock_predicts_by_construction_decide_the_rangewide_ranking(fitted):
    result = gw.compare([gw.fit(one_sakhalin_stock()), fitted("rangewide-3a"), fitted("rangewide-3e")])
    print(result.reading)
    assert result.flag and "clearly favour" not in result.reading and result.table["delta"][1:].min() > 50
    assert "is decided by 2 observations: japan_2007 in 2007 and japan_2012 in 2012" in result.reading
    assert "japan_2007 in 2007 and japan_2012 in 2012, which 6b predicts as 1 by construction" in result.reading
    assert all("few observations, by construction" in each for each in result.table["rests_on"][1:])
