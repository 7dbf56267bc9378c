"""A weighted percentile of many values, in JAX. It is found by bisection, which is quicker than sorting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TIE_BREAK = 2.0**-47  # It puts values that agree to about 12 digits in the order of their positions.
_AT_ONCE = 12  # entries in each turn of a loop
_FIRST_REACH = 0.02  # of the guess
_WIDENING = 3.0


class _Bracket(NamedTuple):
    """Two of the values [replicate], between which the cumulative weight passes the level."""

    low: Array
    high: Array
    before_low: Array  # the next lower value, if there is one
    weight_before_low: Array
    weight_to_high: Array


def weighted_percentile(values: Array, weights: Array, level: float, guess: Array) -> Array:
    """The percentile [replicate], interpolated between the entries on either side of that cumulative weight.

    The values and the weights are [entry, replicate], and the weights sum to 1. A good `guess` saves time.
    """

    def rank(ends: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        distinct = given[0] * (1 + _TIE_BREAK * given[1])
        return (jnp.minimum(ends[0], distinct.min(0)), jnp.maximum(ends[1], distinct.max(0))), distinct

    def narrow(state: tuple[_Bracket, Array, Array]) -> tuple[_Bracket, Array, Array]:
        bracket, last, reach = state
        middle = (bracket.low + bracket.high) / 2
        trial = jnp.clip(middle, last - reach, last + reach)
        trial = jnp.where((bracket.low <= trial) & (trial < bracket.high), trial, middle)
        trial = jnp.where(trial < bracket.high, trial, bracket.low)
        weight, below, above = _split_at(trial, distinct, _in_turns(weights))
        lower = bracket._replace(high=below, weight_to_high=weight)
        upper = bracket._replace(low=above, before_low=below, weight_before_low=weight)
        narrower = _where(bracket.low < bracket.high, _where(weight > level, lower, upper), bracket)
        return narrower, trial, jnp.maximum(_WIDENING * reach, _FIRST_REACH * (1 + jnp.abs(guess)))

    zero = jnp.zeros_like(guess)
    positions = np.arange(len(values), dtype=float)[:, None]
    (least, greatest), distinct = lax.scan(
        rank, (zero + jnp.inf, zero - jnp.inf), (_in_turns(values), _in_turns(positions))
    )
    start = (_Bracket(least, greatest, least, zero, zero + 1), guess, zero)
    found = lax.while_loop(lambda state: (state[0].low < state[0].high).any(), narrow, start)[0]
    share = (level - found.weight_before_low) / (found.weight_to_high - found.weight_before_low)
    return found.before_low + (found.low - found.before_low) * share


def _split_at(trial: Array, values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The weight of the values up to a trial, the greatest of those, and the least of the others."""

    def add(sums: tuple[Array, Array, Array], given: tuple[Array, Array]) -> tuple[tuple[Array, Array, Array], None]:
        weight, below, above = sums
        for value, own in zip(*given, strict=True):
            is_above = value > trial
            weight += jnp.where(is_above, 0.0, own)
            lower, upper = jnp.where(is_above, -jnp.inf, value), jnp.where(is_above, value, jnp.inf)
            below = jnp.where(lower > below, lower, below)
            above = jnp.where(upper < above, upper, above)
        return (weight, below, above), None

    zero = jnp.zeros_like(trial)
    return lax.scan(add, (zero, zero - jnp.inf, zero + jnp.inf), (values, weights))[0]


def _in_turns(array: Array | np.ndarray) -> Array:
    return jnp.reshape(array, (-1, _AT_ONCE, array.shape[-1]))


def _where(condition: Array, one: _Bracket, other: _Bracket) -> _Bracket:
    return jax.tree.map(lambda yes, no: jnp.where(condition, yes, no), one, other)
