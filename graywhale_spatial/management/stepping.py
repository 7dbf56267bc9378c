"""The engine, run through the past and then a few years at a time, for one batch of draws."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend.compilation import compiled, on_device
from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import quantities
from graywhale_spatial.engine.calling import initial_state
from graywhale_spatial.engine.future_year import FutureYear, StochasticYear, with_traits
from graywhale_spatial.engine.model import Model
from graywhale_spatial.engine.records import YearRecords
from graywhale_spatial.engine.removals import index_by
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.seasons import Hunts
from graywhale_spatial.engine.state import Constants, Drivers, State
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.year import Year, run_years
from graywhale_spatial.hypothesis.derived import CAUSES, QUANTITIES
from graywhale_spatial.management.operating import OperatingModel
from graywhale_spatial.numerics.sampling import rounded

_RECORDS = (
    *("abundance", "mature_females", "birth_rate", "natural_mortality", "died_out", *CAUSES),
    *("fleet_catch", "untaken_catch", "process_removals", "untaken_removals"),
)
_WIDEST = 448

Yearly = dict[str, np.ndarray]
"""Arrays [year, ..., replicate] by name."""


def batch_width(model: Model) -> int:
    """The same for any number of replicates, so that a replicate's results do not depend on that number."""
    return min(_WIDEST, 8 * model.batch)


class Stepper:
    """`history` holds the records of the past years. Those of the `surveyed` areas are among them."""

    def __init__(self, operating: OperatingModel, draws: np.ndarray, surveyed: list[str]) -> None:
        model = operating.model
        self._structure, self._count = model.structure, draws.shape[1]
        self._lanes = np.minimum(np.arange(batch_width(model)), self._count - 1)
        self._surveyed = np.array([model.structure.labels("area").index(area) for area in surveyed], np.int32)
        arguments = (model.device_arrays, model.table(draws, len(self._lanes)), self._surveyed)
        past = compiled(_the_past, (model.structure, operating.past), *arguments)
        self._constants, self.present, history, capacities = past(*arguments)
        self._call: Callable[..., Any] | None = None
        self._hunts: Hunts | None = None
        self.history, self.capacities = self._narrowed(history), self._narrowed(capacities)
        self.capacity = self.capacities["carrying_capacity"]

    def go_on_with(self, structure: Structure, constants: list[dict[str, np.ndarray]]) -> None:
        """Set the future's processes, each with its inputs that are not by year.

        One that the past had, under the same label and of the same class, keeps its state.
        """
        pairs = zip(self._structure.processes, self.present.processes, strict=True)
        kept = {(each.label, each.description.cls): state for each, state in pairs}
        shape = (len(structure.groups), len(self._lanes))
        states = []
        for each in structure.processes:
            initial = initial_state(each, *shape)
            state = kept.get((each.label, each.description.cls), initial)
            if isinstance(initial, dict):  # A trial's change may add or remove parts.
                state = {name: state.get(name, part) for name, part in initial.items()}
            states.append(state)
        self._structure = structure
        self._constants = on_device(self._constants._replace(processes=tuple(jax.tree.map(self._widened, constants))))
        self.present = self.present._replace(processes=tuple(states))

    def hunt_whole_animals(self, hunts: Hunts) -> None:
        self._hunts = on_device(hunts)
        self.present = self.present._replace(limit_counts=np.zeros((len(hunts.by_hunt), len(self._lanes))))

    def round_numbers(self, levels: np.ndarray) -> None:
        """Make the present numbers whole, given uniform variates [group, sex, replicate]."""
        older = self.present.older
        whole = with_traits(rounded(older[:, :2], self._widened(levels)), older)
        self.present = self.present._replace(older=whole)

    def advance(self, state: State, drivers: Drivers, keep: Collection[str] | None = None) -> tuple[State, Yearly]:
        """Run on from `present`, or from a state that this returned. Every call must have as many years."""
        drivers = Drivers(drivers.year, *jax.tree.map(self._widened, drivers[1:]))
        arguments = (self._constants, state, drivers, self._surveyed, self._hunts)
        call = self._call = self._call or compiled(_future_years, self._structure, *arguments, to_numpy=False)
        state, records = call(*arguments)
        return state, self._narrowed({name: each for name, each in records.items() if keep is None or name in keep})

    def _widened(self, array: np.ndarray) -> np.ndarray:
        if array.dtype.kind == "i" or array.shape[-1] == len(self._lanes):
            return array
        return array.take(self._lanes, -1, mode="clip")

    def _narrowed(self, arrays: dict[str, Any]) -> Yearly:
        return {name: np.asarray(array)[..., : self._count] for name, array in arrays.items()}


def _the_past(static: tuple[Structure, int], arrays: Mapping[str, Array], table: Array, surveyed: Array) -> Any:
    structure, past = static
    run = Run(structure, arrays, table, ())

    def record(year: Year) -> dict[str, Array]:
        vulnerable = index_by(structure, "fleet").total(year.removed.vulnerable).sum(1)
        return _records(surveyed, year) | {"vulnerable": vulnerable}

    state, records = run_years(structure, run.constants, run.beginning[0], run.drivers.until(past), record)
    names = ("carrying_capacity", "mature_female_capacity")
    capacities = {name: quantities.of(run, name) for name in names if _has(structure, name)}
    return run.constants, state, records, capacities


def _future_years(
    structure: Structure, constants: Constants, state: State, drivers: Drivers, surveyed: Array, hunts: Hunts | None
) -> tuple[State, dict[str, Array]]:
    def record(year: FutureYear) -> dict[str, Array]:
        struck = year.struck._asdict() if year.struck else {}
        return _records(surveyed, year) | {f"whole_{name}": each for name, each in struck.items()}

    kind_of_year = partial(FutureYear if drivers.future.key is None else StochasticYear, hunts=hunts)
    return run_years(structure, constants, state, drivers, record, kind_of_year)


def _has(structure: Structure, name: str) -> bool:
    return name not in QUANTITIES or structure.form.suits(QUANTITIES[name])


def _records(surveyed: Any, year: Year) -> dict[str, Array]:
    structure = year.structure
    names = [name for name in _RECORDS if _has(structure, name)]
    if structure.has_user_classes:
        names.append("impossible_rate")
    for each in structure.processes:
        takes_animals = set(each.stages) & {Stage.REMOVALS, Stage.DISPERSAL}  # Its numbers say more than its rate.
        names += [f"{each.label}.{name}" for name in each.results if not (takes_animals and name == "rate")]
    kept = YearRecords(year)
    records = kept.keep(names)
    records["all_ages"] = year.census.census.sum((1, 2))
    records["area_removals"] = index_by(structure, "area").total(kept.removal_deaths.sum(1))
    present = year.at_census.in_area(surveyed)
    records |= {"surveyed": present.total, "surveyed_capacity": present.capacity}
    totals = [f"{each.label}.total_deviation" for each in structure.processes if each.deviation_groups]
    if totals := [name for name in totals if name in records]:
        records["deviation"] = jnp.stack([records[name] for name in totals]).sum(0)
    return records
