"""What the future brings, whatever is caught: each process's own inputs for those years."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from graywhale_spatial.components.component import Input
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.declarations.varying import Blend
from graywhale_spatial.engine import binding, processes
from graywhale_spatial.engine.describing import structure_of
from graywhale_spatial.engine.future_year import FutureDrivers
from graywhale_spatial.engine.processes import DeclaredProcess
from graywhale_spatial.engine.seasons import SeasonTerms
from graywhale_spatial.engine.state import Drivers
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.management import incidental
from graywhale_spatial.management.chance import RandomNumbers
from graywhale_spatial.management.future import BatchOfFutures, Future
from graywhale_spatial.management.operating import OperatingModel, Values
from graywhale_spatial.management.stepping import Stepper


def faults(operating: OperatingModel) -> Iterator[Fault]:
    trial, values = operating.trial, operating.values(operating.draws)
    for name, settings in trial.environment.items():
        yield from operating.outside_future(("environment", name, "slope_reverses_in"), [settings.slope_reverses_in])
    for process, future in _asked(operating, operating.years, _rehearsal(operating)):
        for error in process.future_faults(future) or ():
            place, message = (("processes", future.name), error) if isinstance(error, str) else error
            yield Fault((place,) if isinstance(place, str) else place, message)
    for name, event in trial.events.items():
        (key,), possible = event.given("survival", "gain"), len(set(event.years or operating.years[:-1]))
        if not (abs(values(getattr(event, key)) - 0.5) <= 0.5).all():
            yield Fault(("events", name, key), "that parameter is not always from 0 to 1; choose another")
        if (event.count or 0) > possible:
            yield Fault(("events", name, "count"), f"it can strike in only {possible} years; give that many at most")


def _rehearsal(operating: OperatingModel) -> BatchOfFutures:
    """One replicate with a placeholder for its past, to see what the processes will do."""
    ones = np.ones((operating.past, len(operating.groups), 1))
    random = RandomNumbers(0, range(1), len(operating.years))
    return BatchOfFutures(operating.values(operating.draws[:, :1]), random, _AnyResult(lambda: ones), ones[0])


class _AnyResult(defaultdict):
    def __contains__(self, name: object) -> bool:
        return True


def _asked(operating: OperatingModel, years: np.ndarray, batch: BatchOfFutures) -> Iterator[tuple[Any, Future]]:
    hypothesis, span = operating.changes.hypothesis, range(int(years[0]), int(years[-1]) + 1)
    for process in hypothesis.all_processes.values():
        place = hypothesis.place_of(process)
        is_changed = place in operating.changes.changed
        yield process, Future(hypothesis, operating.trial, place[1], span, int(operating.years[-1]), batch, is_changed)


def _declared(
    operating: OperatingModel, years: np.ndarray, batch: BatchOfFutures
) -> Iterator[tuple[DeclaredProcess, Future]]:
    hypothesis = operating.changes.hypothesis
    for label, (process, future) in zip(hypothesis.all_processes, _asked(operating, years, batch), strict=True):
        with binding.blaming("future_inputs", type(process)):
            inputs = process.future_inputs(future)
        yield processes.declared(hypothesis, label, process, inputs), future


class FuturePlan:
    """What all replicates share: the future's `structure`, what its processes assume, and whether any is random."""

    def __init__(self, operating: OperatingModel) -> None:
        pairs = list(_declared(operating, operating.years, _rehearsal(operating)))
        declared, past = [each for each, _ in pairs], operating.model.structure
        structure = structure_of(operating.changes.hypothesis, (), declared, set(past.bands))
        self.structure: Structure = replace(structure, groups=past.groups)
        self.notes = [*operating.changes.notes(), *dict.fromkeys(note for _, each in pairs for note in each.notes)]
        has_effects = (
            each.random_series and (each.static.stages or not each.process.acting_stages) for each in declared
        )
        self.is_random = any(has_effects) or any(future.is_random for _, future in pairs)


class FutureInputs:
    """The drivers of `years` for a batch. Where those are still the model's years, its own events and pulses stay."""

    def __init__(
        self,
        operating: OperatingModel,
        structure: Structure,
        years: np.ndarray,
        stepper: Stepper,
        values: Values,
        random: RandomNumbers,
    ) -> None:
        self._structure, self._years = structure, years
        self._values, self._random = values, random
        batch = BatchOfFutures(values, random, stepper.history, stepper.capacity)
        self._yearly: list[dict[str, np.ndarray]] = []
        constants = []
        for declared, _ in _declared(operating, years, batch):
            arrays = {name: self._numbers(each) for name, each in declared.arrays.items()}
            by_year = {name for name, each in declared.arrays.items() if each.dims[:1] == ("year",)}
            constants.append({name: each for name, each in arrays.items() if name not in by_year})
            self._yearly.append({name: each for name, each in arrays.items() if name in by_year})
            if declared.process.random_effects:
                self._yearly[-1]["score"] = self._random_effects(declared)
        stepper.go_on_with(structure, constants)
        self._incidental = incidental.shares(operating, stepper.history, years) if operating.incidental else None
        self._key = None
        if operating.trial.demographic_chance:
            stepper.round_numbers(random.uniform("whole numbers", shape=(len(operating.groups), 2)))
            self._key = random.key("demographic chance")

    def during(self, span: slice, catch: np.ndarray, terms: SeasonTerms | None, *, removing: bool = True) -> Drivers:
        """Some of the years, with their catch [year, fleet, sex, replicate] and any terms of whole-animal hunts."""
        yearly, count = jax.tree.map(lambda array: array[span], self._yearly), len(catch)
        fleets = (own for own, each in zip(yearly, self._structure.processes, strict=True) if each.is_fleet)
        for index, own in enumerate(fleets):
            own["catches"] = catch[:, index]
        keys = None if self._key is None else np.stack([self._key] * count)
        shares = None if self._incidental is None else self._incidental[span]
        future = FutureDrivers(np.full((count, 1), float(removing)), terms, keys, shares)
        return Drivers(self._years[span].astype(float), tuple(yearly), future)

    def _numbers(self, given: Input) -> np.ndarray:
        """[..., replicate or 1]."""
        given = binding.by_band(given, self._structure.bands)
        if given.positions:
            return given.values.astype(np.int64)
        if given.values.dtype != object:
            return (given.values if "replicate" in given.dims else given.values[..., None]).astype(float)

        def number(cell: Any) -> np.ndarray:
            if isinstance(cell, Blend):
                return self._values(cell.one) + cell.weight * (self._values(cell.other) - self._values(cell.one))
            return self._values(cell)

        return np.array([number(cell) for cell in given.values.flat], float).reshape(*given.values.shape, -1)

    def _random_effects(self, declared: DeclaredProcess) -> np.ndarray:
        """[year, replicate] or [year, group, replicate]: the fit's own while its years last, and then new ones."""
        groups = self._structure.labels("group")
        effects = np.zeros((len(self._years), len(groups), len(self._random.replicates)))
        for series in declared.random_series:
            own = self._random.normal("deviation", series.label)
            for year, fitted in self._values.by_year(series.name).items():
                own[self._years == year] = fitted
            effects[:, groups.index(series.group) if series.group else 0] = own
        return effects if any(each.group for each in declared.random_series) else effects[:, 0]
