"""A run of the model for a batch of parameter values, inside compiled code. Its parts are worked out on demand."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine import records, reference_points, start
from graywhale_spatial.engine.backwards import Backwards, Solution
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.exposure import Mixing
from graywhale_spatial.engine.forms import dynamics_of
from graywhale_spatial.engine.history import History
from graywhale_spatial.engine.inputs import Inputs
from graywhale_spatial.engine.records import YearRecords
from graywhale_spatial.engine.shooting import Shooting
from graywhale_spatial.engine.slots import complete, table_of
from graywhale_spatial.engine.state import Constants, Drivers, State, drivers_of
from graywhale_spatial.engine.steady import SteadyStates
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.view import CONSTANTS
from graywhale_spatial.engine.year import run_years
from graywhale_spatial.numerics.roots import TOLERANCE
from graywhale_spatial.runtime.errors import InputError, suggest

Reading = Callable[[History], Any]


class Run:
    """`draws` is [parameter, draw], or a whole table of values [slot, draw].

    `wanted` names what the caller will read of each year, so that one pass keeps it all. `tolerance` is that of a
    backwards start. With `shooting`, the draws have its further rows.
    """

    def __init__(
        self,
        structure: Structure,
        arrays: Mapping[str, Array],
        draws: Array,
        wanted: Iterable[str],
        tolerance: float = TOLERANCE,
        shooting: Shooting | None = None,
    ) -> None:
        self._tolerance = tolerance
        self._shooting = shooting
        self._rows = draws
        if shooting:
            draws = draws[: shooting.parameters]
        self.structure = structure
        self.given, values = complete(
            table_of(arrays, draws), structure.formulas, arrays["slot_low"], arrays["slot_high"]
        )
        self.inputs = Inputs(arrays, values)
        self.records = {"abundance", "untaken_removals", *wanted} | ({"shifts"} if structure.shifts else set())
        self._dims = records.dims_of(structure)

    @cached_property
    def biology(self) -> Biology:
        return dynamics_of(self.structure).biology(self.inputs)

    @cached_property
    def drivers(self) -> Drivers:
        return drivers_of(self.structure, self.inputs)

    @cached_property
    def backwards(self) -> Backwards:
        return Backwards(self.structure, self.inputs, self.biology, self.drivers, self._tolerance)

    @cached_property
    def solution(self) -> Solution:
        return self.backwards.solve()

    @cached_property
    def steady(self) -> SteadyStates:
        return self.backwards.steady_states(self.solution.capacity)

    @property
    def constants(self) -> Constants:
        return self.steady.constants

    @cached_property
    def beginning(self) -> tuple[State, Array]:
        """The first year's state, and how far it is from any steady population."""
        return start.first_state(self.steady, self.inputs, self.solution.depletion)

    @cached_property
    def history(self) -> dict[str, Array]:
        """Each record [year, ..., draw]."""

        def record(year: Any) -> dict[str, Array]:
            return YearRecords(year).keep(self.records)

        arguments = (self.structure, self.constants, self.beginning[0], self.drivers, record)
        if self._shooting and self._shooting.cuts:
            return self._shooting.run_years(self._rows, *arguments)
        return run_years(*arguments)[1]

    @cached_property
    def sustainable(self) -> reference_points.Sustainable:
        return reference_points.sustainable(self.steady)

    @property
    def view(self) -> History:
        return History(self.structure, Mixing.of(self.inputs), self.read)

    def read(self, name: str) -> Any:
        """A record [year, ..., draw], or something else that the view offers."""
        if name in self._dims:
            return self.history[name]
        if name.removesuffix("_by_band") in CONSTANTS:
            return self.steady.at_capacity(name)
        if name == "maturity":
            return self.biology.life.maturity
        if name == "calendar":
            return self.inputs.arrays[name]
        if name.endswith("_by_band"):
            plain = name.removesuffix("_by_band")
            raise InputError(f"'{plain}' is not known by sex and age, as these animals need; ask `in_groups` for it")
        by_group = [each for each, dims in self._dims.items() if dims == ("group",)]
        raise InputError(f"no yearly result '{name}'; {suggest(name, by_group)}")

    def keep_for(self, reading: Reading, years: range | None = None) -> None:
        """Have the one pass through the years keep whatever `reading` will ask of the view.

        That is found by tracing it on placeholders. With the model's `years`, any other that it asks for is an error.
        """
        structure, draws = self.structure, self.given.shape[-1]

        def placeholder(name: str) -> Array:
            if name in self._dims:
                self.records.add(name)
                return jnp.zeros((len(self.inputs.arrays["calendar"]), *structure.sizes(self._dims[name]), draws))
            if name.removesuffix("_by_band") in CONSTANTS:
                dims = self._dims["abundance_by_band" if name.endswith("_by_band") else "abundance"]
                return jnp.zeros((*structure.sizes(dims), draws))
            if name == "maturity":
                return jnp.zeros((*structure.sizes(("group", "age")), draws))
            return self.read(name)

        def trace() -> None:
            reading(History(structure, Mixing.of(self.inputs), placeholder, years))

        jax.eval_shape(trace)
