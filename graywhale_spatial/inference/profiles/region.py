"""The likelihood region round a best fit: which quantities are profiled, and the points that are kept of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from graywhale_spatial.inference.best_fit import random_effects
from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode
from graywhale_spatial.inference.best_fit.curvature import Curvature
from graywhale_spatial.inference.best_fit.delta_method import Z_90
from graywhale_spatial.inference.best_fit.descent import Minimum, whitening
from graywhale_spatial.inference.best_fit.laplace import Laplace, objective_of
from graywhale_spatial.inference.objective import CONSTRAINT_MARGIN, Box, Objective
from graywhale_spatial.inference.profiles.ends import find_ends
from graywhale_spatial.inference.profiles.job import (
    ROUNDING,
    Z_95,
    ProfileJob,
    ProfileTarget,
    Side,
    allowed_rise,
    positions_of,
    positive,
)

LIMITS = (Z_90, Z_95, float(special.ndtri(0.75)))
"""The √(2·rise) of the objective at the ends of the 90%, 95% and 50% intervals, in the order that they are sought."""
_TAIL = (2.6, 3.6)  # the same, at further points of a spread's profile, which is integrated
_STIFFER = 10.0  # than the fit's constraint penalty, so that the whole region is possible
_STEP = 1e-4
_JUST_PAST = 1.05
_MOST_LOCAL_MINIMA = 16
_MOST_WITH_DEVIATIONS = 8


@dataclass(frozen=True)
class Region:
    """Points of the likelihood regions of some `limits`, in the coordinates of a box with the random effects.

    `ends` [limit, target, lower or upper, parameter] are those of each target's intervals, and `local_minima` are other
    minima, with their rises above the best fit as values. `beyond` has, for each bound or constraint that the best fit
    lies on, the step [parameter] that it might take without that. `spreads` has the points of the profile of each
    parameter that sets a spread. `lowest` is the best point seen on the way, without its random effects.
    """

    limits: tuple[float, ...]
    targets: list[ProfileTarget]
    ends: np.ndarray
    local_minima: list[Minimum]
    beyond: dict[int | None, np.ndarray]  # by parameter; None for the model's own constraints
    spreads: dict[int, list[Minimum]]
    lowest: Minimum
    cut_short: list[ProfileTarget]  # by a breakdown of the Laplace approximation


def likelihood_region(
    objective: Objective, best: Minimum, shape: Curvature, others: list[Minimum], limits: tuple[float, ...] = LIMITS
) -> Region:
    """The intervals of each continuous parameter, and of each group's last status. `others` are the starts' minima.

    With deviations, they are those of the spreads, and of the few other parameters that bear most on the last status.
    `limits` are the first of the `LIMITS`, if the rest are not needed.
    """
    job = _job(objective, best, shape)
    likelihood = objective.likelihood
    spreads = random_effects.spreads(likelihood)
    targets = _with_deviations(job, spreads) if likelihood.space.yearly else _targets(objective)
    close = [each for each in others if each.value < best.value + max(limits) ** 2 / 2]
    distinct = {each.x.round(2).tobytes(): each for each in sorted(close, key=lambda each: -each.value)}
    kept = sorted(distinct.values(), key=lambda each: each.value)[:_MOST_LOCAL_MINIMA]
    tasks = [
        Side(target, side, (*LIMITS, *_TAIL) if target.parameter in spreads else limits)
        for target in targets
        for side in (-1, 1)
    ]
    sides = find_ends(job, tasks, kept)
    lowest = min([job.best, *(side.lowest for side in sides)], key=lambda each: each.value)
    cut_short = list(dict.fromkeys(task.target for task, side in zip(tasks, sides, strict=True) if side.cut_short))
    box = Box(likelihood.space, random_effects=True) if likelihood.space.yearly else objective.box

    def whole(point: Minimum) -> Minimum:
        x = box.coordinates(point.draw) if likelihood.space.yearly else point.x
        return Minimum(x, point.value - best.value, True)

    found = [[whole(point) for point in side.points] for side in sides]
    ends = np.array([[side[limit].x for side in found] for limit in range(len(limits))])
    ends = ends.reshape(len(limits), len(targets), 2, len(box.low))
    profiles = {
        parameter: [whole(job.best), *found[2 * index], *found[2 * index + 1]]
        for index, parameter in enumerate(spreads)
    }
    beyond = {
        bound: _with_random_effects(job, box, step) for bound, step in _beyond(job, shape, targets, ends[0]).items()
    }
    return Region(limits, targets, ends, list(map(whole, kept)), beyond, profiles, lowest, cut_short)


def covers(objective: Objective, best: Minimum, shape: Curvature, truth: np.ndarray) -> np.ndarray:
    """Whether each target's 90% interval holds the value that it has at the coordinates `truth` [parameter].

    Only the end on that side is sought, and only until it has passed the truth, which saves nine tenths of the work.
    """
    job = _job(objective, best, shape, objective.likelihood.model.hypothesis.status_quantities)
    targets = _targets(objective)
    here, wanted = positions_of(job, targets, np.array([best.x, truth])).T
    sides = np.where(wanted < here, -1, 1)
    goals = sides * wanted - ROUNDING

    def reached(points: np.ndarray) -> np.ndarray:
        return (sides[:, None] * positions_of(job, targets, points)).max(1) >= goals

    guesses = _toward(job, targets, wanted)
    inside = np.vstack([best.x, guesses[job.objective.values(guesses) < job.best.value + allowed_rise(Z_90)]])
    covered = reached(inside)
    tasks = [Side(targets[at], int(sides[at]), goal=goals[at]) for at in np.flatnonzero(~covered)]
    return covered | reached(np.array([side.points[0].x for side in find_ends(job, tasks, [])])) if tasks else covered


def _toward(job: ProfileJob, targets: list[ProfileTarget], wanted: np.ndarray) -> np.ndarray:
    """The points [target, parameter] at which the curvature puts each target just past its wanted position."""
    box, x = job.objective.box, job.best.x
    moving = ~box.whole
    steps = np.zeros((moving.sum(), len(x)))
    steps[:, moving] = whitening(job.hessians[0][np.ix_(moving, moving)]).T
    positions = positions_of(job, targets, np.vstack([x, x + _STEP * steps]))
    slopes = np.nan_to_num(positions[:, 1:] - positions[:, :1]) / _STEP
    lengths = _JUST_PAST * (wanted - positions[:, 0]) / np.maximum((slopes**2).sum(1), 1e-12)
    return np.clip(x + lengths[:, None] * slopes @ steps, box.low, box.high)


def _targets(objective: Objective) -> list[ProfileTarget]:
    continuous = np.flatnonzero(~objective.likelihood.space.whole)
    sizes = objective.likelihood.model.dataset.sizes
    names = objective.likelihood.model.hypothesis.status_quantities
    status = [
        ProfileTarget(None, name, (sizes["year"] - 1, group)) for name in names for group in range(sizes["group"])
    ]
    return [*map(ProfileTarget, continuous.tolist()), *status]


def _with_deviations(job: ProfileJob, spreads: list[int]) -> list[ProfileTarget]:
    """The spreads, and then the parameters whose errors most move some group's last abundance or depletion."""
    objective = job.objective
    likelihood = objective.likelihood
    others = [index for index in np.flatnonzero(~likelihood.space.whole).tolist() if index not in spreads]
    if len(others) > _MOST_WITH_DEVIATIONS:
        x = job.best.x
        steps = np.diag(np.where(x + _STEP < objective.box.high, _STEP, -_STEP))[others]
        draws = [job.best.draw, *(objective.draw_at(objective.box.values(x + step)) for step in steps)]
        outputs = likelihood.evaluate(np.array(draws).T).outputs
        names = likelihood.model.hypothesis.status_quantities
        logs = np.log(positive(np.concatenate([outputs[name][-1] for name in names])))
        slopes = np.nan_to_num(logs[:, 1:] - logs[:, :1]) / steps.sum(1)
        root = whitening(job.hessians[0][np.ix_(others, others)])
        moved = np.abs(slopes @ root @ root.T).max(0) / np.linalg.norm(root, axis=1)
        others = sorted(np.array(others)[np.argsort(-moved)[:_MOST_WITH_DEVIATIONS]].tolist())
    return list(map(ProfileTarget, [*spreads, *others]))


def _job(objective: Objective, best: Minimum, shape: Curvature, outputs: Sequence[str] | None = None) -> ProfileJob:
    gradient = objective(best.x)[1] * shape.held
    hessian = shape.hessian + np.diag(gradient**2)  # A slope holds a parameter as a curvature would.
    draw = objective.draw_at(objective.box.values(best.x))
    stiffer = objective_of(objective.likelihood.starting_near(draw), box=objective.box, constraint_weight=_STIFFER)
    stiffer = stiffer.roughly()
    if isinstance(stiffer, AtConditionalMode):
        stiffer.rough_hessian(best.x)
    hessians = [hessian]
    if (objective.likelihood.evaluate(draw[:, None], outputs).excess > -CONSTRAINT_MARGIN).any():
        unconstrained = objective_of(stiffer.likelihood, box=objective.box, constraint_weight=0.0)
        pull = unconstrained(best.x)[1] * ~shape.held
        hessians.append(np.nan_to_num(unconstrained.hessian(best.x)) + np.diag(gradient**2) + np.outer(pull, pull))
    value, slope = stiffer(best.x)
    correction = None
    if isinstance(stiffer, Laplace) and len(hessians) == 1:  # Across a constraint's kink, the Hessians would differ.
        correction = stiffer.correction_about(best.x, shape.hessian - stiffer.rough_hessian(best.x))
    return ProfileJob(stiffer, best._replace(value=value, draw=draw), slope, hessians, outputs, correction)


def _beyond(
    job: ProfileJob, shape: Curvature, targets: list[ProfileTarget], ends: np.ndarray
) -> dict[int | None, np.ndarray]:
    """`Region.beyond`: Newton's step with each bound lifted, and as far again as the interval reaches inward.

    A spread is integrated over, so its bounds are not judged here.
    """
    objective = job.objective
    x = job.best.x
    likelihood = objective.likelihood
    spreads = random_effects.spreads(likelihood)
    free = ~likelihood.space.whole & (shape.on_bound == 0)
    gradient = objective(x)[1]
    root = whitening(shape.hessian[np.ix_(free, free)])
    steps: dict[int | None, np.ndarray] = {}
    for target, own_ends in zip(targets, ends, strict=True):
        parameter = target.parameter
        if parameter is None or parameter in spreads or not shape.on_bound[parameter]:
            continue
        step = 1.0 * (np.arange(len(x)) == parameter)
        step[free] = -root @ root.T @ shape.hessian[free, parameter]
        newton = abs(gradient[parameter]) * whitening(np.array([[step @ shape.hessian @ step]])).item() ** 2
        steps[parameter] = step * shape.on_bound[parameter] * min(newton + np.ptp(own_ends[:, parameter]), 1.0)
    if free.any() and len(job.hessians) > 1:  # It presses on a constraint.
        unconstrained = objective_of(likelihood, box=objective.box, constraint_weight=0.0)
        root = whitening(np.nan_to_num(unconstrained.hessian(x, np.flatnonzero(free))))
        step = np.zeros(len(x))
        pull = -unconstrained(x)[1][free] @ root
        step[free] = root @ pull * (1 + Z_90 / max(float(np.linalg.norm(pull)), 1e-9))
        steps[None] = step
    return steps


def _with_random_effects(job: ProfileJob, box: Box, step: np.ndarray) -> np.ndarray:
    """An outward step of the named parameters, followed by what it does to the best random effects."""
    objective = job.objective
    share = _STEP / max(np.abs(step).max(), 1e-300)
    inward = objective.draw_at(objective.box.values(job.best.x - share * step))
    moved = box.coordinates(job.best.draw) - box.coordinates(inward)
    return np.append(step, moved[len(step) :] / share)
