"""What the searches for the ends of intervals share: their targets, the best fit, and the cut-off."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.best_fit.delta_method import Z_90
from graywhale_spatial.inference.best_fit.descent import Minimum
from graywhale_spatial.inference.best_fit.laplace import Correction
from graywhale_spatial.inference.objective import Objective

TOLERANCE = 0.01  # log-likelihood units
ROUNDING = 1e-9
Z_95 = float(special.ndtri(0.975))


class ProfileTarget(NamedTuple):
    """What is profiled: the `parameter` of that index, or the element of an `output` at a `place`."""

    parameter: int | None = None
    output: str = ""
    place: tuple[int, ...] = ()


class ProfileJob(NamedTuple):
    """What all the searches share: the best fit, and the gradient and the curvature there.

    A fit that presses on a constraint has two Hessians: one leads a search along it, and the other away from it.
    """

    objective: Objective
    best: Minimum
    gradient: np.ndarray
    hessians: list[np.ndarray]
    outputs: Sequence[str] | None  # These only choose which compilation of the model gives them.
    correction: Correction | None  # that of a Laplace fit, where its Hessian can be trusted


class Side(NamedTuple):
    """One side of a target's intervals. Its search begins at `start`, and stops once it has come to the `goal`."""

    target: ProfileTarget
    side: int
    limits: tuple[float, ...] = (Z_90,)
    goal: float = np.inf  # a position, times the side
    start: np.ndarray | None = None  # by default, where the curvature puts the first end


def positions_of(job: ProfileJob, targets: list[ProfileTarget], points: np.ndarray) -> np.ndarray:
    """Each target's position [target, point]: a parameter's coordinate, or an output's log."""
    if any(target.parameter is None for target in targets):
        outputs = job.objective.likelihood.evaluate(job.objective.box.values(points).T, job.outputs).outputs

    def position(target: ProfileTarget) -> np.ndarray:
        if target.parameter is None:
            return np.log(positive(outputs[target.output][target.place]))
        return points[:, target.parameter]

    return np.array([position(target) for target in targets])


def positive(value: Any) -> Any:
    return np.maximum(value, 0.0) + 1e-9


def allowed_rise(limit: float) -> float:
    """The rise of the objective that a point of this limit's region may have."""
    return limit**2 / 2 + 2 * TOLERANCE * limit / Z_90
