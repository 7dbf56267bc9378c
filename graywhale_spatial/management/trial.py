"""A declared future: who hunts under which rule, the surveys, the environment and events. Never imports JAX."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

import graywhale_spatial.management.areas
import graywhale_spatial.management.catch_limit.rule
import graywhale_spatial.management.catch_statistics
import graywhale_spatial.management.statistics  # noqa: F401  These define the built-in kinds.
from graywhale_spatial.components.process import Process
from graywhale_spatial.components.processes import YearList
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Declaration, Name, NonNegative, PlainNumber, Share, Whole, empty_list
from graywhale_spatial.hypothesis.declaration import DataSetName, ScenarioName
from graywhale_spatial.management.hunts import Hunt, IncidentalDeaths
from graywhale_spatial.management.review import Review
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.management.series import AS_IT_IS, Series, SignedSeries, is_number
from graywhale_spatial.management.statistic import Statistic, StatisticName
from graywhale_spatial.management.survey_settings import Survey
from graywhale_spatial.runtime import limits

DEFAULT_YEARS = 100


def _probability(given: Any) -> Any:
    if not (is_number(given, 0, 1) or (isinstance(given, str) and given == "historical")):
        raise ValueError('give a probability from 0 to 1, or "historical"')
    return given


def _process_change(given: Any) -> Any:
    if isinstance(given, str) and given != STOP:
        raise ValueError(f'give "{STOP}", the settings that change, or a new process with its "kind"')
    is_change = given == STOP or (isinstance(given, dict) and "kind" not in given)
    return given if is_change else kinds.validated(Process, given)


STOP = "stop"
ProcessChange = Annotated[Any, PlainValidator(_process_change)]
EventProbability = Annotated[float | str, PlainValidator(_probability), AS_IT_IS]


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
        The yearly probability of the event deviation.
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
    event_chance: EventProbability = Field(
        0.0, description="The yearly probability of the event deviation. historical: as often as in each draw's past."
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
    """A mortality event or a gain, in given years or by chance.

    Parameters
    ----------
    survival : float or str
        The share that survives, or the name of one of the fit's parameters.
    gain : float or str
        Or the share by which the numbers rise.
    groups : list of str, optional
        The groups struck. Default: all.
    years : list of int, optional
        When it can strike. Default: every year.
    chance : float, default 1
        The probability that it strikes in each of those years.
    count : int, optional
        Or it strikes in exactly so many of them, chosen at random.
    timing : {"start", "end"}, default "end"
        Before the year's catches, or after dispersal.

    Examples
    --------
    >>> gw.FutureEvent(survival=0.8, years={"from": 2030, "to": 2032}).years
    [2030, 2031, 2032]
    """

    groups: list[Name] | None = Field(None, min_length=1, description="The groups struck. Default: all.")
    survival: Share | None = Field(None, description="The share that survives: a number, or a parameter of the fit.")
    gain: NonNegative | None = Field(None, description="Or the share by which the numbers rise.")
    years: YearList | None = Field(None, min_length=1, description="When it can strike. Default: every year.")
    chance: PlainNumber = Field(1.0, ge=0, le=1, description="The probability that it strikes in each of those years.")
    count: Whole | None = Field(None, ge=0, description="Or it strikes in exactly so many of them, at random.")
    timing: Literal["start", "end"] = Field("end", description="Before the year's catches, or after dispersal.")

    @model_validator(mode="after")
    def _meant(self) -> Self:
        if len(self.given("survival", "gain")) != 1:
            raise ValueError("give either a 'survival' or a 'gain'")
        if self.years is None and self.chance == 1 and self.count is None:
            raise ValueError("say when it strikes, with 'years', a 'count' or a 'chance' below 1")
        if self.count is not None and self.chance < 1:
            raise ValueError("give a 'count' or a 'chance', not both")
        if isinstance(self.gain, float) and not 0 <= self.gain <= 1:
            raise ValueError("'gain' must lie from 0 to 1: give 0.2 for a rise of 20%")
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
    rules : dict of str to Rule, optional
        Rules with their settings, by the names that a fleet's `rule` may give.
    statistics : dict of str to Statistic, optional
        Further statistics, by the names that the results give them.
    review : Review, optional
        Variants to compare, with the IWC's statistics and verdicts.
    incidental : dict of str to IncidentalDeaths, optional
        Default: each incidental fleet of the hypothesis goes on at the rate of its last ten years.
    demographic_chance : bool, default False
        Whether births, deaths, dispersal and all catches are of whole animals, at random.
    mixing : dict, optional
        By group and area: exposures in areas that are new, or that the past dynamics do not use.
    processes : dict, optional
        By name: a new `Process`, which acts only in the future; the settings that change in one of the hypothesis's;
        or "stop".
    scenarios : dict, optional
        Changes by name, to be chosen as in `load_trial("NAME:one+another")`.
    effort : dict, optional
        Bycatch effort by area. Default: that of the model's last year.
    surveys : dict of str to Survey, optional
        What the rules see.
    environment : dict of str to FutureEnvironment, optional
        Default: random deviations.
    events : dict of str to FutureEvent, optional
        Future mortality events.
    depletion_levels, abundance_levels : list of float, optional
        The probability of being below each share of K, or each 1+ number, is reported.
    quantiles : list of float, optional
        Those that the summary gives, beside 0.05, 0.5 and 0.95.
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
    written_for: list[Name] = Field(default_factory=empty_list, description="The hypotheses it suits, for the reader.")
    first_year: Whole | None = Field(None, description="The first year of future catches.")
    last_year: Whole | None = Field(None, description="The year of the final abundance.")
    years: Whole | None = Field(None, ge=1, le=limits.YEARS, description="In place of last_year. Default: 100.")
    replicates: Whole | None = Field(None, ge=1, le=limits.REPLICATES, description="Default: one for each draw.")
    fleets: dict[Name, Hunt] = Field(default_factory=dict, description="Every fleet that still hunts.")
    rules: dict[Name, Rule] = Field(default_factory=dict, description="By the names that a fleet's rule may give.")
    statistics: dict[StatisticName, Statistic] = Field(default_factory=dict, description="Further ones, by name.")
    review: Review | None = Field(None, description="Variants to compare, with the IWC's statistics and verdicts.")
    incidental: dict[Name, IncidentalDeaths] = Field(
        default_factory=dict, description="Default: each incidental fleet goes on at the rate of its last ten years."
    )
    demographic_chance: bool = Field(False, description="Births, deaths, dispersal and catches are of whole animals.")
    mixing: dict[Name, dict[Name, NonNegative]] = Field(
        default_factory=dict, description="By group and area: exposures in areas that the past dynamics do not use."
    )
    processes: dict[DataSetName, ProcessChange] = Field(
        default_factory=dict, description='A new process with its kind; changed settings of a fitted one; or "stop".'
    )
    scenarios: dict[ScenarioName, dict[str, Any]] = Field(default_factory=dict, description="Changes, by name.")
    effort: dict[Name, Series] = Field(
        default_factory=dict, description="Bycatch effort by area. Default: that of the model's last year."
    )
    surveys: dict[Name, Survey] = Field(default_factory=dict, description="What the rules see.")
    environment: dict[Name, FutureEnvironment] = Field(default_factory=dict, description="Default: random.")
    events: dict[Name, FutureEvent] = Field(default_factory=dict, description="Future mortality events.")
    depletion_levels: list[Annotated[PlainNumber, Field(gt=0, le=2)]] = Field(
        default=[0.2, 0.6], description="Report the probability of being below each of these shares of K."
    )
    abundance_levels: list[Annotated[PlainNumber, Field(gt=0, lt=math.inf)]] = Field(
        default_factory=empty_list, description="Report the probability of being below each of these 1+ numbers."
    )
    quantiles: list[Annotated[PlainNumber, Field(gt=0, lt=1)]] = Field(
        default_factory=empty_list, description="Those that the summary gives, beside 0.05, 0.5 and 0.95."
    )
    stand_ins: dict[Name, str] = Field(default_factory=dict, description="Assumptions in place of missing data.")

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if len(self.given("last_year", "years")) > 1:
            raise ValueError("give 'last_year' or 'years', not both")
        return self

    @property
    def is_projection(self) -> bool:
        return all(hunt.rule is None and not hunt.has_feedback for hunt in self.fleets.values())

    @property
    def judged_fleets(self) -> list[str]:
        """Those whose catches a review is about."""
        ruled = [name for name, hunt in self.fleets.items() if hunt.rule is not None]
        return (self.review and self.review.fleets) or ruled or list(self.fleets)

    def rule_of(self, fleet: str) -> Rule | None:
        """The rule that a fleet follows, as an object."""
        hunt = self.fleets[fleet]
        if isinstance(hunt.rule, str) and hunt.rule in self.rules:
            return self.rules[hunt.rule]
        return None if hunt.rule is None else hunt._own_rule()

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, as Python objects. A rule that is a function appears by its name, and cannot be read back."""
        return {"format": self.format} | self.model_dump(mode="json", exclude_defaults=True)
