"""Tracing one likelihood profile outward from the best fit, with steps that adapt to its steepness."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graywhale_spatial.diagnostics.search import Search, Start
from graywhale_spatial.inference.objective import Focus

_STRIDE = 0.6  # the wanted change in √(2·rise) from one point to the next
_BEYOND = 1.3  # how far past the interval's end a profile goes, in √(2·rise)
_BUMP = 0.05
_MOST_POINTS, _MOST_RETREATS = 30, 4


@dataclass(frozen=True)
class Target:
    """A parameter's `row`, or the element `index` of an `output`.

    Its *position* is a parameter's coordinate in the box, or the output's value or its log. `step` is the first one.
    """

    label: str
    step: float
    on_logs: bool
    row: int | None = None
    output: str = ""
    index: tuple[int, ...] = ()


class Point(NamedTuple):
    """`parts` holds each data set's negative log-likelihood, then the penalty. They are infinite if impossible."""

    position: float
    value: float
    parts: np.ndarray
    x: np.ndarray

    @property
    def total(self) -> float:
        return float(self.parts.sum())


def point_at(search: Search, target: Target, x: np.ndarray) -> Point:
    likelihood, values = search.likelihood, search.values(x)
    reported = target.row is not None or target.output in likelihood.model.reported
    found = likelihood.describe(values[:, None], None if reported else [target.output])
    parts = np.append(-found.profiled[:, 0], found.penalty[0])
    if found.status[0] or not np.isfinite(parts).all():
        parts = np.full(len(parts), np.inf)
    if target.row is not None:
        return Point(x[target.row], values[target.row], parts, x)
    value = float(found.outputs[target.output][(*target.index, 0)])
    return Point(np.log(max(value, 1e-300)) if target.on_logs else value, value, parts, x)


def trace(job: tuple[Search, float], task: tuple[Target, int]) -> tuple[list[Point], list[str | None]]:
    """The points on one side (−1 or 1), and the outcome of each refit. `limit` is the interval's √(2·rise)."""
    (search, limit), (target, side) = job, task
    best = point_at(search, target, search.starts[0].x)
    path, points, step, retreats = [best], [], target.step, 0
    outcomes: list[str | None] = []
    hessian = search.starts[0].hessian
    if target.row is None:
        hessian = search.start_at(best.x, _focus(target, best.position, step)).hessian

    def root(point: Point) -> float:
        return float(np.sqrt(2 * max(point.total - best.total, 0.0)))

    for _ in range(_MOST_POINTS):
        last, wanted = path[-1], _within_bounds(search, target, path[-1].position + side * step)
        if abs(wanted - last.position) < 1e-7 * target.step + 1e-9:
            break
        point, settled = _solve(search, target, wanted, step, [Start(_predicted(search, path, wanted), hessian)])
        if root(last) <= limit < root(point) and not search.likelihood.has_jumps:  # Is the end of the interval real?
            again = _solve(search, target, wanted, step, [Start(last.x, hessian), *search.starts[1:]])
            point, settled = min((point, settled), again, key=lambda each: each[0].total)
        possible = np.isfinite(point.total)
        outcomes.append(None if settled or not possible else "the search did not settle")
        points += [point] * bool(settled or not possible)
        climb = root(point) - root(last)
        if climb > 2.5 * _STRIDE and retreats < _MOST_RETREATS and not _is_whole(search, target):
            step, retreats = abs(wanted - last.position) / 3, retreats + 1
            continue
        if root(point) > limit + _BEYOND or side * (point.position - last.position) < 0.02 * step:
            break
        path.append(point)
        step = _next_step(search, target, step, climb, point.position)
    return _smoothed(search, target, sorted(points, key=lambda each: -side * each.position), hessian), outcomes


def _smoothed(search: Search, target: Target, inward: list[Point], hessian: np.ndarray) -> list[Point]:
    """A point that fits worse than the one beyond it may be in a poorer minimum, so it is sought again from there."""
    for index in range(1, 0 if search.likelihood.has_jumps else len(inward)):
        outer, point = inward[index - 1 : index + 1]
        if outer.total < point.total - _BUMP:
            again, settled = _solve(search, target, point.position, target.step, [Start(outer.x, hessian)])
            inward[index] = again if settled and again.total < point.total else point
    return inward


def _is_whole(search: Search, target: Target) -> bool:
    return target.row is not None and bool(search.whole[target.row])


def _within_bounds(search: Search, target: Target, position: float) -> float:
    if target.row is None:
        return position
    return float(np.clip(position, search.box.low[target.row], search.box.high[target.row]))


def _next_step(search: Search, target: Target, step: float, climb: float, position: float) -> float:
    if _is_whole(search, target):
        return step
    longest = 0.7 if target.on_logs else np.inf
    if target.row is not None:
        longest = 0.15 if 0 <= position <= 1 else 5.0  # An open-ended box reaches far beyond 0 and 1.
    return min(step * float(np.clip(_STRIDE / max(climb, 1e-9), 0.5, 2.5)), longest)


def _predicted(search: Search, path: list[Point], wanted: float) -> np.ndarray:
    """Where the other parameters are heading, which keeps the next start on a narrow ridge."""
    last, before = path[-1], path[max(len(path) - 2, 0)]
    if last.position == before.position:
        return last.x
    onward = last.x + (last.x - before.x) * (wanted - last.position) / (last.position - before.position)
    return np.where(search.whole, last.x, np.clip(onward, search.box.low, search.box.high))


def _focus(target: Target, position: float, step: float) -> Focus:
    """A spring that holds the output to within part of a step. Wherever it ends is exactly on the profile."""
    value = float(np.exp(position)) if target.on_logs else position or 1e-9 * step
    return Focus(target.output, target.index, value, ((1.0 if target.on_logs else value) / (0.3 * step)) ** 2)


def _solve(search: Search, target: Target, wanted: float, step: float, starts: list[Start]) -> tuple[Point, bool]:
    if target.row is None:
        found = search.minimum(search.likelihood, starts, focus=_focus(target, wanted, step))
    else:
        found = search.minimum(search.likelihood, starts, pinned=(target.row, wanted))
    return point_at(search, target, found.x), found.settled
