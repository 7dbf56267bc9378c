"""Where exposure meets numbers. No other module reads the mixing matrix.

Exposures are arrays [..., group, sex, band, draw], with 1 for the sex or the band if no exposure differs by it.
`Animals` weighs a population by them. `Reach` does the same for many fleets or areas at once inside the year's loop.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.component import Input
from graywhale_spatial.components.processes.environment import on_logit
from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine import ages as age_axis
from graywhale_spatial.engine import forms
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import at_most, ratio
from graywhale_spatial.numerics.owners import FEW_GROUPS
from graywhale_spatial.runtime.errors import InputError, suggest

_NAME = "mixing"
_COMPONENTS = {
    "0+": ("abundance", "calves"),
    "1+": ("abundance",),
    "mature": ("mature",),
    "mature_females": ("mature_females",),
}


def matrix_of(hypothesis: Hypothesis) -> Input:
    """[year, area, group, sex, age], without the axes by which no exposure differs."""
    by = hypothesis._exposure_by
    years = hypothesis.year_range if "year" in by else hypothesis.year_range[:1]
    sexes, ages = 2 if "sex" in by else 1, hypothesis.max_age + 1 if "age" in by else 1
    areas = {area: index for index, area in enumerate(hypothesis.areas)}
    cells = np.full((len(years), len(areas), len(hypothesis.groups), sexes, ages), 0.0, dtype=object)
    for index, group in enumerate(hypothesis.groups):
        for area, each in hypothesis.mixing[group].items():
            own = years if isinstance(each, varying.ByYear) else years[:1]
            cells[:, areas[area], index] = varying.spelt_out(each, own, sexes, ages)
    dims = ("year", "area", "group", "sex", "age")
    wanted = {dim: dim in ("area", "group", *by) for dim in dims}
    return Input(cells[tuple(slice(None) if wanted[dim] else 0 for dim in dims)], tuple(filter(wanted.get, dims)))


def declare(builder: Builder, matrix: Input) -> None:
    banded = forms.by_band(matrix, builder.bands)
    builder.values(_NAME, banded.dims, banded.values)
    if any(shares := [group.exposure_shares for group in builder.hypothesis.groups.values()]):
        builder.numbers(f"{_NAME}_shares", ("group",), shares)


class Shift(NamedTuple):
    """What an environment does to exposures."""

    moved: Array  # [area, group, 1, 1, 1]: 1 where they deviate
    on_logit: Array  # 1 or 0
    deviation: Array  # [year, group or 1, 1, 1, draw]; within a year, without that axis

    def applied(self, values: Array, area: Any, year: Any) -> Array:
        now = self.deviation if self.deviation.ndim == 4 else self.deviation[year]
        factor = jnp.exp(self.moved[area] * (now[..., None, :, :, :, :] if area is ... else now))
        return jnp.where(self.on_logit, on_logit(at_most(values, 1.0), factor), values * factor)


class Mixing(NamedTuple):
    """The mixing matrix: its slots, the table of values that they point into, and its deviations by process."""

    arrays: dict[str, Array]
    table: Array
    shifts: dict[int, Shift]

    @classmethod
    def of(cls, structure: Structure, inputs: Inputs) -> "Mixing":
        shifts = {}
        for index, form in structure.environments.items():
            if "exposure" in form.settings["moves"]:
                each = form.bind(form.arrays(inputs))
                moved = jnp.swapaxes(each.areas, 0, 1)[..., None, None]
                shifts[index] = Shift(moved, jnp.array(each.link == "logit"), each._through_years()["deviation"])
        arrays = {name: each for name, each in inputs.arrays.items() if name.startswith(f"{_NAME}_")}
        return cls(arrays, inputs.table, shifts)

    def under(self, worked_out: Sequence[dict[str, Array]]) -> "Mixing":
        """In one year, which may be a future one, given what each process has worked out for it."""
        shifts = {at: each._replace(deviation=worked_out[at]["deviation"]) for at, each in self.shifts.items()}
        return self._replace(shifts=shifts)

    def exposures(self, by: tuple[str, ...], area: Any, year: Any) -> Array:
        """In these areas and years, which are positions that broadcast together. `by` is `Structure.exposure_by`."""
        inputs, when = Inputs(self.arrays, self.table), (year,) if "year" in by else ()

        def within(areas: Any) -> Array:
            values = _with_all_axes(inputs.at(_NAME, (*when, areas)), by)
            for shift in self.shifts.values():
                values = shift.applied(values, areas, year)
            return values

        values = within(area)
        if f"{_NAME}_shares" not in inputs:
            return values
        total = within(...).sum(-5)
        return jnp.where(inputs[f"{_NAME}_shares"][:, None, None] > 0, ratio(values, total), values)


def _with_all_axes(values: Array, by: tuple[str, ...]) -> Array:
    return values[(..., *(slice(None) if axis in by else None for axis in ("sex", "age")), slice(None))]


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
        The `total` if every group stood at its declared carrying capacity.

    Examples
    --------
    >>> def male_share(population, rows):
    ...     here = population.in_area("bay", rows.year)
    ...     return here.count(sex="male") / here.total
    """

    def __init__(self, read: Callable[[str], Array], weights: Array, structure: Structure, chosen: Any) -> None:
        self._read, self._weights, self._structure, self._chosen = read, weights, structure, chosen

    def of(self, groups: Any = None, sex: str | None = None) -> "Animals":
        """Those among them of a group or a list of groups, or of one sex."""
        weights = self._weights if groups is None else self._weights * self._chosen(groups)
        weights = weights if sex is None else weights * of_sex(sex, self._structure.sexes)
        return Animals(self._read, weights, self._structure, self._chosen)

    def _by_group(self, name: str) -> Array:
        if self._weights.shape[-3:-1] == (1, 1):
            return self._weights[..., 0, 0, :] * self._read(name)
        return (self._weights * self._read(f"{name}_by_band")).sum((-3, -2))

    def sum_of(self, quantity: str) -> Array:
        """The sum of a yearly result that each group has, such as "natural_deaths" or "catch".

        Where exposure differs by sex or age, an area has only the attributes' results: ask `in_groups` for others.
        """
        return self._by_group(quantity).sum(-2)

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
        first, *more = map(self._by_group, _COMPONENTS[component])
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


class Areas(NamedTuple):
    """The area of each of several units, such as fleets.

    Among many groups each unit reaches only a few. It then lists those groups, and each group its units, so that a
    year's work grows with the exposures that are not zero. Short lists are filled up with exposures that are.
    """

    position: Array  # [unit]
    groups: Array | None  # [unit, place]
    units: Array | None  # [place, group]

    @classmethod
    def of(cls, inputs: Inputs, name: str) -> "Areas":
        return cls(*(inputs.arrays.get(name + part) for part in ("", "_groups", "_units")))  # type: ignore[arg-type]


def declare_reach(builder: Builder, name: str, unit: str, areas: Sequence[int], owners: Sequence[int] = ()) -> None:
    """A unit with an owner always reaches that group. An area of −1 holds no other."""
    builder.numbers(name, (unit,), areas, np.int32)
    hypothesis, names = builder.hypothesis, list(builder.hypothesis.areas)
    if len(builder.groups) > FEW_GROUPS:
        reached = np.array([[a >= 0 and names[a] in hypothesis.mixing[g] for g in builder.groups] for a in areas])
        reached[np.arange(len(owners)), np.array(owners, int)] = True
        builder.numbers(f"{name}_groups", (unit, f"{name}_group"), _listed(reached), np.int32)
        builder.numbers(f"{name}_units", (f"{name}_unit", "group"), _listed(reached.T).T, np.int32)


def _listed(reached: np.ndarray) -> np.ndarray:
    return np.argsort(~reached, axis=1, kind="stable")[:, : max(1, reached.sum(1).max())]


class Reach(NamedTuple):
    """Weights for pairs of a unit and a group. With few groups there are no lists, and every pair has a place."""

    by_unit: Array  # [unit, place, sex, band, draw]
    by_group: Array  # [place, group, sex, band, draw]
    areas: Areas

    @classmethod
    def of(cls, areas: Areas, weights: Array) -> "Reach":
        """For weights [unit, group, sex, band, draw] that are zero wherever the exposure is."""
        if areas.groups is None or areas.units is None:
            return cls(weights, weights, areas)
        by_unit = weights[jnp.arange(len(areas.groups))[:, None], areas.groups]
        return cls(by_unit, weights[areas.units, jnp.arange(areas.units.shape[1])], areas)

    def dense(self, groups: int) -> Array:
        """The weight of every pair [unit, group, sex, band, draw]."""
        if self.areas.groups is None:
            return self.by_unit
        is_group = self.areas.groups[:, :, None] == np.arange(groups)
        return jnp.where(is_group[..., None, None, None], self.by_unit[:, :, None], 0.0).sum(1)

    def of_pairs(self, units: Array, groups: Array) -> Array:
        """The weights of some units, each for a group that it reaches [pair, sex, band, draw]."""
        lists = self.areas.groups
        return self.by_unit[units, groups if lists is None else (lists[units] == groups[:, None]).argmax(1)]

    def by_sex(self, numbers: Array) -> Array:
        """Σ weight·N over groups and bands [unit, sex, draw], for numbers [group, sex, band, draw]."""
        groups = self.areas.groups
        return (self.by_unit * (numbers[None] if groups is None else numbers[groups])).sum((1, 3))

    def total(self, numbers: Array) -> Array:
        """The same over the sexes too [unit, draw]."""
        return self.by_sex(numbers.sum(1, keepdims=True) if self.by_unit.shape[2] == 1 else numbers).sum(1)

    def rate(self, by_unit: Array) -> Array:
        """Σ weight·rate over units [group, sex, band, draw], for rates [unit, sex, draw]."""
        units = self.areas.units
        return (self.by_group * (by_unit[:, None] if units is None else by_unit[units])[:, :, :, None]).sum(0)
