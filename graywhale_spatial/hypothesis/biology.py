"""Life history: survival, maturity, productivity, density dependence and inertia."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, GetPydanticSchema, model_validator
from pydantic_core import core_schema

from graywhale_spatial.components.regulation import Regulation
from graywhale_spatial.components.regulations import LinearMortality
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import (
    Declaration,
    Domain,
    InnerShare,
    NonNegative,
    Positive,
    Span,
    Value,
    Whole,
)
from graywhale_spatial.declarations.varying import ByYear
from graywhale_spatial.hypothesis.schedules import Age, BirthRate, CalfSurvival, GrowthRate, Maturity, Survival

Component = Literal["1+", "mature"]
Rate = Annotated[Value, Domain(0, 1, open_high=True)]


class Productivity(Declaration):
    """How fast a depleted group recovers. Give one of the combinations in the manual; the rest is solved.

    Examples
    --------
    >>> gw.Productivity(msyr="MSYR", msyl=0.6).recipe
    ('msyr', 'msyl')
    """

    resilience: NonNegative | None = Field(None, description="A: the birth rate rises to (1 + A) times that at K.")
    compensation: Positive | None = Field(None, description="z: the degree of compensation.")
    max_birth_rate: Positive | None = Field(None, description="f_max: births per available female when rare.")
    msyr: Rate | None = Field(None, description="The harvest rate that gives the greatest steady yield.")
    msyl: InnerShare | None = Field(None, description="The depletion at which that yield is taken.")
    strength: NonNegative | None = Field(None, description="κ, for exponential regulation.")
    growth_rate: NonNegative | None = Field(None, description="r, for the aggregated form.")
    lambda_max: Annotated[Value, Domain(1, 2)] | None = Field(
        None, description="The yearly growth factor when rare and unhunted: 1.08 for 8% a year."
    )
    component: Component = Field("1+", description="The animals that msyr and msyl refer to.")
    match_pella_tomlinson: bool = Field(
        False, description="For exponential regulation: solve A as under Pella-Tomlinson, then take κ = ln(1 + A)."
    )

    @property
    def recipe(self) -> tuple[str, ...]:
        """The numbers that are given."""
        return tuple(self.given(*PRODUCTIVITY_NUMBERS))


PRODUCTIVITY_NUMBERS = (
    "resilience",
    "strength",
    "growth_rate",
    "lambda_max",
    "msyr",
    "msyl",
    "max_birth_rate",
    "compensation",
)

Recipes = dict[tuple[str, ...], bool]
"""The ways to declare productivity, and whether each solves for calf survival."""

RECIPES: dict[str | None, Recipes] = {
    "pella_tomlinson": {
        ("resilience", "compensation"): False,
        ("max_birth_rate", "compensation"): False,
        ("msyr", "compensation"): False,
        ("msyr", "msyl"): False,
        ("msyr", "msyl", "max_birth_rate"): True,
        ("lambda_max", "compensation"): False,
        ("lambda_max", "msyl"): False,
        ("lambda_max", "max_birth_rate", "compensation"): True,
        ("lambda_max", "msyl", "max_birth_rate"): True,
    },
    "exponential": {("strength",): False, ("strength", "max_birth_rate"): True},
    None: {(): False},
}
"""By a regulation's `productivity`, with ages."""

LOGISTIC_RECIPES: dict[str | None, Recipes] = {
    "pella_tomlinson": {
        (rate, shape): False for rate in ("growth_rate", "msyr", "lambda_max") for shape in ("compensation", "msyl")
    },
    "exponential": {("strength",): False},
    None: {(): False},
}
"""And in the aggregated form."""


def _kind_or_regulation(given: Any) -> Any:
    """A kind that needs no settings stays as its name."""
    regulation = kinds.validated(Regulation, {"kind": given} if isinstance(given, str) else given)
    return given if isinstance(given, str) and not kinds.is_user_defined(type(regulation)) else regulation


RegulationForm = Annotated[
    str | Regulation,
    GetPydanticSchema(
        lambda *_: core_schema.no_info_plain_validator_function(
            _kind_or_regulation,
            json_schema_input_schema=core_schema.union_schema([core_schema.str_schema(), core_schema.dict_schema()]),
            serialization=core_schema.simple_ser_schema("any"),
        )
    ),
]


class Density(Declaration):
    """How crowding lowers the birth rate, and whether it lowers survival too.

    Examples
    --------
    >>> gw.Density(component="mature", lag=1).form
    'pella_tomlinson'
    """

    form: RegulationForm = Field(
        "pella_tomlinson",
        description="The shape of the response: pella_tomlinson, exponential, none, or any Regulation by its kind.",
    )
    component: Component = Field("1+", description="What crowds: all but calves, or mature females.")
    lag: Whole = Field(0, ge=0, le=50, description="Births respond to the numbers this many years earlier.")
    mortality: Rate | None = Field(
        None,
        description="Makes survival density-dependent: natural mortality is lower by this share when rare, as "
        "declared at carrying capacity, and higher above it.",
    )
    mortality_ages: Span | None = Field(None, description="The ages whose mortality responds. Default: all.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mortality_ages and self.mortality is None:
            raise ValueError("mortality_ages has no effect without 'mortality'; add that, or remove it")
        return self

    @property
    def regulation(self) -> Regulation:
        """Its form, as an object."""
        return kinds.validated(Regulation, self.form)

    @property
    def regulations(self) -> list[Regulation]:
        """Its form, and then the response of mortality if it has one."""
        if self.mortality is None:
            return [self.regulation]
        return [self.regulation, LinearMortality(share=self.mortality, ages=self.mortality_ages)]


class InheritedMaturity(Declaration):
    """An age at maturity that is inherited, and responds to density.

    Examples
    --------
    >>> inertia = gw.Inertia(strength=1, maturity=gw.InheritedMaturity(response=0.5, earliest=5, latest=12))
    """

    response: NonNegative = Field(description="α: maturity age is multiplied by (the birth response)^-α.")
    earliest: Age = Field(description="The lowest age at first birth.")
    latest: Age = Field(description="The highest age at first birth.")


class Inertia(Declaration):
    """Each cohort inherits its mothers' birth rate, moved by the density at its birth.

    Examples
    --------
    >>> gw.Inertia(strength="phi", birth_rate_ceiling=0.6).weighting
    'births'
    """

    strength: NonNegative = Field(description="φ: the inherited response, relative to the immediate one.")
    birth_rate_ceiling: Positive | None = Field(
        None, description="No female's birth rate exceeds this. Default: the productivity's max_birth_rate."
    )
    selection_ceiling: Annotated[Value, Domain(1)] | None = Field(
        None, description="The most that one generation can multiply the inherited rate by. Default: no limit."
    )
    weighting: Literal["births", "mature_females"] = Field("births", description="How the mothers' mean is weighted.")
    maturity: InheritedMaturity | None = Field(None, description="Makes the age at first birth inherited too.")


WITH_CAPACITY = ("productivity", "density", "inertia")
WITHOUT_CAPACITY = ("birth_rate", "log_growth_rate")
"""The entries of a life history that only groups with a carrying capacity can have, and those only without."""


class LifeHistory(Declaration):
    """Biology. Declared once for all groups; an entry given in a group replaces that whole entry there.

    Examples
    --------
    >>> shared = gw.LifeHistory(survival=0.98, calf_survival=0.7, maturity=gw.Maturity(age_at_first_birth=8))
    >>> shared.overridden_by(gw.LifeHistory(survival=0.95)).calf_survival
    0.7
    """

    model_config = ConfigDict(defer_build=False)  # A hypothesis then reuses its schema, and does not build another.

    survival: Survival | None = Field(None, description="S: yearly survival of ages 1 and up. It may be by year.")
    survival_by_age: list[Survival] | None = Field(
        None, min_length=1, description="Survival at ages 1, 2, ...; the last value holds for all older ages."
    )
    calf_survival: CalfSurvival | None = Field(None, description="S0. Leave out if the productivity solves for it.")
    maturity: Maturity | None = Field(None, description="Which females can give birth.")
    female_share_at_birth: InnerShare | None = Field(None, description="Default: a half.")
    rest_year: bool | None = Field(None, description="Mothers of last year's calves do not give birth. Default: no.")
    birth_rate: BirthRate | None = Field(
        None, description="Without a capacity: births for each mature female; in the aggregated form, for each animal."
    )
    log_growth_rate: GrowthRate | None = Field(
        None, description="Or ln λ: an unhunted group is multiplied by its exponential each year. It may be negative."
    )
    productivity: Productivity | None = Field(None, description="How fast a depleted group recovers.")
    density: Density | None = Field(None, description="Default: Pella-Tomlinson on 1+ animals, with no lag.")
    inertia: Inertia | None = Field(None, description="Inherited birth rates. Default: none.")

    @model_validator(mode="after")
    def _one_survival(self) -> Self:
        if self.survival is not None and self.survival_by_age is not None:
            raise ValueError("give survival or survival_by_age, not both")
        return self

    def overridden_by(self, own: "LifeHistory | None") -> "LifeHistory":
        """This life history with a group's own entries in place."""
        if own is None:
            return self
        changes = {name: getattr(own, name) for name in own.given(*LifeHistory.model_fields)}
        for alternatives in (("survival", "survival_by_age"), WITHOUT_CAPACITY):
            if own.given(*alternatives):
                changes = dict.fromkeys(alternatives) | changes
        return self.model_copy(update=changes)

    def without(self, *entries: str) -> "LifeHistory":
        return self.model_copy(update=dict.fromkeys(entries))

    @property
    def by_year(self) -> dict[str, list[ByYear]]:
        """The entries that change over the years, each with its schedules. Survival by age counts as survival."""
        declared: dict[str, Any] = {
            "survival": self.survival_by_age or [self.survival],
            "calf_survival": [self.calf_survival],
            "maturity": [self.maturity and self.maturity.listed],
            "birth_rate": [self.birth_rate],
            "log_growth_rate": [self.log_growth_rate],
        }
        found = {name: [each for each in values if isinstance(each, ByYear)] for name, values in declared.items()}
        return {name: schedules for name, schedules in found.items() if schedules}

    @property
    def in_force(self) -> "LifeHistory":
        """With what its unset entries stand for."""
        unset = {"female_share_at_birth": 0.5, "rest_year": False, "density": Density()}
        return self.model_copy(update={name: value for name, value in unset.items() if getattr(self, name) is None})

    @property
    def density_dependence(self) -> Density:
        return self.density or Density()
