"""The objectives of best fits that have priors or yearly deviations. All are functions of the named parameters alone.

With J the negative log of the likelihood times the density of the deviations' scores u:

    the posterior mode minimises      min over u of J,  less the log of the priors
    the Laplace approximation         J(û) + ½·ln det H − (n/2)·ln 2π,  where H is J's Hessian in the n scores, at û

The second is minus the log marginal likelihood, as in TMB (Kristensen et al. 2016). It is exact where J is quadratic.
"""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg

from graywhale_spatial.backend.compilation import compiled
from graywhale_spatial.engine.batches import BatchedEvaluator
from graywhale_spatial.engine.priors import jax_backend
from graywhale_spatial.engine.space import CompiledPriors
from graywhale_spatial.inference.likelihood import Likelihood, Plan, compared
from graywhale_spatial.inference.objective import Box, Focus, Objective, walled
from graywhale_spatial.inference.sir.proposal import log_prior
from graywhale_spatial.runtime.parallel import map_tasks

_SOLVED = 1e-15  # twice what a further Newton step in the scores would gain
_NEARLY_SOLVED = 1e-5
_LONGEST_STEP = 2.0  # in any score
_HALVINGS = 25
_MOST_STEPS = 400
_DIFFERENCE = 1e-6
_MOST_DIRECTIONS = 64


def objective_of(
    likelihood: Likelihood, focus: Focus | None = None, box: Box | None = None, *, walls: float = 1.0
) -> Objective:
    """What the likelihood's method of finding a best fit minimises."""
    if likelihood.space.yearly:
        cls: type[Objective] = Laplace if likelihood.integrates_deviations else AtBestScores
    else:
        cls = Penalised if likelihood.penalises_by_priors else Objective
    return cls(likelihood, focus, box, walls=walls)


class Penalised(Objective):
    """Adds the scores' negative log density; and for a posterior mode, that of the priors."""

    def at_draws(self, draws: np.ndarray) -> np.ndarray:
        """For the named parameters and the scores together."""
        found, named = super().at_draws(draws), len(self.likelihood.space.names)
        found[0] -= log_prior(draws[named:])
        found[1 + named :] += draws[named:]
        if self.likelihood.penalises_by_priors and self.likelihood.space.shaped_priors:
            found[: 1 + named] -= np.column_stack([np.hstack(self._prior(each)) for each in draws[:named].T])
        return found

    def joint(self, draw: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and gradient at one such draw [row]."""
        return Objective.at_values(self, draw)

    def at_draw(self, draw: np.ndarray) -> float:
        return self.joint(draw)[0]

    @cached_property
    def _prior(self) -> Any:
        space = self.likelihood.space
        return compiled(_log_prior_and_slope, CompiledPriors.of(space), space.start[: len(space.names)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_prior"}

    def joint_hessian(self, draw: np.ndarray) -> np.ndarray:
        """In the coordinates of a box with the scores, by differencing the exact gradient."""
        whole = Penalised(self.likelihood, self.focus, Box(self.likelihood.space, scores=True), walls=self.walls)
        return whole.hessian(whole.box.coordinates(draw))


def _log_prior_and_slope(priors: CompiledPriors, values: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda free: priors.space.log_prior(free, jax_backend()))(values)


class _Solved(NamedTuple):
    """The best scores for some parameter values, with what makes the next solve quick."""

    draw: np.ndarray  # [row]: the values, then the scores
    value: float
    gradient: np.ndarray  # [row]
    inverse: np.ndarray  # [score, score]: near the inverse of H
    response: np.ndarray | None = None  # [score, parameter]: how the best scores move with the parameters


class AtBestScores(Penalised):
    """The scores are solved for at each value of the parameters, by BFGS from those of the best point so far.

    So it has a memory, and each task needs a `fresh` one.
    """

    _best: _Solved | None = None
    _lowest = np.inf

    def fresh(self) -> Self:
        return copy.copy(self)

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        solved = self._solve(values)
        self._remember(solved, solved.value)
        return solved.value, solved.gradient[: len(values)]

    def draw_at(self, values: np.ndarray) -> np.ndarray:
        return self._solve(values).draw

    def rough_value(self, x: np.ndarray) -> float:
        return self.joint(np.concatenate([self.box.values(x), self.likelihood.near[len(x) :]]))[0]

    def hessian(self, x: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return self.rough_hessian(x) if rows is None else self.rough_hessian(x)[np.ix_(rows, rows)]

    def rough_hessian(self, x: np.ndarray) -> np.ndarray:
        """That of J with the scores at their best: the Schur complement of their block. Later solves gain from it."""
        solved, named = self._solve(values := self.box.values(x)), len(x)
        joint, width = np.nan_to_num(self.joint_hessian(solved.draw)), Box(self.likelihood.space, scores=True).width[-1]
        precisions, directions = np.linalg.eigh(joint[named:, named:])
        inverse = (directions / np.maximum(np.abs(precisions), 1e-3)) @ directions.T
        follow = -inverse @ joint[named:, :named]
        if self._best is None or np.array_equal(self._best.draw[:named], values):
            self._best = solved._replace(inverse=inverse * width**2, response=follow * width / self.box.slope(values))
        return joint[:named, :named] + joint[:named, named:] @ follow

    def _remember(self, solved: _Solved, value: float) -> None:
        if value < self._lowest:
            self._best, self._lowest = solved, value

    def _solve(self, values: np.ndarray) -> _Solved:
        """Its value is infinite if no minimum is found."""
        named, best = len(values), self._best
        scores = self.likelihood.near[named:] if best is None else best.draw[named:]
        starts = [scores]
        if best is not None and best.response is not None:
            starts.append(scores + best.response @ (values - best.draw[:named]))
        tried = [(draw, *self.joint(draw)) for each in starts for draw in [np.concatenate([values, each])]]
        draw, value, gradient = min(tried, key=lambda each: np.nan_to_num(each[1], nan=np.inf))
        inverse, left = np.eye(len(scores)) if best is None else best.inverse, np.inf
        for _ in range(_MOST_STEPS if np.isfinite(value + gradient.sum()) else 0):
            step = -inverse @ gradient[named:]
            if (left := -step @ gradient[named:]) < _SOLVED or not (found := self._along(draw, value, step, left)):
                break
            moved, change = (found[0] - draw)[named:], (found[2] - gradient)[named:]
            (draw, value, gradient), inverse = found, _updated(inverse, moved, change)
        return _Solved(draw, value if 0 <= left < _NEARLY_SOLVED else np.inf, gradient, inverse, best and best.response)

    def _along(
        self, draw: np.ndarray, value: float, step: np.ndarray, gain: float
    ) -> tuple[np.ndarray, float, np.ndarray] | None:
        """A lower point along the step, with its value and gradient. A rise within rounding counts as none."""
        share = min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(_HALVINGS if gain > _NEARLY_SOLVED**2 else 2):
            trial = draw + np.concatenate([np.zeros(len(draw) - len(step)), share * step])
            found, gradient = self.joint(trial)
            if found <= value - 1e-4 * share * gain + 1e-13 * (100 + abs(value)) and np.isfinite(gradient).all():
                return trial, found, gradient
            best_share = share**2 * gain / (2 * (found - value + share * gain))  # of a parabola through the two
            share = float(np.clip(np.nan_to_num(best_share), 0.1 * share, 0.5 * share))
        return None


def _updated(inverse: np.ndarray, moved: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS's update of an inverse Hessian. A step along which the slope did not rise teaches nothing."""
    if not (curved := moved @ change) > 1e-8 * (moved @ moved):
        return inverse
    pushed = inverse @ change / curved
    half = np.outer(moved, moved * (1 / curved + change @ pushed / curved) / 2 - pushed)
    return inverse + half + half.T


class Laplace(AtBestScores):
    """Its gradient is exact. That of ln det H sums J's third derivatives along the columns of a root of H⁻¹."""

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        solved, value, root = self.approximation(values)
        if root is None:
            return np.inf, np.zeros(len(values))
        third = self._along_each(_third_derivatives, solved.draw, root).sum(1) / 2
        named = len(values)
        return value, (solved.gradient + third)[:named] + (solved.gradient + third)[named:] @ solved.response

    def value(self, x: np.ndarray) -> float:
        return self.approximation(self.box.values(x))[1]

    def at_draw(self, draw: np.ndarray) -> float:
        there = Laplace(self.likelihood.starting_near(draw), box=self.box, walls=self.walls)
        return there.approximation(draw[: self.box.named])[1]

    def approximation(self, values: np.ndarray) -> tuple[_Solved, float, np.ndarray | None]:
        """The best scores, the objective, and R [score, score] such that R·Rᵀ = H⁻¹; or None if there is no minimum."""
        solved, named = self._solve(values), len(values)
        unit = np.eye(len(solved.inverse))
        if not np.isfinite(solved.value):
            return solved, np.inf, None
        second = self._along_each(_second_derivatives, solved.draw, unit)
        try:
            root = linalg.solve_triangular(linalg.cholesky(unit + second[named:]), unit)
        except (ValueError, linalg.LinAlgError):
            return solved, np.inf, None
        inverse = root @ root.T
        solved = solved._replace(inverse=inverse, response=-inverse @ second[:named].T)
        value = solved.value - np.log(np.diag(root)).sum() - len(unit) / 2 * np.log(2 * np.pi)
        self._remember(solved, value)
        return solved, float(value), root

    def hessian(self, x: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """By forward differences of the exact gradient, since each one is costly."""
        rows, gradient = np.arange(len(x)) if rows is None else rows, self(x)[1]
        columns = list(map_tasks(_hessian_column, (self, x, gradient), rows.tolist()))
        matrix = np.array(columns).reshape(len(rows), len(x))[:, rows]
        return (matrix + matrix.T) / 2

    def prepare(self, order: int) -> None:
        """Compile the second or the third derivatives."""
        space = self.likelihood.space
        function = _second_derivatives if order == 2 else _third_derivatives
        self._along_each(function, space.start, np.zeros((space.size - len(space.names), 1)))

    def _along_each(self, function: Any, draw: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """[row, direction], for directions among the scores [score, direction]. They take the place of draws."""
        model, data = self.likelihood.model, self.likelihood.observations.arrays
        more, width = (data, np.float64(self.walls), draw), min(model.batch, _MOST_DIRECTIONS)
        return BatchedEvaluator(model, function, self.likelihood.plan(), *more, width=width)(directions)


def _hessian_column(job: tuple[Laplace, np.ndarray, np.ndarray], row: int) -> np.ndarray:
    objective, x, gradient = job
    step = 10 * _DIFFERENCE * (1 if x[row] + 10 * _DIFFERENCE <= objective.box.high[row] else -1)
    value, moved = objective.fresh()(x + step * (np.arange(len(x)) == row))
    return (moved - gradient) / step if np.isfinite(value) else np.full(len(x), np.nan)


def _bent(plan: Plan, arrays: Mapping[str, Array], observed: Any, walls: Array, draws: Array, along: Array) -> Array:
    """How each draw's gradient changes along its own direction."""

    def total(free: Array) -> Array:
        return walled(compared(plan, arrays, free, observed), walls).sum()

    return _along(jax.grad(total), draws, along)


def _along(function: Callable[[Array], Array], draws: Array, along: Array) -> Array:
    """The derivative along directions among the scores, which are the last rows."""
    return jax.jvp(function, (draws,), (jnp.pad(along, ((len(draws) - len(along), 0), (0, 0))),))[1]


def _second_derivatives(plan: Plan, along: Array, arrays: Any, observed: Any, walls: Array, draw: Array) -> Array:
    return _bent(plan, arrays, observed, walls, draw[:, None] + 0 * along[0], along)


def _third_derivatives(plan: Plan, along: Array, arrays: Any, observed: Any, walls: Array, draw: Array) -> Array:
    return _along(lambda free: _bent(plan, arrays, observed, walls, free, along), draw[:, None] + 0 * along[0], along)
