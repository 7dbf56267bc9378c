"""Finding the best fit again, cheaply, after the data have changed or a parameter has been fixed."""

import copy
from typing import NamedTuple

import numpy as np

from graywhale_spatial.inference.best_fit import differential_evolution, random_effects
from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode, ConditionalMode
from graywhale_spatial.inference.best_fit.descent import (
    LEAST_PRECISION,
    Minimum,
    converge,
    descend,
    polish,
    preconditioned,
    whitening,
)
from graywhale_spatial.inference.best_fit.laplace import objective_of
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Box, Objective, QuadraticPenalty

_GAIN = 1e-3
_ROUGHLY = 1e-3  # the tolerance of a descent whose end is only compared with others
_FAIRLY = 1e-4  # that of one along a ridge
_FELT = 1.0  # log-likelihood units
_TIE = 0.02  # log-likelihood units


class StartingPoint(NamedTuple):
    """A point in the box's coordinates [parameter], and the objective's curvature near it [parameter, parameter].

    If that is not given, it is worked out. A `draw` [parameter] has random effects that are known to be nearly right,
    and `mode` is that of a point nearby.
    """

    x: np.ndarray
    hessian: np.ndarray | None = None
    draw: np.ndarray | None = None
    mode: ConditionalMode | None = None


class Search:
    """Searches that begin at a known best fit, and at any other local minima, since changed data may favour those.

    They move the named parameters, and any random effects follow. `values` is [start, parameter], best first.
    `scattered` [point, parameter] are values from which to look for other minima.
    """

    def __init__(self, likelihood: Likelihood, values: np.ndarray, scattered: np.ndarray, seed: int) -> None:
        self.likelihood = likelihood
        self.seed = seed
        self.box = Box(likelihood.space)
        self.whole = likelihood.space.whole
        self.scattered = self.box.coordinates(scattered[:, : self.box.named])
        first, *others = self.box.coordinates(values[:, : self.box.named])
        self.hessian = self._hessian_at(first)
        self._correction: np.ndarray | float = 0.0  # the curvature of what Laplace's approximation adds to J
        if likelihood.integrates_deviations and not likelihood.has_jumps:
            whole = objective_of(likelihood, box=self.box).hessian(first)
            self._correction = np.nan_to_num(whole - self.hessian)
        self.best = _with_mode(objective_of(likelihood, box=self.box).roughly(), Minimum(first, np.nan, True))
        self.starts = [StartingPoint(first, self.hessian)]
        self.starts += [StartingPoint(x, self._hessian_at(x)) for x in [*others, *self._off_plateaus(first)]]

    def _hessian_at(self, x: np.ndarray) -> np.ndarray:
        if self.likelihood.has_jumps:
            return np.zeros((len(x), len(x)))
        objective = objective_of(self.likelihood, box=self.box)
        return np.nan_to_num(objective.rough_hessian(x) if self.likelihood.space.yearly else objective.hessian(x))

    def draw(self, likelihood: Likelihood, minimum: Minimum) -> np.ndarray:
        """A minimum's values, with any random effects [parameter]."""
        if minimum.draw is not None:
            return minimum.draw
        return objective_of(likelihood, box=self.box).draw_at(self.box.rounded_values(minimum.x))

    def minimum(
        self,
        likelihood: Likelihood,
        starts: list[StartingPoint] | None = None,
        *,
        fixed: tuple[int, float] | None = None,
        penalty: QuadraticPenalty | None = None,
        closely: bool = False,
        tolerance: float = 1e-5,
        known: Minimum | None = None,
    ) -> Minimum:
        """The best minimum from the starts.

        `fixed` holds one parameter at a coordinate. `closely` also follows flat ridges to their ends. With random
        effects, a start that leads back to a `known` minimum is not followed all the way, and that minimum is tried
        with each spread at its lowest.
        """
        starts = starts or self.starts
        free = np.ones(len(self.whole), bool)
        if fixed:
            free[fixed[0]] = False
            starts = [each._replace(x=np.where(free, each.x, fixed[1])) for each in starts]
        if likelihood.has_jumps:
            return self._evolved(likelihood, starts, free)
        objective = objective_of(likelihood, penalty, self.box)
        moving = free & ~self.whole
        if isinstance(objective, AtConditionalMode):
            return self._with_random_effects(objective, starts, free, moving, tolerance, known)
        rough = tolerance if closely or len(starts) == 1 else _ROUGHLY
        found = [
            preconditioned(objective, x, _known(objective, x, hessian), moving, rough) for x, hessian, *_ in starts
        ]
        best = min(found, key=lambda each: each.value)
        for index in np.tile(np.flatnonzero(free & self.whole), min(2, self.whole.sum())):
            best = self._best_whole_number(objective, best, index, moving)
        best = converge(objective, best.x, moving, tolerance=tolerance)
        if not best.converged:
            best = descend(objective, best.x, moving)
        return polish(objective, best, moving) if closely and np.isfinite(best.value) else best

    def _with_random_effects(
        self,
        objective: AtConditionalMode,
        starts: list[StartingPoint],
        free: np.ndarray,
        moving: np.ndarray,
        tolerance: float,
        known: Minimum | None,
    ) -> Minimum:
        """Starts that are not close to a minimum first descend to a joint mode, and only distinct modes go on."""
        found = [known] if known else []
        close = [each for each in starts if each.draw is not None]
        seen = [each.x for each in close] + [each.x for each in found]

        def is_new(x: np.ndarray) -> bool:
            return not any(self._is_same(x, other) for other in seen)

        for each in starts:
            if each.draw is None and is_new(each.x):
                mode = random_effects.joint_mode(objective, each.x, moving)
                if is_new(mode.x):
                    seen.append(mode.x)
                    close.append(StartingPoint(mode.x, draw=mode.draw))

        def near(start: StartingPoint | Minimum) -> AtConditionalMode:
            assert start.draw is not None
            own = objective_of(objective.likelihood.starting_near(start.draw), objective.penalty, self.box)
            assert isinstance(own, AtConditionalMode)
            return own.roughly(tolerance).following(start.mode)

        def finished(own: AtConditionalMode, best: Minimum) -> Minimum:
            for index in np.flatnonzero(free & self.whole).tolist():
                best = self._best_whole_number(own, best, index, moving)._replace(converged=best.converged)
            return _with_mode(own, best)

        for start in close:
            own = near(start)
            found.append(finished(own, converge(own, start.x, moving, self._correction, tolerance)))
        if known:
            own = near(known)
            if (lower := random_effects.with_lowest_spreads(own, known, moving)) is not known:
                found.append(finished(own, lower))
        return min(found, key=lambda each: each.value)

    def tangent(self, parameter: int) -> np.ndarray:
        """How the best coordinates [parameter] move with one of them, as the curvature at the best fit has it."""
        root = whitening(self.hessian + self._correction)
        return root @ root[parameter] / (root[parameter] @ root[parameter])

    def _is_same(self, x: np.ndarray, other: np.ndarray) -> bool:
        """Whether two points are within a standard error of each other, as judged at the best fit."""
        return bool(np.linalg.norm(np.linalg.solve(whitening(self.hessian), x - other)) < 1)

    def _off_plateaus(self, x: np.ndarray) -> list[np.ndarray]:
        """A start with each parameter that has no curvature moved to where the data begin to feel it, if there are any.

        A tiny exposure has no slope on logs, so a search from the best fit would leave it there whatever new data said.
        """
        indices = np.flatnonzero(~self.whole & (np.diag(self.hessian) < LEAST_PRECISION))
        if self.likelihood.has_jumps or not len(indices):
            return []
        objective = objective_of(self.likelihood, box=self.box)
        for index in indices:
            ceiling = objective.rough_value(x) + _FELT
            far_end = float(x[index] < 0.5)
            trials = (np.where(np.arange(len(x)) == index, each, x) for each in np.linspace(far_end, x[index], 40))
            x = next((each for each in trials if objective.rough_value(each) < ceiling), x)
        return [x]

    def break_ties(
        self, likelihood: Likelihood, best: Minimum, flat_sets: list[np.ndarray], random: np.random.Generator
    ) -> Minimum:
        """Move each set of undetermined parameters to a random place on its ridge, if that fits as well.

        Otherwise every refit would stay beside the fit, and their spread would claim that the parameters are well
        known.
        """
        objective = objective_of(likelihood, box=self.box)
        ceiling = best.value + _TIE
        for indices in flat_sets:
            precisions, directions = np.linalg.eigh(self.hessian[np.ix_(indices, indices)])
            ridge = directions[:, np.abs(precisions).argmin()]
            lead = int(np.abs(ridge).argmax())
            x = best.x.copy()
            moving = ~self.whole & (np.arange(len(best.x)) != indices[lead])
            x[indices] += ridge / ridge[lead] * (random.random() - x[indices[lead]])
            inside = np.clip(x, self.box.low, self.box.high)
            found = preconditioned(objective, inside, self.hessian, moving & (len(indices) > 1), _FAIRLY)
            if found.value < ceiling:
                best = found._replace(converged=best.converged)
        return best

    def _best_whole_number(self, objective: Objective, best: Minimum, index: int, moving: np.ndarray) -> Minimum:
        """Step one whole number up, and then down, for as long as the fit gains."""
        for step in np.array([1, -1]) / self.box.width[index]:
            while -1e-9 <= best.x[index] + step <= 1 + 1e-9:
                x = best.x.copy()
                x[index] = np.clip(x[index] + step, 0, 1)
                found = preconditioned(objective, x, self.hessian, moving)
                if not found.value < best.value - _GAIN:
                    break
                best = found
        return best

    def _evolved(self, likelihood: Likelihood, starts: list[StartingPoint], free: np.ndarray) -> Minimum:
        """A whole new search, without gradients. It has converged only if it does as well as the known points."""
        box = copy.copy(self.box)
        box.low, box.high = (np.where(free, end, starts[0].x) for end in (box.low, box.high))
        values = self.box.rounded_values(np.array([each.x for each in starts]))
        known = -likelihood.log_likelihood(values.T, profiled=True)[0]
        if not free.any():
            return Minimum(starts[0].x, float(known[0]), True)
        for attempt in range(3):
            found = differential_evolution.evolve((likelihood, box, self.seed), attempt)
            if found.converged and found.value <= known.min() + 10 * _GAIN:
                return found
        return found._replace(converged=False)


def _with_mode(objective: Objective, minimum: Minimum) -> Minimum:
    """The same with its `draw` and its `mode`, if it has random effects."""
    if not isinstance(objective, AtConditionalMode):
        return minimum
    values = objective.box.rounded_values(minimum.x)
    mode = objective.mode_at(values)
    return minimum._replace(draw=objective.draw_at(values), mode=mode)


def _known(objective: Objective, x: np.ndarray, hessian: np.ndarray | None) -> np.ndarray:
    return objective.rough_hessian(x) if hessian is None else hessian
