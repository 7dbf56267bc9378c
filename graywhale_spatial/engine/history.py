"""What a kind of data is given: the population in all the model's years."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine import ages as age_axis
from graywhale_spatial.engine import marks
from graywhale_spatial.engine.animals import Animals, of_sex
from graywhale_spatial.engine.exposure import Mixing
from graywhale_spatial.engine.removals import index_by
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.view import CONSTANTS, Read, View
from graywhale_spatial.hypothesis.derived import CAUSES
from graywhale_spatial.numerics.arrays import TINY, take
from graywhale_spatial.runtime.errors import InputError


class History(View):
    """The population in all the model's years, as a kind of data sees it. Numbers are those of each year's census.

    Wherever a method takes a `year`, it is a calendar year or a column of them, such as `rows.year`. Without one, the
    result has a first axis for all the years, which `mean` and `trend` can reduce. A year that the model does not run
    through is an error.

    Examples
    --------
    >>> def change_over_five_years(population, rows):
    ...     now, then = (population.in_area("bay", year).total for year in (rows.year, rows.year - 5))
    ...     return now / then
    """

    def __init__(self, structure: Structure, mixing: Mixing, read: Read, years: range | None = None) -> None:
        super().__init__(structure, read)
        self._mixing, self._known_years = mixing, years

    def in_area(self, area: Any, year: Any = None) -> Animals:
        """The animals in an area, or in each of a column of areas."""
        area = self._position("area", area)
        position, known = self._years(year, jnp.ndim(area))

        def removed_here(name: str) -> Array:
            deaths = jnp.moveaxis(self._read("removal_deaths"), 1, 0)
            by_area = index_by(self._structure, "area", cause=CAUSES[name]).total(deaths)
            return by_area[area, position] * known[..., None]

        weights = self._exposures(area, position) * known[..., None, None, None]
        return Animals(self._in(position, year), weights, self._structure, self._chosen, removed_here)

    def _exposures(self, area: Any, year: Any) -> Array:
        shifts = self._read("shifts")[year] if self._structure.shifts else None
        return self._mixing.exposures(self._structure, self._position("area", area), year, shifts)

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
        female_share: Any = None,
        after_removals: bool = False,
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
        female_share : array [set, draw], optional
            The share of each set's marks that goes on females. Default: in proportion to the animals present.
        after_removals : bool, default False
            Whether they are released after that year's removals, and so escape them.

        Returns
        -------
        History
        """
        first, last = years or (0, len(released) - 1)
        if female_share is not None and not self._structure.form.has_ages:
            raise InputError("the aggregated form has no sexes; give the class `needs_ages: ClassVar = True`")

        def exposure(year: Array) -> Array:
            return age_axis.by_every_age(self._exposures(areas, year), self._structure.bands)

        marking = marks.Marking(released, exposure, component, first_year, later_years, female_share, after_removals)
        return _Marked(self, marks.follow(self._structure, self._reader, marking, range(first, last + 1)), sets, first)

    def survival(
        self,
        year: Any,
        later: Any,
        groups: str | list[str] | None = None,
        *,
        sex: str | None = None,
        ages: Span | None = None,
        component: str | None = None,
    ) -> Array:
        """The share of some animals at one year's census that is alive at a later one's, in any group.

        It allows for every natural death and removal, and for ageing and dispersal on the way.

        Parameters
        ----------
        year, later : int or column of years
            The two years. Where they are the same, it is 1.
        groups : str or list of str, optional
            The groups that the animals are in at first. Default: all.
        sex : {"female", "male"}, optional
            Default: both.
        ages : Span, optional
            Their ages at first.
        component : str, optional
            As for `Animals.number`. Default: "1+", or with `ages`, any animal of those ages.

        Returns
        -------
        array [row, draw]
        """
        structure, years = self._structure, len(self._read("calendar"))
        if not structure.form.has_rates:
            raise InputError("the aggregated form has no survival; give the class `needs_rates: ClassVar = True`")
        if _is_known(year, later) and np.any(np.asarray(later) < np.asarray(year)):
            raise InputError("survival runs from a year to a later one; swap them")
        (first, known), (last, also_known) = self._years(year, 0), self._years(later, 0)
        first, last = (each.reshape(-1) for each in jnp.broadcast_arrays(first, last))
        starts, sets = (first, jnp.arange(len(first))) if len(first) < years else (jnp.arange(years), first)
        released = (jnp.arange(years)[:, None] == starts)[..., None].astype(float)
        of_age = np.array([age in (ages or Span()) for age in range(structure.ages)])[:, None]
        chosen = (self._chosen(groups) * of_sex(sex, structure.sexes) * of_age)[None]
        marking = marks.Marking(released, lambda _: chosen, component or ("0+" if ages else "1+"), 1.0, 1.0)

        def read(name: str) -> Array:
            """Animals have a survival even in a year in which there are none."""
            return self._reader(name) + 1e-12 if name == "numbers" else self._reader(name)

        alive = marks.follow(structure, read, marking, range(years))["abundance"].sum(2)[last, sets]
        at_once = jnp.where(last == first, 1.0, jnp.nan)[:, None]
        return jnp.where((last > first)[:, None], alive, at_once) * known * also_known

    def removed_by(self, process: str, year: Any = None) -> Array:
        """The animals that one process removes."""
        position, known = self._years(year, 0)
        return self._read("process_removals")[position, self._position("process", process)].sum(-2) * known

    def bycatch(self, area: Any, year: Any = None) -> Array:
        """The bycatch in an area."""
        return self.in_area(area, year).sum_of("bycatch")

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
        self._require_years(first_year)
        self._require_years(last_year)
        years = self._read("calendar")[:, None, None]
        known = (first_year >= years[0]) & (last_year <= years[-1])
        inside = jnp.where(known, (years >= first_year) & (years <= last_year), jnp.nan)
        return values if values.ndim == 3 else values[:, None], inside, years

    def _years(self, year: Any, other_axes: int) -> tuple[Array, Array]:
        """The years' positions; and 1 for those that exist, else NaN, with an axis for the draw."""
        calendar = self._read("calendar")
        if year is None:
            return jnp.arange(len(calendar)).reshape(-1, *[1] * other_axes), jnp.ones(1)
        self._require_years(year)
        position = jnp.asarray(year[..., 0] if jnp.ndim(year) == 2 else year) - calendar[0]
        whole = jnp.clip(position.astype(int), 0, len(calendar) - 1)
        return whole, jnp.where(whole == position, 1.0, jnp.nan)[..., None]

    def _require_years(self, given: Any) -> None:
        """The years are known when a model is built, but no longer in compiled code."""
        years = self._known_years
        if years is None or not _is_known(given):
            return
        if outside := sorted(set(np.ravel(given).tolist()) - set(years)):
            raise InputError(
                f"it asks for the year {outside[0]:g}, but the model runs from {years[0]} to {years[-1]}; leave out "
                "the rows that need it, or widen the model's 'years'"
            )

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


def _is_known(*values: Any) -> bool:
    return not any(isinstance(each, jax.core.Tracer) for each in values)


class _Marked(History):
    """`counts` are [year from `first`, set, group, ..., draw]."""

    def __init__(self, whole: History, counts: dict[str, Array], sets: Array, first: int) -> None:
        super().__init__(whole._structure, whole._mixing, whole._reader, whole._known_years)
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
