"""A hypothesis's numbers as labelled arrays. Each process declares its own through a `Builder`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.base import Value
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.parameters.slots import Slots


class Builder:
    """Collects arrays with named axes. A variable `x_slot` holds slots of values that may be parameters."""

    def __init__(self, hypothesis: Hypothesis, slots: Slots, bands: Sequence[int]) -> None:
        self.hypothesis = hypothesis
        self.slots = slots
        self.bands = list(bands[:-1])
        self.groups = list(hypothesis.groups)
        self.variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}

    def numbers(self, name: str, dims: tuple[str, ...], values: Any, dtype: type = float) -> None:
        self.variables[name] = (dims, np.asarray(values, dtype=dtype))

    def values(self, name: str, dims: tuple[str, ...], values: Any) -> None:
        slots = np.frompyfunc(self.slots.of, 1, 1)(np.array(values, dtype=object))
        self.numbers(f"{name}_slot", dims, slots, np.int32)

    def exposure(self, area: str) -> list[Value]:
        """Each group's exposure in an area."""
        return [self.hypothesis.mixing[group].get(area, 0.0) for group in self.groups]

    def chosen(self, groups: Sequence[str] | None) -> list[bool]:
        """Which groups are among those named. None names them all."""
        return [groups is None or group in groups for group in self.groups]

    def during(self, years: Any) -> list[bool]:
        """Which of the model's years are in a list or span."""
        return [year in years for year in self.hypothesis.year_range]

    def dataset(self) -> xr.Dataset:
        hypothesis = self.hypothesis
        labels = {
            "year": list(hypothesis.year_range),
            "group": self.groups,
            "stock": list(hypothesis.stocks),
            "area": list(hypothesis.areas),
            "sex": ["both"] if hypothesis.aggregated else ["female", "male"],
            "age": [0, 1] if hypothesis.aggregated else list(range(hypothesis.max_age + 1)),
            "from_age": self.bands,
            "fleet": list(hypothesis.fleets),
            "bycatch_area": list(hypothesis.bycatch),
            "link": list(hypothesis.dispersal),
            "environment": list(hypothesis.environment),
        }
        return xr.Dataset(self.variables, {name: values for name, values in labels.items() if values})
