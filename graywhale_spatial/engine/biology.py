"""Each group's vital rates for a batch of parameter values."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine import productivity
from graywhale_spatial.engine.equilibrium import PerCalf, Schedule, per_calf
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.structure import GroupForm, Structure, survival_by_age
from graywhale_spatial.hypothesis.biology import PRODUCTIVITY_NUMBERS, LifeHistory
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import at_least, by_group

_HIGHEST_MORTALITY = 30.0


class Biology(NamedTuple):
    """Arrays are [group, draw]. An aggregated group has a schedule in which nothing dies or matures."""

    life: Schedule
    unhunted: PerCalf
    resilience: Array  # A under Pella-Tomlinson regulation, κ under exponential, r in the aggregated form
    compensation: Array
    unsolvable: Array
    calves_outlive_adults: Array
    mortality_response: Array | None  # [group, age, draw]: the share by which natural mortality falls when rare

    def life_at(self, crowding: Array) -> Schedule:
        """`life` is the schedule at carrying capacity, where the crowding is 1."""
        if self.mortality_response is None:
            return self.life
        survival = crowded_survival(self.life.survival, self.mortality_response, crowding[:, None])
        return self.life._replace(survival=survival)

    @property
    def birth_rate(self) -> Array:
        """b_K, the birth rate at carrying capacity."""
        return self.unhunted.birth_rate


def crowded_survival(survival: Array, response: Array, crowding: Array) -> Array:
    """Natural mortality is M_K·(1 − response·(1 − crowding))."""
    return jnp.exp(at_least(jnp.log(survival) * (1 - response * (1 - crowding)), -_HIGHEST_MORTALITY))


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    lives = list(hypothesis.life_histories.values())

    def each(name: str, value_of: Any, default: float) -> None:
        values = [value_of(life) for life in lives]
        if any(value is not None for value in values) or not hypothesis.aggregated:
            builder.values(name, ("group",), [default if value is None else value for value in values])

    for name in PRODUCTIVITY_NUMBERS:
        if any(name in life.productivity.recipe for life in lives if life.productivity):
            each(name, lambda life, name=name: getattr(life.productivity, name), 0.0)
    if hypothesis.aggregated:
        return
    survival = [[life.calf_survival or 1.0, *survival_by_age(life, hypothesis.max_age)] for life in lives]
    builder.values("survival", ("group", "age"), survival)
    if any(life.regulation.mortality is not None for life in lives):
        builder.values("mortality_response", ("group", "age"), [_response(life, hypothesis) for life in lives])
    each("maturity_age", lambda life: life.maturity.age_at_first_birth or life.maturity.midpoint, 1.0)
    each("maturity_width", lambda life: life.maturity.width, 1.0)
    each("female_share_at_birth", lambda life: life.in_force.female_share_at_birth, 0.0)


def _response(life: LifeHistory, hypothesis: Hypothesis) -> list[float | str]:
    share, ages = life.regulation.mortality or 0.0, life.regulation.mortality_ages or Span()
    return [share if age in ages else 0.0 for age in range(hypothesis.max_age + 1)]


def of(structure: Structure, inputs: Inputs) -> Biology:
    life = None if structure.aggregated else _schedule(structure, inputs)
    solved = _solve_by_form(structure, inputs, life)
    if life is None:
        one = jnp.ones_like(solved.resilience)
        life = Schedule(jnp.stack([one, one], 1), jnp.stack([0 * one, 0 * one], 1), one, 0 * one)
        unhunted = PerCalf(one, one, 0 * one)
    else:
        life = life.with_calf_survival(solved.calf_survival)
        unhunted = per_calf(life)
    barren = unhunted.resting - unhunted.mature_females + 1e-9
    unsolvable = jnp.maximum(solved.unsolvable, barren)
    response = inputs.at("mortality_response", ...) if "mortality_response" in inputs else None
    return Biology(life, unhunted, *solved[:2], unsolvable, solved.calves_outlive_adults, response)


def _schedule(structure: Structure, inputs: Inputs) -> Schedule:
    """Logistic maturity is 0 for calves and 1 in the last two ages. A knife edge at 7.25 makes age 7 75% mature."""
    ages = np.arange(structure.ages)[:, None]
    beyond = ages - inputs["maturity_age"][:, None]

    def logistic() -> Array:
        curve = jax.nn.sigmoid(beyond / inputs["maturity_width"][:, None])
        return jnp.where(ages == 0, 0.0, jnp.where(ages >= structure.ages - 2, 1.0, curve))

    maturity = by_group(structure.where("logistic_maturity"), logistic, lambda: jnp.clip(beyond + 1, 0.0, 1.0))
    rest_year = jnp.asarray(structure.where("rest_year")[:, None], float)
    return Schedule(inputs["survival"], maturity, inputs["female_share_at_birth"], rest_year)


def _solve_by_form(structure: Structure, inputs: Inputs, life: Schedule | None) -> productivity.Solved:
    """Groups that declare productivity alike are solved together."""
    members: dict[GroupForm, list[int]] = {}
    for index, form in enumerate(structure.groups):
        alike = replace(form, lag=0, start="", reference_year=0, search_steps=0, solved_together=False)
        members.setdefault(alike, []).append(index)

    def solve(form: GroupForm, rows: Any) -> productivity.Solved:
        given = {name: inputs[name] for name in form.recipe}
        given["inertia_strength"] = inputs["inertia_strength"] if form.inertia else 0 * given[form.recipe[0]]
        return productivity.solve(form, *jax.tree.map(lambda array: array[rows], (given, life)))

    if len(members) == 1:
        return solve(next(iter(members)), slice(None))
    back = np.argsort(np.concatenate(list(members.values())))
    parts = [solve(form, np.array(rows)) for form, rows in members.items()]
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays)[back], *parts)
