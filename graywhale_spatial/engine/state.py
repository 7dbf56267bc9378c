"""What a run carries: the constants of each draw, the state between years, and what drives each year.

`processes` holds something for each of the structure's forms, in their order.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine import ages, equilibrium, inertia
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.exposure import Areas, Mixing
from graywhale_spatial.engine.inputs import Inputs
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.owners import Owners

WORKED_OUT = "(worked out)"
"""The key, among an environment's inputs by year, of what is worked out from all the years at once."""


class Constants(NamedTuple):
    """What stays the same from year to year. An option that the hypothesis does not use is None."""

    biology: Biology
    capacity: Array  # [group, draw]
    survival: Array  # [group, 1, band, draw], at carrying capacity
    mortality_response: Array | None  # the same: the share by which natural mortality falls when rare
    mixing: Mixing
    calendar: Array  # [year]: the model's years
    regulating: tuple[Areas, Owners] | None
    flows: tuple[Owners, Owners] | None  # each flow's donor and receiver
    inertia: inertia.Inheritance | None
    yield_from_age: Array  # replacement yield keeps the total of these ages level
    processes: tuple[dict[str, Any], ...]  # the inputs that are not by year


class State(NamedTuple):
    """The population at the start of a year, before that year's births. Rows are the sexes, then the traits."""

    older: Array  # [group, row, age from 1, draw]
    first_calves: Array  # [group, row, draw]: the calves of the first year, which come from its age structure
    crowding: Array  # [years ago from 1, group, draw]
    resting: Array | None  # [group, draw]: last year's mothers
    alive: Array | None  # [group, draw]: 0 once a group has died out under an exhaust policy
    processes: tuple[Array | None, ...]  # [group, 1, 1, draw]: what each remembers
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
    def by_band(by_age: Array) -> Array:
        return jnp.stack([by_age[:, age] for age in structure.bands[:-1]], 1)[:, None]

    shared = structure.shared_regulation
    return Constants(
        biology=biology,
        capacity=capacity,
        survival=by_band(biology.life.survival),
        mortality_response=None if biology.mortality_response is None else by_band(biology.mortality_response),
        mixing=Mixing.of(structure, inputs),
        calendar=inputs.arrays["calendar"],
        regulating=(Areas.of(inputs, "regulating_area"), inputs.owners("regulated_group")) if shared else None,
        flows=(inputs.owners("donor"), inputs.owners("receiver")) if "donor" in inputs else None,
        inertia=inertia.prepare(structure, inputs),
        yield_from_age=inputs["replacement_yield_from_age"],
        processes=tuple(
            form.arrays(inputs, yearly=False)
            | (
                {"area": Areas.of(inputs, f"{form.prefix}area")}
                if form.cls.vectorised and "area" in form.settings
                else {}
            )
            for form in structure.processes
        ),
    )


def drivers_of(structure: Structure, inputs: Inputs) -> Drivers:
    yearly = [form.arrays(inputs, yearly=True) for form in structure.processes]
    for index, form in structure.environments.items():
        yearly[index][WORKED_OUT] = form.bind(form.arrays(inputs))._through_years()
    return Drivers(inputs.arrays["calendar"], tuple(yearly))


def at_capacity(structure: Structure, constants: Constants, name: str) -> Array:
    """One of the view's `CONSTANTS` [group, draw], or with "_by_band" [group, sex, band, draw]."""
    biology, capacity, mature = constants.biology, constants.capacity, name.startswith("mature")
    if not name.endswith("_by_band"):
        return capacity * biology.unhunted.mature_females / biology.unhunted.one_plus if mature else capacity
    life = biology.life
    by_age = equilibrium.survivors(life.survival)
    by_age = capacity[:, None] * by_age / by_age.sum(1, keepdims=True) * (life.maturity[:, 1:] if mature else 1)
    by_sex = jnp.stack([life.female_share, (1 - life.female_share) * (not mature)], 1)
    return ages.band_sums(by_sex[:, :, None] * by_age[:, None], structure.bands)
