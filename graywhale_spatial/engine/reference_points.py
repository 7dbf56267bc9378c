"""Reference points [group, draw], from the steady states of the model's own year.

Each group is hunted on its own, while any other that its processes read stays at its carrying capacity. A group with
no steady state to return to has none of them, and gets NaN. So does MSY under inertia, where the birth rate evolves to
offset any steady hunt.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import equilibrium
from graywhale_spatial.engine.forms.base import NotionalHunt
from graywhale_spatial.engine.state import Constants
from graywhale_spatial.engine.steady import RARE, Balance, SteadyStates
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.arrays import by_group

_GRID = np.linspace(0.0, 1.0, 21)
_FASTEST = 100.0
_LOWEST_LEVEL = 1e-6


class Sustainable(NamedTuple):
    """At the greatest steady yield when all 1+ ages are hunted equally."""

    msy: Array
    msyr: Array
    msyl: Array


class _Terms(NamedTuple):
    shortfall: Array
    abundance: Array
    catch: Array


Curve = Callable[[Array, Array, Array | None], _Terms]
"""A group at a level, a harvest rate and any growth factor. The level is the depletion of the animals that crowd."""


def max_birth_rate(structure: Structure, constants: Constants) -> Array:
    """f_max: the birth rate that the regulation gives without crowding. Inherited ones can rise to their ceiling."""
    plain = _uncrowded_birth_rate(structure, constants)
    ceiling = plain if constants.inertia is None else constants.inertia.birth_rate_ceiling
    return by_group(structure.where("inertia"), lambda: ceiling, lambda: plain)


def uncrowded_response(structure: Structure, constants: Constants) -> Array:
    responses = constants.responses(structure)
    return responses.births(responses.crowding(jnp.zeros_like(constants.capacity)))


def _uncrowded_birth_rate(structure: Structure, constants: Constants) -> Array:
    return constants.biology.birth_rate * uncrowded_response(structure, constants)


def growth_when_rare(steady: SteadyStates) -> Array:
    """λ of a group that is vanishingly rare, whether or not it has a steady state."""
    like = steady.constants.capacity
    return _growth(steady, _curve(steady, None, evolved=True), jnp.full_like(like, RARE))


def lambda_max(steady: SteadyStates) -> Array:
    """The highest growth factor without a hunt. It is that when rare, unless there is an Allee effect."""
    if steady.structure.balances_at_capacity:
        exists = steady.unhunted.exists | steady.structure.where("inertia")[:, None]
        return jnp.where(exists, growth_when_rare(steady), jnp.nan)

    def highest(curve: Curve, like: Array) -> Array:
        def falling(level: Array) -> Array:
            growth = _growth(steady, curve, level)
            return steady.calculus.jvp(lambda each: curve(each, 0 * like, growth).shortfall, (level,), (level,))[1]

        guess, low, high = _best_on_grid(lambda level: _growth(steady, curve, level), like)
        level, _ = steady.calculus.root(falling, guess, jnp.maximum(low, _LOWEST_LEVEL), high, tolerance=1e-10)
        return jnp.maximum(_growth(steady, curve, level), _growth(steady, curve, guess))

    return jnp.where(steady.unhunted.exists, _for_each_group(steady, highest, evolved=True), jnp.nan)


def sustainable(steady: SteadyStates) -> Sustainable:
    structure, highest_rate = steady.structure, steady.dynamics.highest_rate

    def greatest(curve: Curve, like: Array) -> _Terms:
        def rate_at(level: Array) -> Array:
            def shortfall(rate: Array) -> Array:
                return curve(level, rate, None).shortfall

            return steady.calculus.root(shortfall, 0 * like + 0.03, 0.0, highest_rate, slope=20.0, tolerance=1e-12)[0]

        def past_the_peak(level: Array) -> Array:
            """The log of what a higher level loses in yield through the rate, over what it gains through numbers."""
            point, one = (level, rate_at(level)), jnp.ones_like(like)
            by_level, by_rate = (
                steady.calculus.jvp(lambda level, rate: curve(level, rate, None), point, step)[1]
                for step in ((level, 0 * one), (0 * one, 0.01 * one))
            )
            loss, gain = by_level.shortfall * by_rate.catch, by_rate.shortfall * by_level.catch
            return jnp.log(jnp.maximum(loss, 1e-200)) - jnp.log(jnp.maximum(gain, 1e-100))

        guess, low, high = 0 * like + 0.6, 0 * like, 0 * like + 1
        if not structure.balances_at_capacity:
            guess, low, high = _best_on_grid(lambda level: curve(level, rate_at(level), None).catch, like)
        level, _ = steady.calculus.root(
            past_the_peak, guess, jnp.maximum(low, _LOWEST_LEVEL), high, slope=5.0, tolerance=1e-10
        )
        return curve(level, rate_at(level), None)

    _, abundance, catch = _for_each_group(steady, greatest, evolved=False)
    exists = steady.unhunted.exists & ~structure.where("inertia")[:, None]
    found = (catch, catch / abundance, abundance / steady.capacity)
    return Sustainable(*(jnp.where(exists, each, jnp.nan) for each in found))


def _growth(steady: SteadyStates, curve: Curve, level: Array) -> Array:
    """The factor by which an unhunted group grows in a year, if it is at least 1."""

    def shortfall(growth: Array) -> Array:
        return jnp.log1p(curve(level, 0 * level, growth).shortfall)

    return steady.calculus.root(shortfall, 0 * level + 1.05, 1.0, _FASTEST, slope=15.0, tolerance=1e-12)[0]


def _best_on_grid(value: Callable[[Array], Array], like: Array) -> tuple[Array, Array, Array]:
    """The level of the grid with the highest value, and its neighbours. A user's curve may have several peaks."""
    levels = jnp.asarray(np.maximum(_GRID, RARE))
    values = jax.lax.stop_gradient(jax.lax.map(lambda level: value(0 * like + level), levels))
    best = jnp.where(values == values.max(0), levels[:, None, None], 0.0).max(0)
    return jnp.maximum(best, RARE), jnp.maximum(best - _GRID[1], 0.0), jnp.minimum(best + _GRID[1], 1.0)


def _for_each_group(steady: SteadyStates, solve: Callable[[Curve, Array], Any], *, evolved: bool) -> Any:
    """All at once; or one after another, if a process may tie a group's rates to the others' numbers."""
    structure, like = steady.structure, jnp.zeros_like(steady.constants.capacity)
    if len(like) == 1 or not any(each.is_steady for each in structure.processes):
        return solve(_curve(steady, None, evolved=evolved), like)
    found = jax.lax.map(lambda chosen: solve(_curve(steady, chosen, evolved=evolved), like[:1]), jnp.eye(len(like)) > 0)
    return jax.tree.map(lambda each: each[:, 0], found)


def _curve(steady: SteadyStates, chosen: Array | None, *, evolved: bool) -> Curve:
    """Of all the groups, or of the one that is `chosen` [group]. With `evolved`, births are at inertia's ceiling."""
    structure, constants = steady.structure, steady.constants
    of_mature = structure.where("mature_density")
    unhunted = by_group(of_mature, lambda: steady.at_capacity("mature_female_capacity"), lambda: steady.capacity)
    exposed = equilibrium.from_age(1, structure.ages)

    def for_all(values: Array, others: float) -> Array:
        return values if chosen is None else jnp.where(chosen[:, None], values, others)

    @jax.jit  # The searches call it in many places, and it is traced once.
    def curve(level: Array, rate: Array, growth: Array | None) -> _Terms:
        hunt = NotionalHunt(for_all(rate, 0.0), exposed, None if growth is None else for_all(growth, 1.0))
        found: Balance = steady.balance(for_all(level, 1.0) * unhunted, hunt, of_mature)
        if evolved and structure.traits:
            gain = max_birth_rate(structure, constants) / _uncrowded_birth_rate(structure, constants)
            found = found._replace(fertility=found.fertility * gain)
        terms = _Terms(found.shortfall, found.numbers.abundance, hunt.rate * found.present)
        return terms if chosen is None else _Terms(*(for_all(each, 0.0).sum(0, keepdims=True) for each in terms))

    return curve
