"""Every removal, however it is declared, meets the same limit, penalty and warning, and is reported in the same way."""

import re
from typing import ClassVar, Literal

import nets  # noqa: F401
import numpy as np
import pytest
import xarray as xr
from plain_stock import DECLARED, REPLACEMENT, document, growth

import graywhale_spatial as gw

YEARS = range(2000, 2012)
LOGISTIC = {"productivity": {"resilience": 2, "compensation": 1}}


class Hunt(gw.Process):
    kind: Literal["test_hunt"] = "test_hunt"
    stage: ClassVar = gw.Stage.REMOVALS
    animals: gw.NonNegative
    way: Literal["share", "number", "two halves"] = "number"

    def rate(self, population):
        if self.way == "share":
            return population.only(self.animals / population.abundance, ages=gw.Span(from_=1))
        if self.way == "number":
            return gw.Catch(self.animals, area="bay")
        return [gw.Catch(self.animals / 2, area="bay", sex=sex) for sex in ("female", "male")]


class Roaming(gw.Process):
    kind: Literal["test_roaming"] = "test_roaming"
    stage: ClassVar = gw.Stage.REMOVALS

    def rate(self, population):
        return [gw.Catch(6, area="bay"), gw.Catch(rate=0.01, area="shelf"), gw.Catch(2, groups=["b"])]


class Exchange(gw.Process):
    kind: Literal["test_exchange"] = "test_exchange"
    stage: ClassVar = gw.Stage.DISPERSAL

    def rate(self, population):
        return [gw.Flow("a", "b", rate=0.02, numbers=5.0 * (population.year == 2004)), gw.Flow("b", "a", rate=0.01)]


class StruckAndLost(gw.Fleet):
    def rate(self, population):
        wanted = super().rate(population)
        return gw.Catch(1.5 * wanted.numbers, area=wanted.area, selectivity=wanted.selectivity)


def fleet(animals, years=YEARS):
    return {"area": "bay", "catches": [{"year": year, "total": animals} for year in years]}


def series(values):
    return [
        {"year": year, "value": value} for year, value in zip(YEARS, np.broadcast_to(values, 12).tolist(), strict=True)
    ]


def hunted(**more):
    counts = {"kind": "abundance", "area": "bay", "table": [{"year": 2001, "estimate": 700, "cv": 0.1}]}
    parameters = {"K": {"uniform": [500, 5000]}}
    return document(LOGISTIC, {"capacity": "K"}, observations={"n": counts}, parameters=parameters, **more)


@pytest.mark.parametrize("way", ["share", "number", "two halves"])
def test_one_hunt_has_one_likelihood_even_where_it_cannot_be_taken(way):
    values = {"K": [900, 1500, 3000]}
    expected = gw.log_likelihood(hunted(fleets={"f": fleet(150)}), values)
    found = gw.log_likelihood(hunted(processes={"p": Hunt(animals=150, way=way)}), values)
    assert expected["untaken_penalty"][0] > 1e4 and expected["untaken_penalty"][-1] == 0
    xr.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "removal",
    [{"processes": {"p": Hunt(animals=150, way="share")}}, {"bycatch": {"bay": {"catchability": 1.5}}}],
    ids=["a share", "bycatch"],
)
def test_under_an_exhaust_policy_a_shortfall_is_impossible(removal):
    found = gw.build(hunted(untaken_catch="exhaust", **removal)).simulate({"K": 900}, quantities=["untaken_removals"])
    assert found.status == "a catch is larger than the animals present" and found.untaken_removals.sum() > 1


def test_a_rate_that_cannot_be_taken_is_penalised_and_warned_of():
    hypothesis = hunted(bycatch={"bay": {"catchability": 0.9, "effort": series([1] + [0] * 11)}})
    fit = gw.fit(gw.load(hypothesis, changes={"K": 1000}))
    untaken = 1000 * (0.9 - 0.8 - 0.19 * (0.1 / 0.19) / np.hypot(1, 0.1 / 0.19))
    assert fit.trajectories["untaken_removals"].sel(statistic="estimate").sum() == pytest.approx(untaken)
    assert fit.tree["sample_stats"]["untaken_penalty"].item() == pytest.approx(2 * 0.5 * (10 * untaken / 2) ** 2)
    assert fit.verdict == "not converged" and any("by the process bycatch.bay in 2000" in each for each in fit.warnings)


def test_removals_add_up_and_are_reported_by_process_group_and_area(two_groups):
    derived = {
        "roaming_in_bay": {"quantity": "removals", "process": "roam", "area": "bay", "statistic": "sum"},
        "all_of_b": {"quantity": "removals", "group": "b", "year": 2000},
    }
    run = gw.build(two_groups | {"processes": {"roam": Roaming()}, "derived": derived}).simulate()
    first = run.sel(year=2000)  # There are 600 of a and 300 of b, of which the bay holds 600 and 120.
    np.testing.assert_allclose(first.process_removals.sel(process=["boats", "roam"]), [[8, 0], [5 + 6, 1 + 2]])
    np.testing.assert_allclose(first.process_area_removals.sel(process="roam"), [6, 6])
    np.testing.assert_allclose(first.area_removals, [6, 8 + 6])
    np.testing.assert_allclose(run.removals, run.catch + run.other_removals)
    assert (run.roaming_in_bay.item(), run.all_of_b.item()) == pytest.approx((6 * 12, 3))


def test_flows_of_your_own_are_those_of_two_links(two_groups):
    links = {
        "out": {"from": "a", "to": "b", "rate": 0.02, "pulses": {"2004": 5}},
        "back": {"from": "b", "to": "a", "rate": 0.01},
    }
    same = ["abundance", "immigrants", "emigrants"]
    found = gw.build(two_groups | {"processes": {"both": Exchange()}}).simulate(quantities=same)
    xr.testing.assert_allclose(found, gw.build(two_groups | {"dispersal": links}).simulate(quantities=same), rtol=1e-12)
    two_groups["stocks"] = {name: {"groups": {name: {"capacity": "K"}}} for name in "ab"}
    with pytest.raises(gw.HypothesisError, match=r"processes\.both: joins the stocks 'a' and 'b'"):
        gw.build(two_groups | {"processes": {"both": Exchange()}})


def test_a_subclass_of_a_fleet_keeps_its_override_when_saved_and_in_the_future(tmp_path):
    fit = gw.fit(gw.load(hunted(fleets={"f": StruckAndLost(**fleet(10))}), changes={"K": 1000}))
    fit.save(tmp_path / "fit.nc")
    taken = gw.open_fit(tmp_path / "fit.nc").project(20, years=3).paths["fleet_catch"]
    np.testing.assert_allclose(taken.values.ravel(), [15] * 12 + [30] * 3)


def test_pbr_is_set_against_all_recent_deaths_that_people_cause(tmp_path):
    """The hunt's table ends two years before the model does, and an older hunt has closed."""
    hunt = {"area": "bay", "catches": [{"year": year, "total": year - 2000} for year in range(2000, 2010)]}
    drowned = {"kind": "nets", "area": "bay", "drowned": series(np.arange(12) / 2)}
    removals = {"fleets": {"hunt": hunt, "old": fleet(30, [2000, 2001])}, "processes": {"nets": drowned}}
    fit = gw.fit(hunted(**removals), starts=2)
    deaths = np.mean([5, 6, 7, 8, 9]) + np.mean([3.5, 4, 4.5, 5, 5.5])
    last = fit.trajectories["abundance"].sel(year=2011, group="whales")
    least = np.interp(-0.841621, [-1.644854, -0.674490], np.log(last.sel(statistic=["q05", "q25"])))
    pbr = np.exp(least) * (growth(3 * REPLACEMENT, DECLARED) - 1) / 2 * 0.5
    found = fit.trajectories[["pbr", "pbr_removals"]].sel(statistic="estimate", group="whales")
    assert (found.pbr.item(), found.pbr_removals.item()) == pytest.approx((pbr, deaths))
    text = re.sub(r"\s*<[^>]+>\s*", "|", fit.report(tmp_path / "report.html").read_text(encoding="utf-8"))
    assert re.search(rf"\|11\.5\|+{deaths / pbr:.2f}", text)
    assert re.search(r"\|hunt\|+bay\|+whales\|+2005 to 2009\|+7", text)
    assert re.search(r"\|nets\|+bay\|+whales\|+2007 to 2011\|+4\.5", text)
