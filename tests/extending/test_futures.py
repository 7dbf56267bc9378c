"""A trial can change, stop or add any process, and a series goes on in one way whoever wrote its class."""

import json
from typing import ClassVar, Literal

import nets  # noqa: F401
import numpy as np
import pytest

import graywhale_spatial as gw

DROWNED = [{"year": year, "value": 1 + year % 3} for year in range(2000, 2013)]


class Traffic(gw.Process):
    kind: Literal["test_traffic"] = "test_traffic"
    stage: ClassVar = gw.Stage.REMOVALS
    deaths: gw.SeriesTable

    def rate(self, population):
        return gw.Catch(self.deaths, area="bay")

    def future_inputs(self, future):
        future.note("Traffic doubles each year.")
        return {"deaths": gw.Input(2.0 ** np.arange(len(future.years)), ("year",))}


@pytest.fixture(scope="module")
def fit():
    ice = {"table": DROWNED, "slope": 0.01}
    return gw.fit(
        {
            "name": "two",
            "years": {"from": 2000, "to": 2011},
            "max_age": 8,
            "areas": ["bay"],
            "stocks": {"one": {"groups": {"a": {"capacity": 1000}, "b": {"capacity": 300}}}},
            "life_history": {
                "survival": 0.95,
                "calf_survival": 0.8,
                "maturity": {"age_at_first_birth": 5},
                "productivity": {"resilience": 1, "compensation": 2},
            },
            "mixing": {"a": {"bay": 1}, "b": {"bay": 1}},
            "observations": {
                "count": {"kind": "abundance", "area": "bay", "table": [{"year": 2009, "estimate": 1200, "cv": 0.1}]}
            },
            "environment": {"sea": {"covariates": {"ice": ice}, "moves": ["births"], "link": "log"}},
            "bycatch": {"bay": {"catchability": 0.01}},
            "processes": {"nets": {"kind": "nets", "area": "bay", "drowned": DROWNED}},
        }
    )


def future_of(outcome, process):
    return outcome.paths["process_removals"].sel(process=process, year=slice(2012, None)).sum("group")


def test_a_series_repeats_its_fitted_years_as_a_covariate_does_and_the_outcome_says_so(fit):
    outcome = fit.project(years=8)
    drowned = future_of(outcome, "nets")
    assert drowned.sizes["replicate"] == 1000
    np.testing.assert_allclose(drowned.sel(year=2012), 1 + 2012 % 3)  # The table has that year.
    values, counts = np.unique(drowned.sel(year=slice(2013, None)).round(6), return_counts=True)
    assert values.tolist() == [1, 2, 3] and counts / counts.sum() == pytest.approx([1 / 3] * 3, abs=0.03)
    np.testing.assert_allclose(outcome.paths["deviation"].sel(group="a", year=slice(2012, None)), 0.01 * drowned)
    for table, name in (("drowned", "nets"), ("ice", "sea")):
        assert f"Where the tables of {table} end, '{name}' repeats their fitted years at random." in outcome.notes
    means = outcome.summary().set_index(["quantity", "group"])["estimate"]["mean_removals"]
    assert means[["nets: a", "nets: b"]].sum() == pytest.approx(drowned[:, :-1].mean().item())


def test_a_trial_changes_stops_and_adds_processes_and_leaves_the_past_alone(fit, tmp_path):
    (tmp_path / "later.csv").write_text("year,value\n" + "".join(f"{year},7\n" for year in range(2012, 2016)))
    processes = {
        "nets": {"drowned": "later.csv"},
        "bycatch.bay": "stop",
        "sea": "stop",
        "new nets": {"kind": "nets", "area": "bay", "drowned": [{"year": 2012, "value": 4}]},
        "ships": {"kind": "test_traffic", "deaths": [{"year": 2012, "value": 0}]},
        "drift": {"kind": "dispersal", "from": "a", "to": "b", "pulses": {"2013": 100}},
        "old nets": {"kind": "bycatch", "area": "bay", "catchability": 0.1, "ages": {"from": 7}},
    }
    (tmp_path / "trial.json").write_text(json.dumps({"years": 4, "replicates": 1, "processes": processes}))
    outcome, plain = fit.project(trial=tmp_path / "trial.json"), fit.project(years=4, replicates=1)
    abundance = outcome.paths["abundance"].sel(replicate=0)
    np.testing.assert_allclose(abundance[:13], plain.paths["abundance"][0, :13], rtol=1e-12)
    for process, deaths in {
        "nets": [7] * 4,
        "bycatch.bay": [0] * 4,
        "new nets": [4] * 4,
        "ships": [1, 2, 4, 8],
    }.items():
        np.testing.assert_allclose(future_of(outcome, process)[0], deaths, err_msg=process)
    numbers = gw.build(fit.hypothesis.with_changes({"years.to": 2012})).simulate(quantities=["numbers"]).numbers
    assert future_of(outcome, "old nets")[0, 0] == pytest.approx(0.1 * numbers.sel(year=2012, age=slice(7, None)).sum())
    assert 70 < abundance.sel(group="b").diff("year").sel(year=2014) < 100
    notes = " ".join(outcome.notes)
    for said in (
        "The process 'sea' stops.",
        "This changes, from",
        "This begins: new nets",
        "Traffic doubles each year.",
    ):
        assert said in notes


def test_a_removal_that_falls_short_in_the_future_is_warned_of(fit):
    outcome = fit.project(
        trial={"years": 4, "processes": {"nets": {"drowned": [{"year": 2012, "value": 900}]}}}, replicates=1
    )
    assert "The process 'nets' could not take all the animals that it wanted." in outcome.warnings


@pytest.mark.parametrize(
    ("processes", "message"),
    [
        ({"netts": "stop"}, r"processes\.netts: the fit has no such process; did you mean 'nets'"),
        ({"nets": "halt"}, 'give "stop", the settings that change, or a new process'),
        ({"nets": {"aera": "bay"}}, r"processes\.nets\.aera: unknown key; did you mean 'area'"),
        ({"nets": {"area": "bey"}}, "no area 'bey'; did you mean 'bay'"),
        ({"bycatch.bay": {"catchability": "q"}}, "the fit has no parameter 'q'"),
        ({"bycatch.bay": {"catchability": -1}}, "-1 is impossible here"),
        ({"boats": {"kind": "fleet", "area": "bay"}}, "is added or closed under 'fleets'"),
        ({"flu": {"kind": "event", "years": [2100], "survival": 0.5}}, "2100: outside the model's years"),
    ],
)
def test_a_mistaken_change_names_its_place_and_the_fix(fit, processes, message):
    with pytest.raises(gw.HypothesisError, match=message):
        fit.project(trial={"years": 4, "processes": processes})
