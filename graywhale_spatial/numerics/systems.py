"""Small systems of equations that are tied together, one system for each draw, with exact derivatives of the roots."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.numerics import implicit

System = Callable[[Array], Array]
"""From positive unknowns [unknown, draw] to as many residuals. Each is at least −1, and rises with its own unknown."""

_MOST_TRIALS = 200
_COLLAPSED = -0.98  # Below this a residual is flat, and its slope says nothing.
_LONGEST_STEP = 0.75  # as a share of the unknown
_SHORTEST_STEP = 1e-14
_RETREATS = 3


class _Newton(NamedTuple):
    trial: Array  # [unknown, draw]
    best: Array
    residual: Array  # at the best
    free: Array  # 0 for an unknown that presses on a bound
    inverse: Array  # [unknown, unknown, draw]: of the Jacobian at the best, relative to it
    reach: Array  # [draw]: the longest relative step to try; infinite until a best is found
    done: Array


def _jacobian(linear: System, like: Array) -> Array:
    """[residual, unknown, draw]."""
    columns = jax.lax.map(lambda unit: linear(unit[:, None] + 0 * like), jnp.eye(len(like)))
    return jnp.swapaxes(columns, 0, 1)


def _inverse(matrix: Array) -> Array:
    """By Gauss-Jordan elimination. The diagonal serves for pivots, since each residual rises with its own unknown."""
    size = len(matrix)
    rows = jnp.concatenate([matrix, jnp.broadcast_to(np.eye(size)[..., None], matrix.shape)], 1)
    for index in range(size):
        pivot = rows[index, index]
        scaled = rows[index] / jnp.where(jnp.abs(pivot) > 1e-12, pivot, 1e-12)
        rows = jnp.where((np.arange(size) == index)[:, None, None], scaled, rows - rows[:, index, None] * scaled)
    return rows[:, size:]


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(1)


def search(
    residual: System, guess: Array, low: Array, high: Array, *, tolerance: float, jvp: Callable = jax.jvp
) -> tuple[Array, Array]:
    """Newton's method within bounds. Returns the unknowns and their residuals.

    A step is kept if no residual collapses and the next step would be shorter (Deuflhard's monotonicity test, which a
    narrow valley does not hinder). If not, the longest step allowed is halved. A first guess that has collapsed
    retreats to the upper bounds. An unknown that presses on a bound is held there, and its residual stays.
    """

    def advance(count: Array, now: _Newton) -> _Newton:
        x = now.trial
        values, slopes = jax.lax.map(lambda unit: jvp(residual, (x,), (unit[:, None] * x,)), jnp.eye(len(x)))
        value, jacobian = values[0], jnp.swapaxes(slopes, 0, 1)
        free = ~(((x <= low) & (value > 0)) | ((x >= high) & (value < 0)))
        alive, is_first = (~free | (value > _COLLAPSED)).all(0), jnp.isinf(now.reach)
        before, after = ((_times(now.inverse, now.free * each) ** 2).sum(0) for each in (now.residual, value))
        kept = jnp.where(is_first, alive | (count >= _RETREATS), alive & (after < before))

        inverse = _inverse(jnp.where(free[:, None] & free, jacobian, np.eye(len(x))[..., None]))
        best, value, free, inverse = (
            jnp.where(kept, *pair) for pair in zip((x, value, free, inverse), now[1:5], strict=True)
        )
        taken = jnp.abs(x / now.best - 1).max(0)
        reach = jnp.where(kept, jnp.minimum(2 * now.reach, _LONGEST_STEP), jnp.where(is_first, jnp.inf, taken / 2))
        step = -_times(inverse, free * value)
        length = jnp.abs(step).max(0)
        trial = jnp.clip(best * (1 + step * jnp.minimum(reach / jnp.maximum(length, _SHORTEST_STEP), 1.0)), low, high)
        retreat = jnp.where(count + 1 >= _RETREATS, high, jnp.sqrt(x * high))
        stalled = ~(jnp.abs(trial / best - 1).max(0) > _SHORTEST_STEP)
        done = ~jnp.isinf(reach) & ((jnp.abs(free * value) <= tolerance).all(0) | stalled)
        trial = jnp.where(jnp.isinf(reach), retreat, trial)
        return _Newton(trial, best, value, free, inverse, reach, done | (count >= _MOST_TRIALS))

    def trial(carry: tuple[Array, _Newton]) -> tuple[Array, _Newton]:
        count, now = carry
        return count + 1, jax.tree.map(lambda old, new: jnp.where(now.done, old, new), now, advance(count, now))

    guess = jnp.clip(guess, low, high)
    zero = jnp.zeros(guess.shape)
    start = _Newton(guess, guess, zero - 1, zero, zero[:, None] + zero, zero[0] + jnp.inf, zero[0] > 0)
    end = jax.lax.while_loop(lambda carry: ~carry[1].done.all(), trial, (jnp.array(0), start))[1]
    return end.best, end.residual


def solve(residual: System, guess: Array, low: Array, high: Array, *, tolerance: float) -> tuple[Array, Array]:
    """`search`, differentiable through the implicit function theorem where there is a root."""

    def find(system: System, first: Array) -> tuple[Array, Array]:
        return search(system, first, low, high, tolerance=tolerance)

    def divide(linear: System, change: Array) -> Array:
        return _times(_inverse(_jacobian(linear, jnp.zeros(change.shape))), change)

    return implicit.root(residual, guess, find, divide)
