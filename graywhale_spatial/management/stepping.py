"""The engine, run through the past and then a few years at a time, for one batch of draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import quantities
from graywhale_spatial.dynamics.forms import Form
from graywhale_spatial.dynamics.records import YearRecords
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.dynamics.state import Constants, Drivers, State
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.dynamics.year import Year, run_years
from graywhale_spatial.model.model import Model
from graywhale_spatial.runtime.compilation import compiled, on_device

_RECORDS = frozenset({"abundance", "mature_females", "catch", "bycatch", "fleet_catch", "untaken_catch", "died_out"})
_WIDEST = 448

Yearly = dict[str, np.ndarray]
"""Arrays [year, ..., replicate] by name."""


def batch_width(model: Model) -> int:
    """The same for any number of replicates, so that a replicate's results do not depend on that number."""
    return min(_WIDEST, 4 * model.batch)


class Stepper:
    """`history` holds the records of the first `past` years. Those of the `surveyed` areas are among them."""

    def __init__(self, model: Model, draws: np.ndarray, past: int, surveyed: list[str]) -> None:
        self._structure, self._count = model.structure, draws.shape[1]
        self._lanes = np.minimum(np.arange(batch_width(model)), self._count - 1)
        self._surveyed = np.array([model.structure.labels("area").index(area) for area in surveyed], np.int32)
        arguments = (model.device_arrays, model.table(draws, len(self._lanes)), self._surveyed)
        self._constants, self.present, *shown = compiled(_the_past, (model.structure, past), *arguments)(*arguments)
        self._call: Callable[..., Any] | None = None
        self.history, self.capacities = self._narrowed(shown)
        self.capacity = self.capacities["carrying_capacity"]

    def go_on_with(self, forms: list[Form], constants: list[dict[str, np.ndarray]]) -> None:
        """Set the future's processes: the model's own, in forms that may have changed, and then any new ones.

        `constants` holds each one's further inputs that are not by year.
        """
        new = len(forms) - len(self._structure.processes)
        pairs: Any = zip((*self._constants.processes, *[{}] * new), jax.tree.map(self._widened, constants), strict=True)
        self._structure = replace(self._structure, processes=tuple(forms))
        self._constants = on_device(self._constants._replace(processes=tuple(own | more for own, more in pairs)))
        self.present = self.present._replace(processes=(*self.present.processes, *[None] * new))

    def advance(self, state: State, drivers: Drivers) -> tuple[State, Yearly]:
        """Run on from `present`, or from a state that this returned. Every call must have as many years."""
        drivers = drivers._replace(processes=jax.tree.map(self._widened, drivers.processes))
        arguments = (self._constants, state, drivers, self._surveyed)
        call = self._call = self._call or compiled(_some_years, self._structure, *arguments)
        state, records = call(*arguments)
        return state, self._narrowed(records)

    def _widened(self, array: np.ndarray) -> np.ndarray:
        if array.dtype.kind == "i" or array.shape[-1] == len(self._lanes):
            return array
        return array.take(self._lanes, -1, mode="clip")

    def _narrowed(self, arrays: Any) -> Any:
        return jax.tree.map(lambda array: array[..., : self._count], arrays)


def _the_past(
    static: tuple[Structure, int], arrays: Mapping[str, Array], table: Array, areas: Array
) -> tuple[Any, ...]:
    structure, past = static
    run = Run(structure, arrays, table, ())
    state, records = _some_years(structure, run.constants, run.beginning[0], run.drivers.until(past), areas)
    capacities = ["carrying_capacity"] + ["mature_female_capacity"] * (not structure.aggregated)
    return run.constants, state, records, {name: quantities.of(run, name) for name in capacities}


def _some_years(
    structure: Structure, constants: Constants, state: State, drivers: Drivers, areas: Array
) -> tuple[State, dict[str, Array]]:
    def record(year: Year) -> dict[str, Array]:
        records = YearRecords(year).keep(_RECORDS | ({"impossible_rate"} if structure.has_outside_processes else set()))
        surveyed = year.at_census.in_area(areas)  # type: ignore[arg-type]
        records |= {"surveyed": surveyed.total, "surveyed_capacity": surveyed.capacity}
        if environments := structure.section("environment"):
            pairs: Any = zip(environments, year.processes.states, strict=False)  # They are the first of the processes.
            deviations = [year.at_census._chosen(form.settings["groups"]) * state for form, state in pairs]
            records["deviation"] = jnp.stack(deviations).sum(0)[:, 0, 0]
        return records

    return run_years(structure, constants, state, drivers, record)
