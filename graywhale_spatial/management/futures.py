"""What the future brings, whatever is caught: the processes' own inputs for those years, and what a trial changes."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from graywhale_spatial.components.component import Input
from graywhale_spatial.components.observations.environment import EnvironmentalIndex
from graywhale_spatial.components.process import Process, RandomEffects
from graywhale_spatial.components.processes import Environment, Event
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.declarations.varying import Blend
from graywhale_spatial.engine import forms, processes
from graywhale_spatial.engine.forms import Form, Reference
from graywhale_spatial.engine.future_year import FutureDrivers
from graywhale_spatial.engine.processes import Gathered
from graywhale_spatial.engine.seasons import SeasonTerms
from graywhale_spatial.engine.state import WORKED_OUT, Drivers
from graywhale_spatial.engine.view import Population
from graywhale_spatial.management import incidental
from graywhale_spatial.management.chance import RandomNumbers
from graywhale_spatial.management.operating import OperatingModel, Values, unknown
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.stepping import Stepper
from graywhale_spatial.management.trial import FutureEnvironment, FutureEvent

_YEARLY = ("year",)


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
        if future.event_chance and "exposure" in hypothesis.environment[name].moves:
            yield Fault((*place, "event_chance"), "random events cannot move exposure; remove it")
    values = operating.values(operating.draws)
    for name, event in trial.events.items():
        (key,), possible = event.given("survival", "gain"), len(set(event.years or operating.years[:-1]))
        if not (abs(values(getattr(event, key)) - 0.5) <= 0.5).all():
            yield Fault(("events", name, key), "that parameter is not always from 0 to 1; choose another")
        if (event.count or 0) > possible:
            yield Fault(("events", name, "count"), f"it can strike in only {possible} years; give that many at most")


def _indices(operating: OperatingModel, environment: str) -> dict[str, EnvironmentalIndex]:
    return {
        name: each
        for name, each in operating.hypothesis.observations.items()
        if isinstance(each, EnvironmentalIndex) and each.environment == environment
    }


class _Forecast(Environment):
    """An environment whose deviations are given. An event adds to one only while its groups are numerous enough."""

    def update(self: Any, population: Population) -> Any:
        return self.deviation + self.event * (population.in_groups(self.groups).total > self.threshold)


def inputs_for(operating: OperatingModel, years: np.ndarray) -> list[Gathered]:
    """The processes with their inputs for the future years. An environment's run from the model's first year."""
    hypothesis = operating.hypothesis
    future, whole = (
        processes.gather(hypothesis, range(first, years[-1] + 1)) for first in (years[0], hypothesis.years.from_)
    )
    return [both[issubclass(both[0].form.cls, Environment)] for both in zip(future, whole, strict=True)]


class Future:
    """The drivers of `years` for a batch. Where those are still the model's years, its own events and pulses stay."""

    def __init__(
        self,
        operating: OperatingModel,
        years: np.ndarray,
        gathered: list[Gathered],
        stepper: Stepper,
        values: Values,
        chance: RandomNumbers,
    ) -> None:
        self._operating, self._years, self._stepper = operating, years, stepper
        self._values, self._chance, self._replicates = values, chance, len(chance.replicates)
        parts = [*map(self._continued, gathered), *map(self._events, ("start", "end"))]
        future_forms, self._yearly, constants = (list(each) for each in zip(*parts, strict=True))
        self._fleets = next((index for index, each in enumerate(gathered) if each.section == "fleets"), None)
        stepper.go_on_with(future_forms, constants)
        self._key = None
        if operating.trial.demographic_chance:
            stepper.round_numbers(chance.uniform("whole numbers", shape=(len(operating.groups), 2)))
            self._key = chance.key("demographic chance")

    def during(self, span: slice, catch: np.ndarray, terms: SeasonTerms | None, *, removing: bool = True) -> Drivers:
        """Some of the years, with their catch [year, fleet, sex, replicate] and any terms of whole-animal hunts."""
        yearly, count = jax.tree.map(lambda array: array[span], self._yearly), len(catch)
        if self._fleets is not None:
            yearly[self._fleets] |= {"catches": catch}
        keys = None if self._key is None else np.stack([self._key] * count)
        future = FutureDrivers(np.full((count, 1), float(removing)), terms, keys)
        return Drivers(self._years[span].astype(float), tuple(yearly), future)

    def _continued(self, gathered: Gathered) -> tuple[Form, dict[str, Any], dict[str, Any]]:
        """A process's form, its inputs by year, and any new constants."""
        section, members, form, arrays = gathered
        bands, past = self._operating.model.structure.bands, self._operating.past
        if section == "fleets":  # The future's catch is the true one.
            form = form.changed(high_catches=None, multipliers=None)
            if not self._operating.incidental:
                return form, {}, {}
            shares = incidental.shares(self._operating, self._stepper.history, self._years)
            return form.changed(incidental.FleetsWithRates, share=Reference("share", _YEARLY)), {"share": shares}, {}
        yearly = {
            key: self._numbers(forms.by_band(each, bands)) for key, each in arrays.items() if each.dims[:1] == _YEARLY
        }
        if issubclass(form.cls, Environment):
            yearly = jax.tree.map(lambda array: array[past:], self._deviated(gathered, yearly))
        elif form.cls.random_effects:
            yearly["score"] = self._scores(members)[past:]
        if section == "bycatch":
            for area, series in self._operating.trial.effort.items():
                yearly["effort"][:, list(members).index(area)] = by_year(series, self._years)[:, None]
        return self._environment(next(iter(members)), form, yearly) if section == "environment" else (form, yearly, {})

    def _numbers(self, given: Input) -> np.ndarray:
        """[..., replicate or 1]."""
        if given.values.dtype != object:
            return given.values.astype(np.int32) if given.positions else given.values[..., None].astype(float)

        def number(cell: Any) -> np.ndarray:
            if isinstance(cell, Blend):
                return self._values(cell.one) + cell.weight * (self._values(cell.other) - self._values(cell.one))
            return self._values(cell)

        return np.array([number(cell) for cell in given.values.flat], float).reshape(*given.values.shape, -1)

    def _scores(self, members: dict[str, Process]) -> np.ndarray:
        """[year from the model's first, ..., replicate]: the fit's own while its years last, and then new ones."""
        hypothesis = self._operating.hypothesis

        def continued(series: RandomEffects) -> np.ndarray:
            new = self._chance.normal("deviation", series.label)[self._years > series.years[-1]]
            unused = np.zeros((max(self._years[0] - series.years[-1] - 1, 0), self._replicates))
            return np.concatenate([self._values.yearly[series.name], unused, new])

        years = range(hypothesis.years.from_, max(self._years[-1], hypothesis.years.to) + 1)
        table = processes.score_table(hypothesis, members, years, continued, np.zeros(self._replicates))
        return table[: self._operating.past + len(self._years)]

    def _deviated(self, gathered: Gathered, yearly: dict[str, Any]) -> dict[str, Any]:
        """An environment's inputs by year with its deviations, which carry on from the fitted ones."""
        yearly["score"] = self._scores(gathered.members)
        if "covariates" in yearly:
            yearly["covariates"] = self._resampled(yearly["covariates"], next(iter(gathered.members.values())))
        fixed = {key: self._numbers(each) for key, each in gathered.arrays.items() if key not in yearly}
        return yearly | {WORKED_OUT: gathered.form.bind(yearly | fixed)._through_years()}

    def _resampled(self, covariates: np.ndarray, environment: Any) -> np.ndarray:
        """[year, covariate, replicate]. A year that a table lacks repeats a fitted one, drawn for all at once."""
        hypothesis = self._operating.hypothesis
        fitted = np.array(environment._years_of(hypothesis.year_range))
        values = np.stack([each._values(fitted) for each in environment.covariates.values()], 1)
        drawn = np.moveaxis(values[(self._chance.uniform("covariate year") * len(fitted)).astype(int)], 1, -1)
        drawn = np.concatenate([np.zeros((self._operating.past, *drawn.shape[1:])), drawn])
        return np.where(np.isnan(covariates), drawn, covariates)

    def _members(self, groups: list[str] | None) -> np.ndarray:
        return np.array([groups is None or group in groups for group in self._operating.groups])

    def _events(self, timing: str) -> tuple[Form, dict[str, Any], dict[str, Any]]:
        """All the trial's events with this timing as one, so that trials with and without them share a compilation."""
        survival = np.ones((len(self._years), len(self._operating.groups), self._replicates))
        for name, event in self._operating.trial.events.items():
            if event.timing == timing:
                factor = 1 + self._values(event.gain or 0.0) if event.survival is None else self._values(event.survival)
                survival[:, self._members(event.groups)] *= np.where(self._struck(name, event), factor, 1)[:, None]
        settings = {"groups": None, "timing": timing, "years": Reference("years")}
        form = Form(Event, f"trial.{timing}.", settings | {"survival": Reference("survival", ("year", "group"))})
        return form, {"survival": survival}, {"years": np.ones(1)}

    def _struck(self, name: str, event: FutureEvent) -> np.ndarray:
        """[year, replicate]. An exact count leaves out the last year, whose events come after the final state."""
        luck, every = self._chance.uniform("event", name), self._years
        if event.count is None:
            return np.isin(every, event.years or every)[:, None] & (luck < event.chance)
        possible = np.isin(every, event.years or self._operating.years[:-1])[:, None]
        return np.where(possible, luck, 2).argsort(0).argsort(0) < event.count

    def _environment(self, name: str, form: Form, own: dict[str, Any]) -> tuple[Form, dict[str, Any], dict[str, Any]]:
        declared = self._operating.hypothesis.environment[name]
        future = self._operating.trial.environment.get(name, FutureEnvironment())
        members, extra = self._members(declared.groups), self._values(declared.event_deviation)
        deviation, shape = own[WORKED_OUT]["deviation"], own[WORKED_OUT]["deviation"].shape
        threshold, event = np.full(self._replicates, -1.0), np.zeros((len(self._years), self._replicates))
        if future.deviations != "random":
            given = event if future.deviations == "none" else self._forecast(name, future) * own.get("years", 1)
            deviation = np.broadcast_to(given[:, None, None, None], shape)
        if future.events_above_depletion is not None:
            threshold = future.events_above_depletion * self._stepper.capacity[members].sum(0)
        if future.event_chance:
            chance = self._event_chance(name, future, members, threshold)
            event = (self._chance.uniform("event deviation", name) < chance) * extra * own.get("years", 1)
        yearly = {"event": event, WORKED_OUT: own[WORKED_OUT] | {"deviation": deviation}}
        yearly |= {"years": own["years"]} if declared.years else {}
        settings = {"event": Reference("event", _YEARLY), "threshold": Reference("threshold")}
        moves = [] if future.deviations == "none" else declared.moves
        return form.changed(_Forecast, moves=list(moves), **settings), yearly, {"threshold": threshold}

    def _forecast(self, name: str, future: FutureEnvironment) -> np.ndarray:
        """ε [year, replicate] = I/β + N(0, noise²)."""
        assert future.forecast is not None
        scores = self._chance.normal("deviation", name)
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
