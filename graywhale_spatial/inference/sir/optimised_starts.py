"""Optimised starts for particles, which find the peaks that tempering passes by.

A narrow, high peak holds almost nothing while the likelihood is tempered, so every particle may go to a wide, low one.
Each descent starts at a draw of the prior, with a weak quadratic penalty on its distance from there. The data pull it
onto a peak, and the penalty decides where along that peak's ridges it stops. Particles are then scattered about
each end by the curvature there, a little wider than the posterior, since moves narrow a sample sooner than widen it.
"""

from contextlib import closing
from typing import Any

import numpy as np

from graywhale_spatial.inference.best_fit.descent import descend, whitening
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

_MOST_STARTS = 6  # for each parameter, as is the next
_ENOUGH_AT_THE_TOP = 2
_FEWEST_PARAMETERS = 8  # that are counted
_PENALTY = 6.0
_FURTHEST_Z = 4.0
_WIDER = 1.5
_SHORTER = 0.7
_TRIES = 8


class _Penalised:
    """An objective with a quadratic penalty on the distance from one point of the box."""

    def __init__(self, objective: Objective, anchor: np.ndarray) -> None:
        self.box = objective.box
        self._objective = objective
        self._anchor = anchor

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._objective(x)
        away = x - self._anchor
        return value + _PENALTY * (away @ away) / 2, gradient + _PENALTY * away

    def value(self, x: np.ndarray) -> float:
        return self(x)[0]

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._objective.values(points) + _PENALTY * ((points - self._anchor) ** 2).sum(1) / 2


def optimised_starts(likelihood: Likelihood, seed: int) -> np.ndarray:
    """The z [parameter, start] at which the descents end. The fewer reach the top so far, the more are made."""
    size = likelihood.space.size
    counted = max(size, _FEWEST_PARAMETERS)
    enough = _ENOUGH_AT_THE_TOP * counted
    ends = []
    heights = np.zeros(0)
    descents: Any = map_tasks(_optimise, (Objective(likelihood), seed), range(_MOST_STARTS * counted))
    with bar("optimising starts", enough) as show, closing(descents):
        for end in descents:
            ends.append(end)
            heights = np.append(heights, likelihood.log_likelihood(end[:, None])[0])
            # A posterior's log-likelihood lies about half a unit below its peak for each parameter.
            show(at_the_top := (heights > heights.max() - counted / 2).sum())
            if at_the_top >= enough:
                break
    return likelihood.space.to_z(np.column_stack(ends), _FURTHEST_Z)


def _optimise(job: tuple[Objective, int], index: int) -> np.ndarray:
    objective, seed = job
    space = objective.likelihood.space
    drawn = space.from_z(stream(seed, "optimised start", index).standard_normal((space.size, 1)))[:, 0]
    anchor = objective.box.coordinates(drawn)
    end = descend(_Penalised(objective, anchor), anchor, ~space.whole, tolerance=1e-3)  # type: ignore[arg-type]
    return np.where(space.whole, drawn, objective.box.values(end.x))


def scattered(likelihood: Likelihood, starts: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """The z [parameter, particle] of so many particles about the starts' z [parameter, start]."""
    objective = Objective(likelihood)
    box = objective.box
    values = likelihood.space.from_z(starts)
    heights = likelihood.log_likelihood(values)[0]
    ends = box.coordinates(values.T)
    roots = np.array([whitening(np.nan_to_num(objective.hessian(end), posinf=0.0, neginf=0.0)) for end in ends])
    chosen = random.permutation(np.arange(count) % len(ends))
    points = ends[chosen]
    steps = _WIDER * np.einsum("pij,pj->pi", roots[chosen], random.standard_normal(points.shape)) * ~box.whole
    floor = heights[chosen] - _WIDER**2 * likelihood.space.size  # twice the fall that the curvature foretells
    waiting = np.arange(count)
    for attempt in range(_TRIES):
        trial = points[waiting] + _SHORTER**attempt * steps[waiting]
        trial = box.high - np.abs(box.high - box.low - np.abs(trial - box.low))  # reflected at the bounds
        is_kept = likelihood.log_likelihood(box.rounded_values(trial).T)[0] > floor[waiting]
        points[waiting[is_kept]] = trial[is_kept]
        if not len(waiting := waiting[~is_kept]):
            break
    return likelihood.space.to_z(box.rounded_values(points).T, _FURTHEST_Z)
