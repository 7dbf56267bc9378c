"""Steady populations under a constant harvest rate F: numbers per calf, and the birth rate that sustains them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.dynamics import roots
from graywhale_spatial.dynamics.arrays import TINY, ratio

_MOST_UNROLLED = 1
HIGHEST_RATE = 0.99


class Schedule(NamedTuple):
    """Vital rates by age, without density dependence."""

    survival: Array  # [group, age, draw]
    maturity: Array  # [group, age, draw]
    female_share: Array  # [group, draw]
    rest_year: Array  # [group, 1]: 1 with a rest year, else 0

    def with_calf_survival(self, calf_survival: Array) -> "Schedule":
        return self._replace(survival=jnp.concatenate([calf_survival[:, None], self.survival[:, 1:]], 1))


class PerCalf(NamedTuple):
    """Steady numbers for each calf born [group, draw]."""

    one_plus: Array
    mature_females: Array
    resting: Array

    @property
    def birth_rate(self) -> Array:
        """f(F) = 1 / (mature females per calf, less last year's mothers if they rest)."""
        return 1 / jnp.maximum(self.mature_females - self.resting, 1e-9)


def per_calf(life: Schedule, rate: Array | float = 0.0, exposed: Array | float = 0.0) -> PerCalf:
    """Under harvest rate [group, draw] on the exposed share of each age [group, age, draw].

    The sums Σ w[a]·l[a] over survivors l are taken from the plus group down, by Horner's rule.
    """
    kept = life.survival * (1 - jnp.asarray(rate)[..., None, :] * exposed) if jnp.ndim(rate) else life.survival
    maturity = jnp.broadcast_to(life.maturity, kept.shape)

    def weights(age: tuple[Array, Array]) -> tuple[Array, ...]:
        return jnp.ones_like(age[0]), age[1], age[1] * age[0]

    def younger(totals: tuple[Array, ...], age: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        return tuple(weight + age[0] * total for weight, total in zip(weights(age), totals, strict=True)), None

    oldest = tuple(weight / (1 - kept[:, -1]) for weight in weights((kept[:, -1], maturity[:, -1])))
    ages = (jnp.moveaxis(kept[:, 1:-1], 1, 0), jnp.moveaxis(maturity[:, 1:-1], 1, 0))
    (alive, mature, mature_survivors), _ = jax.lax.scan(younger, oldest, ages, reverse=True, unroll=_MOST_UNROLLED)
    resting = life.rest_year * ratio(mature_survivors, mature)
    return PerCalf(kept[:, 0] * alive, jnp.maximum(life.female_share * kept[:, 0] * mature, TINY), resting)


def survivors(life: Schedule, rate: Array, exposed: Array) -> Array:
    """l[a](F) for ages 1 and up, relative to age 1 [group, age from 1, draw]."""
    kept = (life.survival * (1 - rate[:, None] * exposed))[:, 1:]
    alive = jnp.cumprod(jnp.concatenate([jnp.ones_like(kept[:, :1]), kept[:, :-1]], 1), 1)
    return jnp.concatenate([alive[:, :-1], alive[:, -1:] / (1 - kept[:, -1:])], 1)


def harvest_rate(life: Schedule, exposed: Array, birth_rate: Callable[[PerCalf], Array]) -> tuple[Array, Array]:
    """The harvest rate that a birth rate just sustains, and the relative miss: not zero if there is no such rate."""

    def miss(rate: Array) -> Array:
        steady = per_calf(life, rate, exposed)
        return steady.birth_rate / jnp.maximum(birth_rate(steady), TINY) - 1

    guess = jnp.full(life.survival[:, 0].shape, 0.03)
    return roots.solve(miss, guess, 0.0, HIGHEST_RATE, slope=20.0)


def from_age(first: Array | int, ages: int) -> Array:
    """1 for the ages from `first` [group, 1] up [group, age, 1]."""
    return (jnp.arange(ages)[:, None] >= jnp.reshape(jnp.asarray(first), (-1, 1, 1))).astype(float)
