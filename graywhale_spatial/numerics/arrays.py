"""Small array tools for compiled code. Throughout this package the draw is the last axis, so that it vectorises."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend.routines import barrier
from graywhale_spatial.runtime.namespaces import TINY as TINY

_SMALL = 20_000
_FEW_ROWS = 8
_FEW_AGES = 32
_FEWEST_IN_A_BATCH = 16


def _is_batch(array: Array) -> bool:
    """Whether XLA has draws enough to vectorise over. A kernel is traced for one."""
    return array.shape[-1] >= _FEWEST_IN_A_BATCH


def by_group(chosen: np.ndarray, yes: Callable[[], Array], no: Callable[[], Array]) -> Array:
    """`yes()` for the chosen groups and `no()` for the rest. An option that no group has costs nothing."""
    if chosen.all() or not chosen.any():
        return yes() if chosen.all() else no()
    one, other = jnp.broadcast_arrays(yes(), no())
    return jnp.where(chosen.reshape(-1, *[1] * (one.ndim - 1)), one, other)


def at_most(value: Array, limit: Array | float) -> Array:
    """The minimum, with the value's whole gradient when it stands exactly on the limit. It is cheaper, too."""
    return jnp.where(value <= limit, value, limit)


def at_least(value: Array, limit: Array | float) -> Array:
    """The maximum, as for `at_most`."""
    return jnp.where(value < limit, limit, value)


@jax.custom_jvp
def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, finite in value and gradient when the bottom is empty."""
    return top / jnp.maximum(bottom, TINY)


@ratio.defjvp
def _ratio_change(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """One division serves the value and both derivatives."""
    top, bottom = primals
    inverse = 1 / at_least(bottom, TINY)
    value = top * inverse
    return value, (tangents[0] - jnp.where(bottom < TINY, 0.0, value) * tangents[1]) * inverse


def stored(array: Array) -> Array:
    """The same array [..., draw], worked out once and kept in memory of its own.

    Left alone, XLA repeats cheap work in every loop that reads it, and lets a loop overwrite its own input, which
    stops the loop from vectorising. The extra axis prevents the second.
    """
    return barrier(array[None])[0] if _is_batch(array) else array


def power(base: Array, exponent: Array) -> Array:
    """base ** exponent, finite in value and gradient for a base of 0 and for huge results."""
    return stored(jnp.exp(at_most(exponent * jnp.log(stored(at_least(base, TINY))), 60.0)))


@jax.custom_jvp
def products_before(factors: Array) -> Array:
    """For positive factors [group, age, draw], the product of those at younger ages."""
    ages = np.arange(factors.shape[1])
    if len(ages) <= _FEW_AGES and _is_batch(factors):  # XLA vectorises a masked product, but not a running one.
        return stored(jnp.where((ages < ages[:, None])[..., None], factors[:, None], 1.0).prod(2))
    return jnp.cumprod(jnp.concatenate([jnp.ones_like(factors[:, :1]), factors[:, :-1]], 1), 1)


@products_before.defjvp
def _products_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Relative changes add. The product rule would compile to far more code."""
    products, relative = products_before(primals[0]), tangents[0] / primals[0]
    return products, products * jnp.cumsum(jnp.concatenate([0 * relative[:, :1], relative[:, :-1]], 1), 1)


@jax.jit
def take(values: Array, index: Array) -> Array:
    """values[index], for positions that are known to exist."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def collect(values: Array, index: Array, count: int) -> Array:
    """The sum of the rows that have each index: the transpose of `take`. For few rows, a masked sum is faster."""
    if (count > _FEW_ROWS and count * values.size > _SMALL) or not _is_batch(values):
        return jax.ops.segment_sum(values, index, count)
    chosen = (index[:, None] == jnp.arange(count)).reshape(len(index), count, *[1] * (values.ndim - 1))
    return jnp.where(chosen, values[:, None], 0.0).sum(0)
