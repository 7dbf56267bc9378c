"""One root finder for a whole array of independent equations, with exact derivatives of the roots."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

Equation = Callable[[Array], Array]
"""Element i of the result depends on element i of the argument alone."""

_MOST_STEPS = 100
_TRUSTED_STEPS = 12


class _Search(NamedTuple):
    step: Array
    x: Array
    last_x: Array
    miss: Array
    low: Array
    high: Array
    low_seen: Array
    high_seen: Array
    done: Array


def search(
    miss: Equation,
    guess: Array,
    low: Array | float,
    high: Array | float,
    *,
    slope: Array | float = 1.0,
    tolerance: float = 1e-12,
    width: float = 1e-13,
    bracketed: bool = False,
) -> tuple[Array, Array]:
    """Where a rising `miss` crosses zero in [low, high], and the last miss seen: near zero only if there is a root.

    Secant steps, the first with the given slope, fall back on bisection. An element ends when its miss is within
    `tolerance` or its bracket within `width`, and then stays put, so no result depends on the rest of the batch.
    `bracketed` says that the signs at both ends are known. Not differentiable: see `solve`.
    """

    def advance(now: _Search) -> _Search:
        y = miss(now.x)
        under = y < 0
        low, high = jnp.where(under, now.x, now.low), jnp.where(under, now.high, now.x)
        low_seen, high_seen = now.low_seen | under, now.high_seen | ~under
        secant = now.x - y / jnp.where(now.step == 0, slope, (y - now.miss) / (now.x - now.last_x))
        inside = (low < secant) & (secant < high)
        hit = jnp.abs(y) <= tolerance
        ends = hit | (high - low <= width)
        stalled = (now.step > _TRUSTED_STEPS) & (now.step % 2 == 1) & ~hit
        fallback = jnp.where(~high_seen, high, jnp.where(~low_seen, low, (low + high) / 2))
        x = jnp.where(inside & ~stalled & (hit | ~ends), secant, jnp.where(ends, now.x, fallback))
        moved = (x, now.x, y, low, high, low_seen, high_seen, ends)
        return _Search(now.step + 1, *(jnp.where(now.done, old, new) for old, new in zip(now[1:], moved, strict=True)))

    zero, no = jnp.zeros(guess.shape), jnp.zeros(guess.shape, bool)
    seen = no | bracketed
    start = _Search(jnp.array(0), jnp.clip(guess, low, high), zero, zero, zero + low, zero + high, seen, seen, no)
    end = jax.lax.while_loop(lambda now: ~now.done.all() & (now.step < _MOST_STEPS), advance, start)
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
    miss: Equation, guess: Array, low: float, high: float, *, slope: float = 1.0, tolerance: float = 1e-12
) -> tuple[Array, Array]:
    """`search`, differentiable where there is a root."""
    return implicit(miss, guess, lambda equation, x: search(equation, x, low, high, slope=slope, tolerance=tolerance))
