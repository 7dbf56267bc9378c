"""Gradients through every solver and process, against finite differences."""

import kalman
import numpy as np
import pytest
from generated import generated
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective

pytestmark = pytest.mark.core


def assert_exact_gradient(hypothesis):
    likelihood = Likelihood(gw.build(hypothesis))
    space, objective = likelihood.space, Objective(likelihood, constraint_weight=False).at_values
    moving = np.append(~space.whole, np.ones(space.size - len(space.names), bool))
    x = space.start * np.where(moving, 1.003, 1)
    scale = np.where(x == 0, 1, np.abs(x))
    steps = np.diag(1e-6 * scale)[moving]
    differences = [(objective(x + step)[0] - objective(x - step)[0]) / 2e-6 for step in steps]
    gradient = (objective(x)[1] * scale)[moving]
    assert np.abs(gradient).max() > 1
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-6 * np.abs(gradient).max())


@pytest.mark.parametrize(
    ("output", "index"),
    [("abundance", (3, 1)), ("depletion", (0, 0)), ("depletion", (40, 1)), ("stock_depletion", (40, 0))],
)
def test_an_element_of_an_output_is_the_reported_one_and_has_its_gradient(output, index):
    groups = {"north": {"capacity": "first"}, "south": {"capacity": "second", "start": {"depletion": 0.3}}}
    changes = {
        "stocks.stock.groups": groups,
        "mixing": {name: {"bay": 1} for name in groups},
        "environment": None,
        "life_history.productivity.growth_rate": "growth",
        "parameters.sd": None,
        "parameters.correlation": None,
    }
    document = kalman.wandering(kalman.surveys(45), second={"uniform": [100, 500]}, growth={"uniform": [0.01, 0.05]})
    likelihood = Likelihood(gw.build(gw.load(document, changes=changes)))
    values = likelihood.space.start
    steps = np.diag(1e-6 * values)
    around = np.column_stack([values, values[:, None] + steps, values[:, None] - steps])
    reported = likelihood.evaluate(around, [output]).outputs[output][index]
    value, gradient = Objective(likelihood).of_output(output, index).at_values(values)
    assert value == pytest.approx(reported[0], rel=1e-12)
    np.testing.assert_allclose(gradient * values, np.subtract(*np.split(reported[1:], 2)) / 2e-6, atol=1e-7 * value)


@pytest.mark.slow
def test_rangewide():
    assert_exact_gradient("rangewide-3e")


def test_the_backwards_form_with_solved_productivity():
    assert_exact_gradient("enp-2009:calves+split-series")


@pytest.mark.slow
def test_a_ring_of_many_groups_and_that_it_weighs_as_it_is_described():
    """Past a few groups, sums go through lists, and draws are weighed by another compiled form."""
    names = [f"g{index}" for index in range(12)]
    neighbours = dict(zip(names, names[1:] + names[:1], strict=True))
    groups = {
        name: {"capacity": "K", "start": {"depletion": 0.05 * (1 + i)}, "regulated_by": [name]}
        for i, name in enumerate(names)
    }
    survey = {"kind": "abundance", "area": "g1", "table": [{"year": 2009, "estimate": 900, "cv": 0.1}]}
    document = {
        "form": "aggregated",
        "years": {"from": 2000, "to": 2010},
        "areas": names,
        "stocks": {"stock": {"groups": groups}},
        "life_history": {"productivity": {"growth_rate": 0.1, "compensation": 2}},
        "mixing": {name: {name: 1, other: 0.5} for name, other in neighbours.items()},
        "dispersal": {
            name: {"from": name, "to": to, "rate": "rate", "balanced": name < "g3"} for name, to in neighbours.items()
        },
        "observations": {"survey": survey},
        "parameters": {"K": {"uniform": [500, 2000]}, "rate": {"uniform": [0, 0.2]}},
    }
    assert_exact_gradient(document)
    likelihood = Likelihood(gw.build(document))
    draws = likelihood.space.from_z(np.random.default_rng(0).standard_normal((2, 100)))
    np.testing.assert_allclose(
        likelihood.log_likelihood(draws)[0], likelihood.evaluate(draws, []).terms.profiled[0], rtol=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (4, {"overhunted": True}), (1, {"groups": 3, "backwards": "capacity"}), (2, {"aggregated": True})],
)
def test_generated_hypotheses(seed, options):
    document = generated(seed, **options)
    rows = [{"year": year, "estimate": 500, "cv": 0.1} for year in (1960, 1984)]
    areas = {area for exposures in document["mixing"].values() for area, exposure in exposures.items() if exposure}
    document["observations"] = {area: {"kind": "abundance", "area": area, "table": rows} for area in areas}
    assert_exact_gradient(document)


@pytest.mark.parametrize(("name", "end", "inward"), [("factor", 0.0, 1), ("rho", 1.0, -1)])
def test_a_bound_that_the_parameters_place_excludes_has_its_gradient(name, end, inward):
    document = steady(times=2.6, factor={"uniform": [0, 2]}, rho={"uniform": [0, 1]})
    catches = [{"year": 2001, "unsexed": 100}]
    document["fleets"] = {"boats": {"area": "bay", "catches": catches, "multipliers": {"all": {"factor": "factor"}}}}
    document["penalties"] = {"near": "rho**2"}
    document["observations"]["shelf"]["correlation"] = "rho"
    on_it, inside = (gw.log_likelihood(document, {name: end + step}, gradient=True) for step in (0, 1e-7 * inward))
    slope = (inside["total"] - on_it["total"]).item() / (1e-7 * inward)
    assert abs(slope) > 1
    assert on_it["gradient"].sel(parameter=name).item() == pytest.approx(slope, rel=1e-3)
