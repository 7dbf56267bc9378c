"""Density dependence: how crowded each group is, and how its birth rate responds.

Crowding is the exposure-weighted mean, over a group's regulating areas, of (number / capacity)^z.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import exposure, owners
from graywhale_spatial.dynamics.arrays import TINY, Inputs, at_least, at_most, by_group, power, take
from graywhale_spatial.dynamics.biology import Biology
from graywhale_spatial.dynamics.exposure import Exposure
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.owners import Owners
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis


class Regulation(NamedTuple):
    """A pair is a group and one of its regulating areas. Without shared regulation, a pair is a group alone."""

    per_capacity: Array | Exposure  # exposure over the area's capacity; [group, draw] if not shared
    compensation: Array  # [pair, draw]
    weight: Array | None  # [pair, draw]
    owners: Owners | None


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    pairs = [
        (index, builder.exposure(area) if area else [float(chosen) for chosen in builder.chosen([name])])
        for index, (name, group) in enumerate(hypothesis.groups.items())
        for area in dict.fromkeys(group.regulated_by or [""])
    ]
    owners.declare(builder, "regulated_group", "pair", [index for index, _ in pairs])
    exposure.declare(builder, "regulating_exposure", "pair", [exposures for _, exposures in pairs])


def prepare(structure: Structure, inputs: Inputs, biology: Biology, capacity: Array) -> Regulation:
    at_capacity = (capacity, capacity * biology.unhunted.mature_females / biology.unhunted.one_plus)
    if not structure.shared_regulation:
        own = by_group(structure.where("mature_density"), lambda: at_capacity[1], lambda: at_capacity[0])
        return Regulation(1 / own, biology.compensation, None, None)
    regulated = owners.of(inputs, "regulated_group")
    owner = regulated.group
    is_owner = (owner[:, None] == jnp.arange(len(capacity)))[..., None]
    present = inputs["regulating_exposure"] + TINY * is_owner
    own = (present * is_owner).sum(1)
    area_capacity = (present * _component(structure, owner, *(each[None] for each in at_capacity))).sum(
        1, keepdims=True
    )
    weight = own / take(regulated.total(own, len(capacity)), owner)
    per_capacity = exposure.of(inputs, "regulating_exposure", present / area_capacity)
    return Regulation(per_capacity, take(biology.compensation, owner), weight, regulated)


def _component(structure: Structure, owner: Array, one_plus: Array, mature_females: Array) -> Array:
    """The animals of each group that crowd each pair's owner [pair or 1, group or place, draw]."""
    mature = structure.where("mature_density")
    if mature.all() or not mature.any():
        return mature_females if mature.all() else one_plus
    return jnp.where(jnp.asarray(mature)[owner][:, None, None], mature_females, one_plus)


def crowding(structure: Structure, regulation: Regulation, one_plus: Array, mature_females: Array) -> Array:
    """[group, draw]."""
    shared = regulation.per_capacity
    if not isinstance(shared, Exposure):
        density = by_group(structure.where("mature_density"), lambda: mature_females, lambda: one_plus)
        density = density * shared
        linear = structure.where("exponential")
        return by_group(linear, lambda: density, lambda: power(density, regulation.compensation))
    assert regulation.owners is not None and regulation.weight is not None
    present = _component(
        structure, regulation.owners.group, shared.from_groups(one_plus), shared.from_groups(mature_females)
    )
    density = (shared.by_unit * present).sum(1)
    return regulation.owners.total(regulation.weight * power(density, regulation.compensation), len(one_plus))


def lagged(structure: Structure, now: Array, memory: Array, first: Array) -> tuple[Array, Array]:
    """The crowding that this year's births respond to, and the memory [years ago from 1, group, draw] to keep.

    The years before the model starts are taken to be like its first.
    """
    if not len(memory):
        return now, memory
    past = jnp.concatenate([now[None], jnp.where(first, now, memory)])
    lags = np.array([form.lag for form in structure.groups])
    felt = sum(past[lag] * (lags == lag)[:, None] for lag in set(lags)) if len(set(lags)) > 1 else past[lags[0]]
    return jnp.asarray(felt), past[:-1]


def respond(structure: Structure, response: Array, crowded: Array | float) -> Array:
    """The birth rate relative to that at capacity: max(0, 1 + A(1 − crowding)), or exp(κ(1 − crowding))."""
    change = response * (1 - crowded)
    return by_group(
        structure.where("exponential"), lambda: jnp.exp(at_most(change, 60.0)), lambda: at_least(1 + change, 0.0)
    )


def crowding_for(structure: Structure, response: Array, relative_birth_rate: Array) -> Array:
    """The inverse of `respond`."""
    change = by_group(
        structure.where("exponential"), lambda: jnp.log(relative_birth_rate), lambda: relative_birth_rate - 1
    )
    return 1 - change / jnp.maximum(response, TINY)
