"""The closed loop for one batch of replicates: call the rules, take the catch by fleet, step on, survey."""

import math
from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.dynamics.constraints import IMPOSSIBLE_RATE
from graywhale_spatial.management import futures, surveys
from graywhale_spatial.management.futures import Chance, Future
from graywhale_spatial.management.managers import Manager
from graywhale_spatial.management.operating import OperatingModel
from graywhale_spatial.management.rules import batch_rule
from graywhale_spatial.management.stepping import Stepper, Yearly
from graywhale_spatial.management.surveys import SurveyPlan, SurveySeries
from graywhale_spatial.management.trial import Trial, by_year
from graywhale_spatial.management.uncertainty import sample_of
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.runtime.randomness import stream

_STRIDE = 5


class TrialPlan:
    """All that the replicates share. The engine runs `stride` years a call, so `years` may run past the last one.

    `need` [year, fleet] is NaN for a fleet that has none. `fixed` [year, fleet] holds the catches without feedback.
    """

    def __init__(self, fit: Fit, trial: Trial, seed: int, *, with_no_catch: bool, uncertainty: bool = False) -> None:
        stream(seed)  # Refuses a bad seed, even where nothing is random.
        self.operating = operating = OperatingModel(fit, trial)
        self.seed, self.with_no_catch = seed, with_no_catch
        estimates = surveys.absolute_estimates(fit)
        operating.require([*futures.faults(operating), *surveys.faults(operating, estimates)])
        self.surveys = {name: SurveyPlan(name, operating, estimates) for name in trial.surveys}
        managed = [name for name, hunt in trial.fleets.items() if hunt.has_feedback]
        self.managers = [Manager(name, operating, self.surveys) for name in managed]
        operating.require(fault for manager in self.managers for fault in manager.faults())
        self.sample = sample_of(fit, seed) if uncertainty else None  # Only now, since it is slow and input may be bad.
        if self.sample:
            operating.use(self.sample.draws)
            operating.require(futures.faults(operating))

        self.stride = math.gcd(*(manager.hunt.interval for manager in self.managers)) or _STRIDE
        self.years = operating.years[0] + np.arange(math.ceil(len(operating.years) / self.stride) * self.stride)
        self.processes = futures.inputs_for(operating, self.years)
        self.need = np.full((len(self.years), len(operating.fleets)), np.nan)
        self.fixed, females = np.zeros_like(self.need), np.full(len(operating.fleets), 0.5)
        for name, hunt in trial.fleets.items():
            fleet = operating.fleets.index(name)
            females[fleet] = hunt.female_share
            if (need := hunt.catch if hunt.need is None else hunt.need) is not None:
                self.need[:, fleet] = by_year(need, self.years)
            if not hunt.has_feedback:
                self.fixed[:, fleet] = self.need[:, fleet] if hunt.catch is None else by_year(hunt.catch, self.years)
        shares = [np.ones_like(females)] if operating.hypothesis.aggregated else [females, 1 - females]
        self.sex_shares = np.stack(shares, 1)[..., None]

    def notes(self) -> list[str]:
        managers = (note for manager in self.managers for note in manager.notes())
        return [*self.operating.notes(), *(survey.note() for survey in self.surveys.values()), *managers]


class Batch(NamedTuple):
    """A replicate that failed has its reason in `failures`, by its place in the batch, and NaN from that year on."""

    history: Yearly
    future: Yearly
    capacities: dict[str, np.ndarray]  # [group, replicate]
    failures: dict[int, str]


def run_batch(plan: TrialPlan, replicates: range) -> Batch:
    return _Loop(plan, replicates).run()


class _Loop:
    def __init__(self, plan: TrialPlan, replicates: range) -> None:
        self._plan, self._replicates, operating = plan, replicates, plan.operating
        draws = operating.draws[:, operating.draw_of[replicates.start : replicates.stop]]
        self._stepper = Stepper(operating.model, draws, operating.past, [each.area for each in plan.surveys.values()])
        given = (self._stepper, operating.values(draws), Chance(plan.seed, replicates, len(plan.years)))
        self._future = Future(operating, plan.years, plan.processes, *given)
        self._surveys = {name: SurveySeries(each, operating, *given) for name, each in plan.surveys.items()}
        self._rules = [batch_rule(manager.hunt) for manager in plan.managers]
        self._spans = [slice(first, first + plan.stride) for first in range(0, len(plan.years), plan.stride)]
        self._limits = np.repeat(plan.fixed[..., None], len(replicates), -1)
        self._taken = np.zeros_like(self._limits)
        self._failed_in = np.full(len(replicates), np.inf)
        self._failures: dict[int, str] = {}

    def run(self) -> Batch:
        plan, state, parts = self._plan, self._stepper.present, []
        for span in self._spans:
            self._set_limits(span.start)
            catch = self._limits[span, :, None] * plan.sex_shares
            state, records = self._stepper.advance(state, self._future.during(span, catch))
            self._check(span, records)
            self._taken[span] = records["fleet_catch"].sum(2)
            for survey in self._surveys.values():
                survey.observe(plan.years[span], records)
            parts.append(records)
        future = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        future |= {"limit": self._limits, "estimate": self._estimates()}
        if plan.with_no_catch:
            future |= self._without_catch()
        future = {name: self._blanked(array[: len(plan.operating.years)]) for name, array in future.items()}
        return Batch(self._stepper.history, future, self._stepper.capacities, self._failures)

    def _set_limits(self, position: int) -> None:
        year = int(self._plan.years[position])
        for manager, rule in zip(self._plan.managers, self._rules, strict=True):
            running = np.isinf(self._failed_in)
            if position % manager.hunt.interval or not running.any():
                continue
            limits, failures = rule(manager.knowledge(year, self._taken[:position], self._surveys), running)
            self._limits[position : position + manager.hunt.interval, manager.position] = np.where(running, limits, 0)
            for lane, reason in failures.items():
                self._fail(lane, year, f"for the fleet '{manager.fleet}', {reason}")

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

    def _without_catch(self) -> Yearly:
        """The numbers under the same random numbers and bycatch effort, with no fleet hunting."""
        state, parts = self._stepper.present, []
        nothing = np.zeros_like(self._limits[self._spans[0], :, None] * self._plan.sex_shares)
        for span in self._spans:
            state, records = self._stepper.advance(state, self._future.during(span, nothing))
            parts.append(records)
        names = ("abundance", "mature_females")
        return {f"no_catch_{name}": np.concatenate([part[name] for part in parts]) for name in names}

    def _estimates(self) -> np.ndarray:
        """The simulated estimates [year, survey, replicate]; NaN in a year without one."""
        estimates = np.full((len(self._plan.years), len(self._surveys), len(self._replicates)), np.nan)
        for index, survey in enumerate(self._surveys.values()):
            estimates[survey.plan.future - self._plan.years[0], index] = survey.estimates[len(survey.plan.past) :]
        return estimates

    def _blanked(self, array: np.ndarray) -> np.ndarray:
        if not self._failures:
            return array
        years = self._plan.operating.years.reshape(-1, *[1] * (array.ndim - 1))
        return np.where(years >= self._failed_in, np.nan, array)
