"""A declared future: who hunts under which rule, the surveys, the environment and events. Never imports JAX."""

import math
from collections.abc import Callable
from numbers import Real
from os import PathLike
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from graywhale_spatial.hypothesis.base import Declaration, Name, PlainNumber, Share, Whole
from graywhale_spatial.hypothesis.processes import Selective, YearList
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import suggest
from graywhale_spatial.tables import read_table

RULES = ("strike_limit", "need", "pbr")
_LARGEST = 1e8


def _is_number(value: Any, low: float, high: float = _LARGEST) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high


def _series_from(low: float) -> Callable[[Any], float | dict[int, float]]:
    def checked(given: Any) -> float | dict[int, float]:
        wanted = f"a number from {low:g} to {_LARGEST:g}"
        if isinstance(given, str | PathLike):
            rows = read_table(given, "series").rows
            if len(given := {row["year"]: row["value"] for row in rows}) < len(rows):
                raise ValueError("the table gives a year twice; keep one row a year")
        if not hasattr(given, "items"):
            if not _is_number(given, low):
                raise ValueError(f'give {wanted}, or numbers by year such as {{"2030": 5}}, not {given!r:.60}')
            return float(given)
        for year, value in given.items():
            if not (str(year).isdecimal() and len(str(year)) < 7 and _is_number(value, low)):
                raise ValueError(f"{year!r} maps to {value!r:.60}; map each whole year to {wanted}")
        if not len(given):
            raise ValueError("give at least one year")
        return dict(sorted((int(year), float(value)) for year, value in given.items()))

    return checked


def _rule(given: Any) -> Any:
    if callable(given) or (isinstance(given, str) and given in RULES):
        return given
    raise ValueError(
        f"no rule {given!r:.60}; {suggest(str(given), RULES)} (a constant catch is a 'catch', and a rule of your "
        "own is a function, given in Python)"
    )


def rule_name(rule: Any) -> str:
    return rule if isinstance(rule, str) else f"{getattr(rule, '__name__', type(rule).__name__)}()"


def _chance(given: Any) -> Any:
    if not (_is_number(given, 0, 1) or (isinstance(given, str) and given == "historical")):
        raise ValueError('give a chance from 0 to 1, or "historical"')
    return given


_AS_IT_IS = PlainSerializer(lambda value: value)
Series = Annotated[float | dict[int, float], PlainValidator(_series_from(0)), _AS_IT_IS]
PositiveSeries = Annotated[float | dict[int, float], PlainValidator(_series_from(1e-6)), _AS_IT_IS]
SignedSeries = Annotated[float | dict[int, float], PlainValidator(_series_from(-_LARGEST)), _AS_IT_IS]
Rule = Annotated[str | Callable[..., float], PlainValidator(_rule), PlainSerializer(rule_name)]
Chance = Annotated[float | str, PlainValidator(_chance), _AS_IT_IS]


def by_year(series: float | dict[int, float], years: np.ndarray) -> np.ndarray:
    """A series in these years: straight lines between the years given, and level before and after them."""
    if isinstance(series, dict):
        return np.interp(years, list(series), list(series.values()))
    return np.full(len(years), series)


class Hunt(Selective):
    """What a fleet takes in the future. With an `area`, it is a new fleet that has no past.

    Parameters
    ----------
    catch : float or dict of int to float, optional
        Animals a year, whatever happens. Numbers by year are joined by straight lines.
    rule : {"strike_limit", "need", "pbr"} or callable, optional
        Sets the catch, in place of `catch`.
    need : float or dict of int to float, optional
        Animals wanted a year. Default: the catch.
    interval : int, default 5
        The years for which the rule sets each limit.
    survey, catches_of : optional
        The survey, and the fleets whose catches, the rule sees.
    recovery_factor, max_growth_rate : float, default 0.5 and 0.04
        F_r and R_max of the pbr rule.
    female_share : float, default 0.5
        The share of females in the catch.
    area, ages, selectivity : optional
        Where a new fleet hunts, and the ages that it takes.

    Examples
    --------
    >>> gw.Hunt(rule="pbr", need=30).has_feedback
    True
    """

    catch: Series | None = Field(None, description="Animals a year, whatever happens.")
    rule: Rule | None = Field(None, description="strike_limit, need, pbr or, in Python, a function.")
    need: Series | None = Field(None, description="Animals wanted a year. Default: the catch.")
    interval: Whole = Field(5, ge=1, le=100, description="The years for which the rule sets each limit.")
    survey: Name | None = Field(None, description="The survey that the rule sees. Default: the only one.")
    catches_of: list[Name] | None = Field(
        None, min_length=1, description="Fleets whose catches the rule sees. Default: all that hunt surveyed groups."
    )
    recovery_factor: PlainNumber = Field(0.5, gt=0, le=1, description="F_r of the pbr rule.")
    max_growth_rate: PlainNumber = Field(0.04, gt=0, le=1, description="R_max of the pbr rule.")
    female_share: PlainNumber = Field(0.5, ge=0, le=1, description="The share of females in the catch.")
    area: Name | None = Field(None, description="Where a new fleet hunts.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.given("catch", "rule")) != 1:
            raise ValueError("give either a 'catch' or a 'rule'")
        if self.rule in ("strike_limit", "need") and self.need is None:
            raise ValueError(f"the rule '{self.rule}' needs a 'need', in animals a year")
        if self.rule == "strike_limit" and self.interval != 5:
            raise ValueError("the strike limit algorithm sets blocks of five years; remove 'interval'")
        if self.area is None and self.given("ages", "selectivity"):
            raise ValueError("a fitted fleet keeps its ages; to hunt others, declare a new fleet with an 'area'")
        return self

    @property
    def has_feedback(self) -> bool:
        """Whether the catch depends on what has been seen."""
        return self.rule not in (None, "need")


class Survey(Declaration):
    """Future estimates of an area's 1+ number. They continue the fit's absolute estimates of that area.

    Parameters
    ----------
    area : str, optional
        The area counted. Default: the only one with past estimates.
    first_year, every : int, optional
        The first survey and the years between two. Default: every year of the trial.
    years : list of int, optional
        Each survey, in place of `first_year` and `every`.
    cv : float, optional
        The CV that the rule is told. Default: the root mean square of past CVs.
    additional_cv : float, optional
        Error that the rule is not told of. Default: each draw's own.
    bias : float or dict of int to float, default 1
        Multiplies the future estimates.

    Examples
    --------
    >>> gw.Survey(every=5, cv=0.2, bias={2030: 1, 2050: 1.5}).bias
    {2030: 1.0, 2050: 1.5}
    """

    area: Name | None = Field(None, description="The area counted. Default: the only one with past estimates.")
    first_year: Whole | None = Field(None, description="The first future survey. Default: the trial's first year.")
    every: Whole = Field(1, ge=1, le=limits.YEARS, description="The years from one survey to the next.")
    years: YearList | None = Field(None, description="Each future survey, in place of 'first_year' and 'every'.")
    cv: PlainNumber | None = Field(
        None, ge=1e-6, le=10, description="The CV that the rule is told. Default: the root mean square of past CVs."
    )
    additional_cv: PlainNumber | None = Field(
        None, ge=0, le=10, description="Error that the rule is not told of. Default: each draw's own."
    )
    bias: PositiveSeries = Field(1.0, description="Multiplies the future estimates.")

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if self.years is not None and (self.first_year is not None or self.every != 1):
            raise ValueError("give 'years', or 'first_year' and 'every', not both")
        return self


class FutureEnvironment(Declaration):
    """How one of the hypothesis's environments goes on.

    Parameters
    ----------
    deviations : {"random", "index", "none"}, default "random"
        Random normal ones, those that follow a forecast of an index, or the plain rates.
    index, forecast, relative_to_mean : optional
        The index's data set, its future, and whether that is a share of the observed mean.
    slope_reverses_in : int, optional
        From this year on, the index's slope has the other sign.
    event_chance : float or "historical", default 0
        The yearly chance of the event deviation.
    events_above_depletion : float, optional
        Events strike, and past years count, only above this depletion.

    Examples
    --------
    >>> gw.FutureEnvironment(event_chance="historical").deviations
    'random'
    """

    deviations: Literal["random", "index", "none"] = Field(
        "random", description="random: N(0, σ²). index: from a forecast of an index. none: the plain rates, no link."
    )
    index: Name | None = Field(None, description="The index's data set. Default: the environment's only one.")
    forecast: SignedSeries | None = Field(None, description="The index's future, in the units of its table.")
    relative_to_mean: bool = Field(False, description="The forecast is a share of the observed mean.")
    slope_reverses_in: Whole | None = Field(None, description="From this year on, β has the other sign.")
    event_chance: Chance = Field(
        0.0, description="The yearly chance of the event deviation. historical: as often as in each draw's past."
    )
    events_above_depletion: PlainNumber | None = Field(
        None, ge=0, description="Events strike, and past years count, only above this depletion."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.deviations == "index" and self.forecast is None:
            raise ValueError("deviations from an index need its 'forecast'")
        if self.deviations != "index" and (idle := self.given("index", "forecast", "slope_reverses_in")):
            raise ValueError(f"'{idle[0]}' has no effect unless deviations is \"index\"; change one")
        if self.deviations == "none" and self.event_chance:
            raise ValueError("the plain rates have no event deviation; declare a mortality event under 'events'")
        return self


class FutureEvent(Declaration):
    """A mortality event, in given years or by chance.

    Parameters
    ----------
    survival : float or str
        The share that survives, or the name of one of the fit's parameters.
    groups : list of str, optional
        The groups struck. Default: all.
    years : list of int, optional
        When it can strike. Default: every year.
    chance : float, default 1
        The chance that it strikes in each of those years.
    timing : {"start", "end"}, default "end"
        Before the year's catches, or after dispersal.

    Examples
    --------
    >>> gw.FutureEvent(survival=0.8, years={"from": 2030, "to": 2032}).years
    [2030, 2031, 2032]
    """

    groups: list[Name] | None = Field(None, min_length=1, description="The groups struck. Default: all.")
    survival: Share = Field(description="The share that survives: a number, or one of the fit's parameters.")
    years: YearList | None = Field(None, min_length=1, description="When it can strike. Default: every year.")
    chance: PlainNumber = Field(1.0, ge=0, le=1, description="The chance that it strikes in each of those years.")
    timing: Literal["start", "end"] = Field("end", description="Before the year's catches, or after dispersal.")

    @model_validator(mode="after")
    def _meant(self) -> Self:
        if self.years is None and self.chance == 1:
            raise ValueError("say when it strikes, with 'years' or a 'chance' below 1")
        if isinstance(self.survival, float) and not 0 <= self.survival <= 1:
            raise ValueError("'survival' must lie from 0 to 1")
        return self


class Trial(Declaration):
    """A future to run a fit through. One in which every fleet has a plain `catch` is a projection.

    Parameters
    ----------
    name, title, description, written_for : optional
        For the reader.
    first_year, last_year, years : int, optional
        The first year of future catches, and the last year or the length. Default: 100 years from the end of the fit.
    replicates : int, optional
        Default: one for each draw.
    fleets : dict of str to Hunt
        Every fleet that still hunts.
    effort : dict, optional
        Bycatch effort by area. Default: that of the model's last year.
    surveys : dict of str to Survey, optional
        What the rules see.
    environment : dict of str to FutureEnvironment, optional
        Default: random deviations.
    events : dict of str to FutureEvent, optional
        Future mortality events.
    depletion_levels, abundance_levels : list of float, optional
        The chance of being below each share of K, or each 1+ number, is reported.
    stand_ins : dict of str to str, optional
        Assumptions in place of missing data. Every outcome repeats them.

    Examples
    --------
    >>> gw.Trial(years=20, fleets={"boats": gw.Hunt(catch=5)}).to_dict()
    {'format': 1, 'years': 20, 'fleets': {'boats': {'catch': 5.0}}}
    """

    format: Literal[1] = Field(1, description="The version of this file format.")
    name: Name = Field("trial", description="A short name. Default: the file's.")
    title: str | None = Field(None, description="One line for reports.")
    description: str | None = Field(None, description="What it supposes, in words.")
    written_for: list[Name] = Field(default_factory=list, description="The hypotheses it suits, for the reader.")
    first_year: Whole | None = Field(None, description="The first year of future catches.")
    last_year: Whole | None = Field(None, description="The year of the final abundance.")
    years: Whole | None = Field(None, ge=1, le=limits.YEARS, description="In place of last_year. Default: 100.")
    replicates: Whole | None = Field(None, ge=1, le=limits.REPLICATES, description="Default: one for each draw.")
    fleets: dict[Name, Hunt] = Field(default_factory=dict, description="Every fleet that still hunts.")
    effort: dict[Name, Series] = Field(
        default_factory=dict, description="Bycatch effort by area. Default: that of the model's last year."
    )
    surveys: dict[Name, Survey] = Field(default_factory=dict, description="What the rules see.")
    environment: dict[Name, FutureEnvironment] = Field(default_factory=dict, description="Default: random.")
    events: dict[Name, FutureEvent] = Field(default_factory=dict, description="Future mortality events.")
    depletion_levels: list[Annotated[PlainNumber, Field(gt=0, le=2)]] = Field(
        default=[0.2, 0.6], description="Report the chance of being below each of these shares of K."
    )
    abundance_levels: list[Annotated[PlainNumber, Field(gt=0, lt=math.inf)]] = Field(
        default_factory=list, description="Report the chance of being below each of these 1+ numbers."
    )
    stand_ins: dict[Name, str] = Field(default_factory=dict, description="Assumptions in place of missing data.")

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if len(self.given("last_year", "years")) > 1:
            raise ValueError("give 'last_year' or 'years', not both")
        return self

    @property
    def is_projection(self) -> bool:
        return all(hunt.rule is None for hunt in self.fleets.values())

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, as Python objects. A rule that is a function appears by its name, and cannot be read back."""
        return {"format": self.format} | self.model_dump(mode="json", exclude_defaults=True)
