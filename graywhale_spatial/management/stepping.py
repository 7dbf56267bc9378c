"""The engine, run through the past and then a few years at a time, for one batch of draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend.compilation import compiled, on_device
from graywhale_spatial.components.process import Process
from graywhale_spatial.engine import quantities, removals
from graywhale_spatial.engine.calling import remembers
from graywhale_spatial.engine.forms import Form
from graywhale_spatial.engine.future_year import ChanceYear, FutureYear, with_traits
from graywhale_spatial.engine.model import Model
from graywhale_spatial.engine.records import YearRecords
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.seasons import Hunts
from graywhale_spatial.engine.state import Constants, Drivers, State
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.year import Year, run_years
from graywhale_spatial.management.operating import OperatingModel
from graywhale_spatial.numerics.sampling import rounded

_RECORDS = frozenset({"abundance", "mature_females", "catch", "bycatch", "fleet_catch", "untaken_catch", "died_out"})
_WIDEST = 448

Yearly = dict[str, np.ndarray]
"""Arrays [year, ..., replicate] by name."""


def batch_width(model: Model) -> int:
    """The same for any number of replicates, so that a replicate's results do not depend on that number."""
    return min(_WIDEST, 4 * model.batch)


class _Watched(NamedTuple):
    """The positions of what is recorded: the surveyed areas, and each pair of a fleet and a group that it reaches."""

    areas: Any
    fleets: Any
    groups: Any


class _NotYet(Process):
    """Stands in the past for a process that only the future has."""

    stage: ClassVar[Any] = ()


class Stepper:
    """`history` holds the records of the past years. Those of the `surveyed` areas are among them."""

    def __init__(self, operating: OperatingModel, draws: np.ndarray, surveyed: list[str]) -> None:
        model, later = operating.model, [f"processes.{name}." for name in operating.trial.processes]
        self._structure, self._count = model.structure, draws.shape[1]
        self._lanes = np.minimum(np.arange(batch_width(model)), self._count - 1)
        areas = [model.structure.labels("area").index(area) for area in surveyed]
        self._watched = _Watched(np.array(areas, np.int32), *operating.pairs.T.astype(np.int32))
        forms = tuple(form.changed(_NotYet) if form.prefix in later else form for form in model.structure.processes)
        static = (replace(model.structure, processes=forms), operating.past)
        arguments = (model.device_arrays, model.table(draws, len(self._lanes)), self._watched)
        self._constants, self.present, *shown = compiled(_the_past, static, *arguments)(*arguments)
        self._call: Callable[..., Any] | None = None
        self._hunts: Hunts | None = None
        self.history, self.capacities = self._narrowed(shown)
        self.capacity = self.capacities["carrying_capacity"]

    def go_on_with(self, forms: list[Form], constants: list[dict[str, np.ndarray]]) -> None:
        """Set the future's processes: the model's own, in forms that may have changed, and then any new ones.

        `constants` holds each one's further inputs that are not by year.
        """
        new, nothing = len(forms) - len(self._structure.processes), np.zeros_like(self.present.older[:, :1, :1])
        pairs: Any = zip((*self._constants.processes, *[{}] * new), jax.tree.map(self._widened, constants), strict=True)
        self._structure = replace(self._structure, processes=tuple(forms))
        self._constants = on_device(self._constants._replace(processes=tuple(own | more for own, more in pairs)))
        states = zip(forms, (*self.present.processes, *[None] * new), strict=True)
        remembered = (nothing if state is None and remembers(form.cls) else state for form, state in states)
        self.present = self.present._replace(processes=tuple(remembered))

    def hunt_whole_animals(self, hunts: Hunts) -> None:
        self._hunts = on_device(hunts)
        self.present = self.present._replace(limit_counts=np.zeros((len(hunts.by_hunt), len(self._lanes))))

    def round_numbers(self, levels: np.ndarray) -> None:
        """Make the present numbers whole, given uniform numbers [group, sex, replicate]."""
        older = self.present.older
        whole = with_traits(rounded(older[:, :2], self._widened(levels)), older)
        self.present = self.present._replace(older=whole)

    def advance(self, state: State, drivers: Drivers) -> tuple[State, Yearly]:
        """Run on from `present`, or from a state that this returned. Every call must have as many years."""
        drivers = Drivers(drivers.year, *jax.tree.map(self._widened, drivers[1:]))
        arguments = (self._constants, state, drivers, self._watched, self._hunts)
        call = self._call = self._call or compiled(_future_years, self._structure, *arguments)
        state, records = call(*arguments)
        return state, self._narrowed(records)

    def _widened(self, array: np.ndarray) -> np.ndarray:
        if array.dtype.kind == "i" or array.shape[-1] == len(self._lanes):
            return array
        return array.take(self._lanes, -1, mode="clip")

    def _narrowed(self, arrays: dict[str, Any] | list[Any]) -> Any:
        if isinstance(arrays, list):
            return [self._narrowed(each) for each in arrays]
        return {name: array[..., : self._count] for name, array in arrays.items()}


def _the_past(static: tuple[Structure, int], arrays: Mapping[str, Array], table: Array, watched: _Watched) -> Any:
    structure, past = static
    run = Run(structure, arrays, table, ())

    def record(year: Year) -> dict[str, Array]:
        fleets = year.removed.fleets
        return _records(watched, year) | ({"vulnerable": fleets.vulnerable.sum(1)} if fleets else {})

    state, records = run_years(structure, run.constants, run.beginning[0], run.drivers.until(past), record)
    capacities = ["carrying_capacity"] + ["mature_female_capacity"] * (not structure.aggregated)
    return run.constants, state, records, {name: quantities.of(run, name) for name in capacities}


def _future_years(
    structure: Structure, constants: Constants, state: State, drivers: Drivers, watched: _Watched, hunts: Hunts | None
) -> tuple[State, dict[str, Array]]:
    def record(year: Any) -> dict[str, Array]:
        struck = year.struck._asdict() if year.struck else {}
        return _records(watched, year, 1 - year.hunted_share) | {f"whole_{name}": struck[name] for name in struck}

    kind_of_year = partial(FutureYear if drivers.future.key is None else ChanceYear, hunts=hunts)
    return run_years(structure, constants, state, drivers, record, kind_of_year)


def _records(watched: _Watched, year: Year, spared: Any = 1.0) -> dict[str, Array]:
    """`spared` is the share that any hunts of whole animals have left."""
    structure = year.structure
    records = YearRecords(year).keep(
        _RECORDS | ({"impossible_rate"} if structure.has_user_defined_processes else set())
    )
    surveyed = year.at_census.in_area(watched.areas)
    records |= {"surveyed": surveyed.total, "surveyed_capacity": surveyed.capacity, "deaths": records["catch"][:0]}
    if year.removed.fleets:
        hunted = year.census.census * year.start_survival * spared
        records["deaths"] = removals.catch_by_pair(year.removed, hunted, watched.fleets, watched.groups)
    if environments := structure.section("environment"):
        pairs: Any = zip(environments, year.processes.states, strict=False)  # They are the first of the processes.
        deviations = [year.at_census._chosen(form.settings["groups"]) * state for form, state in pairs]
        records["deviation"] = jnp.stack(deviations).sum(0)[:, 0, 0]
    return records
