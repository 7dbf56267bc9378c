"""Seeding particles by optimisation, for a posterior whose ridges are too thin for random steps to follow.

Each descent starts at a draw of the prior, with a weak quadratic penalty on its distance from there. The data pull it
onto the ridge, and the penalty decides where along the ridge it stops.
"""

import numpy as np

from graywhale_spatial.inference.best_fit.descent import descend
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.randomness import stream

_PARTICLES_FOR_EACH_PARAMETER = 6
_PENALTY = 6.0
_FURTHEST_Z = 4.0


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


def optimised_particles(likelihood: Likelihood, seed: int) -> np.ndarray:
    """The z [parameter, particle] at which the descents end."""
    count = _PARTICLES_FOR_EACH_PARAMETER * likelihood.space.size
    found = tracked(
        map_tasks(_optimise, (Objective(likelihood), seed), range(count)),
        "seeding particles by optimisation",
        count,
    )
    return likelihood.space.to_z(np.column_stack(list(found)), _FURTHEST_Z)


def _optimise(job: tuple[Objective, int], index: int) -> np.ndarray:
    objective, seed = job
    space = job[0].likelihood.space
    # "scout" is this random stream's key: another word would change every seeded result.
    drawn = space.from_z(stream(seed, "scout", index).standard_normal((space.size, 1)))[:, 0]
    anchor = objective.box.coordinates(drawn)
    end = descend(_Penalised(objective, anchor), anchor, ~space.whole, tolerance=1e-3)  # type: ignore[arg-type]
    return np.where(space.whole, drawn, objective.box.values(end.x))
