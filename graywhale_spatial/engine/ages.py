"""Moving along the age axis of arrays [group, class, age, draw]. `bands` holds the edges of the age bands."""

from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from jax import Array

_FEW_BANDS = 6


def band_of_age(bands: tuple[int, ...]) -> np.ndarray:
    """[age from 0]."""
    return np.searchsorted(bands, np.arange(bands[-1]), "right") - 1


def band_sums(older: Array, bands: tuple[int, ...]) -> Array:
    """From ages 1 and up to bands. The calves' band is zero."""
    if len(bands) > _FEW_BANDS:
        in_band = np.arange(len(bands) - 1)[:, None] == band_of_age(bands)[1:]
        return jnp.where(in_band[..., None], older[:, :, None], 0.0).sum(3)
    sums = [older[:, :, low - 1 : high - 1].sum(2) for low, high in pairwise(bands[1:])]
    return jnp.stack([jnp.zeros_like(sums[0]), *sums], 2)


def by_age(banded: Array, bands: tuple[int, ...]) -> Array:
    """From bands to ages 1 and up. What is the same for all bands stays as it is."""
    return banded if banded.shape[2] == 1 else banded[:, :, band_of_age(bands)[1:]]


def by_every_age(banded: Array, bands: tuple[int, ...]) -> Array:
    """The same from age 0, for arrays [..., band, draw]."""
    return banded if banded.shape[-2] == 1 else banded[..., band_of_age(bands), :]


def a_year_older(yearlings: Array, older: Array) -> Array:
    """Ages 1 and up, from the calves that survived [group, class, draw] and the older survivors."""
    is_plus_group = np.arange(older.shape[2])[:, None] == older.shape[2] - 1
    return jnp.concatenate([yearlings[:, :, None], older[:, :, :-1]], 2) + jnp.where(is_plus_group, older, 0.0)
