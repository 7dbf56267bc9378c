"""Births: birth rate × available females, split by the sex ratio at birth."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine import inertia, regulation
from graywhale_spatial.engine.state import Constants, State
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.arrays import ratio


class Breeding(NamedTuple):
    """Before any process acts on it."""

    birth_rate: Array  # [group, draw]
    mature_females: Array  # [group, draw]
    maturity: Array | None  # [group, age from 1, draw], where it is inherited
    traits: list[Array]  # [group, draw]: what the calves inherit


def breeding(structure: Structure, constants: Constants, state: State, mature: Array, crowding: Array) -> Breeding:
    biology = constants.biology
    if constants.inertia is None:
        return Breeding(
            biology.birth_rate * regulation.respond(structure, biology.resilience, crowding), mature, None, []
        )
    maturity, mature, births, traits = inertia.breed(structure, constants.inertia, biology, state.older, crowding)
    return Breeding(ratio(births, mature), mature, maturity if structure.traits == 2 else None, traits)


def calves_of(constants: Constants, state: State, plain: Breeding, birth_rate: Array) -> Array:
    """[group, row, draw]."""
    mature = plain.mature_females
    births = birth_rate * (mature if state.resting is None else jnp.maximum(mature - state.resting, 0.0))
    females = births * constants.biology.life.female_share
    return jnp.stack([females, births - females, *(females * trait for trait in plain.traits)], 1)


def surviving_mothers(constants: Constants, before: Array, after: Array) -> Array:
    """The share of the mature females that survive [group, draw], from females [group, age from 1, draw]."""
    maturity = constants.biology.life.maturity[:, 1:]
    return ratio((maturity * after).sum(1), (maturity * before).sum(1))
