"""Small array tools for compiled code. Throughout this package the draw is the last axis, so that it vectorises."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.runtime.namespaces import TINY as TINY
from graywhale_spatial.runtime.routines import barrier

_SMALL = 20_000
_FEW_ROWS = 8
_FEWEST_IN_A_BATCH = 16
_FEW_AGES = 32


def is_batch(array: Array) -> bool:
    """Whether there are draws enough to vectorise over. If not, it is the number of operations that takes the time."""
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

    Left alone, the compiler repeats cheap work in every loop that reads it, and lets a loop overwrite its own
    input, which stops the loop from vectorising. The extra axis prevents the second. One draw gains from neither.
    """
    return barrier(array[None])[0] if is_batch(array) else array


def power(base: Array, exponent: Array) -> Array:
    """base ** exponent, finite in value and gradient for a base of 0 and for huge results."""
    return stored(jnp.exp(at_most(exponent * jnp.log(stored(at_least(base, TINY))), 60.0)))


@jax.custom_jvp
def products_before(factors: Array) -> Array:
    """For positive factors [group, age, draw], the product of those at younger ages."""
    ages = np.arange(factors.shape[1])
    if len(ages) > _FEW_AGES or not is_batch(factors):
        return jnp.cumprod(jnp.concatenate([jnp.ones_like(factors[:, :1]), factors[:, :-1]], 1), 1)
    return stored(jnp.where((ages < ages[:, None])[..., None], factors[:, None], 1.0).prod(2))


@products_before.defjvp
def _products_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Relative changes add. The product rule would compile to far more code."""
    products, ages = products_before(primals[0]), np.arange(primals[0].shape[1])
    relative = stored(tangents[0] / primals[0])
    if not is_batch(relative):
        return products, products * jnp.cumsum(jnp.concatenate([0 * relative[:, :1], relative[:, :-1]], 1), 1)
    return products, products * jnp.where((ages < ages[:, None])[..., None], relative[:, None], 0.0).sum(2)


def _one_hot(index: Array, count: int, ndim: int) -> Array:
    return (index[:, None] == jnp.arange(count)).reshape(len(index), count, *[1] * (ndim - 1))


@jax.custom_jvp
@jax.jit
def take(values: Array, index: Array) -> Array:
    """values[index], for positions that are known to exist."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@take.defjvp
def _take_change(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The gradient of a look-up is a slow loop over the index. Unless the arrays are large, a masked sum is faster."""
    (values, index), change = primals, tangents[0]
    if index.size * values.size > _SMALL or not is_batch(values):
        return take(values, index), change[index]
    chosen = _one_hot(index.ravel(), len(values), values.ndim)
    return take(values, index), jnp.where(chosen, change, 0.0).sum(1).reshape(index.shape + values.shape[1:])


def collect(values: Array, index: Array, count: int) -> Array:
    """The sum of the rows that have each index: the transpose of `take`."""
    if (count > _FEW_ROWS and count * values.size > _SMALL) or not is_batch(values):
        return jax.ops.segment_sum(values, index, count)
    return jnp.where(_one_hot(index, count, values.ndim), values[:, None], 0.0).sum(0)
