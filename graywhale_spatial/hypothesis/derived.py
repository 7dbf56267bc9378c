"""The quantities that a model derives, and the single numbers that a hypothesis picks from them or bounds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from graywhale_spatial.declarations import formulas
from graywhale_spatial.declarations.base import (
    AreaName,
    Declaration,
    FixedNonNegative,
    FixedPositive,
    FleetName,
    GroupName,
    Names,
    Number,
    Span,
    StockName,
    Whole,
)

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


@dataclass(frozen=True)
class Quantity:
    """A result for each group. `wider` names the other units that it is also given for."""

    meaning: str
    yearly: bool = True
    wider: tuple[str, ...] = ()
    needs_ages: bool = False
    needs_rates: bool = False  # of births and deaths
    needs_capacity: bool = False


_EVERYWHERE = ("stock", "area")

QUANTITIES = {
    "abundance": Quantity("animals aged 1 and up", wider=_EVERYWHERE),
    "depletion": Quantity("1+ abundance over carrying capacity", wider=_EVERYWHERE, needs_capacity=True),
    "abundance_trend": Quantity("the mean yearly growth of 1+ abundance, over the years before", wider=_EVERYWHERE),
    "abundance_ratio": Quantity(
        "1+ abundance over that of the reference year, or its highest so far", wider=_EVERYWHERE
    ),
    "mature_females": Quantity("females that can give birth", wider=_EVERYWHERE, needs_ages=True),
    "calves": Quantity("calves born", wider=_EVERYWHERE, needs_rates=True),
    "catch": Quantity("animals taken by fleets", wider=_EVERYWHERE),
    "bycatch": Quantity("animals killed as bycatch", wider=_EVERYWHERE),
    "other_removals": Quantity("animals removed by other processes", wider=_EVERYWHERE),
    "removals": Quantity("all the deaths that people cause", wider=_EVERYWHERE),
    "immigrants": Quantity("animals that arrive from other groups"),
    "emigrants": Quantity("animals that leave for other groups"),
    "natural_deaths": Quantity("natural deaths, with those in events", wider=("stock",), needs_rates=True),
    "birth_rate": Quantity(
        "births for each female that is available to breed; without ages, for each animal", needs_rates=True
    ),
    "natural_mortality": Quantity("M = −ln S, for the 1+ animals' survival of all but removals", needs_rates=True),
    "event_deaths": Quantity("deaths in mortality events", wider=("stock",)),
    "production": Quantity("the year's change in 1+ abundance, plus its removals", wider=("stock",)),
    "replacement_yield": Quantity("removals that would leave next year's number unchanged", wider=("stock",)),
    "crowding": Quantity("(number / capacity)^z in the regulating areas", needs_capacity=True),
    "moving_capacity": Quantity(
        "the abundance at which the inherited birth rates would just replace deaths", needs_capacity=True
    ),
    "msyl_ratio": Quantity("1+ abundance over that at MSYL", needs_capacity=True),
    "carrying_capacity": Quantity("K, in animals aged 1 and up", yearly=False, wider=_EVERYWHERE, needs_capacity=True),
    "mature_female_capacity": Quantity(
        "mature females at carrying capacity", yearly=False, needs_ages=True, needs_capacity=True
    ),
    "calf_survival": Quantity("S0", yearly=False, needs_ages=True),
    "max_birth_rate": Quantity("f_max", yearly=False, needs_ages=True, needs_capacity=True),
    "resilience": Quantity(
        "A: the birth rate's greatest relative rise; r in the aggregated form", yearly=False, needs_capacity=True
    ),
    "compensation": Quantity("z; 1 under exponential regulation", yearly=False, needs_capacity=True),
    "lambda_max": Quantity("the highest yearly growth factor without a hunt", yearly=False, needs_capacity=True),
    "msy": Quantity("the greatest steady yield when all 1+ ages are hunted equally", yearly=False, needs_capacity=True),
    "msyr": Quantity("the harvest rate of 1+ animals at that yield", yearly=False, needs_capacity=True),
    "msyl": Quantity("the depletion of 1+ animals at that yield", yearly=False, needs_capacity=True),
    "lowest_abundance": Quantity("the lowest 1+ abundance", yearly=False, wider=_EVERYWHERE),
    "lowest_year": Quantity("the year of the lowest 1+ abundance", yearly=False, wider=_EVERYWHERE),
}

AGAINST_THE_PAST = ("abundance_trend", "abundance_ratio")
"""The quantities that only a hypothesis that `reports_trend` lists among its results."""

CAUSES = {"removals": None, "catch": "catch", "bycatch": "bycatch", "other_removals": "other"}
"""The quantities that count removals, and the `counts_as` of the processes that each counts. None is any."""

_NOT_RESERVED = (*AGAINST_THE_PAST, "removals", "other_removals", "birth_rate", "natural_mortality")
RESULT_NAMES = frozenset(
    [
        *(name for name in QUANTITIES if name not in _NOT_RESERVED),
        *(f"{unit}_{name}" for name, each in QUANTITIES.items() if name not in _NOT_RESERVED for unit in each.wider),
        *("process_removals", "process_area_removals", "untaken_removals", "process"),
        *("numbers", "fleet_catch", "untaken_catch", "dispersal", "unmoved", "died_out", "deviation"),
        *("capacities_found", "status", "group", "stock", "area", "fleet", "link", "environment", "sex", "age"),
    ]
)
"""The variables and axes of a simulation's results that a derived number cannot be called.

Files of format 1 may use the names of the others. A derived number then takes the place of the built-in result.
"""

Statistic = Literal[
    "first", "last", "mean", "sum", "minimum", "maximum", "slope", "upward_crossings", "downward_crossings"
]
_OF_A_PATH = ("sum", "slope", "upward_crossings", "downward_crossings")


class Derived(Declaration):
    """One number taken from a run of the model. It is reported, and with a bound it limits the prior.

    Examples
    --------
    >>> gw.Derived(quantity="abundance", statistic="minimum", at_least=138).bounded
    True
    """

    quantity: Annotated[str, Names("quantity")] | None = Field(
        None, description="A quantity such as abundance, or a result of a process such as food.state."
    )
    formula: str | None = Field(None, description="Or arithmetic on other derived numbers and on parameters.")
    group: GroupName | None = Field(None, description="Whose. May be left out if there is one group.")
    stock: StockName | None = Field(None, description="Takes a stock's total instead of a group's.")
    area: AreaName | None = Field(None, description="Takes an area's total instead of a group's.")
    process: Annotated[str, Names("removal")] | None = Field(
        None, description="For removals: counts only those of this fleet or other process."
    )
    year: int | None = Field(None, description="For a yearly quantity: the year.")
    statistic: Statistic | None = Field(
        None,
        description="For a yearly quantity, instead of a year. slope is that of the logs by least squares; "
        "crossings are of the value 1, as for depletion.",
    )
    years: Span | None = Field(None, description="The years of the statistic. Default: all.")
    at_least: Number | None = Field(None, description="Draws with a lower value are outside the prior.")
    at_most: Number | None = Field(None, description="Draws with a higher value are outside the prior.")
    description: str | None = Field(None, description="What it means, for reports.")

    @model_validator(mode="after")
    def _one_number(self) -> Self:
        if len(self.given("quantity", "formula")) != 1:
            raise ValueError("give either a 'quantity', such as abundance, or a 'formula'")
        if self.formula is not None:
            if idle := self.given("group", "stock", "area", "process", "year", "statistic", "years"):
                raise ValueError(f"a formula has no '{idle[0]}'; give that to the derived numbers that it uses")
            formulas.names_in(self.formula)
        if self.process is not None and self.quantity not in CAUSES:
            raise ValueError("'process' is for removals; a process's other results are named as in \"food.state\"")
        if len(self.given("group", "stock", "area")) > 1:
            raise ValueError("give only one of group, stock and area")
        if self.year is not None and self.given("statistic", "years"):
            raise ValueError("give a year, or a statistic over years, not both")
        return self

    @property
    def unit(self) -> str:
        """Whether it belongs to a group, a stock or an area."""
        return next(iter(self.given("stock", "area")), "group")

    @property
    def _meaning(self) -> str:
        """Its description, or else what it is taken from: 'minimum depletion of north from 1990 to 2010'."""
        if self.description or self.formula:
            return self.description or self.formula or ""
        what = f"{self.statistic or ''} {self.quantity}".strip().replace("_", " ")
        what = (
            f"{self.statistic.replace('_', ' ')} of {self.quantity}"
            if self.statistic and self.statistic in _OF_A_PATH
            else what
        )
        owner = self.group or self.stock
        whose = f" in {self.area}" if self.area else f" of {owner}" if owner else ""
        span = self.years or Span()
        when = [f" {word} {year}" for word, year in (("in", self.year), ("from", span.from_), ("to", span.to)) if year]
        cause = f" by {self.process}" if self.process else ""
        return what + whose + cause + "".join(when)

    @property
    def needs(self) -> list[str]:
        """The derived numbers and parameters in its formula."""
        return [] if self.formula is None else list(dict.fromkeys(formulas.names_in(self.formula)))

    @property
    def bounded(self) -> bool:
        return bool(self.given("at_least", "at_most"))


class Penalty(Declaration):
    """A formula that is added to the negative log-likelihood. To a Bayesian method, exp(−penalty) is part of the prior.

    Examples
    --------
    >>> alike = gw.Penalty(formula="(log(K_north) - log(K_south))**2 / 2")
    >>> fit.hypothesis.with_changes({"penalties.small": "K / 1000"}).penalties["small"].formula
    'K / 1000'
    """

    formula: str = Field(description="Arithmetic on parameters and derived numbers.")
    description: str | None = Field(None, description="What it is for, for reports.")

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        return {"formula": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _readable(self) -> Self:
        formulas.names_in(self.formula)
        return self


class StrikeBlock(Declaration):
    """A five-year block whose limit the Gray Whale Strike Limit Algorithm sets from the hypothesis's own data.

    Examples
    --------
    >>> reporting = gw.Reporting(strike_block=gw.StrikeBlock(year=2008, need=620, surveys=["counts"]))
    """

    year: Whole = Field(ge=1935, le=2300, description="The block's first year.")
    need: FixedNonNegative = Field(description="The strikes needed over the five years in all.")
    surveys: list[Annotated[str, Names("data set")]] = Field(
        min_length=1, description="The data sets of absolute abundance, all of one area, that the algorithm is given."
    )
    fleets: list[FleetName] | None = Field(
        None,
        min_length=1,
        description="The fleets whose recorded catches it is given. Default: all but incidental ones.",
    )

    def _fleets_in(self, hypothesis: "Hypothesis") -> list[str]:
        return self.fleets or [name for name, each in hypothesis.catch_records.items() if not each.incidental]


class Reporting(Declaration):
    """Settings of reported quantities. They do not move a fit.

    Examples
    --------
    >>> endangered = gw.Reporting(max_growth_rate=0.04, smallest_plausible=5)
    """

    replacement_yield_from_age: int = Field(1, ge=1, description="Replacement yield keeps these ages' total level.")
    recovery_factor: FixedPositive = Field(0.5, description="F_r of PBR, for groups that declare none of their own.")
    max_growth_rate: FixedPositive | None = Field(
        None, description="R_max of PBR. Default: the fit's λ_max − 1; without a capacity, 0.04 as for cetaceans."
    )
    lead_with: Literal["depletion", "trend"] = Field(
        "depletion", description="What a report opens with, beside abundance. Without a capacity it is the trend."
    )
    trend_years: Whole = Field(10, ge=1, description="A trend is the mean yearly growth over so many years.")
    reference_year: Whole | None = Field(
        None, description="The year that abundance is set against, beside its trend. Default: that of its highest."
    )
    smallest_plausible: FixedNonNegative = Field(10.0, description="A fit warns of a group with fewer 1+ animals.")
    strike_block: StrikeBlock | None = Field(None, description="The block whose strike limit reports show.")
