"""The ends of profile-likelihood intervals, found directly.

An end is the extreme of a quantity among all the values of the parameters that fit within the cut-off of the best
(Venzon & Moolgavkar 1988). Each search starts where the curvature puts that end, so where the quadratic approximation
holds it stops after a few gradients. All of them use the fit's own compilation.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from graywhale_spatial.inference.best_fit.curvature import PRESSED, bound_side
from graywhale_spatial.inference.best_fit.descent import LEAST_PRECISION, Minimum, preconditioned
from graywhale_spatial.inference.profiles.end_search import ArrivedError, EndSearch, Evaluated
from graywhale_spatial.inference.profiles.job import (
    ROUNDING,
    TOLERANCE,
    Z_95,
    ProfileJob,
    Side,
    allowed_rise,
    positions_of,
)
from graywhale_spatial.runtime.parallel import map_tasks

_SHORTFALL = 0.05  # of an interval's width
_BESIDE_A_BOUND = 0.25  # standard errors
_STEPS_OFF_A_BOUND = (0.07, 0.2, 0.5, 1.0, 2.0, 4.0)  # the same; where it is flat, one is a fifth of the box


class Ends(NamedTuple):
    """Where one side's search ended for each limit, and the best point seen. It may have been `cut_short`."""

    points: list[Minimum]
    lowest: Minimum
    cut_short: bool = False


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
    objective = job.objective.roughly(TOLERANCE)
    job = job._replace(objective=objective)
    parameter = task.target.parameter

    def is_on_its_bound(x: np.ndarray) -> bool:
        return parameter is not None and bound_side(objective, x)[parameter] == task.side

    def with_draw(point: Minimum) -> Minimum:
        return point._replace(draw=objective.draw_at(objective.box.values(point.x)))

    moving = ~objective.likelihood.space.whole
    if not moving.any() or is_on_its_bound(job.best.x):
        return Ends([job.best] * len(task.limits), job.best)
    searches = [EndSearch(job, hessian, task) for hessian in job.hessians]
    further: list[EndSearch] = []

    def furthest(among: list[EndSearch], limit: float) -> Minimum:
        inside = [each for each in _seen_by(among) if each.point.value - job.best.value < allowed_rise(limit)]
        return max(inside, key=lambda each: each.position).point if inside else job.best

    ends = []
    at_bound = None
    for limit in task.limits:
        if at_bound is not None and at_bound.value - job.best.value < allowed_rise(limit):
            ends.append(at_bound)
            continue
        with suppress(ArrivedError):
            for search in searches:
                search.run(limit)
            if again := _off_a_bound(job, task, furthest(searches, limit)):
                further.append(again)
                again.run(limit)
        end = furthest(searches + further, limit)
        if is_on_its_bound(end.x) and task.goal == np.inf:
            moving[parameter] = False  # The bound stopped it, which left the other parameters short of their best.
            at_bound = with_draw(preconditioned(objective, end.x, job.hessians[-1], moving, TOLERANCE))
            ends.append(at_bound)
        else:
            ends.append(with_draw(end))
    searches += further
    lowest = min([job.best, *(each.point for each in _seen_by(searches))], key=lambda each: each.value)
    return Ends(ends, lowest, any(search.broke_down_at <= Z_95 for search in searches))


def _off_a_bound(job: ProfileJob, task: Side, end: Minimum) -> EndSearch | None:
    """A new search, if moving some parameter off its bound makes this end fit better.

    An SD has no slope at 0, so a search that begins there stays there. But a poorer fit often needs a larger SD.
    """
    box, x = job.objective.box, job.best.x
    hessian = job.hessians[0]
    sd = 1 / np.sqrt(np.maximum(np.diag(hessian), LEAST_PRECISION))
    is_beside = np.minimum(x - box.low, box.high - x) < _BESIDE_A_BOUND * sd
    is_chosen = is_beside & ~box.whole & (np.abs(job.gradient) < PRESSED) & (np.arange(len(x)) != task.target.parameter)
    if not is_chosen.any():
        return None
    inward = np.diag(np.where(x - box.low < box.high - x, sd, -sd))[is_chosen]
    steps = np.vstack([length * inward for length in _STEPS_OFF_A_BOUND])
    points = np.clip(end.x + steps, box.low, box.high)
    values = np.fmin(job.objective.values(points), np.inf)
    if not values.min() < end.value - TOLERANCE:
        return None
    step = steps[values.argmin()]
    stiffer = hessian + 2 * np.outer(step, step) / (step @ step) ** 2  # Otherwise it could leap back onto the bound.
    return EndSearch(job, stiffer, task._replace(start=points[values.argmin()]))


def _seen_by(searches: list[EndSearch]) -> list[Evaluated]:
    return [each for search in searches for each in search.seen.values()]
