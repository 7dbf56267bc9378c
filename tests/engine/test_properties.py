"""What must hold of any run. Tests that differ only in their numbers share one compilation."""

import copy
import json

import numpy as np
import pytest
from generated import generated
from known import steady

from graywhale_spatial.engine.model import build
from graywhale_spatial.hypothesis.loading import load, shipped_names
from graywhale_spatial.runtime.errors import InputError

LIFE = {
    "survival": 0.97,
    "calf_survival": 0.8,
    "maturity": {"age_at_first_birth": 6},
    "productivity": {"resilience": 1.5, "compensation": 2.39},
}
KEPT = ["numbers", "abundance", "catch", "fleet_catch", "untaken_catch", "immigrants", "emigrants", "unmoved"]


def pair(changes=None):
    """Two groups that share a hunt and a link, with numbers that do nothing until they are changed."""
    document = {
        "years": {"from": 2000, "to": 2029},
        "max_age": 8,
        "areas": ["bay", "shelf"],
        "stocks": {"stock": {"groups": {"one": {"capacity": 1000}, "two": {"capacity": 3000}}}},
        "life_history": LIFE,
        "mixing": {"one": {"bay": 1, "shelf": 0.5}, "two": {"shelf": 1}},
        "dispersal": {"link": {"from": "one", "to": "two", "pulses": {"2010": 0}}},
        "fleets": {"hunt": {"area": "shelf", "ages": {"from": 3}, "catches": yearly(0)}},
    }
    return load(document, changes=changes)


def yearly(catch):
    return [{"year": year, "female": 0.6 * catch, "male": 0.4 * catch} for year in range(2000, 2030)]


def run(changes=None):
    return build(pair(changes)).simulate(quantities=KEPT)


def prior_draws(model, count):
    scores = np.random.default_rng(0).standard_normal((model.space.size, count))
    return model.space.to_dataset(model.space.from_z(scores))


def test_unhunted_groups_stay_at_capacity_with_every_option():
    inertia = {"strength": 0.7, "birth_rate_ceiling": 0.5}
    lives = {
        "resting": {"rest_year": True, "female_share_at_birth": 0.66, "maturity": {"midpoint": 5, "width": 1.2}},
        "inheriting": {"inertia": inertia, "density": {"form": "exponential"}, "productivity": {"strength": 1}},
        "maturing": {"inertia": inertia | {"maturity": {"response": 0.5, "earliest": 4, "latest": 8}}},
        "overcompensating": {
            "density": {"component": "mature", "lag": 2},
            "productivity": {"resilience": 7, "compensation": 2},
        },
    }
    changes = {"dispersal.link": {"rate": 0.05, "balanced": True}, "fleets": None}
    for name, life in lives.items():
        changes[f"stocks.stock.groups.{name}"] = {"capacity": 500, "life_history": life, "regulated_by": ["bay"]}
        changes[f"mixing.{name}"] = {"bay": 0.7}
    changes["stocks.stock.groups.one.start.depletion"] = 1
    numbers = build(pair(changes)).simulate(quantities=["numbers"]).numbers
    np.testing.assert_allclose(numbers.sel(age=slice(1, None)).sum(["sex", "age"])[0], [1000, 3000, *[500] * 4])
    np.testing.assert_allclose(numbers, numbers[[0] * 30], rtol=1e-10)


def test_dispersal_conserves_animals():
    still, moved = run(), run({"dispersal.link": {"rate": 0.1, "balanced": True, "pulses": {"2000": 70}}})
    np.testing.assert_allclose(
        moved.numbers.sel(year=2001, age=slice(1, None)).sum("group"),
        still.numbers.sel(year=2001, age=slice(1, None)).sum("group"),
        rtol=1e-13,
    )
    np.testing.assert_allclose(moved.abundance.sel(year=2001), [930, 3070], rtol=1e-12)
    np.testing.assert_allclose(moved.immigrants.sum("group"), moved.emigrants.sum("group"), rtol=1e-13)


def test_a_pulse_larger_than_its_donor_moves_all_that_there_is():
    result = run({"dispersal.link.pulses.2010": 5000})
    np.testing.assert_allclose(result.emigrants.sel(year=2010), [970, 0])
    np.testing.assert_allclose(result.unmoved.sel(year=2010), [4030, 0])
    np.testing.assert_allclose(result.abundance.sel(year=2011), [30, 3970])
    assert result.numbers.min() >= 0


@pytest.mark.parametrize("catch", [20, 400, 1e6])
def test_removals_and_untaken_catch_add_up_to_the_catch(catch):
    result = run({"fleets.hunt.catches": yearly(catch)})
    np.testing.assert_allclose((result.fleet_catch + result.untaken_catch)[:, 0], [[0.6 * catch, 0.4 * catch]] * 30)
    np.testing.assert_allclose(result.catch.sum("group"), result.fleet_catch.sum(["fleet", "sex"]))
    assert (result.untaken_catch.max() > 0) == (catch > 20)
    assert result.numbers.min() >= 0


def test_two_identical_halves_give_the_total_of_the_whole():
    changes = {"fleets.hunt.catches": yearly(60), "mixing.one.shelf": 1, "stocks.stock.groups.one.capacity": 3000}
    halves = run(changes)
    whole = run(changes | {"mixing.two": {"shelf": 0, "bay": 1}, "stocks.stock.groups.one.capacity": 6000})
    np.testing.assert_allclose(halves.numbers.sum("group"), whole.numbers.sel(group="one"), rtol=1e-12)
    assert whole.abundance.sel(group="one", year=2029) < 5500


def test_inertia_acts_only_on_its_group_and_only_with_strength():
    hunted = {"fleets.hunt.catches": yearly(40)}
    inertia = {"strength": "phi", "birth_rate_ceiling": 0.6}
    inherits = {"stocks.stock.groups.two.life_history.inertia": inertia, "parameters.phi": {"uniform": [0, 1]}}
    apart = {"mixing.one.shelf": 0, "stocks.stock.groups.one.capacity": 1000}
    ordinary = run(hunted | apart).numbers
    none, some = build(pair(hunted | apart | inherits)).simulate({"phi": [0, 1]}, quantities=["numbers"]).numbers
    np.testing.assert_allclose(none, ordinary, rtol=1e-12)
    np.testing.assert_allclose(some.sel(group="one"), ordinary.sel(group="one"), rtol=1e-12)
    assert some.sel(group="two", year=2029).sum() > 1.01 * ordinary.sel(group="two", year=2029).sum()


def reversed_and_renamed(document):
    document = copy.deepcopy(document)
    document["areas"] = document["areas"][::-1]
    for holder in (*document["stocks"].values(), document):
        for key in holder.keys() & {"groups", "stocks", "mixing", "fleets", "bycatch", "dispersal", "events"}:
            holder[key] = dict(reversed(holder[key].items()))
    return json.loads(json.dumps(document).replace("group0", "zulu").replace("bay", "zone").replace("fleet0", "zeal"))


@pytest.mark.parametrize("aggregated", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_order_and_names_change_nothing(aggregated):
    document = generated(5, aggregated=aggregated, overhunted=True)
    wanted = ["abundance", "area_abundance", "fleet_catch", "area_bycatch", "dispersal"]
    one, other = (build(each).simulate(quantities=wanted) for each in (document, reversed_and_renamed(document)))
    old_names = {"zulu": "group0", "zone": "bay", "zeal": "fleet0"}
    labels = {dim: [old_names.get(name, name) for name in other[dim].values] for dim in ("group", "area", "fleet")}
    other = other.assign_coords(labels).reindex_like(one)
    for name in wanted:
        np.testing.assert_allclose(other[name], one[name], rtol=1e-11, atol=1e-12)


def test_a_batch_equals_single_runs():
    model = build(generated(5, aggregated=True, overhunted=True))
    wanted = ["abundance", "area_abundance", "fleet_catch", "area_bycatch", "dispersal"]
    draws = prior_draws(model, model.batch + 3)
    batch = model.simulate(draws, quantities=wanted)
    for draw in (0, 7, model.batch + 2):
        single = model.simulate(draws.isel(draw=draw, drop=True), quantities=wanted)
        assert single.identical(batch.isel(draw=draw, drop=True))


def check_corners(model, quantities):
    """Half of all values lie on a bound, and the first two draws have all values at one end."""
    random = np.random.default_rng(1)
    scores = random.standard_normal((model.space.size, 256))
    bounded = len(model.space.names)
    scores[:bounded] += random.choice([-40, 0, 0, 40], (bounded, 256))
    scores[:bounded, :2] = [-40, 40]
    scores[:bounded, 2:100] = random.choice([-40, 40], (bounded, 98))
    draws = model.space.to_dataset(model.space.from_z(np.clip(scores, -9, 9)))
    result = model.simulate(draws, quantities=quantities)
    blank = [name for name in quantities if name.startswith(("msy", "lambda_max"))]
    assert [name for name in quantities if name not in blank and not np.isfinite(result[name]).all()] == []
    if blank:  # A group has reference points if it has a steady state to return to, and under inertia only λ_max.
        is_regulated = (result.resilience > 1e-6) & (result.status == "ok")
        has_inertia = any(life.inertia for life in model.hypothesis.life_histories.values())
        for name in ["lambda_max"] if has_inertia else blank:
            assert np.isfinite(result[name].where(is_regulated, 0)).all(), name
    assert result.numbers.min() >= 0


def test_no_values_within_bounds_give_nan_or_negative_animals():
    check_corners(build("rangewide-3e:high-bycatch"), ["numbers"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*shipped_names(), "enp-2009:logistic", "rangewide-3e:estimated-growth"])
def test_no_result_of_a_shipped_hypothesis_is_nan(name):
    model = build(name)
    check_corners(model, list(model.outputs))


def test_a_derived_formula_uses_other_derived_numbers_and_parameters_and_can_be_bounded():
    derived = {
        "per_capacity": {"formula": "gain / K", "at_most": 2},
        "gain": {"formula": "on_shelf - in_bay"},
        "in_bay": {"quantity": "abundance", "area": "bay", "year": 2003},
        "on_shelf": {"quantity": "abundance", "area": "shelf", "statistic": "mean"},
    }
    hypothesis = load(steady()).with_changes({"derived": derived})
    result = build(hypothesis).simulate({"K": 900, "times": [2.5, 4]}, quantities=["per_capacity"])
    assert result["per_capacity"].values.tolist() == pytest.approx([1.5, 3])
    assert result.status.values.tolist() == ["ok", "per_capacity is outside its bounds"]
    for formula, message in (("per_capacity + 1", "defined by itself"), ("in_buy", "did you mean 'in_bay'")):
        with pytest.raises(InputError, match=message):
            hypothesis.with_changes({"derived.gain.formula": formula})
