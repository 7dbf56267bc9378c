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
from graywhale_spatial.inference.best_fit.delta_method import SCORE
from graywhale_spatial.inference.best_fit.descent import Minimum, Turned, preconditioned, whitening
from graywhale_spatial.inference.best_fit.penalised import objective_of
from graywhale_spatial.inference.objective import STATUS, Objective

CUT_OFF = SCORE**2 / 2
_TOLERANCE = 0.01  # log-likelihood units
_SHORTFALL = 0.05  # of an interval's width
_UNUSED = 0.1  # log-likelihood units
_STIFFER = 10.0  # than the fit's walls, so that the whole region is possible
_ROUNDING = 1e-9
_ROUNDS = 3
_MOST_STEPS = 60
_MOST_RIVALS = 16


class Aim(NamedTuple):
    """What is profiled: the parameter in a `row`, or the element of an `output` at a `place`."""

    row: int | None = None
    output: str = ""
    place: tuple[int, ...] = ()


@dataclass(frozen=True)
class Region:
    """Points of the 90% likelihood region, in the box's coordinates.

    `ends` [aim, lower or upper, row] are those of each aim's interval, and `rivals` [point, row] other minima inside
    it. `beyond` has, for each bound or limit that the best fit lies on, the step [row] that it might take without
    that. `lowest` is the best point seen on the way.
    """

    aims: list[Aim]
    ends: np.ndarray
    rivals: np.ndarray
    beyond: dict[int | None, np.ndarray]  # by row; None for the model's own limits
    lowest: Minimum


class _Job(NamedTuple):
    objective: Objective
    best: Minimum
    hessian: np.ndarray


class _Task(NamedTuple):
    """One end of an aim's interval. Its search begins at `start` [row], and stops once it has come to the `goal`."""

    aim: Aim
    side: int
    goal: float = np.inf  # a position, times the side
    start: np.ndarray | None = None  # by default, where the curvature puts that end


class _ArrivedError(Exception):
    """A search has reached its goal."""


def likelihood_region(objective: Objective, best: Minimum, shape: Curvature, others: list[Minimum]) -> Region:
    """For each continuous parameter, and each group's status in the last year. `others` are further minima."""
    job, aims = _job(objective, best, shape), _aims(objective)
    inside = {each.x.round(2).tobytes(): each.x for each in others if each.value < best.value + CUT_OFF}
    rivals = np.array(list(inside.values())[:_MOST_RIVALS]).reshape(min(len(inside), _MOST_RIVALS), len(best.x))
    points, lowest = _ends(job, [_Task(aim, side) for aim in aims for side in (-1, 1)], rivals)
    ends = points.reshape(len(aims), 2, len(best.x))
    return Region(aims, ends, rivals, _beyond(job, shape, aims, ends), lowest)


def covers(objective: Objective, best: Minimum, shape: Curvature, truth: np.ndarray) -> np.ndarray:
    """Whether each aim's interval holds the value that it has at the coordinates `truth` [row].

    Only the end on that side is sought, and only until it has passed the truth, which saves nine tenths of the work.
    """
    job, aims = _job(objective, best, shape), _aims(objective)
    here, wanted = _positions(objective, aims, np.array([best.x, truth])).T
    sides = np.where(wanted < here, -1, 1)
    goals = sides * wanted - _ROUNDING
    points, _ = _ends(job, list(map(_Task, aims, sides.tolist(), goals)), np.zeros((0, len(truth))))
    return (sides[:, None] * _positions(objective, aims, points)).max(1) >= goals


def _aims(objective: Objective) -> list[Aim]:
    rows, sizes = np.flatnonzero(~objective.likelihood.space.whole), objective.likelihood.model.dataset.sizes
    status = [Aim(None, name, (sizes["year"] - 1, group)) for name in STATUS for group in range(sizes["group"])]
    return [*map(Aim, rows.tolist()), *status]


def _job(objective: Objective, best: Minimum, shape: Curvature) -> _Job:
    gradient = objective(best.x)[1] * shape.held
    hessian = shape.hessian + np.diag(gradient**2)  # A slope holds a parameter as a curvature would.
    walled = objective_of(objective.likelihood, box=objective.box, walls=_STIFFER)
    return _Job(walled, best._replace(value=walled(best.x)[0]), hessian)


def _positions(objective: Objective, aims: list[Aim], points: np.ndarray) -> np.ndarray:
    """[aim, point]: a parameter's coordinate, or an output's log, at points [point, row]."""
    outputs = objective.likelihood.evaluate(objective.box.values(points).T, STATUS).outputs
    return np.array(
        [np.log(_positive(outputs[aim.output][aim.place])) if aim.row is None else points[:, aim.row] for aim in aims]
    )


def _positive(value: Any) -> Any:
    return np.maximum(value, 0.0) + 1e-9


def _ends(job: _Job, tasks: list[_Task], rivals: np.ndarray) -> tuple[np.ndarray, Minimum]:
    """Where each search ends [task, row], and the best point seen.

    One search follows one valley. Where another point of the region lies beyond its end, it starts again from there.
    """
    found = list(job.objective.likelihood.map_searches(_end, job, tasks))
    points = np.vstack([[end for end, _ in found], rivals])
    again = {}
    for own, (task, at) in enumerate(
        zip(tasks, _positions(job.objective, [x.aim for x in tasks], points), strict=True)
    ):
        at = task.side * at
        if at[own] + _SHORTFALL * np.ptp(at) + _ROUNDING < at.max() < task.goal:
            again[own] = task._replace(start=points[at.argmax()].copy())
    more = list(job.objective.likelihood.map_searches(_end, job, again.values()))
    points[list(again)] = np.reshape([end for end, _ in more], (len(more), points.shape[1]))
    return points[: len(tasks)], min((each for _, each in found + more), key=lambda each: each.value)


def _end(job: _Job, task: _Task) -> tuple[np.ndarray, Minimum]:
    """One end [row], and the best point seen."""
    (objective, best, hessian), (aim, side, *_) = job, task
    moving = ~objective.likelihood.space.whole
    if not moving.any() or (aim.row is not None and bound_side(objective, best.x)[aim.row] == side):
        return best.x, best
    search = _EndSearch(job, task)
    try:
        search.run()
    except _ArrivedError:
        return search.furthest, search.lowest
    if aim.row is not None and bound_side(objective, search.furthest)[aim.row] == side:
        moving[aim.row] = False  # The bound stopped it, which left the other parameters short of their best.
        return preconditioned(objective, search.furthest, hessian, moving, _TOLERANCE).x, search.lowest
    return search.furthest, search.lowest


class _EndSearch:
    """SLSQP pushes the aim to one side, under the constraint that the fit stays within the cut-off."""

    def __init__(self, job: _Job, task: _Task) -> None:
        self._objective, self._best, self._is_first = job.objective, job.best, task.start is None
        (self._aim, self._side, self._goal, _), aim = task, task.aim
        start = job.best.x if task.start is None else task.start
        self._output = None if aim.row is not None else job.objective.of_output(aim.output, aim.place)
        self._turned = Turned(job.objective.box, start, job.hessian, ~job.objective.likelihood.space.whole)
        self.furthest, self.lowest, self._reached = start, job.best, -np.inf
        self._seen: dict[bytes, tuple[float, np.ndarray, float, np.ndarray]] = {}

    def run(self) -> None:
        z = np.zeros(self._turned.size)
        origin, slope = self._at(z)[:2]
        if not (sd := float(np.linalg.norm(slope))) > 1e-8:
            return
        if (needed := 1.05 * (self._goal - origin) / sd) < SCORE:
            self._at(needed * slope / sd)
        if self._is_first:
            z = self._drawn_back(self._turned.inside(SCORE * slope / sd), CUT_OFF)
        scale = SCORE / sd  # With this, the Lagrangian has the unit curvature that SLSQP begins with.
        room = {"type": "ineq", "fun": lambda z: self._at(z)[2], "jac": lambda z: self._at(z)[3]}

        def pushed(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._at(z)[:2]
            return scale * (origin - value), -scale * gradient

        for _ in range(_ROUNDS):
            z = self._drawn_back(self._turned.minimise(pushed, z, _TOLERANCE, _MOST_STEPS, room), 2 * _TOLERANCE)
            if (
                self._at(z)[2] < _UNUSED
                or np.linalg.norm(onward := self._turned.inside(z + self._at(z)[1] * scale) - z) < 0.1
            ):
                break
            z = self._drawn_back(
                z + onward, 2 * _TOLERANCE, z
            )  # It stopped short, as before one of the model's limits.

    def _drawn_back(self, z: np.ndarray, allowed: float, toward: Any = 0.0) -> np.ndarray:
        """The point itself, unless it is further outside the region than allowed; then the edge, on a line inward."""
        if self._at(z)[2] > -allowed or self._at(toward + np.zeros(len(z)))[2] <= 0:
            return z

        def room(share: float) -> float:
            found = self._at(toward + share * (z - toward))[2]
            return found if abs(found) > _TOLERANCE else 0.0

        return toward + optimize.brentq(room, 0, 1, xtol=1e-5, maxiter=30, disp=False) * (z - toward)

    def _at(self, z: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray]:
        """The aim, and the room left below the cut-off, each with its gradient. Large losses of fit are tamed."""
        if z.tobytes() in self._seen:
            return self._seen[z.tobytes()]
        x = self._turned.x(z)
        (value, gradient), (position, slope) = self._objective(x), self._position(x)
        found = (0.0, np.zeros(len(z)), -1e6, np.zeros(len(z)))
        if np.isfinite(value + position + gradient.sum() + slope.sum()):
            rise = value - self._best.value
            if rise < CUT_OFF + 2 * _TOLERANCE and position > self._reached:
                self.furthest, self._reached = x, position
                if position >= self._goal:
                    raise _ArrivedError
            if value < self.lowest.value:
                self.lowest = Minimum(x, value, False)
            root, edge = np.sqrt(2 * max(rise, 0.0) + 1), np.sqrt(2 * CUT_OFF + 1)
            found = (
                position,
                self._turned.slope(slope),
                edge * (edge - root),
                -edge / root * self._turned.slope(gradient),
            )
        self._seen[z.tobytes()] = found
        return found

    def _position(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """A parameter's coordinate, or an output's log, with the sign of the side."""
        if self._output is None:
            return self._side * x[self._aim.row], self._side * (np.arange(len(x)) == self._aim.row)
        value, gradient = self._output(x)
        value = _positive(value)
        return self._side * np.log(value), self._side * gradient / value


def _beyond(job: _Job, shape: Curvature, aims: list[Aim], ends: np.ndarray) -> dict[int | None, np.ndarray]:
    """Each step is Newton's with that bound lifted, and as far again as the interval reaches inward from it."""
    objective, x, likelihood = job.objective, job.best.x, job.objective.likelihood
    free = ~likelihood.space.whole & (shape.on_bound == 0)
    gradient, root = objective(x)[1], whitening(shape.hessian[np.ix_(free, free)])
    steps: dict[int | None, np.ndarray] = {}
    for row in np.flatnonzero(shape.on_bound).tolist():
        step = 1.0 * (np.arange(len(x)) == row)
        step[free] = -root @ root.T @ shape.hessian[free, row]
        newton = abs(gradient[row]) * whitening(np.array([[step @ shape.hessian @ step]])).item() ** 2
        steps[row] = step * shape.on_bound[row] * min(newton + np.ptp(ends[aims.index(Aim(row)), :, row]), 1.0)
    unwalled = objective_of(likelihood, box=objective.box, walls=0.0)
    if free.any() and objective(x)[0] > unwalled(x)[0]:
        root, step = whitening(unwalled.hessian(x, np.flatnonzero(free))), np.zeros(len(x))
        pull = -unwalled(x)[1][free] @ root
        step[free] = root @ pull * (1 + SCORE / max(float(np.linalg.norm(pull)), 1e-9))
        steps[None] = step
    return steps
