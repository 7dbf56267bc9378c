"""What a process is, and the stages of the year at which one can act."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

from graywhale_spatial.components.component import Component, Finding, Input
from graywhale_spatial.declarations.sources import Table
from graywhale_spatial.io.tables.catches import yearly_totals
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial import Future, Hypothesis, Population

Method = TypeVar("Method", bound=Callable[..., Any])


class Stage(Enum):
    """The stages of a year, in order, with what a process returns at each.

    =========  ==========================================================================================
    EXPOSURE   a `Shift` in the year's exposures
    START      the share that survives, before anything else happens
    CAPACITY   multiplies the carrying capacity to which births respond
    BIRTHS     multiplies the birth rate; in the aggregated form, the surplus production
    REMOVALS   a `Catch`, or the share removed. These are the deaths that people cause.
    SURVIVAL   multiplies natural survival; in the aggregated form, what is left after the catch
    DISPERSAL  a `Flow`, or the share of the 1+ animals of the group `from_` that moves to the group `to`
    END        the share that survives, after everything else
    =========  ==========================================================================================

    Examples
    --------
    >>> [stage.name for stage in gw.Stage][1:4]
    ['START', 'CAPACITY', 'BIRTHS']
    """

    EXPOSURE = "exposure"
    START = "start"
    CAPACITY = "capacity"
    BIRTHS = "births"
    REMOVALS = "removals"
    SURVIVAL = "survival"
    DISPERSAL = "dispersal"
    END = "end"


class RandomEffects(NamedTuple):
    """A series of standard normal random effects, one in each of some years.

    Parameters
    ----------
    label : str
        They are fitted as the parameters LABEL_scores.
    years : sequence of int
        The years that have one, in order.
    group : str, optional
        The group whose own they are. Default: they are shared.
    as_inputs : bool, default False
        Whether the process's inputs name them, by `effect_in`, and it does not read them as its `score`. It can then
        use those of all the years at once. The future has no more of them.

    Examples
    --------
    >>> gw.RandomEffects("food", range(1990, 2021)).name
    'food_scores'
    """

    label: str
    years: Sequence[int]
    group: str | None = None
    as_inputs: bool = False

    @property
    def name(self) -> str:
        """What they are called among the parameters."""
        return f"{self.label}_scores"

    def effect_in(self, year: int) -> str:
        """The name of one of them, which an `Input` may hold as it would a parameter's."""
        return f"{self.name}[{year}]"


class CatchRecord(NamedTuple):
    """What was written down of a fleet's catches. Rules, trials, checks and reports read it.

    Parameters
    ----------
    area : str
        Where the fleet hunts.
    catches, high : sequence of Table
        The catch tables, which add up; and those of a high series, if the catch is known only between two.
    is_scaled : bool
        Whether the true catch is a multiple of the recorded one.
    incidental : bool
        Whether they are incidental deaths, which no rule sees or sets.
    title : str, optional
        The fleet's name in words.
    selected : callable, optional
        Gives its selectivity, as an `Input` by age or by sex and age, for checks on samples of its catch.

    Examples
    --------
    >>> fit.hypothesis.catch_records["boats"].totals[2005]
    8.0
    """

    area: str
    catches: Sequence[Table] = ()
    high: Sequence[Table] = ()
    is_scaled: bool = False
    incidental: bool = False
    title: str | None = None
    selected: "Callable[[Hypothesis], Input] | None" = None

    @property
    def totals(self) -> dict[int, float]:
        """The recorded catch of each year that has a row."""
        return yearly_totals(each.read() for each in self.catches)

    @property
    def years(self) -> set[int]:
        """The years that have a row in any table."""
        return {row["year"] for each in (*self.catches, *self.high) for row in each.read().rows}

    @property
    def years_hunted(self) -> set[int]:
        """The years in which the catch may be above zero."""
        highest = yearly_totals(each.read() for each in self.high or self.catches)
        return {year for year, catch in highest.items() if catch > 0}


def result(method: Method) -> Method:
    """Publish a method of a `Process` as a yearly result, named PROCESS.METHOD, with its docstring as its meaning.

    The method is given the `Population` at the year's census, and returns one value, or one for each group. Data,
    `derived`, other processes, reports and projections can then read it.

    Parameters
    ----------
    method : callable
        A method of `self` and `population`.

    Returns
    -------
    callable

    Examples
    --------
    >>> class Watched(gw.Process):
    ...     @gw.result
    ...     def crowded(self, population):
    ...         "Abundance over capacity."
    ...         return population.abundance / population.capacity
    >>> Watched().published_results
    {'crowded': 'abundance over capacity'}
    """
    vars(method)["is_result"] = True
    return method


class Process(Component):
    """Something that acts on the population each year. Subclass it, and declare it under `processes`.

    A subclass has a `kind`, by which JSON names it; a `stage`; fields for its settings; and a method
    `rate(self, population)`. That is given a `Population`, and returns what `Stage` describes: one value, an array
    shaped like the population's, or a `Catch`, a `Flow` or a list of them. It runs in compiled code, where a field
    that may be a parameter is an array.

    A process that does not vary by year is part of the steady state, and so of the first year and the reference
    points. One varies by year if it has an input by year or random effects, or reads `population.year`.

    Attributes
    ----------
    stage : Stage or tuple of Stage
        When it acts. With several, `population.stage` says which has come.
    needs_ages : bool
        Whether it has no meaning in the aggregated form.
    random_effects : bool
        Whether it has a standard normal random effect in each year, which it reads as `self.score`. These are
        fitted as the parameters NAME_scores, and drawn afresh in the future.
    start_state : float or dict of str to float
        What `update` finds as `self.last_state` in the first year. A dict gives the state several named parts. A
        process that does not vary by year starts from its steady state instead, if it has one.
    counts_as : {"catch", "bycatch", "other"}
        The result that its removals count toward: `catch`, `bycatch` or `other_removals`. All count as `removals`.

    Examples
    --------
    >>> from typing import ClassVar, Literal
    >>> class ShipStrikes(gw.Process):
    ...     kind: Literal["ship_strikes"] = "ship_strikes"
    ...     stage: ClassVar = gw.Stage.REMOVALS
    ...     area: gw.AreaName
    ...     risk: gw.Share
    ...     def rate(self, population):
    ...         return gw.Catch(rate=self.risk, area=self.area)
    >>> strikes = {"kind": "ship_strikes", "area": "bay", "risk": 0.01}
    >>> fit.hypothesis.with_changes({"processes.ships": strikes}).processes["ships"].risk
    0.01
    """

    stage: ClassVar[Stage | tuple[Stage, ...]] = ()
    random_effects: ClassVar[bool] = False
    start_state: ClassVar[float | dict[str, float]] = 0.0
    counts_as: ClassVar[str] = "other"

    if TYPE_CHECKING:  # `Dispersal` has a field of this name, which a method here would shadow.

        def rate(self, population: "Population") -> Any:
            """What it does at the population's stage."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "rate" in cls.model_fields and callable(cls.model_fields["rate"].default):
            raise InputError(f"{cls.__name__} has a field `rate`, so its method must be `act(self, population)`")
        super().__pydantic_init_subclass__(**options)

    def act(self, population: "Population") -> Any:
        """What the engine calls at each of its stages: `rate`. A class with a field named `rate` defines this."""
        return self.rate(population)

    def prepare(self, population: "Population") -> dict[str, Any]:
        """Arrays that depend on neither the year nor the numbers, to be worked out once and read as attributes."""
        return {}

    def update(self, population: "Population") -> Any:
        """Its state: one value for each group, or a dict of such if `start_state` is one. Define it for a memory.

        It is called as each year begins, with last year's result as `self.last_state`. `rate` may read that, and this
        year's result as `self.state`.
        """

    def future_inputs(self, future: "Future") -> dict[str, Any]:
        """Its `inputs` in a projection or a trial.

        By default they are its `inputs` for those years. Where a table of it ends, fitted years are repeated at
        random. Define this for another future, and say what was assumed with `future.note`.
        """
        return future.continued(self)

    def future_faults(self, future: "Future") -> Iterable[Finding]:
        """What is wrong with a trial's settings for it: each a message, after its place in the trial."""
        return ()

    def random_series(self, name: str, hypothesis: "Hypothesis") -> list[RandomEffects]:
        """Its series of random effects. By default, one through all the years if it has `random_effects`."""
        return [RandomEffects(name, hypothesis.year_range)] if self.random_effects else []

    def penalties(self, name: str) -> dict[str, str]:
        """Each of its results whose sum over the years joins the hypothesis's penalties, under a name for reports."""
        return {}

    def deviation_series(self, name: str, hypothesis: "Hypothesis") -> dict[str, str | None]:
        """For an environment: the label of each series of its result `deviation`, with the group whose own it is."""
        return {}

    def catch_record(self) -> CatchRecord | None:
        """For a fleet: its recorded catches. A trial sets a fleet's input `catches`, which is by year and sex."""
        return None

    def donors_and_receivers(self, hypothesis: "Hypothesis") -> list[tuple[str, str]]:
        """For dispersal: the donors and receivers, for checks and diagrams. By default, its fields `from_` and `to`."""
        fields = vars(self)
        return [(fields["from_"], fields["to"])] if {"from_", "to"} <= fields.keys() else []

    def areas_affected(self, hypothesis: "Hypothesis") -> list[str]:
        """For removals: where it takes animals, for checks and diagrams. By default, its field `area`."""
        area = getattr(self, "area", None)
        return [area] if isinstance(area, str) else []

    def mortality_events(self, hypothesis: "Hypothesis") -> list[tuple[str, int]]:
        """Each group and year in which it causes a mortality event, whose deaths reports then list."""
        return []

    @property
    def acting_stages(self) -> tuple[Stage, ...]:
        """Its `stage` as a tuple."""
        return tuple(self.stage) if isinstance(self.stage, tuple | list) else (self.stage,)

    @property
    def has_memory(self) -> bool:
        """Whether it defines `update`."""
        return type(self).update is not Process.update

    @property
    def published_results(self) -> dict[str, str]:
        """The yearly results that it publishes, with their meanings: its state, its rates, and each `result`.

        The parts of a state whose names begin with an underscore are left out. A rate is its mean over each group's
        animals; that of a removal or a flow is the share of them that it takes.
        """
        found: dict[str, str] = {}
        if self.has_memory and isinstance(self.start_state, dict):
            found |= {part: part.replace("_", " ") for part in self.start_state if not part.startswith("_")}
        elif self.has_memory:
            found["state"] = "state"
        found |= {name: name.replace("_", " ") for name in self.rate_names.values()}
        return found | _results_of(type(self))

    @property
    def rate_names(self) -> dict[Stage, str]:
        """What each stage's rate is called among its results: `rate`, or with several stages, as in `births_rate`."""
        stages = [stage for stage in self.acting_stages if stage is not Stage.EXPOSURE]
        return {stage: "rate" if len(stages) == 1 else f"{stage.value}_rate" for stage in stages}


@lru_cache(256)
def _results_of(cls: type) -> dict[str, str]:
    """A class's methods that are marked as a `result`, with their meanings."""
    found = {}
    for owner in reversed(cls.__mro__):
        for name, member in vars(owner).items():
            if inspect.isfunction(member) and vars(member).get("is_result"):
                summary = (inspect.getdoc(member) or name.replace("_", " ")).partition("\n")[0].rstrip(".")
                found[name] = summary[:1].lower() + summary[1:] if summary[1:2].islower() else summary
    return found
