"""Moving along the age axis of arrays [group, row, age, draw]. `bands` holds the edges of the age bands.

Summing ages into bands and spreading bands over ages are each other's transposes. For one draw, whose gradient is
usually wanted, each is declared as the other's, which is faster than what differentiation would make of them.
"""

from collections.abc import Callable
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import linear_call

from graywhale_spatial.dynamics.arrays import is_batch

_FEW_BANDS = 6
_Linear = Callable[[Array, tuple[int, ...]], Array]


def _band_of_age(bands: tuple[int, ...]) -> np.ndarray:
    """[age from 1]."""
    return np.searchsorted(bands, np.arange(1, bands[-1]), "right") - 1


def _summed(older: Array, bands: tuple[int, ...]) -> Array:
    if len(bands) > _FEW_BANDS:
        in_band = np.arange(len(bands) - 1)[:, None] == _band_of_age(bands)
        return jnp.where(in_band[..., None], older[:, :, None], 0.0).sum(3)
    sums = [older[:, :, low - 1 : high - 1].sum(2) for low, high in pairwise(bands[1:])]
    return jnp.stack([jnp.zeros_like(sums[0]), *sums], 2)


def _spread(banded: Array, bands: tuple[int, ...]) -> Array:
    band = _band_of_age(bands)
    if is_batch(banded) or len(bands) > _FEW_BANDS:
        return banded[:, :, band]
    spread = jnp.broadcast_to(banded[:, :, 1:2], (*banded.shape[:2], len(band), banded.shape[3]))
    for index in range(2, len(bands) - 1):
        spread = jnp.where(band[:, None] == index, banded[:, :, index : index + 1], spread)
    return spread


def _with_transpose(function: _Linear, transpose: _Linear, array: Array, bands: tuple[int, ...]) -> Array:
    if is_batch(array):
        return function(array, bands)
    return linear_call(lambda _, each: function(each, bands), lambda _, each: transpose(each, bands), (), array)


def band_sums(older: Array, bands: tuple[int, ...]) -> Array:
    """From ages 1 and up to bands. The calves' band is zero."""
    return _with_transpose(_summed, _spread, older, bands)


def by_age(banded: Array, bands: tuple[int, ...]) -> Array:
    """From bands to ages 1 and up."""
    return _with_transpose(_spread, _summed, banded, bands)


def a_year_older(yearlings: Array, older: Array) -> Array:
    """Ages 1 and up, from the calves that survived [group, row, draw] and the older survivors."""
    if is_batch(older):  # For one draw, masks are faster: the gradient of a mask is another mask.
        return jnp.concatenate([yearlings[:, :, None], older[:, :, :-2], older[:, :, -2:-1] + older[:, :, -1:]], 2)
    ages = np.arange(1, older.shape[2] + 1)[:, None]
    shifted = jax.lax.pad(older, 0.0, [(0, 0, 0), (0, 0, 0), (1, -1, 0), (0, 0, 0)])
    return jnp.where(ages == 1, yearlings[:, :, None], shifted + jnp.where(ages == len(ages), older, 0.0))
