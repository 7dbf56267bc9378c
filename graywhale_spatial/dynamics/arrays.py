"""Small array tools for compiled code. Throughout this package the draw is the last axis, so that it vectorises."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TINY = 1e-20
_SMALL = 64
_FEW_BANDS = 6
_FEW_AGES = 32
_BITS_OF_ROOT_HALF = np.sqrt(0.5).view(np.int64)
_FRACTION_BITS = 52


class Inputs(Mapping[str, Array]):
    """A model's arrays by name, each with a last axis for the draw. `x` is looked up through `x_slot`, if any."""

    def __init__(self, arrays: Mapping[str, Array], table: Array) -> None:
        self.arrays = arrays
        self.table = table

    def __getitem__(self, name: str) -> Array:
        if f"{name}_slot" in self.arrays:
            return self.table.at[self.arrays[f"{name}_slot"]].get(mode="promise_in_bounds")
        return self.arrays[name][..., None]

    def __contains__(self, name: object) -> bool:
        return name in self.arrays or f"{name}_slot" in self.arrays

    def __iter__(self) -> Iterator[str]:
        return (name.removesuffix("_slot") for name in self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)


def by_group(chosen: np.ndarray, yes: Callable[[], Array], no: Callable[[], Array]) -> Array:
    """`yes()` for the chosen groups and `no()` for the rest. An option that no group has costs nothing."""
    if chosen.all() or not chosen.any():
        return yes() if chosen.all() else no()
    one, other = jnp.broadcast_arrays(yes(), no())
    return jnp.where(chosen.reshape(-1, *[1] * (one.ndim - 1)), one, other)


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, finite in value and gradient when the bottom is empty."""
    return top / jnp.maximum(bottom, TINY)


def log(positive: Array) -> Array:
    """ln x, to rounding. The compiler's own logarithm takes one draw at a time, and is five times slower on a batch."""
    return _series_log(positive) if positive.shape[-1] > 1 else jnp.log(positive)


@jax.custom_jvp
@jax.jit
def _series_log(x: Array) -> Array:
    """With x = m·2^n and √½ ≤ m < √2, ln x = n·ln 2 + 2·(s + s³/3 + s⁵/5 + …), where s = (m − 1)/(m + 1)."""
    bits = x.view(np.int64)
    n = (bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    m = (bits - (n << _FRACTION_BITS)).view(np.float64)
    s = stored((m - 1) / (m + 1))
    series = reduce(lambda total, odd: total * (s * s) + 2 / odd, range(17, 0, -2), jnp.asarray(2 / 19))
    return jnp.where(x < np.inf, n * np.log(2) + s * series, x)


_series_log.defjvps(lambda change, _, x: change / x)


def stored(array: Array) -> Array:
    """The same array [..., draw], worked out once and kept in memory of its own.

    Left alone, the compiler repeats cheap work in every loop that reads it, and lets a loop overwrite its own
    input, which stops the loop from vectorising. The extra axis prevents the second. One draw gains from neither.
    """
    return jax.lax.optimization_barrier(array[None])[0] if array.shape[-1] > 1 else array


def power(base: Array, exponent: Array) -> Array:
    """base ** exponent, finite in value and gradient for a base of 0 and for huge results."""
    return stored(jnp.exp(jnp.minimum(exponent * log(jnp.maximum(base, TINY)), 60.0)))


def at_most(value: Array, limit: Array | float) -> Array:
    """The minimum, with the value's whole gradient when it stands exactly on the limit."""
    return jnp.where(value <= limit, value, limit)


@jax.custom_jvp
def products_before(factors: Array) -> Array:
    """For positive factors [group, age, draw], the product of those at younger ages."""
    ages = np.arange(factors.shape[1])
    if len(ages) > _FEW_AGES:
        return jnp.cumprod(jnp.concatenate([jnp.ones_like(factors[:, :1]), factors[:, :-1]], 1), 1)
    return stored(jnp.where((ages < ages[:, None])[..., None], factors[:, None], 1.0).prod(2))


@products_before.defjvp
def _products_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Relative changes add. The product rule would compile to far more code."""
    products, ages = products_before(primals[0]), np.arange(primals[0].shape[1])
    relative = stored(tangents[0] / primals[0])
    return products, products * jnp.where((ages < ages[:, None])[..., None], relative[:, None], 0.0).sum(2)


def band_sums(older: Array, bands: tuple[int, ...]) -> Array:
    """[group, row, age from 1, draw] to [group, row, band from 1, draw]."""
    return jnp.stack([older[:, :, low - 1 : high - 1].sum(2) for low, high in pairwise(bands[1:])], 2)


def band_to_ages(banded: Array, bands: tuple[int, ...]) -> Array:
    """[group, row, band from 1, draw] to [group, row, age from 1, draw]."""
    ages = np.arange(1, bands[-1])
    if len(bands) > _FEW_BANDS + 2:
        return banded[:, :, np.searchsorted(bands, ages, "right") - 2]
    spread = banded[:, :, :1]
    for band, first in enumerate(bands[2:-1], 1):
        spread = jnp.where(ages[:, None] >= first, banded[:, :, band : band + 1], spread)
    return spread


def _one_hot(index: Array, count: int, ndim: int) -> Array:
    return (index[:, None] == jnp.arange(count)).reshape(len(index), count, *[1] * (ndim - 1))


def take(values: Array, index: Array) -> Array:
    """values[index]. For a few rows, broadcast-and-sum is faster than a gather, above all in the gradient."""
    if len(index) * len(values) > _SMALL:
        return values[index]
    return jnp.where(_one_hot(index, len(values), values.ndim), values[None], 0).sum(1)


def collect(values: Array, index: Array, count: int) -> Array:
    """The sum of the rows that have each index: the transpose of `take`."""
    if len(index) * count > _SMALL:
        return jax.ops.segment_sum(values, index, count)
    return jnp.where(_one_hot(index, count, values.ndim), values[:, None], 0).sum(0)
