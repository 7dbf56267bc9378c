"""Small array tools for compiled code. Throughout this package the draw is the last axis, so that it vectorises."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TINY = 1e-20
_SMALL = 64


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


def power(base: Array, exponent: Array) -> Array:
    """base ** exponent, finite in value and gradient for a base of 0 and for huge results."""
    return jnp.exp(jnp.minimum(exponent * jnp.log(jnp.maximum(base, TINY)), 60.0))


def at_most(value: Array, limit: Array | float) -> Array:
    """The minimum, with the value's whole gradient when it stands exactly on the limit."""
    return jnp.where(value <= limit, value, limit)


def band_sums(older: Array, bands: tuple[int, ...]) -> Array:
    """[group, row, age from 1, draw] to [group, row, band from 1, draw]."""
    return jnp.stack([older[:, :, low - 1 : high - 1].sum(2) for low, high in pairwise(bands[1:])], 2)


def band_to_ages(banded: Array, bands: tuple[int, ...]) -> Array:
    """[group, row, band from 1, draw] to [group, row, age from 1, draw]."""
    widths = np.diff(bands[1:])
    return jnp.concatenate([jnp.repeat(banded[:, :, i : i + 1], int(width), 2) for i, width in enumerate(widths)], 2)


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
