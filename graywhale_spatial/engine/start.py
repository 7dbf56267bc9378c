"""The first year: at capacity, or depleted, with the steady age structure of a notional hunt.

A group without a capacity has the stable age structure of its own rates, or the stationary one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import dispersal, equilibrium
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.calling import initial_state
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.state import State, constants_of, drivers_of
from graywhale_spatial.engine.steady import SteadyStates
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.year import Year
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import at_most, by_group

_ROUNDING = 1e-12
_HIGHEST_START = 300.0  # over the reference abundance, for a group without a capacity that is solved backwards


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    groups = list(hypothesis.groups.values())
    capacities = [
        group.capacity or stock.capacity for stock in hypothesis.stocks.values() for group in stock.groups.values()
    ]
    builder.values("capacity", ("group",), [each or 1.0 for each in capacities])
    builder.values("start", ("group",), [group.start.depletion or group.start.abundance or 1.0 for group in groups])
    builder.numbers("harvested_from_age", ("group",), [group.start.harvested_from_age for group in groups], np.int32)
    searches = [group.start.solve_capacity for group in groups]
    if any(searches):
        settings = [[*each.between, each.within] if each else [1.0, 1.0, 1.0] for each in searches]
        numbers = [list(map(hypothesis.number, each)) for each in settings]
        builder.numbers("capacity_search", ("group", "setting"), numbers)


def declared_capacity(structure: Structure, inputs: Inputs, biology: Biology) -> Array:
    """[group, draw]. For a group whose capacity is solved for, a value that the solver will replace."""
    capacity = by_group(structure.where("has_capacity"), lambda: inputs["capacity"], lambda: _size(structure, inputs))
    if structure.any("mature_capacity"):
        for_each_female = biology.unhunted.one_plus / biology.unhunted.mature_females
        capacity = capacity * jnp.where(structure.where("mature_capacity")[:, None], for_each_female, 1.0)
    if shared := [groups for groups in structure.shared_capacities if len(groups) > 1]:
        rates = _flow_rates(structure, inputs, biology, capacity)
        for groups in shared:
            capacity = capacity * dispersal.stationary_shares(structure, rates, groups)
    return capacity


def _size(structure: Structure, inputs: Inputs) -> Array:
    """What stands for the capacity of a group that has none: the most that it may start with."""
    is_solved = structure.where(lambda options: options.start == "solve_depletion")
    return inputs["start"] * np.where(is_solved, _HIGHEST_START, 1.0)[:, None]


def _flow_rates(structure: Structure, inputs: Inputs, biology: Biology, capacity: Array) -> Array:
    """The share that each flow moves [flow, draw] in the first year, with every group at its capacity."""
    constants = constants_of(structure, inputs, biology, capacity)
    steady = SteadyStates(structure, constants)
    numbers = steady.dynamics.stable(constants, constants.survival, steady.no_hunt(), capacity, steady.of_abundance)
    memories = tuple(initial_state(each, *capacity.shape) for each in structure.processes)
    state = State(numbers.older, numbers.calves, jnp.zeros(0), None, None, memories)
    drivers = jax.tree.map(lambda each: each[0], drivers_of(structure, inputs))
    wanted = Year(structure, constants, None, state, drivers).run(last=Stage.DISPERSAL).wanted_flows
    assert wanted is not None
    return wanted.share


def first_state(steady: SteadyStates, inputs: Inputs, solved: Array) -> tuple[State, Array]:
    """The first year's state, and a number [group, draw] that is above zero if no steady population has it.

    A declared depletion is a share of the declared capacity. `solved` is the share of the carrying capacity at which
    the groups that are solved backwards start. The two capacities differ only where a user's class moves the second.
    """
    structure, capacity, declared = steady.structure, steady.capacity, steady.constants.capacity
    ways = np.array([each.start for each in structure.groups])
    at_capacity = np.isin(ways, ["capacity", "solve_capacity"])
    wanted = by_group(ways == "abundance", lambda: inputs["start"], lambda: inputs["start"] * declared)
    wanted = by_group(ways == "solve_depletion", lambda: solved * capacity, lambda: wanted)
    wanted = by_group(at_capacity, lambda: capacity, lambda: wanted)
    highest = declared if structure.balances_at_capacity else jnp.maximum(capacity, declared)
    abundance, excess = at_most(wanted, highest), jnp.where(wanted > highest, wanted / highest - 1, -1.0)

    exposed = equilibrium.from_age(inputs["harvested_from_age"], structure.ages)
    is_unhunted = jnp.abs(abundance - capacity) <= _ROUNDING * capacity
    has_capacity, is_stationary = structure.where("has_capacity"), structure.where("starts_stationary")
    if not has_capacity.all():  # Growing by λ a year has the ages of a harvest 1 − 1/λ of them all.
        exposed = jnp.where(has_capacity[:, None, None], exposed, 1.0)
        is_unhunted = jnp.where(has_capacity[:, None], is_unhunted, is_stationary[:, None])
    balance, residual = steady.sustained(
        abundance, exposed, True if (at_capacity | is_stationary).all() else is_unhunted
    )
    zero = jnp.zeros_like(capacity)
    state = State(
        older=balance.numbers.older,
        first_calves=balance.numbers.calves,
        crowding=jnp.zeros((max(each.lag for each in structure.groups), *zero.shape)),
        resting=zero if structure.any("rest_year") else None,
        alive=None if structure.untaken_catch == "smooth" else zero + 1,
        processes=balance.memories,
    )
    return state, jnp.where(residual < -1e-6, -residual, excess)
