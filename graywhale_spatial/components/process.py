"""What a process is, and the stages of the year at which one can act."""

from collections.abc import Iterable
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from graywhale_spatial.components.component import Component
from graywhale_spatial.declarations.base import Span

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Population


class Stage(Enum):
    """The stages of a year, in order, with what a process's rate means at each.

    =========  ==================================================================================
    START      the share that survives, before anything else happens
    CAPACITY   multiplies the carrying capacity to which births respond
    BIRTHS     multiplies the birth rate; in the aggregated form, the surplus production
    REMOVALS   the share removed, in one pulse with the catches and the bycatch
    SURVIVAL   multiplies natural survival; in the aggregated form, what is left after the catch
    DISPERSAL  the share of the 1+ animals of the group `from_` that moves to the group `to`
    END        the share that survives, after everything else
    =========  ==================================================================================

    Examples
    --------
    >>> [stage.name for stage in gw.Stage][:3]
    ['START', 'CAPACITY', 'BIRTHS']
    """

    START = "start"
    CAPACITY = "capacity"
    BIRTHS = "births"
    REMOVALS = "removals"
    SURVIVAL = "survival"
    DISPERSAL = "dispersal"
    END = "end"


class RandomEffects(NamedTuple):
    """Standard normal random effects, one in each of some years. With a `group`, they are that group's alone."""

    label: str
    years: range
    group: str | None = None

    @property
    def name(self) -> str:
        """What they are called among the parameters."""
        return f"{self.label}_scores"


class Process(Component):
    """Something that acts on the population each year. Subclass it, and declare it under `processes`.

    A subclass has a `kind`, by which JSON names it; a `stage`; fields for its settings; and a method
    `rate(self, population)`. That is given a `Population`, and returns the rate that `Stage` describes: one value, or
    an array shaped like the population's. It runs in compiled code, where a field that may be a parameter is an array.

    Attributes
    ----------
    stage : Stage or tuple of Stage
        When it acts. With several, `population.stage` says which has come.
    needs_ages : bool
        Whether it has no meaning in the aggregated form.
    random_effects : bool
        Whether it has a standard normal random effect in each year, which it reads as `self.score`. These are
        fitted as the parameters NAME_scores, and drawn afresh in the future.

    Examples
    --------
    >>> from typing import ClassVar, Literal
    >>> class ShipStrikes(gw.Process):
    ...     kind: Literal["ship_strikes"] = "ship_strikes"
    ...     stage: ClassVar = gw.Stage.REMOVALS
    ...     area: gw.AreaName
    ...     risk: gw.Share
    ...     def rate(self, population):
    ...         return self.risk * population.exposure(self.area)
    >>> strikes = {"kind": "ship_strikes", "area": "bay", "risk": 0.01}
    >>> fit.hypothesis.with_changes({"processes.ships": strikes}).processes["ships"].risk
    0.01
    """

    stage: ClassVar[Stage | tuple[Stage, ...]]
    random_effects: ClassVar[bool] = False

    if TYPE_CHECKING:  # `Dispersal` has a field of this name, which a method here would shadow.

        def rate(self, population: "Population") -> Any:
            """The rate at the population's stage."""

    def prepare(self, population: "Population") -> dict[str, Any]:
        """Arrays that depend on neither the year nor the numbers, to be worked out once and read as attributes."""
        return {}

    def update(self, population: "Population") -> Any:
        """What it remembers, as one value for each group. Define it for a process that has a memory.

        It is called as each year begins, with last year's result (at first 0) as `self.last_state`. `rate` may read
        that, and this year's result as `self.state`.
        """

    def age_breaks(self, hypothesis: "Hypothesis") -> Iterable[int]:
        """The ages at which its rate changes. By default, the ends of its field `ages`, if that is a `Span`.

        Ages between which nothing changes are computed together. An `Input` by age adds its own breaks.
        """
        ages = getattr(self, "ages", None)
        if not isinstance(ages, Span):
            return ()
        return [age for age in (ages.from_, None if ages.to is None else ages.to + 1) if age is not None]

    def _stages(self) -> tuple[Stage, ...]:
        stage = getattr(self, "stage", ())
        return tuple(stage) if isinstance(stage, tuple | list) else (stage,)

    def _scores(self, name: str, hypothesis: "Hypothesis") -> list[RandomEffects]:
        return [RandomEffects(name, hypothesis.year_range)] if self.random_effects else []

    def _rate(self, population: "Population") -> Any:
        return self.rate(population)

    def _links(self) -> list[tuple[str, str]]:
        """For a process of dispersal: the donor and the receiver of each of its rates."""
        return [(vars(self)["from_"], vars(self)["to"])]
