"""Running all the replicates of a plan, batch by batch, and gathering what is kept of them."""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.subclasses import user_defined_classes
from graywhale_spatial.management import monte_carlo, performance
from graywhale_spatial.management.loop import COUNTED, Batch, TrialPlan, run_batch
from graywhale_spatial.management.outcome import Outcome
from graywhale_spatial.management.outcome_warnings import outcome_warnings
from graywhale_spatial.management.performance import Variable
from graywhale_spatial.management.standard import Listed, statistics_of
from graywhale_spatial.management.statistic import WEIGHT
from graywhale_spatial.management.stepping import batch_width
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.management.uncertainty import parameters_in_words
from graywhale_spatial.management.variants import baseline_of
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.identity import identity
from graywhale_spatial.runtime import blas
from graywhale_spatial.runtime.checkpoints import checkpointed
from graywhale_spatial.runtime.errors import FitError
from graywhale_spatial.runtime.memory import require_memory
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import bar

PATH_BYTES = 150_000_000
_SERIES_A_GROUP, _SERIES_A_FLEET = 9, 4
_UNIT = 16  # The strike limit algorithm works on so many replicates at a time. Every batch width is a multiple.


@blas.one_thread()
def run(fit: Fit, trial: Trial, seed: int, *, with_no_catch: bool, uncertainty: bool) -> Outcome:
    plan = TrialPlan(fit, trial, seed, with_no_catch=with_no_catch, uncertainty=uncertainty)
    listed = statistics_of(plan)
    count, every = len(plan.operating.draw_of), _thinning(plan)
    baseline = None
    if trial.review and with_no_catch:
        baseline = TrialPlan(fit, baseline_of(trial, count), seed, with_no_catch=False, uncertainty=uncertainty)
    batches = _batches(count, batch_width(plan.operating.model))
    _require_memory(plan)
    statistics, paths = _Gathered(count), _Gathered(math.ceil(count / every))
    status = np.full(count, "ok", dtype=object)
    with _checkpointed(fit, trial, plan), bar(f"{fit.name}, {trial.name}", count) as show:
        results = map_tasks(_task, (plan, baseline, listed, every), batches)
        for batch, (values, yearly, failures) in zip(batches, results, strict=True):
            statistics.add(values)
            paths.add(yearly)
            status[[batch[lane] for lane in failures]] = list(failures.values())
            show(batch.stop)
    if (status != "ok").all():
        raise FitError(f"{plan.operating.origin} failed in every replicate. The first: {status[0]}")

    replicates = statistics.dataset(plan, np.arange(count)).assign(status=("replicate", status))
    replicates = replicates.set_coords([name for name in replicates if str(name).endswith(WEIGHT)])
    replicates.coords["batch"] = ("replicate", monte_carlo.batches_of(plan.operating.draws, plan.operating.draw_of))
    yearly_paths = paths.dataset(plan, np.arange(0, count, every))
    if with_no_catch and plan.operating.fleets:
        need = np.pad(plan.need, ((plan.operating.past, 0), (0, 0)), constant_values=np.nan)
        yearly_paths["need"] = (("year", "fleet"), need[: yearly_paths.sizes["year"]], {"long_name": "animals wanted"})
    notes = plan.notes()
    if every > 1:
        notes.append(f"Yearly paths are kept for one replicate in {every}; the statistics use all.")
    return Outcome(
        fit_name=fit.name,
        trial=trial,
        seed=int(seed),
        first_year=int(plan.years[0]),
        replicates=replicates,
        paths=yearly_paths,
        notes=notes,
        warnings=list(dict.fromkeys(outcome_warnings(fit, plan, listed, replicates, yearly_paths))),
        fit_warnings=fit.warnings,
        fit_notices=fit.notices,
        uncertainty=parameters_in_words(fit, plan.sample),
        is_single_draw=plan.operating.is_single_draw,
    )


def _checkpointed(fit: Fit, trial: Trial, plan: TrialPlan) -> AbstractContextManager[None]:
    """There is no telling whether a user's function or class has changed, so its progress is not kept."""
    has_function = any(callable(hunt.rule) for hunt in trial.fleets.values())
    if has_function or any(user_defined_classes([trial, [manager.rule for manager in plan.managers]])):
        return nullcontext()
    settings = {"seed": plan.seed, "with_no_catch": plan.with_no_catch, "sampled": plan.sample is not None}
    digest = partial(identity, fit, trial=trial.to_dict(), **settings)
    return checkpointed(f"The run of {trial.name} for {fit.name}", digest, "management")


def _require_memory(plan: TrialPlan) -> None:
    """For every replicate's statistics, and for the years of one batch in parts and joined."""
    operating, trial = plan.operating, plan.operating.trial
    count, years = len(operating.draw_of), operating.past + len(operating.years)
    each_group = 2 * _SERIES_A_GROUP + 4 * len(trial.depletion_levels) + 2 * len(trial.abundance_levels)
    numbers = count * (each_group * len(operating.groups) + _SERIES_A_FLEET * len(operating.fleets))
    numbers += count * 2 * len(operating.pairs)
    numbers += count * len(trial.statistics) * max(len(operating.groups), len(operating.fleets), len(operating.pairs))
    whole = len(plan.seasons.hunts) * 2 * (len(operating.groups) + 2 * _SERIES_A_FLEET)
    batch = 2 * (_series(plan) + len(operating.pairs) + whole) * years * batch_width(operating.model)
    work = f"{operating.origin} with {count:,} replicates of {years:,} years,"
    require_memory(8 * (numbers + batch), work, "ask for fewer replicates or fewer years")


def _batches(count: int, width: int) -> list[range]:
    """As few as will do, of nearly one size so that workers finish together."""
    units, pieces = math.ceil(count / _UNIT), math.ceil(count / width)
    edges = [min(units * piece // pieces * _UNIT, count) for piece in range(pieces + 1)]
    return [range(first, stop) for first, stop in pairwise(edges)]


def _series(plan: TrialPlan) -> int:
    operating = plan.operating
    each_group = _SERIES_A_GROUP + len(plan.removal_processes) + len(plan.future.structure.process_results)
    others = _SERIES_A_FLEET * len(operating.fleets) + len(plan.surveys) + len(operating.hypothesis.areas)
    return each_group * len(operating.groups) + others


def _thinning(plan: TrialPlan) -> int:
    operating, series = plan.operating, _series(plan)
    return math.ceil(8 * series * (operating.past + len(operating.years)) * len(operating.draw_of) / PATH_BYTES)


def _task(
    job: tuple[TrialPlan, TrialPlan | None, dict[str, Listed], int], numbers: range
) -> tuple[dict[str, Variable], dict[str, Variable], dict[int, str]]:
    """The statistics, the paths and the failures of the replicates with these numbers."""
    plan, baseline, listed, every = job
    batch = run_batch(plan, numbers)
    if baseline:
        batch = _beside(batch, run_batch(baseline, numbers))
    replicates = performance.replicates_of(plan, batch)
    kept = np.flatnonzero(np.array(numbers) % every == 0)
    statistics = performance.statistics(listed, replicates, list(batch.failures))
    return statistics, performance.paths(plan, replicates, kept), batch.failures


def _beside(batch: Batch, baseline: Batch) -> Batch:
    """With the numbers of the same replicates under the baseline."""
    counted = {f"baseline_{name}": baseline.future[name] for name in COUNTED if name in baseline.future}
    failures = {lane: f"{reason} (under the baseline)" for lane, reason in baseline.failures.items()}
    return batch._replace(future=batch.future | counted, failures=failures | batch.failures)


class _Gathered:
    """Arrays [..., replicate] that are filled a batch at a time."""

    def __init__(self, count: int) -> None:
        self._count, self._filled = count, 0
        self._variables: dict[str, Variable] = {}

    def add(self, part: dict[str, Variable]) -> None:
        for name, (dims, values, attrs) in part.items():
            if name not in self._variables:
                self._variables[name] = Variable(dims, np.empty((*values.shape[:-1], self._count)), attrs)
            self._variables[name].values[..., self._filled : self._filled + values.shape[-1]] = values
        self._filled += values.shape[-1]

    def dataset(self, plan: TrialPlan, replicates: np.ndarray) -> xr.Dataset:
        operating = plan.operating
        labels: dict[str, Any] = dict(performance.labels_of(plan))
        labels["year"] = np.arange(operating.hypothesis.years.from_, operating.years[-1] + 1)
        labels["sex"] = operating.model.dataset["sex"].values
        variables = {
            name: (("replicate", *dims), np.moveaxis(values, -1, 0), attrs)
            for name, (dims, values, attrs) in self._variables.items()
            if values.size
        }
        coords = {dim: labels[dim] for dims, _, _ in variables.values() for dim in dims[1:]}
        return xr.Dataset(
            variables, {"replicate": replicates, "draw": ("replicate", operating.draw_of[replicates]), **coords}
        )
