"""Moving along the age axis of arrays [group, row, age, draw]. `bands` holds the edges of the age bands.

A batch is fastest with slices. One draw, whose gradient is usually wanted, is fastest with masks, since the gradient
of a mask is another mask.
"""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics.arrays import is_batch

_FEW_BANDS = 6


def _band_of_age(bands: tuple[int, ...]) -> np.ndarray:
    """[age from 1]."""
    return np.searchsorted(bands, np.arange(1, bands[-1]), "right") - 1


def _in_band(bands: tuple[int, ...]) -> np.ndarray:
    """[band, age from 1, 1]."""
    return (np.arange(len(bands) - 1)[:, None] == _band_of_age(bands))[..., None]


def band_sums(older: Array, bands: tuple[int, ...]) -> Array:
    """From ages 1 and up to bands. The calves' band is zero."""
    if not is_batch(older) or len(bands) > _FEW_BANDS:
        return jnp.where(_in_band(bands), older[:, :, None], 0.0).sum(3)
    sums = [older[:, :, low - 1 : high - 1].sum(2) for low, high in pairwise(bands[1:])]
    return jnp.stack([jnp.zeros_like(sums[0]), *sums], 2)


def by_age(banded: Array, bands: tuple[int, ...]) -> Array:
    """From bands to ages 1 and up."""
    if not is_batch(banded):
        return jnp.where(_in_band(bands), banded[:, :, :, None], 0.0).sum(2)
    return banded[:, :, _band_of_age(bands)]


def a_year_older(yearlings: Array, older: Array) -> Array:
    """Ages 1 and up, from the calves that survived [group, row, draw] and the older survivors."""
    if is_batch(older):
        return jnp.concatenate([yearlings[:, :, None], older[:, :, :-2], older[:, :, -2:-1] + older[:, :, -1:]], 2)
    ages = np.arange(1, older.shape[2] + 1)[:, None]
    shifted = jax.lax.pad(older, 0.0, [(0, 0, 0), (0, 0, 0), (1, -1, 0), (0, 0, 0)])
    return jnp.where(ages == 1, yearlings[:, :, None], shifted + jnp.where(ages == len(ages), older, 0.0))
