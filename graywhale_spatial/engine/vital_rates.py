"""Each year's survival, maturity and birth rate, as the life histories declare them.

An entry that changes is tabulated from the model's first year to the last that is given, which may lie in the future.
It stays level after that.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.declarations import varying
from graywhale_spatial.engine.biology import Biology, survival_by_age
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.biology import LifeHistory
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import by_group
from graywhale_spatial.runtime import limits

_PREFIX = "yearly_"


class VitalRates(NamedTuple):
    """Those of one year, before crowding or any process acts on them."""

    survival: Array  # [group, 1, band, draw]
    maturity: Array  # [group, age, draw]
    birth_rate: Array  # [group, draw], as in `Biology`


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    lives = list(hypothesis.life_histories.values())
    changing = [life.by_year for life in lives]
    given = [year for own in changing for schedules in own.values() for each in schedules for year in each.knots]
    first = hypothesis.years.from_
    years = range(first, min(max([first, *given]), hypothesis.years.to + limits.YEARS) + 1)
    for entry in dict.fromkeys(entry for own in changing for entry in own):
        by_life = [_tabulated(builder, life, entry, years) for life in lives]
        dims = ("given_year", "group", *{"survival": ["from_age"], "maturity": ["age"]}.get(entry, []))
        builder.values(_PREFIX + entry, dims, np.stack(by_life, 1))


def _tabulated(builder: Builder, life: LifeHistory, entry: str, years: range) -> np.ndarray:
    """[year], or [year, band] for survival and [year, age] for maturity. What the life history lacks is 0."""
    if entry == "maturity":
        listed = life.maturity and life.maturity.listed
        return varying.spelt_out(listed or 0.0, years, 1, builder.bands[-1])[:, 0]
    if entry == "survival":
        by_age = survival_by_age(life, builder.hypothesis.max_age)
        by_band = [by_age[max(age - 1, 0)] for age in builder.bands[:-1]]
        return np.stack([varying.spelt_out(each, years, 1, 1)[:, 0, 0] for each in by_band], 1)
    return varying.spelt_out(getattr(life, entry) or 0.0, years, 1, 1)[:, 0, 0]


class Schedules(NamedTuple):
    """The entries that change: their slots, and the table of values that they point into."""

    arrays: dict[str, Array]
    table: Array

    @classmethod
    def of(cls, structure: Structure, inputs: Inputs) -> "Schedules | None":
        if not structure.any("by_year"):
            return None
        return cls({name: each for name, each in inputs.arrays.items() if name.startswith(_PREFIX)}, inputs.table)

    def at(self, entry: str, position: Any) -> Array:
        last = len(self.arrays[f"{_PREFIX}{entry}_slot"]) - 1
        return Inputs(self.arrays, self.table).at(_PREFIX + entry, jnp.minimum(position, last).astype(int))


def in_year(
    structure: Structure, biology: Biology, survival: Array, schedules: Schedules | None, position: Any
) -> VitalRates:
    """In the year at this position. `survival` is the first year's [group, 1, band, draw]."""
    if schedules is None:
        return VitalRates(survival, biology.life.maturity, biology.birth_rate)

    def now(entry: str, otherwise: Array, shaped: Callable[[Array], Array] = lambda values: values) -> Array:
        return by_group(structure.by_year(entry), lambda: shaped(schedules.at(entry, position)), lambda: otherwise)

    calves = now("calf_survival", survival[:, 0, 0])
    older = now("survival", survival[:, 0])[:, 1:]
    birth_rate = now("log_growth_rate", now("birth_rate", biology.birth_rate), jnp.expm1)
    by_band = jnp.concatenate([calves[:, None], older], 1)
    return VitalRates(by_band[:, None], now("maturity", biology.life.maturity), birth_rate)
