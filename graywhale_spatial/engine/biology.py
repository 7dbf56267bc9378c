"""Each group's vital rates for a batch of parameter values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.declarations import varying
from graywhale_spatial.engine.equilibrium import PerCalf, Schedule
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.productivity import Solved
from graywhale_spatial.engine.structure import GroupOptions, Structure
from graywhale_spatial.hypothesis.biology import PRODUCTIVITY_NUMBERS, WITHOUT_CAPACITY, LifeHistory


class Biology(NamedTuple):
    """The declared life history, which is that of the first year if it changes. Arrays are [group, draw]."""

    life: Schedule
    unhunted: PerCalf
    birth_rate: Array  # b_K, at which births replace deaths; or, without a capacity, the group's own
    maturity_age: Array | None
    resilience: Array  # A under Pella-Tomlinson regulation, κ under exponential, r in the aggregated form
    compensation: Array
    unsolvable: Array
    calves_outlive_adults: Array


def survival_by_age(life: LifeHistory, max_age: int) -> list[Any]:
    """Survival at ages 1 to the plus group."""
    given = life.survival_by_age or [life.survival or 1.0]
    return [given[min(age, len(given) - 1)] for age in range(max_age)]


def in_first_year(builder: Builder, value: Any, age: int = 0) -> Any:
    """What an entry of a life history is at first. It may be given by year, or as a list by age."""
    return varying.at(value, builder.hypothesis.years.from_, 0, age)


def declare_productivity(builder: Builder) -> None:
    """And the rates that groups without a capacity have in its place."""
    lives = builder.hypothesis.life_histories.values()
    for name in WITHOUT_CAPACITY if builder.hypothesis.groups_without_capacity else ():
        builder.values(name, ("group",), [in_first_year(builder, getattr(life, name) or 0.0) for life in lives])
    declared = [life.productivity for life in lives]
    for name in PRODUCTIVITY_NUMBERS:
        values = [getattr(each, name, None) for each in declared]
        if any(value is not None for value in values):
            builder.values(name, ("group",), [value or 0.0 for value in values])


def solve_productivity(
    structure: Structure,
    inputs: Inputs,
    life: Schedule,
    solver: Callable[[GroupOptions, dict[str, Array], Schedule], Solved],
) -> Solved:
    """Groups that declare productivity alike are solved together."""
    members: dict[GroupOptions, list[int]] = {}
    for index, options in enumerate(structure.groups):
        alike = replace(
            options,
            lag=0,
            regulated_by=(),
            start="",
            reference_year=0,
            target="",
            search_steps=0,
            solved_together=False,
        )
        members.setdefault(alike, []).append(index)
    zero = jnp.zeros_like(life.survival[:, 0])

    def solve(options: GroupOptions, groups: Any) -> Solved:
        given = {name: inputs[name] for name in options.recipe} or {"resilience": zero, "compensation": zero + 1}
        given["inertia_strength"] = inputs["inertia_strength"] if options.inertia else zero
        return solver(options, *jax.tree.map(lambda array: array[groups], (given, life)))

    if len(members) == 1:
        return solve(next(iter(members)), slice(None))
    back = np.argsort(np.concatenate(list(members.values())))
    parts = [solve(options, np.array(groups)) for options, groups in members.items()]
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays)[back], *parts)
