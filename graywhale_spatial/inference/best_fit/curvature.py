"""What the curvature at a minimum says: standard errors, and what the data leave undetermined."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from graywhale_spatial.inference.objective import ON_BOUND, Objective

UNIFORM_PRECISION = 12.0  # that of a uniform spread over the box: no direction is more uncertain
_FLAT_PRECISION = 25.0  # a standard error above a fifth of the box
PRESSED = 0.5
_INVOLVED = 0.04


@dataclass(frozen=True)
class Curvature:
    """The curvature at a minimum, in the box's coordinates.

    Parameters that the data press against a bound are `held` there, and have no variance. `undetermined` lists sets of
    parameters that can change, alone or together, with almost no loss of fit. `gain` is what a Newton step would still
    win, and `saddle` says that the objective curves clearly downward in some direction.
    """

    covariance: np.ndarray
    hessian: np.ndarray  # of all the continuous parameters
    on_bound: np.ndarray
    held: np.ndarray
    undetermined: list[list[int]]
    gain: float
    saddle: bool


def bound_side(objective: Objective, x: np.ndarray) -> np.ndarray:
    """Which bound each parameter is on: −1 for its lower, 1 for its upper, or else 0."""
    return (x > objective.box.high - ON_BOUND).astype(int) - (x < objective.box.low + ON_BOUND)


def curvature(objective: Objective, x: np.ndarray, moving: np.ndarray) -> Curvature:
    gradient = objective(x)[1]
    side = bound_side(objective, x) * moving
    held = ~moving | (-side * gradient > PRESSED)
    free = np.flatnonzero(~held)
    hessian, covariance = np.zeros((2, len(x), len(x)))
    hessian[np.ix_(moving, moving)] = np.nan_to_num(objective.hessian(x, np.flatnonzero(moving)))
    precisions, directions = np.linalg.eigh(hessian[np.ix_(free, free)])
    covariance[np.ix_(free, free)] = (directions / np.maximum(precisions, UNIFORM_PRECISION)) @ directions.T
    slope = np.where(side * gradient < 0, 0.0, gradient)

    flat = directions[:, precisions < _FLAT_PRECISION]
    shared = np.abs(flat @ flat.T)
    involved = np.flatnonzero(np.diag(shared) > _INVOLVED)
    count, labels = connected_components(shared[np.ix_(involved, involved)] > _INVOLVED, directed=False)
    inside = (directions[side[free] != 0] ** 2).sum(0) < 0.01
    return Curvature(
        covariance=covariance,
        hessian=hessian,
        on_bound=side,
        held=held,
        undetermined=[free[involved[labels == label]].tolist() for label in range(count)],
        gain=float(slope @ covariance @ slope / 2),
        saddle=bool((precisions[inside] < -_FLAT_PRECISION).any()),
    )
