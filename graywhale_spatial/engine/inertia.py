"""Inherited birth rates and ages at maturity (Witting 2003; Punt, Allison & Fay 2004).

A female with multiplier h bears min(ceiling, b_K·f·h) calves, where f is the ordinary response to crowding. Her
calves inherit min(ceiling/b_K, g·h̄), where g is that response at φ times its strength. With inherited maturity, an
age class breeds from the age m·f^−α, and calves inherit m̄·g^−α.

The state carries females × trait as further classes beside the sexes. Survival, dispersal and ageing then treat traits
as they do animals, which averages them by numbers on arrival and in the plus group.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.vital_rates import VitalRates
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import by_group, power, ratio

_NO_LIMIT = 1e30
_ROUNDING = 1e-9


class Breeding(NamedTuple):
    """A year's breeding, before any process acts on it."""

    birth_rate: Array  # [group, draw]
    mature_females: Array  # [group, draw]
    maturity: Array | None  # [group, age from 1, draw], where it is inherited
    traits: list[Array]  # [group, draw]: what the calves inherit


class Inheritance(NamedTuple):
    """Each is [group, draw]. A group without inertia has no strength and no ceilings."""

    inertia_strength: Array
    birth_rate_ceiling: Array
    selection_ceiling: Array
    maturity_response: Array
    earliest_maturity: Array
    latest_maturity: Array


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    lives = list(hypothesis.life_histories.values())
    if not any(life.inertia for life in lives):
        return

    def settings(life: Any) -> tuple[float | str, ...]:
        if (inertia := life.inertia) is None:
            return 0.0, _NO_LIMIT, _NO_LIMIT, 0.0, 1.0, _NO_LIMIT
        ceilings = (
            inertia.birth_rate_ceiling or life.productivity.max_birth_rate,
            inertia.selection_ceiling or _NO_LIMIT,
        )
        maturity = inertia.maturity
        ages = (maturity.response, maturity.earliest, maturity.latest) if maturity else (0.0, 1.0, _NO_LIMIT)
        return inertia.strength, *ceilings, *ages

    for name, values in zip(Inheritance._fields, zip(*map(settings, lives), strict=True), strict=True):
        builder.values(name, ("group",), values)


def prepare(structure: Structure, inputs: Inputs) -> Inheritance | None:
    return Inheritance(*(inputs[name] for name in Inheritance._fields)) if structure.traits else None


def breed(
    structure: Structure, inertia: Inheritance, declared: VitalRates, older: Array, now: Array, selection: Array
) -> Breeding:
    """`now` is the response f to this year's crowding, and `selection` is g [group, draw]."""
    females, inherited = older[:, 0], older[:, 2]
    selection = jnp.minimum(selection, inertia.selection_ceiling)
    maturity = declared.maturity[:, 1:]
    if structure.traits == 2:
        age = ratio(older[:, 3], females)
        realised = _within_ages(inertia, age * power(now, -inertia.maturity_response)[:, None])
        breeds = (jnp.arange(1, structure.ages)[:, None] >= realised - _ROUNDING).astype(float)
        maturity = by_group(structure.where("inherited_maturity"), lambda: breeds, lambda: declared.maturity[:, 1:])

    ceiling = inertia.birth_rate_ceiling
    by_age = maturity * jnp.minimum(ceiling[:, None] * females, (declared.birth_rate * now)[:, None] * inherited)
    mature, births = (maturity * females).sum(1), by_age.sum(1)
    mothers_mean = by_group(
        structure.where("weighted_by_births"),
        lambda: ratio((by_age * ratio(inherited, females)).sum(1), births),
        lambda: ratio((maturity * inherited).sum(1), mature),
    )
    traits = [jnp.minimum(ratio(ceiling, declared.birth_rate), selection * mothers_mean)]
    if structure.traits == 2:
        passed_on = ratio((by_age * age).sum(1), births) * power(selection, -inertia.maturity_response)
        traits.append(_within_ages(inertia, passed_on[:, None])[:, 0])
    return Breeding(ratio(births, mature), mature, maturity if structure.traits == 2 else None, traits)


def _within_ages(inertia: Inheritance, age: Array) -> Array:
    return jnp.clip(age, inertia.earliest_maturity[:, None], inertia.latest_maturity[:, None])


def mean_log_multiplier(older: Array, calves: Array) -> Array:
    """The mean of ln h over females of all ages [group, draw]."""
    females, inherited = (jnp.concatenate([calves[:, each, None], older[:, each]], 1) for each in (0, 2))
    return ratio((females * jnp.log(jnp.maximum(ratio(inherited, females), 1e-300))).sum(1), females.sum(1))
