"""The ends of profile-likelihood intervals, found directly.

An end is the extreme of a quantity among all the values of the parameters that fit within the cut-off of the best
(Venzon & Moolgavkar 1988). Each search starts where the curvature puts that end, so where the quadratic approximation
holds it stops after a few gradients. All of them use the fit's own compilation.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from graywhale_spatial.inference.best_fit.curvature import Curvature, bound_side
from graywhale_spatial.inference.best_fit.delta_method import Z_90
from graywhale_spatial.inference.best_fit.descent import Minimum, WhitenedCoordinates, preconditioned, whitening
from graywhale_spatial.inference.best_fit.penalised import objective_of
from graywhale_spatial.inference.objective import STATUS, Objective
from graywhale_spatial.runtime.parallel import map_tasks

CUT_OFF = Z_90**2 / 2
_TOLERANCE = 0.01  # log-likelihood units
_SHORTFALL = 0.05  # of an interval's width
_UNUSED = 0.1  # log-likelihood units
_STIFFER = 10.0  # than the fit's constraint penalty, so that the whole region is possible
_ROUNDING = 1e-9
_ROUNDS = 3
_MOST_STEPS = 60
_MOST_LOCAL_MINIMA = 16


class ProfileTarget(NamedTuple):
    """What is profiled: the `parameter` of that index, or the element of an `output` at a `place`."""

    parameter: int | None = None
    output: str = ""
    place: tuple[int, ...] = ()


@dataclass(frozen=True)
class Region:
    """Points of the 90% likelihood region, in the box's coordinates.

    `ends` [target, lower or upper, parameter] are those of each target's interval, and `local_minima` [point,
    parameter] are other minima inside the region. `beyond` has, for each bound or constraint that the best fit lies on,
    the step [parameter] that it might take without that. `lowest` is the best point seen on the way.
    """

    targets: list[ProfileTarget]
    ends: np.ndarray
    local_minima: np.ndarray
    beyond: dict[int | None, np.ndarray]  # by parameter; None for the model's own constraints
    lowest: Minimum


class _Job(NamedTuple):
    objective: Objective
    best: Minimum
    hessian: np.ndarray


class _Task(NamedTuple):
    """One end of a target's interval. Its search begins at `start`, and stops once it has come to the `goal`."""

    target: ProfileTarget
    side: int
    goal: float = np.inf  # a position, times the side
    start: np.ndarray | None = None  # by default, where the curvature puts that end


class _ArrivedError(Exception):
    """A search has reached its goal."""


def likelihood_region(objective: Objective, best: Minimum, shape: Curvature, others: list[Minimum]) -> Region:
    """The intervals of each continuous parameter, and of each group's last status. `others` are the starts' minima."""
    job = _job(objective, best, shape)
    targets = _targets(objective)
    distinct = {each.x.round(2).tobytes(): each.x for each in others if each.value < best.value + CUT_OFF}
    kept = list(distinct.values())[:_MOST_LOCAL_MINIMA]
    local_minima = np.array(kept).reshape(len(kept), len(best.x))
    points, lowest = _ends(job, [_Task(target, side) for target in targets for side in (-1, 1)], local_minima)
    ends = points.reshape(len(targets), 2, len(best.x))
    return Region(targets, ends, local_minima, _beyond(job, shape, targets, ends), lowest)


def covers(objective: Objective, best: Minimum, shape: Curvature, truth: np.ndarray) -> np.ndarray:
    """Whether each target's interval holds the value that it has at the coordinates `truth` [parameter].

    Only the end on that side is sought, and only until it has passed the truth, which saves nine tenths of the work.
    """
    job = _job(objective, best, shape)
    targets = _targets(objective)
    here, wanted = _positions(objective, targets, np.array([best.x, truth])).T
    sides = np.where(wanted < here, -1, 1)
    goals = sides * wanted - _ROUNDING
    points, _ = _ends(job, list(map(_Task, targets, sides.tolist(), goals)), np.zeros((0, len(truth))))
    return (sides[:, None] * _positions(objective, targets, points)).max(1) >= goals


def _targets(objective: Objective) -> list[ProfileTarget]:
    continuous = np.flatnonzero(~objective.likelihood.space.whole)
    sizes = objective.likelihood.model.dataset.sizes
    status = [
        ProfileTarget(None, name, (sizes["year"] - 1, group)) for name in STATUS for group in range(sizes["group"])
    ]
    return [*map(ProfileTarget, continuous.tolist()), *status]


def _job(objective: Objective, best: Minimum, shape: Curvature) -> _Job:
    gradient = objective(best.x)[1] * shape.held
    hessian = shape.hessian + np.diag(gradient**2)  # A slope holds a parameter as a curvature would.
    stiffer = objective_of(objective.likelihood, box=objective.box, constraint_weight=_STIFFER)
    return _Job(stiffer, best._replace(value=stiffer(best.x)[0]), hessian)


def _positions(objective: Objective, targets: list[ProfileTarget], points: np.ndarray) -> np.ndarray:
    """Each target's position [target, point]: a parameter's coordinate, or an output's log."""
    outputs = objective.likelihood.evaluate(objective.box.values(points).T, STATUS).outputs

    def position(target: ProfileTarget) -> np.ndarray:
        if target.parameter is None:
            return np.log(_positive(outputs[target.output][target.place]))
        return points[:, target.parameter]

    return np.array([position(target) for target in targets])


def _positive(value: Any) -> Any:
    return np.maximum(value, 0.0) + 1e-9


def _ends(job: _Job, tasks: list[_Task], local_minima: np.ndarray) -> tuple[np.ndarray, Minimum]:
    """Where each search ends [task, parameter], and the best point seen.

    One search follows one valley. Where another point of the region lies beyond its end, it starts again from there.
    """
    found = list(map_tasks(_end, job, tasks))
    points = np.vstack([[end for end, _ in found], local_minima])
    positions = _positions(job.objective, [task.target for task in tasks], points)
    again = {}
    for index, task in enumerate(tasks):
        outward = task.side * positions[index]
        if outward[index] + _SHORTFALL * np.ptp(outward) + _ROUNDING < outward.max() < task.goal:
            again[index] = task._replace(start=points[outward.argmax()].copy())
    more = list(map_tasks(_end, job, again.values()))
    for index, (end, _) in zip(again, more, strict=True):
        points[index] = end
    lowest = min((each for _, each in found + more), key=lambda each: each.value)
    return points[: len(tasks)], lowest


def _end(job: _Job, task: _Task) -> tuple[np.ndarray, Minimum]:
    """One end [parameter], and the best point seen."""
    objective = job.objective
    parameter = task.target.parameter

    def is_on_its_bound(x: np.ndarray) -> bool:
        return parameter is not None and bound_side(objective, x)[parameter] == task.side

    moving = ~objective.likelihood.space.whole
    if not moving.any() or is_on_its_bound(job.best.x):
        return job.best.x, job.best
    search = _EndSearch(job, task)
    try:
        search.run()
    except _ArrivedError:
        return search.furthest, search.lowest
    if is_on_its_bound(search.furthest):
        moving[parameter] = False  # The bound stopped it, which left the other parameters short of their best.
        return preconditioned(objective, search.furthest, job.hessian, moving, _TOLERANCE).x, search.lowest
    return search.furthest, search.lowest


class _Evaluated(NamedTuple):
    """The target's position and the room left below the cut-off, each with its gradient in whitened coordinates."""

    position: float
    slope: np.ndarray
    room: float
    room_slope: np.ndarray


class _EndSearch:
    """The search for one end: SLSQP pushes the target to one side, while the fit stays within the cut-off."""

    def __init__(self, job: _Job, task: _Task) -> None:
        objective = job.objective
        target = task.target
        start = job.best.x if task.start is None else task.start
        self._objective = objective
        self._best = job.best
        self._task = task
        self._output = objective.of_output(target.output, target.place) if target.parameter is None else None
        self._whitened = WhitenedCoordinates(objective.box, start, job.hessian, ~objective.likelihood.space.whole)
        self.furthest = start
        self.lowest = job.best
        self._reached = -np.inf
        self._seen: dict[bytes, _Evaluated] = {}

    def run(self) -> None:
        u = np.zeros(self._whitened.size)
        origin = self._at(u)
        sd = float(np.linalg.norm(origin.slope))
        if not sd > 1e-8:
            return
        to_goal = 1.05 * (self._task.goal - origin.position) / sd
        if to_goal < Z_90:
            self._at(to_goal * origin.slope / sd)  # If the goal is inside the region, this ends the search.
        if self._task.start is None:
            u = self._drawn_back(self._whitened.inside(Z_90 * origin.slope / sd), CUT_OFF)
        scale = Z_90 / sd  # With this, the Lagrangian has the unit curvature that SLSQP begins with.
        within_cut_off = {"type": "ineq", "fun": lambda u: self._at(u).room, "jac": lambda u: self._at(u).room_slope}

        def inward(u: np.ndarray) -> tuple[float, np.ndarray]:
            point = self._at(u)
            return scale * (origin.position - point.position), -scale * point.slope

        for _ in range(_ROUNDS):
            u = self._whitened.minimise(inward, u, _TOLERANCE, _MOST_STEPS, within_cut_off)
            u = self._drawn_back(u, 2 * _TOLERANCE)
            if self._at(u).room < _UNUSED:
                break
            # It stopped short, as before one of the model's constraints.
            onward = self._whitened.inside(u + self._at(u).slope * scale) - u
            if np.linalg.norm(onward) < 0.1:
                break
            u = self._drawn_back(u + onward, 2 * _TOLERANCE, u)

    def _drawn_back(self, u: np.ndarray, allowed: float, toward: Any = 0.0) -> np.ndarray:
        """The point itself, unless it is further outside the region than allowed; then the edge, on a line inward."""
        if self._at(u).room > -allowed or self._at(toward + np.zeros(len(u))).room <= 0:
            return u

        def room(share: float) -> float:
            found = self._at(toward + share * (u - toward)).room
            return found if abs(found) > _TOLERANCE else 0.0

        return toward + optimize.brentq(room, 0, 1, xtol=1e-5, maxiter=30, disp=False) * (u - toward)

    def _at(self, u: np.ndarray) -> _Evaluated:
        key = u.tobytes()
        if key not in self._seen:
            self._seen[key] = self._evaluated(u)
        return self._seen[key]

    def _evaluated(self, u: np.ndarray) -> _Evaluated:
        """The point at whitened coordinates. Room is on the scale of √(2·rise + 1), which tames large losses of fit."""
        x = self._whitened.x(u)
        value, gradient = self._objective(x)
        position, slope = self._position(x)
        if not np.isfinite(value + position + gradient.sum() + slope.sum()):
            return _Evaluated(0.0, np.zeros(len(u)), -1e6, np.zeros(len(u)))
        rise = value - self._best.value
        if rise < CUT_OFF + 2 * _TOLERANCE and position > self._reached:
            self.furthest = x
            self._reached = position
            if position >= self._task.goal:
                raise _ArrivedError
        if value < self.lowest.value:
            self.lowest = Minimum(x, value, False)
        root = np.sqrt(2 * max(rise, 0.0) + 1)
        edge = np.sqrt(2 * CUT_OFF + 1)
        room_slope = -edge / root * self._whitened.slope(gradient)
        return _Evaluated(position, self._whitened.slope(slope), edge * (edge - root), room_slope)

    def _position(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """A parameter's coordinate, or an output's log, with the sign of the side; and its gradient."""
        side = self._task.side
        if self._output is None:
            parameter = self._task.target.parameter
            return side * x[parameter], side * (np.arange(len(x)) == parameter)
        value, gradient = self._output(x)
        value = _positive(value)
        return side * np.log(value), side * gradient / value


def _beyond(
    job: _Job, shape: Curvature, targets: list[ProfileTarget], ends: np.ndarray
) -> dict[int | None, np.ndarray]:
    """`Region.beyond`: Newton's step with each bound lifted, and as far again as the interval reaches inward."""
    objective = job.objective
    x = job.best.x
    likelihood = job.objective.likelihood
    free = ~likelihood.space.whole & (shape.on_bound == 0)
    gradient = objective(x)[1]
    root = whitening(shape.hessian[np.ix_(free, free)])
    steps: dict[int | None, np.ndarray] = {}
    for parameter in np.flatnonzero(shape.on_bound).tolist():
        step = 1.0 * (np.arange(len(x)) == parameter)
        step[free] = -root @ root.T @ shape.hessian[free, parameter]
        newton = abs(gradient[parameter]) * whitening(np.array([[step @ shape.hessian @ step]])).item() ** 2
        steps[parameter] = (
            step
            * shape.on_bound[parameter]
            * min(newton + np.ptp(ends[targets.index(ProfileTarget(parameter)), :, parameter]), 1.0)
        )
    unconstrained = objective_of(likelihood, box=objective.box, constraint_weight=0.0)
    if free.any() and objective(x)[0] > unconstrained(x)[0]:
        root = whitening(unconstrained.hessian(x, np.flatnonzero(free)))
        step = np.zeros(len(x))
        pull = -unconstrained(x)[1][free] @ root
        step[free] = root @ pull * (1 + Z_90 / max(float(np.linalg.norm(pull)), 1e-9))
        steps[None] = step
    return steps
