"""Rules that set catch limits from what a manager knows. Nothing here can reach the true state."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from graywhale_spatial.management.hunts import Hunt, rule_name
from graywhale_spatial.management.strike_limit import StrikeLimitBatch
from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, FIRST_YEAR
from graywhale_spatial.results.statistics import minimum_estimate, potential_removal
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
        The yearly totals of the fleets that the rule sees: as recorded in the past, and as taken since. For a season,
        they are its strikes.
    survey_years, estimates, cvs : numpy.ndarray
        The abundance estimates that the rule sees, with their years and CVs.
    seasons : dict of str to numpy.ndarray
        For each of those fleets that has a season, a row for each future year so far, with the fields `year`,
        `strikes`, `landed`, `lost`, `matched`, `landed_females` and `matched_females`.
    memory : dict
        The rule's own, to keep anything in from one call to the next. Each replicate and fleet has one.
    random : numpy.random.Generator
        Its own stream, which the seed, the replicate and the fleet decide.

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
    seasons: dict[str, np.ndarray] = field(default_factory=dict)
    memory: dict[Any, Any] = field(default_factory=dict)
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))


Decision = tuple[np.ndarray, dict[int, str]]
"""The yearly catch [replicate] or [limit to set, replicate], and what went wrong in each replicate that has none."""
BatchRule = Callable[[Knowledge, np.ndarray], Decision]
"""Takes knowledge whose `catches`, `estimates`, `cvs` and `seasons` are [..., replicate], and which still run."""


def latest_estimate(known: Knowledge) -> tuple[np.ndarray, np.ndarray]:
    """That of the latest year with any, and its CV [replicate]. Several of one year are merged."""
    latest = known.survey_years == known.survey_years[-1]
    weights = 1 / np.maximum(known.cvs[latest], 1e-12) ** 2
    return np.exp((weights * np.log(known.estimates[latest])).sum(0) / weights.sum(0)), weights.sum(0) ** -0.5


def is_stopped(hunt: Hunt, known: Knowledge) -> np.ndarray:
    """Whether its trigger stops it [replicate]. Without an estimate, it does not."""
    if not len(known.survey_years):
        return np.zeros(known.estimates.shape[1], bool)
    estimate, cv = latest_estimate(known)
    below = (estimate, hunt.stop_below), (minimum_estimate(estimate, cv), hunt.stop_below_minimum)
    return np.any([number < (level or 0) * (1 - 1e-12) for number, level in below], 0)


def batch_rule(hunt: Hunt, streams: Iterable[np.random.Generator]) -> BatchRule:
    """The hunt's rule, for one batch of replicates, each of which has one of the `streams`."""
    if callable(hunt.rule):
        return _OneByOne(hunt.rule, hunt._limits_to_set, streams)
    return _StrikeLimits() if hunt.rule == "strike_limit" else _PotentialRemoval(hunt)


@dataclass(frozen=True)
class _PotentialRemoval:
    """PBR from the latest year's estimates, merged; and no more than the need."""

    hunt: Hunt

    def __call__(self, known: Knowledge, running: np.ndarray) -> Decision:
        if not len(known.survey_years):
            return np.zeros(len(running)), {}
        removal = potential_removal(*latest_estimate(known), self.hunt.max_growth_rate, self.hunt.recovery_factor)
        return np.minimum(removal, math.inf if known.need is None else known.need), {}


class _OneByOne:
    """A user's function, called for each replicate. It may return a number for each of the `limits`, by name."""

    def __init__(self, function: Callable[..., Any], limits: list[str], streams: Iterable[np.random.Generator]) -> None:
        self._function, self._limits = function, limits
        self._own: list[tuple[dict[Any, Any], np.random.Generator]] = [({}, each) for each in streams]

    def __call__(self, known: Knowledge, running: np.ndarray) -> Decision:
        limits, failures, name = np.zeros((len(self._limits) or 1, len(running))), {}, rule_name(self._function)
        for lane in np.flatnonzero(running).tolist():
            arrays = (known.catch_years, known.catches[:, lane], known.survey_years, known.estimates[:, lane])
            copies = [each.copy() for each in (*arrays, known.cvs[:, lane])]
            seasons = {fleet: each[:, lane].copy() for fleet, each in known.seasons.items()}
            own: Any = (*copies, seasons, *self._own[lane])
            try:
                returned = self._function(Knowledge(known.year, known.interval, known.need, *own))
            except Exception as error:
                failures[lane] = f"the rule {name} raised {type(error).__name__}: {error}"
                continue
            by_name = isinstance(returned, Mapping) and self._limits and returned.keys() == set(self._limits)
            numbers = [returned[each] for each in self._limits] if by_name else [returned]
            if all(map(_is_a_catch, numbers)):
                limits[:, lane] = numbers
            else:
                failures[lane] = (
                    f"the rule {name} returned {_as_python(returned)!r:.60}; it must return the yearly catch, as one "
                    f"number from 0 to {_LARGEST_LIMIT:g}"
                    + f", or a dict with one for each of {self._limits}"
                    * bool(self._limits)
                )
        return limits, failures


def _as_python(given: Any) -> Any:
    return given.item() if isinstance(given, np.ndarray | np.generic) and not given.ndim else given


def _is_a_catch(given: Any) -> bool:
    given = _as_python(given)
    return isinstance(given, int | float) and not isinstance(given, bool) and 0 <= given <= _LARGEST_LIMIT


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
        surveys = known.survey_years[usable], known.estimates[usable][:, lanes], known.cvs[usable][:, lanes]
        return algorithm.limits(catches, *surveys, year=known.year, need=BLOCK_YEARS * known.need) / BLOCK_YEARS
