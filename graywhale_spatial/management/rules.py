"""Rules that set catch limits from what a manager knows. Nothing here can reach the true state."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from graywhale_spatial.management.strike_limit import StrikeLimitBatch
from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, FIRST_YEAR
from graywhale_spatial.management.trial import Hunt, rule_name
from graywhale_spatial.results.statistics import potential_removal
from graywhale_spatial.runtime.errors import FitError, InputError

_LARGEST_LIMIT = 1e9


@dataclass(frozen=True)
class Knowledge:
    """All that a rule is given. It returns the catch for each of the `interval` years that start with `year`.

    The arrays are the rule's own copies, in order of year, and end before `year`.

    Attributes
    ----------
    year : int
        The first year of the limit.
    interval : int
        How many years the limit holds.
    need : float or None
        The mean yearly need over those years, if the trial declares one.
    catch_years, catches : numpy.ndarray
        The yearly totals of the fleets that the rule sees: as recorded in the past, and as taken since.
    survey_years, estimates, cvs : numpy.ndarray
        The abundance estimates that the rule sees, with their years and CVs.

    Examples
    --------
    >>> def one_percent(known: gw.Knowledge) -> float:
    ...     return min(known.need, 0.01 * known.estimates[-1])
    >>> trial = {
    ...     "years": 10,
    ...     "fleets": {"boats": {"rule": "pbr", "need": 30}},
    ...     "surveys": {"count": {"area": "bay", "every": 3, "cv": 0.15}},
    ... }
    >>> gw.evaluate(posterior, trial, rule=one_percent, replicates=10).failures
    []
    """

    year: int
    interval: int
    need: float | None
    catch_years: np.ndarray
    catches: np.ndarray
    survey_years: np.ndarray
    estimates: np.ndarray
    cvs: np.ndarray


Decision = tuple[np.ndarray, dict[int, str]]
"""The yearly limits [replicate], and what went wrong in each replicate that has none."""
BatchRule = Callable[[Knowledge, np.ndarray], Decision]
"""Takes knowledge whose `catches` and `estimates` are [..., replicate], and which replicates still run."""


def batch_rule(hunt: Hunt) -> BatchRule:
    """The hunt's rule, for one batch of replicates."""
    if callable(hunt.rule):
        return _OneByOne(hunt.rule)
    return _StrikeLimits() if hunt.rule == "strike_limit" else _PotentialRemoval(hunt)


@dataclass(frozen=True)
class _PotentialRemoval:
    """PBR from the latest year's estimates, merged; and no more than the need."""

    hunt: Hunt

    def __call__(self, known: Knowledge, running: np.ndarray) -> Decision:
        if not len(known.survey_years):
            return np.zeros(len(running)), {}
        latest = known.survey_years == known.survey_years[-1]
        weights = 1 / np.maximum(known.cvs[latest], 1e-12) ** 2
        estimate = np.exp((weights[:, None] * np.log(known.estimates[latest])).sum(0) / weights.sum())
        removal = potential_removal(
            estimate, weights.sum() ** -0.5, self.hunt.max_growth_rate, self.hunt.recovery_factor
        )
        return np.minimum(removal, math.inf if known.need is None else known.need), {}


@dataclass(frozen=True)
class _OneByOne:
    """A user's function, called for each replicate."""

    function: Callable[[Knowledge], float]

    def __call__(self, known: Knowledge, running: np.ndarray) -> Decision:
        limits, failures, name = np.zeros(len(running)), {}, rule_name(self.function)
        for lane in np.flatnonzero(running).tolist():
            own = replace(
                known,
                catch_years=known.catch_years.copy(),
                catches=known.catches[:, lane].copy(),
                survey_years=known.survey_years.copy(),
                estimates=known.estimates[:, lane].copy(),
                cvs=known.cvs.copy(),
            )
            try:
                limit = self.function(own)
            except Exception as error:
                failures[lane] = f"the rule {name} raised {type(error).__name__}: {error}"
                continue
            limit = limit.item() if isinstance(limit, np.ndarray | np.generic) and not limit.ndim else limit
            if isinstance(limit, int | float) and not isinstance(limit, bool) and 0 <= limit <= _LARGEST_LIMIT:
                limits[lane] = limit
            else:
                failures[lane] = (
                    f"the rule {name} returned {limit!r:.60}; it must return the yearly catch, as one number "
                    f"from 0 to {_LARGEST_LIMIT:g}"
                )
        return limits, failures


class _StrikeLimits:
    """A fifth of the block that the strike limit algorithm sets."""

    def __init__(self) -> None:
        self._algorithm: StrikeLimitBatch | None = None

    def __call__(self, known: Knowledge, running: np.ndarray) -> Decision:
        """A replicate that has failed borrows another's history, so that the batch keeps its filters."""
        self._algorithm = self._algorithm or StrikeLimitBatch(len(running))
        lanes = np.where(running, np.arange(len(running)), running.argmax())
        try:
            return self._limits(self._algorithm, known, lanes), {}
        except (InputError, FitError):
            limits, failures = np.zeros(len(running)), dict[int, str]()
            self._by_halves(known, np.flatnonzero(running), limits, failures)
            return limits, failures

    def _by_halves(self, known: Knowledge, lanes: np.ndarray, limits: np.ndarray, failures: dict[int, str]) -> None:
        """An error fails a whole batch, so narrow it down to the replicates at fault."""
        try:
            limits[lanes] = self._limits(StrikeLimitBatch(len(lanes)), known, lanes)
        except (InputError, FitError) as error:
            if len(lanes) == 1:
                failures[int(lanes[0])] = f"the strike limit algorithm set no limit: {error}"
                return
            for half in np.array_split(lanes, 2):
                self._by_halves(known, half, limits, failures)

    @staticmethod
    def _limits(algorithm: StrikeLimitBatch, known: Knowledge, lanes: np.ndarray) -> np.ndarray:
        assert known.need is not None
        catches = np.zeros((known.year - FIRST_YEAR, len(lanes)))
        counted, usable = known.catch_years >= FIRST_YEAR, known.survey_years > FIRST_YEAR
        catches[known.catch_years[counted] - FIRST_YEAR] = known.catches[counted][:, lanes]
        surveys = known.survey_years[usable], known.estimates[usable][:, lanes], known.cvs[usable]
        return algorithm.limits(catches, *surveys, year=known.year, need=BLOCK_YEARS * known.need) / BLOCK_YEARS
