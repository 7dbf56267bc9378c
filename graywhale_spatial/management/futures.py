"""What the future brings, whatever is caught: bycatch effort, events and the environment.

Each random process of each replicate has a stream of its own, with one number a year. So two trials, or two rules,
that are run with one seed meet the same futures.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from graywhale_spatial.dynamics.population import Drivers
from graywhale_spatial.hypothesis.faults import Fault
from graywhale_spatial.hypothesis.observed import EnvironmentalIndex
from graywhale_spatial.management.operating import OperatingModel, Values, unknown
from graywhale_spatial.management.stepping import Hazard, Stepper
from graywhale_spatial.management.trial import FutureEnvironment, by_year
from graywhale_spatial.runtime.randomness import stream


@dataclass(frozen=True)
class Chance:
    """Random numbers [year, replicate], keyed by process and replicate."""

    seed: int
    replicates: range
    years: int

    def normal(self, *process: str) -> np.ndarray:
        return np.stack([each.standard_normal(self.years) for each in self._streams(process)], 1)

    def uniform(self, *process: str) -> np.ndarray:
        return np.stack([each.random(self.years) for each in self._streams(process)], 1)

    def _streams(self, process: tuple[str, ...]) -> Iterator[np.random.Generator]:
        return (stream(self.seed, *process, replicate) for replicate in self.replicates)


def faults(operating: OperatingModel) -> Iterator[Fault]:
    hypothesis, trial = operating.hypothesis, operating.trial
    plain = [name for name, future in trial.environment.items() if future.deviations == "none"]
    if plain and len(plain) < len(hypothesis.environment):
        yield Fault(("environment", plain[0], "deviations"), '"none" must be chosen for all environments, or for none')
    for name, future in trial.environment.items():
        place, indices = ("environment", name), _indices(operating, name)
        if future.deviations == "index" and future.index is None and len(indices) != 1:
            yield Fault((*place, "index"), f"the fit has {len(indices)} indices of this environment; name one of them")
        yield from unknown((*place, "index"), "index", [future.index], indices)
        yield from operating.outside_future((*place, "slope_reverses_in"), [future.slope_reverses_in])
        if future.event_chance and not hypothesis.environment[name].event_deviation:
            yield Fault((*place, "event_chance"), "the fit has no event deviation; declare an event under 'events'")
    values = operating.values(operating.draws)
    for name, event in trial.events.items():
        if not ((values(event.survival) >= 0) & (values(event.survival) <= 1)).all():
            yield Fault(("events", name, "survival"), "that parameter is not always from 0 to 1; choose another")


def _indices(operating: OperatingModel, environment: str) -> dict[str, EnvironmentalIndex]:
    return {
        name: each
        for name, each in operating.hypothesis.observations.items()
        if isinstance(each, EnvironmentalIndex) and each.environment == environment
    }


class Future:
    """The drivers of `years` for a batch. Where those are still the model's years, its own events and pulses stay."""

    def __init__(
        self, operating: OperatingModel, years: np.ndarray, stepper: Stepper, values: Values, chance: Chance
    ) -> None:
        self._operating, self._years, self._stepper = operating, years, stepper
        self._values, self._chance, self._replicates = values, chance, len(chance.replicates)
        fitted, shift = stepper.fitted, None
        self._hazard: Hazard | None = None
        if fitted.shift is not None:
            shift, self._hazard = self._environments(fitted.shift)
        linked = all(each.deviations != "none" for each in operating.trial.environment.values())
        self._drivers: dict[str, Any] = {
            "first": np.zeros(len(years), bool),
            "effort": self._effort(fitted.effort),
            "start_survival": self._survival(fitted.start_survival, "start"),
            "end_survival": self._survival(fitted.end_survival, "end"),
            "pulse": None if fitted.pulse is None else self._continued(fitted.pulse, 0.0),
            "shift": shift,
            "linked": np.full(len(years), linked),
        }

    def during(self, span: slice, catch: np.ndarray) -> tuple[Drivers, Hazard | None]:
        """Some of the years, with their catch [year, fleet, sex, replicate]."""
        drivers = jax.tree.map(lambda array: array[span], self._drivers)
        hazard = self._hazard and self._hazard._replace(deviation=self._hazard.deviation[span])
        return Drivers(**drivers | {"catch": catch if self._operating.fleets else None}), hazard

    def _continued(self, fitted: np.ndarray, afterwards: float | np.ndarray) -> np.ndarray:
        """A driver of the model's years [year, unit, replicate or 1], in the future years."""
        continued = np.empty((len(self._years), fitted.shape[1], self._replicates))
        continued[:] = afterwards
        overlap = fitted[self._operating.past :][: len(self._years)]
        continued[: len(overlap)] = overlap
        return continued

    def _members(self, groups: list[str] | None) -> np.ndarray:
        return np.array([groups is None or group in groups for group in self._operating.groups])

    def _effort(self, fitted: np.ndarray | None) -> np.ndarray | None:
        if fitted is None:
            return None
        effort, areas = self._continued(fitted, fitted[-1]), list(self._operating.hypothesis.bycatch)
        for area, series in self._operating.trial.effort.items():
            effort[:, areas.index(area)] = by_year(series, self._years)[:, None]
        return effort

    def _survival(self, fitted: np.ndarray | None, timing: str) -> np.ndarray:
        survival = self._continued(np.ones((0, len(self._operating.groups), 1)) if fitted is None else fitted, 1.0)
        for name, event in self._operating.trial.events.items():
            if event.timing == timing:
                possible = np.isin(self._years, event.years or self._years)[:, None]
                struck = possible & (self._chance.uniform("event", name) < event.chance)
                survival[:, self._members(event.groups)] *= np.where(struck, self._values(event.survival), 1)[:, None]
        return survival

    def _environments(self, fitted: np.ndarray) -> tuple[np.ndarray, Hazard]:
        groups = len(self._operating.groups)
        shift, own = np.zeros((len(self._years), groups, self._replicates)), self._continued(fitted, np.nan)
        hazard = Hazard(np.zeros_like(shift), np.full(shift.shape[1:], -1.0), np.zeros((groups, groups, 1)))
        for name, declared in self._operating.hypothesis.environment.items():
            future = self._operating.trial.environment.get(name, FutureEnvironment())
            members = self._members(declared.groups)
            shift[:, members] = self._deviations(name, future)[:, None]
            if future.deviations == "random":
                shift[:, members] = np.where(np.isnan(own), shift, own)[:, members]
            if future.events_above_depletion is not None:
                hazard.threshold[members] = future.events_above_depletion * self._stepper.capacity[members].sum(0)
                hazard.counted[members] = members[:, None]
            if future.event_chance:
                chance = self._event_chance(name, future, members, hazard.threshold[members][0])
                struck = self._chance.uniform("event deviation", name) < chance
                hazard.deviation[:, members] = (struck * self._values(declared.event_deviation))[:, None]
        return shift, hazard

    def _deviations(self, name: str, future: FutureEnvironment) -> np.ndarray:
        """ε [year, replicate]: 0, or N(0, σ²), or I/β + N(0, noise²)."""
        if future.deviations == "none":
            return np.zeros((len(self._years), 1))
        scores = self._chance.normal("deviation", name)
        if future.forecast is None:
            return scores * self._values(self._operating.hypothesis.environment[name].sd)
        indices = _indices(self._operating, name)
        index = indices[future.index or next(iter(indices))]
        centre, scale = index.standardisation()
        forecast = by_year(future.forecast, self._years)
        if future.relative_to_mean:
            observed = [record.observed for record in index.records(self._operating.hypothesis.number)]
            forecast = forecast * (centre + scale * np.mean(observed))
        sign = 1 if future.slope_reverses_in is None else np.where(self._years < future.slope_reverses_in, 1, -1)
        standardised = (sign * (forecast - centre) / scale)[:, None]
        return standardised / self._values(index.slope) + scores * self._values(index.noise)

    def _event_chance(
        self, name: str, future: FutureEnvironment, members: np.ndarray, threshold: np.ndarray
    ) -> float | np.ndarray:
        """The historical chance is the number of past event years over that of past years above the threshold."""
        if not isinstance(future.event_chance, str):
            return future.event_chance
        events = sum(year < self._years[0] for year in set(self._operating.hypothesis.environment[name].event_years))
        above = (self._stepper.history["abundance"][:, members].sum(1) > threshold).sum(0)
        return events / np.maximum(above, 1)
