"""The ends of profile-likelihood intervals, found directly.

An end is the extreme of a quantity among all the values of the parameters that fit within the cut-off of the best
(Venzon & Moolgavkar 1988). Each search starts where the curvature puts that end, so where the quadratic approximation
holds it stops after a few gradients. All of them use the fit's own compilation.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from graywhale_spatial.inference.curvature import Curvature, bound_side
from graywhale_spatial.inference.delta_method import SCORE
from graywhale_spatial.inference.descent import Minimum, Turned, preconditioned, whitening
from graywhale_spatial.inference.objective import STATUS, Objective
from graywhale_spatial.inference.penalised import objective_of
from graywhale_spatial.runtime.parallel import map_tasks

CUT_OFF = SCORE**2 / 2
_TOLERANCE = 0.01  # log-likelihood units
_SHORTFALL = 0.05  # of an interval's width
_UNUSED = 0.1  # log-likelihood units
_STIFFER = 10.0  # than the fit's walls, so that the whole region is possible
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


def likelihood_region(objective: Objective, best: Minimum, shape: Curvature, others: list[Minimum]) -> Region:
    """For each continuous parameter, and each group's status in the last year. `others` are further minima."""
    likelihood, box = objective.likelihood, objective.box
    rows, sizes = np.flatnonzero(~likelihood.space.whole), likelihood.model.dataset.sizes
    aims = [Aim(row) for row in rows.tolist()]
    aims += [Aim(None, name, (sizes["year"] - 1, group)) for name in STATUS for group in range(sizes["group"])]
    gradient = objective(best.x)[1] * shape.held
    hessian = shape.hessian + np.diag(gradient**2)  # A slope holds a parameter as a curvature would.
    walled = objective_of(likelihood, box=box, walls=_STIFFER)
    job = _Job(walled, best._replace(value=walled(best.x)[0]), hessian)
    found = list(map_tasks(_end, job, [(aim, side, None) for aim in aims for side in (-1, 1)]))
    inside = {each.x.round(2).tobytes(): each.x for each in others if each.value < best.value + CUT_OFF}
    rivals = np.array(list(inside.values())[:_MOST_RIVALS]).reshape(min(len(inside), _MOST_RIVALS), len(best.x))

    # One search follows one valley. Where another point of the region lies beyond its end, it starts again from there.
    points = np.vstack([[end for end, _ in found], rivals])
    outputs = likelihood.evaluate(box.values(points).T).outputs
    again = {}
    for number, aim in enumerate(aims):
        at = points[:, aim.row] if aim.row is not None else np.log(np.maximum(outputs[aim.output][aim.place], 1e-300))
        for own, side in ((2 * number, -1), (2 * number + 1, 1)):
            if (side * at).max() - side * at[own] > _SHORTFALL * np.ptp(at) + 1e-9:
                again[own] = (aim, side, points[(side * at).argmax()])
    lowest = [each for _, each in found]
    for own, (end, low) in zip(again, map_tasks(_end, job, again.values()), strict=True):
        points[own] = end
        lowest.append(low)
    ends = points[: len(found)].reshape(len(aims), 2, len(best.x))
    return Region(aims, ends, rivals, _beyond(job, shape, aims, ends), min(lowest, key=lambda each: each.value))


def _end(job: _Job, task: tuple[Aim, int, np.ndarray | None]) -> tuple[np.ndarray, Minimum]:
    """One end [row], searched from the given point or else from the curvature's; and the best point seen."""
    (objective, best, hessian), (aim, side, start) = job, task
    moving = ~objective.likelihood.space.whole
    if not moving.any() or (aim.row is not None and bound_side(objective, best.x)[aim.row] == side):
        return best.x, best
    search = _EndSearch(job, aim, side, best.x if start is None else start)
    search.run(along_curvature=start is None)
    if aim.row is not None and bound_side(objective, search.furthest)[aim.row] == side:
        moving[aim.row] = False  # The bound stopped it, which left the other parameters short of their best.
        return preconditioned(objective, search.furthest, hessian, moving, _TOLERANCE).x, search.lowest
    return search.furthest, search.lowest


class _EndSearch:
    """SLSQP pushes the aim to one side, under the constraint that the fit stays within the cut-off."""

    def __init__(self, job: _Job, aim: Aim, side: int, start: np.ndarray) -> None:
        self._objective, self._best, self._aim, self._side = job.objective, job.best, aim, side
        self._output = None if aim.row is not None else job.objective.of_output(aim.output, aim.place)
        self._turned = Turned(job.objective.box, start, job.hessian, ~job.objective.likelihood.space.whole)
        self.furthest, self.lowest, self._reached = start, job.best, -np.inf
        self._seen: dict[bytes, tuple[float, np.ndarray, float, np.ndarray]] = {}

    def run(self, along_curvature: bool) -> None:
        z = np.zeros(self._turned.size)
        origin, slope = self._at(z)[:2]
        if not (sd := float(np.linalg.norm(slope))) > 1e-8:
            return
        if along_curvature:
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
        value = max(value, 0.0) + 1e-9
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
