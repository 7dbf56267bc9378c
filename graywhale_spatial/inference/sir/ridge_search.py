"""The steps of a search for the point where ridges cross, for many draws at once."""

from typing import NamedTuple

import numpy as np

from graywhale_spatial.inference.sir.ridge import STEP, Ridges

_WIDEST_RADIUS = 1.0  # in z
_GROWTH = 1.7
_FARTHEST = 5.0
_COLLAPSED = 0.25  # of the target: below this, a group may have been emptied, and its slope tells nothing
_CONVERGED = 0.5  # the last step, in widths of the ridge
_TINY = 1e-300


class Crossing(NamedTuple):
    """Where the ridges cross, for each draw: a normal approximation in the solved parameters' z."""

    mean: np.ndarray  # [draw, ridge]
    precision: np.ndarray  # [draw, ridge, ridge]
    found: np.ndarray  # [draw, ridge]: whether the search ended at the crossing, or at the end of a prior


class RidgeSearch:
    """Gauss-Newton steps on the totals' misfit and the priors, within a trust region. Arrays are [draw, ridge, ...].

    Just below a ridge lies a cliff, beyond which a group was emptied and no slope points back. So the search first
    climbs until every group survives, and then takes back any step that goes over the cliff. Each set of linked ridges
    goes at its own pace, and no draw's steps depend on another's.

    Only the `free` [ridge] parameters move. Totals are given as shares of their targets.
    """

    def __init__(self, ridges: Ridges, start: np.ndarray, radius: np.ndarray | float, free: np.ndarray) -> None:
        self._ridges = ridges
        self.free = free
        shape = start.shape
        self._point = start.copy()
        self._step = np.zeros(shape)
        self._radius = np.full(shape, radius)
        self._done, self._found, self.landed = np.zeros((3, *shape), bool)
        self._done |= ~self._any(free)
        self._totals = np.ones(shape)
        self._jacobian = np.zeros((*shape, shape[1]))
        self._uphill = np.linalg.pinv(ridges.directions * free, 1e-3) * free[:, None]

    def trials(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws that are not done, and the point that each tries next."""
        draws = np.flatnonzero(~self._done.all(1))
        return draws, self._point[draws] + self._step[draws]

    def keeps(self, draws: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Which steps are kept, given the totals that they led to. Only these need a Jacobian."""
        return ~self._any(self._collapsed(draws, totals)) & ~self._done[draws]

    def advance(self, draws: np.ndarray, totals: np.ndarray, jacobian: np.ndarray) -> None:
        kept = self.keeps(draws, totals)
        collapsed = self._collapsed(draws, totals)
        last, done, had_landed, radius = (each[draws] for each in (self._step, self._done, self.landed, self._radius))
        landed = self.landed[draws] = had_landed | kept
        point = self._point[draws] = self._point[draws] + last * (~done & (kept | ~landed))
        totals = self._totals[draws] = np.where(kept, totals, self._totals[draws])
        jacobian = self._jacobian[draws] = np.where(kept[:, :, None], jacobian, self._jacobian[draws])

        full = self._newton(point, jacobian, 1 - totals)
        length = self._largest(last)
        onward = (full * last) @ self._ridges.linked >= 0
        wider = np.minimum(np.maximum(radius, _GROWTH * length), _WIDEST_RADIUS)
        radius = np.where(had_landed, np.where(kept & onward, wider, length / 2), np.where(kept, radius / 2, wider))
        step = np.where(
            landed, self._within(radius, full, point, jacobian, totals), radius * collapsed @ self._uphill.T
        )
        step = (np.clip(point + step, -_FARTHEST, _FARTHEST) - point) * self.free

        distance = (full * np.einsum("dij,dj->di", self._precision(jacobian), full)) @ self._ridges.linked
        converged = landed & (distance < _CONVERGED**2)
        stuck = self._largest(step) < STEP / 100
        self._found[draws] |= ~done & (converged | self._any(np.abs(point) > _FARTHEST - STEP))
        self._radius[draws] = radius
        self._done[draws] = done | converged | stuck
        self._step[draws] = np.where(done, last, np.where(converged, full, step))

    def result(self, otherwise: Crossing) -> Crossing:
        """The crossing. `otherwise` stands wherever no point was found at which every group survives."""
        return Crossing(
            np.where(self.landed, self._point + self._step, otherwise.mean),
            np.where(self.landed[:, :, None], self._precision(self._jacobian), otherwise.precision),
            self._found,
        )

    def _within(
        self, radius: np.ndarray, full: np.ndarray, point: np.ndarray, jacobian: np.ndarray, totals: np.ndarray
    ) -> np.ndarray:
        """The full step, cut to the radius. Each total is held back alone, so one near its cliff slows no other."""
        reach = radius * np.linalg.norm(jacobian, axis=2) + _TINY
        excess = np.maximum(np.abs(np.einsum("dij,dj->di", jacobian, full)), reach) / reach
        step = self._newton(point / self._largest(excess), jacobian, (1 - totals) / excess)
        return step * radius / np.maximum(self._largest(step), radius + _TINY)

    def _newton(self, point: np.ndarray, jacobian: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The step that changes the totals by `wanted`, as far as the priors allow."""
        pull = np.einsum("dij,di->dj", jacobian, wanted / self._ridges.widths**2) - point * self.free
        return np.linalg.solve(self._precision(jacobian), pull[:, :, None])[:, :, 0]

    def _precision(self, jacobian: np.ndarray) -> np.ndarray:
        """The Gauss-Newton Hessian. Its diagonal is raised a little, lest rounding make it singular."""
        scaled = jacobian / self._ridges.widths[:, None]
        information = scaled.transpose(0, 2, 1) @ scaled
        return information + np.eye(len(self.free)) * (1 + 1e-13 * information)

    def _collapsed(self, draws: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return totals < _COLLAPSED * np.minimum(self._totals[draws], 1.0)

    def _any(self, flags: np.ndarray) -> np.ndarray:
        """Whether it holds for any ridge that is linked to this one."""
        return flags @ self._ridges.linked

    def _largest(self, values: np.ndarray) -> np.ndarray:
        return (np.abs(values)[:, None] * self._ridges.linked).max(2)
