"""The animals of an area or of some groups, as processes and kinds of data see them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine import ages as age_axis
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.derived import CAUSES
from graywhale_spatial.numerics.arrays import ratio
from graywhale_spatial.runtime.errors import InputError, suggest

_COMPONENTS = {
    "0+": ("abundance", "calves"),
    "1+": ("abundance",),
    "mature": ("mature",),
    "mature_females": ("mature_females",),
}


class Animals:
    """The animals of an area, each weighted by its exposure there, or those of some groups.

    It comes from `in_area`, `in_groups`, `in_catch` or `exposed_to`. Each number has the shape of the years and areas
    asked for, then the draw.

    Attributes
    ----------
    total : array
        Animals aged 1 and up.
    calves, mature, mature_females : array
        Males are taken to mature as females do. The aggregated form has none of these.
    capacity : array
        The `total` if every group stood at its carrying capacity. For a process, that is the declared one.

    Examples
    --------
    >>> def male_share(population, rows):
    ...     here = population.in_area("bay", rows.year)
    ...     return here.count(sex="male") / here.total
    """

    def __init__(
        self,
        read: Callable[[str], Array],
        weights: Array,
        structure: Structure,
        chosen: Any,
        removed_here: Callable[[str], Array] | None = None,
    ) -> None:
        self._read, self._weights = read, weights
        self._structure, self._chosen = structure, chosen
        self._removed_here = removed_here

    def of(self, groups: Any = None, sex: str | None = None) -> "Animals":
        """Those among them of a group or a list of groups, or of one sex."""
        chosen, everyone = self._chosen(groups), self._removed_here

        def removed_here(name: str) -> Array:
            if sex is not None:
                raise InputError(f"'{name}' is not known by sex here; for a fleet's, use `in_catch`")
            assert everyone is not None
            return everyone(name) * chosen[..., 0, 0, :]

        weights = self._weights if groups is None else self._weights * chosen
        weights = weights if sex is None else weights * of_sex(sex, self._structure.sexes)
        return Animals(self._read, weights, self._structure, self._chosen, everyone and removed_here)

    def by_group(self, quantity: str) -> Array:
        """Each group's part of `sum_of`. That axis comes before the draw."""
        if self._removed_here and quantity in CAUSES:
            return self._removed_here(quantity)
        if self._weights.shape[-3:-1] == (1, 1):
            return self._weights[..., 0, 0, :] * self._read(quantity)
        return (self._weights * self._read(f"{quantity}_by_band")).sum((-3, -2))

    def sum_of(self, quantity: str) -> Array:
        """The sum of a yearly result that each group has, such as "natural_deaths".

        An area's "removals", "catch", "bycatch" and "other_removals" are the deaths that occur there. Any other result
        is weighted by exposure. Where that differs by sex or age, an area has only those of the attributes, and
        "natural_deaths": ask `in_groups` for the rest.
        """
        return self.by_group(quantity).sum(-2)

    def mean_of(self, quantity: str) -> Array:
        """The mean over the 1+ animals of a yearly result that each group has, such as a process's "food.state"."""
        present = self.by_group("abundance")
        return ratio((present * self._read(quantity)).sum(-2), present.sum(-2))

    total = property(lambda self: self.sum_of("abundance"))
    calves = property(lambda self: self.sum_of("calves"))
    mature = property(lambda self: self.sum_of("mature"))
    mature_females = property(lambda self: self.sum_of("mature_females"))
    capacity = property(lambda self: self.sum_of("carrying_capacity"))

    def number(self, component: str) -> Array:
        """The animals that are "0+" (calves included), "1+", "mature" or "mature_females"."""
        return self._of_component(component).sum(-2)

    def _of_component(self, component: str) -> Array:
        if component not in _COMPONENTS:
            raise InputError(f"no component {component!r}; {suggest(str(component), _COMPONENTS)}")
        first, *more = map(self.by_group, _COMPONENTS[component])
        return sum(more, first)

    def by_age(self) -> Array:
        """The animals of each age, from 0 to the plus group. That axis comes before the draw."""
        return (age_axis.by_every_age(self._weights, self._structure.bands) * self._read("numbers")).sum((-4, -3))

    def count(self, sex: str | None = None, ages: Span | None = None) -> Array:
        """The animals of one sex ("female" or "male") or of both, in a span of ages. Default: 1 and up."""
        wanted = np.array([age in (ages or Span(from_=1)) for age in range(self._structure.ages)])
        return (self.of(sex=sex).by_age() * wanted[:, None]).sum(-2)

    def share_of(self, groups: Any, component: str = "1+") -> Array:
        """The share of their `number` that belongs to a group, or to a list of groups."""
        present = self._of_component(component)
        return ratio((present * self._chosen(groups)[..., 0, 0, :]).sum(-2), present.sum(-2))


def of_sex(sex: str | None, sexes: int) -> np.ndarray:
    """[sex, 1, 1]."""
    if sex is not None and (sexes == 1 or sex not in ("female", "male")):
        raise InputError(
            "the aggregated form has no sexes" if sexes == 1 else f"no sex {sex!r}; give 'female' or 'male'"
        )
    return np.array([True] if sex is None else [sex == "female", sex == "male"])[:, None, None]
