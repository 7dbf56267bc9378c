"""Scouts for a hard posterior: gradient descents that spread along ridges too thin for random steps to follow.

Each scout starts at a draw of the prior and is tied to it by a weak spring. The data pull it onto the ridge, and the
spring decides where along the ridge it stops.
"""

import numpy as np

from graywhale_spatial.inference.descent import descend
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.randomness import stream

_SCOUTS_FOR_EACH_PARAMETER = 6
_SPRING = 6.0
_FURTHEST_SCORE = 4.0


class _Tied:
    """An objective with a spring to one point of the box."""

    def __init__(self, objective: Objective, anchor: np.ndarray) -> None:
        self.box, self._objective, self._anchor = objective.box, objective, anchor

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), away = self._objective(x), x - self._anchor
        return value + _SPRING * (away @ away) / 2, gradient + _SPRING * away


def scouts(likelihood: Likelihood, seed: int) -> np.ndarray:
    """The scores [row, scout] at which they end."""
    count = _SCOUTS_FOR_EACH_PARAMETER * likelihood.space.size
    found = tracked(map_tasks(_scout, (Objective(likelihood), seed), range(count)), "scouting the ridges", count)
    return likelihood.space.to_scores(np.column_stack(list(found)), _FURTHEST_SCORE)


def _scout(job: tuple[Objective, int], index: int) -> np.ndarray:
    (objective, seed), space = job, job[0].likelihood.space
    drawn = space.from_scores(stream(seed, "scout", index).standard_normal((space.size, 1)))[:, 0]
    anchor = objective.box.coordinates(drawn)
    end = descend(_Tied(objective, anchor), anchor, ~space.whole, tolerance=1e-3)  # type: ignore[arg-type]
    return np.where(space.whole, drawn, objective.box.values(end.x))
