"""What a run carries: the constants of each draw, the state between years, and what drives each year.

`processes` holds something for each of the structure's processes, in their order.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine import ages, equilibrium, inertia, vital_rates
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.exposure import Mixing
from graywhale_spatial.engine.inputs import Inputs
from graywhale_spatial.engine.regulation import Responses
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.arrays import by_group

UNLIMITED = 1e60
"""What views give as the carrying capacity of a group that has none. No number of animals crowds it."""


class Constants(NamedTuple):
    """What stays the same from year to year. An option that the hypothesis does not use is None."""

    biology: Biology
    capacity: Array  # [group, draw], as declared; for a group without one, a size to measure its start by
    survival: Array  # [group, 1, band, draw], as declared
    schedules: vital_rates.Schedules | None
    mixing: Mixing
    calendar: Array  # [year]: the model's years
    inertia: inertia.Inheritance | None
    yield_from_age: Array  # replacement yield keeps the total of these ages level
    regulations: tuple[dict[str, Any], ...]  # each one's inputs
    processes: tuple[dict[str, Any], ...]  # the inputs that are not by year

    def rates_in(self, structure: Structure, year: Any) -> vital_rates.VitalRates:
        return vital_rates.in_year(structure, self.biology, self.survival, self.schedules, year - self.calendar[0])

    def responses(self, structure: Structure, strength: Array | None = None) -> Responses:
        """The groups' regulations, with the resilience multiplied by any `strength` [group, draw]."""
        resilience = self.biology.resilience if strength is None else strength * self.biology.resilience
        return Responses(structure, self.regulations, resilience, self.biology.compensation)


class State(NamedTuple):
    """The population at the start of a year, before that year's births. Classes are the sexes, then the traits."""

    older: Array  # [group, class, age from 1, draw]
    first_calves: Array  # [group, class, draw]: the calves of the first year, which come from its age structure
    crowding: Array  # [years ago from 1, group, draw]
    resting: Array | None  # [group, draw]: last year's mothers
    alive: Array | None  # [group, draw]: 0 once a group has died out under an exhaust policy
    processes: tuple[Any, ...]  # what each remembers: None, an array [group, 1, 1, draw], or a dict of them
    limit_counts: Any = None  # [limit, draw]: in a future with hunts of whole animals, those of the current blocks


class Drivers(NamedTuple):
    """What differs by year. Each array has the year first; inside a year's step that axis is gone."""

    year: Any
    processes: tuple[dict[str, Any], ...]  # the inputs that are by year
    future: Any = None  # what a projection or a trial adds

    def until(self, year: int) -> "Drivers":
        """The years before the one at this position."""
        return jax.tree.map(lambda array: array[:year], self)


def constants_of(structure: Structure, inputs: Inputs, biology: Biology, capacity: Array) -> Constants:
    survival = jnp.stack([biology.life.survival[:, age] for age in structure.bands[:-1]], 1)
    return Constants(
        biology=biology,
        capacity=capacity,
        survival=survival[:, None],
        schedules=vital_rates.Schedules.of(structure, inputs),
        mixing=Mixing.of(inputs),
        calendar=inputs.arrays["calendar"],
        inertia=inertia.prepare(structure, inputs),
        yield_from_age=inputs["replacement_yield_from_age"],
        regulations=tuple(each.description.arrays(inputs) for each in structure.regulations),
        processes=tuple(each.description.arrays(inputs, yearly=False) for each in structure.processes),
    )


def drivers_of(structure: Structure, inputs: Inputs) -> Drivers:
    yearly = tuple(each.description.arrays(inputs, yearly=True) for each in structure.processes)
    return Drivers(inputs.arrays["calendar"], yearly)


def or_unlimited(structure: Structure, capacity: Array) -> Array:
    """A capacity [group, ..., draw], with `UNLIMITED` for the groups that have none."""
    return by_group(structure.where("has_capacity"), lambda: capacity, lambda: jnp.full(capacity.shape, UNLIMITED))


def at_capacity(structure: Structure, constants: Constants, name: str) -> Array:
    """One of the view's `CONSTANTS` [group, draw], or with "_by_band" [group, sex, band, draw], as declared."""
    biology, is_mature = constants.biology, name.startswith("mature")
    capacity = or_unlimited(structure, constants.capacity)
    if not name.endswith("_by_band"):
        return capacity * biology.unhunted.mature_females / biology.unhunted.one_plus if is_mature else capacity
    life = biology.life
    survivors = equilibrium.survivors(life.survival)
    by_age = capacity[:, None] * survivors / survivors.sum(1, keepdims=True)
    if is_mature:
        by_age = by_age * life.maturity[:, 1:]
    by_sex = jnp.stack([life.female_share, (1 - life.female_share) * (not is_mature)], 1)
    return ages.band_sums(by_sex[:, :, None] * by_age[:, None], structure.bands)
