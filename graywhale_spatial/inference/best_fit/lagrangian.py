"""The likelihood as a function of the rows of multiple shooting, and finite differences of its gradient."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graywhale_spatial.engine.shooting import Shooting
from graywhale_spatial.runtime.randomness import stream

_STEP = 3e-5
_FORWARD_STEP = 1e-6
_STEP_FOR_THIRD = 3e-3  # standard errors
_SIMPLEX_STEP = 1e-3  # standard errors


class Lagrangian(NamedTuple):
    """A likelihood with the nodes of its `shooting`.

    `at` gives the value and then the gradient [1 + row, draw], without the priors or the random effects' own density.
    Its differences are central, unless it `is_rough`: one-sided ones take half the runs, and are good enough to search.
    """

    at: Callable[[np.ndarray], np.ndarray]
    shooting: Shooting
    named: int
    holds_scales: bool
    is_rough: bool = False

    @property
    def effects(self) -> slice:
        return slice(self.named, self.shooting.parameters)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        return self.at(points)[1:]

    def points(self, draw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows for a draw [parameter], with its scales held: as it runs, and with its states given too."""
        shooting = self.shooting
        whole = shooting.padded(draw[:, None])[:, 0]
        if not shooting.nodes:
            return whole, whole
        gradient = self.gradients(whole[:, None])[:, 0]
        reached = np.zeros(len(whole))
        reached[shooting.values] = gradient[shooting.multipliers]
        if self.holds_scales:
            whole[shooting.scales] = reached[shooting.scales]
            whole[-1] = 1.0
        cut = whole.copy()
        cut[shooting.states] = reached[shooting.states]
        cut[shooting.states + shooting.nodes] = gradient[shooting.states]
        cut[-2] = 1.0
        return whole, cut

    def slopes(self, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The gradient's derivatives [row, step] along steps [row, step]."""
        if self.is_rough:
            return self._changes(point, _FORWARD_STEP * steps) / _FORWARD_STEP
        found = self.gradients(point[:, None] + _STEP * np.concatenate([steps, -steps], 1))
        return (found[:, : steps.shape[1]] - found[:, steps.shape[1] :]) / (2 * _STEP)

    def summed_curvatures(self, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The sum [row] of the gradient's second derivatives along steps [row, step].

        Any points serve whose mean is 0 and whose squares add up to the steps'. The fewest are a simplex's corners.
        """
        if self.is_rough:
            corners = _SIMPLEX_STEP * steps @ _simplex(steps.shape[1])
            return 2 * self._changes(point, corners).sum(1) / _SIMPLEX_STEP**2
        return self._changes(point, _STEP_FOR_THIRD * np.concatenate([steps, -steps], 1)).sum(1) / _STEP_FOR_THIRD**2

    def _changes(self, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
        found = self.gradients(point[:, None] + np.concatenate([0 * steps[:, :1], steps], 1))
        return found[:, 1:] - found[:, :1]


@lru_cache(4)
def _simplex(size: int) -> np.ndarray:
    """The corners [dimension, corner] of a regular simplex about 0, as orthonormal rows.

    It is turned at random, so that the errors from its lack of symmetry mostly cancel.
    """
    normal = stream(0, "simplex").standard_normal((size + 1, size))
    return np.linalg.qr(normal - normal.mean(0)).Q.T
