"""What processes and kinds of data are given: the population in one year, and in all of them."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine import dispersal, marks, removals
from graywhale_spatial.engine.exposure import Animals, Areas, Mixing, Reach, of_sex
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.derived import QUANTITIES
from graywhale_spatial.numerics.arrays import TINY, take
from graywhale_spatial.runtime.errors import InputError, suggest

Read = Callable[[str], Array]
"""Gives a record by its name."""

CONSTANTS = ("carrying_capacity", "mature_female_capacity")
_ADDING = (Stage.REMOVALS, Stage.DISPERSAL)


class _View:
    def __init__(self, structure: Structure, mixing: Mixing, read: Read) -> None:
        self._structure, self._mixing, self._reader = structure, mixing, read

    def _read(self, name: str) -> Array:
        plain = name.removesuffix("_by_band")
        if self._structure.aggregated and (plain == "mature" or (plain in QUANTITIES and QUANTITIES[plain].needs_ages)):
            raise InputError(f"the aggregated form has no '{plain}'; give the class `needs_ages: ClassVar = True`")
        return self._reader(name)

    def _position(self, kind: str, name: Any) -> Any:
        """A name's place on its axis. A table's columns, and a vectorised class's fields, hold such places already."""
        if not isinstance(name, str):
            return name
        if name not in (known := self._structure.labels(kind)):
            raise InputError(f"no {kind} '{name}'; {suggest(name, known)}")
        return known.index(name)

    def _chosen(self, groups: Any) -> Array:
        """1 for a group or for each of a list of them, or for all [..., group, 1, 1, 1]."""
        every = np.arange(len(self._structure.groups))
        chosen: Any = every >= 0 if groups is None else every < 0
        for group in [] if groups is None else groups if isinstance(groups, list | tuple) else [groups]:
            position = self._position("group", group)
            chosen = chosen | (every == (position if isinstance(position, int) else position[..., None]))
        return jnp.asarray(chosen, float)[..., None, None, None]

    def _exposures(self, area: Any, year: Any) -> Array:
        return self._mixing.exposures(self._structure.exposure_by, self._position("area", area), year)

    def _animals(self, read: Read, weights: Array) -> Animals:
        return Animals(read, weights, self._structure, self._chosen)


class Population(_View):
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
        Each group's declared carrying capacity.
    crowding : array
        (number/capacity)^z in the regulating areas, once `Stage.CAPACITY` is past.
    birth_rate, survival : array
        As they stand before this process's rate multiplies them.

    Examples
    --------
    >>> def rate(population):
    ...     harder = 1 - 0.1 * population.abundance / population.capacity
    ...     return population.only(harder, ages=gw.Span(to=0))
    """

    def __init__(self, structure: Structure, mixing: Mixing, read: Read, stage: Stage | None = None) -> None:
        super().__init__(structure, mixing, read)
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
    survival = property(lambda self: self._read("survival"))
    numbers = property(lambda self: self._read("census"))
    age = property(lambda self: jnp.array(self._structure.bands[:-1], float)[None, None, :, None])

    def exposure(self, area: str) -> Array:
        """This year's exposure of each animal in an area."""
        return self._exposures(area, self._read("year_position") if "year" in self._structure.exposure_by else 0)

    def in_area(self, area: str) -> Animals:
        """The animals in an area. Their numbers are [draw]."""
        return self._animals(self._read, self.exposure(area))

    def in_groups(self, groups: str | list[str] | None = None) -> Animals:
        """The animals of a group, of a list of groups, or of all. Their numbers are [draw]."""
        return self._animals(self._read, self._chosen(groups))

    def only(self, rate: Any, groups: Any = None, *, sex: str | None = None, ages: Span | None = None) -> Array:
        """The rate for some groups, one sex or a span of ages; and for the rest, a rate that changes nothing."""
        bands, wanted = self._structure.bands, of_sex(sex, self._structure.sexes)[None]
        if ages is not None:
            inside = np.array([age in ages for age in range(bands[-1])])
            if self._structure.aggregated or {*np.flatnonzero(np.diff(inside)) + 1} - {*bands}:
                raise InputError("these ages split a band of the model; return their ends from `age_breaks`")
            wanted = wanted & inside[list(bands[:-1]), None]
        if groups is None and wanted.all():
            return rate
        return jnp.where((self._chosen(groups) > 0) & wanted, rate, 0.0 if self.stage in _ADDING else 1.0)

    def _gear(self, areas: Areas, selectivity: Array) -> Reach:
        """Selectivity·exposure, for selectivities [unit, band, draw] or [unit, sex, band, draw]."""
        selectivity = selectivity[:, None, None] if selectivity.ndim == 3 else selectivity[:, None]
        return Reach.of(areas, self.exposure(areas.position) * selectivity)  # type: ignore[arg-type]

    def _catch(self, gear: Reach, catch: Array) -> removals.Hunting:
        return removals.hunting(gear, catch, self.numbers)

    _bycatch = removals.Incidental
    _moving = dispersal.Moving


class History(_View):
    """The population in all the model's years, as a kind of data sees it. Numbers are those of each year's census.

    Wherever a method takes a `year`, it is a calendar year or a column of them, such as `rows.year`. Without one, the
    result has a first axis for all the years, which `mean` and `trend` can reduce. A year that the model does not run
    through gives a result that is not a number.

    Examples
    --------
    >>> def change_over_five_years(population, rows):
    ...     now, then = (population.in_area("bay", year).total for year in (rows.year, rows.year - 5))
    ...     return now / then
    """

    def in_area(self, area: Any, year: Any = None) -> Animals:
        """The animals in an area, or in each of a column of areas."""
        area = self._position("area", area)
        position, known = self._years(year, jnp.ndim(area))
        return self._animals(self._in(position, year), self._exposures(area, position) * known[..., None, None, None])

    def in_groups(self, groups: Any = None, year: Any = None) -> Animals:
        """The animals of a group, of a list of groups, or of all."""
        chosen = self._chosen(groups)
        position, known = self._years(year, chosen.ndim - 4)
        return self._animals(self._in(position, year), chosen * known[..., None, None, None])

    def in_catch(self, fleets: Any, year: Any) -> Animals:
        """The animals that a fleet takes, or a list of fleets. Their calves are no part of the `total`."""
        return self._of_fleets("caught_share", fleets, year)

    def exposed_to(self, fleets: Any, year: Any) -> Animals:
        """The animals from which a fleet takes its catch, each weighted by its selectivity and exposure."""
        return self._of_fleets("vulnerable_share", fleets, year)

    def _of_fleets(self, name: str, fleets: Any, year: Any) -> Animals:
        """In a column of fleets, −1 stands for none."""
        listed = [
            jnp.asarray(self._position("fleet", each))
            for each in (fleets if isinstance(fleets, list | tuple) else [fleets])
        ]
        shares, (position, known) = self._read(name), self._years(year, 0)
        cells = shares.reshape(-1, *shares.shape[2:])
        weights = sum(
            take(cells, position * shares.shape[1] + jnp.maximum(each, 0)) * (each >= 0)[..., None, None, None, None]
            for each in listed
        )
        return self._animals(self._in(position, year), weights * known[..., None, None, None])

    def marked(
        self,
        areas: Any,
        released: Any,
        sets: Any,
        *,
        years: tuple[int, int] | None = None,
        component: str = "1+",
        first_year: Any = 1.0,
        later_years: Any = 1.0,
    ) -> "History":
        """The same view of marked animals alone. They join after the census of their year, and then share its fate.

        Parameters
        ----------
        areas : array [set]
            The position of the area in which each set is released. Marks go on animals in proportion to their exposure.
        released : array [year, set, 1]
            The animals marked in each of the model's years.
        sets : array [row]
            The set that each row is about. The view then takes only columns of years, such as `rows.year`.
        years : (int, int), optional
            The positions of the first and last of the model's years to follow them through. Default: all.
        component : str, default "1+"
            The animals that are marked, as for `Animals.number`.
        first_year, later_years : array [draw], default 1
            The share of marks that is kept through the year of release, and through each later year.

        Returns
        -------
        History
        """
        first, last = years or (0, len(released) - 1)
        marking = marks.Marking(released, lambda year: self._exposures(areas, year), component, first_year, later_years)
        return _Marked(self, marks.follow(self._structure, self._reader, marking, range(first, last + 1)), sets, first)

    def bycatch(self, area: Any, year: Any = None) -> Array:
        """The bycatch in an area."""
        causes = self._read("bycatch_areas") == jnp.asarray(self._position("area", area))[..., None]
        return self._picked("bycatch_by_area", causes.argmax(-1), year) * causes.any(-1)[..., None]

    def dispersal(self, link: Any, year: Any = None) -> Array:
        """The animals that a dispersal link's rate moves: gross, and without pulses."""
        return self._picked("dispersal", self._position("link", link), year)

    def deviation(self, environment: Any, year: Any = None) -> Array:
        """An environment's deviation, without any event deviation."""
        return self._picked("deviation", self._position("environment", environment), year)

    def mean(self, values: Array, first_year: Any, last_year: Any) -> Array:
        """The mean over a span of years, of values that have all the years."""
        values, inside, _ = self._over(values, first_year, last_year)
        return (values * (inside / (last_year - first_year + 1))).sum(0)

    def trend(self, values: Array, first_year: Any, last_year: Any) -> Array:
        """The least-squares slope of their logarithms on year, over a span of years."""
        values, inside, years = self._over(values, first_year, last_year)
        centred = inside * (years - (first_year + last_year) / 2)
        return (jnp.log(jnp.maximum(values, TINY)) * (centred / (centred**2).sum(0))).sum(0)

    def _over(self, values: Array, first_year: Any, last_year: Any) -> tuple[Array, Array, Array]:
        years = self._read("calendar")[:, None, None]
        known = (first_year >= years[0]) & (last_year <= years[-1])
        inside = jnp.where(known, (years >= first_year) & (years <= last_year), jnp.nan)
        return values if values.ndim == 3 else values[:, None], inside, years

    def _years(self, year: Any, other_axes: int) -> tuple[Array, Array]:
        """The years' positions; and 1 for those that exist, else NaN, with an axis for the draw."""
        calendar = self._read("calendar")
        if year is None:
            return jnp.arange(len(calendar)).reshape(-1, *[1] * other_axes), jnp.ones(1)
        position = jnp.asarray(year[..., 0] if jnp.ndim(year) == 2 else year) - calendar[0]
        whole = jnp.clip(position.astype(int), 0, len(calendar) - 1)
        return whole, jnp.where(whole == position, 1.0, jnp.nan)[..., None]

    def _in(self, position: Array, year: Any) -> Read:
        def read(name: str) -> Array:
            values = self._read(name)
            if name.removesuffix("_by_band") in CONSTANTS:
                return values
            return values.reshape(*position.shape, *values.shape[1:]) if year is None else take(values, position)

        return read

    def _picked(self, name: str, index: Any, year: Any) -> Array:
        if year is None:
            return self._read(name)[:, index]
        position, known = self._years(year, 0)
        return self._read(name)[position, index] * known


class _Marked(History):
    """`counts` are [year from `first`, set, group, ..., draw]."""

    def __init__(self, whole: History, counts: dict[str, Array], sets: Array, first: int) -> None:
        super().__init__(whole._structure, whole._mixing, whole._reader)
        self._counts, self._sets, self._first = counts, sets, first

    def _in(self, position: Array, year: Any) -> Read:
        def read(name: str) -> Array:
            if year is None or name not in self._counts:
                raise InputError("of marked animals there are only numbers, and only in a column of years")
            counts, since = self._counts[name], position - self._first
            inside = jnp.clip(since, 0, len(counts) - 1)
            values = take(counts.reshape(-1, *counts.shape[2:]), inside * counts.shape[1] + self._sets)
            return values * jnp.where(inside == since, 1.0, jnp.nan).reshape(-1, *[1] * (values.ndim - 1))

        return read
