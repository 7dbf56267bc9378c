"""A hypothesis's numbers as labelled arrays: a `Builder` collects them, and compiled code reads them as `Inputs`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from graywhale_spatial.declarations.varying import Blend
from graywhale_spatial.engine.slots import Slots
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import take


class Builder:
    """Collects arrays with named axes.

    Values that may be parameters are kept as `x_slot`, their slots in the table of values. Where some lie on a line
    between two values, `x_next_slot` and `x_weight` give the other end and the position.
    """

    def __init__(self, hypothesis: Hypothesis, slots: Slots, bands: Sequence[int]) -> None:
        self.hypothesis = hypothesis
        self.slots = slots
        self.bands = tuple(bands)
        self.groups = list(hypothesis.groups)
        self.variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}

    def numbers(self, name: str, dims: tuple[str, ...], values: Any, dtype: Any = float) -> None:
        self.variables[name] = (dims, np.asarray(values, dtype=dtype))

    def values(self, name: str, dims: tuple[str, ...], values: Any) -> None:
        cells = np.array(values, dtype=object)

        def slot(cell: Any, end: str) -> int:
            return self.slots.of(getattr(cell, end) if isinstance(cell, Blend) else cell)

        self.numbers(f"{name}_slot", dims, np.frompyfunc(slot, 2, 1)(cells, "one"), np.int32)
        if any(isinstance(cell, Blend) for cell in cells.flat):
            self.numbers(f"{name}_next_slot", dims, np.frompyfunc(slot, 2, 1)(cells, "other"), np.int32)
            self.numbers(f"{name}_weight", dims, np.frompyfunc(getattr, 3, 1)(cells, "weight", 0.0))

    def dataset(self) -> xr.Dataset:
        hypothesis = self.hypothesis
        labels = {
            "year": list(hypothesis.year_range),
            "group": self.groups,
            "stock": list(hypothesis.stocks),
            "area": list(hypothesis.areas),
            "sex": list(hypothesis.model_form.sexes),
            "age": list(hypothesis.model_form.ages),
            "from_age": list(self.bands[:-1]),
            "fleet": list(hypothesis.catch_records),
            "process": list(hypothesis.removal_processes),
            "link": list(hypothesis.links),
            "environment": list(hypothesis.deviation_series),
        }
        return xr.Dataset(self.variables, {name: values for name, values in labels.items() if values})


class Inputs:
    """A model's `arrays` by name, each with a last axis for the draw. `table` is [slot, draw]."""

    def __init__(self, arrays: Mapping[str, Any], table: Any) -> None:
        self.arrays = arrays
        self.table = table

    def __getitem__(self, name: str) -> Array:
        return self.at(name, ...)

    def __contains__(self, name: object) -> bool:
        return name in self.arrays or f"{name}_slot" in self.arrays

    def at(self, name: str, index: Any) -> Array:
        """`self[name][index]`, looking up only the values that are wanted."""
        if f"{name}_slot" not in self.arrays:
            return self.arrays[name][index][..., None]
        look_up = take if isinstance(self.table, Array) else lambda table, slots: table[slots]
        values = look_up(self.table, self.arrays[f"{name}_slot"][index])
        if f"{name}_weight" not in self.arrays:
            return values
        others = look_up(self.table, self.arrays[f"{name}_next_slot"][index])
        return values + self.at(f"{name}_weight", index) * (others - values)
