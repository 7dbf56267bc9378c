"""From one start down to a minimum, with SciPy's SLSQP on the exact gradient."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from graywhale_spatial.inference.objective import Box, Objective

_STRETCH = 30.0  # A typical standard error is a thirtieth of the box, and SLSQP starts from a unit Hessian.
PLATEAU = 100.0
_ROUNDS = 6
_NUDGE = 0.02
_REMEMBERED_STEPS = 50
LEAST_PRECISION = 25.0  # no first step is longer than a fifth of the box


class Minimum(NamedTuple):
    """`x` is in the box's coordinates. `settled` is false if the search was still gaining, or broke down.

    `draw`, where it is kept, holds the parameters' values and the scores that were found with them.
    """

    x: np.ndarray
    value: float
    settled: bool
    draw: Any = None


def descend(objective: Objective, x: np.ndarray, moving: np.ndarray, tolerance: float = 1e-6) -> Minimum:
    """Minimise over the `moving` rows [row], restarting until a restart gains nothing."""
    value = objective.value(x)
    if not moving.any() or not np.isfinite(value):
        return Minimum(x, value if np.isfinite(value) else np.inf, bool(np.isfinite(value)))
    level = min(value, 0.0) + PLATEAU
    for attempt in range(_ROUNDS):
        before = value
        x, value = _slsqp(objective, x, value, moving, level, tolerance)
        x, value = leave_bounds(objective, x, value, moving)
        if attempt and before - value < 1e-3:
            return Minimum(x, value, True)
        level = value + PLATEAU
    return Minimum(x, value, False)


def polish(objective: Objective, minimum: Minimum, moving: np.ndarray) -> Minimum:
    """Finish a descent closely. A parameter that is creeping toward a bound, ever more slowly, is taken there."""
    x, value = minimum.x, minimum.value
    for _ in range(2):
        for row in np.flatnonzero(moving).tolist():
            for end in (objective.box.low[row], objective.box.high[row]):
                x, value = _if_lower(objective, x, value, row, end)
        x, value = _slsqp(objective, x, value, moving, value + PLATEAU, 1e-10) if moving.any() else (x, value)
    for end in (objective.box.low, objective.box.high):
        x = np.where(np.abs(x - end) < 1e-12, end, x)
    return Minimum(x, value, minimum.settled or minimum.value - value < 1e-3)


class Watched:
    """An objective for SLSQP that keeps the best point it has seen.

    Above `level` it is put on a log scale, which keeps its minima and tames the huge penalties for untaken catch.
    """

    def __init__(self, objective: Objective, x: np.ndarray, value: float, level: float) -> None:
        self.x, self.value, self._objective, self._level = x, value, objective, level

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        found, gradient = self._objective(x)
        if not (math.isfinite(found) and np.isfinite(gradient).all()):
            return 1e10, np.zeros(len(x))
        if found < self.value:
            self.x, self.value = x, found
        if (over := (found - self._level) / PLATEAU) <= 0:
            return found, gradient
        return self._level + PLATEAU * math.log1p(over), gradient / (1 + over)


def whitening(hessian: np.ndarray) -> np.ndarray:
    """R, such that the curvature along x = R·z is the identity wherever it is not too flat."""
    return _whitening(np.asarray(hessian, float).tobytes(), len(hessian))


@lru_cache(64)
def _whitening(hessian: bytes, size: int) -> np.ndarray:
    """Many searches start from one curvature."""
    precisions, directions = np.linalg.eigh(np.frombuffer(hessian).reshape(size, size))
    return directions / np.sqrt(np.maximum(np.abs(precisions), LEAST_PRECISION))


class Turned:
    """Coordinates z for the `moving` rows, about a start, in which a known curvature is the identity SLSQP assumes."""

    def __init__(self, box: Box, start: np.ndarray, hessian: np.ndarray, moving: np.ndarray) -> None:
        root = whitening(hessian[np.ix_(moving, moving)])
        self._start, self._steps, self.size = start, np.zeros((len(start), len(root))), len(root)
        self._steps[moving] = root
        self._low, self._high = np.where(moving, box.low, start), np.where(moving, box.high, start)
        self._sides = np.vstack([root, -root]), np.concatenate([(start - box.low)[moving], (box.high - start)[moving]])

    def x(self, z: np.ndarray) -> np.ndarray:
        """In the box's coordinates [row], held within it."""
        return np.minimum(np.maximum(self._start + self._steps @ z, self._low), self._high)

    def inside(self, z: np.ndarray) -> np.ndarray:
        """The nearest point that is in the box."""
        sides, room = self._sides
        if (room + sides @ z >= 0).all():
            return z
        return self.minimise(lambda near: ((near - z) @ (near - z) / 2, near - z), 0 * z, 1e-6, 5)

    def slope(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient [row], with respect to z."""
        return gradient @ self._steps

    def minimise(
        self, function: Callable[[np.ndarray], Any], z: np.ndarray, tolerance: float, steps: int, *constraints: Any
    ) -> np.ndarray:
        """Where SLSQP ends, within the box. The function gives its value and its gradient."""
        sides, room = self._sides
        in_box = {"type": "ineq", "fun": lambda z: room + sides @ z, "jac": lambda _: sides}
        options = {"ftol": tolerance, "maxiter": steps}
        return _minimize(function, z, method="SLSQP", constraints=[in_box, *constraints], options=options)


def preconditioned(
    objective: Objective, x: np.ndarray, hessian: np.ndarray, moving: np.ndarray, tolerance: float = 1e-5
) -> Minimum:
    """A short descent from near a minimum, whose curvature is known."""
    value = float(np.nan_to_num(objective.value(x), nan=np.inf, posinf=np.inf))
    if not moving.any() or not np.isfinite(value):
        return Minimum(x, value, False)
    turned = Turned(objective.box, x, hessian, moving)
    watched = Watched(objective, x, value, min(value, 0.0) + PLATEAU)

    def tamed(z: np.ndarray) -> tuple[float, np.ndarray]:
        found, gradient = watched(turned.x(z))
        return found, turned.slope(gradient)

    turned.minimise(tamed, np.zeros(turned.size), tolerance, 100 + 4 * turned.size)
    return Minimum(watched.x, watched.value, False)


def _minimize(function: Callable[[np.ndarray], Any], start: np.ndarray, **settings: Any) -> np.ndarray:
    """SciPy's, for a function that gives its gradient too. Its own way to part the two is slow."""
    last: list[Any] = [None, None]

    def found(x: np.ndarray) -> Any:
        if (key := x.tobytes()) != last[0]:
            last[:] = key, function(x)
        return last[1]

    return minimize(lambda x: found(x)[0], start, jac=lambda x: found(x)[1], **settings).x


def _slsqp(
    objective: Objective, x: np.ndarray, value: float, moving: np.ndarray, level: float, tolerance: float
) -> tuple[np.ndarray, float]:
    watched, low, high = Watched(objective, x, value, level), objective.box.low[moving], objective.box.high[moving]

    def stretched(z: np.ndarray) -> tuple[float, np.ndarray]:
        trial = x.copy()
        trial[moving] = np.minimum(np.maximum(z / _STRETCH, low), high)
        found, gradient = watched(trial)
        return found, gradient[moving] / _STRETCH

    bounds = np.stack([low, high], 1) * _STRETCH
    options = {"ftol": tolerance, "maxiter": 300 + 30 * len(bounds)}
    has_scores = len(x) > objective.box.named  # SLSQP's work grows with the cube of their number.
    method, more = ("L-BFGS-B", {"maxcor": _REMEMBERED_STEPS}) if has_scores else ("SLSQP", {})
    _minimize(stretched, x[moving] * _STRETCH, method=method, bounds=bounds, options=options | more)
    return watched.x, watched.value


def leave_bounds(objective: Objective, x: np.ndarray, value: float, moving: np.ndarray) -> tuple[np.ndarray, float]:
    """Step off any bound that only looks like a minimum: an additional CV has no slope at 0, wherever its best is."""
    box = objective.box
    for row in np.flatnonzero(moving & ((x < box.low + _NUDGE / 2) | (x > box.high - _NUDGE / 2))).tolist():
        x, value = _if_lower(objective, x, value, row, np.clip(x[row], box.low[row] + _NUDGE, box.high[row] - _NUDGE))
    return x, value


def _if_lower(objective: Objective, x: np.ndarray, value: float, row: int, to: float) -> tuple[np.ndarray, float]:
    trial = x.copy()
    trial[row] = to
    found = objective.value(trial)
    return (trial, found) if found < value else (x, value)
