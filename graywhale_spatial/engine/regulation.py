"""Density dependence: how crowded each group is, and how its birth rate responds.

Crowding is the exposure-weighted mean, over a group's regulating areas, of (number / capacity)^z.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import exposure
from graywhale_spatial.engine.exposure import Areas, Reach
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import TINY, at_least, at_most, by_group, power, take
from graywhale_spatial.numerics.owners import Owners

Read = Callable[[str], Array]
_CROWDING = ("abundance", "mature_females")
_CAPACITIES = ("carrying_capacity", "mature_female_capacity")


class Regulation(NamedTuple):
    """A pair is a group and one of its regulating areas. Without shared regulation, a pair is a group alone."""

    per_capacity: Array  # [pair, draw]: 1 over the capacity
    compensation: Array  # [pair, draw]
    shared: tuple[Reach, Owners, Array] | None  # the exposures, each pair's group, and its weight [pair, draw]


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    areas = list(hypothesis.areas)
    pairs = [
        (index, areas.index(area) if area else -1)
        for index, group in enumerate(hypothesis.groups.values())
        for area in dict.fromkeys(group.regulated_by or [""])
    ]
    owners, positions = zip(*pairs, strict=True)
    builder.owners("regulated_group", "pair", owners)
    exposure.declare_reach(builder, "regulating_area", "pair", positions, owners)


def prepare(
    structure: Structure,
    regulating: tuple[Areas, Owners] | None,
    compensation: Array,
    read: Read,
    exposure_in: Callable,
) -> Regulation:
    """`exposure_in` gives the exposures in the areas at some positions."""
    if regulating is None:
        return Regulation(1 / _density(structure, None, read, _CAPACITIES), compensation, None)
    areas, owners = regulating
    is_owner = (owners.group[:, None] == jnp.arange(len(compensation)))[..., None, None, None]
    has_area = (areas.position >= 0)[:, None, None, None, None]
    weights = jnp.where(has_area, exposure_in(jnp.maximum(areas.position, 0)), is_owner) + TINY * is_owner
    if weights.shape[2:4] == (1, 1):
        own = (weights * is_owner).sum((1, 2, 3))
    else:  # The owner's exposure, averaged over its animals that crowd.
        exposed = (Reach.of(areas, weights * is_owner), owners)
        own = _density(structure, exposed, read, _CAPACITIES)
    reach, weight = Reach.of(areas, weights), own / take(owners.total(own, len(compensation)), owners.group)
    capacity = _density(structure, (reach, owners), read, _CAPACITIES)
    return Regulation(1 / capacity, take(compensation, owners.group), (reach, owners, weight))


def _density(structure: Structure, shared: tuple | None, read: Read, names: tuple[str, str]) -> Array:
    """The 1+ animals or the mature females that crowd each pair's owner [pair, draw]; `names` are their records."""
    mature = structure.where("mature_density")
    if shared is None:
        return by_group(mature, lambda: read(names[1]), lambda: read(names[0]))
    reach, owners, *_ = shared

    def present(name: str) -> Array:
        return reach.total(read(name)[:, None, None] if reach.by_unit.shape[2:4] == (1, 1) else read(f"{name}_by_band"))

    if mature.all() or not mature.any():
        return present(names[int(mature.all())])
    return jnp.where(jnp.asarray(mature)[owners.group, None], present(names[1]), present(names[0]))


def crowding(structure: Structure, regulation: Regulation, read: Read, multiplier: Array | None) -> Array:
    """[group, draw]. This year's capacities are the declared ones times the `multiplier` [group, draw]."""
    per_capacity = regulation.per_capacity
    if multiplier is not None:

        def this_year(name: str) -> Array:
            return read(name) * (multiplier[:, None, None] if name.endswith("_by_band") else multiplier)

        per_capacity = 1 / at_least(_density(structure, regulation.shared, this_year, _CAPACITIES), TINY)
    density = _density(structure, regulation.shared, read, _CROWDING) * per_capacity
    if regulation.shared is None:
        return by_group(
            structure.where("exponential"), lambda: density, lambda: power(density, regulation.compensation)
        )
    _, owners, weight = regulation.shared
    return owners.total(weight * power(density, regulation.compensation), len(structure.groups))


def lagged(structure: Structure, now: Array, memory: Array, first: Array) -> tuple[Array, Array]:
    """The crowding that this year's births respond to, and the memory [years ago from 1, group, draw] to keep.

    The years before the model starts are taken to be like its first.
    """
    if not len(memory):
        return now, memory
    past = jnp.concatenate([now[None], jnp.where(first, now, memory)])
    lags = np.array([form.lag for form in structure.groups])
    delayed = sum(past[lag] * (lags == lag)[:, None] for lag in set(lags)) if len(set(lags)) > 1 else past[lags[0]]
    return jnp.asarray(delayed), past[:-1]


def respond(structure: Structure, resilience: Array, crowded: Array | float) -> Array:
    """The birth rate relative to that at capacity: max(0, 1 + A(1 − crowding)), or exp(κ(1 − crowding))."""
    change = resilience * (1 - crowded)
    return by_group(
        structure.where("exponential"), lambda: jnp.exp(at_most(change, 60.0)), lambda: at_least(1 + change, 0.0)
    )


def crowding_for(structure: Structure, resilience: Array, relative_birth_rate: Array) -> Array:
    """The inverse of `respond`."""
    change = by_group(
        structure.where("exponential"), lambda: jnp.log(relative_birth_rate), lambda: relative_birth_rate - 1
    )
    return 1 - change / jnp.maximum(resilience, TINY)
