"""Kernels of whole models, against XLA. `tests/engine` holds them to the plain reference model."""

from collections import OrderedDict
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from generated import generated
from known import steady
from snapshots import RELEASED

import graywhale_spatial as gw
from graywhale_spatial.backend import compilation, compiler_options
from graywhale_spatial.backend.kernels import building
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective


@pytest.fixture
def leave_out(monkeypatch):
    """`leave_out(option)` for the rest of the test."""

    def without(option):
        monkeypatch.setattr(
            compiler_options, "_in_force", tuple(each for each in compiler_options.in_force() if each != option)
        )
        monkeypatch.setattr(compilation, "_entries", OrderedDict())

    return without


SLOW = [*gw.shipped_names(), *range(6)]


@pytest.mark.parametrize("name", ["enp-2009:logistic", *(pytest.param(each, marks=pytest.mark.slow) for each in SLOW)])
def test_likelihoods_and_gradients_are_xlas(name, leave_out):
    model = gw.build(name if isinstance(name, str) else generated(name, groups=3 + name % 3))
    scores = np.random.default_rng(1).normal(0, 0.4, (model.space.size, 40))
    draws = np.column_stack([model.space.start, model.space.from_z(scores)])

    def results():
        likelihood = Likelihood(model)
        totals, status = likelihood.log_likelihood(draws)
        possible = draws[:, status == 0][:, : 0 if likelihood.has_jumps else 5]
        return totals, status, Objective(likelihood).at_draws(possible) if possible.size else np.zeros((1, 0))

    totals, status, gradients = results()
    leave_out(compiler_options.KERNELS)
    wanted = results()
    assert status.tolist() == wanted[1].tolist()
    np.testing.assert_allclose(totals, wanted[0], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(gradients, wanted[2], rtol=1e-6, atol=1e-9 * np.abs(wanted[2]).max(initial=0))


NO_GROWTH = {"productivity": {"resilience": 0, "compensation": 2}}
NOT_NUMBERS = {
    "no steady state": {"stocks.one.groups.b.life_history": NO_GROWTH, "dispersal.out": None},
    "all die": {"events.die_off.survival": 0, "dispersal.out.rate": 0, "observations.count.additional_cv": 0},
    "a formula fails": {
        "parameters.u": {"uniform": [-1, 1]},
        "parameters.q": {"formula": "0.002 * sqrt(u)"},
        "bycatch.bay.catchability": "q",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("case", NOT_NUMBERS)
def test_a_fixed_zero_hides_no_nan_from_the_user(case, leave_out, monkeypatch):
    """A kernel takes a built-in 0 times NaN for 0. So no result may hold such a product."""
    monkeypatch.setattr(building, "_budget", lambda _: np.inf)
    model = gw.build(gw.open_fit(RELEASED / "ml.nc").hypothesis.with_changes(NOT_NUMBERS[case]))
    draws = model.space.from_z(np.random.default_rng(1).normal(0, 4, (model.space.size, 32)))

    def missing():
        likelihood = Likelihood(model)
        found = likelihood.evaluate(draws)
        numbers = found.outputs | {"terms": found.terms.profiled, "gradient": Objective(likelihood).at_draws(draws)}
        return found.status.tolist(), {name: np.isnan(each).tolist() for name, each in numbers.items()}

    by_kernels = missing()
    leave_out(compiler_options.KERNELS)
    assert missing() == by_kernels


class Neighbours(gw.Process):
    """1% die if any other group is above 0.2 K."""

    kind: Literal["neighbours"] = "neighbours"
    stage: ClassVar = gw.Stage.END

    def rate(self, population):
        return 1 - 0.01 * jnp.tensordot(~np.eye(3, dtype=bool), population.abundance > 0.2 * population.capacity, 1)


class Root(gw.Process):
    """The first group feels only the square root of a loss."""

    kind: Literal["root"] = "root"
    stage: ClassVar = gw.Stage.END

    def rate(self, population):
        return (1 - 0.02 * population.abundance / population.capacity).at[0].apply(jnp.sqrt)


class Curve(gw.Process):
    """Survival falls with the median depletion, along a curve through three points."""

    kind: Literal["curve"] = "curve"
    stage: ClassVar = gw.Stage.END

    def rate(self, population):
        depletion = jnp.median(population.abundance / population.capacity, 0, keepdims=True)
        return jnp.interp(depletion, np.array([0, 0.5, 1]), np.array([1, 0.995, 0.98]))


def three_groups(**more):
    return {
        "form": "aggregated",
        "years": {"from": 1990, "to": 2020},
        "areas": ["sea"],
        "stocks": {"s": {"groups": {name: {"capacity": 1000, "start": {"depletion": 0.4}} for name in "abc"}}},
        "mixing": {name: {"sea": 1} for name in "abc"},
        "life_history": {"productivity": {"growth_rate": 0.06, "compensation": 1}},
    } | more


@pytest.mark.parametrize(
    ("kind", "survival"),
    [
        ("neighbours", lambda _: 0.99),
        ("root", lambda numbers: (1 - 0.02 * numbers / 1000) ** np.array([0.5, 1, 1])),
        ("curve", lambda numbers: np.interp(np.median(numbers) / 1000, [0, 0.5, 1], [1, 0.995, 0.98])),
    ],
)
def test_a_users_process_gives_the_numbers_of_a_plain_loop(kind, survival):
    numbers, before = np.full(3, 400.0), compilation.fallbacks()
    for _ in range(30):
        numbers = numbers * (1 + 0.06 * (1 - numbers / 1000)) * survival(numbers)
    run = gw.build(three_groups(processes={"p": {"kind": kind}})).simulate(quantities=["abundance"])
    np.testing.assert_allclose(run["abundance"][-1], numbers, rtol=1e-12)
    assert compilation.fallbacks() == before


class Decay(gw.Process):
    """Survival falls with depletion, by way of an operation that kernels lack."""

    kind: Literal["decay"] = "decay"
    stage: ClassVar = gw.Stage.END

    def rate(self, population):
        return 1 - 0.01 * jax.scipy.special.erfinv(0.5 * population.abundance / population.capacity)


def test_a_fit_records_its_back_end_and_says_why_it_has_no_kernel(tmp_path):
    surveys = [{"year": 2000, "estimate": 1500, "cv": 0.1}, {"year": 2020, "estimate": 2100, "cv": 0.1}]
    document = three_groups(
        life_history={"productivity": {"growth_rate": "growth", "compensation": 1}},
        parameters={"growth": {"uniform": [0.01, 0.2]}},
        observations={"n": {"kind": "abundance", "area": "sea", "table": surveys}},
    )
    plain = gw.fit(document, starts=2)
    assert (plain.backend, plain.notices) == ("kernels", [])
    before = len(compilation.fallbacks())
    gw.fit(document | {"processes": {"p": {"kind": "decay"}}}, starts=2).save(tmp_path / "fit.nc")
    saved = gw.open_fit(tmp_path / "fit.nc")
    (notice,) = saved.notices
    assert (saved.backend, saved.verdict, notice.code) == ("xla", "converged", "no_kernel")
    assert "the operation erf_inv" in notice.text
    # XLA's gradient is one routine, without which it would take three times as long.
    assert all(each.startswith("no kernel") for each in compilation.fallbacks()[before:])


def test_zero_times_an_impossible_value_is_impossible_in_a_formula():
    parameters = {"weight": 0, "size": {"uniform": [-1, 1]}, "growth": {"formula": "0.06 + weight * log(size)"}}
    life_history = {"productivity": {"growth_rate": "growth", "compensation": 1}}
    model = gw.build(three_groups(parameters=parameters, life_history=life_history))
    assert (Likelihood(model).log_likelihood(np.array([[0.5, -0.5]]))[1] == 0).tolist() == [True, False]


def test_nuts_takes_the_same_first_steps_with_and_without_the_foreign_call(leave_out):
    def draws():
        return gw.fit(steady(), method="nuts", chains=2, warmup=200, draws=20).draws.to_dataarray()

    with_call = draws()
    leave_out(compiler_options.FOREIGN_CALL)
    np.testing.assert_allclose(draws(), with_call, rtol=1e-4)
