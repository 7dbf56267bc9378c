"""The engine against the plain reference, on generated hypotheses."""

import numpy as np
import pytest
import reference_results
from generated import generated
from reference import Reference
from reference_biology import Impossible
from snapshots import NOW_SCENARIOS, released

from graywhale_spatial.engine.model import build
from graywhale_spatial.hypothesis.loading import shipped_names

UNSOLVED = ("no growth curve", "calves would survive", "no start hits", "no steady population")


def compare(document, draws=6, tolerance=1e-10, quantities=None):
    """Checks every result of every draw that has a solution, and returns the engine's results."""
    model = build(document)
    hypothesis, space = model.hypothesis, model.space
    values = space.from_z(np.random.default_rng(0).standard_normal((space.size, draws)))
    simulated = model.simulate(space.to_dataset(values), quantities=quantities or list(model.outputs))
    compared, differences = 0, []
    for draw in range(draws):
        named = {name: float(value) for name, value in space.named(values[:, draw]).items()}
        deviations = {
            name: values[space.yearly[f"{name}_scores"], draw] * named.get(each.sd, each.sd)
            for name, each in hypothesis.environment.items()
        }
        engine = simulated.isel(draw=draw)
        try:
            reference = Reference(hypothesis, named, deviations)
        except Impossible:
            assert engine.status.item().startswith(UNSOLVED)
            continue
        expected = reference_results.results(reference)
        assert engine.status.item() == reference_results.status(reference, expected)
        for name in engine.drop_vars(["status", "capacities_found"], errors="ignore").data_vars:
            # Differences of large numbers, such as production, keep the absolute error of the abundance.
            scale = 100.0 if name.endswith(("production", "yield", "unmoved")) or "untaken" in name else 1e-3
            if "." in name and name not in expected:  # Other processes' rates show in all that follows from them.
                continue
            error = np.abs(engine[name].values - expected[name]) / np.maximum(np.abs(expected[name]), scale)
            if name.removeprefix("stock_").removeprefix("area_") in reference_results.OF_CAPACITY:
                error = np.where(np.isnan(engine[name]) & np.isnan(expected[name]), 0.0, error)
            elif name.endswith(("rate", "mortality")):  # The reference has none for a group that is empty.
                error = np.where(np.isnan(expected[name]), 0.0, error)
            if not error.max() <= tolerance:
                where = np.argwhere(~(np.atleast_1d(error) <= tolerance))[0]
                differences.append(f"draw {draw}: {name} is off by up to {error.max():.1e}, first at {where}")
        compared += 1
    assert not differences, "\n".join(differences)
    assert compared >= draws // 2
    return simulated


@pytest.mark.slow
@pytest.mark.core
def test_age_structured_groups_with_every_recipe():
    simulated = compare(generated(0, groups=8, overhunted=True))
    assert simulated.untaken_catch.max() > 100
    assert simulated.unmoved.max() > 100


@pytest.mark.slow
@pytest.mark.core
def test_calves_that_disperse_and_a_capacity_in_mature_females():
    document = generated(5) | {"calves_disperse": True}
    for name in ("group0", "group2"):
        document["stocks"]["near"]["groups"][name]["capacity_component"] = "mature_females"
    compare(document, draws=4)


def test_aggregated_groups_that_are_exhausted():
    simulated = compare(generated(1, aggregated=True, untaken_catch="exhaust", overhunted=True), draws=12)
    assert {"ok", "a catch is larger than the animals present", "bounded is outside its bounds"} == {
        *simulated.status.values
    }


@pytest.mark.slow
@pytest.mark.core
def test_exposure_by_year_sex_and_age_with_varying_capacity_and_mortality():
    compare(generated(4, varying=("year", "sex", "age")), draws=4)


def test_births_and_deaths_by_year_with_and_without_a_capacity():
    compare(generated(2, groups=5, aggregated=True, schedules=True), draws=4)


@pytest.mark.slow
@pytest.mark.core
@pytest.mark.parametrize("options", [{"seed": 0}, {"seed": 1, "aggregated": True}], ids=str)
def test_life_histories_by_year_with_and_without_a_capacity(options):
    compare(generated(groups=5, schedules=True, **options), draws=4)


@pytest.mark.slow
def test_more_than_32_ages():
    document = generated(5, groups=3, varying=("sex", "age")) | {"max_age": 40}
    compare(
        document, draws=3, quantities=["numbers", "area_depletion", "lambda_max", "msyr", "msyl", "replacement_yield"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"varying": ("year",)},
        {"varying": ("sex",), "untaken_catch": "exhaust", "overhunted": True},
        {"varying": ("age",), "groups": 8},
        {"varying": ("year", "sex", "age"), "groups": 8, "overhunted": True},
        {"varying": ("year",), "aggregated": True},
        {"varying": ("year", "sex", "age"), "groups": 3, "backwards": "depletion"},
    ],
    ids=str,
)
def test_more_ways_to_vary(options):
    compare(generated(6, **options), draws=4, tolerance=1e-5 if "backwards" in options else 1e-10)


@pytest.mark.slow
@pytest.mark.core
@pytest.mark.parametrize("backwards", ["depletion", "capacity"])
def test_backwards_starts(backwards):
    document = generated(2, groups=3, untaken_catch="exhaust_females", backwards=backwards, overhunted=True)
    compare(document, draws=4, tolerance=1e-5, quantities=["numbers", "carrying_capacity", "died_out"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 15))
def test_more_age_structured_hypotheses(seed):
    policy = ["smooth", "exhaust", "exhaust_females"][seed % 3]
    compare(generated(seed, untaken_catch=policy, overhunted=seed % 2 == 0))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_more_aggregated_hypotheses(seed):
    backwards = [None, "depletion", "capacity"][seed]
    document = generated(seed, aggregated=True, backwards=backwards, overhunted=True)
    compare(document, tolerance=1e-4 if backwards else 1e-10)


def marks_of(name):
    """Those that are costly, or much like another, are left to the slow tests."""
    return [pytest.mark.xdist_group(name)] + [pytest.mark.slow] * (
        name in ("enp-2004-inertia", "makah-2012", "rangewide-6b")
    )


@pytest.mark.core
@pytest.mark.parametrize("name", [pytest.param(each, marks=marks_of(each)) for each in shipped_names()])
def test_every_shipped_hypothesis(name):
    """At a likely draw. A start that is solved backwards is only as exact as its root."""
    model = build(name)
    likely = released("runs")[name]["values"] if name in released("runs") and name not in NOW_SCENARIOS else {}
    draw = model.space.to_draws(likely)[0][:, :1]
    values = {key: float(value) for key, value in model.space.named(draw[:, 0]).items()}
    deviations = {
        key: draw[model.space.yearly[f"{key}_scores"], 0] * values.get(each.sd, each.sd)
        for key, each in model.hypothesis.environment.items()
    }
    found, hypothesis = model.run(draw, ["numbers", "area_abundance", "area_catch"]).isel(draw=0), model.hypothesis
    if sum(bool(group.start.year) for group in hypothesis.groups.values()) > 1:  # The plain model solves one at a time.
        first = found["numbers"].isel(year=0, age=slice(1, None)).sum(["sex", "age"]).to_series()
        starts = {
            f"stocks.{hypothesis.stock_of[each]}.groups.{each}.start": {"abundance": first[each], "year": None}
            for each in first.index
        }
        unused = {f"parameters.{each}": None for each in values if each.startswith(("north_1968", "pcfg_1968"))}
        hypothesis = hypothesis.with_changes(starts | unused)
    expected = reference_results.results(Reference(hypothesis, values, deviations))
    solved = any(group.start.year for group in model.hypothesis.groups.values())
    for quantity in found.drop_vars("status"):
        np.testing.assert_allclose(found[quantity], expected[quantity], rtol=1e-5 if solved else 1e-10, atol=1e-9)
