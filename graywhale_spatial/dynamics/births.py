"""Births: birth rate × available females, split by the sex ratio at birth."""

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.dynamics import environment, inertia, regulation
from graywhale_spatial.dynamics.arrays import ratio
from graywhale_spatial.dynamics.population import Drivers, Population, State
from graywhale_spatial.dynamics.structure import Structure


def calves_of(
    structure: Structure, population: Population, state: State, year: Drivers, mature: Array, crowding: Array
) -> tuple[Array, Array]:
    """This year's calves [group, row, draw], and the mature females [group, draw], whom inertia may change."""
    if structure.aggregated:
        return state.first_calves, mature
    biology, traits = population.biology, list[Array]()
    if population.inertia is not None:
        mature, births, traits = inertia.breed(structure, population.inertia, biology, state.older, crowding)
        rate = ratio(births, mature)
    else:
        rate = biology.birth_rate * regulation.respond(structure, biology.response, crowding)
    if population.link_scale is not None and state.last_shift is not None:
        rate = environment.birth_rate(structure, rate, population.link_scale, state.last_shift, year.linked)
    births = rate * (mature if state.resting is None else jnp.maximum(mature - state.resting, 0.0))
    females = births * biology.life.female_share
    calves = jnp.stack([females, births - females, *(females * trait for trait in traits)], 1)
    return jnp.where(year.first, state.first_calves, calves), mature


def resting_mothers(population: Population, calves: Array, before: Array, after: Array) -> Array:
    """This year's mothers that survive it [group, draw], from females [group, age from 1, draw] around mortality."""
    life = population.biology.life
    surviving = ratio((life.maturity[:, 1:] * after).sum(1), (life.maturity[:, 1:] * before).sum(1))
    return life.rest_year * (calves[:, 0] + calves[:, 1]) * surviving
