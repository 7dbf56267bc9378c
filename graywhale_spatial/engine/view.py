"""What a process is given: the population in one year. `history.py` has the view of all the years."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine.animals import Animals, of_sex
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.derived import QUANTITIES
from graywhale_spatial.runtime.errors import InputError, suggest

Read = Callable[[str], Array]
"""Gives a record by its name."""

CONSTANTS = ("carrying_capacity", "mature_female_capacity")
_ADDING = (Stage.REMOVALS, Stage.DISPERSAL)


def position_of(structure: Structure, axis: str, name: str) -> int:
    if name not in (known := structure.labels(axis)):
        raise InputError(f"no {axis} '{name}'; {suggest(name, known)}")
    return known.index(name)


class View:
    """What the two views share."""

    def __init__(self, structure: Structure, read: Read) -> None:
        self._structure, self._reader = structure, read

    def _read(self, name: str) -> Array:
        plain = name.removesuffix("_by_band")
        quantity = QUANTITIES.get("mature_females" if plain == "mature" else plain)
        if quantity and not self._structure.form.suits(quantity):
            needs = "needs_ages" if quantity.needs_ages else "needs_rates"
            raise InputError(f"the aggregated form has no '{plain}'; give the class `{needs}: ClassVar = True`")
        if "." in name and plain not in (known := self._structure.process_results):
            raise InputError(f"no process has the result '{plain}'; {suggest(plain, known)}")
        return self._reader(name)

    def _position(self, axis: str, name: Any) -> Any:
        """A name's place on its axis. A table's columns, and a vectorised class's fields, hold such places already."""
        return position_of(self._structure, axis, name) if isinstance(name, str) else name

    def _chosen(self, groups: Any) -> Array:
        """1 for a group or for each of a list of them, or for all [..., group, 1, 1, 1]."""
        every = np.arange(len(self._structure.groups))
        chosen: Any = every >= 0 if groups is None else every < 0
        for group in [] if groups is None else groups if isinstance(groups, list | tuple) else [groups]:
            position = self._position("group", group)
            chosen = chosen | (every == (position if isinstance(position, int) else position[..., None]))
        return jnp.asarray(chosen, float)[..., None, None, None]

    def _animals(self, read: Read, weights: Array) -> Animals:
        return Animals(read, weights, self._structure, self._chosen)


class Population(View):
    """The population in one year, as a process sees it: the census, less any deaths at `Stage.START`.

    Its arrays are all [group, sex, age band, draw], with 1 for an axis that does not apply, so they combine freely
    with each other and with a process's fields. A band is a run of ages that the whole model treats alike.

    Attributes
    ----------
    year : array
        The calendar year.
    stage : Stage
        The stage whose rate is wanted.
    abundance : array
        Each group's animals aged 1 and up.
    mature_females, calves : array
        Each group's. The year's calves are there once `Stage.BIRTHS` is past.
    numbers : array
        By sex and band.
    age : array
        The first age of each band.
    capacity : array
        Each group's declared carrying capacity. Where a group has none, it is too large for any number to crowd.
    crowding : array
        As its regulation defines it, such as (number/capacity)^z, once `Stage.CAPACITY` is past.
    birth_rate, survival : array
        As they stand before this process's rate multiplies them.

    Examples
    --------
    >>> def rate(population):
    ...     harder = 1 - 0.1 * population.abundance / population.capacity
    ...     return population.only(harder, ages=gw.Span(to=0))
    """

    def __init__(self, structure: Structure, read: Read, stage: Stage | None = None) -> None:
        super().__init__(structure, read)
        self.stage = stage

    def _of_groups(self, name: str) -> Array:
        return self._read(name)[:, None, None]

    year = property(lambda self: self._read("year"))
    abundance = property(lambda self: self._of_groups("abundance"))
    mature_females = property(lambda self: self._of_groups("mature_females"))
    calves = property(lambda self: self._of_groups("calves"))
    capacity = property(lambda self: self._of_groups("carrying_capacity"))
    crowding = property(lambda self: self._of_groups("crowding"))
    birth_rate = property(lambda self: self._of_groups("birth_rate"))
    numbers = property(lambda self: self._read("census"))
    age = property(lambda self: jnp.array(self._structure.bands[:-1], float)[None, None, :, None])

    @property
    def survival(self) -> Array:
        by_band = self._read("survival")
        return by_band if self._structure.form.has_ages else by_band[:, :, -1:]

    def exposure(self, area: str) -> Array:
        """This year's exposure of each animal in an area."""
        return self._read("exposures")[self._position("area", area)]

    def in_area(self, area: str) -> Animals:
        """The animals in an area. Their numbers are [draw]."""
        return self._animals(self._read, self.exposure(area))

    def in_groups(self, groups: str | list[str] | None = None) -> Animals:
        """The animals of a group, of a list of groups, or of all. Their numbers are [draw]."""
        return self._animals(self._read, self._chosen(groups))

    def result(self, name: str) -> Array:
        """This year's value of what another process publishes, such as "food.state" [group, 1, 1, draw].

        A state is there once its process has been updated, in the order of declaration. A rate is there once its
        process has acted.
        """
        if "." not in name:
            raise InputError(f"a result is named PROCESS.RESULT; {suggest(name, self._structure.process_results)}")
        return self._of_groups(name)

    def only(
        self,
        rate: Any,
        groups: Any = None,
        *,
        sex: str | None = None,
        ages: Span | None = None,
        otherwise: float | None = None,
    ) -> Array:
        """The rate for some groups, one sex or a span of ages.

        The rest get `otherwise`: by default, the rate that changes nothing at this stage.
        """
        wanted = of_sex(sex, self._structure.sexes)[None]
        if ages is not None:
            if not self._structure.form.has_ages:
                raise InputError("the aggregated form has no ages; give the class `needs_ages: ClassVar = True`")
            wanted = wanted & self._bands_in(ages)[:, None]
        if groups is not None:
            wanted = wanted & (self._chosen(groups) > 0)
        elif wanted.all():
            return rate
        neutral = 0.0 if self.stage in _ADDING else 1.0
        return jnp.where(wanted, rate, neutral if otherwise is None else otherwise)

    def _bands_in(self, ages: Span) -> np.ndarray:
        return np.array([age in ages for age in self._structure.bands[:-1]])
