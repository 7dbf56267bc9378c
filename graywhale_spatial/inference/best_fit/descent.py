"""Local minimisation from one start, with SciPy's SLSQP on the exact gradient."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from graywhale_spatial.inference.objective import Box, Objective

_SCALE = 30.0  # A typical standard error is a thirtieth of the box, and SLSQP starts from a unit Hessian.
PLATEAU = 100.0
_ROUNDS = 6
_SHORT_ROUNDS = 4
_NUDGES = (0.02, 0.003)  # of the box; the first can overshoot a minimum that is near the bound
_REMEMBERED_STEPS = 50
LEAST_PRECISION = 25.0  # no first step is longer than a fifth of the box


class Minimum(NamedTuple):
    """Where a search ended. `x` is in the box's coordinates.

    It has not `converged` if the search was still gaining, or broke down. `draw`, where it is kept, holds the
    parameters' values and the random effects that were found with them; and `mode` is their `ConditionalMode`.
    """

    x: np.ndarray
    value: float
    converged: bool
    draw: Any = None
    mode: Any = None


def descend(
    objective: Objective, x: np.ndarray, moving: np.ndarray, tolerance: float = 1e-6, gain: float = 1e-3
) -> Minimum:
    """Minimise over the `moving` parameters [parameter], restarting until a restart wins less than `gain`."""
    value = objective.value(x)
    if not moving.any() or not np.isfinite(value):
        return Minimum(x, value if np.isfinite(value) else np.inf, bool(np.isfinite(value)))
    level = min(value, 0.0) + PLATEAU
    for attempt in range(_ROUNDS):
        before = value
        x, value = _slsqp(objective, x, value, moving, level, tolerance)
        x, value = leave_bounds(objective, x, value, moving)
        if attempt and before - value < gain:
            return Minimum(x, value, True)
        level = value + PLATEAU
    return Minimum(x, value, False)


def converge(
    objective: Objective, x: np.ndarray, moving: np.ndarray, added: np.ndarray | float = 0.0, tolerance: float = 1e-5
) -> Minimum:
    """Short descents from near a minimum, each under the curvature where it starts, until one gains nothing.

    `added` is what the objective's `rough_hessian` is known to lack.
    """
    value = objective.value(x)
    for _ in range(_SHORT_ROUNDS if np.isfinite(value) else 0):
        before = value
        x, value, *_ = preconditioned(objective, x, objective.rough_hessian(x) + added, moving, tolerance)
        x, value = leave_bounds(objective, x, value, moving)
        if before - value < 1e-3:
            return Minimum(x, value, True)
    return Minimum(x, value, False)


def polish(objective: Objective, minimum: Minimum, moving: np.ndarray) -> Minimum:
    """Finish a descent closely. A parameter that is creeping toward a bound, ever more slowly, is taken there."""
    x = minimum.x
    value = minimum.value
    for _ in range(2):
        for end in (objective.box.low, objective.box.high):
            x, value = _where_lower(objective, x, value, moving, end)
        x, value = _slsqp(objective, x, value, moving, value + PLATEAU, 1e-10) if moving.any() else (x, value)
    for end in (objective.box.low, objective.box.high):
        x = np.where(np.abs(x - end) < 1e-12, end, x)
    return Minimum(x, value, minimum.converged or minimum.value - value < 1e-3)


class BestPointTracker:
    """An objective for SLSQP that keeps the best point it has seen.

    Above `level` it is put on a log scale, which keeps its minima and tames the huge penalties for untaken catch.
    """

    def __init__(self, objective: Objective, x: np.ndarray, value: float, level: float) -> None:
        self.x = x
        self.value = value
        self._objective = objective
        self._level = level

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self.tamed(x, *self._objective(x))

    def tamed(self, x: np.ndarray, found: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """The same, for a point whose value and gradient are known."""
        if not (math.isfinite(found) and np.isfinite(gradient).all()):
            return 1e10, np.zeros(len(x))
        if found < self.value:
            self.x = x
            self.value = found
        if (over := (found - self._level) / PLATEAU) <= 0:
            return found, gradient
        return self._level + PLATEAU * math.log1p(over), gradient / (1 + over)


def whitening(hessian: np.ndarray) -> np.ndarray:
    """The matrix R such that the curvature along x = R·u is the identity, wherever it is not too flat."""
    return _whitening(np.asarray(hessian, float).tobytes(), len(hessian))


@lru_cache(64)
def _whitening(hessian: bytes, size: int) -> np.ndarray:
    """`whitening`, cached, since many searches start from one curvature."""
    precisions, directions = np.linalg.eigh(np.frombuffer(hessian).reshape(size, size))
    return directions / np.sqrt(np.maximum(np.abs(precisions), LEAST_PRECISION))


class WhitenedCoordinates:
    """Coordinates u of the `moving` parameters about a start, in which a known Hessian is the identity.

    SLSQP assumes that Hessian at its first step.
    """

    def __init__(self, box: Box, start: np.ndarray, hessian: np.ndarray, moving: np.ndarray) -> None:
        root = whitening(hessian[np.ix_(moving, moving)])
        self._start = start
        self._steps = np.zeros((len(start), len(root)))
        self.size = len(root)
        self._steps[moving] = root
        self._low, self._high = np.where(moving, box.low, start), np.where(moving, box.high, start)
        self._sides = np.vstack([root, -root])  # The box is where room + sides·u ≥ 0.
        self._room = np.concatenate([(start - box.low)[moving], (box.high - start)[moving]])

    def x(self, u: np.ndarray) -> np.ndarray:
        """The point in the box's coordinates [parameter], held within the box."""
        return np.minimum(np.maximum(self._start + self._steps @ u, self._low), self._high)

    def inside(self, u: np.ndarray) -> np.ndarray:
        """The nearest point that is in the box."""
        if (self._room + self._sides @ u >= 0).all():
            return u
        return self.minimise(lambda near: ((near - u) @ (near - u) / 2, near - u), 0 * u, 1e-6, 5)

    def slope(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in the box's coordinates, as one with respect to u."""
        return gradient @ self._steps

    def curvature(self, hessian: np.ndarray) -> np.ndarray:
        """A Hessian in the box's coordinates, as one with respect to u."""
        return self._steps.T @ hessian @ self._steps

    def minimise(
        self, function: Callable[[np.ndarray], Any], u: np.ndarray, tolerance: float, steps: int, *constraints: Any
    ) -> np.ndarray:
        """Where SLSQP ends, within the box. The function gives its value and its gradient."""
        in_box = {"type": "ineq", "fun": lambda u: self._room + self._sides @ u, "jac": lambda _: self._sides}
        options = {"ftol": tolerance, "maxiter": steps}
        return _minimize(function, u, method="SLSQP", constraints=[in_box, *constraints], options=options)


def preconditioned(
    objective: Objective, x: np.ndarray, hessian: np.ndarray, moving: np.ndarray, tolerance: float = 1e-5
) -> Minimum:
    """A short descent from near a minimum, whose curvature is known."""
    value, slope = objective(x)
    if not moving.any() or not math.isfinite(value):
        return Minimum(x, value if math.isfinite(value) else np.inf, False)
    whitened = WhitenedCoordinates(objective.box, x, hessian, moving)
    best = BestPointTracker(objective, x, value, min(value, 0.0) + PLATEAU)

    def in_whitened(u: np.ndarray) -> tuple[float, np.ndarray]:
        found, gradient = best(whitened.x(u)) if np.count_nonzero(u) else best.tamed(x, value, slope)
        return found, whitened.slope(gradient)

    origin = np.zeros(whitened.size)
    if not np.linalg.norm(in_whitened(origin)[1]) ** 2 < tolerance:  # SLSQP's own test, but it is slow to set up.
        whitened.minimise(in_whitened, origin, tolerance, 100 + 4 * whitened.size)
    return Minimum(best.x, best.value, False)


def _minimize(function: Callable[[np.ndarray], Any], start: np.ndarray, **settings: Any) -> np.ndarray:
    """SciPy's `minimize`, for a function that gives its gradient too. SciPy's own `jac=True` is slower."""
    last: list[Any] = [None, None]

    def found(x: np.ndarray) -> Any:
        if (key := x.tobytes()) != last[0]:
            last[:] = key, function(x)
        return last[1]

    return minimize(lambda x: found(x)[0], start, jac=lambda x: found(x)[1], **settings).x


def _slsqp(
    objective: Objective, x: np.ndarray, value: float, moving: np.ndarray, level: float, tolerance: float
) -> tuple[np.ndarray, float]:
    best = BestPointTracker(objective, x, value, level)
    low = objective.box.low[moving]
    high = objective.box.high[moving]
    is_named = np.arange(len(x)) < objective.box.named
    scale = np.where(is_named, _SCALE, objective.box.width)[moving]  # A random effect's SD is about 1.

    def scaled(u: np.ndarray) -> tuple[float, np.ndarray]:
        trial = x.copy()
        trial[moving] = np.minimum(np.maximum(u / scale, low), high)
        found, gradient = best(trial)
        return found, gradient[moving] / scale

    bounds = Bounds(low * scale, high * scale)
    options = {"ftol": tolerance, "maxiter": 300 + 30 * len(scale)}
    has_random_effects = not is_named.all()  # SLSQP's work grows with the cube of their number.
    method, more = ("L-BFGS-B", {"maxcor": _REMEMBERED_STEPS}) if has_random_effects else ("SLSQP", {})
    _minimize(scaled, x[moving] * scale, method=method, bounds=bounds, options=options | more)
    return best.x, best.value


def leave_bounds(objective: Objective, x: np.ndarray, value: float, moving: np.ndarray) -> tuple[np.ndarray, float]:
    """Step off any bound that only looks like a minimum: an additional CV has no slope at 0, wherever its best is."""
    box = objective.box
    for nudge in _NUDGES:
        inside = np.clip(x, box.low + nudge, box.high - nudge)
        x, value = _where_lower(objective, x, value, moving & (np.abs(x - inside) > nudge / 2), inside)
    return x, value


def _where_lower(
    objective: Objective, x: np.ndarray, value: float, chosen: np.ndarray, to: np.ndarray
) -> tuple[np.ndarray, float]:
    """Move each chosen parameter `to` its other place [parameter], if that gains. All are first tried at once."""
    moves = np.eye(len(x), dtype=bool)[chosen]
    if len(moves) > 1:
        moves = moves[objective.values(np.where(moves, to, x)) < value]
    for move in moves:
        if (found := objective.value(trial := np.where(move, to, x))) < value:
            x, value = trial, found
    return x, value
