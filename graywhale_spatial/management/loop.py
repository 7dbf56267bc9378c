"""The closed loop for one batch of replicates: call the rules, take the catch by fleet, step on, survey."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine.constraints import IMPOSSIBLE_RATE
from graywhale_spatial.engine.state import Drivers
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.management import futures, incidental, seasons, surveys
from graywhale_spatial.management.chance import RandomNumbers
from graywhale_spatial.management.futures import FutureInputs, FuturePlan
from graywhale_spatial.management.knowledge import LazyMapping
from graywhale_spatial.management.managers import Manager, Observed, Trigger, managers_of, name_faults
from graywhale_spatial.management.operating import OperatingModel
from graywhale_spatial.management.seasons import SeasonPlan, Seasons
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.stepping import Stepper, Yearly
from graywhale_spatial.management.surveys import SurveyPlan, SurveySeries
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.management.uncertainty import sample_of
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.randomness import stream

COUNTED = ("abundance", "all_ages", "mature_females")
"""What is kept of a run that others are compared with."""
_STRIDE = 5


class TrialPlan:
    """All that the replicates share. The engine runs `stride` years a call, so `years` may run past the last one.

    `need` [year, fleet] is NaN for a fleet that has none. `fixed` [year, fleet] holds the catches that no rule sets,
    and `is_open` says in which years each fleet hunts.
    """

    def __init__(self, fit: Fit, trial: Trial, seed: int, *, with_no_catch: bool, uncertainty: bool = False) -> None:
        stream(seed)  # Refuses a bad seed, even where nothing is random.
        self.operating = operating = OperatingModel(fit, trial)
        self.seed, self.with_no_catch = seed, with_no_catch
        estimates = surveys.absolute_estimates(fit)
        faults = (*futures.faults(operating), *seasons.faults(operating), *incidental.faults(operating))
        operating.require([*faults, *surveys.faults(operating, estimates), *name_faults(operating)])
        self.future = FuturePlan(operating)
        operating.make_room_for(self.future.structure.bands, is_random=self.future.is_random)
        past = operating.model.structure
        self.removal_processes = list(
            dict.fromkeys([*past.labels("process"), *self.future.structure.labels("process")])
        )
        self.surveys = {name: SurveyPlan(name, operating, estimates) for name in trial.surveys}
        self.managers = managers_of(operating, self.surveys)
        triggered = [name for name, hunt in trial.fleets.items() if hunt._has_trigger]
        self.triggers = [Trigger(name, operating, self.surveys) for name in triggered]
        self._controls: list[Trigger | Manager] = [*self.triggers, *self.managers]
        operating.require(fault for each in self._controls for fault in each.faults())
        self.sample = sample_of(fit, seed) if uncertainty else None  # Only now, since it is slow and input may be bad.
        if self.sample:
            operating.use(self.sample.draws)
            operating.require(futures.faults(operating))

        self.stride = 1 if self.triggers else math.gcd(*(each.interval for each in self.managers)) or _STRIDE
        self.years = operating.years[0] + np.arange(math.ceil(len(operating.years) / self.stride) * self.stride)
        self.seasons = SeasonPlan(operating, self.years)
        self.need = np.full((len(self.years), len(operating.fleets)), np.nan)
        self.fixed, females = np.zeros_like(self.need), np.full(len(operating.fleets), 0.5)
        self.is_open = np.zeros(self.need.shape, bool)
        for name, hunt in trial.fleets.items():
            fleet = operating.fleets.index(name)
            females[fleet], self.is_open[:, fleet] = hunt.female_share, hunt._happens_in(self.years)
            if (need := hunt.catch if hunt.need is None else hunt.need) is not None:
                self.need[:, fleet] = by_year(need, self.years) * self.is_open[:, fleet]
            if hunt.catch is not None:
                self.fixed[:, fleet] = by_year(hunt.catch, self.years)
        self.sex_shares = np.stack(operating.hypothesis.model_form.by_sex(females), 1)[..., None]

    def notes(self) -> list[str]:
        managers = (note for each in self._controls for note in each.notes())
        surveyed = (survey.note() for survey in self.surveys.values())
        return [*self.operating.notes(), *self.future.notes, *incidental.notes(self.operating), *surveyed, *managers]

    @property
    def has_other_removals(self) -> bool:
        """Besides those of the hunts."""
        others = (not each.is_fleet for each in self.future.structure.acting_at(Stage.REMOVALS))
        return any(others) or bool(self.operating.incidental)

    @property
    def other_removals(self) -> list[tuple[str, str]]:
        """Each process of the future that removes animals but is no fleet, with each group that it may reach."""
        structure = self.future.structure
        return [
            (each.label, name)
            for each in structure.acting_at(Stage.REMOVALS)
            for group, name in enumerate(self.operating.groups)
            if not each.is_fleet and any(area < 0 or group in structure.exposed[area] for area in each.removal_areas)
        ]


class Batch(NamedTuple):
    """A replicate that failed has its reason in `failures`, by its place in the batch, and NaN from that year on."""

    history: Yearly
    future: Yearly
    capacities: dict[str, np.ndarray]  # [group, replicate]
    failures: dict[int, str]


def run_batch(plan: TrialPlan, replicates: range) -> Batch:
    return _Loop(plan, replicates).run()


class _Loop:
    """`_limits`, `_taken` and `_is_stopped` are [year, fleet, replicate]."""

    def __init__(self, plan: TrialPlan, replicates: range) -> None:
        self._plan, self._replicates, operating = plan, replicates, plan.operating
        draws = operating.draws[:, operating.draw_of[replicates.start : replicates.stop]]
        self._stepper = Stepper(operating, draws, [each.area for each in plan.surveys.values()])
        random = RandomNumbers(plan.seed, replicates, len(plan.years))
        given = (self._stepper, operating.values(draws), random)
        self._future = FutureInputs(operating, plan.future.structure, plan.years, *given)
        self._surveys = {name: SurveySeries(each, operating, *given) for name, each in plan.surveys.items()}
        self._seasons = Seasons(plan.seasons, plan.years, plan.fixed, random) if plan.seasons.hunts else None
        if self._seasons:
            self._stepper.hunt_whole_animals(plan.seasons.for_engine())
        self._memories: list[dict[Any, Any]] = [{} for _ in plan.managers]
        self._streams = [each.streams(plan.seed, replicates) for each in plan.managers]
        self._spans = [slice(first, first + plan.stride) for first in range(0, len(plan.years), plan.stride)]
        self._limits = np.repeat(plan.fixed[..., None], len(replicates), -1)
        self._taken, self._is_stopped = np.zeros_like(self._limits), np.zeros(self._limits.shape, bool)
        self._taken_by_sex = np.zeros((*plan.fixed.shape, 2, len(replicates)))
        self._failed_in = np.full(len(replicates), np.inf)
        self._failures: dict[int, str] = {}

    def run(self) -> Batch:
        plan, state, parts = self._plan, self._stepper.present, []
        for span in self._spans:
            self._set_limits(span.start)
            state, records = self._stepper.advance(state, self._drivers(span, self._is_hunting(span)))
            self._check(span, records)
            self._observe_catches(span, records)
            for survey in self._surveys.values():
                survey.observe(plan.years[span], records)
            parts.append(records)
        future = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        is_hunting = self._is_hunting(slice(None))
        if self._seasons:
            future = self._seasons.completed(future, is_hunting, self._is_stopped, plan.sex_shares)
        future |= {"limit": self._limits * is_hunting, "taken": self._taken, "estimate": self._estimates()}
        if plan.with_no_catch:
            unhunted = self._unhunted(removing=True)
            spared = self._unhunted(removing=False) if plan.has_other_removals else unhunted
            future |= {f"no_catch_{name}": each for name, each in unhunted.items()}
            future |= {f"no_removals_{name}": each for name, each in spared.items()}
        future = {name: self._blanked(array[: len(plan.operating.years)]) for name, array in future.items()}
        history = self._with_deaths(self._stepper.history, plan.operating.model.structure)
        future = self._with_deaths(future, plan.future.structure)
        return Batch(history, future, self._stepper.capacities, self._failures)

    def _with_deaths(self, records: Yearly, structure: Structure) -> Yearly:
        """With each fleet's deaths by group, and with the processes of the past and of the future along one axis."""
        plan, own = self._plan, structure.labels("process")
        fleets = np.array([own.index(each.label) for each in structure.fleets], int)
        fleet, group = plan.operating.pairs.T
        found = records | {"deaths": records["process_removals"][:, fleets[fleet], group]}
        for name in ("process_removals", "untaken_removals") if list(own) != plan.removal_processes else ():
            found[name] = np.zeros((len(records[name]), len(plan.removal_processes), *records[name].shape[2:]))
            found[name][:, [plan.removal_processes.index(each) for each in own]] = records[name]
        return incidental.as_bycatch(plan.operating, found)

    def _is_hunting(self, span: slice) -> np.ndarray:
        return self._plan.is_open[span, :, None] & ~self._is_stopped[span]

    def _drivers(self, span: slice, is_hunting: np.ndarray, *, removing: bool = True) -> Drivers:
        catch = (self._limits[span] * is_hunting)[:, :, None] * self._plan.sex_shares
        catch[:, self._plan.seasons.fleets] = 0
        terms = self._seasons.terms(span, is_hunting) if self._seasons else None
        return self._future.during(span, catch, terms, removing=removing)

    def _observe_catches(self, span: slice, records: Yearly) -> None:
        """In a hunt of whole animals, the catch is the strikes, and only landed animals have a known sex."""
        has_sexes = self._plan.operating.hypothesis.model_form.has_ages
        self._taken[span] = records["fleet_catch"].sum(2)
        if has_sexes:
            self._taken_by_sex[span] = records["fleet_catch"]
        if not self._seasons:
            return
        self._seasons.observe(span, records)
        fleets, seen = self._plan.seasons.fleets, self._seasons.seen[span]
        self._taken[span, fleets] = seen["strikes"]
        if has_sexes:
            females = seen["landed_females"]
            self._taken_by_sex[span, fleets] = np.stack([females, seen["landed"] - females], 2)

    def _observed(self, position: int) -> Observed:
        """At the start of a year. The estimates are copies."""
        year = int(self._plan.years[position])
        seasons = {}
        for place, (name, hunt) in enumerate(self._plan.seasons.hunts.items()):
            if self._seasons and hunt.season:
                seasons[name] = self._seasons.seen[:position, place]
        surveys = LazyMapping("survey", self._surveys, cache(lambda name: self._surveys[name].known_in(year)))
        return Observed(self._taken[:position], self._taken_by_sex[:position], seasons, surveys)

    def _set_limits(self, position: int) -> None:
        plan, year = self._plan, int(self._plan.years[position])
        for trigger in plan.triggers:
            if plan.is_open[position, trigger.position]:
                self._is_stopped[position, trigger.position] = trigger.is_stopped(self._observed(position))
        for manager, memory, streams in zip(plan.managers, self._memories, self._streams, strict=True):
            running = np.isinf(self._failed_in)
            if position % manager.interval or not running.any():
                continue
            known = manager.knowledge(year, self._observed(position), running, memory, streams)
            block = slice(position, position + manager.interval)
            for fleet, limits in manager.limits(known).items():
                within_the_trial = limits[: len(plan.years) - position]
                self._limits[block, plan.operating.fleets.index(fleet)] = within_the_trial[:, 0]
                if self._seasons:
                    self._seasons.set(fleet, block, within_the_trial)
            fleets = "fleets" if len(manager.hunts) > 1 else "fleet"
            for lane, reason in known.failures.items():
                self._fail(lane, year, f"for the {fleets} {manager.whose}, {reason}")

    def _check(self, span: slice, records: Yearly) -> None:
        checks: dict[str, Any] = {IMPOSSIBLE_RATE: records.get("impossible_rate", np.zeros((0, 0))) > 0}
        checks["the abundance is not a number"] = ~np.isfinite(records["abundance"]).all(1)
        for reason, failed in checks.items():
            for position, lane in np.argwhere(failed).tolist():
                self._fail(lane, int(self._plan.years[span][position]), reason)

    def _fail(self, lane: int, year: int, reason: str) -> None:
        if lane not in self._failures and year <= self._plan.operating.years[-1]:
            self._failed_in[lane] = year
            self._failures[lane] = f"replicate {self._replicates[lane]}, year {year}: {reason}"

    def _unhunted(self, *, removing: bool) -> Yearly:
        """The numbers under the same random numbers with no hunt; and unless `removing`, with no other removal."""
        state, parts, shut = self._stepper.present, [], np.zeros_like(self._is_stopped[self._spans[0]])
        for span in self._spans:
            state, records = self._stepper.advance(state, self._drivers(span, shut, removing=removing), COUNTED)
            parts.append(records)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _estimates(self) -> np.ndarray:
        """The simulated estimates [year, survey, replicate]; NaN in a year without one."""
        estimates = np.full((len(self._plan.years), len(self._surveys), len(self._replicates)), np.nan)
        for index, survey in enumerate(self._surveys.values()):
            positions = survey.plan.years - self._plan.years[0]
            estimates[positions[positions >= 0], index] = survey.estimates[positions >= 0]
        return estimates

    def _blanked(self, array: np.ndarray) -> np.ndarray:
        if not self._failures:
            return array
        years = self._plan.operating.years.reshape(-1, *[1] * (array.ndim - 1))
        return np.where(years >= self._failed_in, np.nan, array)
