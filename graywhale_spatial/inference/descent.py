"""From one start down to a minimum, with SciPy's SLSQP on the exact gradient."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from graywhale_spatial.inference.objective import Objective

_STRETCH = 30.0  # A typical standard error is a thirtieth of the box, and SLSQP starts from a unit Hessian.
_PLATEAU = 100.0
_ROUNDS = 6
_NUDGE = 0.02
ON_BOUND = 1e-5


class Minimum(NamedTuple):
    """`x` is in the box's coordinates. `settled` is false if the search was still gaining, or broke down."""

    x: np.ndarray
    value: float
    settled: bool


def descend(objective: Objective, x: np.ndarray, moving: np.ndarray, tolerance: float = 1e-6) -> Minimum:
    """Minimise over the `moving` rows [row], restarting until a restart gains nothing."""
    value = objective(x)[0]
    if not moving.any() or not np.isfinite(value):
        return Minimum(x, value if np.isfinite(value) else np.inf, bool(np.isfinite(value)))
    level = min(value, 0.0) + _PLATEAU
    for attempt in range(_ROUNDS):
        before = value
        x, value = _slsqp(objective, x, value, moving, level, tolerance)
        x, value = _leave_bounds(objective, x, value, moving)
        if attempt and before - value < 1e-3:
            return Minimum(x, value, True)
        level = value + _PLATEAU
    return Minimum(x, value, False)


def polish(objective: Objective, minimum: Minimum, moving: np.ndarray) -> Minimum:
    """Finish a descent closely. A parameter that is creeping toward a bound, ever more slowly, is taken there."""
    x, value = minimum.x, minimum.value
    for _ in range(2):
        for row in np.flatnonzero(moving).tolist():
            for end in (objective.box.low[row], objective.box.high[row]):
                x, value = _if_lower(objective, x, value, row, end)
        x, value = _slsqp(objective, x, value, moving, value + _PLATEAU, 1e-10) if moving.any() else (x, value)
    for end in (objective.box.low, objective.box.high):
        x = np.where(np.abs(x - end) < 1e-12, end, x)
    return Minimum(x, value, minimum.settled or minimum.value - value < 1e-3)


def _slsqp(
    objective: Objective, x: np.ndarray, value: float, moving: np.ndarray, level: float, tolerance: float
) -> tuple[np.ndarray, float]:
    """The best point seen. Above `level` the objective is put on a log scale, which keeps its minima and tames the
    huge penalties for untaken catch."""
    low, high = objective.box.low[moving], objective.box.high[moving]
    best = (x, value)

    def compressed(stretched: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        trial = x.copy()
        trial[moving] = np.clip(stretched / _STRETCH, low, high)
        found, gradient = objective(trial)
        if not (np.isfinite(found) and np.isfinite(gradient).all()):
            return 1e10, np.zeros(len(stretched))
        if found < best[1]:
            best = (trial, found)
        over = max(found - level, 0.0) / _PLATEAU
        return min(found, level) + _PLATEAU * np.log1p(over), gradient[moving] / _STRETCH / (1 + over)

    bounds = np.stack([low, high], 1) * _STRETCH
    options = {"ftol": tolerance, "maxiter": 300 + 30 * len(low)}
    minimize(compressed, x[moving] * _STRETCH, jac=True, method="SLSQP", bounds=bounds, options=options)
    return best


def _leave_bounds(objective: Objective, x: np.ndarray, value: float, moving: np.ndarray) -> tuple[np.ndarray, float]:
    """Step off any bound that only looks like a minimum: an additional CV has no slope at 0, wherever its best is."""
    box = objective.box
    for row in np.flatnonzero(moving & ((x < box.low + _NUDGE / 2) | (x > box.high - _NUDGE / 2))).tolist():
        x, value = _if_lower(objective, x, value, row, np.clip(x[row], box.low[row] + _NUDGE, box.high[row] - _NUDGE))
    return x, value


def _if_lower(objective: Objective, x: np.ndarray, value: float, row: int, to: float) -> tuple[np.ndarray, float]:
    trial = x.copy()
    trial[row] = to
    found = objective(trial)[0]
    return (trial, found) if found < value else (x, value)
