"""What a rule is told: the catches and the survey estimates. Nothing here can reach the true state."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from graywhale_spatial.results.statistics import minimum_estimate
from graywhale_spatial.runtime.errors import suggest


class SurveyEstimates(NamedTuple):
    """The estimates of one survey that can be used so far, with their years and stated CVs, in order of year.

    A survey that saw nothing has a `multiplier`: the estimate that one sighting would have given. The others have NaN.

    Examples
    --------
    >>> import numpy as np
    >>> survey = gw.SurveyEstimates(np.array([2001, 2006]), np.array([900.0, 1000.0]), np.array([0.1, 0.2]))
    >>> round(float(survey.minimum()))
    846
    """

    years: np.ndarray
    estimates: np.ndarray
    cvs: np.ndarray
    multipliers: np.ndarray | None = None

    def zero_multipliers(self) -> np.ndarray:
        """The `multipliers`, or if there are none, NaN for each estimate."""
        return np.full(self.estimates.shape, np.nan) if self.multipliers is None else self.multipliers

    def chosen(self, which: np.ndarray) -> "SurveyEstimates":
        """Some of the estimates, by a mask or by positions."""
        return SurveyEstimates(
            self.years[which], self.estimates[which], self.cvs[which], self.zero_multipliers()[which]
        )

    def geometric_mean(self, weights: Any = 1.0) -> tuple[Any, Any]:
        """That of the positive estimates, by their weights over CV², and its CV. Both are 0 if there is none."""
        is_positive = np.isnan(self.zero_multipliers())
        weights = is_positive * weights / np.maximum(self.cvs, 1e-12) ** 2
        has_any = is_positive.any(0)
        total = np.where(has_any, weights.sum(0), 1.0)
        mean_log = (weights * np.log(np.where(is_positive, self.estimates, 1.0))).sum(0) / total
        return has_any * np.exp(mean_log), has_any * total**-0.5

    def latest(self) -> tuple[Any, Any]:
        """The latest year's estimate and its CV. Several of one year are merged, with weights of 1/CV² on logs."""
        is_latest = self.years == self.years[-1]
        weights = 1 / np.maximum(self.cvs[is_latest], 1e-12) ** 2
        with np.errstate(divide="ignore"):
            mean_log = (weights * np.log(self.estimates[is_latest])).sum(0) / weights.sum(0)
        return np.exp(mean_log), weights.sum(0) ** -0.5

    def minimum(self) -> Any:
        """N_min: the 20th percentile of the `latest` estimate."""
        return minimum_estimate(*self.latest())


class FleetCatches(NamedTuple):
    """The yearly catches of one fleet so far. `total` includes the animals whose sex is not known.

    Examples
    --------
    >>> import numpy as np
    >>> boats = gw.FleetCatches(np.array([2008, 2009]), np.array([10, 12]), np.array([6, 6]), np.array([4, 4]))
    >>> float(boats.females.sum() / (boats.females + boats.males).sum())
    0.6
    """

    years: np.ndarray
    total: np.ndarray
    females: np.ndarray
    males: np.ndarray


class LazyMapping(Mapping[str, Any]):
    """A mapping that makes an item when it is asked for, so that a rule pays only for what it reads."""

    __slots__ = ("_make", "_names", "_what")

    def __init__(self, what: str, names: Collection[str], make: Callable[[str], Any]) -> None:
        self._what, self._names, self._make = what, names, make

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(f"no {self._what} {name!r}; {suggest(str(name), self._names)}")
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)


@dataclass(frozen=True)
class Knowledge:
    """All that a rule is given, when it sets the catch for each of the `interval` years that start with `year`.

    The arrays are the rule's own copies, in order of year, and end before `year`.

    Attributes
    ----------
    year : int
        The first year of the limit.
    interval : int
        How many years the limit holds.
    need : float or None
        The mean yearly need over those years, if the trial declares one. For a joint rule, that of all its fleets.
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
    surveys : mapping of str to SurveyEstimates
        Each of the trial's surveys.
    fleets : mapping of str to FleetCatches
        Each hunt's catches by sex. All have the same years.
    needs : dict of str to numpy.ndarray or None
        For each fleet whose limit is to be set, its need in each year of the interval.
    season_limits : dict of str to list of str
        For each of those fleets that has any, the limits of its season that the rule may set one by one.
    multipliers : numpy.ndarray or None
        For each of the `estimates` whose survey saw nothing, what one sighting would have given; NaN for the others.
    catches_of : list of str
        The fleets whose catches are summed in `catches`.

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
    random: Any = field(default_factory=lambda: np.random.default_rng(0))
    surveys: Mapping[str, SurveyEstimates] = field(default_factory=dict)
    fleets: Mapping[str, FleetCatches] = field(default_factory=dict)
    needs: dict[str, np.ndarray | None] = field(default_factory=dict)
    season_limits: dict[str, list[str]] = field(default_factory=dict)
    multipliers: np.ndarray | None = None
    catches_of: list[str] = field(default_factory=list)

    @property
    def survey(self) -> SurveyEstimates:
        """`survey_years`, `estimates`, `cvs` and `multipliers` together."""
        return SurveyEstimates(self.survey_years, self.estimates, self.cvs, self.multipliers)

    def about(self, name: str, survey: SurveyEstimates, fleets: Collection[str]) -> Self:
        """The knowledge of one area or other part, for a rule that hands that part to another rule.

        Parameters
        ----------
        name : str
            Each name has a `memory` of its own.
        survey : SurveyEstimates
            The part's estimates.
        fleets : collection of str
            The fleets whose catches and needs are the part's.
        """
        catches = [self.fleets[fleet] for fleet in fleets]
        needs = {fleet: need for fleet, need in self.needs.items() if fleet in fleets}
        return replace(
            self,
            need=mean_need(needs),
            catch_years=catches[0].years if catches else self.catch_years,
            catches=sum(each.total for each in catches) if catches else np.zeros_like(self.catches),  # type: ignore[arg-type]
            survey_years=survey.years,
            estimates=survey.estimates,
            cvs=survey.cvs,
            multipliers=survey.multipliers,
            catches_of=list(fleets),
            seasons={fleet: rows for fleet, rows in self.seasons.items() if fleet in fleets},
            memory=self.memory.setdefault(("about", name), {}),
            needs=needs,
            season_limits={},
        )


@dataclass(frozen=True)
class BatchKnowledge(Knowledge):
    """The `Knowledge` of many replicates at once: every array but the years and needs gains a last axis for them.

    `memory` is the whole batch's, and `random(index)` gives one replicate's generator.

    Attributes
    ----------
    running : numpy.ndarray
        Which replicates have not failed. The limits of the others are not used.
    failures : dict of int to str
        What `fail` has been told.

    Examples
    --------
    >>> class Percent(gw.Rule):
    ...     def limits(self, known: gw.BatchKnowledge):
    ...         return 0.01 * known.estimates[-1]
    """

    running: np.ndarray = field(default_factory=lambda: np.ones(1, bool))
    failures: dict[int, str] = field(default_factory=dict)

    def fail(self, index: int, reason: str) -> None:
        """End one replicate, for which the rule has no answer."""
        self.failures.setdefault(index, reason)
        self.running[index] = False

    def replicate(self, index: int) -> Knowledge:
        """What is known in one replicate."""
        memory = self.memory.setdefault(("replicate", index), {})
        return _reshaped(self, Knowledge, (..., index), memory, self.random(index))


def as_batch(known: Knowledge) -> BatchKnowledge:
    """A batch of one replicate."""
    return _reshaped(known, BatchKnowledge, (..., None), known.memory, lambda _: known.random)


def mean_need(needs: Mapping[str, np.ndarray | None]) -> float | None:
    """Of all the fleets together, if each has one."""
    means = [float(need.sum()) / len(need) for need in needs.values() if need is not None]
    return sum(means) if means and len(means) == len(needs) else None


def _reshaped(known: Knowledge, cls: type, index: tuple[Any, ...], memory: dict[Any, Any], random: Any) -> Any:
    """A copy in which each array that may differ between replicates is indexed."""

    def indexed(series: Any) -> Any:
        years, *arrays = series
        return type(series)(years.copy(), *(None if each is None else each[index].copy() for each in arrays))

    return cls(
        year=known.year,
        interval=known.interval,
        need=known.need,
        catch_years=known.catch_years.copy(),
        catches=known.catches[index].copy(),
        survey_years=known.survey_years.copy(),
        estimates=known.estimates[index].copy(),
        cvs=known.cvs[index].copy(),
        multipliers=None if known.multipliers is None else known.multipliers[index].copy(),
        catches_of=list(known.catches_of),
        seasons={fleet: rows[index].copy() for fleet, rows in known.seasons.items()},
        surveys=LazyMapping("survey", known.surveys, lambda name: indexed(known.surveys[name])),
        fleets=LazyMapping("fleet", known.fleets, lambda name: indexed(known.fleets[name])),
        needs={fleet: None if need is None else need.copy() for fleet, need in known.needs.items()},
        season_limits={fleet: list(names) for fleet, names in known.season_limits.items()},
        memory=memory,
        random=random,
    )
