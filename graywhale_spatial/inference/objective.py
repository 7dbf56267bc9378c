"""What maximum likelihood minimises, with its exact gradient, in coordinates that suit an optimiser."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import outputs, quantities
from graywhale_spatial.engine.batches import BatchedEvaluator
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.likelihood import Compared, Likelihood, Plan, compared
from graywhale_spatial.numerics.arrays import ratio
from graywhale_spatial.runtime.randomness import stream

ON_BOUND = 1e-5  # of the box's width
CONSTRAINT_MARGIN = 1e-3  # how far inside a constraint its penalty begins
_CONSTRAINT_STIFFNESS = 1e6
_DIFFERENCES = (1e-6, 3e-8, 1e-9)  # of the box's width
_KINK = 1e3  # a change of curvature that rounding cannot give
_OPEN_END = 30.0
_TYPICAL_Z = 3.09  # the 99.9% point of a standard normal
STATUS = ("abundance", "depletion")


class Box:
    """An optimiser's coordinates: each parameter, or its log, scaled so that its bounds are 0 and 1.

    Where a bound is open, the scale comes from the prior's spread, and the box ends 30 such widths further out. It
    holds the named parameters; and with `random_effects`, those after them.
    """

    def __init__(self, space: ParameterSpace, *, random_effects: bool = False) -> None:
        self.named = len(space.names)
        self.on_logs = space.on_logs
        self.whole = space.whole
        self._lowest = space.low
        self._highest = space.high
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.where(self.on_logs, np.log(space.low), space.low)
            high = np.where(self.on_logs, np.log(space.high), space.high)
        open_low = ~np.isfinite(low)
        open_high = ~np.isfinite(high)
        typical = _typical_range(space) if (open_low | open_high).any() else (low, high)
        self.origin = np.where(open_low, typical[0], low)
        self.width = np.where(open_high, typical[1], high) - self.origin
        self.low = -_OPEN_END * open_low
        self.high = 1 + _OPEN_END * open_high
        if random_effects and space.size > self.named:
            self._append_standard_normals(space.size - self.named)

    def _append_standard_normals(self, count: int) -> None:
        def extended(array: np.ndarray, value: float) -> np.ndarray:
            return np.append(array, np.full(count, value))

        self.on_logs = extended(self.on_logs, False)
        self.whole = extended(self.whole, False)
        self.origin = extended(self.origin, -_TYPICAL_Z)
        self.width = extended(self.width, 2 * _TYPICAL_Z)
        self.low = extended(self.low, -_OPEN_END)
        self.high = extended(self.high, 1 + _OPEN_END)
        self._lowest = extended(self._lowest, -np.inf)
        self._highest = extended(self._highest, np.inf)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Parameter values at coordinates [..., parameter]."""
        scaled = self.origin + self.width * x
        np.exp(np.minimum(scaled, 700), out=scaled, where=self.on_logs)
        return np.minimum(np.maximum(scaled, self._lowest), self._highest)

    def rounded_values(self, x: np.ndarray) -> np.ndarray:
        """The same, with whole numbers rounded."""
        values = self.values(x)
        return np.where(self.whole, np.round(values), values)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`, held within the box."""
        scaled = np.where(self.on_logs, np.log(np.maximum(values, 1e-300)), values)
        return np.minimum(np.maximum((scaled - self.origin) / self.width, self.low), self.high)

    def slope(self, values: np.ndarray) -> np.ndarray:
        """d(value)/d(coordinate)."""
        return self.width * np.where(self.on_logs, values, 1.0)


def _typical_range(space: ParameterSpace) -> np.ndarray:
    """The 0.1% and 99.9% points [end, parameter] of each prior, or of its log."""
    with np.errstate(divide="ignore", invalid="ignore"):
        prior = space.from_z(stream(0, "box").standard_normal((len(space.names), 2000)))
        return np.nanquantile(np.where(space.on_logs[:, None], np.log(prior), prior), [0.001, 0.999], axis=1)


@dataclass(frozen=True)
class QuadraticPenalty:
    """The penalty ½·stiffness·(value/target − 1)², which holds one element of an output near a target, for profiles.

    `index` is the element's position, such as (year, group). Abundance and depletion by group need no compilation of
    their own.
    """

    output: str
    index: tuple[int, ...]
    target: float
    stiffness: float


def constrained_objective(result: Compared, constraint_weight: Array) -> Array:
    """The negative log-likelihood [draw], plus a steep quadratic penalty for breaking the model's constraints."""
    beyond = (jnp.maximum(result.excess + CONSTRAINT_MARGIN, 0.0) ** 2).sum(0)
    return _CONSTRAINT_STIFFNESS * constraint_weight * beyond / 2 - result.terms.total(integrated=False)


def with_gradient(function: Callable[[Array], Array], draws: Array) -> Array:
    """A function's value, and then its gradient [1 + parameter, draw].

    Draws do not affect one another, so the gradient of their sum holds each one's own.
    """
    values, pull_back = jax.vjp(function, draws)
    return jnp.concatenate([values[None], *pull_back(jnp.ones_like(values))])


class _Settings(NamedTuple):
    """An objective's numbers. The penalised element's place is one, so that all elements share a compilation.

    They are all floats, since a kernel would have integers compiled in.
    """

    constraint_weight: Any
    output_only: Any
    stiffness: Any = 0.0
    target: Any = 1.0
    place: Any = 0.0  # in the flattened output
    depleted_group: Any = -1.0  # the group whose capacity divides an abundance, if any does


def _element(plan: Plan, run: Run, settings: _Settings) -> Array:
    """The penalised element [draw]. Working out every year's depletion would make a kernel half as large again."""
    (output,) = plan.outputs
    values = outputs.value_of(run, output)
    element = values.reshape(-1, values.shape[-1])[settings.place.astype(int)]
    if output.key != "abundance" or output.unit != "group":
        return element
    capacity = quantities.of(run, "carrying_capacity")[settings.depleted_group.astype(int)]
    return ratio(element, jnp.where(settings.depleted_group >= 0, capacity, 1.0))


def _value_and_gradient(
    plan: Plan, draws: Array, arrays: Mapping[str, Array], observed: Any, settings: _Settings
) -> Array:
    def objective(free: Array) -> Array:
        result = compared(plan, arrays, free, observed)
        element = _element(plan, result.run, settings) / settings.target
        total = constrained_objective(result, settings.constraint_weight) + settings.stiffness * (element - 1) ** 2 / 2
        if plan.shooting:
            total += plan.shooting.lagrangian(free, result.run.history, result.terms)
        return jnp.where(settings.output_only > 0, element, total)

    return with_gradient(objective, draws)


class Objective:
    """The negative log-likelihood, with each relative series' scale at its best.

    The model's own constraints (a valid life history, bounds on derived numbers) are kept by a penalty that begins just
    inside them, so that a minimum that presses on one is still a valid draw. `constraint_weight` multiplies that
    penalty.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        penalty: QuadraticPenalty | None = None,
        box: Box | None = None,
        *,
        constraint_weight: float = 1.0,
    ) -> None:
        self.likelihood = likelihood
        self.penalty = penalty
        self.constraint_weight = constraint_weight
        self.box = box or Box(likelihood.space)
        self._output_only = False
        self._shooting = likelihood.shooting

    def of_output(self, output: str, index: tuple[int, ...]) -> "Objective":
        """A function that gives an element of an output, and its gradient, in place of the likelihood's."""
        other = Objective(self.likelihood, QuadraticPenalty(output, index, 1.0, 0.0), self.box)
        other._output_only = True
        return other

    def fresh(self) -> Self:
        """A copy for one task. Only an objective that remembers its last solution needs a real copy."""
        return self

    def roughly(self, tolerance: float = 0.0) -> Self:
        """A copy for a search. Any finite differences are one-sided, and its value need only be within a tolerance."""
        return self

    def value(self, x: np.ndarray) -> float:
        return self(x)[0]

    def values(self, points: np.ndarray) -> np.ndarray:
        """The value at each of some points [point, parameter]."""
        return self.at_draws(self.box.values(points).T)[0]

    def rough_value(self, x: np.ndarray) -> float:
        """An approximate value, good enough to choose among starts."""
        return self.value(x)

    def breaks_down(self, x: np.ndarray) -> bool:
        """Whether it is an approximation that means little at this point."""
        return False

    def at_draw(self, draw: np.ndarray) -> float:
        """The value for a whole draw, random effects included, as `draw_at` or a search gives it."""
        return self.at_values(draw)[0]

    def draw_at(self, values: np.ndarray) -> np.ndarray:
        """The whole draw: the named parameters' values, and then the best random effects given those."""
        return values

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient, for parameter values [parameter]."""
        result = self.at_draws(values[:, None])[:, 0]
        return float(result[0]), result[1:]

    def at_draws(self, draws: np.ndarray) -> np.ndarray:
        """The objective and then its gradient [1 + parameter, draw]. A few draws take no longer than one."""
        return self._evaluator(self._shooting.padded(draws))[: 1 + len(draws)]

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient, in the box's coordinates [parameter]."""
        values = self.box.values(x)
        value, gradient = self.at_values(values)
        return value, gradient * self.box.slope(values)

    @cached_property
    def _evaluator(self) -> BatchedEvaluator:
        if self.penalty:  # There are too many of these to keep.
            return self._new_evaluator()
        return self.likelihood.evaluator((_value_and_gradient, self.constraint_weight), self._new_evaluator)

    def _new_evaluator(self) -> BatchedEvaluator:
        likelihood = self.likelihood
        model = likelihood.model
        name = "abundance"
        settings = _Settings(float(self.constraint_weight), float(self._output_only))
        if penalty := self.penalty:
            name = name if penalty.output in STATUS else penalty.output
            shape = [model.dataset.sizes[dim] for dim in model.outputs[name][0].dims]
            settings = settings._replace(
                stiffness=float(penalty.stiffness),
                target=float(penalty.target),
                place=float(np.ravel_multi_index(penalty.index, shape)),
                depleted_group=float(penalty.index[-1] if penalty.output == "depletion" else -1),
            )
        plan, data = likelihood.plan([name], with_nodes=True), likelihood.observations.fixed
        is_single = not likelihood.estimates_deviations  # Their Hessians take most of the calls' time.
        return BatchedEvaluator(model, _value_and_gradient, plan, data, settings, width=1, is_called_singly=is_single)

    def rough_hessian(self, x: np.ndarray) -> np.ndarray:
        """A Hessian that is good enough to guide a search."""
        rows = self.rough_rows(x, np.arange(len(x)))
        return (rows + rows.T) / 2

    def rough_rows(self, x: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Rows of the Hessian [index, parameter], by forward differences of the exact gradient."""
        steps = np.where(x + _DIFFERENCES[0] <= self.box.high, 1, -1) * _DIFFERENCES[0]
        here, moved = self.box.values(np.array([x, x + steps]))
        values = np.repeat(here[None], 1 + len(indices), 0)
        values[1 + np.arange(len(indices)), indices] = moved[indices]
        gradients = self.at_draws(values.T)[1:].T * self.box.slope(values)
        rows = (gradients[1:] - gradients[0]) / steps[indices, None]
        return np.where(np.isfinite(rows), rows, 0.0)

    def hessian(self, x: np.ndarray, indices: np.ndarray | None = None) -> np.ndarray:
        """The Hessian among some parameters (by default all)."""
        indices = np.arange(len(x)) if indices is None else indices
        matrix = self.hessian_rows(x, indices)[:, indices]
        return (matrix + matrix.T) / 2

    def hessian_rows(self, x: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Rows of the Hessian [index, parameter], by central differences of the exact gradient.

        A fit that presses on a constraint lies just past the kink where its penalty begins. Differences across that
        would make a saddle of a minimum, so their step is shortened until both its halves agree.
        """
        matrix = np.zeros((len(indices), len(x)))
        pending = np.arange(len(indices))
        for step in _DIFFERENCES:
            if len(pending):
                matrix[pending], is_kinked = self._differences(x, indices[pending], step)
                pending = pending[is_kinked]
        return matrix

    def _differences(self, x: np.ndarray, indices: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the Hessian [index, parameter], and whether each spans a kink [index]."""
        box = self.box
        moved = indices[:, None] == np.arange(len(x))
        above = np.where(moved, np.minimum(x + step, box.high), x)
        below = np.where(moved, np.maximum(x - step, box.low), x)
        values = box.values(np.vstack([above, below, x]))
        gradients = self.at_draws(values.T)[1:].T * box.slope(values)
        forward, backward = np.split(gradients[:-1] - gradients[-1], 2)
        rows = (forward - backward) / (above - below)[moved][:, None]
        disagreement = np.abs(forward + backward).max(1) / step
        is_central = ((x + step <= box.high) & (x - step >= box.low))[indices]
        return rows, is_central & (disagreement > np.maximum(0.01 * np.abs(rows).max(1), _KINK))
