"""One year of the model, in order, and a run of years."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import ages, births, dispersal, environment, regulation, removals
from graywhale_spatial.dynamics.arrays import stored
from graywhale_spatial.dynamics.population import Drivers, Population, State
from graywhale_spatial.dynamics.structure import Structure


class Year(NamedTuple):
    """What happened in a year. `records.py` turns it into reported quantities."""

    before: State
    after: State
    calves: Array  # [group, row, draw]
    census: Array  # [group, sex, band, draw]
    abundance: Array  # [group, draw]
    mature_females: Array  # [group, draw]
    crowding: Array  # [group, draw]
    felt: Array  # [group, draw]: the crowding after the lag
    start_survival: Array  # [group, draw]
    removed: removals.Removed
    survival: Array  # [group, band, draw]
    movement: dispersal.Movement | None
    end_survival: Array  # [group, draw]
    exhausted: Array  # [group, draw]: died out this year under an exhaust policy


def step(structure: Structure, population: Population, state: State, year: Drivers) -> Year:
    """Births and census; start events; removals; natural survival; dispersal; end events; ageing."""
    one = jnp.ones_like(population.capacity)
    start_survival = one if year.start_survival is None else year.start_survival
    end_survival = one if year.end_survival is None else year.end_survival

    one_plus = ages.band_sums(state.older[:, : structure.sexes], structure.bands)
    abundance = one_plus.sum((1, 2))
    mature = (population.biology.life.maturity[:, 1:] * state.older[:, 0]).sum(1)
    crowding = regulation.crowding(
        structure, population.regulation, abundance * start_survival, mature * start_survival
    )
    felt, memory = regulation.lagged(structure, crowding, state.crowding, year.first)
    calves, mature = births.calves_of(structure, population, state, year, mature, felt)
    is_calf = np.array(structure.bands[:-1])[:, None] == 0
    census = stored(jnp.where(is_calf, calves[:, : structure.sexes, None], one_plus))

    present = census * start_survival[:, None, None]
    removed = removals.remove(structure, population.gear, present, year.catch, year.effort)
    survival = _natural_survival(structure, population, year)
    kept = surviving_share(structure, population, removed.rate, survival, felt) * start_survival[:, None, None]
    movement = None
    if population.flows is not None:
        movement = dispersal.plan(population.flows, (kept * one_plus).sum((1, 2)), year.pulse)
    exhausted, alive = _dying_out(structure, state, one_plus, removed)
    older, resting = carry_over(structure, population, state, calves, kept, movement, end_survival * alive)

    after = State(older, state.first_calves, memory, resting, year.shift, None if state.alive is None else alive)
    observed = (calves, census, abundance, mature, crowding, felt)
    return Year(state, after, *observed, start_survival, removed, survival, movement, end_survival, exhausted)


def _natural_survival(structure: Structure, population: Population, year: Drivers) -> Array:
    if population.survival_centre is None or year.shift is None:
        return population.survival
    x = population.survival_centre + year.shift[:, None]
    return environment.deviated(structure, "survival", population.survival, x, year.linked)


def surviving_share(structure: Structure, population: Population, rate: Array, survival: Array, felt: Array) -> Array:
    """What is left of each animal after removals and natural survival [group, sex, band, draw].

    The aggregated form has growth in place of survival: N + rN(1 − crowding) − C, and never below zero.
    """
    if structure.aggregated:
        return jnp.maximum(1 - rate + (population.biology.response * (1 - felt))[:, None, None], 0.0)
    return (1 - rate) * survival[:, None]


def _dying_out(structure: Structure, state: State, one_plus: Array, removed: removals.Removed) -> tuple[Array, Array]:
    """Under an exhaust policy, a group with too few females for the catch, or fewer than one, ends with this year."""
    if state.alive is None:
        return jnp.zeros_like(removed.females_exhausted), jnp.ones(removed.females_exhausted.shape)
    exhausted = removed.females_exhausted | (one_plus[:, 0].sum(1) * structure.sexes / 2 < 1)
    return exhausted, jnp.where(exhausted, 0.0, state.alive)


def carry_over(
    structure: Structure,
    population: Population,
    state: State,
    calves: Array,
    kept: Array,
    movement: dispersal.Movement | None,
    end_survival: Array,
) -> tuple[Array, Array | None]:
    """Next year's 1+ animals and resting mothers: survival, dispersal, end events, and ageing into the plus group."""
    kept = stored(jnp.concatenate([kept, *[kept[:, :1]] * structure.traits], 1))
    older = state.older * ages.by_age(kept, structure.bands)
    resting = (
        None if state.resting is None else births.resting_mothers(population, calves, state.older[:, 0], older[:, 0])
    )
    if movement is not None:
        older, resting = movement.apply(older), None if resting is None else movement.apply(resting)
    if not structure.aggregated:
        older = ages.a_year_older(calves * kept[:, :, 0], older)
    return older * end_survival[:, None, None], None if resting is None else resting * end_survival


def run_years(
    structure: Structure, population: Population, state: State, drivers: Drivers, record: Callable[[Year], Any]
) -> tuple[State, Any]:
    """The state after the drivers' years, and what `record` kept of each, stacked by year."""

    def advance(now: State, year: Drivers) -> tuple[State, Any]:
        happened = step(structure, population, now, year)
        return happened.after, jax.tree.map(stored, record(happened))

    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), state, drivers)
