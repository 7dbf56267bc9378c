"""Several linked groups solved backwards together, and a stock's capacity split by dispersal."""

import numpy as np
import pytest
from generated import generated
from predictions import Predicted
from reference import Reference

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective

pytestmark = pytest.mark.core

YEARS = {"west": 1995, "east": 2000}


def linked(west, east):
    """Two groups share a hunt that takes most of them, and one feeds the other. Each solves for K or its depletion."""

    def group(name, solves):
        start = {"abundance": f"N_{name}", "year": YEARS[name]}
        if solves == "depletion":
            return {"capacity": {"west": 30_000, "east": 12_000}[name], "start": start}
        return {"start": start | {"solve_capacity": {"between": [500, 100_000]}}}

    surveys = [{"year": 1980, "estimate": 900, "cv": 0.2}, {"year": 2005, "estimate": 5000, "cv": 0.2}]
    return {
        "years": {"from": 1930, "to": 2005},
        "form": "aggregated",
        "areas": ["feeding", "bay"],
        "stocks": {"all": {"groups": {"west": group("west", west), "east": group("east", east)}}},
        "life_history": {"productivity": {"growth_rate": "r", "compensation": 2.39}},
        "mixing": {"west": {"feeding": 1, "bay": 1}, "east": {"feeding": "exposure"}},
        "dispersal": {"drift": {"from": "west", "to": "east", "rate": 0.0005}},
        "fleets": {"hunt": {"area": "feeding", "catches": [{"year": y, "total": 1000} for y in range(1935, 1965)]}},
        "observations": {"counts": {"kind": "abundance", "area": "bay", "table": surveys}},
        "parameters": {
            "N_west": {"log_uniform": [800, 9000]},
            "N_east": {"log_uniform": [800, 6000]},
            "r": {"uniform": [0.02, 0.1]},
            "exposure": {"uniform": [0.6, 1]},
        },
    }


SLOW = pytest.mark.slow
WAYS = [
    ("capacity", "capacity"),
    pytest.param("depletion", "depletion", marks=SLOW),
    pytest.param("capacity", "depletion", marks=SLOW),
]


def reference_at(model, run, values):
    """The plain model, run forwards from the start that the engine found."""
    changes = {
        f"stocks.all.groups.{name}": {
            "capacity": run.carrying_capacity.sel(group=name).item(),
            "start": {"abundance": None, "year": None, "depletion": min(1, run.depletion.sel(group=name)[0].item())}
            | ({"solve_capacity": None} if group.start.solve_capacity else {}),
        }
        for name, group in model.hypothesis.groups.items()
    }
    return Reference(model.hypothesis.with_changes(changes | {"N_west": None, "N_east": None}), values)


@pytest.mark.parametrize(("west", "east"), WAYS)
def test_both_reference_abundances_are_hit_through_a_bottleneck(west, east):
    model = gw.build(linked(west, east))
    draws = model.space.from_z(np.random.default_rng(0).standard_normal((model.space.size, 200)))
    runs, named = model.run(draws, ["abundance", "carrying_capacity", "depletion"]), model.space.named(draws)
    solved = (runs.status == "ok").values
    assert solved.all() if east == "capacity" else solved.mean() > 0.5
    assert runs.depletion[solved].min() < 0.01
    for name, year in YEARS.items():
        np.testing.assert_allclose(runs.abundance.sel(group=name, year=year)[solved], named[f"N_{name}"][solved], 1e-7)
    for draw in np.flatnonzero(solved)[:3]:
        history = reference_at(model, runs.isel(draw=draw), {key: each[draw] for key, each in named.items()}).history
        for name, year in YEARS.items():
            assert history[year - 1930]["abundance"][name] == pytest.approx(named[f"N_{name}"][draw], rel=1e-6)


@pytest.mark.parametrize(("west", "east"), WAYS)
def test_the_gradient_is_that_of_differences(west, east):
    objective = Objective(Likelihood(gw.build(linked(west, east))), constraint_weight=False)
    values = np.array([3000, 2000, 0.05, 0.9])
    steps = np.diag(1e-4 * values)
    differences = [
        (objective.at_values(values + h)[0] - objective.at_values(values - h)[0]) / (2 * h.sum()) for h in steps
    ]
    np.testing.assert_allclose(objective.at_values(values)[1], differences, rtol=2e-3, atol=1e-7)


def test_targets_that_no_start_can_hit_are_a_status():
    model = gw.build(linked("capacity", "capacity"))
    runs = model.simulate(
        {"N_west": [3000, 200_000, 3000], "N_east": [2000, 2000, 1]},
        quantities=["abundance", "carrying_capacity", "depletion"],
    )
    assert runs.status.values.tolist() == ["ok", *["no start hits the reference abundance"] * 2]


def basins(**changes):
    rates = {("a", "b"): 0.2, ("b", "c"): "rate", ("c", "a"): 0.05, ("b", "a"): 0.1}
    document = {
        "years": {"from": 2000, "to": 2010},
        "form": "aggregated",
        "areas": ["sea"],
        "stocks": {
            "other": {"groups": {"z": {"capacity": 70}}},
            "all": {"capacity": 9000, "groups": {g: {} for g in "abc"}},
        },
        "life_history": {"productivity": {"growth_rate": 0.05, "compensation": 2}},
        "mixing": {g: {"sea": 1} for g in "abcz"},
        "dispersal": {a + b: {"from": a, "to": b, "rate": rate} for (a, b), rate in rates.items()},
        "parameters": {"rate": {"uniform": [0, 0.6]}},
    }
    return gw.load(document, changes=changes)


def test_a_stocks_capacity_is_split_so_that_nothing_moves_on_net():
    predicted = Predicted(basins())
    abundance = predicted.evaluation.outputs["abundance"][..., 0]
    np.testing.assert_allclose(abundance, [list(predicted.reference().capacity.values())] * 11, rtol=1e-10)
    assert abundance[0].tolist() == pytest.approx([70, 2000, 1000, 6000])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dispersal.ca": None}, "none leads from 'c' to 'a'"),
        ({"dispersal.ab.balanced": True}, "return flow as a link of its own"),
        ({"stocks.all.groups.a.capacity": 5}, "remove one of the two"),
        ({"stocks.all.capacity": None}, "give the group a 'capacity'"),
    ],
)
def test_a_capacity_that_cannot_be_split_is_refused(changes, message):
    with pytest.raises(gw.HypothesisError, match=message):
        basins(**changes)


@pytest.mark.slow
def test_linked_groups_with_ages_inertia_and_events_hit_their_abundances():
    document = generated(1, groups=3, backwards="depletion")
    document["stocks"]["near"]["groups"]["group1"]["start"] = {"abundance": 1700, "year": 1970}
    model = gw.build(document)
    draws = model.space.from_z(np.random.default_rng(0).standard_normal((model.space.size, 40)))
    runs = model.run(draws, ["abundance"])
    solved = ~runs.status.astype(str).str.startswith("no ").values
    assert solved.mean() > 0.5
    np.testing.assert_allclose(runs.abundance.sel(group="group1", year=1970)[solved], 1700, rtol=1e-7)
