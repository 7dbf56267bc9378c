"""The mixing matrix. No other module of the engine reads it.

Exposures are arrays [..., group, sex, band, draw], with 1 for the sex or the band if no exposure differs by it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.component import Input
from graywhale_spatial.components.effects import on_logit
from graywhale_spatial.declarations import varying
from graywhale_spatial.engine import binding
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.structure import StaticShift, Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import at_most, ratio

_NAME = "mixing"


def matrix_of(hypothesis: Hypothesis) -> Input:
    """[year, area, group, sex, age], without the axes by which no exposure differs."""
    by = hypothesis.exposure_by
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
    banded = binding.by_band(matrix, builder.bands)
    builder.values(_NAME, banded.dims, banded.values)
    if any(shares := [group.exposure_shares for group in builder.hypothesis.groups.values()]):
        builder.numbers(f"{_NAME}_shares", ("group",), shares)


class Mixing(NamedTuple):
    """The mixing matrix: its slots, and the table of values that they point into."""

    arrays: dict[str, Array]
    table: Array

    @classmethod
    def of(cls, inputs: Inputs) -> "Mixing":
        arrays = {name: each for name, each in inputs.arrays.items() if name.startswith(f"{_NAME}_")}
        return cls(arrays, inputs.table)

    def exposures(self, structure: Structure, area: Any, year: Any, shifts: Array | None = None) -> Array:
        """In these areas and years, which are positions that broadcast together. An `area` of ... means all.

        `shifts` [..., shift, group, draw] holds the sizes of the structure's shifts in those years.
        """
        inputs, by = Inputs(self.arrays, self.table), structure.exposure_by
        when = (year,) if "year" in by else ()

        def within(areas: Any) -> Array:
            values = _with_all_axes(inputs.at(_NAME, (*when, areas)), by)
            for index, shift in enumerate(structure.shifts if shifts is not None else ()):
                assert shifts is not None
                values = _shifted(structure, shift, values, areas, shifts[..., index, :, None, None, :])
            return values

        values = within(area)
        if f"{_NAME}_shares" not in inputs:
            return values
        total = within(...).sum(-5)
        return jnp.where(inputs[f"{_NAME}_shares"][:, None, None] > 0, ratio(values, total), values)


def _shifted(structure: Structure, shift: StaticShift, values: Array, area: Any, log_factor: Array) -> Array:
    is_moved = np.zeros(structure.sizes(("area", "group")), bool)
    is_moved[np.ix_(shift.areas, shift.groups)] = True
    factor = jnp.exp(log_factor[..., None, :, :, :, :] if area is ... else log_factor)
    moved = on_logit(at_most(values, 1.0), factor) if shift.logit else values * factor
    return jnp.where(jnp.asarray(is_moved)[area][..., None, None, None], moved, values)


def _with_all_axes(values: Array, by: tuple[str, ...]) -> Array:
    return values[(..., *(slice(None) if axis in by else None for axis in ("sex", "age")), slice(None))]
