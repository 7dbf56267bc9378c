"""The objectives of best fits that have priors or yearly deviations. All are functions of the named parameters alone.

With J the negative log of the likelihood times the density of the random effects u:

    the posterior mode minimises      min over u of J,  less the log of the priors
    the Laplace approximation         J(û) + ½·ln det H − (n/2)·ln 2π,  where H is J's Hessian in the n effects, at û

The second is minus the log marginal likelihood, as in TMB (Kristensen et al. 2016). It is exact where J is quadratic.

J has each relative series' ln q at its best, which moves with u. But q is a fixed effect, and must stay put inside the
integral. So H gains p·g·gᵀ for each such series, where g is the slope of the best ln q in u, and p its precision.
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
from graywhale_spatial.engine.space import CompiledPriors
from graywhale_spatial.engine.terms import Terms
from graywhale_spatial.inference.likelihood import Likelihood, Plan, compared
from graywhale_spatial.inference.objective import Box, Objective, QuadraticPenalty, constrained_objective
from graywhale_spatial.inference.sir.proposal import log_prior
from graywhale_spatial.runtime.parallel import map_tasks

_SOLVED = 1e-15  # twice what a further Newton step in the random effects would gain
_NEARLY_SOLVED = 1e-5
_LONGEST_STEP = 2.0  # in any random effect
_HALVINGS = 25
_MOST_STEPS = 400
_DIFFERENCE = 1e-6
_MOST_DIRECTIONS = 64


def objective_of(
    likelihood: Likelihood,
    penalty: QuadraticPenalty | None = None,
    box: Box | None = None,
    *,
    constraint_weight: float = 1.0,
) -> Objective:
    """What the likelihood's method of finding a best fit minimises."""
    if likelihood.integrates_deviations:
        cls: type[Objective] = Laplace if penalty is None else LaplaceWithPenalty
    elif likelihood.space.yearly:
        cls = AtConditionalMode
    else:
        cls = Penalised if likelihood.penalises_by_priors else Objective
    return cls(likelihood, penalty, box, constraint_weight=constraint_weight)


class Penalised(Objective):
    """The objective plus the random effects' negative log density; and for a posterior mode, that of the priors."""

    def at_draws(self, draws: np.ndarray) -> np.ndarray:
        """The value and gradient of J, for the named parameters and the random effects together."""
        found = super().at_draws(draws)
        named = len(self.likelihood.space.names)
        centres = self.likelihood.centres
        effects = draws[named:] if centres is None else draws[named:] - centres[named:, None]
        found[0] -= log_prior(effects)
        found[1 + named :] += effects
        if self.likelihood.penalises_by_priors and self.likelihood.space.shaped_priors:
            found[: 1 + named] -= np.column_stack([np.hstack(self._prior(each, centres)) for each in draws[:named].T])
        return found

    def joint(self, draw: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient of J at one whole draw [parameter]."""
        return Objective.at_values(self, draw)

    def at_draw(self, draw: np.ndarray) -> float:
        return self.joint(draw)[0]

    @cached_property
    def _prior(self) -> Any:
        space = self.likelihood.space
        values = space.start[: len(space.names)]
        return compiled(_log_prior_and_slope, CompiledPriors.of(space), values, self.likelihood.centres)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_prior"}

    def joint_hessian(self, draw: np.ndarray) -> np.ndarray:
        """The Hessian of J, in the coordinates of a box with the random effects."""
        whole = Penalised(
            self.likelihood,
            self.penalty,
            Box(self.likelihood.space, random_effects=True),
            constraint_weight=self.constraint_weight,
        )
        return whole.hessian(whole.box.coordinates(draw))


def _log_prior_and_slope(priors: CompiledPriors, values: Array, centres: Array | None) -> tuple[Array, Array]:
    if centres is None:
        return jax.value_and_grad(priors.space.log_prior)(values)
    return jax.value_and_grad(priors.space.log_prior_about)(values, centres)


class _ConditionalMode(NamedTuple):
    """The best random effects for some parameter values, with what makes the next solve quick."""

    draw: np.ndarray  # [parameter]: the values, then the random effects
    value: float
    gradient: np.ndarray  # [parameter]
    inverse: np.ndarray  # [effect, effect]: near the inverse of H
    response: np.ndarray | None = None  # [effect, parameter]: how the mode moves with the parameters
    held_root: np.ndarray | None = None  # [effect, effect]: a root of H⁻¹, with the relative series' scales held


class AtConditionalMode(Penalised):
    """J with the random effects at their conditional mode, which is solved for at each value of the parameters.

    Each solve starts from that of the best point so far. So it has a memory, and each task needs a `fresh` one.
    """

    _best: _ConditionalMode | None = None
    _lowest = np.inf

    def fresh(self) -> Self:
        return copy.copy(self)

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._solve(values)
        self._remember(mode, mode.value)
        return mode.value, mode.gradient[: len(values)]

    def draw_at(self, values: np.ndarray) -> np.ndarray:
        return self._solve(values).draw

    def rough_value(self, x: np.ndarray) -> float:
        return self.joint(np.concatenate([self.box.values(x), self.likelihood.near[len(x) :]]))[0]

    def hessian(self, x: np.ndarray, indices: np.ndarray | None = None) -> np.ndarray:
        return self.rough_hessian(x) if indices is None else self.rough_hessian(x)[np.ix_(indices, indices)]

    def rough_hessian(self, x: np.ndarray) -> np.ndarray:
        """The Schur complement of the random effects' block in J's Hessian. Later solves gain from it."""
        values = self.box.values(x)
        named = len(x)
        mode = self._solve(values)
        joint = np.nan_to_num(self.joint_hessian(mode.draw))
        width = Box(self.likelihood.space, random_effects=True).width[-1]
        precisions, directions = np.linalg.eigh(joint[named:, named:])
        inverse = (directions / np.maximum(np.abs(precisions), 1e-3)) @ directions.T
        response = -inverse @ joint[named:, :named]
        if self._best is None or np.array_equal(self._best.draw[:named], values):
            self._best = mode._replace(inverse=inverse * width**2, response=response * width / self.box.slope(values))
        return joint[:named, :named] + joint[:named, named:] @ response

    def _remember(self, mode: _ConditionalMode, value: float) -> None:
        if value < self._lowest:
            self._best = mode
            self._lowest = value

    def _solve(self, values: np.ndarray) -> _ConditionalMode:
        """The conditional mode at these values, by BFGS. Its value is infinite if no minimum is found."""
        named = len(values)
        best = self._best
        draw, value, gradient = self._first_guess(values)
        inverse = np.eye(len(draw) - named) if best is None else best.inverse
        left = np.inf  # twice what a Newton step would gain
        for _ in range(_MOST_STEPS if np.isfinite(value + gradient.sum()) else 0):
            step = -inverse @ gradient[named:]
            left = -step @ gradient[named:]
            if left < _SOLVED:
                break
            found = self._along(draw, value, step, left)
            if not found:
                break
            new_draw, value, new_gradient = found
            inverse = _updated(inverse, (new_draw - draw)[named:], (new_gradient - gradient)[named:])
            draw = new_draw
            gradient = new_gradient
        if not 0 <= left < _NEARLY_SOLVED:
            value = np.inf
        return _ConditionalMode(draw, value, gradient, inverse, None if best is None else best.response)

    def _first_guess(self, values: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """A draw with its value and gradient: the last mode, or that moved with the parameters, whichever is better."""
        named = len(values)
        best = self._best
        effects = self.likelihood.near[named:] if best is None else best.draw[named:]
        guesses = [effects]
        if best is not None and best.response is not None:
            guesses.append(effects + best.response @ (values - best.draw[:named]))
        draws = [np.concatenate([values, each]) for each in guesses]
        tried = [(draw, *self.joint(draw)) for draw in draws]
        return min(tried, key=lambda each: np.nan_to_num(each[1], nan=np.inf))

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
    projected = inverse @ change / curved
    half = np.outer(moved, moved * (1 / curved + change @ projected / curved) / 2 - projected)
    return inverse + half + half.T


class Laplace(AtConditionalMode):
    """The Laplace approximation of the negative log marginal likelihood.

    Its gradient is exact. That of ln det H sums J's third derivatives along the columns of a root of H⁻¹.
    """

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        mode, value, _ = self.approximation(values)
        if mode.held_root is None:
            return np.inf, np.zeros(len(values))
        return value, _along_the_mode(mode, mode.gradient + self._slope_of_correction(mode))

    def correction(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """What the approximation adds to J, and its gradient."""
        mode, value, _ = self.approximation(values)
        if mode.held_root is None:
            return np.inf, np.zeros(len(values))
        return value - mode.value, _along_the_mode(mode, self._slope_of_correction(mode))

    def _slope_of_correction(self, mode: _ConditionalMode) -> np.ndarray:
        assert mode.held_root is not None
        return self._along_each(_third_derivatives, mode.draw, mode.held_root).sum(1) / 2

    def value(self, x: np.ndarray) -> float:
        return self.approximation(self.box.values(x))[1]

    def at_draw(self, draw: np.ndarray) -> float:
        there = Laplace(self.likelihood.starting_near(draw), box=self.box, constraint_weight=self.constraint_weight)
        mode, value, _ = there.approximation(draw[: self.box.named])
        return value + (self.joint(draw)[0] - mode.value) if np.isfinite(value) else np.inf

    def approximation(self, values: np.ndarray) -> tuple[_ConditionalMode, float, np.ndarray | None]:
        """The conditional mode, the objective, and a root R of the random effects' covariance R·Rᵀ, given the values.

        That covariance allows for the unknown scales. R is None if there is no minimum.
        """
        mode = self._solve(values)
        named = len(values)
        unit = np.eye(len(mode.inverse))
        if not np.isfinite(mode.value):
            return mode, np.inf, None
        second, scales = np.split(self._along_each(_second_derivatives, mode.draw, unit), [len(mode.draw)])
        try:
            root = _inverse_root(unit + second[named:])
            held_root = _inverse_root(unit + second[named:] + scales.T @ scales) if len(scales) else root
        except (ValueError, linalg.LinAlgError):
            return mode, np.inf, None
        inverse = root @ root.T
        mode = mode._replace(inverse=inverse, response=-inverse @ second[:named].T, held_root=held_root)
        value = mode.value - np.log(np.diag(held_root)).sum() - len(unit) / 2 * np.log(2 * np.pi)
        self._remember(mode, value)
        return mode, float(value), root

    def hessian(self, x: np.ndarray, indices: np.ndarray | None = None) -> np.ndarray:
        """The Hessian by forward differences of the exact gradient, since each gradient is costly."""
        indices = np.arange(len(x)) if indices is None else indices
        gradient = self(x)[1]
        columns = list(map_tasks(_hessian_column, (self, x, gradient), indices.tolist()))
        matrix = np.array(columns).reshape(len(indices), len(x))[:, indices]
        return (matrix + matrix.T) / 2

    def prepare(self, order: int) -> None:
        """Compile the second or the third derivatives."""
        space = self.likelihood.space
        function = _second_derivatives if order == 2 else _third_derivatives
        self._along_each(function, space.start, np.zeros((space.size - len(space.names), 1)))

    def _along_each(self, function: Any, draw: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Derivatives [parameter, direction] along directions [effect, direction], which run as a batch of draws."""
        model = self.likelihood.model
        data = self.likelihood.observations.arrays
        more = (data, np.float64(self.constraint_weight), draw)
        width = min(model.batch, _MOST_DIRECTIONS)
        return BatchedEvaluator(model, function, self.likelihood.plan(), *more, width=width)(directions)


class LaplaceWithPenalty(AtConditionalMode):
    """The objective for profiling a derived quantity: J with its penalty, plus Laplace's correction without it.

    The penalty moves the random effects as well as the parameters, so the profile allows for the errors of both.
    """

    @cached_property
    def _laplace(self) -> Laplace:
        return Laplace(self.likelihood, box=self.box, constraint_weight=self.constraint_weight)

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._solve(values)
        correction, slope = self._laplace.correction(values)
        self._remember(mode, mode.value + correction)
        return mode.value + correction, mode.gradient[: len(values)] + slope


def _along_the_mode(mode: _ConditionalMode, gradient: np.ndarray) -> np.ndarray:
    """A gradient [parameter] as one in the named parameters alone, with the random effects following them."""
    named = len(gradient) - len(mode.inverse)
    return gradient[:named] + gradient[named:] @ mode.response


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    return linalg.solve_triangular(linalg.cholesky(matrix), np.eye(len(matrix)))


def _hessian_column(job: tuple[Laplace, np.ndarray, np.ndarray], index: int) -> np.ndarray:
    objective, x, gradient = job
    step = 10 * _DIFFERENCE * (1 if x[index] + 10 * _DIFFERENCE <= objective.box.high[index] else -1)
    value, moved = objective.fresh()(x + step * (np.arange(len(x)) == index))
    return (moved - gradient) / step if np.isfinite(value) else np.full(len(x), np.nan)


def _hessian_products(
    plan: Plan, arrays: Mapping[str, Array], observed: Any, constraint_weight: Array, draws: Array, along: Array
) -> tuple[Array, Array]:
    """How each draw's gradient changes along its own direction; and how its best ln q do, in their standard errors."""

    def total(free: Array) -> tuple[Array, Terms]:
        result = compared(plan, arrays, free, observed)
        return constrained_objective(result, constraint_weight).sum(), result.terms

    (_, terms), (products, changes) = _along(jax.grad(total, has_aux=True), draws, along)
    return products, jnp.sqrt(terms.scale_precision) * changes.log_scale


def _along(function: Callable[[Array], Any], draws: Array, along: Array) -> tuple[Any, Any]:
    """A function's value, and its derivative along directions among the random effects: the last parameters."""
    return jax.jvp(function, (draws,), (jnp.pad(along, ((len(draws) - len(along), 0), (0, 0))),))


def _second_derivatives(
    plan: Plan, along: Array, arrays: Any, observed: Any, constraint_weight: Array, draw: Array
) -> Array:
    """The Hessian-vector products [parameter, direction]; and below them, if any series is relative, √p·g·direction."""
    products, scales = _hessian_products(plan, arrays, observed, constraint_weight, draw[:, None] + 0 * along[0], along)
    return products if observed["relative"] is None else jnp.concatenate([products, scales])


def _third_derivatives(
    plan: Plan, along: Array, arrays: Any, observed: Any, constraint_weight: Array, draw: Array
) -> Array:
    """The gradient of each direction's curvature vᵀ·H·v [parameter, direction]."""
    draws = draw[:, None] + 0 * along[0]

    def products(free: Array) -> Array:
        return _hessian_products(plan, arrays, observed, constraint_weight, free, along)[0]

    def from_held_scales(free: Array) -> Array:
        terms, changes = _along(lambda moved: compared(plan, arrays, moved, observed).terms, free, along)
        return (terms.scale_precision * changes.log_scale**2).sum()

    third = _along(products, draws, along)[1]
    return third if observed["relative"] is None else third + jax.grad(from_held_scales)(draws)
