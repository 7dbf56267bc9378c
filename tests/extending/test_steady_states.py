"""The first year and the reference points follow from the model's own year, against a Leslie matrix."""

import re
from typing import ClassVar, Literal

import allee  # noqa: F401
import beverton_holt  # noqa: F401
import body_condition  # noqa: F401
import jax.numpy as jnp
import numpy as np
import pytest
from plain_stock import AGES, DECLARED, REPLACEMENT, document, reference_points

import graywhale_spatial as gw

LOGISTIC = {"productivity": {"resilience": 2, "compensation": 1}}
UNREGULATED = {"productivity": {"resilience": 0, "compensation": 1}}
POINTS = ["carrying_capacity", "msy", "msyl", "msyr", "lambda_max"]


class Crowded(gw.Process):
    kind: Literal["test_crowded"] = "test_crowded"
    stage: ClassVar = gw.Stage.BIRTHS

    def rate(self, population):
        return 4 / (1 + 3 * population.abundance / population.capacity)


class Disease(gw.Process):
    """It kills more of the young where the animals are many."""

    kind: Literal["test_disease"] = "test_disease"
    stage: ClassVar = gw.Stage.END

    def rate(self, population):
        older = (population.numbers * (population.age > 0)).sum((1, 2), keepdims=True)
        return population.only(1 - 0.05 * older / 1000, ages=gw.Span(to=2))


class Times(gw.Process):
    kind: Literal["test_times"] = "test_times"
    stage: ClassVar = gw.Stage.BIRTHS
    factor: gw.ByYear | gw.Positive

    def rate(self, population):
        return self.factor


class Competition(gw.Process):
    """Each group's births fall with the other's numbers."""

    kind: Literal["test_competition"] = "test_competition"
    stage: ClassVar = gw.Stage.BIRTHS

    def rate(self, population):
        return jnp.exp(-0.4 * population.abundance[::-1] / 1000)


def logistic(abundance):
    return max(1 + 2 * (1 - abundance / 1000), 0)


CASES = {
    "a regulation": (
        document({"density": {"form": {"kind": "beverton_holt", "steepness": 3}}}),
        lambda: reference_points(lambda n: 4 / (1 + 3 * n / 1000)),
    ),
    "the same as a process": (
        document(UNREGULATED, processes={"p": {"kind": "test_crowded"}}),
        lambda: reference_points(lambda n: 4 / (1 + 3 * n / 1000)),
    ),
    "an Allee effect": (
        document(LOGISTIC, processes={"p": {"kind": "allee", "threshold": 60}}),
        lambda: reference_points(lambda n: logistic(n) * n / (n + 60) * 1060 / 1000),
    ),
    "a memory": (
        document(
            {"density": {"form": "none"}},
            processes={"p": {"kind": "body_condition", "persistence": 0.95, "strength": 1}},
        ),
        lambda: reference_points(lambda n: np.exp(1 - n / 1000)),
    ),
    "deaths that move the capacity": (
        document(LOGISTIC, processes={"p": {"kind": "test_disease"}}),
        lambda: reference_points(logistic, lambda n: DECLARED * np.where(AGES <= 2, 1 - 0.05 * n / 1000, 1)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_reference_points_are_those_of_the_models_own_year_and_an_unhunted_group_stays_level(name):
    hypothesis, plain = CASES[name]
    found = gw.build(hypothesis).simulate(quantities=[*POINTS, "abundance", "calves"])
    assert found.status == "ok"
    assert {key: found[key].item() for key in POINTS} == pytest.approx(plain(), rel=2e-6)
    np.testing.assert_allclose(found.abundance, found.carrying_capacity.item(), rtol=1e-9)
    np.testing.assert_allclose(found.calves, found.calves[0].item(), rtol=1e-9)


def test_in_the_aggregated_form_a_regulation_is_the_growth_factor():
    """Beverton and Holt's model has MSYL = 1/(1 + √λ) and MSY = K·(√λ − 1)/(√λ + 1)."""
    hypothesis = document({}, form="aggregated")
    hypothesis["life_history"] = {"density": {"form": {"kind": "beverton_holt", "steepness": 0.21}}}
    found = gw.build(hypothesis).simulate(quantities=POINTS)
    expected = {"carrying_capacity": 1000, "msy": 1000 * 0.1 / 2.1, "msyl": 1 / 2.1, "msyr": 0.1, "lambda_max": 1.21}
    assert {key: found[key].item() for key in POINTS} == pytest.approx(expected, rel=1e-7)


def test_groups_that_a_process_ties_settle_together_and_each_is_hunted_alone():
    hypothesis = document(
        LOGISTIC, processes={"p": {"kind": "test_competition"}}, mixing={"a": {"bay": 1}, "b": {"bay": 1}}
    )
    hypothesis["stocks"] = {"one": {"groups": {"a": {"capacity": 1000}, "b": {"capacity": 400}}}}
    found = gw.build(hypothesis).simulate(quantities=[*POINTS, "abundance"])
    np.testing.assert_allclose(found.abundance[-1], found.carrying_capacity, rtol=1e-9)
    other = found.carrying_capacity.sel(group="b").item()
    plain = reference_points(lambda n: logistic(n) * np.exp(-0.4 * other / 1000))
    assert {key: found[key].sel(group="a").item() for key in POINTS} == pytest.approx(plain, rel=2e-6)


@pytest.mark.parametrize(
    "hypothesis",
    [
        document(UNREGULATED),
        document({"productivity": {"msyr": 0, "msyl": 0.6}}),
        document({"density": {"form": "none"}}, processes={"p": {"kind": "test_times", "factor": 0.5}}),
    ],
    ids=["a resilience of 0", "an MSYR of 0", "a steady decline"],
)
def test_without_a_steady_state_to_return_to_they_are_blank(hypothesis):
    found = gw.build(hypothesis).simulate(quantities=[*POINTS, "abundance", "msyl_ratio"])
    assert found.status == "ok" and found.abundance[0] == pytest.approx(1000)
    assert all(found[name].isnull().all() for name in ("msy", "msyl", "msyr", "lambda_max", "msyl_ratio"))


@pytest.mark.parametrize("factor", [0.5, {"by_year": {"2000": 0.5}}], ids=["steady", "by year"])
def test_a_process_at_births_acts_in_the_first_year(factor):
    hypothesis = document(
        LOGISTIC, {"start": {"depletion": 0.4}}, processes={"p": {"kind": "test_times", "factor": factor}}
    )
    first = (
        gw.build(hypothesis).simulate(quantities=["calves", "mature_females", "birth_rate", "abundance"]).sel(year=2000)
    )
    expected = 0.5 * REPLACEMENT * logistic(400)
    assert first.abundance.item() == pytest.approx(400)
    assert [(first.calves / first.mature_females).item(), first.birth_rate.item()] == pytest.approx([expected] * 2)


def test_no_page_gives_status_against_a_level_that_does_not_exist(tmp_path):
    """Seals at a small share of their first number, and falling, were once said to be above their MSY level."""
    counts = {"kind": "abundance", "area": "bay", "table": [{"year": 2011, "estimate": 300, "cv": 0.2}]}
    hunt = {"area": "bay", "catches": [{"year": year, "total": 60} for year in range(2000, 2012)]}
    more = {"observations": {"n": counts}, "fleets": {"hunt": hunt}, "parameters": {"K": {"uniform": [800, 2000]}}}
    fit = gw.fit(document(UNREGULATED, {"capacity": "K"}, **more), starts=2)
    estimate = fit.trajectories.sel(statistic="estimate")
    assert all(estimate[name].isnull().all() for name in ("msyl", "above_msyl", "above_conventional_msyl", "pbr"))
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    page = re.sub(r"(?s)<svg.*?</svg>", "", page)
    assert "It has no MSY level: there is no steady state to return to" in page
    assert not re.search(r"above its MSY|P\(above|conventional MSY|below its MSY", page)


def test_an_interval_that_reaches_no_regulation_ends_at_the_limits():
    counts = [{"year": year, "estimate": estimate, "cv": 0.3} for year, estimate in ((2000, 400), (2011, 440))]
    hypothesis = document({}, {"start": {"depletion": 0.4}}, form="aggregated", parameters={"r": {"uniform": [0, 0.2]}})
    hypothesis["life_history"] = {"productivity": {"growth_rate": "r", "compensation": 1}}
    fit = gw.fit(hypothesis | {"observations": {"n": {"kind": "abundance", "area": "bay", "table": counts}}}, starts=2)
    ends = fit.parameters.loc["r", ["q05", "q95"]].to_numpy(float)
    assert ends[0] == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(
        fit.trajectories["msy"].sel(statistic=["q05", "q95"])[:, 0], 250 * ends, atol=0.01, rtol=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a memory", "deaths that move the capacity"])
def test_gradients_pass_through_the_steady_state(name):
    counts = {"kind": "abundance", "area": "bay", "table": [{"year": 2011, "estimate": 600, "cv": 0.2}]}
    hypothesis = CASES[name][0] | {"observations": {"n": counts}}
    hypothesis["stocks"] = {"one": {"groups": {"whales": {"capacity": "K", "start": {"abundance": "N", "year": 2005}}}}}
    hypothesis["life_history"] = hypothesis["life_history"] | {"survival": "S"}
    hypothesis["parameters"] = {
        "K": {"uniform": [900, 1200]},
        "N": {"uniform": [400, 600]},
        "S": {"uniform": [0.94, 0.96]},
    }
    assert "gradient" in gw.check_classes(hypothesis)["check"].tolist()
