"""Reference points of each group on its own [group, draw].

They are those of its declared life history and capacity: no process, exposure or inertia moves them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine import aggregated, equilibrium, regulation
from graywhale_spatial.engine.state import Constants
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics import roots
from graywhale_spatial.numerics.arrays import by_group, power

_LOWEST_CROWDING = -10.0


class Sustainable(NamedTuple):
    """At the greatest steady yield when all 1+ ages are hunted equally."""

    msyr: Array
    msyl: Array


def max_birth_rate(structure: Structure, constants: Constants) -> Array:
    """f_max: the birth rate without crowding. Inherited birth rates can rise to their ceiling."""
    biology = constants.biology
    plain = biology.birth_rate * regulation.respond(structure, biology.resilience, 0.0)
    ceiling = plain if constants.inertia is None else constants.inertia.birth_rate_ceiling
    return by_group(structure.where("inertia"), lambda: ceiling, lambda: plain)


def lambda_max(structure: Structure, constants: Constants) -> Array:
    """Growing by λ a year has the age structure of a harvest 1 − 1/λ of all ages, calves included."""
    if structure.aggregated:
        return 1 + constants.biology.resilience
    highest = max_birth_rate(structure, constants)
    rate, _ = equilibrium.harvest_rate(
        constants.biology.life_at(0 * highest), equilibrium.from_age(0, structure.ages), lambda _: highest
    )
    return 1 / (1 - rate)


def sustainable(structure: Structure, constants: Constants) -> Sustainable:
    """Yield is F·D·p, where D^z is the steady crowding and p the 1+ animals for each crowding animal."""
    biology = constants.biology
    z = biology.compensation
    if structure.aggregated:
        return Sustainable(*aggregated.greatest_yield(biology.resilience, z))
    exposed = equilibrium.from_age(1, structure.ages)

    def steady_at(rate: Array, crowding: Array) -> equilibrium.PerCalf:
        return equilibrium.per_calf(biology.life_at(jnp.maximum(crowding, 0.0)), rate, exposed)

    def steady_crowding(rate: Array) -> Array:
        """Where births just replace deaths. It is below zero at a rate that cannot be sustained."""

        def shortfall(crowding: Array) -> Array:
            needed = steady_at(rate, crowding).birth_rate / biology.birth_rate
            return jnp.arcsinh(needed - regulation.respond(structure, biology.resilience, crowding))

        if biology.mortality_response is None:
            needed = steady_at(rate, rate).birth_rate / biology.birth_rate
            return regulation.crowding_for(structure, biology.resilience, needed)
        return roots.solve(shortfall, jnp.full(z.shape, 0.5), _LOWEST_CROWDING, 1.0, tolerance=1e-12)[0]

    def terms(rate: Array) -> tuple[Array, Array]:
        crowding = steady_crowding(rate)
        steady, unhunted = steady_at(rate, crowding), biology.unhunted
        mature = (steady.one_plus / steady.mature_females) / (unhunted.one_plus / unhunted.mature_females)
        return crowding, by_group(structure.where("mature_density"), lambda: mature, lambda: jnp.ones_like(mature))

    def falling_yield(rate: Array) -> Array:
        (crowding, share), (crowding_slope, share_slope) = jax.jvp(terms, (rate,), (jnp.ones_like(rate),))
        return jnp.arcsinh(-crowding * (1 + rate * share_slope / share) - rate * crowding_slope / z)

    msyr, _ = roots.solve(
        falling_yield, jnp.full(z.shape, 0.02), 0.0, equilibrium.HIGHEST_RATE, slope=30.0, tolerance=1e-10
    )
    crowding, share = terms(msyr)
    return Sustainable(msyr, power(jnp.minimum(crowding, 1.0), 1 / z) * share)
