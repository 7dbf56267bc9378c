"""Steady populations under a constant harvest rate F: numbers per calf, and the birth rate that sustains them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.numerics.arrays import TINY, products_before, ratio, stored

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


def per_calf(life: Schedule, rate: Array | None = None, exposed: Array | float = 0.0) -> PerCalf:
    """Under harvest rate [group, draw] on the exposed share of each age [group, age, draw]."""
    return _per_calf(life, life.survival if rate is None else total_survival(life, rate, exposed))


@jax.jit
def _per_calf(life: Schedule, survival: Array) -> PerCalf:
    alive = survivors(survival)
    mothers = alive * life.maturity[:, 1:]
    mature = mothers.sum(1)
    resting = life.rest_year * ratio((mothers * survival[:, 1:]).sum(1), mature)
    return PerCalf(
        survival[:, 0] * alive.sum(1), jnp.maximum(life.female_share * survival[:, 0] * mature, TINY), resting
    )


def total_survival(life: Schedule, rate: Array, exposed: Array | float) -> Array:
    """The share of each age that survives both the harvest and the year [group, age, draw]."""
    return stored(life.survival * (1 - rate[:, None] * exposed))


def survivors(survival: Array) -> Array:
    """l[a](F) for ages 1 and up, relative to age 1 [group, age from 1, draw]."""
    plus_group = np.arange(2, survival.shape[1] + 1)[:, None] == survival.shape[1]
    return products_before(survival[:, 1:]) * jnp.where(plus_group, 1 / (1 - survival[:, -1:]), 1.0)


def from_age(first: Array | int, ages: int) -> Array:
    """1 for the ages from `first` [group, 1] up [group, age, 1]."""
    return (jnp.arange(ages)[:, None] >= jnp.reshape(jnp.asarray(first), (-1, 1, 1))).astype(float)
