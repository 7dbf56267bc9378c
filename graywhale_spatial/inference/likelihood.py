"""The likelihood of a hypothesis's data, for batches of draws."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.components.distributions.normal import LogNormal
from graywhale_spatial.engine import constraints, outputs, quantities
from graywhale_spatial.engine.batches import BatchedEvaluator
from graywhale_spatial.engine.data import Observations
from graywhale_spatial.engine.history import History
from graywhale_spatial.engine.model import Model
from graywhale_spatial.engine.outputs import Output
from graywhale_spatial.engine.prediction import DataBlock, Prediction, predict
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.shooting import Shooting
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.terms import Terms, terms_of
from graywhale_spatial.numerics.roots import TOLERANCE

if TYPE_CHECKING:
    from graywhale_spatial.inference.best_fit.sparsity import Sparsity
    from graywhale_spatial.inference.methods import Method

_UNTAKEN_WEIGHT = 10.0
_SAMPLING_TOLERANCE = 1e-4  # With the solver's last step, a reference abundance is hit to about one part in a million.


@dataclass(frozen=True)
class Plan:
    """The static part of a compiled likelihood: the model's structure, its blocks of data, and the outputs wanted."""

    structure: Structure
    blocks: tuple[DataBlock, ...]
    outputs: tuple[Output, ...] = ()
    shooting: Shooting | None = None


class Compared(NamedTuple):
    """A run against the data, inside compiled code."""

    run: Run
    distributions: list[Distribution]
    terms: Terms
    excess: Array  # [check, draw]


def compared(
    plan: Plan, arrays: Mapping[str, Array], draws: Array, data: Mapping[str, Any], tolerance: float = TOLERANCE
) -> Compared:
    """Run the model, and compare it with the data.

    Under the smooth policy, the penalty for untaken catch is ½·Σ(10·untaken animals)².
    """
    records = outputs.records_for(plan.structure, plan.outputs) | {"untaken_squares"}
    run = Run(plan.structure, arrays, draws, records, tolerance, plan.shooting)

    def distributions(population: History) -> list[Distribution]:
        pairs = zip(plan.blocks, data["blocks"], strict=True)
        return [predict(block, run.inputs, population, covariance) for block, (*_, covariance) in pairs]

    run.keep_for(distributions)
    penalty = 0.5 * _UNTAKEN_WEIGHT**2 * run.history["untaken_squares"].sum(0)
    predicted = distributions(run.view)
    untaken = penalty if plan.structure.untaken_catch == "smooth" else jnp.zeros_like(penalty)
    declared = jnp.array([quantities.derived(run, each) for each in plan.structure.penalties]).reshape(-1, len(penalty))
    terms = terms_of(predicted, data, untaken, declared)
    return Compared(run, predicted, terms, constraints.excesses(run))


class _Totals(NamedTuple):
    """What a sampler needs of each draw. The log-likelihoods of a failed one are minus infinity."""

    integrated: Any
    profiled: Any
    status: Any
    declared_penalty: Any


def _totals(plan: Plan, draws: Array, arrays: Mapping[str, Array], data: Mapping[str, Any]) -> _Totals:
    *_, terms, excess = compared(plan, arrays, draws, data, _SAMPLING_TOLERANCE)
    status = constraints.first_failure(excess)
    totals = [terms.total(integrated=each) for each in (True, False)]
    integrated, profiled = (jnp.where((status == 0) & jnp.isfinite(totals[0]), each, -jnp.inf) for each in totals)
    return _Totals(integrated, profiled, status, terms.declared_penalties.sum(0))


def _check_constraints(structure: Structure, draws: Array, arrays: Mapping[str, Array]) -> Array:
    return constraints.first_failure(constraints.excesses(Run(structure, arrays, draws, ()), early_only=True))


class Evaluation(NamedTuple):
    """The outputs, predictions and likelihood terms of some draws. The draw is the last axis."""

    outputs: Any  # a list in compiled code; by name outside it
    predictions: list[Prediction]  # by block of data, with each relative series' best scale
    terms: Terms
    status: Any  # [draw]
    excess: Any  # [check, draw]: how far beyond each of the model's limits

    def first(self) -> "Evaluation":
        """The evaluation of the first draw alone."""
        rest = jax.tree.map(lambda each: each[..., :1], self[1:])
        return Evaluation({name: each[..., :1] for name, each in self.outputs.items()}, *rest)


def _evaluate(plan: Plan, draws: Array, arrays: Mapping[str, Array], data: Mapping[str, Any]) -> Evaluation:
    result = compared(plan, arrays, draws, data)
    predictions = []
    first = 0
    scales = jnp.exp(result.terms.log_scale)[data["member"]]
    for distribution, (observed, *_) in zip(result.distributions, data["blocks"], strict=True):
        scale = scales[first : first + len(observed)]
        first += len(observed)
        if isinstance(distribution, LogNormal):
            distribution.location = distribution.location * scale
        predictions.append(Prediction.of(distribution, scale.shape))
    values = [outputs.value_of(result.run, output) for output in plan.outputs]
    return Evaluation(values, predictions, result.terms, constraints.first_failure(result.excess), result.excess)


class Likelihood:
    """A model with its observations. `with_observations` gives other data under the same compilations.

    Its `method`, if it has one, says what a best fit minimises. The search for the random effects starts at the draw
    `near`. A bootstrap of a posterior mode moves the priors and the random effects to `centres` [parameter], in z.
    """

    def __init__(
        self, model: Model, observations: Observations | None = None, *, method: "Method | None" = None
    ) -> None:
        self.model = model
        self.method = method
        self.space = model.space
        self.near = model.space.start
        self.centres: np.ndarray | None = None
        self.sparsities: list[Sparsity] | None = None  # of the random effects' Hessian, where they are known
        self.holds_scales = model.hypothesis.scales_in_laplace == "held"
        self.observations = observations or model.observations
        self._evaluators: dict[Hashable, BatchedEvaluator] = {}  # Copies share them, since they have the same data.

    def with_observations(self, **changes: Any) -> "Likelihood":
        """The likelihood of changed data. The arguments are those of `Observations.changed`."""
        other = Likelihood(self.model, self.observations.changed(**changes), method=self.method)
        other.near = self.near
        other.sparsities = self.sparsities
        return other

    def starting_near(self, draw: np.ndarray) -> "Likelihood":
        other = copy.copy(self)
        other.near = draw
        return other

    def centred_on(self, centres: np.ndarray | None) -> "Likelihood":
        other = copy.copy(self)
        other.centres = centres
        return other

    def holding_scales(self) -> "Likelihood":
        other = copy.copy(self)
        other.holds_scales = True
        return other

    def without_data(self) -> "Likelihood":
        """The same with every observation masked."""
        return self.with_observations(used=np.zeros(len(self.observations.frame), bool))

    def under(self, method: "Method") -> "Likelihood":
        """The likelihood that the method fits."""
        other = copy.copy(self)
        other.method = method
        other._evaluators = {}
        return other if method.uses_data else other.without_data()

    @property
    def penalises_by_priors(self) -> bool:
        """Whether a best fit's objective includes the log density of the priors."""
        return bool(self.method and self.method.penalises_by_priors)

    @property
    def estimates_deviations(self) -> bool:
        """Whether it has yearly deviations, and a best fit finds the mode of each."""
        return bool(self.space.yearly and self.method and self.method.estimates_deviations)

    @property
    def integrates_deviations(self) -> bool:
        """Whether it has yearly deviations, and a best fit's objective has them integrated out."""
        return bool(self.space.yearly and self.method and self.method.integrates_deviations)

    @property
    def has_jumps(self) -> bool:
        """Whether it has cliffs or steps, which gradients cannot see."""
        structure = self.model.structure
        counts = any(any(each.bounded) and each.is_count for each in structure.derived)
        return structure.untaken_catch != "smooth" or structure.any("inherited_maturity") or counts

    @property
    def shooting(self) -> Shooting:
        """The nodes that a best fit's derivatives in its random effects use. Other methods have none."""
        return self.model.shooting if self.estimates_deviations else Shooting(self.space.size)

    def plan(self, names: Sequence[str] = (), *, with_nodes: bool = False) -> Plan:
        wanted = tuple(self.model.outputs[name][0] for name in names)
        shooting = self.shooting if with_nodes and self.shooting.nodes else None
        return Plan(self.model.structure, self.observations.blocks, wanted, shooting)

    def log_likelihood(self, draws: np.ndarray, *, profiled: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood and the status [draw] of draws [parameter, draw]. A failed draw has minus infinity."""
        totals = self._evaluator.shared_out(draws)
        return totals.profiled if profiled else totals.integrated, totals.status.astype(int)

    def declared_penalty(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum of the hypothesis's penalties, and the status [draw]."""
        totals = self._evaluator.shared_out(draws)
        return totals.declared_penalty, totals.status.astype(int)

    def check_constraints(self, draws: np.ndarray) -> np.ndarray:
        """The status [draw] as far as it is known without running through the years."""
        return self._checker(draws).astype(int)

    def evaluator(self, key: Hashable, make: Callable[[], BatchedEvaluator]) -> BatchedEvaluator:
        """The one that is kept under this key. Finding its compiled code again would take longer than a call."""
        if key not in self._evaluators:
            self._evaluators[key] = make()
        return self._evaluators[key]

    @property
    def _evaluator(self) -> BatchedEvaluator:
        data = self.observations.fixed
        return self.evaluator(_totals, lambda: BatchedEvaluator(self.model, _totals, self.plan(), data))

    @property
    def _checker(self) -> BatchedEvaluator:
        model = self.model
        return self.evaluator(_check_constraints, lambda: BatchedEvaluator(model, _check_constraints, model.structure))

    def evaluate(self, draws: np.ndarray, names: Sequence[str] | None = None) -> Evaluation:
        """Predictions, terms and the named outputs (by default, the reported ones) of draws [parameter, draw].

        The draws may have the further rows of its `shooting`.
        """
        names = self.model.reported if names is None else names

        def make() -> BatchedEvaluator:
            plan = self.plan(names, with_nodes=True)
            return BatchedEvaluator(self.model, _evaluate, plan, self.observations.fixed, is_seldom_called=True)

        found = self.evaluator((_evaluate, *names), make).shared_out(self.shooting.padded(draws))
        return found._replace(outputs=dict(zip(names, found.outputs, strict=True)))
