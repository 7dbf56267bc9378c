"""Tracing one likelihood profile outward from the best fit, with steps that adapt to its steepness."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graywhale_spatial.diagnostics.search import Search, StartingPoint
from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode, ConditionalMode
from graywhale_spatial.inference.best_fit.descent import Minimum
from graywhale_spatial.inference.best_fit.laplace import objective_of
from graywhale_spatial.inference.best_fit.penalised import Penalised
from graywhale_spatial.inference.best_fit.random_effects import sets_integrated_spread
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import STATUS, QuadraticPenalty
from graywhale_spatial.inference.one_step_ahead import innovations

_STRIDE = 0.6  # the wanted change in √(2·rise) from one point to the next
_BEYOND = 3.0  # how far past the interval's end a profile goes, in √(2·rise): conflicts show only well outside it
_BUMP = 0.05
_SLACK = 0.3  # the share of a step by which an output may miss its place, at a cost of ½
_TOLERANCE = 3e-4  # log-likelihood units
_ROUNDING = 1e-10
_NEAR_BOUND = 0.02  # of the box
_MOST_POINTS = 40
_MOST_RETREATS = 4


@dataclass(frozen=True)
class Target:
    """What is profiled: the `parameter` of that index, or the element `index` of an `output`.

    Its *position* is a parameter's coordinate in the box, or the output's value or its log. `step` is the first step in
    that.
    """

    label: str
    step: float
    on_logs: bool
    parameter: int | None = None
    output: str = ""
    index: tuple[int, ...] = ()


class ProfilePoint(NamedTuple):
    """One point of a profile.

    `parts` holds each data set's negative log-likelihood, then the penalty for untaken catch, then any rest. They are
    infinite if the point is impossible.
    """

    position: float
    value: float
    parts: np.ndarray
    x: np.ndarray
    draw: np.ndarray

    @property
    def total(self) -> float:
        return float(self.parts.sum())


class ProfilesJob(NamedTuple):
    """What all the profiles share. `limit` is the √(2·rise) at an interval's end, and `best` has each first point."""

    search: Search
    limit: float
    best: dict[Target, ProfilePoint]


class _Solved(NamedTuple):
    point: ProfilePoint
    minimum: Minimum


def _described(search: Search, target: Target, draws: np.ndarray) -> Evaluation:
    if target.parameter is not None or target.output in STATUS:
        return search.likelihood.evaluate(draws, STATUS)
    return search.likelihood.evaluate(
        draws, None if target.output in search.likelihood.model.reported else [target.output]
    )


def has_rest(likelihood: Likelihood) -> bool:
    """Whether its objective has a further part: declared penalties, priors, or the deviations' own."""
    return bool(likelihood.space.yearly or likelihood.model.hypothesis.all_penalties or likelihood.penalises_by_priors)


def point_at(search: Search, target: Target, minimum: Minimum) -> ProfilePoint:
    likelihood = search.likelihood
    x = minimum.x
    values = search.draw(likelihood, minimum)
    found = _described(search, target, values[:, None])
    parts = np.append(-found.terms.by_data_set(integrated=False)[:, 0], found.terms.penalty[0])
    if has_rest(likelihood):
        objective = objective_of(likelihood.starting_near(values), box=search.box, constraint_weight=0.0).roughly()
        if isinstance(objective, AtConditionalMode) and not found.status[0]:
            mode = minimum.mode
            if mode is None or not abs(objective.joint(mode.draw)[0] - mode.value) < _ROUNDING:  # A constraint held it.
                mode = objective.mode_at(values[: search.box.named])
            parts[:-1] += _to_one_step_ahead(likelihood, mode)
            rest = objective.given_mode(values, mode) - parts.sum()
        elif isinstance(objective, Penalised):
            rest = objective.joint(values)[0] - parts.sum()
        else:
            rest = found.terms.declared_penalties.sum()
        parts = np.append(parts, rest)
    if found.status[0] or not np.isfinite(parts).all():
        parts = np.full(len(parts), np.inf)
    if target.parameter is not None:
        return ProfilePoint(x[target.parameter], values[target.parameter], parts, x, values)
    value = float(found.outputs[target.output][(*target.index, 0)])
    return ProfilePoint(np.log(max(value, 1e-300)) if target.on_logs else value, value, parts, x, values)


def _to_one_step_ahead(likelihood: Likelihood, mode: ConditionalMode) -> np.ndarray:
    """What turns each data set's negative log-likelihood given the deviations into that given the earlier data.

    The deviations' own part is thus shared among the data sets.
    """
    observations = likelihood.observations
    found = innovations(likelihood, mode.draw, STATUS, mode.hessian)
    by_row = (found.residuals**2 - found.conditional**2) / 2
    if likelihood.integrates_deviations:
        by_row += np.log(found.inflation) / 2
    by_row = np.where(observations.counted, by_row, 0.0)
    return observations.weights * np.array([by_row[each.rows].sum() for each in observations.data_sets])


def trace(job: ProfilesJob, task: tuple[Target, int]) -> tuple[list[ProfilePoint], list[str | None]]:
    """The points on one side (−1 or 1), and the outcome of each refit.

    Following one valley outward can miss a lower one. So a point that would end the interval or the profile, or that
    climbs abruptly, is sought again from elsewhere.
    """
    search, limit, _ = job
    target, side = task
    best = job.best[target]
    path = [best]
    mode = search.best.mode  # at the last point of the path
    points = []
    step = target.step
    retreats = 0
    outcomes: list[str | None] = []
    switched: set[float] = set()

    def root(point: ProfilePoint) -> float:
        return float(np.sqrt(2 * max(point.total - best.total, 0.0)))

    for _ in range(_MOST_POINTS):
        last = path[-1]
        wanted = _within_bounds(search, target, path[-1].position + side * step)
        if abs(wanted - last.position) < 1e-7 * target.step + 1e-9:
            break
        start = _predicted(search, target, path, wanted, step)._replace(mode=mode)
        point, minimum = first = _solve(search, target, wanted, step, [start])
        decisive = any(root(last) <= level < root(point) for level in (limit, limit + _BEYOND))
        if not search.likelihood.has_jumps and (decisive or root(point) > max(limit, root(last) + 2 * _STRIDE)):
            others = [
                _predicted(search, target, [last], wanted, step)._replace(draw=None),
                *search.starts[1:],
                StartingPoint(_afresh(search, target, wanted, step, first.point)),
            ]
            again = _solve(search, target, wanted, step, others, first)
            if again.point.total < point.total - _BUMP:
                point, minimum = again
                switched.add(point.position)
        possible = np.isfinite(point.total)
        outcomes.append(None if minimum.converged or not possible else "the search did not converge")
        if minimum.converged or not possible:
            points.append(point)
        climb = root(point) - root(last)
        if climb > 2.5 * _STRIDE and retreats < _MOST_RETREATS and not _is_whole(search, target):
            step = abs(wanted - last.position) / 3
            retreats = retreats + 1
            continue
        if root(point) > limit + _BEYOND or side * (point.position - last.position) < 0.02 * step:
            break
        path.append(point)
        mode = minimum.mode
        step = _next_step(search, target, step, climb, point.position)
    inward = sorted(points, key=lambda each: -side * each.position)
    return _smoothed(search, target, inward, switched), outcomes


def _afresh(search: Search, target: Target, wanted: float, step: float, found: ProfilePoint) -> np.ndarray:
    """The most promising of the search's scattered points, for this position.

    The likelihood of any one set of deviations says nothing of their spread. So under the Laplace approximation the
    spreads stay as they were `found`, unless that is at a bound, and the search then tries each at its lowest.
    """
    points = search.scattered.copy()
    is_inside = np.minimum(found.x - search.box.low, search.box.high - found.x) > _NEAR_BOUND
    is_kept = sets_integrated_spread(search.likelihood, surely=True) & is_inside
    points[:, is_kept] = found.x[is_kept]
    added = 0.0
    if target.parameter is not None:
        points[:, target.parameter] = wanted
    effects = np.tile(search.likelihood.near[search.box.named :, None], len(points))
    tried = _described(search, target, np.vstack([search.box.rounded_values(points).T, effects]))
    if target.parameter is None:
        penalty = _penalty_toward(target, wanted, step)
        added = penalty.stiffness * (tried.outputs[target.output][target.index] / penalty.target - 1) ** 2 / 2
    losses = added - tried.terms.total(integrated=False)
    return points[np.where((tried.status == 0) & np.isfinite(losses), losses, np.inf).argmin()]


def _smoothed(search: Search, target: Target, inward: list[ProfilePoint], switched: set[float]) -> list[ProfilePoint]:
    """Follow a lower valley back toward the best fit, from the positions where the profile `switched` to it."""
    gained = False
    for index in range(1, 0 if search.likelihood.has_jumps else len(inward)):
        outer, point = inward[index - 1 : index + 1]
        if gained or outer.position in switched or outer.total < point.total - _BUMP:
            again, minimum = _solve(search, target, point.position, target.step, [StartingPoint(outer.x)])
            gained = minimum.converged and again.total < point.total - _BUMP
            inward[index] = again if gained else point
    return inward


def _is_whole(search: Search, target: Target) -> bool:
    return target.parameter is not None and bool(search.whole[target.parameter])


def _within_bounds(search: Search, target: Target, position: float) -> float:
    if target.parameter is None:
        return position
    return float(np.clip(position, search.box.low[target.parameter], search.box.high[target.parameter]))


def _next_step(search: Search, target: Target, step: float, climb: float, position: float) -> float:
    if _is_whole(search, target):
        return step
    longest = 0.7 if target.on_logs else np.inf
    if target.parameter is not None:
        longest = 0.15 if 0 <= position <= 1 else 5.0  # An open-ended box reaches far beyond 0 and 1.
    return min(step * float(np.clip(_STRIDE / max(climb, 1e-9), 0.5, 2.5)), longest)


def _predicted(search: Search, target: Target, path: list[ProfilePoint], wanted: float, step: float) -> StartingPoint:
    """Where the other parameters are heading, which keeps the next start on a narrow ridge.

    It is on the parabola through the last three points, or from one point on the tangent. An output stops short of the
    `wanted` position, where the profile's slope balances its penalty.
    """
    last = path[-3:]
    powers = np.vander([(each.position - wanted) / step for each in last], increasing=True)
    coefficients = np.pad(np.linalg.pinv(powers), ((0, 3 - len(last)), (0, 0)))  # [power, point]
    _, slope, bend = coefficients @ [each.total - path[0].total for each in last]
    shortfall = 0.0 if target.parameter is not None else -slope / (2 * max(bend, 0.0) + _SLACK**-2)
    weights = shortfall ** np.arange(3) @ coefficients
    onward = weights @ [each.x for each in last]
    if len(path) == 1 and target.parameter is not None:
        onward += (wanted - path[0].position) * search.tangent(target.parameter)
    onward = np.clip(onward, search.box.low, search.box.high)
    return StartingPoint(np.where(search.whole, path[-1].x, onward), draw=weights @ [each.draw for each in last])


def _penalty_toward(target: Target, position: float, step: float) -> QuadraticPenalty:
    """A penalty that holds the output to within part of a step. Wherever the search ends is exactly on the profile."""
    value = float(np.exp(position)) if target.on_logs else position or 1e-9 * step
    return QuadraticPenalty(
        target.output, target.index, value, ((1.0 if target.on_logs else value) / (_SLACK * step)) ** 2
    )


def _solve(
    search: Search,
    target: Target,
    wanted: float,
    step: float,
    starts: list[StartingPoint],
    known: _Solved | None = None,
) -> _Solved:
    """The point of the profile that the starts lead to. That may be a `known` one."""
    penalty = _penalty_toward(target, wanted, step) if target.parameter is None else None
    fixed = None if target.parameter is None else (target.parameter, wanted)
    before = known.minimum if known and np.isfinite(known.point.total) else None
    found = search.minimum(search.likelihood, starts, fixed=fixed, penalty=penalty, tolerance=_TOLERANCE, known=before)
    return known if known and found is before else _Solved(point_at(search, target, found), found)
