"""One root finder for a whole array of independent equations, with exact derivatives of the roots."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.dynamics.arrays import stored

Equation = Callable[[Array], Array]
"""Element i of the result depends on element i of the argument alone."""

TOLERANCE = 1e-9
_MOST_STEPS = 100
_TRUSTED_STEPS = 12


class _Search(NamedTuple):
    """The loop carries these stacked, as one array. `below` and `above` are infinite until that sign has been seen."""

    x: Array
    last_x: Array
    miss: Array
    below: Array
    above: Array
    done: Array


def search(
    miss: Equation,
    guess: Array,
    low: Array | float,
    high: Array | float,
    *,
    slope: Array | float = 1.0,
    tolerance: float = TOLERANCE,
    width: float = 1e-13,
    bracketed: bool = False,
) -> tuple[Array, Array]:
    """Where a rising `miss` crosses zero in [low, high], and the last miss seen: near zero only if there is a root.

    Secant steps, the first with the given slope, fall back on bisection. An element ends when its bracket is within
    `width`, or when its miss is within `tolerance` and its next step short. It still takes that step, which costs
    nothing and gains about half as many digits again. Then it stays put, so no result depends on the rest of the
    batch. `bracketed` says that the signs at both ends are known. Not differentiable: see `solve`.
    """

    def advance(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        step, now = carry[0], _Search(*carry[1])
        y = stored(miss(now.x))
        below, above = jnp.where(y < 0, now.x, now.below), jnp.where(y < 0, now.above, now.x)
        lowest, highest = jnp.maximum(below, low), jnp.minimum(above, high)
        secant = stored(now.x - y * jnp.where(step == 0, 1 / slope, (now.x - now.last_x) / (y - now.miss)))
        hit = (y == 0) | ((jnp.abs(y) <= tolerance) & (jnp.abs(secant - now.x) <= tolerance**0.5))
        ends = hit | (highest - lowest <= width)
        trusted = ~ends & ((step <= _TRUSTED_STEPS) | (step % 2 == 0))
        fallback = jnp.where(ends, now.x, jnp.clip((below + above) / 2, low, high))
        x = jnp.where((lowest < secant) & (secant < highest) & (hit | trusted), secant, fallback)
        return step + 1, jnp.where(now.done > 0, carry[1], jnp.stack(_Search(x, now.x, y, below, above, ends)))

    def going(carry: tuple[Array, Array]) -> Array:
        return (carry[0] < _MOST_STEPS) & (carry[1][-1].min() == 0)

    x, zero = jnp.clip(guess, low, high), jnp.zeros(guess.shape)
    below, above = (low, high) if bracketed else (-jnp.inf, jnp.inf)
    start = jnp.stack(_Search(x, zero, zero, zero + below, zero + above, zero))
    end = _Search(*jax.lax.while_loop(going, advance, (jnp.array(0), start))[1])
    return end.x, end.miss


def implicit(
    miss: Equation, guess: Array, find: Callable[[Equation, Array], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """The root that `find` returns with its last miss, differentiable through the implicit function theorem."""

    def divide(linear: Equation, change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        usable = jnp.abs(slope) > 1e-12
        return change * jnp.where(usable, 1 / jnp.where(usable, slope, 1.0), 0.0)

    return jax.lax.custom_root(miss, jax.lax.stop_gradient(guess), find, divide, has_aux=True)


def solve(
    miss: Equation, guess: Array, low: float, high: float, *, slope: float = 1.0, tolerance: float = TOLERANCE
) -> tuple[Array, Array]:
    """`search`, differentiable where there is a root."""
    return implicit(miss, guess, lambda equation, x: search(equation, x, low, high, slope=slope, tolerance=tolerance))
