"""What a trial declares of its removals: hunts, their seasons and limits, and incidental deaths. Never imports JAX."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from graywhale_spatial.components.processes import Selective
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Declaration, Name, PlainNumber, Span, Whole, empty_list
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.management.rules import FunctionRule
from graywhale_spatial.management.series import ChanceSeries, LossSeries, Recurring, Series
from graywhale_spatial.runtime import limits

OWN_LIMIT, TRIGGER, NO_ANIMALS = "the catch that was set", "the trigger", "no animal left"
"""Reasons for a season's closing, besides its declared limits."""


RULE_SETTINGS = ("recovery_factor", "max_growth_rate")
"""The keys of a hunt that are passed to a rule which it names by its kind, if that rule has such settings."""


def _rule(given: Any) -> Any:
    """A name stays a name, since it may be one of the trial's `rules`."""
    if isinstance(given, type) and issubclass(given, Rule):
        return given()
    if isinstance(given, Rule | dict):
        return kinds.validated(Rule, given)
    if isinstance(given, str) or callable(given):
        return given
    raise ValueError(f"no rule {given!r:.60}; give a rule's kind, or give a constant catch as a 'catch'")


def _rule_as_json(rule: Any) -> Any:
    return rule.model_dump(mode="json", exclude_defaults=True) if isinstance(rule, Rule) else rule_name(rule)


def rule_name(rule: Any) -> str:
    """Of a name, a `Rule` or a function."""
    if isinstance(rule, str):
        return rule
    return (rule if isinstance(rule, Rule) else FunctionRule(function=rule)).name


def rule_in_words(rule: Any) -> str:
    """Of a rule in any form, or of a catch in its place."""
    if isinstance(rule, int | float):
        return f"{rule:g} a year"
    if not isinstance(rule, str | Rule) and not callable(rule):
        return "a fixed catch"
    name = rule_name(rule)
    titles = [cls.title for cls in kinds.claimants(Rule, name) if cls.title]
    words = titles[0] if titles else name.removesuffix("()").replace("_", " ").strip(" <>")
    settings = rule.in_words() if isinstance(rule, Rule) else ""
    return f"{words} ({settings})" if settings else words


AnyRule = Annotated[str | Rule | Callable[..., Any], PlainValidator(_rule), PlainSerializer(_rule_as_json)]


class Limit(Declaration):
    """Closes a season as soon as one more strike could take a count above what is allowed.

    Examples
    --------
    >>> twenty_in_five_years = gw.Limit(of="landed", at_most=20, block=5)
    >>> set_by_the_rule = gw.Limit(of="matched", lost_counts_as=0.3)
    """

    of: Literal["strikes", "landed", "lost", "deaths", "matched"] = Field(
        description="What is counted. matched are the landed animals that are matched to the catalogue."
    )
    at_most: Series | None = Field(
        None, description="What is allowed in a block. Default: the hunt's yearly catch or rule, times the block."
    )
    block: Whole = Field(1, ge=1, le=limits.YEARS, description="The count runs for so many years, from the first.")
    groups: list[Name] | None = Field(None, min_length=1, description="Counts only animals that are truly of these.")
    sex: Literal["female", "male"] | None = Field(None, description="Counts only this sex.")
    lost_counts_as: PlainNumber = Field(
        0.0, ge=0, le=1, description="What a lost animal adds to a count of landed or matched ones."
    )
    shared_with: list[Name] = Field(
        default_factory=empty_list, description="Other hunts that it counts, and closes too."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lost_counts_as and self.of not in ("landed", "matched"):
            raise ValueError(f"a count of {self.of} takes in lost animals already; remove 'lost_counts_as'")
        return self


class Season(Declaration):
    """Makes a hunt take whole animals, one strike at a time, until one of its limits closes it.

    Examples
    --------
    >>> season = gw.Season(loss_chance=0.5, limits={"losses": gw.Limit(of="lost", at_most=3)})
    >>> trial = {"years": 10, "fleets": {"boats": gw.Hunt(catch=5, season=season)}}
    >>> bool(gw.project(posterior, trial=trial, replicates=20).paths["strikes"].max() <= 5)
    True
    """

    limits: dict[Name, Limit] = Field(
        default_factory=dict, description="By name. If several are reached at once, the first is the reason."
    )
    loss_chance: LossSeries = Field(0.0, description="The probability that a struck animal is lost.")
    lost_mortality: ChanceSeries = Field(1.0, description="The probability that a lost animal dies.")
    female_chance: PlainNumber | None = Field(
        None, ge=0, le=1, description="The probability that a strike is of a female. Default: as the sexes are exposed."
    )
    catalogue: list[Name] = Field(default_factory=empty_list, description="The groups whose animals are catalogued.")
    missed_match: ChanceSeries = Field(0.0, description="The probability that a landed animal of those is not matched.")
    false_match: ChanceSeries = Field(0.0, description="The probability that any other landed animal is matched.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        is_matching = (
            self.missed_match or self.false_match or any(each.of == "matched" for each in self.limits.values())
        )
        if is_matching and not self.catalogue:
            raise ValueError("matching needs a 'catalogue'; list the groups whose animals are in it")
        if taken := self.limits.keys() & {OWN_LIMIT, TRIGGER, NO_ANIMALS}:
            raise ValueError(f"'{taken.pop()}' is a built-in reason for closing; give that limit another name")
        return self


class Hunt(Selective, Recurring):
    """What a fleet takes in the future. With an `area`, it is a new fleet that has no past.

    Parameters
    ----------
    catch : float or dict of int to float, optional
        Animals a year, whatever happens. Numbers by year are joined by straight lines.
    rule : str, Rule or callable, optional
        Sets the catch, in place of `catch`: a kind such as "pbr", a name among the trial's `rules`, a `Rule`, or a
        function from `Knowledge` to the yearly catch.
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
    season : Season, optional
        Makes it a hunt of whole animals. The `catch` or `rule` then sets each limit that has no `at_most`; if all
        have one, it limits the strikes, and may be left out.
    first_year, every, years : optional
        The years in which it hunts. Default: all.
    stop_below, stop_below_minimum : float, optional
        It does not hunt while its survey's latest estimate, or that estimate's N_min, is below this.

    Examples
    --------
    >>> gw.Hunt(rule="pbr", need=30).has_feedback
    True
    """

    catch: Series | None = Field(None, description="Animals a year, whatever happens.")
    rule: AnyRule | None = Field(None, description="A kind, a name among the trial's rules, or a rule with settings.")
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
    season: Season | None = Field(None, description="Makes it a hunt of whole animals.")
    stop_below: PlainNumber | None = Field(None, gt=0, description="No hunt while the latest estimate is below this.")
    stop_below_minimum: PlainNumber | None = Field(None, gt=0, description="Nor while its N_min is below this.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        has_fixed_limits = bool(self.season and self.season.limits) and not self._limits_to_set
        given = self.given("catch", "rule")
        if len(given) > 1 or not (given or has_fixed_limits):
            otherwise = ", or each limit its 'at_most'" if self.season else ""
            raise ValueError(f"give either a 'catch' or a 'rule'{otherwise}")
        if isinstance(self.rule, Rule) and (misplaced := self._settings_for(type(self.rule))):
            raise ValueError(f"its rule has settings of its own; move '{next(iter(misplaced))}' into the rule")
        if self.area is None and self.given("ages", "selectivity"):
            raise ValueError("a fitted fleet keeps its ages; to hunt others, declare a new fleet with an 'area'")
        if self.season and all(each.of == "lost" for each in self._limits.values()):
            loss = self.season.loss_chance
            if not min(loss.values() if isinstance(loss, dict) else [loss]):
                raise ValueError("no animal is lost, so no limit would close it; give a 'loss_chance' or another limit")
        if self.season and self.female_share != 0.5:
            raise ValueError("a season draws the sex of each strike; in place of this, give it a 'female_chance'")
        return self

    @property
    def has_feedback(self) -> bool:
        """Whether the catch depends on what has been seen."""
        if self.rule is None or self._has_trigger:
            return self._has_trigger
        named = kinds.claimants(Rule, self.rule) if isinstance(self.rule, str) else []
        return bool(getattr(named[0] if named else self.rule, "has_feedback", True))

    def _settings_for(self, cls: type[Rule]) -> dict[str, float]:
        """Those of its keys that are settings of a class of rule, and are not at their defaults."""
        shared = [key for key in RULE_SETTINGS if key in cls.model_fields]
        return {key: getattr(self, key) for key in shared if getattr(self, key) != Hunt.model_fields[key].default}

    def _own_rule(self) -> Rule:
        """Its `rule` as an object, unless that names one of the trial's `rules`."""
        if isinstance(self.rule, Rule):
            return self.rule
        if callable(self.rule):
            return FunctionRule(function=self.rule)
        settings = self._settings_for(kinds.claimants(Rule, self.rule)[0])
        return kinds.validated(Rule, {"kind": self.rule, **settings})

    @property
    def _has_trigger(self) -> bool:
        return bool(self.given("stop_below", "stop_below_minimum"))

    @property
    def _limits_to_set(self) -> list[str]:
        """Its season's declared limits that have no number of their own."""
        return [name for name, each in (self.season.limits if self.season else {}).items() if each.at_most is None]

    @property
    def _limits(self) -> dict[str, Limit]:
        """All its limits, as a hunt of whole animals."""
        has_own = self.given("catch", "rule") and not self._limits_to_set
        return (self.season.limits if self.season else {}) | ({OWN_LIMIT: Limit(of="strikes")} if has_own else {})


class IncidentalDeaths(Selective):
    """Future incidental deaths that follow abundance. With an `area`, they are new, and have no past.

    In each draw, a fixed share of the selected animals dies: the share that gives these deaths at their mean number
    in the reference years.

    Examples
    --------
    >>> nets = gw.IncidentalDeaths(area="bay", deaths=2, reference_years=gw.Span(from_=2000, to=2009))
    """

    deaths: Series | None = Field(
        None, description="Animals a year. Default: the incidental fleet's recorded mean in the reference years."
    )
    reference_years: Span | None = Field(None, description="Past years. Default: the ten before the future begins.")
    area: Name | None = Field(None, description="Where new deaths occur.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.area is not None and self.deaths is None:
            raise ValueError("new incidental deaths have no record to go by; give 'deaths', in animals a year")
        if self.area is None and self.given("ages", "selectivity"):
            raise ValueError("a fitted fleet keeps its ages; for others, declare new deaths with an 'area'")
        return self
