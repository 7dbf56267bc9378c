"""One local search for the end of a profile-likelihood interval."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from graywhale_spatial.inference.best_fit.delta_method import Z_90
from graywhale_spatial.inference.best_fit.descent import Minimum, WhitenedCoordinates
from graywhale_spatial.inference.best_fit.laplace import Laplace
from graywhale_spatial.inference.profiles.job import TOLERANCE, ProfileJob, Side, allowed_rise, positive

_UNUSED = 0.1  # log-likelihood units
_GENTLE_BEND = 0.7
_LONGEST_NEWTON_STEP = 1.0  # standard errors
_ROUNDS = 3
_MOST_STEPS = 60


class ArrivedError(Exception):
    """A search has reached its goal."""


class _BreakdownError(Exception):
    """A search has come to where its objective means little. Its argument is that point."""


class _ConvergedError(Exception):
    """A search has come so near its end that it need not go there. Its argument is that end."""


class Evaluated(NamedTuple):
    """A point, with the target's position there. Both slopes are in whitened coordinates."""

    point: Minimum
    slope_of_value: np.ndarray
    position: float
    slope: np.ndarray
    breaks_down: bool = False


class EndSearch:
    """The search for one side's ends: SLSQP pushes the target outward, while the fit stays within the limit."""

    def __init__(self, job: ProfileJob, hessian: np.ndarray, task: Side) -> None:
        objective, best, self._gradient_at_best, *_ = job
        target = task.target
        start = best.x if task.start is None else task.start
        self._objective = objective
        self._best = best
        self._task = task
        self._correction = job.correction
        self._output = objective.of_output(target.output, target.place) if target.parameter is None else None
        self._whitened = WhitenedCoordinates(objective.box, start, hessian, ~objective.likelihood.space.whole)
        self._limit = task.limits[0]
        self._furthest: tuple[float, np.ndarray] | None = None  # the highest limit so far, and its end
        self._is_costly = bool(objective.likelihood.space.yearly) and task.start is None
        self._is_sound_at_best = not objective.breaks_down(best.x)
        self.broke_down_at = np.inf  # the least limit
        self.seen: dict[bytes, Evaluated] = {}

    def run(self, limit: float) -> None:
        self._limit = limit
        tolerance = TOLERANCE * limit / Z_90
        u = np.zeros(self._whitened.size)
        origin = self._at(u)
        sd = float(np.linalg.norm(origin.slope))
        if not sd > 1e-8:
            return
        to_goal = 1.05 * (self._task.goal - origin.position) / sd
        if to_goal < limit:
            self._at(to_goal * origin.slope / sd)  # If the goal is inside the region, this ends the search.
        if self._task.start is None:
            u = self._drawn_back(self._whitened.inside(self._predicted(origin.slope / sd)), limit**2 / 2)
        scale = limit / sd  # With this, the Lagrangian has the unit curvature that SLSQP begins with.
        within_limit = {"type": "ineq", "fun": self._room, "jac": self._slope_of_room}

        def inward(u: np.ndarray) -> tuple[float, np.ndarray]:
            point = self._at(u)
            if point.breaks_down and self._is_sound_at_best and self._room(u) > -(limit**2) / 2:
                raise _BreakdownError(u.copy())
            if self._is_costly and (end := self._end_beside(u, tolerance)) is not None:
                raise _ConvergedError(end)
            return scale * (origin.position - point.position), -scale * point.slope

        for _ in range(_ROUNDS):
            try:
                inward(u)  # Often this is beside the end already, and SLSQP is slow to set up.
                u = self._whitened.minimise(inward, u, tolerance, _MOST_STEPS, within_limit)
            except _ConvergedError as error:
                u = error.args[0]
                break
            except _BreakdownError as error:
                self.broke_down_at = min(self.broke_down_at, limit)
                u = self._drawn_back(error.args[0], 2 * tolerance)
                break
            u = self._drawn_back(u, 2 * tolerance)
            if self._room(u) < _UNUSED * limit / Z_90:
                break
            # It stopped short, as before one of the model's constraints.
            onward = self._whitened.inside(u + self._at(u).slope * scale) - u
            if np.linalg.norm(onward) < 0.1:
                break
            u = self._drawn_back(u + onward, 2 * tolerance, u)
        if self._furthest is None or limit > self._furthest[0]:
            self._furthest = limit, u

    def _predicted(self, tangent: np.ndarray) -> np.ndarray:
        """Where the end should be: on the parabola that leaves along the tangent, and meets the furthest end so far.

        If that end is far from the tangent, it is on the straight line to it.
        """
        if self._furthest is None:
            return self._limit * tangent
        limit, end = self._furthest
        bend = end / limit - tangent
        return self._limit * (tangent + bend * (self._limit / limit if np.linalg.norm(bend) < _GENTLE_BEND else 1.0))

    def _end_beside(self, u: np.ndarray, tolerance: float) -> np.ndarray | None:
        """The end, if it is this point, or one Newton step from it.

        After the step J is worked out, but Laplace's correction, which is the costly part, is only extrapolated. The
        error of that is judged by how well the correction at this point follows from that at the best fit.
        """
        found = self._at(u)
        if self._is_end(found, tolerance):
            return u
        if not (self._correction and isinstance(self._objective, Laplace) and np.isfinite(found.point.value)):
            return None
        x = found.point.x
        correction = self._objective.correction_about(x, self._correction.hessian)
        step = self._newton_step(found, self._objective.rough_hessian(x) + correction.hessian)
        if step is None:
            return None
        surprise = np.linalg.norm(self._whitened.slope(correction.gradient - self._correction.at(x)[1]))
        if not surprise * (step @ step) < tolerance * np.linalg.norm(u):
            return None
        onward = self._whitened.x(u + step)
        end = self._with_position(onward, *self._objective.estimated(onward, correction))
        if not self._is_end(end, tolerance):
            return None
        self.seen[(u + step).tobytes()] = end
        return u + step

    def _is_end(self, found: Evaluated, tolerance: float) -> bool:
        """Whether it is at the cut-off, and on the profile: the objective rises only as the target moves."""
        gradient = found.slope_of_value
        along = gradient @ found.slope / max(float(np.linalg.norm(found.slope)), 1e-300)
        is_on_profile = self._limit * (gradient @ gradient - along**2) < 2 * tolerance * along
        return bool(is_on_profile and abs(self._excess(found)) < tolerance)

    def _excess(self, found: Evaluated) -> float:
        return found.point.value - self._best.value - self._limit**2 / 2

    def _newton_step(self, found: Evaluated, hessian: np.ndarray) -> np.ndarray | None:
        """The step to the end, were the objective quadratic. None if there is no such end nearby."""
        precisions, directions = np.linalg.eigh(self._whitened.curvature(np.nan_to_num(hessian)))
        if precisions[0] <= 0:
            return None
        root = directions / np.sqrt(precisions)
        gradient = found.slope_of_value @ root
        outward = found.slope @ root
        squared_radius = gradient @ gradient - 2 * self._excess(found)
        if squared_radius <= 0:
            return None
        step = root @ (outward * math.sqrt(squared_radius / (outward @ outward)) - gradient)
        return step if np.linalg.norm(step) < _LONGEST_NEWTON_STEP else None

    def _drawn_back(self, u: np.ndarray, allowed: float, toward: Any = 0.0) -> np.ndarray:
        """The point itself, unless it is further outside the region than allowed; then the edge, on a line inward."""
        if self._room(u) > -allowed or self._room(toward + np.zeros(len(u))) <= 0:
            return u

        def room(share: float) -> float:
            found = self._room(toward + share * (u - toward))
            return found if abs(found) > TOLERANCE * self._limit / Z_90 else 0.0

        return toward + optimize.brentq(room, 0, 1, xtol=1e-5, maxiter=30, disp=False) * (u - toward)

    def _room(self, u: np.ndarray) -> float:
        """The room left below the cut-off. It is on the scale of √(2·rise + 1), which tames large losses of fit."""
        edge = math.sqrt(self._limit**2 + 1)
        return max(edge * (edge - self._root(u)), -1e6)

    def _slope_of_room(self, u: np.ndarray) -> np.ndarray:
        return -math.sqrt(self._limit**2 + 1) / self._root(u) * self._at(u).slope_of_value

    def _root(self, u: np.ndarray) -> float:
        return math.sqrt(2 * max(self._at(u).point.value - self._best.value, 0.0) + 1)

    def _at(self, u: np.ndarray) -> Evaluated:
        key = u.tobytes()
        if key not in self.seen:
            found = self.seen[key] = self._evaluated(u)
            if found.position >= self._task.goal and found.point.value - self._best.value < allowed_rise(self._limit):
                raise ArrivedError
        return self.seen[key]

    def _evaluated(self, u: np.ndarray) -> Evaluated:
        x = self._whitened.x(u)
        is_best = self._task.start is None and not np.count_nonzero(u)
        value, gradient = (self._best.value, self._gradient_at_best) if is_best else self._objective(x)
        found = self._with_position(x, value, gradient)
        if is_best or not np.isfinite(found.point.value):
            return found
        return found._replace(breaks_down=self._objective.breaks_down(x))

    def _with_position(self, x: np.ndarray, value: float, gradient: np.ndarray) -> Evaluated:
        position, slope = self._position(x)
        if not np.isfinite(value + position + gradient.sum() + slope.sum()):
            none = np.zeros(self._whitened.size)
            return Evaluated(Minimum(x, np.inf, False), none, 0.0, none)
        point = Minimum(x, value, False)
        return Evaluated(point, self._whitened.slope(gradient), position, self._whitened.slope(slope))

    def _position(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """A parameter's coordinate, or an output's log, with the sign of the side; and its gradient."""
        side = self._task.side
        if self._output is None:
            parameter = self._task.target.parameter
            return side * x[parameter], side * (np.arange(len(x)) == parameter)
        value, gradient = self._output(x)
        value = positive(value)
        return side * np.log(value), side * gradient / value
