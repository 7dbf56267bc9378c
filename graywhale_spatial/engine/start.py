"""The first year: at capacity, or at a depletion with the steady age structure of a notional harvest."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import dispersal, equilibrium, regulation
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.calling import remembers
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.state import State
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import at_most, by_group, power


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
        builder.numbers(
            "capacity_search", ("group", "setting"), [list(map(hypothesis.number, each)) for each in settings]
        )


def declared_capacity(structure: Structure, inputs: Inputs) -> Array:
    """[group, draw]. For a group whose capacity is solved for, a value that the solver will replace."""
    capacity = inputs["capacity"]
    for groups in (each for each in structure.shared_capacities if len(each) > 1):
        capacity = capacity * dispersal.stationary_shares(inputs, groups, len(capacity))
    return capacity


def declared_depletion(structure: Structure, inputs: Inputs, capacity: Array) -> Array:
    """[group, draw]. For a group that is solved backwards, a value that the solver will replace."""
    as_number = structure.where(lambda form: form.start in ("abundance", "solve_depletion"))
    given = by_group(as_number, lambda: inputs["start"] / capacity, lambda: inputs["start"])
    at_capacity = structure.where(lambda form: form.start in ("capacity", "solve_capacity"))
    return by_group(at_capacity, lambda: jnp.ones_like(given), lambda: given)


def first_state(
    structure: Structure, inputs: Inputs, biology: Biology, capacity: Array, depletion: Array
) -> tuple[State, Array]:
    """The first year's state, and a number [group, draw] that is above zero if no steady population has it."""
    abundance = capacity * at_most(depletion, 1.0)
    excess = jnp.where(depletion > 1, depletion - 1, -1.0)
    if structure.aggregated:
        older, calves = abundance[:, None, None], 0 * abundance[:, None]
    else:
        life = biology.life_at(power(at_most(depletion, 1.0), biology.compensation))
        exposed = equilibrium.from_age(inputs["harvested_from_age"], structure.ages)
        rate, residual = _notional_harvest(structure, biology._replace(life=life), exposed, at_most(depletion, 1.0))
        excess = jnp.where(residual < -1e-6, -residual, excess)
        survival = equilibrium.total_survival(life, rate, exposed)
        survivors = equilibrium.survivors(survival)
        yearlings = abundance / survivors.sum(1)
        female = life.female_share
        shares = jnp.stack([female, 1 - female, female, female * inputs["maturity_age"]][: 2 + structure.traits], 1)
        older = shares[:, :, None] * (yearlings[:, None] * survivors)[:, None]
        calves = shares * (yearlings / survival[:, 0])[:, None]
    zero = jnp.zeros_like(abundance)
    state = State(
        older=older,
        first_calves=calves,
        crowding=jnp.zeros((max(form.lag for form in structure.groups), *zero.shape)),
        resting=zero if structure.any("rest_year") else None,
        alive=None if structure.untaken_catch == "smooth" else zero + 1,
        processes=tuple(zero[:, None, None] if remembers(form.cls) else None for form in structure.processes),
    )
    return state, excess


def _notional_harvest(structure: Structure, biology: Biology, exposed: Array, depletion: Array) -> tuple[Array, Array]:
    """Solve for F from the depletion, not the reverse: D(F) is too steep to invert when z is large."""
    if all(form.start in ("capacity", "solve_capacity") for form in structure.groups):
        return 0 * depletion, 0 * depletion
    unhunted = biology.unhunted

    def birth_rate_at(density: Array) -> Array:
        return biology.birth_rate * regulation.respond(
            structure, biology.resilience, power(density, biology.compensation)
        )

    if not structure.any("mature_density"):
        wanted = birth_rate_at(depletion)
        return equilibrium.harvest_rate(biology.life, exposed, lambda _: wanted)

    def birth_rate(steady: equilibrium.PerCalf) -> Array:
        mature = depletion * (steady.mature_females / steady.one_plus) / (unhunted.mature_females / unhunted.one_plus)
        return birth_rate_at(by_group(structure.where("mature_density"), lambda: mature, lambda: depletion))

    # Where mature females crowd, a light harvest can raise the 1+ number, so that a second rate also gives K.
    rate, residual = equilibrium.harvest_rate(biology.life, exposed, birth_rate)
    return jnp.where((depletion >= 1) & (rate > 1e-9), 0.0, rate), jnp.where(depletion >= 1, 0.0, residual)
