"""The ends of profile-likelihood intervals, found directly.

An end is the extreme of a quantity among all the values of the parameters that fit within the cut-off of the best
(Venzon & Moolgavkar 1988). Each search starts where the curvature puts that end, so where the quadratic approximation
holds it stops after a few gradients. All of them use the fit's own compilation.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from graywhale_spatial.inference.best_fit.curvature import bound_side
from graywhale_spatial.inference.best_fit.delta_method import Z_90
from graywhale_spatial.inference.best_fit.descent import Minimum, WhitenedCoordinates, preconditioned
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.runtime.parallel import map_tasks

_TOLERANCE = 0.01  # log-likelihood units
_SHORTFALL = 0.05  # of an interval's width
_UNUSED = 0.1  # log-likelihood units
ROUNDING = 1e-9
Z_95 = float(special.ndtri(0.975))
_GENTLE_BEND = 0.7
_SHORT_STEP = 0.05  # of the way to the best fit
_ROUNDS = 3
_MOST_STEPS = 60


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


class Side(NamedTuple):
    """One side of a target's intervals. Its search begins at `start`, and stops once it has come to the `goal`."""

    target: ProfileTarget
    side: int
    limits: tuple[float, ...] = (Z_90,)
    goal: float = np.inf  # a position, times the side
    start: np.ndarray | None = None  # by default, where the curvature puts the first end


class _ArrivedError(Exception):
    """A search has reached its goal."""


class _BreakdownError(Exception):
    """A search has come to where its objective means little. Its argument is that point."""


class _ConvergedError(Exception):
    """A search has come so near its end that it need not go there. Its argument is that end."""


class Ends(NamedTuple):
    """Where one side's search ended for each limit, and the best point seen. It may have been `cut_short`."""

    points: list[Minimum]
    lowest: Minimum
    cut_short: bool = False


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
    return limit**2 / 2 + 2 * _TOLERANCE * limit / Z_90


def find_ends(job: ProfileJob, tasks: list[Side], local_minima: list[Minimum]) -> list[Ends]:
    """The ends of each task.

    One search follows one valley. Where another point of the region lies beyond its end, it starts again from there.
    """
    found = list(map_tasks(_side, job, tasks))
    known = [job.best, *local_minima, *(end for own in found for end in own.points)]
    rises = np.array([each.value for each in known]) - job.best.value
    positions = positions_of(job, [task.target for task in tasks], np.array([each.x for each in known]))
    again = {}
    own_column = 1 + len(local_minima)
    for index, task in enumerate(tasks):
        for place, limit in enumerate(task.limits):
            inside = np.flatnonzero(rises < allowed_rise(limit))
            outward = task.side * positions[index, inside]
            reached = task.side * positions[index, own_column]
            own_column += 1
            if reached + _SHORTFALL * np.ptp(outward) + ROUNDING < outward.max() < task.goal:
                again[index, place] = task._replace(limits=(limit,), start=known[inside[outward.argmax()]].x)
    for (index, place), more in zip(again, map_tasks(_side, job, again.values()), strict=True):
        points, lowest, cut_short = found[index]
        points[place] = more.points[0]
        found[index] = Ends(points, min(lowest, more.lowest, key=lambda each: each.value), cut_short or more.cut_short)
    return found


def _side(job: ProfileJob, task: Side) -> Ends:
    objective = job.objective.fresh()
    parameter = task.target.parameter

    def is_on_its_bound(x: np.ndarray) -> bool:
        return parameter is not None and bound_side(objective, x)[parameter] == task.side

    def with_draw(point: Minimum) -> Minimum:
        return point._replace(draw=objective.draw_at(objective.box.values(point.x)))

    moving = ~objective.likelihood.space.whole
    if not moving.any() or is_on_its_bound(job.best.x):
        return Ends([job.best] * len(task.limits), job.best)
    searches = [_EndSearch(job._replace(objective=objective), hessian, task) for hessian in job.hessians]
    ends = []
    at_bound = None
    for limit in task.limits:
        if at_bound is not None and at_bound.value - job.best.value < allowed_rise(limit):
            ends.append(at_bound)
            continue
        with suppress(_ArrivedError):
            for search in searches:
                search.run(limit)
        inside = [each for each in _seen_by(searches) if each.point.value - job.best.value < allowed_rise(limit)]
        end = max(inside, key=lambda each: each.position).point if inside else job.best
        if is_on_its_bound(end.x) and task.goal == np.inf:
            moving[parameter] = False  # The bound stopped it, which left the other parameters short of their best.
            at_bound = with_draw(preconditioned(objective, end.x, job.hessians[-1], moving, _TOLERANCE))
            ends.append(at_bound)
        else:
            ends.append(with_draw(end))
    lowest = min([job.best, *(each.point for each in _seen_by(searches))], key=lambda each: each.value)
    return Ends(ends, lowest, any(search.broke_down_at <= Z_95 for search in searches))


def _seen_by(searches: list["_EndSearch"]) -> list["_Evaluated"]:
    return [each for search in searches for each in search.seen.values()]


class _Evaluated(NamedTuple):
    """A point, with the target's position there. Both slopes are in whitened coordinates."""

    point: Minimum
    slope_of_value: np.ndarray
    position: float
    slope: np.ndarray
    breaks_down: bool = False


class _EndSearch:
    """The search for one side's ends: SLSQP pushes the target outward, while the fit stays within the limit."""

    def __init__(self, job: ProfileJob, hessian: np.ndarray, task: Side) -> None:
        objective, best, self._gradient_at_best, *_ = job
        target = task.target
        start = best.x if task.start is None else task.start
        self._objective = objective
        self._best = best
        self._task = task
        self._output = objective.of_output(target.output, target.place) if target.parameter is None else None
        self._whitened = WhitenedCoordinates(objective.box, start, hessian, ~objective.likelihood.space.whole)
        self._limit = task.limits[0]
        self._furthest: tuple[float, np.ndarray] | None = None  # the highest limit so far, and its end
        self._is_costly = bool(objective.likelihood.space.yearly) and task.start is None
        self._is_sound_at_best = not objective.breaks_down(best.x)
        self.broke_down_at = np.inf  # the least limit
        self.seen: dict[bytes, _Evaluated] = {}

    def run(self, limit: float) -> None:
        self._limit = limit
        tolerance = _TOLERANCE * limit / Z_90
        u = np.zeros(self._whitened.size)
        origin = self._at(u)
        sd = float(np.linalg.norm(origin.slope))
        if not sd > 1e-8:
            return
        to_goal = 1.05 * (self._task.goal - origin.position) / sd
        if to_goal < limit:
            self._at(to_goal * origin.slope / sd)  # If the goal is inside the region, this ends the search.
        if self._task.start is None:
            u = self._drawn_back(self._whitened.inside(self._predicted(origin.slope / sd)), limit**2 / 2)
        scale = limit / sd  # With this, the Lagrangian has the unit curvature that SLSQP begins with.
        within_limit = {"type": "ineq", "fun": self._room, "jac": self._slope_of_room}

        def inward(u: np.ndarray) -> tuple[float, np.ndarray]:
            point = self._at(u)
            if point.breaks_down and self._is_sound_at_best and self._room(u) > -(limit**2) / 2:
                raise _BreakdownError(u.copy())
            if self._is_costly and (end := self._end_beside(u, tolerance)) is not None:
                raise _ConvergedError(end)
            return scale * (origin.position - point.position), -scale * point.slope

        for _ in range(_ROUNDS):
            try:
                u = self._whitened.minimise(inward, u, tolerance, _MOST_STEPS, within_limit)
            except _ConvergedError as error:
                u = error.args[0]
                break
            except _BreakdownError as error:
                self.broke_down_at = min(self.broke_down_at, limit)
                u = self._drawn_back(error.args[0], 2 * tolerance)
                break
            u = self._drawn_back(u, 2 * tolerance)
            if self._room(u) < _UNUSED * limit / Z_90:
                break
            # It stopped short, as before one of the model's constraints.
            onward = self._whitened.inside(u + self._at(u).slope * scale) - u
            if np.linalg.norm(onward) < 0.1:
                break
            u = self._drawn_back(u + onward, 2 * tolerance, u)
        if self._furthest is None or limit > self._furthest[0]:
            self._furthest = limit, u

    def _predicted(self, tangent: np.ndarray) -> np.ndarray:
        """Where the end should be: on the parabola that leaves along the tangent, and meets the furthest end so far.

        If that end is far from the tangent, it is on the straight line to it.
        """
        if self._furthest is None:
            return self._limit * tangent
        limit, end = self._furthest
        bend = end / limit - tangent
        return self._limit * (tangent + bend * (self._limit / limit if np.linalg.norm(bend) < _GENTLE_BEND else 1.0))

    def _end_beside(self, u: np.ndarray, tolerance: float) -> np.ndarray | None:
        """The end, if the point is on the profile, and at most a short step outside. That step is taken as linear."""
        found = self._at(u)
        gradient = found.slope_of_value
        along = gradient @ found.slope / max(float(np.linalg.norm(found.slope)), 1e-300)
        excess = found.point.value - self._best.value - self._limit**2 / 2
        is_on_profile = self._limit * (gradient @ gradient - along**2) < 2 * tolerance * along
        if not (is_on_profile and -tolerance < excess < _SHORT_STEP * (gradient @ u)):
            return None
        if excess <= 0:
            return u
        step = -excess / (gradient @ u) * u
        point = Minimum(self._whitened.x(u + step), found.point.value - excess, False)
        self.seen[(u + step).tobytes()] = found._replace(point=point, position=found.position + found.slope @ step)
        return u + step

    def _drawn_back(self, u: np.ndarray, allowed: float, toward: Any = 0.0) -> np.ndarray:
        """The point itself, unless it is further outside the region than allowed; then the edge, on a line inward."""
        if self._room(u) > -allowed or self._room(toward + np.zeros(len(u))) <= 0:
            return u

        def room(share: float) -> float:
            found = self._room(toward + share * (u - toward))
            return found if abs(found) > _TOLERANCE * self._limit / Z_90 else 0.0

        return toward + optimize.brentq(room, 0, 1, xtol=1e-5, maxiter=30, disp=False) * (u - toward)

    def _room(self, u: np.ndarray) -> float:
        """The room left below the cut-off. It is on the scale of √(2·rise + 1), which tames large losses of fit."""
        edge = math.sqrt(self._limit**2 + 1)
        return max(edge * (edge - self._root(u)), -1e6)

    def _slope_of_room(self, u: np.ndarray) -> np.ndarray:
        return -math.sqrt(self._limit**2 + 1) / self._root(u) * self._at(u).slope_of_value

    def _root(self, u: np.ndarray) -> float:
        return math.sqrt(2 * max(self._at(u).point.value - self._best.value, 0.0) + 1)

    def _at(self, u: np.ndarray) -> _Evaluated:
        key = u.tobytes()
        if key not in self.seen:
            found = self.seen[key] = self._evaluated(u)
            if found.position >= self._task.goal and found.point.value - self._best.value < allowed_rise(self._limit):
                raise _ArrivedError
        return self.seen[key]

    def _evaluated(self, u: np.ndarray) -> _Evaluated:
        x = self._whitened.x(u)
        is_best = self._task.start is None and not np.count_nonzero(u)
        value, gradient = (self._best.value, self._gradient_at_best) if is_best else self._objective(x)
        position, slope = self._position(x)
        if not np.isfinite(value + position + gradient.sum() + slope.sum()):
            return _Evaluated(Minimum(x, np.inf, False), np.zeros(len(u)), 0.0, np.zeros(len(u)))
        point = Minimum(x, value, False)
        breaks_down = not is_best and self._objective.breaks_down(x)
        return _Evaluated(point, self._whitened.slope(gradient), position, self._whitened.slope(slope), breaks_down)

    def _position(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """A parameter's coordinate, or an output's log, with the sign of the side; and its gradient."""
        side = self._task.side
        if self._output is None:
            parameter = self._task.target.parameter
            return side * x[parameter], side * (np.arange(len(x)) == parameter)
        value, gradient = self._output(x)
        value = positive(value)
        return side * np.log(value), side * gradient / value
