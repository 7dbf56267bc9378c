"""The engine, run through the past and then a few years at a time, for one batch of draws."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import quantities
from graywhale_spatial.dynamics.model import Model
from graywhale_spatial.dynamics.population import Drivers, Population, State
from graywhale_spatial.dynamics.records import Records
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.dynamics.year import step
from graywhale_spatial.runtime.compilation import compiled, on_device

RECORDS = frozenset({"abundance", "mature_females", "catch", "bycatch", "fleet_catch", "untaken_catch", "died_out"})
_WIDEST = 448

Yearly = dict[str, np.ndarray]
"""Arrays [year, ..., replicate] by name."""


class Hazard(NamedTuple):
    """Event deviations that strike only while the groups of their environment are numerous enough."""

    deviation: Any  # [year, group, replicate]: zero in a year without an event
    threshold: Any  # [group, replicate]: the 1+ number that must be exceeded
    counted: Any  # [group, group, 1]: for each group, those that count toward its threshold


def batch_width(model: Model) -> int:
    """The same for any number of replicates, so that a replicate's results do not depend on that number."""
    return min(_WIDEST, 4 * model.batch)


class Stepper:
    """`history` holds the records of the first `past` years, and `fitted` the drivers of all the model's years."""

    def __init__(self, model: Model, draws: np.ndarray, past: int) -> None:
        self._structure, self._count = model.structure, draws.shape[1]
        self._lanes = np.minimum(np.arange(batch_width(model)), self._count - 1)
        arguments = (model.device_arrays, model.table(draws, len(self._lanes)))
        population, self.present, *shown = compiled(_the_past, (model.structure, past), *arguments)(*arguments)
        self._population = on_device(population)
        self._call: Callable[..., Any] | None = None
        self.history, self.capacities, self.fitted = self._narrowed(shown)
        self.capacity = self.capacities["carrying_capacity"]

    def advance(self, state: State, drivers: Drivers, hazard: Hazard | None) -> tuple[State, Yearly]:
        """Run on from `present`, or from a state that this returned. Every call must have as many years."""
        arguments = (self._population, state, *jax.tree.map(self._widened, (drivers, hazard)))
        call = self._call = self._call or compiled(_some_years, self._structure, *arguments)
        state, records = call(*arguments)
        return state, self._narrowed(records)

    def _widened(self, array: np.ndarray) -> np.ndarray:
        if array.ndim == 1 or array.shape[-1] == len(self._lanes):
            return array
        return array.take(self._lanes, -1, mode="clip")

    def _narrowed(self, arrays: Any) -> Any:
        return jax.tree.map(lambda array: array[..., : self._count] if array.ndim > 1 else array, arrays)


def _the_past(static: tuple[Structure, int], arrays: Mapping[str, Array], table: Array) -> tuple[Any, ...]:
    structure, past = static
    run = Run(structure, arrays, table, RECORDS)
    state, records = run.through(run.drivers.until(past))
    if run.drivers.shift is not None:
        records["deviation"] = run.drivers.shift[:past]
    capacities = ["carrying_capacity"] + ["mature_female_capacity"] * (not structure.aggregated)
    return run.population, state, records, {name: quantities.of(run, name) for name in capacities}, run.drivers


def _some_years(
    structure: Structure, population: Population, state: State, drivers: Drivers, hazard: Hazard | None
) -> tuple[State, dict[str, Array]]:
    def one_year(now: State, given: tuple[Drivers, Array | None]) -> tuple[State, dict[str, Array]]:
        year, event = given
        if hazard is not None and year.shift is not None and event is not None:
            census = step(structure, population, now, year).abundance  # Only the census is compiled from this step.
            struck = (hazard.counted * census).sum(1) > hazard.threshold
            year = year._replace(shift=year.shift + jnp.where(struck, event, 0.0))
        happened = step(structure, population, now, year)
        records = Records(structure, population, happened).keep(RECORDS)
        return happened.after, records if year.shift is None else records | {"deviation": year.shift}

    return jax.lax.scan(one_year, state, (drivers, None if hazard is None else hazard.deviation))
