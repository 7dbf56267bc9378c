"""Sets of marked animals. Each is a copy of the numbers that shares their fate, but neither breeds nor crowds.

Marks do not act on the population. So they follow the shares that its run recorded, and cost nothing without them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import ages
from graywhale_spatial.engine.census import Census
from graywhale_spatial.engine.dispersal import Flows
from graywhale_spatial.engine.forms import dynamics_of
from graywhale_spatial.engine.forms.base import Dynamics
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.arrays import ratio, stored

COUNTS = ("abundance", "calves", "mature", "mature_females")
_FOLLOWED = (*COUNTS, *(f"{name}_by_band" for name in COUNTS), "numbers")


class Marking(NamedTuple):
    released: Array  # [year, set, 1 or draw]
    exposure: Callable[[Array], Array]  # in each set's area, given a year's position [set, group, sex, age, draw]
    component: str
    first_year: Any  # the share of marks that is kept, on living animals, beyond what the model's rates take
    later_years: Any
    female_share: Any = None  # [set, draw]; by default, that of the animals present
    after_removals: bool = False


def follow(structure: Structure, read: Callable[[str], Any], marking: Marking, years: range) -> dict[str, Array]:
    """Each of the `_FOLLOWED` [year, set, group, ..., draw] at the census, before that year's releases join.

    `years` are positions. Inside, marks are [group, set, sex, age, draw].
    """
    names = ["numbers", "surviving_share", "end_share", *["moving_share", "staying_share"] * bool(structure.flows)]
    names += ["natural_share"] if marking.after_removals else []
    yearly = {name: read(name) for name in names} | {"released": marking.released}
    yearly = {name: each[years.start : years.stop] for name, each in yearly.items()} | {"year": jnp.array(years)}
    if structure.by_year("maturity").any():
        yearly["maturity"] = read("yearly_maturity")[years.start : years.stop]
    first_maturity, dynamics = read("maturity"), dynamics_of(structure)

    def for_each_age(share: Array) -> Array:
        return ages.by_every_age(share, structure.bands)

    def advance(marks: Array, year: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        maturity = year.get("maturity", first_maturity)
        markable = _markable(structure, marking.component, maturity)
        present = jnp.swapaxes(marking.exposure(year["year"]) * (year["numbers"] * markable), 0, 1)
        kept = marks * marking.later_years
        joining = _joining(present, year["released"], marking.female_share) * marking.first_year
        surviving = for_each_age(year["surviving_share"])[:, None]
        if marking.after_removals:
            left = kept * surviving + joining * for_each_age(year["natural_share"])[:, None]
        else:
            left = (kept + joining) * surviving
        if structure.flows:
            first = structure.first_dispersing_age
            older = Flows(structure).move(stored(left[..., first:, :]), year["moving_share"], year["staying_share"])
            left = jnp.concatenate([left[..., :first, :], older], -2)
        left = left * for_each_age(year["end_share"])[:, None]
        return stored(_a_year_older(dynamics, left)), _counted(structure, marks, maturity)

    groups, *cells = yearly["numbers"].shape[1:]
    none = jnp.zeros((groups, marking.released.shape[1], *cells))
    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), none, yearly)[1]


def _joining(present: Array, released: Array, female_share: Array | None) -> Array:
    """The marks [set, draw], shared among the animals present [group, set, sex, age, draw]."""
    if female_share is None:
        return present * ratio(released, present.sum((0, 2, 3)))[:, None, None]
    by_sex = released[:, None] * jnp.stack([female_share, 1 - female_share], 1)
    return present * ratio(by_sex, present.sum((0, 3)))[:, :, None]


def _markable(structure: Structure, component: str, maturity: Array) -> Any:
    """The share of each [group, sex, age, draw] that is of the component."""
    if not component.startswith("mature"):
        return (np.arange(structure.ages) >= (component == "1+"))[:, None]
    return maturity[:, None] * np.array([1, component == "mature"])[:, None, None]


def _a_year_older(dynamics: Dynamics, marks: Array) -> Array:
    classes = marks.reshape(len(marks), -1, *marks.shape[3:])
    older = dynamics.a_year_older(classes[:, :, 0], classes[:, :, 1:])
    return jnp.concatenate([jnp.zeros_like(older[:, :, :1]), older], 2).reshape(marks.shape)


def _counted(structure: Structure, marks: Array, maturity: Array) -> dict[str, Array]:
    def of_one_set(numbers: Array) -> dict[str, Array]:
        census = Census(structure, numbers[:, :, 1:], maturity[:, 1:])
        census.add_calves(numbers[:, :, 0], None)
        return {name: getattr(census, name) for name in _FOLLOWED}

    return jax.vmap(of_one_set, 1)(marks)
