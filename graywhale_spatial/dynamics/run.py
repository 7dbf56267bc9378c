"""A run of the model for a batch of parameter values, inside compiled code. Its parts are worked out on demand."""

from collections.abc import Iterable, Mapping
from functools import cached_property

from jax import Array

from graywhale_spatial.dynamics import biology, reference_points, start
from graywhale_spatial.dynamics.arrays import Inputs
from graywhale_spatial.dynamics.backwards import Backwards, Effort, Solution
from graywhale_spatial.dynamics.population import Drivers, Population, State, drivers_of, population_of
from graywhale_spatial.dynamics.records import Records
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.dynamics.year import run_years
from graywhale_spatial.parameters.slots import complete

_ALWAYS = frozenset({"abundance", "untaken_catch"})


class Run:
    """`table` is [slot, draw]. `records` names what the caller will read of each year, so one pass keeps it all."""

    def __init__(
        self,
        structure: Structure,
        arrays: Mapping[str, Array],
        table: Array,
        records: Iterable[str],
        effort: Effort | None = None,
    ) -> None:
        self._effort = effort or Effort()
        self.structure = structure
        self.given, values = complete(table, structure.formulas, arrays["slot_low"], arrays["slot_high"])
        self.inputs = Inputs(arrays, values)
        self.records = _ALWAYS | set(records)

    @cached_property
    def biology(self) -> biology.Biology:
        return biology.of(self.structure, self.inputs)

    @cached_property
    def drivers(self) -> Drivers:
        return drivers_of(self.inputs)

    @cached_property
    def backwards(self) -> Backwards:
        return Backwards(self.structure, self.inputs, self.biology, self.drivers, self._effort)

    @cached_property
    def solution(self) -> Solution:
        return self.backwards.solve()

    @cached_property
    def population(self) -> Population:
        return population_of(self.structure, self.inputs, self.biology, self.solution.capacity)

    @cached_property
    def beginning(self) -> tuple[State, Array]:
        """The first year's state, and how far it is from any steady population."""
        return start.first_state(self.structure, self.inputs, self.biology, *self.solution[:2])

    @cached_property
    def history(self) -> dict[str, Array]:
        """Each record [year, ..., draw]."""
        return self.through(self.drivers)[1]

    def through(self, drivers: Drivers) -> tuple[State, dict[str, Array]]:
        """The state after running from the first year with these drivers, and the records of those years."""
        return advance(self.structure, self.population, self.beginning[0], drivers, self.records)

    @cached_property
    def sustainable(self) -> reference_points.Sustainable:
        return reference_points.sustainable(self.structure, self.population)


def advance(
    structure: Structure, population: Population, state: State, drivers: Drivers, records: frozenset[str]
) -> tuple[State, dict[str, Array]]:
    """Run on from any state: history and projections are the same years in the same code."""
    return run_years(
        structure, population, state, drivers, lambda year: Records(structure, population, year).keep(records)
    )
