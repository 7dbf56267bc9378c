"""The objective of a best fit with random effects, which are solved for at each value of the named parameters."""

import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from graywhale_spatial.inference.best_fit.hessian import Hessian, hessian_at
from graywhale_spatial.inference.best_fit.lagrangian import Lagrangian
from graywhale_spatial.inference.best_fit.penalised import Penalised
from graywhale_spatial.inference.best_fit.sparsity import Sparsity, sparsities
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import STATUS
from graywhale_spatial.runtime.randomness import stream

_SOLVED = 1e-14  # twice what a further Newton step in the random effects would gain
_ROUGHLY_SOLVED = (1e-10, 1e-6)  # the least and the most, for a search
_NEARLY_SOLVED = 1e-5
_GIVEN_SOLVED = 1e-10  # the squared gradient of a start that needs no Hessian
_LONGEST_STEP = 2.0  # in any random effect
_HALVINGS = 25
_MOST_STEPS = 400
_LEAST_PATIENCE = 6  # steps, before the Hessian is worked out again
_MOST_PATIENCE = 25
_FEW_EFFECTS = 32  # Looking for sparsity among these would cost more than it saves.
_MOST_AT_ONCE = 32  # draws, where XLA runs them
_JITTER = 0.02


class ConditionalMode(NamedTuple):
    """The best random effects for some parameter values, with what makes the next solve quick."""

    draw: np.ndarray  # [parameter]: the values, then the random effects
    value: float
    gradient: np.ndarray  # [parameter]
    hessian: Hessian | None  # here, or at a point nearby
    response: np.ndarray | None = None  # [effect, parameter]: how the mode moves with the parameters' coordinates


class Linearised(NamedTuple):
    """J's curvature at a conditional mode, in the box's coordinates of the named parameters."""

    hessian: Hessian
    response: np.ndarray  # [effect, parameter]
    marginal: np.ndarray  # [parameter, parameter]: with the random effects following the parameters


class AtConditionalMode(Penalised):
    """J with the random effects at their conditional mode.

    Each solve starts from that of the best point so far, or of the last. So each task needs a `fresh` one.
    """

    _best: ConditionalMode | None = None
    _latest: ConditionalMode | None = None
    _borrowed: ConditionalMode | None = None
    _lowest = np.inf
    _sparsities: list[Sparsity] | None = None
    _is_rough = False
    _solved = _SOLVED

    def fresh(self) -> Self:
        return copy.copy(self)

    def following(self, mode: ConditionalMode | None) -> Self:
        """A copy whose first solve may start from the mode of a similar objective, and use its Hessian."""
        other = self.fresh()
        other._borrowed = mode
        return other

    def roughly(self, tolerance: float = 0.0) -> Self:
        other = self.fresh()
        other._is_rough = True
        other._solved = float(np.clip(tolerance**2, *_ROUGHLY_SOLVED))
        return other

    def at_values(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self._solve(values)
        self._remember(mode, mode.value)
        return mode.value, mode.gradient[: len(values)]

    def draw_at(self, values: np.ndarray) -> np.ndarray:
        return self._solve(values).draw

    def mode_at(self, values: np.ndarray) -> ConditionalMode:
        """The conditional mode without any `penalty`, and the Hessian there."""
        plain: AtConditionalMode = self
        if self.penalty:
            plain = AtConditionalMode(self.likelihood, box=self.box, constraint_weight=self.constraint_weight).roughly()
        mode = plain._solve(values)
        return mode._replace(hessian=plain.effects_hessian(mode.draw))

    def given_mode(self, draw: np.ndarray, mode: ConditionalMode) -> float:
        """`at_draw`, when `mode_at` is known for the draw's values."""
        return self.at_draw(draw)

    def values(self, points: np.ndarray) -> np.ndarray:
        return np.array([self.value(x) for x in points])

    def rough_value(self, x: np.ndarray) -> float:
        return self.joint(np.concatenate([self.box.values(x), self.likelihood.near[len(x) :]]))[0]

    def hessian(self, x: np.ndarray, indices: np.ndarray | None = None) -> np.ndarray:
        return self.rough_hessian(x) if indices is None else self.rough_hessian(x)[np.ix_(indices, indices)]

    def rough_hessian(self, x: np.ndarray) -> np.ndarray:
        """The Schur complement of the random effects' block in J's Hessian. Later solves gain from it."""
        values = self.box.values(x)
        mode = self._solve(values)
        found = self.linearised(mode.draw, mode)
        if self._best is None or np.array_equal(self._best.draw[: len(x)], values):
            self._best = mode._replace(hessian=found.hessian, response=found.response)
        return found.marginal

    def linearised(self, draw: np.ndarray, mode: ConditionalMode | None = None) -> Linearised:
        """J's curvature at a draw [parameter] whose random effects are at their mode. That `mode` may be known.

        Where a constraint holds them, they move along it. Its penalty has a kink too near for finite differences, so
        its curvature is added as that of a square, v·vᵀ.
        """
        named = self.box.named
        root = self._root_of_constraint(draw, mode) if self._may_be_held else None
        joint = self._joint if root is None else self._free
        rows_at = joint.rough_rows if self._is_rough else joint.hessian_rows
        rows = rows_at(joint.box.coordinates(draw), np.arange(named))
        rows[~np.isfinite(rows)] = 0.0
        crossed = rows[:, named:].T / joint.box.width[-1]
        hessian = self.effects_hessian(draw)
        response = -hessian.covariance_times(crossed)
        marginal = rows[:, :named] + crossed.T @ response
        if root is not None:
            of_named, of_effects = np.split(root, [named])
            pushed = of_named * self.box.slope(draw[:named]) + of_effects @ response
            yielding = hessian.covariance_times(of_effects[:, None])[:, 0]
            response = response - np.outer(yielding, pushed) / (1 + of_effects @ yielding)
            marginal = marginal + np.outer(pushed, pushed) / (1 + of_effects @ yielding)
        return Linearised(hessian, response, (marginal + marginal.T) / 2)

    def _root_of_constraint(self, draw: np.ndarray, mode: ConditionalMode | None) -> np.ndarray | None:
        """v [parameter], if a constraint holds the random effects."""
        value, gradient = (mode.value, mode.gradient) if mode else self.joint(draw)
        free_value, free_gradient = self._free.joint(draw)
        is_held = np.inf > value > free_value and (gradient != free_gradient)[self.box.named :].any()
        return (gradient - free_gradient) / np.sqrt(2 * (value - free_value)) if is_held else None

    @property
    def _may_be_held(self) -> bool:
        """The random effects reach a constraint only through a derived number, or a start that is solved for."""
        structure = self.likelihood.model.structure
        is_bounded = any(any(each.bounded) for each in structure.derived)
        return is_bounded or any(each.start.startswith("solve_") for each in structure.groups)

    @cached_property
    def _joint(self) -> Penalised:
        return self.with_random_effects()

    @cached_property
    def _free(self) -> Penalised:
        """J without the penalty for the model's constraints."""
        return Penalised(self.likelihood, self.penalty, self._joint.box, constraint_weight=0.0)

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        likelihood = self.likelihood
        batches = self._free._evaluator.of_width(min(likelihood.model.batch, _MOST_AT_ONCE))
        return Lagrangian(batches, likelihood.shooting, self.box.named, likelihood.holds_scales)

    def effects_hessian(self, draw: np.ndarray) -> Hessian:
        """The Hessian of J in the random effects, at a draw [parameter]. The model's constraints are no part of it."""
        return hessian_at(self._lagrangian._replace(is_rough=self._is_rough), draw, self.sparsities(draw))

    def sparsities(self, draw: np.ndarray) -> list[Sparsity]:
        """Those that its Hessian may have. The last is dense.

        They are found near the first draw that is asked about, unless the likelihood has them and no penalty can tie
        groups or years together.
        """
        if self._sparsities is None:
            may_tie = self.penalty is not None and self.penalty.output not in STATUS
            self._sparsities = (None if may_tie else self.likelihood.sparsities) or self._sparsities_near(draw)
        return self._sparsities

    def _sparsities_near(self, draw: np.ndarray) -> list[Sparsity]:
        """They are sought inside the box, since a rate of 0 would hide what it links."""
        space = self.likelihood.space
        named = self.box.named
        if space.size - named <= _FEW_EFFECTS:
            return [Sparsity.dense(space)]
        x = self.box.coordinates(draw[:named])
        jitter = _JITTER * stream(0, "jitter").uniform(0.5, 1, space.size)
        inside = self.box.values(np.where(space.whole, x, x + np.where(x < 0.5, 1, -1) * jitter[:named]))
        lagrangian = self._lagrangian
        point = lagrangian.points(np.append(inside, draw[named:] + jitter[named:]))[1]
        return sparsities(space, lagrangian.shooting, lagrangian.gradients, point)

    def _remember(self, mode: ConditionalMode, value: float) -> None:
        if np.isfinite(value):
            self._latest = mode
        if value < self._lowest:
            self._best = mode
            self._lowest = value

    def _solve(self, values: np.ndarray) -> ConditionalMode:
        """The conditional mode at these values. Its value is infinite if no minimum is found.

        The steps are those of limited-memory BFGS, from a Hessian that is renewed when they have gone on too long.
        """
        named = len(values)
        for known in (self._latest, self._best):
            if known and known.draw[:named].tobytes() == values.tobytes():
                return known
        source, draw, value, gradient = self._first_guess(values)
        hessian = source.hessian
        taken: list[tuple[np.ndarray, np.ndarray]] = []
        left = np.inf  # twice what a Newton step would gain
        since = 0
        for _ in range(_MOST_STEPS if np.isfinite(value + gradient.sum()) else 0):
            if hessian is None and gradient[named:] @ gradient[named:] < _GIVEN_SOLVED:
                left = 0.0
                break
            if hessian is None or since >= min(max(hessian.width // 2, _LEAST_PATIENCE), _MOST_PATIENCE):
                hessian = self.effects_hessian(draw)
                taken = []
                since = 0
            step = -_newton_step(hessian, taken, gradient[named:])
            left = -step @ gradient[named:]
            if left < self._solved:
                break
            found = self._along(draw, value, step, left)
            if not found:
                if since or hessian is not source.hessian or left < _NEARLY_SOLVED:
                    break
                hessian = None
                continue
            new_draw, value, new_gradient = found
            moved, change = (new_draw - draw)[named:], (new_gradient - gradient)[named:]
            if moved @ change > 1e-8 * (moved @ moved):  # A step along which the slope did not rise teaches nothing.
                taken.append((moved, change))
            draw = new_draw
            gradient = new_gradient
            since += 1
        if not 0 <= left < _NEARLY_SOLVED:
            value = np.inf
        return ConditionalMode(draw, value, gradient, hessian, source.response)

    def _first_guess(self, values: np.ndarray) -> tuple[ConditionalMode, np.ndarray, float, np.ndarray]:
        """The known mode that gives the best start, and that draw with its value and gradient.

        Each is tried as it is, and moved with the parameters. Zero is tried too, since it is the mode when σ is 0.
        """
        named = len(values)
        modes = [self._best] if self._latest is self._best else [self._best, self._latest]
        known = [each for each in modes if each is not None]
        if not known:
            near, borrowed = self.likelihood.near, self._borrowed
            given = ConditionalMode(near, np.inf, near * 0, borrowed.hessian if borrowed else None)
            known = [given, borrowed] if borrowed else [given]
        guesses = [(known[0], np.zeros(len(known[0].draw) - named))]
        x = self.box.coordinates(values)
        for mode in known:
            guesses.append((mode, mode.draw[named:]))
            if mode.response is not None:
                moved = x - self.box.coordinates(mode.draw[:named])
                guesses.append((mode, mode.draw[named:] + mode.response @ moved))
        draws = np.array([np.concatenate([values, effects]) for _, effects in guesses])
        found = self.at_draws(draws.T)
        better = np.fmin(found[0], np.inf).argmin()  # NaN counts as infinite.
        return guesses[better][0], draws[better], float(found[0, better]), found[1:, better]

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


def with_sparsities(likelihood: Likelihood) -> Likelihood:
    """The same likelihood, with its sparsities found once for all the objectives that are made from it."""
    other = copy.copy(likelihood)
    if likelihood.estimates_deviations:
        other.sparsities = AtConditionalMode(likelihood).sparsities(likelihood.near)
    return other


def _newton_step(hessian: Hessian, taken: list[tuple[np.ndarray, np.ndarray]], gradient: np.ndarray) -> np.ndarray:
    """The inverse Hessian times the gradient, after BFGS's updates for steps and their changes of gradient."""
    weights = []
    for moved, change in reversed(taken):
        weights.append(moved @ gradient / (moved @ change))
        gradient = gradient - weights[-1] * change
    step = hessian.covariance_times(gradient[:, None])[:, 0]
    for (moved, change), weight in zip(taken, reversed(weights), strict=True):
        step = step + (weight - change @ step / (moved @ change)) * moved
    return step
