"""The Hessian H of J in the random effects, at a cost that follows its sparsity.

It comes from differences of the exact gradient. With the years cut, each run moves one state or random effect
in every segment of every block at once, so the number of runs does not grow with the groups. Unless it is dense, each
Hessian is checked against the uncut model in one random direction, and made again with less sparsity if it fails.

J has each relative series' ln q at its best, which moves with the random effects. But q is a fixed effect, so H has it
held. The covariance of the effects still allows for its error: it is H⁻¹ + V·Vᵀ, where V has a column for each scale.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from graywhale_spatial.inference.best_fit.lagrangian import Lagrangian
from graywhale_spatial.inference.best_fit.sparsity import ABSENT, Sparsity, units
from graywhale_spatial.numerics.riccati import Riccati
from graywhale_spatial.runtime.memory import require_memory
from graywhale_spatial.runtime.randomness import stream

_STEP_FOR_VARIANCE = 1e-6  # standard errors
_MISMATCH = 1e-5
_ROUGH_MISMATCH = 1e-3
_DAMPINGS = (0.0, *10.0 ** np.arange(300))
_POINTS_AT_ONCE = 128
_BYTES_FOR_A_CELL = 80  # of the steps and the factor, with their copies

Function = Callable[[np.ndarray], np.ndarray]
"""From rows of the Lagrangian [row, point] to some numbers [number, point]."""


class StateSpace(NamedTuple):
    """Numbers as linear functions, each of one segment's z = (state, random effects) in one block."""

    slopes: np.ndarray  # [number, z]
    segments: np.ndarray  # [number]
    blocks: np.ndarray  # [number]
    effects: np.ndarray  # [segment, block, place]: their values, at which it is linearised
    transition: np.ndarray  # [segment, block, state, z]


def hessian_at(lagrangian: Lagrangian, draw: np.ndarray, sparsities: list[Sparsity]) -> "Hessian":
    """The Hessian at a draw [parameter], with the first of the sparsities that holds there. The last is dense."""
    whole, cut = lagrangian.points(draw)
    *sparse, dense = sparsities
    for each in sparse:
        found = Hessian(lagrangian, each, whole, cut if each.is_cut else whole)
        if found.matches_the_model():
            return found
    return Hessian(lagrangian, dense, whole, whole)


class Hessian:
    """H, factorised. Where it is not positive definite, it has some `damping` added to its diagonal.

    `whole` and `point` are rows of the Lagrangian: as the model runs, and as this sparsity needs them.
    """

    def __init__(self, lagrangian: Lagrangian, sparsity: Sparsity, whole: np.ndarray, point: np.ndarray) -> None:
        self._lagrangian = lagrangian
        self._sparsity = sparsity
        self._whole = whole
        self._point = point
        self._slope: np.ndarray | None = None
        self._unit = np.append(units(lagrangian.shooting, point), 0.0)
        self._effects = np.where(sparsity.effects == ABSENT, ABSENT, sparsity.effects - lagrangian.named)
        following = np.concatenate([sparsity.states[1:], sparsity.states[:1]])  # The first segment's are all absent.
        self._multipliers = np.where(following == ABSENT, ABSENT, following + lagrangian.shooting.nodes)
        self.size = lagrangian.effects.stop - lagrangian.named
        self.width = sparsity.rows.shape[-1]
        """The number of directions that it takes."""

        work = f"the Hessian of {self.size:,} random effects"
        needed = _BYTES_FOR_A_CELL * self.width * (len(point) + sparsity.rows.size)
        require_memory(needed, work, "give the deviations fewer 'years', or use the method 'nuts'")
        curvature, transition = self._differences()
        is_finite = np.isfinite(curvature).all() and np.isfinite(transition).all()
        if not is_finite:
            curvature, transition = np.zeros_like(curvature), np.zeros_like(transition)
        self._transition = transition
        own = np.arange(sparsity.states.shape[-1], self.width)
        diagonal = curvature[..., own, own]
        scales = self._slopes_of_scales()
        for damping in _DAMPINGS:
            curvature[..., own, own] = diagonal + (1 + damping)
            try:
                self._factor = Riccati(curvature, transition)
                self._of_scales = self._root_for(scales)
            except np.linalg.LinAlgError:
                continue
            break
        self.damping = float(damping) if is_finite else np.inf

    def _differences(self) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's curvature, and how it moves the next state, as `Riccati` takes them."""
        rows = self._sparsity.rows
        steps = self._as_steps(rows, np.broadcast_to(np.eye(self.width), (*rows.shape, self.width)))
        changes = np.zeros((len(self._unit), self.width))
        changes[:ABSENT] = self._lagrangian.slopes(self._point, steps) * self._unit[:ABSENT, None]
        is_present = (rows != ABSENT)[..., None, :]
        curvature = changes[rows] * is_present
        return (curvature + curvature.mT) / 2, changes[self._multipliers] * is_present

    def _as_steps(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Columns [segment, block, place, column] in their units, as steps in the Lagrangian's rows [row, column]."""
        steps = np.zeros((len(self._unit), columns.shape[-1]))
        steps[rows] = columns * self._unit[rows, None]
        return steps[:ABSENT]

    def _slopes_of_scales(self) -> np.ndarray:
        """How each held ln q would move with the random effects, in its standard errors [effect, scale]."""
        lagrangian = self._lagrangian
        shooting = lagrangian.shooting
        rows = shooting.scales
        if not (lagrangian.holds_scales and len(rows)):
            return np.zeros((self.size, 0))
        points = np.repeat(self._whole[:, None], len(rows) + 2, 1)
        points[rows, 1] += 1.0
        points[rows + shooting.nodes, 2 + np.arange(len(rows))] = 1.0
        found = lagrangian.gradients(points)
        changes = np.nan_to_num(found - found[:, :1], posinf=0.0, neginf=0.0)
        return changes[lagrangian.effects, 2:] * np.sqrt(np.maximum(changes[rows, 1], 0.0))

    def _root_for(self, scales: np.ndarray) -> np.ndarray:
        """V, by Woodbury's identity."""
        if not scales.size:
            return scales
        moved = self._through(self._factor.solve, scales)
        return np.linalg.solve(np.linalg.cholesky(np.eye(scales.shape[1]) - scales.T @ moved), moved.T).T

    def _through(self, function: Callable[[np.ndarray], np.ndarray], columns: np.ndarray) -> np.ndarray:
        """One of the factor's functions, for columns [effect, column]."""
        padded = np.zeros((self.size + 1, columns.shape[1]))
        padded[:ABSENT] = columns
        padded[self._effects] = function(padded[self._effects])
        return padded[:ABSENT]

    def matches_the_model(self) -> bool:
        """Whether it undoes the uncut model's own Hessian, in a random direction."""
        effects = self._lagrangian.effects
        direction = np.zeros((len(self._whole), 1))
        direction[effects, 0] = stream(0, "hessian").uniform(-1, 1, self.size)
        slopes = self._lagrangian.slopes(self._whole, direction)
        if not np.isfinite(slopes).all():
            return True  # No Hessian would be any better.
        product = slopes[effects] + (1 + self.damping) * direction[effects]
        mismatch = np.abs(self._through(self._factor.solve, product) - direction[effects]).max()
        return bool(mismatch < (_ROUGH_MISMATCH if self._lagrangian.is_rough else _MISMATCH))

    @property
    def log_determinant(self) -> float:
        return self._factor.log_determinant

    @property
    def slope_of_log_determinant(self) -> np.ndarray:
        """The gradient of ln det H [parameter]."""
        if self._slope is None:  # Python 3.11's `cached_property` would let only one thread work at a time.
            self._slope = self._summed_third_derivatives()
        return self._slope

    def _summed_third_derivatives(self) -> np.ndarray:
        """The sum of J's third derivatives along the columns of a root of H⁻¹.

        Each segment has its own part of the root, so again they share their runs. The nodes are then made to follow
        the parameters.
        """
        lagrangian = self._lagrangian
        shooting = lagrangian.shooting
        steps = self._as_steps(self._sparsity.rows, self._factor.marginal_roots)
        steps += self._as_steps(self._multipliers, self._factor.multiplier_roots)
        slope = lagrangian.summed_curvatures(self._point, steps)
        given = shooting.states.ravel() if self._sparsity.is_cut else np.zeros(0, int)
        if lagrangian.holds_scales:
            given = np.append(given, shooting.scales)
        if not len(given):
            return slope[: shooting.parameters]
        onward = np.zeros(len(slope))
        onward[given] = slope[given + shooting.nodes]
        onward[given + shooting.nodes] = slope[given]
        length = np.abs(onward / self._unit[:ABSENT]).max(initial=1.0)
        uncut = shooting.padded(self._whole[: shooting.parameters, None])[:, 0]
        return (slope + length * lagrangian.slopes(uncut, onward[:, None] / length)[:, 0])[: shooting.parameters]

    def covariance_times(self, columns: np.ndarray) -> np.ndarray:
        """The random effects' covariance, times columns [effect, column]."""
        return self._through(self._factor.solve, columns) + self._of_scales @ (self._of_scales.T @ columns)

    @property
    def factors(self) -> int:
        """The number of standard normal variates that `root_times` takes: one for each effect, and each held scale."""
        return self.size + self._of_scales.shape[1]

    def root_times(self, normal: np.ndarray) -> np.ndarray:
        """Deviations from the mode [effect, draw] for variates [factor, draw]."""
        return self._through(self._factor.root_times, normal[: self.size]) + self._of_scales @ normal[self.size :]

    @cached_property
    def effect_variances(self) -> np.ndarray:
        """The diagonal of the covariance [effect]."""
        found = np.zeros(self.size + 1)
        found[self._effects] = (self._factor.marginal_roots[:, :, self._sparsity.states.shape[-1] :] ** 2).sum(-1)
        return found[:ABSENT] + (self._of_scales**2).sum(1)

    def log_weights(self, normal: np.ndarray) -> np.ndarray:
        """The log of exp(−J) over its normal approximation, at the draws for variates [effect, draw]. q is held."""
        effects = self._lagrangian.effects
        points = np.repeat(self._whole[:, None], normal.shape[1] + 1, 1)
        points[effects, 1:] += self._through(self._factor.root_times, normal)
        values = self._lagrangian.at(points)[0] + (points[effects] ** 2).sum(0) / 2
        return np.nan_to_num(values[0] - values[1:] + (normal**2).sum(0) / 2, nan=-np.inf, neginf=-np.inf)

    def variances(self, function: Function) -> np.ndarray:
        """The variances [number] that the random effects give to a function's numbers, by the delta method."""
        total = 0.0
        for point, steps in self._independent_steps(function):
            for first in range(0, steps.shape[1], _POINTS_AT_ONCE):
                changes = _changes(function, point, steps[:, first : first + _POINTS_AT_ONCE])
                total = total + np.einsum("ij,ij->i", changes, changes)
        return np.asarray(total) / _STEP_FOR_VARIANCE**2

    def _independent_steps(self, function: Function) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Points, each with steps [row, step] along columns of a root of the covariance.

        Segments share their steps unless some number depends on two of them. So do blocks.
        """
        sparsity = self._sparsity
        segments, blocks, places = sparsity.effects.shape
        of_scales = np.zeros((len(self._whole), self._of_scales.shape[1]))
        of_scales[self._lagrangian.effects] = self._of_scales
        yield self._whole, of_scales
        point, rows, columns = self._point, sparsity.rows, self._factor.marginal_roots
        if self._places(function, point, rows, columns, axis=0) is None:
            identity = np.eye(segments * places).reshape(segments, 1, places, -1)
            point, rows, columns = self._whole, sparsity.effects, self._factor.root_times(identity.repeat(blocks, 1))
        if self._places(function, point, rows, columns, axis=1) is None:
            together = max(1, _POINTS_AT_ONCE // columns.shape[-1])
            for first in range(0, blocks, together):
                chosen = range(blocks)[first : first + together]
                yield point, np.hstack([self._as_steps(rows[:, at], columns[:, at]) for at in chosen])
        else:
            yield point, self._as_steps(rows, columns)

    def state_space(self, function: Function, rounding: float) -> StateSpace | None:
        """A function's numbers in that form, or None if any has no one segment and block.

        A change that is smaller than `rounding` counts as none.
        """
        rows = self._sparsity.rows
        identity = np.broadcast_to(np.eye(self.width), (*rows.shape, self.width))
        segments, blocks = (self._places(function, self._point, rows, identity, axis, rounding) for axis in (0, 1))
        if segments is None or blocks is None:
            return None
        slopes = _changes(function, self._point, self._as_steps(rows, identity)) / _STEP_FOR_VARIANCE
        effects = np.append(self._point, 0.0)[self._sparsity.effects]
        none = np.zeros(len(slopes), int)
        return StateSpace(slopes, none + segments, none + blocks, effects, self._transition)

    def _places(
        self,
        function: Function,
        point: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        axis: int,
        rounding: float = 0.0,
    ) -> np.ndarray | int | None:
        """The segment (axis 0) or the block (1) that moves each number; or None if any moves with two.

        Each binary digit of their positions halves them, and the halves are moved in turn.
        """
        count = rows.shape[axis]
        if count == 1:
            return 0
        powers = 2 ** np.arange((count - 1).bit_length())
        digits = np.arange(count)[:, None] // powers % 2
        halves = np.expand_dims(np.hstack([digits, 1 - digits]), (1 - axis, 2))
        mixed = columns @ stream(0, "locality").uniform(1, 2, (columns.shape[-1], 1))
        changes = _changes(function, point, self._as_steps(rows, mixed * halves))
        with_one, with_zero = np.split(np.abs(changes) > rounding, 2, 1)
        return None if (with_one & with_zero).any() else with_one @ powers


def _changes(function: Function, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """What a small part of each step [row, step] does to a function's numbers. A missing number does not change."""
    found = function(point[:, None] + _STEP_FOR_VARIANCE * np.hstack([0 * steps[:, :1], steps]))
    changes = found[:, 1:] - found[:, :1]
    changes[~np.isfinite(changes)] = 0.0
    return changes
