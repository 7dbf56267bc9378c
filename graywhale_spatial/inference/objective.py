"""What maximum likelihood minimises, with its exact gradient, in coordinates that suit an optimiser."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import outputs
from graywhale_spatial.engine.batches import BatchedEvaluator
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.likelihood import Compared, Likelihood, Plan, compared
from graywhale_spatial.runtime.randomness import stream

ON_BOUND = 1e-5
WALL_MARGIN = 1e-3
_WALL_STIFFNESS = 1e6
_OPEN_END = 30.0
_TYPICAL_SCORE = 3.09
STATUS = ("abundance", "depletion")


class Box:
    """Optimisers' coordinates: each parameter, or its log, scaled so that its bounds are 0 and 1.

    Where a bound is open, the scale comes from the prior's spread, and the box ends 30 such widths further out.
    It holds the named parameters; and with `scores`, the random effects after them.
    """

    def __init__(self, space: ParameterSpace, *, scores: bool = False) -> None:
        self.on_logs = space.on_logs
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = (np.where(self.on_logs, np.log(end), end) for end in (space.low, space.high))
            typical = space.from_z(stream(0, "box").standard_normal((space.size, 2000)))[: len(space.names)]
            typical = np.nanquantile(np.where(self.on_logs[:, None], np.log(typical), typical), [0.001, 0.999], axis=1)
        typical = typical.reshape(2, len(space.names))  # With no free parameter, NumPy drops the first axis.
        open_low, open_high = ~np.isfinite(low), ~np.isfinite(high)
        self.origin = np.where(open_low, typical[0], low)
        self.width = np.where(open_high, typical[1], high) - self.origin
        self.low, self.high = -_OPEN_END * open_low, 1 + _OPEN_END * open_high
        self._ends, self.whole, self.named = (space.low, space.high), space.whole, len(space.names)
        if scores and (count := space.size - len(space.names)):
            more = {"on_logs": False, "whole": False, "origin": -_TYPICAL_SCORE, "width": 2 * _TYPICAL_SCORE}
            for name, value in (more | {"low": -_OPEN_END, "high": 1 + _OPEN_END}).items():
                setattr(self, name, np.append(getattr(self, name), np.full(count, value)))
            self._ends = (np.append(space.low, np.full(count, -np.inf)), np.append(space.high, np.full(count, np.inf)))

    def values(self, x: np.ndarray) -> np.ndarray:
        """Parameter values at coordinates [..., row]."""
        scaled = self.origin + self.width * x
        np.exp(np.minimum(scaled, 700), out=scaled, where=self.on_logs)
        return np.minimum(np.maximum(scaled, self._ends[0]), self._ends[1])

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`, held within the box."""
        scaled = np.where(self.on_logs, np.log(np.maximum(values, 1e-300)), values)
        return np.clip((scaled - self.origin) / self.width, self.low, self.high)

    def slope(self, values: np.ndarray) -> np.ndarray:
        """d(value)/d(coordinate)."""
        return self.width * np.where(self.on_logs, values, 1.0)


@dataclass(frozen=True)
class Focus:
    """Pulls one element of an output toward a target, adding ½·stiffness·(value/target − 1)²: for profiles.

    `index` is the element's position, such as (year, group). Abundance and depletion by group need no compilation
    of their own.
    """

    output: str
    index: tuple[int, ...]
    target: float
    stiffness: float


def walled(result: Compared, walls: Array) -> Array:
    """The negative log-likelihood [draw], with steep walls at the model's limits."""
    beyond = (jnp.maximum(result.excess + WALL_MARGIN, 0.0) ** 2).sum(0)
    return _WALL_STIFFNESS * walls * beyond / 2 - result.terms.total(integrated=False)


def with_gradient(function: Callable[[Array], Array], draws: Array) -> Array:
    """[1 + row, draw]. Draws do not affect one another, so the gradient of their sum holds each one's own."""
    values, pull_back = jax.vjp(function, draws)
    return jnp.concatenate([values[None], *pull_back(jnp.ones_like(values))])


def _value_and_gradient(plan: Plan, draws: Array, arrays: Mapping[str, Array], observed: Any, pulls: Any) -> Array:
    weights, stiffness, walls, alone = pulls

    def objective(free: Array) -> Array:
        result = compared(plan, arrays, free, observed)
        focused = sum(
            jnp.tensordot(weight, outputs.value_of(result.run, output), weight.ndim)
            for weight, output in zip(weights, plan.outputs, strict=True)
        )
        return jnp.where(alone, focused, walled(result, walls) + stiffness * (focused - 1) ** 2 / 2)

    return with_gradient(objective, draws)


class Objective:
    """The negative log-likelihood, with each relative series' scale at its best.

    The model's own limits (a valid life history, bounds on derived numbers) are steep walls that begin just inside
    them, so that a minimum that presses on one is still a valid draw. `walls` multiplies their stiffness.
    """

    def __init__(
        self, likelihood: Likelihood, focus: Focus | None = None, box: Box | None = None, *, walls: float = 1.0
    ) -> None:
        self.likelihood, self.focus, self.walls = likelihood, focus, walls
        self.box = box or Box(likelihood.space)
        self._alone = False

    def of_output(self, output: str, index: tuple[int, ...]) -> "Objective":
        """One that gives an element of an output, and its gradient, in place of the likelihood's. See `Focus`."""
        other = Objective(self.likelihood, Focus(output, index, 1.0, 0.0), self.box)
        other._alone = True
        return other

    def fresh(self) -> Self:
        """One for a task of its own. That matters only if it remembers where it has been."""
        return self

    def value(self, x: np.ndarray) -> float:
        return self(x)[0]

    def rough_value(self, x: np.ndarray) -> float:
        """Good enough to choose among starts."""
        return self.value(x)

    def at_draw(self, draw: np.ndarray) -> float:
        """Its value for parameters and scores that `draw_at`, or a search, has given."""
        return self.at_values(draw)[0]

    def draw_at(self, values: np.ndarray) -> np.ndarray:
        """The named parameters' values, followed by the scores that go with them."""
        return values

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient, for parameter values [row]."""
        result = self.at_draws(values[:, None])[:, 0]
        return float(result[0]), result[1:]

    def at_draws(self, draws: np.ndarray) -> np.ndarray:
        """The objective and then its gradient [1 + row, draw]. A few draws take no longer than one."""
        return self._evaluator(draws)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient, in the box's coordinates [row]."""
        values = self.box.values(x)
        value, gradient = self.at_values(values)
        return value, gradient * self.box.slope(values)

    @cached_property
    def _evaluator(self) -> BatchedEvaluator:
        model, focus = self.likelihood.model, self.focus
        names = STATUS if focus is None or focus.output in STATUS else (focus.output,)
        weights = [np.zeros([model.dataset.sizes[dim] for dim in model.outputs[name][0].dims]) for name in names]
        if focus is not None:
            weights[names.index(focus.output)][focus.index] = 1 / focus.target
        stiffness = np.float64(0 if focus is None else focus.stiffness)
        pulls, data = (weights, stiffness, np.float64(self.walls), np.bool_(self._alone)), self.likelihood.observations
        return BatchedEvaluator(model, _value_and_gradient, self.likelihood.plan(names), data.arrays, pulls, width=1)

    def hessian(self, x: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Second derivatives among some rows (by default all), by differencing the exact gradient within the box."""
        rows, box = np.arange(len(x)) if rows is None else rows, self.box
        if not len(rows):
            return np.zeros((0, 0))
        steps = np.eye(len(x), dtype=bool)[rows]
        points = np.where(steps, np.clip([[x + 1e-6], [x - 1e-6]], box.low, box.high), x)
        values = box.values(points.reshape(-1, len(x)))
        above, below = np.split(self.at_draws(values.T)[1:].T * box.slope(values), 2)
        matrix = (above - below)[:, rows] / (points[0] - points[1])[steps][:, None]
        return (matrix + matrix.T) / 2
