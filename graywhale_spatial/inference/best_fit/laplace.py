"""The Laplace approximation of the negative log marginal likelihood, as in TMB (Kristensen et al. 2016):

    J(û) + ½·ln det H − (n/2)·ln 2π

J is the negative log of the likelihood times the density of the n random effects, û their conditional mode, and H the
Hessian of J in them there. It is exact where J is quadratic.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode, ConditionalMode
from graywhale_spatial.inference.best_fit.penalised import Penalised
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Box, Objective, QuadraticPenalty
from graywhale_spatial.runtime.parallel import map_tasks

_DIFFERENCE = 3e-5
_WIDEST = 4.0  # the variance of a random effect given the data, which is 1 without them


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


class Correction(NamedTuple):
    """What the approximation adds to J, as a quadratic in the box's coordinates about the point x."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray

    def at(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and its gradient."""
        step = x - self.x
        change = self.hessian @ step
        return float(self.value + (self.gradient + change / 2) @ step), self.gradient + change


class Laplace(AtConditionalMode):
    """The Laplace approximation, as a function of the named parameters."""

    _last: tuple[bytes, ConditionalMode, float] | None = None  # Searches often ask for a value and then its gradient.
    _marginal: np.ndarray  # J's curvature there

    def roughly(self, tolerance: float = 0.0) -> Self:
        other = super().roughly(tolerance)
        if not self._is_rough:
            other._last = None
        return other

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        mode, value = self.approximation(values)
        if not np.isfinite(value):
            return np.inf, np.zeros(len(values))
        return value, self._along_the_mode(mode, mode.gradient)

    def correction(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """What the approximation adds to J, and its gradient."""
        mode, value = self.approximation(values)
        if not np.isfinite(value):
            return np.inf, np.zeros(len(values))
        return value - mode.value, self._along_the_mode(mode, 0.0)

    def correction_about(self, x: np.ndarray, hessian: np.ndarray) -> Correction:
        """The `correction` near a point, given its Hessian."""
        values = self.box.values(x)
        value, gradient = self.correction(values)
        return Correction(x, value, gradient * self.box.slope(values), hessian)

    def estimated(self, x: np.ndarray, correction: Correction) -> tuple[float, np.ndarray]:
        """The objective and its gradient, with the correction of a point nearby. That needs no new Hessian."""
        values = self.box.values(x)
        mode = self._solve(values)
        value, gradient = correction.at(x)
        self._remember(mode, mode.value + value)
        return mode.value + value, mode.gradient[: len(x)] * self.box.slope(values) + gradient

    def _along_the_mode(self, mode: ConditionalMode, added: np.ndarray | float) -> np.ndarray:
        """The gradient of ½·ln det H, plus another [parameter], with the random effects following the parameters."""
        assert mode.hessian is not None and mode.response is not None
        named = self.box.named
        gradient = added + mode.hessian.slope_of_log_determinant / 2
        return gradient[:named] + gradient[named:] @ mode.response / self.box.slope(mode.draw[:named])

    def value(self, x: np.ndarray) -> float:
        return self.approximation(self.box.values(x))[1]

    def mode_at(self, values: np.ndarray) -> ConditionalMode:
        mode, value = self.approximation(values)
        return mode if np.isfinite(value) else super().mode_at(values)

    def rough_hessian(self, x: np.ndarray) -> np.ndarray:
        return self._marginal if np.isfinite(self.value(x)) else super().rough_hessian(x)

    def breaks_down(self, x: np.ndarray) -> bool:
        """Where H is nearly singular, ½·ln det H falls without limit, and would draw a search on for ever."""
        mode, value = self.approximation(self.box.values(x))
        return bool(np.isfinite(value) and mode.hessian and mode.hessian.effect_variances.max() > _WIDEST)

    def at_draw(self, draw: np.ndarray) -> float:
        there = self
        if self.likelihood.near is not draw:
            there = Laplace(self.likelihood.starting_near(draw), box=self.box, constraint_weight=self.constraint_weight)
        return self.given_mode(draw, there.mode_at(draw[: self.box.named]))

    def given_mode(self, draw: np.ndarray, mode: ConditionalMode) -> float:
        added = _added_at(mode)
        return self.joint(draw)[0] + added if np.isfinite(added) else np.inf

    def approximation(self, values: np.ndarray) -> tuple[ConditionalMode, float]:
        """The conditional mode with its own Hessian, and the objective. That is infinite if there is no minimum."""
        if self._last is None or self._last[0] != values.tobytes():
            self._last = (values.tobytes(), *self._approximation(values))
        return self._last[1:]

    def _approximation(self, values: np.ndarray) -> tuple[ConditionalMode, float]:
        mode = self._solve(values)
        if not np.isfinite(mode.value):
            return mode, np.inf
        hessian, response, self._marginal = self.linearised(mode.draw, mode)
        if hessian.damping:
            return mode, np.inf
        mode = mode._replace(hessian=hessian, response=response)
        value = mode.value + _added_at(mode)
        self._remember(mode, value)
        return mode, float(value)

    def hessian(self, x: np.ndarray, indices: np.ndarray | None = None) -> np.ndarray:
        """The Hessian by forward differences of the gradient, since each gradient is costly."""
        indices = np.arange(len(x)) if indices is None else indices
        gradient = self(x)[1]
        columns = list(map_tasks(_hessian_column, (self, x, gradient), indices.tolist()))
        matrix = np.array(columns).reshape(len(indices), len(x))[:, indices]
        return (matrix + matrix.T) / 2


class LaplaceWithPenalty(AtConditionalMode):
    """The objective for profiling a derived quantity: J with its penalty, plus Laplace's correction without it.

    The penalty moves the random effects as well as the parameters, so the profile allows for the errors of both.
    """

    @cached_property
    def _laplace(self) -> Laplace:
        plain = Laplace(self.likelihood, box=self.box, constraint_weight=self.constraint_weight)
        return plain.roughly(self._solved**0.5).following(self._borrowed)

    def mode_at(self, values: np.ndarray) -> ConditionalMode:
        return self._laplace.mode_at(values)

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._solve(values)
        correction, slope = self._laplace.correction(values)
        self._remember(mode, mode.value + correction)
        return mode.value + correction, mode.gradient[: len(values)] + slope


def _added_at(mode: ConditionalMode) -> float:
    """What the approximation adds to J, at a mode with its own Hessian. It is infinite unless that is a minimum."""
    hessian = mode.hessian
    if hessian is None or hessian.damping or not np.isfinite(mode.value):
        return np.inf
    return float(hessian.log_determinant - hessian.size * np.log(2 * np.pi)) / 2


def _hessian_column(job: tuple[Laplace, np.ndarray, np.ndarray], index: int) -> np.ndarray:
    objective, x, gradient = job
    step = _DIFFERENCE * (1 if x[index] + _DIFFERENCE <= objective.box.high[index] else -1)
    value, moved = objective.fresh()(x + step * (np.arange(len(x)) == index))
    return (moved - gradient) / step if np.isfinite(value) else np.full(len(x), np.nan)
