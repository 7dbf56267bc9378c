"""The likelihood of a hypothesis's data, for batches of draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import outputs, status
from graywhale_spatial.dynamics.backwards import Effort
from graywhale_spatial.dynamics.model import Model
from graywhale_spatial.dynamics.outputs import Output
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.dynamics.sweeps import Sweep, in_pieces
from graywhale_spatial.observations import data, errors
from graywhale_spatial.observations.data import Observations
from graywhale_spatial.observations.kind import Prediction

_UNTAKEN_WEIGHT = 10.0
_WEIGHING_TOLERANCE = 1e-4  # With the solver's last step, a reference abundance is hit to about one part in a million.


@dataclass(frozen=True)
class Plan:
    """The static part of a compiled likelihood: the model's structure, the kinds of data, and the outputs wanted."""

    structure: Structure
    kinds: tuple[str, ...]
    outputs: tuple[Output, ...] = ()


class Scored(NamedTuple):
    """A run against the data, inside compiled code."""

    run: Run
    prediction: Prediction
    score: errors.Score
    penalty: Array  # [draw]: ½·Σ(10·untaken animals)² under the smooth policy
    excess: Array  # [check, draw]

    @property
    def log_likelihood(self) -> Array:
        """With each relative series' scale integrated out, as Bayesian methods need it [draw]."""
        return (self.score.profiled + self.score.integral).sum(0) - self.penalty


def scored(
    plan: Plan, arrays: Mapping[str, Array], table: Array, observed: Mapping[str, Any], effort: Effort | None = None
) -> Scored:
    records = outputs.records_for(plan.structure, plan.outputs) | data.records_for(plan.kinds) | {"untaken_squares"}
    run = Run(plan.structure, {**arrays, **observed["design"]}, table, records, effort)
    prediction = data.predict(run, plan.kinds)
    penalty = jnp.zeros(table.shape[-1])
    if plan.structure.untaken_catch == "smooth":
        penalty = 0.5 * _UNTAKEN_WEIGHT**2 * run.history["untaken_squares"].sum(0)
    return Scored(run, prediction, errors.score(observed["scoring"], prediction), penalty, status.excesses(run))


def traced_log_likelihood(plan: Plan, arrays: Mapping[str, Array], free: Array, observed: Mapping[str, Any]) -> Array:
    """Of one draw [row], for a sampler's own compiled code. A failed draw has minus infinity."""
    result = scored(plan, arrays, jnp.concatenate([free, arrays["slot_number"][len(free) :]])[:, None], observed)
    return jnp.where(status.status_of(result.excess)[0] == 0, result.log_likelihood[0], -jnp.inf)


def _weigh(
    plan: Plan, arrays: Mapping[str, Array], table: Array, hurried: Array, observed: Mapping[str, Any]
) -> tuple[Array, ...]:
    result = scored(plan, arrays, table, observed, Effort(_WEIGHING_TOLERANCE, hurried))
    unfinished = jnp.isinf(result.run.solution.missed).any(0)
    codes = status.status_of(result.excess)
    total = jnp.where((codes == 0) & jnp.isfinite(result.log_likelihood), result.log_likelihood, -jnp.inf)
    return total, result.score.integral.sum(0), result.score.level, codes, unfinished


def _weigh_piece(sweep: Sweep, draws: np.ndarray) -> np.ndarray:
    """The few draws whose start is hard to solve would hold up their batches, so they are done again together."""
    results = sweep(draws, True)
    if (left := results[-1] > 0).any():
        results[:, left] = sweep(draws[:, left], False)
    return results


def _screen(structure: Structure, arrays: Mapping[str, Array], table: Array, _: Array) -> list[Array]:
    return [status.status_of(status.excesses(Run(structure, arrays, table, ()), early_only=True))]


class Evaluation(NamedTuple):
    """Everything about some draws. The draw is the last axis."""

    outputs: Any  # a list in compiled code; by name outside it
    predicted: Any  # [observation, draw], with each relative series' best scale
    spread: Any  # [observation, draw]
    profiled: Any  # [data set, draw]
    integral: Any  # [data set, draw]
    log_scale: Any  # [data set, draw]
    penalty: Any  # [draw]
    status: Any  # [draw]
    excess: Any  # [check, draw]: how far beyond each of the model's limits


def _describe(plan: Plan, arrays: Mapping[str, Array], table: Array, observed: Mapping[str, Any]) -> Evaluation:
    result = scored(plan, arrays, table, observed)
    predicted = result.prediction.mean * jnp.exp(result.score.log_scale)[observed["scoring"]["member"]]
    values = [outputs.value_of(result.run, output) for output in plan.outputs]
    codes = status.status_of(result.excess)
    return Evaluation(
        values, predicted, result.prediction.spread, *result.score[:3], result.penalty, codes, result.excess
    )


class Likelihood:
    """A model with its observations. `with_observations` gives other data under the same compilations."""

    def __init__(self, model: Model, observations: Observations | None = None) -> None:
        self.model = model
        self.space = model.space
        self.observations = observations or Observations(model)

    def with_observations(self, **changes: Any) -> "Likelihood":
        """See `Observations.changed`."""
        return Likelihood(self.model, self.observations.changed(**changes))

    @property
    def has_jumps(self) -> bool:
        """Whether it has cliffs or steps, which gradients cannot see."""
        structure = self.model.structure
        counts = any(any(pick.bounded) and pick.statistic.endswith("crossings") for pick in structure.picks)
        return structure.untaken_catch != "smooth" or structure.any("inherited_maturity") or counts

    def plan(self, names: Sequence[str] = ()) -> Plan:
        wanted = tuple(self.model.outputs[name][0] for name in names)
        return Plan(self.model.structure, self.observations.kinds, wanted)

    def log_likelihood(self, draws: np.ndarray, *, profiled: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood and the status [draw] of draws [row, draw]. A failed draw has minus infinity."""
        total, integral, _, codes, _ = in_pieces(_weigh_piece, self._weighing, draws)
        return np.where(np.isfinite(total), total - profiled * integral, total), codes.astype(int)

    def log_likelihood_and_level(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood, and `Score.level`, which failed draws have too [draw]."""
        total, _, level, *_ = in_pieces(_weigh_piece, self._weighing, draws)
        return total, level

    def check_constraints(self, draws: np.ndarray) -> np.ndarray:
        """The status [draw] as far as it is known without running through the years."""
        return self._screening(draws)[0].astype(int)

    @cached_property
    def _weighing(self) -> Sweep:
        return Sweep(self.model, _weigh, self.plan(), self.observations.arrays)

    @cached_property
    def _screening(self) -> Sweep:
        return Sweep(self.model, _screen, self.model.structure)

    def evaluate(self, draws: np.ndarray, names: Sequence[str] | None = None) -> Evaluation:
        """Predictions, scores and the named outputs (by default, the reported ones) of draws [row, draw]."""
        names = self.model.reported if names is None else names
        described = self.model.evaluate(_describe, self.plan(names), draws, self.observations.arrays)
        return described._replace(outputs=dict(zip(names, described.outputs, strict=True)))
